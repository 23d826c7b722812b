"""Choosing the stars that test a patch's PSF model."""

from __future__ import annotations

__all__ = ["PsfStars", "choose_stars"]

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.layout import PatchLayout
from ..masks.config import MaskConfig
from ..masks.points import Points
from ..noise.band import PatchBand
from .candidates import LEAST_SNR, Candidates
from .locus import LEAST_STARS, find_locus, is_stellar, like_their_neighbours
from .star_modes import StarModes
from .star_residuals import StarResiduals, find_residuals

_LOG = logging.getLogger(__name__)
# The rough sizes have about this error times S/N.
_ROUGH_ERROR = 1.5
# Bounds on the locus's width in the rough sizes, and in the residuals, which vary twice as much.
_ROUGH_WIDTHS, _WIDTHS, _NARROW_WIDTHS = (0.03, 0.07), (0.025, 0.15), (0.005, 0.02)
# In a crowded field only the brightest are measured: so many for each cell, or in all if that is more.
_MOST_IN_A_CELL, _MOST = 0.5, 40


class PsfStars(NamedTuple):
    """A patch's stars, on the first axis of each array."""

    residuals: StarResiduals
    cells: np.ndarray
    """The index of each one's cell among the inner cells."""

    proper_motion: np.ndarray
    from_catalog: bool
    status: str
    """How many there are, or why there are none."""


def choose_stars(
    candidates: Candidates,
    bands: Sequence[PatchBand],
    cells: np.ndarray,
    measure: Callable[[Points, np.ndarray], Sequence[StarModes | None]],
    layout: PatchLayout,
    config: MaskConfig,
) -> PsfStars:
    """Measure the likely stars, and keep those that agree with each other.

    Parameters
    ----------
    candidates
        The patch's bright, compact sources.
    bands
        The prepared bands.
    cells
        The indices of the inner cells that can be measured.
    measure
        Takes sources, and the index of each one's cell.
    layout, config
        The patch's geometry, and the settings.
    """
    number_of = np.full(layout.shape, -1)
    number_of[layout.rows[cells], layout.columns[cells]] = cells

    def cells_of(sources: Candidates) -> np.ndarray:
        return np.asarray(
            number_of[sources.points.y // layout.cell_size, sources.points.x // layout.cell_size]
        )

    candidates = candidates.only(cells_of(candidates) >= 0)
    from_catalog = candidates.is_listed.sum() >= LEAST_STARS or config.star_source == "catalog"
    chosen = candidates.only(candidates.is_listed if from_catalog else _likely_stars(candidates))
    most = max(_MOST, int(_MOST_IN_A_CELL * len(layout.rows)))
    chosen = chosen.only(np.sort(np.argsort(-chosen.points.flux)[:most]))
    measured = find_residuals(bands, measure(chosen.points, cells_of(chosen)), layout.pixel_scale)

    locus, doubted = (None, None) if from_catalog else _trusted_locus(measured, chosen, candidates)
    from_catalog = locus is None
    stars = _vet_listed(measured.only(chosen.is_listed[measured.indices])) if locus is None else locus
    source = "the catalog" if from_catalog else "the image's stellar locus"
    status = f"{len(stars.places)} stars were taken from {source}."
    status = status if len(stars.places) else _explain(len(candidates.is_listed), doubted, config)
    _LOG.info("PSF stars: %s", status)
    chosen = chosen.only(stars.indices)
    return PsfStars(stars, cells_of(chosen), chosen.proper_motion, from_catalog, status)


def _likely_stars(candidates: Candidates) -> np.ndarray:
    """Mark the locus of the rough sizes and shapes, and the few stars that a catalog lists."""
    errors = np.repeat(_ROUGH_ERROR / candidates.points.snr[:, None], 3, axis=1)
    return np.asarray(find_locus(candidates.points.excess, errors, _ROUGH_WIDTHS) | candidates.is_listed)


def _in_locus(stars: StarResiduals, widths: tuple[float, float]) -> StarResiduals:
    return stars.only(find_locus(stars.residuals[:, -1, :3], stars.errors[:, -1, :3], widths))


def _without_outliers(stars: StarResiduals) -> StarResiduals:
    return stars.only(like_their_neighbours(stars.places, stars.residuals[:, -1], stars.errors[:, -1]))


def _vet_listed(stars: StarResiduals) -> StarResiduals:
    locus = _in_locus(stars, _WIDTHS)
    return _without_outliers(locus if len(locus.places) else stars)


def _trusted_locus(
    measured: StarResiduals, chosen: Candidates, candidates: Candidates
) -> tuple[StarResiduals | None, StarResiduals | None]:
    """Return the stars of the image's locus, if it can be trusted; or else any clump that was doubted."""
    doubted = None
    for widths in (_WIDTHS, _NARROW_WIDTHS):  # A few stars among as many galaxies make a narrower one.
        if not len((locus := _without_outliers(_in_locus(measured, widths))).places):
            continue
        smaller = candidates.points.excess[:, 0] < np.median(chosen.points.excess[locus.indices, 0]) / 2
        # One listed star outweighs any clump.
        count = len(locus.places) if (smaller & candidates.is_listed).any() else int(smaller.sum())
        if is_stellar(locus.residuals[:, -1, :3], locus.errors[:, -1, :3], count):
            return locus, None
        doubted = locus
    return None, doubted


def _explain(candidates: int, doubted: StarResiduals | None, config: MaskConfig) -> str:
    if not config.psf_star_magnitude_limit:
        return "No stars were sought, since psf_star_magnitude_limit is 0."
    reason = f"fewer than {LEAST_STARS} form a stellar locus."
    if doubted is not None:
        reason = (
            f"the {len(doubted.places)} that form a clump, at a residual size of "
            f"{np.median(doubted.residuals[:, -1, 0]):+.3f}, may be galaxies. If the model is that wrong, a "
            "catalog of stars will show it."
        )
    return (
        f"Too few stars to test the PSF model: of {candidates} isolated, compact sources brighter than "
        f"magnitude {config.psf_star_magnitude_limit:g} and S/N {LEAST_SNR:g}, none is a usable catalog "
        f"star, and {reason}"
    )
