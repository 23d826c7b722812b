"""From stars' modes to their residuals: the sky under them, their errors, and the sum of the bands."""

from __future__ import annotations

__all__ = ["StarResiduals", "find_residuals", "sky_under"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.medians import median
from ..masks.points import cut_outs
from ..noise.band import PatchBand
from .star_modes import StarModes, residual_modes

# The sky is taken from squares of this half-width in pixels, at these places about a star in arcseconds.
_SKY_HALF = 2
_SKY_PLACES = np.linspace(10, 16, 40) * np.exp(2.4j * np.arange(40))
# Squares further than this from the median are dropped, as a star on such a neighbour would have been:
# in their sigmas, or in the star's M00. These leave the least residual among COSMOS galaxies.
_SKY_CLIP, _SKY_CLIP_OF_STAR = 2.0, 0.001


class StarResiduals(NamedTuple):
    """Stars on the first axis; on the second, each band and then their sum."""

    indices: np.ndarray
    """Among the sources that were given."""

    sigmas: np.ndarray
    """The smoothing kernel's width, in pixels."""

    places: np.ndarray
    """x + iy of the maximum, on the padded image."""

    fluxes: np.ndarray
    flux_errors: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray

    def only(self, which: np.ndarray) -> StarResiduals:
        return StarResiduals(*(member[which] for member in self))


def find_residuals(
    bands: Sequence[PatchBand], stars: Sequence[StarModes | None], pixel_scale: float
) -> StarResiduals:
    """Compare stars with the model.

    Parameters
    ----------
    bands
        The prepared bands.
    stars
        Their modes; those that are `None` are left out.
    pixel_scale
        Arcseconds a pixel.
    """
    found = [(index, *star) for index, star in enumerate(stars) if star is not None]
    if not found:
        return StarResiduals(
            np.zeros(0, int), *np.zeros((2, 0)), *np.zeros((2, 0, 1)), *np.zeros((2, 0, 1, 6))
        )
    indices, widths, places, weights, tables, sigmas = map(np.array, zip(*found, strict=True))
    y, x = np.rint([places.imag, places.real]).astype(int)
    for index, band in enumerate(bands):
        tables[:, index, 0, 0] -= sky_under(band, places, tables[:, index, 0, 0], pixel_scale)
        sigmas[:, index] *= np.sqrt(_photon_factor(band, y, x, round(widths.max())))[:, None]
    modes = np.concatenate(
        [tables[..., 0, :1], residual_modes({ab: tables[..., *ab] for ab in np.ndindex(tables.shape[2:])})],
        -1,
    )
    weights = weights[..., None]
    modes = np.concatenate([modes, np.nansum(weights * modes, axis=1, keepdims=True)], axis=1)
    sigmas = np.concatenate(
        [sigmas, np.nansum((weights * sigmas) ** 2, axis=1, keepdims=True) ** 0.5], axis=1
    )
    area, m00 = 2 * np.pi * widths[:, None] ** 2, np.where(modes[..., :1] > 0, modes[..., :1], np.nan)
    return StarResiduals(
        indices,
        widths,
        places,
        area * modes[..., 0],
        area * sigmas[..., 0],
        modes[..., 1:] / m00,
        sigmas[..., 1:] / m00,
    )


def sky_under(band: PatchBand, places: np.ndarray, m00: np.ndarray, pixel_scale: float) -> np.ndarray:
    """Estimate the mean light of faint galaxies and of the sky's error, which would pass for a wider star.

    Parameters
    ----------
    band
        The prepared band; the result is in its unit, for one pixel.
    places, m00
        Each star's x + iy on the padded image, and its M00.
    pixel_scale
        Arcseconds a pixel.
    """
    around = places[:, None] + _SKY_PLACES / pixel_scale
    y, x = (
        np.clip(np.rint(part).astype(int), _SKY_HALF, side - 1 - _SKY_HALF)
        for part, side in zip((around.imag, around.real), band.image.shape, strict=True)
    )
    means = cut_outs(band.image, y, x, _SKY_HALF, band.masked).mean(axis=(2, 3), dtype=float)
    height, width = band.planes.grid.cell_shape
    variance = band.levels[y // height, x // width] * band.noise.covariance.sum()
    limit = np.fmax(_SKY_CLIP * np.sqrt(variance) / (2 * _SKY_HALF + 1), _SKY_CLIP_OF_STAR * m00[:, None])
    kept = np.abs(means - median(means)[:, None]) < limit
    return np.asarray(np.where(kept, means, 0).sum(axis=1) / np.maximum(kept.sum(axis=1), 1))


def _photon_factor(band: PatchBand, y: np.ndarray, x: np.ndarray, sigma: int) -> np.ndarray:
    """Return the variance plane under the square of the kernel, over its level around the star."""
    variances = cut_outs(band.planes.variance, y, x, 3 * sigma).reshape(len(y), -1)
    along = np.exp(-((np.arange(-3 * sigma, 3 * sigma + 1) / sigma) ** 2))
    weight = np.outer(along, along).ravel()
    with np.errstate(all="ignore"):
        factor = variances @ weight / weight.sum() / median(variances[:, weight < 1e-3])
    return np.where((factor > 1) & (factor < np.inf), factor, 1.0)
