"""The loop over the cells of a padded image."""

from __future__ import annotations

__all__ = ["MeasuredCell", "MeasuredCells", "Observer", "measure_cells", "run_in_threads"]

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Target
from ..estimator.cell import Candidates, CellEstimator
from ..estimator.fields import CellBand, CellFields, CellNoise
from ..estimator.kernel_widths import KernelWidths, band_shares
from ..estimator.window import Window
from ..flags import LEFT_OUT, CellFlag, flag_cells, has_flags
from ..masks.regions import SEAM
from ..masks.smoothed import MaskSmoother, SmoothedMask
from ..noise.band import PatchBand
from .alignment import choose_pilot, find_shifts, measure_offsets
from .config import PatchConfig

# A kernel is widened until it suits the bands that hold this share of the information.
_SERVED_SHARE = 0.75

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


class _CellPlan(NamedTuple):
    step: int
    """Of the first kernel to try."""
    bands: list[int]
    """The indices of those that are not left out."""
    shares: list[float]
    seeing: list[float]
    shifts: np.ndarray


def run_in_threads[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> list[R]:
    """Map in order; given one thread, start none."""
    if threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


class _SharedMask:
    """A pixel lost in one band is dropped from all, or the sum of bands would have a step there."""

    def __init__(self, bands: Sequence[PatchBand], further: np.ndarray | None) -> None:
        self._bands, self._further = bands, further
        self._usual_bands = [n for n, band in enumerate(bands) if band.in_shape]
        self._usual = self._union(self._usual_bands, np.s_[:, :])

    def cut_out(self, usable: list[int], window: Window, target: Target) -> np.ndarray:
        """Return the mask of a target's window, given which bands give it shapes."""
        y, x = window.corner(target.top, target.left, self._usual.shape)
        box = np.s_[y : y + window.size, x : x + window.size]
        return self._usual[box].copy() if usable == self._usual_bands else self._union(usable, box)

    def _union(self, usable: list[int], box: tuple[slice, slice]) -> np.ndarray:
        planes = [self._bands[n].masked[box] for n in usable]
        union = planes[0] | (planes[0] if self._further is None else self._further[box])
        for plane in planes[1:]:
            union |= plane
        return np.asarray(union)


def _flag_masked_bands(bands: Sequence[PatchBand]) -> list[np.ndarray]:
    """Leave out a band that is mostly masked, which would take the same pixels from the others."""
    pixels = bands[0].planes.grid.cell_pixels
    usable = [np.where(band.has(LEFT_OUT), 0, pixels - band.scan.masked) for band in bands]
    best = np.max([count for band, count in zip(bands, usable, strict=True) if band.in_shape], axis=0)
    return [
        flag_cells({CellFlag.MASKED: (count < np.maximum(best / 2 * band.in_shape, 1)) & ~band.has(LEFT_OUT)})
        for band, count in zip(bands, usable, strict=True)
    ]


class _Worker:
    """Measures targets on one thread, keeping an estimator for each kernel that it meets."""

    def __init__(
        self, bands: Sequence[PatchBand], widths: KernelWidths, config: PatchConfig, mask: _SharedMask
    ) -> None:
        self._bands, self._widths, self._config, self._mask = bands, widths, config, mask
        self._max_mask_value = config.max_mask_value
        self._pixels = [band.pixels for band in bands]
        if config.follow_photons:
            variances = (band.planes.variance for band in bands)
            self._pixels = [own._replace(variance=v) for own, v in zip(self._pixels, variances, strict=True)]
        self._tools: dict[int, tuple[CellEstimator, MaskSmoother]] = {}

    def measure(self, target: Target, plan: _CellPlan, observe: Observer | None) -> MeasuredCell | None:
        for step in self._widths.further_steps(plan.step):
            window, (estimator, smoother) = self._widths.window(step), self._tools_for(step)
            cell_bands = {n: self._cell_band(n, target, plan, step) for n in plan.bands}
            usable = estimator.fields.adopt(cell_bands)
            if sum(plan.shares[n] for n in usable) >= _SERVED_SHARE:
                break
        if not usable:
            return None
        lost = self._mask.cut_out(usable, window, target)
        fields = estimator.fields.make(target.top, target.left, lost & ~np.uint8(SEAM))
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
            plan.shifts,
            cell_bands,
        )
        if observe is not None:
            observe(fields, mask, cell)
        return cell

    def _tools_for(self, step: int) -> tuple[CellEstimator, MaskSmoother]:
        if step not in self._tools:
            window = self._widths.window(step)
            self._tools[step] = (
                CellEstimator(self._pixels, window, self._config),
                MaskSmoother(window.cell_size, window.sigma),
            )
        return self._tools[step]

    def _cell_band(self, index: int, target: Target, plan: _CellPlan, step: int) -> CellBand:
        band, cell = self._bands[index], target.cell
        return CellBand(
            psf=band.psfs.stamps[cell],
            variance=band.levels.item(cell),
            in_shape=band.in_shape,
            shift=(plan.shifts.item(index, 0), plan.shifts.item(index, 1)),
            uneven=band.noise.depth.uneven.item(cell),
            tolerance=self._widths.tolerance(step, plan.step, plan.seeing[index], plan.shares[index]),
        )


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
    wanted, widths = ~has_flags(flags, LEFT_OUT), KernelWidths(size, pixel_scale, config)
    fwhms = np.array([band.psfs.seeing[rows, columns] for band in bands])
    variances = np.array([band.levels[rows, columns] for band in bands])
    in_shape = np.array([band.in_shape for band in bands])
    shares = band_shares(fwhms, variances, wanted & in_shape[:, None])
    steps = widths.first_steps(fwhms, shares)
    mask = _SharedMask(bands, masked)
    workers = [_Worker(bands, widths, config, mask) for _ in range(threads)]

    def measure(numbers: np.ndarray, shifts: np.ndarray, observe: Observer | None) -> dict[int, MeasuredCell]:
        # The threads share one iterator; a cell's result does not depend on which of them takes it.
        # Cells with one kernel follow one another, while its buffers are in the processor's cache.
        queue, results = iter(sorted(numbers.tolist(), key=steps.item)), {}

        def work(worker: _Worker) -> None:
            for n in queue:
                plan = _CellPlan(
                    steps.item(n),
                    wanted[:, n].nonzero()[0].tolist(),
                    shares[:, n].tolist(),
                    fwhms[:, n].tolist(),
                    shifts[n],
                )
                if (result := worker.measure(targets[n], plan, observe)) is not None:
                    results[n] = result

        run_in_threads(work, workers, threads)
        return results

    numbers, shifts = np.flatnonzero(shares.any(axis=0)), np.zeros((len(targets), len(bands), 2))
    done: dict[int, MeasuredCell] = {}
    if config.align_bands and len(bands) > 1 and len(numbers):
        centroids = (
            np.stack([band.psfs.centroid[rows, columns] for band in bands], axis=1) * wanted.T[..., None]
        )
        pilot = dict(sorted(measure(choose_pilot(numbers, centroids), shifts, None).items()))
        offsets = {
            n: measure_offsets(c.candidates, c.mask_values, c.noise, c.sigma) for n, c in pilot.items()
        }
        shifts = find_shifts(offsets, centroids, shares.T)
        done = {} if shifts.any() or observe is not None else pilot
    done |= measure(numbers[[n not in done for n in numbers.tolist()]], shifts, observe)

    too_wide = wanted & shares.any(axis=0)
    if noises := [cell.noise for cell in done.values()]:
        weights, sigmas = (
            np.array([n.band_weights for n in noises]),
            np.array([n.band_sigmas for n in noises]),
        )
        too_wide[:, list(done)] &= np.where(in_shape, weights == 0, np.isnan(sigmas)).T
    found = {CellFlag.PSF_TOO_WIDE: too_wide, CellFlag.PSF_SHIFTED: wanted & shifts.any(axis=2).T}
    return MeasuredCells([done.get(n) for n in range(len(targets))], flags | flag_cells(found))
