"""Measuring cells that share a smoothing kernel, many in one compiled call.

A cell's pixels push everything else out of the processor's caches, so Python would be slow between cells.
"""

from __future__ import annotations

__all__ = ["CellMeter", "MeasuredCell", "Observer"]

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..estimator.cell import Candidates, CellEstimator, find_candidates, new_candidates, new_estimator
from ..estimator.fields import CellFields, CellNoise, adopt_cell, make_cell
from ..estimator.pixels import Band
from ..estimator.window import Window
from ..kernels.jit import kernel
from ..kernels.packed import Packed
from ..masks.regions import ZEROED
from ..masks.smoothed import MaskSmoother, new_smoother, smooth_mask, to_mask_value
from .config import PatchConfig
from .shared_mask import SharedMask, cut_out_mask

type Observer = Callable[[CellFields, np.ndarray, MeasuredCell], None]
"""Is shown each measured cell's fields, which are valid only during the call, its mask values and result."""

_ROOM = 2048  # For candidates, at first.
_SUMMARY = np.dtype(
    [
        ("is_served", bool),
        ("sigma_0", float),
        ("sigma_q", float),
        ("masked", int),
        ("usable", int),
        ("last", int),
    ]
)


class MeasuredCell(NamedTuple):
    """What one target yields."""

    noise: CellNoise
    sigma: float
    """The kernel's width, in pixels."""
    masked_pixels: int
    usable_pixels: int
    """Those whose mask value is within the limit."""
    candidates: Candidates
    mask_values: np.ndarray
    mask_samples: np.ndarray
    """At `.sample_places`, zero if usable, or else the pixel of the mask to blame."""


class _Tools(NamedTuple):
    estimator: CellEstimator
    mask: SharedMask
    smoother: MaskSmoother
    lost: np.ndarray
    """The mask of the last window."""
    found: Candidates
    fractions: np.ndarray
    """The smoothed mask at each candidate."""


@kernel
def _measure_cells(
    tools: Packed[_Tools],
    corners: np.ndarray,
    cells: np.ndarray,
    least_shares: np.ndarray,
    noises: np.ndarray,
    samples: np.ndarray,
    summaries: np.ndarray,
) -> int:
    """Measure cells until their candidates fill the room, and return how many are done."""
    (estimator, mask, smoother, window, found, fractions), first = tools[0], 0
    fields = estimator.fields
    for n, summary in enumerate(summaries):
        cell, noise, top, left = cells[n], noises[n], corners[n, 0], corners[n, 1]
        sigmas, weights, served = adopt_cell(fields, cell, noise), noise[0], 0.0
        for index, band in enumerate(cell):
            served += band.share * (weights[index] > 0)
        summary.is_served, summary.last = served >= least_shares[n], first
        summary.sigma_0, summary.sigma_q = sigmas
        if not (summary.is_served and sigmas[0] > 0):
            continue
        corner = top - fields.margin, left - fields.margin
        lost = window[: len(window) * cut_out_mask(mask, weights, corner, window)]
        after = corners[min(n + 1, len(corners) - 1)]
        following = after[0] - fields.margin, after[1] - fields.margin
        make_cell(fields, cell, noise, (corner, following), lost, ZEROED)
        last = find_candidates(estimator, cell, weights, sigmas, (top, left), found, first)
        if last < 0:
            return n
        summary.masked, summary.usable = smooth_mask(smoother, lost, fields.margin, samples[n])
        for row in range(first, last):
            y, x = found.peaks[row, 0], found.peaks[row, 1]
            fractions[row] = smoother.fraction[y, x] if summary.masked >= 0 else 0
        summary.last = first = last
    return len(summaries)


class CellMeter:
    """Measures cells in one window. It owns its buffers, so each thread needs its own.

    Parameters
    ----------
    bands, window, config
        As for `.new_estimator`.
    flux_order
        The highest derivative to take of each band's own fields.
    mask
        What the bands lose together.
    """

    def __init__(
        self, bands: Sequence[Band], window: Window, config: PatchConfig, flux_order: int, mask: SharedMask
    ) -> None:
        self._window, self._shape = window, bands[0].image.shape
        self._estimator = new_estimator(bands, window, config)
        self._smoother = new_smoother(window.cell_size, window.sigma, config.max_mask_value)
        self._mask, self._flux_order = mask, flux_order
        self._make_room(_ROOM)

    def measure(
        self, corners: np.ndarray, cells: np.ndarray, least_shares: np.ndarray, observe: Observer | None
    ) -> Iterator[tuple[bool, MeasuredCell | None]]:
        """Measure the cells that the kernel serves.

        Parameters
        ----------
        corners
            Of shape (cell, 2): the first pixel (y, x) of each, on the padded image.
        cells
            A `.CELL_BAND` for each cell and band.
        least_shares
            A cell is served if the bands that can give it shapes hold this share of its information.
        observe
            Is shown each cell.

        Yields
        ------
        is_served : `bool`
            For each cell in turn.
        cell : `MeasuredCell` or `None`
            `None` if it is not served, or no band can give it shapes.
        """
        for top, left in (corners.min(axis=0), corners.max(axis=0)):
            self._window.check_inside(top, left, self._shape)
        noises, summaries = np.empty((len(cells), 4, cells.shape[1])), np.zeros(len(cells), _SUMMARY)
        samples = np.zeros((len(cells), *[len(self._smoother.places)] * 2), np.uint8)
        first = 0
        while first < len(cells):
            some = slice(first, first + 1 if observe else None)
            given = (each[some] for each in (corners, cells, least_shares, noises, samples, summaries))
            if not (count := _measure_cells(self._tools, *given)):
                self._make_room(4 * len(self._tools[0].fractions))
                continue
            done = slice(first, first + count)
            for is_served, cell in self._collect(summaries[done], noises[done], samples[done]):
                if observe and cell:
                    self._show(observe, cell, corners[first], summaries["masked"][first] >= 0)
                yield is_served, cell
            first += count

    def _make_room(self, room: int) -> None:
        lost, found = (
            np.empty((self._window.size,) * 2, np.uint8),
            new_candidates(self._estimator, room, self._flux_order),
        )
        tools = _Tools(self._estimator, self._mask, self._smoother, lost, found, np.empty(room, np.float32))
        self._tools = Packed([tools])

    def _collect(
        self, summaries: np.ndarray, noises: np.ndarray, samples: np.ndarray
    ) -> Iterator[tuple[bool, MeasuredCell | None]]:
        """Copy the last call's results out of the buffers, and part them by cell."""
        tools, count = self._tools[0], summaries["last"][-1]
        found = Candidates(*(member[:count] for member in tools.found))
        if self._estimator.at_maxima:
            found = found._replace(shape_derivatives=found.shape_derivatives[:, :, 0].astype(np.float32))
        members, mask_values = [member.copy() for member in found], to_mask_value(tools.fractions[:count])
        spans = itertools.starmap(slice, itertools.pairwise([0, *summaries["last"].tolist()]))
        for summary, rows, noise, own in zip(summaries.tolist(), spans, noises, samples, strict=True):
            is_served, sigma_0, sigma_q, masked, usable, _ = summary
            if not (is_served and sigma_0 > 0):
                yield is_served, None
                continue
            found, cell_noise = (
                Candidates(*[m[rows] for m in members]),
                CellNoise._make([*noise, sigma_0, sigma_q]),
            )
            yield (
                True,
                MeasuredCell(
                    cell_noise, self._window.sigma, max(masked, 0), usable, found, mask_values[rows], own
                ),
            )

    def _show(self, observe: Observer, cell: MeasuredCell, corner: np.ndarray, has_mask: bool) -> None:
        size, combined = self._window.cell_size, self._estimator.fields.combined
        fields = CellFields(self._window, combined, cell.noise, tuple(corner.tolist()))
        observe(fields, to_mask_value(self._smoother.fraction[:size, :size] * has_mask), cell)
