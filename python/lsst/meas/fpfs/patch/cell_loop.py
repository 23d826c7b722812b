"""The loop over a patch's cells."""

from __future__ import annotations

__all__ = ["LEFT_OUT", "measure_cells", "run_in_threads"]

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..estimator.cell import CellEstimator, CellMeasurement
from ..flags import CellFlag
from .band import PatchBand
from .layout import PatchLayout

LEFT_OUT = (
    CellFlag.NO_DATA
    | CellFlag.MASKED
    | CellFlag.BAD_VARIANCE
    | CellFlag.BAD_PSF
    | CellFlag.PSF_OFF_CENTRE
    | CellFlag.PSF_TOO_WIDE
)
"""The flags that keep a band out of a cell."""


def run_in_threads[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Map in order; given one thread, start none."""
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def _flag_masked_bands(bands: Sequence[PatchBand], layout: PatchLayout) -> None:
    """Leave out a band that is mostly masked, which would take the same pixels from the others."""
    usable = [np.where(band.has(LEFT_OUT), 0, layout.cell_size**2 - band.found["masked"]) for band in bands]
    best = np.max(
        [pixels for band, pixels in zip(bands, usable, strict=True) if band.pixels.in_shape], axis=0
    )
    for band, pixels in zip(bands, usable, strict=True):
        too_few = pixels < np.maximum(best / 2, 1) if band.pixels.in_shape else pixels == 0
        band.flag(CellFlag.MASKED, too_few & ~band.has(LEFT_OUT))


def measure_cells(
    bands: Sequence[PatchBand], layout: PatchLayout, new_estimator: Callable[[], CellEstimator], threads: int
) -> list[CellMeasurement | None]:
    """Measure each inner cell, and flag the bands that it could not use."""
    _flag_masked_bands(bands, layout)
    wanted = [~band.has(LEFT_OUT) for band in bands]
    results: list[CellMeasurement | None] = [None] * len(layout.rows)
    # The threads share one iterator; a cell's result does not depend on which of them takes it.
    queue = iter(list(enumerate(zip(layout.rows.tolist(), layout.columns.tolist(), strict=True))))

    def work(_: int) -> None:
        estimator = new_estimator()
        with estimator.reading([band.pixels for band in bands]):
            for number, cell in queue:
                for index, band in enumerate(bands):
                    if wanted[index][cell] and not estimator.set_band(
                        index, band.psfs.stamps[cell], band.levels.item(cell)
                    ):
                        band.flags[cell] |= CellFlag.PSF_TOO_WIDE.value
                results[number] = estimator.measure(cell[0] * layout.cell_size, cell[1] * layout.cell_size)

    run_in_threads(work, range(threads), threads)
    return results
