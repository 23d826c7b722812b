"""The stars that test a patch's PSF model: choosing them, measuring them, and their table."""

from __future__ import annotations

__all__ = ["psf_star_table"]

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..coadd.tract_region import InnerRegion
from ..masks.points import Points
from ..masks.search import PatchMasks
from ..masks.stars import ListedStars
from ..noise.band import PatchBand
from ..patch.cell_loop import MeasuredCell
from ..patch.config import PatchConfig
from ..photometry import flux_of
from ..schema import make_table, psf_star_schema, with_notes
from ..schema.psf_stars import RESIDUALS
from .locus import LEAST_STARS, find_locus, like_their_neighbours
from .stamps import adaptive_moments
from .star_residuals import StarResiduals, measure_stars

_LOG = logging.getLogger(__name__)
# The bias of a ratio of noisy modes falls as the square of this.
_LEAST_SNR = 80.0
# In arcseconds: how far a star may be from its catalog entry, and how near to another bright source.
_MATCH, _ISOLATION = 1.0, 3.0
# The rough sizes have about this error times S/N.
_ROUGH_ERROR = 1.5
# Bounds on the locus's width in the rough sizes, and in the residuals, which vary twice as much.
_ROUGH_WIDTHS, _WIDTHS = (0.03, 0.07), (0.025, 0.15)
# No model is so wrong that a star is this fraction wider.
_WIDEST = 0.25
# In a crowded field only the brightest are measured: so many for each cell, or in all if that is more.
_MOST_IN_A_CELL, _MOST = 0.5, 40
_MOMENTS = ("size", "e1", "e2")


def psf_star_table(
    bands: Sequence[PatchBand],
    masks: PatchMasks,
    listed: ListedStars | None,
    cells: Sequence[MeasuredCell | None],
    cell_table: pa.Table,
    layout: PatchLayout,
    inner_region: InnerRegion | None,
    config: PatchConfig,
) -> pa.Table:
    """Build ``psf_star_fpfs_patch``; if it is empty, its note ``psf_star_status`` says why."""
    number_of = np.full(layout.shape, -1)
    number_of[layout.rows, layout.columns] = [-1 if cell is None else n for n, cell in enumerate(cells)]

    def numbers(points: Points) -> np.ndarray:
        return np.asarray(number_of[points.y // layout.cell_size, points.x // layout.cell_size])

    candidates = _isolated(masks, layout, config)
    candidates = candidates.only(numbers(candidates) >= 0)
    chosen, from_catalog = _choose(candidates, listed, layout, config)
    chosen = chosen.only(np.sort(np.argsort(-chosen.flux)[: max(_MOST, int(_MOST_IN_A_CELL * len(cells)))]))
    stars = measure_stars(bands, chosen, numbers(chosen), cells, layout.pixel_scale)
    locus = find_locus(stars.residuals[:, -1, :3], stars.errors[:, -1, :3], _WIDTHS)
    stars = stars if from_catalog and not locus.any() else stars.only(locus)
    stars = stars.only(like_their_neighbours(stars.places, stars.residuals[:, -1], stars.errors[:, -1]))

    schema = psf_star_schema(config.all_bands)
    source = "the catalog" if from_catalog else "the image's stellar locus"
    if len(stars.places):
        status = f"{len(stars.places)} stars were taken from {source}."
        columns = _columns(stars, bands, cell_table, layout, inner_region)
        columns["from_catalog"] = np.full(len(stars.places), from_catalog)
        absent = {name: np.full(len(stars.places), np.nan) for name in schema.names}
        weights = {
            name: cell_table[name].to_numpy()[stars.cells] for name in absent if name.endswith("_weight")
        }
        table = make_table(schema, absent | weights | columns)
    else:
        status, table = _explain(len(candidates.y), config), schema.empty_table()
    _LOG.info("PSF stars: %s", status)
    return with_notes(table, skymap=layout.skymap, psf_star_status=status)


def _explain(candidates: int, config: PatchConfig) -> str:
    if not config.psf_star_magnitude_limit:
        return "No stars were sought, since psf_star_magnitude_limit is 0."
    return (
        f"Too few stars to test the PSF model: of {candidates} isolated, compact sources brighter than "
        f"magnitude {config.psf_star_magnitude_limit:g} and S/N {_LEAST_SNR:g}, none is a usable catalog "
        f"star, and fewer than {LEAST_STARS} form a stellar locus."
    )


def _count_near(places: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    """Count the others within reach of each place x + iy, without comparing every pair."""
    others = np.sort(others[np.isfinite(others)])
    ranges = np.searchsorted(others.real, [places.real - reach, places.real + reach]).T.tolist()
    return np.array(
        [
            np.count_nonzero(np.abs(others[first:last] - place) < reach)
            for place, (first, last) in zip(places, ranges, strict=True)
        ]
    )


def _isolated(masks: PatchMasks, layout: PatchLayout, config: PatchConfig) -> Points:
    """Keep the bright, compact sources that have no bright neighbour and lie in no mask but their own."""
    points = masks.points
    points = points.only(
        (points.flux > flux_of(config.psf_star_magnitude_limit))
        & (points.snr > _LEAST_SNR)
        & (points.excess[:, 0] < _WIDEST)
    )
    places, reach = points.x + 1j * points.y, _ISOLATION / layout.pixel_scale
    clear = _count_near(places, masks.points.x + 1j * masks.points.y, reach) == 1
    inside = np.flatnonzero(masks.masked[points.y, points.x])
    for region in masks.regions if len(inside) else []:
        # A spike starts at its star.
        origin = region.centre - region.length / 2 * np.exp(1j * region.angle)
        is_own = (np.abs(places[inside] - origin) < reach / 2) & (region.kind in ("star", "ring", "spike"))
        clear[inside] &= is_own | (region.distance(places[inside]) > region.radius)
    return points.only(clear)


def _choose(
    points: Points, listed: ListedStars | None, layout: PatchLayout, config: PatchConfig
) -> tuple[Points, bool]:
    """Pick the stars, and say whether they are the catalog's."""
    matched = np.zeros(len(points.y), dtype=bool)
    if listed is not None:
        matched = (
            _count_near(points.x + 1j * points.y, listed.x + 1j * listed.y, _MATCH / layout.pixel_scale) > 0
        )
        if matched.sum() >= LEAST_STARS or config.star_source == "catalog":
            return points.only(matched), True
    errors = np.repeat(_ROUGH_ERROR / points.snr[:, None], 3, axis=1)
    locus = find_locus(points.excess, errors, _ROUGH_WIDTHS)
    return (points.only(locus), False) if locus.any() else (points.only(matched), bool(matched.any()))


def _columns(
    stars: StarResiduals,
    bands: Sequence[PatchBand],
    cell_table: pa.Table,
    layout: PatchLayout,
    inner_region: InnerRegion | None,
) -> dict[str, Any]:
    shared = ("tract", "patch", "cell_x", "cell_y", "sigma_arcsec", *(f"psf_weighted_{n}" for n in _MOMENTS))
    columns = {name: cell_table[name].to_numpy()[stars.cells] for name in shared}
    y, x = stars.places.imag + layout.padded_box.y.start, stars.places.real + layout.padded_box.x.start
    ra, dec = layout.to_sky(y, x)
    columns |= {
        **{"x": x, "y": y, "ra": ra, "dec": dec},
        "is_primary": np.ones(len(x), dtype=bool) if inner_region is None else inner_region(ra, dec),
        "sky_angle": np.angle(layout.step_on_sky(y, x, 0, 1), deg=True),
        "sky_parity": np.full(len(x), layout.parity),
        "flux": stars.fluxes[:, -1],
        "snr": stars.fluxes[:, -1] / stars.flux_errors[:, -1],
    }
    for index, prefix in enumerate([*(f"{band.name}_" for band in bands), ""]):
        for number, name in enumerate(RESIDUALS):
            columns[f"{prefix}residual_{name}"] = stars.residuals[:, index, number]
            columns[f"{prefix}residual_{name}_err"] = stars.errors[:, index, number]
    cell = layout.rows[stars.cells], layout.columns[stars.cells]
    for index, band in enumerate(bands):
        columns[f"{band.name}_flux"] = stars.fluxes[:, index]
        columns[f"{band.name}_flux_err"] = stars.flux_errors[:, index]
        xx, yy, xy = adaptive_moments(band.psfs.stamps[cell], band.psfs.fwhm[cell]).T
        moments = np.sqrt((xx + yy) / 2) * layout.pixel_scale, (xx - yy) / (xx + yy), 2 * xy / (xx + yy)
        columns |= {
            f"{band.name}_psf_weighted_{n}": value for n, value in zip(_MOMENTS, moments, strict=True)
        }
    return columns
