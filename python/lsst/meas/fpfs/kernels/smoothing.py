"""A separable filter in real space."""

from __future__ import annotations

__all__ = ["correlate", "gaussian_taps"]

import numpy as np

from .jit import kernel
from .lanes import WIDTH, load, store, zero


def gaussian_taps(sigma: float, radius: int) -> np.ndarray:
    """Sample a one-dimensional Gaussian of unit sum.

    Parameters
    ----------
    sigma
        Its standard deviation, in pixels.
    radius
        The last pixel on each side of the centre.

    Returns
    -------
    taps
        float32, of shape (2 radius + 1,).
    """
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@kernel
def correlate(
    source: np.ndarray,
    first: int,
    shape: tuple[int, int],
    taps_y: np.ndarray,
    taps_x: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate out[y, x] = sum taps_y[j] taps_x[i] source[first + y + j, first + x + i].

    Parameters
    ----------
    source
        The image. It, ``scratch`` and ``out`` come from `.aligned_zeros`, with one row length that is a
        multiple of 32.
    first
        The first row and column to read.
    shape
        The rows and columns to compute.
    taps_y, taps_x
        float32; the filter along each axis.
    scratch
        Working memory, of that many rows or more.
    out
        Receives them in its first rows and columns.
    """
    (rows, columns), width = shape, source.shape[1]
    _correlate_along(source, first * width, width, taps_y, rows, first + columns + len(taps_x) - 1, scratch)
    _correlate_along(scratch, first, 1, taps_x, rows, columns, out)


@kernel
def _correlate_along(
    source: np.ndarray, start: int, step: int, taps: np.ndarray, rows: int, columns: int, out: np.ndarray
) -> None:
    width = source.shape[1]
    for upper in range(0, rows, 2):
        # Two rows at once keep the processor's multipliers busy.
        lower = min(upper + 1, rows - 1)
        for x in range(0, columns, WIDTH):
            first = second = zero()
            for tap in range(len(taps)):
                first = first + load(source, start + upper * width + x + tap * step) * taps[tap]
                second = second + load(source, start + lower * width + x + tap * step) * taps[tap]
            store(out, upper * width + x, first)
            store(out, lower * width + x, second)
