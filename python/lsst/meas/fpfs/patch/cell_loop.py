"""The loop over the cells of a padded image."""

from __future__ import annotations

__all__ = ["CellLoop", "MeasuredCells", "run_in_threads"]

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..flags import CellFlag, flag_cells
from ..noise.band import PatchBand
from .alignment import choose_pilot, find_shifts, measure_offsets
from .cell_meter import CellMeter, MeasuredCell, Observer
from .config import PatchConfig
from .planning import Plans
from .shared_mask import SharedMask

# A smoothing kernel is widened until it suits the bands that hold this share of the information.
_SERVED_SHARE = 0.75
_BATCHES_A_THREAD = 6


class MeasuredCells(NamedTuple):
    cells: list[MeasuredCell | None]
    """For each target; `None` where no band could give shapes."""
    flags: np.ndarray
    """Of shape (band, target): the band's own flags, and why it was left out."""
    bands: np.ndarray
    """As in `.Plans`."""


def run_in_threads[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Map in order; given one thread, start none."""
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


class CellLoop:
    """Measures planned cells, each with the narrowest smoothing kernel that suits its PSFs.

    Parameters
    ----------
    bands
        The prepared bands.
    config
        The measurement's settings.
    mask
        What the bands lose together.
    threads
        How many to use. The results do not depend on it.
    flux_order
        The highest derivative to take of each band's own fields.
    """

    def __init__(
        self,
        bands: Sequence[PatchBand],
        config: PatchConfig,
        mask: SharedMask,
        threads: int = 1,
        flux_order: int = 2,
    ) -> None:
        self._bands, self._config, self._mask, self._flux_order = bands, config, mask, flux_order
        self._pixels = [band.pixels for band in bands]
        # For each thread, by the kernel's step.
        self._meters: list[dict[int, CellMeter]] = [{} for _ in range(threads)]
        # The last pilot cells, which need not be measured again under the same plans.
        self._pilot: tuple[Plans | None, dict[int, MeasuredCell]] = None, {}

    def align(self, plans: Plans) -> Plans:
        """Return the plans with each band's PSFs moved to where a few pilot cells show its galaxies."""
        if not (self._config.align_bands and len(self._bands) > 1 and len(plans.numbers)):
            return plans
        rows, columns = np.transpose([target.cell for target in plans.targets])
        centroids = np.stack([band.psfs.centroid[rows, columns] for band in self._bands], axis=1)
        centroids *= plans.bands["is_measured"][..., None]
        pilot = self._measure(plans, choose_pilot(plans.numbers, centroids), None)
        self._pilot = plans, pilot
        offsets = {
            n: measure_offsets(c.candidates, c.mask_values, c.noise, c.sigma)
            for n, c in sorted(pilot.items())
        }
        shifts = find_shifts(offsets, centroids, plans.bands["share"])
        return plans.shifted(shifts) if shifts.any() else plans

    def measure(self, plans: Plans, observe: Observer | None = None) -> MeasuredCells:
        """Measure every planned cell, showing each to any observer."""
        done = self._pilot[1] if self._pilot[0] is plans and observe is None else {}
        done = done | self._measure(plans, np.setdiff1d(plans.numbers, list(done)), observe)

        weights, sigmas = np.ones((2, *plans.bands.shape))
        weights[plans.numbers] = sigmas[plans.numbers] = 0
        for number, cell in done.items():
            weights[number], sigmas[number] = cell.noise.band_weights, cell.noise.band_sigmas
        too_wide = plans.bands["is_measured"] & ~(np.where(plans.bands["in_shape"], weights, sigmas) > 0)
        flags = plans.flags | flag_cells({CellFlag.PSF_TOO_WIDE: too_wide.T})
        return MeasuredCells([done.get(n) for n in range(len(plans.targets))], flags, plans.bands)

    def _measure(
        self, plans: Plans, numbers: np.ndarray, observe: Observer | None
    ) -> dict[int, MeasuredCell]:
        """Take the kernels from the narrowest up, passing on the cells that each does not serve."""
        steps, results = plans.first_steps[numbers], dict[int, MeasuredCell]()
        while len(numbers):
            here = steps == (step := int(steps.min()))
            found = self._try_kernel(plans, step, numbers[here], observe)
            results |= {number: cell for number, (_, cell) in found.items() if cell is not None}
            left = ~np.isin(numbers, [number for number, (is_served, _) in found.items() if is_served])
            numbers, steps = numbers[left], (steps + here)[left]
        return results

    def _try_kernel(
        self, plans: Plans, step: int, numbers: np.ndarray, observe: Observer | None
    ) -> dict[int, tuple[bool, MeasuredCell | None]]:
        cells, first, threads = plans.bands[numbers], plans.first_steps[numbers], len(self._meters)
        cells["tolerance"] = plans.widths.tolerance(step, first[:, None], cells["seeing"], cells["share"])
        least_shares = np.where(step < plans.widths.last_step(first), _SERVED_SHARE, 0)
        corners = np.array([(plans.targets[n].top, plans.targets[n].left) for n in numbers.tolist()])
        # The threads share one iterator; a cell's result does not depend on which of them takes it.
        size = len(numbers) if threads == 1 else -(-len(numbers) // (_BATCHES_A_THREAD * threads))
        starts, window = iter(range(0, len(numbers), size)), plans.window(plans.widths.sigma(step))
        found: dict[int, tuple[bool, MeasuredCell | None]] = {}

        def work(meters: dict[int, CellMeter]) -> None:
            for start in starts:
                if step not in meters:
                    meters[step] = CellMeter(self._pixels, window, self._config, self._flux_order, self._mask)
                some = slice(start, start + size)
                results = meters[step].measure(corners[some], cells[some], least_shares[some], observe)
                found.update(list(zip(numbers[some].tolist(), results, strict=True)))

        run_in_threads(work, self._meters, threads)
        return found
