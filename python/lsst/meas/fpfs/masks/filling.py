"""Interpolation over small gaps in an image.

The gaps take the values v that minimize the roughness v . R v of the whole image, where R is a high-pass
filter. So R v = 0 at each gap, which is a sparse linear system.
"""

from __future__ import annotations

__all__ = ["FILL_REACH", "GapFiller"]

import functools
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..coadd.pixels import NONE_MASKED
from ..kernels.fetching import prefetch
from ..kernels.jit import kernel
from ..kernels.lanes import WIDTH, marked_bytes
from ..kernels.skyline import factor_skyline

FILL_REACH = 4
"""A gap is filled from the pixels within this many along each axis."""

_FILL_SIDE = 2 * FILL_REACH + 1
_MAX_DIAGONALS = 64
_GAPS_AHEAD = 8


@functools.cache
def _roughness() -> np.ndarray:
    """Return the stencil of R = (1 - B)^4, where B is the 3 x 3 binomial filter.

    It gives zero on polynomials of degree 7 or less, which are therefore filled exactly.
    """
    smooth = np.cos(np.pi * np.fft.fftfreq(_FILL_SIDE)) ** 2
    return np.fft.fftshift(np.fft.ifft2((1 - np.outer(smooth, smooth)) ** FILL_REACH).real).copy()


@kernel
def _couple(
    gaps: np.ndarray,
    width: int,
    stencil: np.ndarray,
    cursors: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
) -> None:
    """Write the terms of R between gaps, in compressed sparse columns: ``starts``, ``rows`` and ``values``.

    For each row of the stencil, a cursor moves through the gaps to the first that it may cover.
    """
    count = 0
    for index, at in enumerate(gaps):
        for j in range(len(stencil)):
            first, other = at + (j - FILL_REACH) * width - FILL_REACH, cursors[j]
            while other < len(gaps) and gaps[other] < first:
                other += 1
            cursors[j] = other
            while other < len(gaps) and gaps[other] < first + len(stencil):
                rows[count], values[count] = other, stencil[j, gaps[other] - first]
                count, other = count + 1, other + 1
        starts[index + 1] = count


@kernel
def _measure_roughness(
    pixels: np.ndarray,
    unknown: np.ndarray,
    width: int,
    gaps: np.ndarray,
    stencil: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate R v at each gap of a flattened image, taking the ``unknown`` pixels as zero."""
    for index, gap in enumerate(gaps):
        total, ahead = 0.0, gaps[min(index + _GAPS_AHEAD, len(gaps) - 1)]
        prefetch(unknown, ahead + FILL_REACH * width)
        for j in range(-FILL_REACH, FILL_REACH + 1):
            prefetch(pixels, ahead + j * width)
        for j in range(_FILL_SIDE):
            first, row_total = gap + (j - FILL_REACH) * width - FILL_REACH, 0.0
            at = min(first, len(unknown) - WIDTH)
            lost = marked_bytes(unknown, at, 0xFF) >> (first - at) if len(unknown) else 0
            for i in range(_FILL_SIDE):
                value = pixels[np.uintp(first + i)]  # Unsigned, to spare numba a check for a negative index.
                row_total += stencil[j, i] * (np.float32(0) if lost & (1 << i) else value)
            total += row_total
        out[index] = total


def _factorize(matrix: csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves a symmetric, positive-definite system for a right-hand side.

    Gaps that lie apart can be ordered so that each row's terms are near the diagonal, which keeps the
    factor narrow.
    """
    if solve := factor_skyline(matrix, _MAX_DIAGONALS):
        return solve
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options).solve


class GapFiller:
    """Interpolates any image over one set of pixels.

    Parameters
    ----------
    gaps
        The pixels' sorted indices in the flattened image. Each is `FILL_REACH` or more from the edge.
    width
        The length of the image's rows.
    """

    def __init__(self, gaps: np.ndarray, width: int) -> None:
        stencil, starts = _roughness(), np.zeros(len(gaps) + 1, dtype=np.int32)
        rows, values = np.empty(len(gaps) * stencil.size, dtype=np.int32), np.empty(len(gaps) * stencil.size)
        _couple(gaps, width, stencil, np.zeros(_FILL_SIDE, dtype=int), starts, rows, values)
        matrix = csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape=(len(gaps), len(gaps)))
        self.gaps, self._solve = gaps, _factorize(matrix) if len(gaps) else np.asarray

    def values(self, plane: np.ndarray, unknown: np.ndarray = NONE_MASKED) -> np.ndarray:
        """Interpolate an image, which is left unchanged.

        Parameters
        ----------
        plane
            The image, C-contiguous and of shape (y, x).
        unknown
            uint8, of that shape or empty. Pixels that are set here count as zero; the rest must be finite.

        Returns
        -------
        values
            One for each gap, in the image's unit and type.
        """
        roughness, old = np.empty(len(self.gaps)), plane.ravel()[self.gaps]
        _measure_roughness(plane.ravel(), unknown.ravel(), plane.shape[1], self.gaps, _roughness(), roughness)
        if len(unknown):
            old[unknown.ravel()[self.gaps] != 0] = 0
        return np.asarray(old - self._solve(roughness), dtype=plane.dtype)
