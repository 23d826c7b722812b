"""A whole patch, from plain arrays to tables."""

from __future__ import annotations

__all__ = ["NothingToMeasureError", "PatchTables", "measure_patch", "prepare_patch"]

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..coadd.planes import BandPlanes
from ..coadd.tract_region import find_inner_region
from ..flags import LEFT_OUT, count_flags
from ..masks.regions import Region
from ..masks.search import PatchMasks, make_masks
from ..masks.stars import ListedStars, find_stars, place_catalog
from ..noise.band import PatchBand
from ..psf.stars import psf_star_table
from ..schema import get_notes, with_notes
from .band import prepare_band
from .cell_loop import Observer, measure_cells, run_in_threads
from .config import PatchConfig
from .footprint import footprint_table, lost_areas
from .ids import LSST_CELLS, SkyMapSize
from .tables import TableMaker

_LOG = logging.getLogger(__name__)


class NothingToMeasureError(Exception):
    """Every cell of a patch is masked or unusable."""


class PatchTables(NamedTuple):
    catalog: pa.Table
    cells: pa.Table
    stars: pa.Table
    masks: pa.Table
    footprint: pa.Table
    psf_stars: pa.Table


def prepare_patch(
    layout: PatchLayout,
    planes: Sequence[BandPlanes],
    config: PatchConfig,
    listed: ListedStars | None = None,
    threads: int = 1,
) -> tuple[Sequence[PatchBand], PatchMasks]:
    """Prepare each band, and make the masks that they share."""

    def prepare(own: BandPlanes) -> tuple[PatchBand, list[Region]]:
        band = prepare_band(own, config)
        return band, find_stars(band, layout, config)

    bands, found = zip(*run_in_threads(prepare, planes, threads), strict=True)
    return bands, make_masks(bands, listed, [star for part in found for star in part], layout, config)


def measure_patch(
    layout: PatchLayout,
    planes: Sequence[BandPlanes],
    config: PatchConfig,
    *,
    stars: Any = None,
    skymap_size: SkyMapSize = LSST_CELLS,
    threads: int = 1,
    observe: Observer | None = None,
) -> PatchTables:
    """Prepare a patch, and measure every inner cell."""
    listed = place_catalog(stars, layout, config)
    bands, masks = prepare_patch(layout, planes, config, listed, threads)
    measured = measure_cells(
        bands,
        layout.targets,
        layout.cell_size,
        layout.nominal_scale,
        config,
        masked=masks.masked,
        threads=threads,
        observe=observe,
    )
    if not any(cell is not None and cell.usable_pixels for cell in measured.cells):
        reasons = {
            band.name: count_flags(flags & LEFT_OUT.value)
            for band, flags in zip(bands, measured.flags, strict=True)
        }
        raise NothingToMeasureError(
            f"Every cell of tract {layout.tract}, patch {layout.patch} is masked or unusable: {reasons}."
        )

    inner_region = find_inner_region(layout, config.skymap_rings)
    if inner_region is None and layout.skymap != "image":
        _LOG.warning(
            "The inner region of tract %d of skymap %r is unknown, so is_primary will not remove its "
            "overlaps with other tracts. If it is a rings skymap, add it to skymap_rings.",
            layout.tract,
            layout.skymap,
        )
    maker = TableMaker(measured, bands, layout, inner_region, config)
    notes = get_notes(masks.table) | {"skymap": layout.skymap} | config.notes
    cells = with_notes(maker.cells(lost_areas(measured.cells, layout)), **notes)
    return PatchTables(
        catalog=with_notes(maker.objects(skymap_size), **notes),
        cells=cells,
        stars=masks.stars,
        masks=masks.table,
        footprint=with_notes(footprint_table(measured.cells, layout, inner_region), skymap=layout.skymap),
        psf_stars=psf_star_table(bands, masks, listed, measured.cells, cells, layout, inner_region, config),
    )
