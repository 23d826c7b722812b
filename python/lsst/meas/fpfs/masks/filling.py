"""The smoothest values for small gaps in a plane."""

from __future__ import annotations

__all__ = ["FILL_REACH", "GapFiller"]

import functools

import numpy as np

from ..coadd.pixels import NONE_MASKED
from ..kernels.cholesky import SparseMatrix, factorize
from ..kernels.jit import kernel

FILL_REACH = 4
"""A gap is filled from the pixels within this distance."""

_FILL_SIDE = 2 * FILL_REACH + 1


@functools.cache
def _roughness() -> np.ndarray:
    """Return the stencil of (1 - B)^4, where B is the 3 x 3 binomial filter; it ignores degree 7 and less."""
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
    """Write the stencil's terms between gaps, as a matrix in compressed sparse form.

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
    plane: np.ndarray, unknown: np.ndarray, gaps: np.ndarray, stencil: np.ndarray, out: np.ndarray
) -> None:
    for index, at in enumerate(gaps):
        y, x = at // plane.shape[1] - FILL_REACH, at % plane.shape[1] - FILL_REACH
        total = 0.0
        for j in range(_FILL_SIDE):
            pixels, weights = plane[y + j, x:], stencil[j]
            for i in range(_FILL_SIDE):
                value = pixels[i]
                total += weights[i] * (np.float32(0) if len(unknown) and unknown[y + j, x:][i] else value)
        out[index] = total


class GapFiller:
    """A linear map from a plane to ``gaps``: sorted flat indices, `FILL_REACH` or more from the edge."""

    def __init__(self, gaps: np.ndarray, width: int) -> None:
        stencil, starts = _roughness(), np.zeros(len(gaps) + 1, dtype=np.int32)
        rows, values = np.empty(len(gaps) * stencil.size, dtype=np.int32), np.empty(len(gaps) * stencil.size)
        _couple(gaps, width, stencil, np.zeros(_FILL_SIDE, dtype=int), starts, rows, values)
        self.gaps, self._solve = (
            gaps,
            factorize(SparseMatrix(values[: starts[-1]], rows[: starts[-1]], starts)),
        )

    def values(self, plane: np.ndarray, unknown: np.ndarray = NONE_MASKED) -> np.ndarray:
        """Return the gaps' new values. Pixels marked ``unknown`` count as zero; the rest must be finite."""
        roughness, old = np.empty(len(self.gaps)), plane.ravel()[self.gaps]
        _measure_roughness(plane, unknown, self.gaps, _roughness(), roughness)
        if len(unknown):
            old[unknown.ravel()[self.gaps] != 0] = 0
        return np.asarray(old - self._solve(roughness), dtype=plane.dtype)
