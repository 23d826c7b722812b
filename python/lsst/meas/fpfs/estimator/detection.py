"""The search for pixels whose weight can be above zero."""

from __future__ import annotations

__all__ = ["PeakFinder", "find_peaks", "new_peak_finder", "smooth_cell", "smoothstep"]

from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.searching import indices_above
from ..kernels.smoothing import correlate, gaussian_taps
from .config import EstimatorConfig
from .window import RIM, STENCIL_SIGMA, Scratch, Window

_TAPS = gaussian_taps(STENCIL_SIGMA, 7)
# The final weights come from longer stencils. This slack, relative to the value, covers the difference.
_SLACK = 1e-5


@inline
def smoothstep(x: Any) -> float:
    """Evaluate the paper's smoothstep, 6 t^5 - 15 t^4 + 10 t^3 with t = (x + 1) / 2 kept within 0 and 1."""
    t = min(max(0.5 * x + 0.5, 0.0), 1.0)
    return t**3 * (10 + t * (6 * t - 15))


@inline
def smooth_cell(values: np.ndarray, size: int, taps: np.ndarray, scratch: np.ndarray) -> None:
    """Put S, on a cell and one pixel around it, in the second of the scratch's two fields."""
    correlate(values, RIM - len(taps) // 2 - 1, (size + 2, size + 2), taps, taps, scratch[0], scratch[1])


class PeakFinder(NamedTuple):
    """The settings and memory of `find_peaks`."""

    size: int
    snr_floor: float
    w_floor: float
    q_min: float
    omega_q: float
    taps: np.ndarray
    scratch: np.ndarray

    @property
    def smooth(self) -> np.ndarray:
        """After a search, S on the cell and one pixel around it."""
        return np.asarray(self.scratch[1])


def new_peak_finder(window: Window, config: EstimatorConfig, scratch: Scratch) -> PeakFinder:
    """Prepare to search the cells of a window."""
    snr_floor, w_floor = config.snr_min - config.omega_snr, config.w_min - config.omega_d
    return PeakFinder(
        window.cell_size, snr_floor, w_floor, config.q_min, config.omega_q, _TAPS, scratch.fields
    )


@kernel
def find_peaks(
    finder: PeakFinder,
    values: np.ndarray,
    sigmas: tuple[float, float],
    depths: tuple[float, float],
    out: np.ndarray,
) -> int:
    """List the pixels where both S and w_q may pass their floors; it skips only pixels of zero weight.

    The first detection layer is w_q = prod_d smoothstep((q_d / sigma_q - q_min) / omega_q), over the four
    peak modes q_d = S(x) - S(x + d).

    Parameters
    ----------
    finder
        For the cell's window.
    values
        The combined value field, of `Window.field_shape`.
    sigmas
        The cell's noise of M00 and of a peak mode, in the field's unit.
    depths
        Bounds on the local noise over the cell's.
    out
        Receives (y, x) within the cell, as far as it has room. The count is returned.
    """
    smooth_cell(values, finder.size, finder.taps, finder.scratch)
    count, smooth = 0, finder.scratch[1]
    floor = np.float32(finder.snr_floor * sigmas[0] * depths[0] * (1 - 10 * _SLACK))
    for y in range(1, finder.size + 1):
        row = smooth[y]
        for x in indices_above(row, 1, finder.size + 1, floor):
            level, weight = row[x] * (1 + _SLACK), 1.0
            for neighbour in (row[x + 1], row[x - 1], smooth[y + 1, x], smooth[y - 1, x]):
                q = (level - neighbour) / sigmas[1]
                weight *= smoothstep((q / depths[0 if q > 0 else 1] - finder.q_min) / finder.omega_q)
                if weight <= finder.w_floor:
                    break
            if weight > finder.w_floor and count < len(out):
                out[count, 0], out[count, 1] = y - 1, x - 1
                count += 1
    return count
