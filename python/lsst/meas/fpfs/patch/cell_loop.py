"""The loop over the cells of a canvas."""

from __future__ import annotations

__all__ = ["MeasuredCell", "MeasuredCells", "Observer", "measure_cells", "run_in_threads"]

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..estimator.cell import Candidates, CellEstimator
from ..estimator.fields import Band, CellBand, CellFields, CellNoise
from ..estimator.window import plan_window
from ..flags import LEFT_OUT, CellFlag, flag_cells
from ..kernels.jit import brief_kernel
from ..masking.smoothed import MaskSmoother, SmoothedMask
from .band import PatchBand
from .config import PatchConfig
from .grid import Target

type Observer = Callable[[CellFields, SmoothedMask], None]
"""Is shown each measured cell's fields and mask, which are valid only during the call."""


class MeasuredCell(NamedTuple):
    """What one target yields."""

    noise: CellNoise
    sigma: float
    """The kernel's width, in pixels."""
    masked_pixels: int
    usable_pixels: int
    candidates: Candidates
    mask_values: np.ndarray


class MeasuredCells(NamedTuple):
    cells: list[MeasuredCell | None]
    """For each target; `None` where no band could give shapes."""
    flags: np.ndarray
    """Of shape (band, target): the band's own flags, and why it was left out."""


def run_in_threads[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Map in order; given one thread, start none."""
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


@brief_kernel
def _add_mask(masked: np.ndarray, top: int, left: int, out: np.ndarray) -> None:
    for y in range(len(out)):
        row, target = masked[top + y, left:], out[y]
        for x in range(len(out)):
            target[x] |= row[x]


def _flag_masked_bands(bands: Sequence[PatchBand]) -> list[np.ndarray]:
    """Leave out a band that is mostly masked, which would take the same pixels from the others."""
    pixels = bands[0].planes.grid.cell_pixels
    usable = [np.where(band.has(LEFT_OUT), 0, pixels - band.scan.masked) for band in bands]
    best = np.max([count for band, count in zip(bands, usable, strict=True) if band.in_shape], axis=0)
    return [
        flag_cells({CellFlag.MASKED: (count < np.maximum(best / 2 * band.in_shape, 1)) & ~band.has(LEFT_OUT)})
        for band, count in zip(bands, usable, strict=True)
    ]


def measure_cells(
    bands: Sequence[PatchBand],
    targets: Sequence[Target],
    size: int,
    pixel_scale: float,
    config: PatchConfig,
    *,
    masked: np.ndarray | None = None,
    threads: int = 1,
    observe: Observer | None = None,
) -> MeasuredCells:
    """Measure squares of a given ``size``; ``masked`` marks further pixels to set to zero in every band."""
    rows, columns = np.transpose([target.cell for target in targets])
    flags = (np.array([band.flags for band in bands]) | _flag_masked_bands(bands))[:, rows, columns]
    pixels = [Band(b.image, b.noise.plane, b.masked, b.noise.covariance, b.in_shape) for b in bands]
    window = plan_window(size, config.sigma_arcsec / pixel_scale)
    results: list[MeasuredCell | None] = [None] * len(targets)
    # The threads share one iterator; a cell's result does not depend on which of them takes it.
    queue = iter(list(enumerate(targets)))

    def work(_: int) -> None:
        estimator, smoother = CellEstimator(pixels, window, config), MaskSmoother(size, window.sigma)
        for number, (cell, top, left) in queue:
            wanted = {
                index: CellBand(band.psfs.stamps[cell], band.levels.item(cell))
                for index, band in enumerate(bands)
                if not flags[index, number] & LEFT_OUT.value
            }
            usable = estimator.fields.adopt(wanted)
            flags[list(wanted.keys() - usable), number] |= CellFlag.PSF_TOO_WIDE.value
            planes = [bands[index].masked for index in usable if bands[index].in_shape]
            if not planes:
                continue
            # A pixel lost in one band is dropped from all, or the sum of bands would have a step there.
            lost = np.zeros((window.size, window.size), dtype=np.uint8)
            for plane in planes if masked is None else [*planes, masked]:
                _add_mask(plane, *window.corner(top, left, plane.shape), lost)
            fields = estimator.fields.make(top, left, lost)
            mask = smoother.smooth(lost, window.margin, config.max_mask_value)
            if observe is not None:
                observe(fields, mask)
            found = estimator.find_candidates(fields)
            results[number] = MeasuredCell(
                fields.noise,
                window.sigma,
                mask.masked_pixels,
                mask.usable_pixels,
                found,
                mask.at(found.peaks),
            )

    run_in_threads(work, range(threads), threads)
    return MeasuredCells(results, flags)
