"""Continuing PSF models beyond the edge at which they were cut."""

from __future__ import annotations

__all__ = ["Wings", "continue_wings"]

import dataclasses
import functools
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.planes import PsfStamps, resize_stamps
from ..estimator.window import MAX_PSF_SIZE
from ..flags import NO_PSF, CellFlag, flag_cells
from ..kernels.jit import kernel
from ..masks.points import Points
from ..masks.stars import typical_psf
from ..noise.band import PatchBand
from .model_edge import LEAST_EDGE, find_edge, pixel_radii
from .wing_profile import WingProfiles, fit_wings, index_trend
from .wing_stars import weigh_wings

_LOG = logging.getLogger(__name__)
# No real PSF ends within this many arcseconds, so such a model is continued unless the stars object.
_NEAR_EDGE = 3.0
# An edge does no harm if its annulus holds less than this share of the light: a near one, and a far one.
_HARMLESS_NEAR, _HARMLESS_FAR = 2e-5, 3.5e-3
# The stars overrule the default by this difference in chi-square.
_CONVINCING = 6.0
# The model fades into the profile over these pixels from the edge, which fades out at these multiples of it.
_BLEND, _TAPER = (-1.5, 0.4), (1.6, 2.5)
_GREATEST_EDGE = int(MAX_PSF_SIZE // 2 / _TAPER[1])


class Wings(NamedTuple):
    """What was done to a band's PSFs; each member is by cell of the padded image."""

    edge: np.ndarray
    """The radius in pixels from which the model was continued; NaN if it was not."""

    slope: np.ndarray
    """The power of radius by which the added light falls."""

    added: np.ndarray
    """The share of the flux that the model lacked."""

    stars: np.ndarray
    """How many stars judged the wings."""


def _fade(radii: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.asarray(
        np.sin(np.pi / 2 * np.clip((radii - start) / (end - start), 0, 1)) ** 2, dtype=np.float32
    )


@kernel
def _blend(
    cores: np.ndarray, inner: np.ndarray, outer: np.ndarray, light: np.ndarray, totals: np.ndarray
) -> None:
    """Replace each profile by inner * core + outer * profile, over its total."""
    first = (len(outer) - len(inner)) // 2
    weights = outer.reshape(-1)
    for n in range(len(light)):
        pixels, total = light[n].reshape(-1), np.float32(0)
        for at in range(len(pixels)):
            pixels[at] *= weights[at]
        for y in range(len(inner)):
            row, core, weight = light[n, first + y, first:], cores[n, y], inner[y]
            for x in range(len(inner)):
                row[x] += weight[x] * core[x]
        for at in range(len(pixels)):
            total += pixels[at]
        for at in range(len(pixels)):
            pixels[at] /= total
        totals[n] = total


@functools.lru_cache(maxsize=8)
def _shares(edge: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor on the model out to its edge, and that on the profile over the larger stamp."""
    radii = pixel_radii(int(_TAPER[1] * edge) - 1)
    blend = _fade(radii, *np.add(_BLEND, edge))
    return resize_stamps(1 - blend, edge).copy(), blend * (1 - _fade(radii, *np.multiply(_TAPER, edge)))


def _continued(stamps: np.ndarray, wings: WingProfiles, steeper: float) -> tuple[np.ndarray, np.ndarray]:
    """Return larger stamps of unit sum, and the sums that they had."""
    inner, outer = _shares(wings.edge)
    y, x = np.indices(outer.shape).reshape(2, -1) - len(outer) // 2
    light, totals = wings.evaluate(y, x, steeper).reshape(-1, *outer.shape), np.empty(len(stamps))
    _blend(resize_stamps(stamps, wings.edge).copy(), inner, outer, light, totals)
    return light, totals


def continue_wings(
    bands: Sequence[PatchBand],
    find_points: Callable[[], Points],
    pixel_scale: float,
    mode: str,
) -> tuple[list[PatchBand], list[Wings]]:
    """Continue each band's PSF models, if they are cut where the light goes on.

    Parameters
    ----------
    bands
        The prepared bands.
    find_points
        Returns the bright, isolated sources. It is called only if the models are cut.
    pixel_scale
        Arcseconds a pixel.
    mode
        The setting ``psf_wings``.

    Returns
    -------
    bands : `list` [`PatchBand`]
        With any new stamps, of unit sum. The PSFs' widths and moments stay those of the model.
    wings : `list` [`Wings`]
        What was done to each.
    """
    done = [_continue_band(band, find_points, pixel_scale, mode) for band in bands]
    return [band for band, _ in done], [wings for _, wings in done]


def _continue_band(
    band: PatchBand, find_points: Callable[[], Points], pixel_scale: float, mode: str
) -> tuple[PatchBand, Wings]:
    shape = band.planes.grid.shape
    record = Wings(
        np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape), np.zeros(shape, dtype=int)
    )
    wanted = ~band.has(NO_PSF)
    if mode == "keep" or not wanted.any():
        return band, record
    edge, light = find_edge(typical_psf(band))
    is_near = edge * pixel_scale < _NEAR_EDGE or mode == "continue"
    if light < (_HARMLESS_NEAR if is_near else _HARMLESS_FAR):
        return band, record
    if not LEAST_EDGE <= edge <= _GREATEST_EDGE:
        if edge:  # A stamp of one pixel stands for no PSF at all.
            _LOG.warning(
                "The PSF model of band %s ends %d pixels out, where it cannot be continued.", band.name, edge
            )
        return band, record

    psfs = PsfStamps(*(member[wanted] for member in band.psfs))
    wings, number_of = fit_wings(psfs, edge), np.where(wanted, wanted.cumsum().reshape(shape) - 1, -1)
    count, steeper, evidence = weigh_wings(
        band, find_points(), wings, number_of, index_trend(psfs, wings), pixel_scale
    )
    record.stars[wanted] = count
    # A stamp that is whole to its sides may be all the PSF that a simulation has, so it needs a star.
    is_likely = is_near and (count > 0 or edge < psfs.stamps.shape[-1] // 2)
    goes_on = mode == "continue" or evidence > (-_CONVINCING if is_likely else _CONVINCING)
    if is_near and not (goes_on or count) and light > _HARMLESS_FAR / 10:
        _LOG.warning(
            "The PSF stamps of band %s end at %.1f arcseconds, and no star shows whether the light goes on. "
            "If it does, as in any real image, set psf_wings='continue', or the shear may be biased.",
            band.name,
            edge * pixel_scale,
        )
    _LOG.info(
        "The PSF model of band %s ends at %.1f arcseconds. With %d stars, it is %s.",
        band.name,
        edge * pixel_scale,
        count,
        "continued" if goes_on else "kept as it is",
    )
    if not goes_on:
        return band, record

    stamps, totals = _continued(psfs.stamps, wings, steeper)
    if not wanted.all():
        stamps = np.where(number_of.reshape(-1, 1, 1) >= 0, stamps[number_of.ravel()], 0)
    stamps = stamps.reshape(*shape, *stamps.shape[1:])
    record.edge[wanted], record.slope[wanted], record.added[wanted] = (
        edge,
        wings.slope(steeper),
        1 - 1 / totals,
    )
    flags = band.flags | flag_cells({CellFlag.PSF_WINGS_CONTINUED: wanted})
    return dataclasses.replace(band, psfs=band.psfs._replace(stamps=stamps), flags=flags), record
