"""The loop over the cells of a padded image."""

from __future__ import annotations

__all__ = ["CellLoop", "MeasuredCell", "MeasuredCells", "Observer", "run_in_threads"]

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..coadd.pixels import NONE_MASKED
from ..estimator.cell import Candidates, CellEstimator
from ..estimator.fields import CellBand, CellFields, CellNoise
from ..estimator.window import Window
from ..flags import LEFT_OUT, CellFlag, flag_cells, has_flags
from ..masks.regions import ZEROED
from ..masks.smoothed import MaskSmoother, SmoothedMask
from ..noise.band import PatchBand
from .alignment import choose_pilot, find_shifts, measure_offsets
from .config import PatchConfig
from .planning import Plans
from .shared_mask import SharedMask

type Observer = Callable[[CellFields, SmoothedMask, MeasuredCell], None]
"""Is shown each measured cell's fields and mask, which are valid only during the call, and its result."""


class MeasuredCell(NamedTuple):
    """What one target yields."""

    noise: CellNoise
    sigma: float
    """The kernel's width, in pixels."""
    masked_pixels: int
    usable_pixels: int
    candidates: Candidates
    mask_values: np.ndarray
    mask_samples: np.ndarray
    shifts: np.ndarray
    """For each band, how far (dy, dx) its PSF was moved, in pixels."""
    bands: dict[int, CellBand]
    """What the estimator was given."""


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


class _Worker:
    """Measures targets on one thread, keeping an estimator for each smoothing kernel that it meets."""

    def __init__(self, bands: Sequence[PatchBand], config: PatchConfig, mask: SharedMask) -> None:
        self._config, self._mask, self._max_mask_value = config, mask, config.max_mask_value
        self._pixels = [band.pixels for band in bands]
        # By the kernel's width: threads that plan a window at the same moment each get one of their own.
        self._tools: dict[float, tuple[CellEstimator, MaskSmoother, Window]] = {}

    def measure(self, plans: Plans, number: int, observe: Observer | None) -> MeasuredCell | None:
        target, plan = plans.targets[number], plans.cells[number]
        choice = plan.choose_kernel(lambda sigma: self._tools_for(plans, sigma)[0].fields)
        if not choice.in_shape:
            return None
        estimator, smoother, window = self._tools[choice.sigma]
        lost = self._mask.cut_out(choice.in_shape, window, target)
        fields = estimator.fields.make(
            target.top, target.left, NONE_MASKED if lost is None else lost & np.uint8(ZEROED)
        )
        mask = smoother.smooth(lost, window.margin, self._max_mask_value)
        found = estimator.find_candidates(fields)
        cell = MeasuredCell(
            fields.noise,
            window.sigma,
            mask.masked_pixels,
            mask.usable_pixels,
            found,
            mask.at(found.peaks),
            mask.samples,
            plans.shifts[number],
            choice.bands,
        )
        if observe is not None:
            observe(fields, mask, cell)
        return cell

    def _tools_for(self, plans: Plans, sigma: float) -> tuple[CellEstimator, MaskSmoother, Window]:
        if sigma not in self._tools:
            window = plans.window(sigma)
            estimator = CellEstimator(self._pixels, window, self._config)
            self._tools[sigma] = estimator, MaskSmoother(window.cell_size, sigma), window
        return self._tools[sigma]


class CellLoop:
    """Measures planned cells.

    Parameters
    ----------
    bands
        The prepared bands.
    config
        The measurement's settings.
    masked
        uint8, on the padded image: the masks that all bands share.
    threads
        How many to use. The results do not depend on it.
    """

    def __init__(
        self,
        bands: Sequence[PatchBand],
        config: PatchConfig,
        masked: np.ndarray | None = None,
        threads: int = 1,
    ) -> None:
        mask = SharedMask(bands, masked)
        self._bands, self._aligns = bands, config.align_bands and len(bands) > 1
        self._workers = [_Worker(bands, config, mask) for _ in range(threads)]
        # The last pilot cells, which need not be measured again under the same plans.
        self._pilot: tuple[Plans | None, dict[int, MeasuredCell]] = None, {}

    def align(self, plans: Plans) -> Plans:
        """Return the plans with each band's PSFs moved to where a few pilot cells show its galaxies."""
        if not (self._aligns and plans.cells):
            return plans
        rows, columns = np.transpose([target.cell for target in plans.targets])
        centroids = np.stack([band.psfs.centroid[rows, columns] for band in self._bands], axis=1)
        centroids *= ~has_flags(plans.flags, LEFT_OUT).T[..., None]
        pilot = self._measure(plans, choose_pilot(np.array(list(plans.cells)), centroids).tolist(), None)
        self._pilot = plans, pilot
        offsets = {
            n: measure_offsets(c.candidates, c.mask_values, c.noise, c.sigma)
            for n, c in sorted(pilot.items())
        }
        shifts = find_shifts(offsets, centroids, np.array([plan.shares for plan in plans.cells.values()]))
        return plans.shifted(shifts) if shifts.any() else plans

    def measure(self, plans: Plans, observe: Observer | None = None) -> MeasuredCells:
        """Measure every planned cell, showing each to any observer."""
        done = self._pilot[1] if self._pilot[0] is plans and observe is None else {}
        done = done | self._measure(plans, plans.cells.keys() - done.keys(), observe)

        too_wide = np.zeros(plans.flags.shape, dtype=bool)
        for number, plan in plans.cells.items():
            noise = done[number].noise if number in done else None
            for n, band in plan.bands.items():
                too_wide[n, number] = (
                    noise is None or not (noise.band_weights if band.in_shape else noise.band_sigmas)[n] > 0
                )
        flags = plans.flags | flag_cells({CellFlag.PSF_TOO_WIDE: too_wide})
        return MeasuredCells([done.get(n) for n in range(len(plans.targets))], flags)

    def _measure(
        self, plans: Plans, numbers: Iterable[int], observe: Observer | None
    ) -> dict[int, MeasuredCell]:
        # The threads share one iterator; a cell's result does not depend on which of them takes it.
        # Cells with one kernel follow one another, while its buffers are in the processor's cache.
        queue, results = iter(sorted(numbers, key=lambda n: (plans.cells[n].first_step, n))), {}

        def work(worker: _Worker) -> None:
            for number in queue:
                if (result := worker.measure(plans, number, observe)) is not None:
                    results[number] = result

        run_in_threads(work, self._workers, len(self._workers))
        return results
