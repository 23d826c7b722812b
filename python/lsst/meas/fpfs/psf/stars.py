"""Choosing the stars that test a patch's PSF model."""

from __future__ import annotations

__all__ = ["PsfStars", "choose_stars"]

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.layout import PatchLayout
from ..estimator.plan import CellPlan
from ..masks.config import MaskConfig
from ..noise.band import PatchBand
from .candidates import LEAST_SNR, Candidates
from .locus import LEAST_STARS, find_locus, like_their_neighbours
from .star_residuals import StarResiduals, measure_stars

_LOG = logging.getLogger(__name__)
# The rough sizes have about this error times S/N.
_ROUGH_ERROR = 1.5
# Bounds on the locus's width in the rough sizes, and in the residuals, which vary twice as much.
_ROUGH_WIDTHS, _WIDTHS = (0.03, 0.07), (0.025, 0.15)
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
    plans: Mapping[int, CellPlan],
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
    plans
        Of the inner cells that can be measured, by index.
    layout, config
        The patch's geometry, and the settings.
    """
    number_of = np.full(layout.shape, -1)
    number_of[layout.rows[list(plans)], layout.columns[list(plans)]] = list(plans)

    def cells_of(sources: Candidates) -> np.ndarray:
        return np.asarray(
            number_of[sources.points.y // layout.cell_size, sources.points.x // layout.cell_size]
        )

    candidates = candidates.only(cells_of(candidates) >= 0)
    chosen, from_catalog = _choose(candidates, config)
    most = max(_MOST, int(_MOST_IN_A_CELL * len(layout.rows)))
    chosen = chosen.only(np.sort(np.argsort(-chosen.points.flux)[:most]))
    stars = measure_stars(bands, chosen.points, [plans[n] for n in cells_of(chosen)], layout.pixel_scale)
    locus = find_locus(stars.residuals[:, -1, :3], stars.errors[:, -1, :3], _WIDTHS)
    stars = stars if from_catalog and not locus.any() else stars.only(locus)
    stars = stars.only(like_their_neighbours(stars.places, stars.residuals[:, -1], stars.errors[:, -1]))

    source = "the catalog" if from_catalog else "the image's stellar locus"
    status = f"{len(stars.places)} stars were taken from {source}."
    status = status if len(stars.places) else _explain(len(candidates.is_listed), config)
    _LOG.info("PSF stars: %s", status)
    chosen = chosen.only(stars.indices)
    return PsfStars(stars, cells_of(chosen), chosen.proper_motion, from_catalog, status)


def _explain(candidates: int, config: MaskConfig) -> str:
    if not config.psf_star_magnitude_limit:
        return "No stars were sought, since psf_star_magnitude_limit is 0."
    return (
        f"Too few stars to test the PSF model: of {candidates} isolated, compact sources brighter than "
        f"magnitude {config.psf_star_magnitude_limit:g} and S/N {LEAST_SNR:g}, none is a usable catalog "
        f"star, and fewer than {LEAST_STARS} form a stellar locus."
    )


def _choose(candidates: Candidates, config: MaskConfig) -> tuple[Candidates, bool]:
    """Pick the likely stars, and say whether they are the catalog's."""
    points, matched = candidates.points, candidates.is_listed
    if matched.sum() >= LEAST_STARS or config.star_source == "catalog":
        return candidates.only(matched), True
    locus = find_locus(points.excess, np.repeat(_ROUGH_ERROR / points.snr[:, None], 3, axis=1), _ROUGH_WIDTHS)
    return (candidates.only(locus), False) if locus.any() else (candidates.only(matched), bool(matched.any()))
