"""A whole patch, from plain arrays to tables."""

from __future__ import annotations

__all__ = ["NothingToMeasureError", "PatchTables", "measure_patch", "prepare_patch"]

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

from ..coadd.layout import PatchLayout
from ..coadd.planes import BandPlanes
from ..flags import LEFT_OUT, CellFlag, count_flags, has_flags
from ..masks.regions import Region
from ..masks.search import PatchMasks, make_masks
from ..masks.sky import subtract_diffuse_light
from ..masks.stars import ListedStars, find_stars, place_catalog
from ..noise.band import PatchBand
from ..psf.candidates import find_candidates
from ..psf.stars import choose_stars
from ..psf.wings import continue_wings
from .band import prepare_band
from .cell_loop import CellLoop, MeasuredCells, run_in_threads
from .cell_meter import Observer
from .config import PatchConfig
from .ids import LSST_CELLS, SkyMapSize
from .planning import plan_cells
from .shared_mask import share_masks
from .star_loop import measure_star_modes
from .tables import PatchTables, make_tables


class NothingToMeasureError(Exception):
    """Every cell of a patch is masked or unusable.

    Attributes
    ----------
    counts : `dict` [`str`, `dict` [`str`, `int`]]
        For each band, the cells that have each flag which leaves it out.
    has_data : `bool`
        Whether some band for shapes had pixels, so that the fault is in its PSF or its variance.
    """

    def __init__(self, message: str, counts: dict[str, dict[str, int]], has_data: bool) -> None:
        super().__init__(message)
        self.counts, self.has_data = counts, has_data


def prepare_patch(
    layout: PatchLayout,
    planes: Sequence[BandPlanes],
    config: PatchConfig,
    listed: ListedStars | None = None,
    threads: int = 1,
) -> tuple[Sequence[PatchBand], PatchMasks]:
    """Check each band's planes and learn its noise, and make the masks that the bands share.

    Parameters
    ----------
    layout, planes, config, threads
        As for `measure_patch`.
    listed
        The reference stars, on the padded image.
    """

    def prepare(own: BandPlanes) -> tuple[PatchBand, list[Region]]:
        band = prepare_band(own, config)
        return band, find_stars(band, layout, config)

    bands, found = zip(*run_in_threads(prepare, planes, threads), strict=True)
    stars = [star for part in found for star in part]
    masks = make_masks(bands, listed, stars, layout, config, config.matches_seams)
    if config.subtract_sky:
        bands = tuple(subtract_diffuse_light(bands, masks.masked, layout.pixel_scale))
    return bands, masks


def measure_patch(
    layout: PatchLayout,
    planes: Sequence[BandPlanes],
    config: PatchConfig,
    *,
    stars: Any = None,
    skymap_size: SkyMapSize = LSST_CELLS,
    threads: int = 1,
    observe: Observer | None = None,
    timer: Callable[[str], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
) -> PatchTables:
    """Prepare a patch, and measure its stars and every inner cell.

    Parameters
    ----------
    layout, planes
        The patch's geometry and each band's arrays, in nJy, from a reader.
    config
        The measurement's settings.
    stars
        A table of reference stars, as for `FpfsShearTask.run`.
    skymap_size
        The skymap's bounds on IDs.
    threads
        How many to use. The results do not depend on it.
    observe
        Is shown each cell's fields.
    timer
        Is entered for each stage, with its name.

    Raises
    ------
    NothingToMeasureError
        If no cell has usable area.
    """
    with timer("prepare"):
        listed = place_catalog(stars, layout, config)
        bands, masks = prepare_patch(layout, planes, config, listed, threads)
    with timer("psf"):
        candidates = find_candidates(masks, listed, layout, config)
        bands, wings = continue_wings(bands, lambda: candidates.points, layout.pixel_scale, config.psf_wings)
        loop = CellLoop(bands, config, mask := share_masks(bands, masks.masked), threads)
        plans = plan_cells(bands, layout.targets, layout.cell_size, layout.nominal_scale, config)
        plans = loop.align(plans.with_seams(bands, layout.cell_size) if config.matches_seams else plans)
        measure_stars = functools.partial(measure_star_modes, bands, plans, mask)
        psf_stars = choose_stars(candidates, bands, plans.numbers, measure_stars, layout, config)
    with timer("cells"):
        measured = loop.measure(plans, observe)
        _check_area(measured, bands, layout)
    with timer("tables"):
        return make_tables(measured, bands, masks, wings, psf_stars, layout, skymap_size, config)


def _check_area(measured: MeasuredCells, bands: Sequence[PatchBand], layout: PatchLayout) -> None:
    if any(cell is not None and cell.usable_pixels for cell in measured.cells):
        return
    counts = {b.name: count_flags(f & LEFT_OUT.value) for b, f in zip(bands, measured.flags, strict=True)}
    failed = measured.flags[[band.in_shape for band in bands]][:, [cell is None for cell in measured.cells]]
    raise NothingToMeasureError(
        f"Every cell of tract {layout.tract}, patch {layout.patch} is masked or unusable: {counts}.",
        counts,
        has_data=not has_flags(failed, CellFlag.NO_DATA | CellFlag.MASKED).all(),
    )
