"""The search for pixels whose weight can be above zero."""

from __future__ import annotations

__all__ = ["PeakFinder", "smooth_cell", "smoothstep"]

from typing import Any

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


def smooth_cell(values: np.ndarray, size: int, scratch: Scratch, taps: np.ndarray = _TAPS) -> np.ndarray:
    """Return S on a cell and one pixel around it, in the scratch."""
    smooth = scratch.fields[1]
    correlate(values, RIM - len(taps) // 2 - 1, (size + 2,) * 2, taps, taps, scratch.fields[0], smooth)
    return smooth


@kernel
def _scan(
    smooth: np.ndarray,
    size: int,
    m00_floor: float,
    q_min: float,
    omega_q: float,
    sigma_q: tuple[float, float],
    w_floor: float,
    out: np.ndarray,
) -> int:
    """List the pixels where both S and w_q pass their floors, at some sigma_q in a range.

    The first detection layer is w_q = prod_d smoothstep((q_d / sigma_q - q_min) / omega_q), over the four
    peak modes q_d = S(x) - S(x + d).
    """
    count = 0
    floor = np.float32(m00_floor * (1 - 10 * _SLACK))
    for y in range(1, size + 1):
        row = smooth[y]
        for x in indices_above(row, 1, size + 1, floor):
            level, weight = row[x] * (1 + _SLACK), 1.0
            for neighbour in (row[x + 1], row[x - 1], smooth[y + 1, x], smooth[y - 1, x]):
                q = level - neighbour
                weight *= smoothstep((q / sigma_q[0 if q > 0 else 1] - q_min) / omega_q)
                if weight <= w_floor:
                    break
            if weight > w_floor:
                out[count, 0], out[count, 1] = y - 1, x - 1
                count += 1
    return count


class PeakFinder:
    """Finds candidates in one cell at a time; it skips only pixels of zero weight.

    Attributes
    ----------
    smooth
        After `find`, S on the cell and one pixel around it.
    """

    def __init__(self, window: Window, config: EstimatorConfig, scratch: Scratch) -> None:
        self._size = window.cell_size
        self._scratch, self.smooth = scratch, scratch.fields[1]
        self._found = np.empty((self._size**2, 2), dtype=np.int64)
        self._snr_floor, self._w_floor = config.snr_min - config.omega_snr, config.w_min - config.omega_d
        self._q_min, self._omega_q = config.q_min, config.omega_q

    def find(
        self,
        values: np.ndarray,
        sigma_0: float,
        sigma_q: float,
        depth_range: tuple[float, float] = (1.0, 1.0),
    ) -> np.ndarray:
        """Find the pixels whose weight may be above zero.

        Parameters
        ----------
        values
            The combined value field, of `Window.field_shape`.
        sigma_0, sigma_q
            The cell's noise of M00 and of a peak mode, in the field's unit.
        depth_range
            Bounds on the local noise over the cell's.

        Returns
        -------
        pixels : `numpy.ndarray`
            Of shape (candidate, 2): (y, x) within the cell.
        """
        count = _scan(
            smooth_cell(values, self._size, self._scratch),
            self._size,
            self._snr_floor * sigma_0 * depth_range[0],
            self._q_min,
            self._omega_q,
            (sigma_q * depth_range[0], sigma_q * depth_range[1]),
            self._w_floor,
            self._found,
        )
        return self._found[:count].copy()
