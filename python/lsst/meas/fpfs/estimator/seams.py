"""Bringing the pixels around a cell to the cell's own PSF, where its neighbours have others.

Let P be the cell's PSF and P_j that of neighbour j, whose pixels are those of the mask M_j. The image I' that
has P throughout obeys I' = I + sum_j M_j (1 - P_j / P) * I'. The guess I + sum_j M_j (P / P_j - 1) * I is
wrong at second order in the jump. One step of that equation corrects it by P_j / P times what it should, so
the step is scaled by a typical value of P / P_j.
"""

from __future__ import annotations

__all__ = ["SEAMS", "TAPS", "count_neighbours", "match_neighbours"]

from typing import Any

import numpy as np

from ..kernels.jit import inline
from ..kernels.lanes import HALF, join, split

_REACH = 3
TAPS = np.array([(y, x) for y in range(4) for x in range(-3, 4) if (y, x) > (0, 0) and y * y + x * x <= 9])
"""The steps (dy, dx) of a matching filter, each of which stands for its opposite too."""

SEAMS = np.dtype(
    [
        ("filters", np.float32, (3, 3, 2, len(TAPS))),
        ("relaxation", np.float32, (3, 3)),
        ("stride", np.int32),
        ("top", int),
        ("left", int),
        ("size", int),
    ]
)
"""The filters that match one band's pixels around a cell.

``filters``
    For each cell of the block of nine, P / P_j - 1 and 1 - P_j / P, as the factors on
    I(x + tap) + I(x - tap) - 2 I(x). They are zero where the PSF does not jump.
``relaxation``
    For each, the factor on the second step.
``stride``
    The pixels in a step of `TAPS`; zero if there is nothing to match.
``top``, ``left``, ``size``
    The cell's first pixel on the padded image, and its side.
"""


def count_neighbours(seams: np.ndarray) -> np.ndarray:
    """Return how many cells each of an array of `SEAMS` matches."""
    return np.asarray(seams["filters"].any(axis=(-2, -1)).sum(axis=(-2, -1)))


@inline
def _span(side: int, first: int, size: int, low: int, high: int) -> tuple[int, int]:
    """Return the part within bounds of a neighbour's strip, along one axis; side 1 is the cell itself."""
    start = (first - HALF, first, first + size)[side]
    return max(start, low), min(start + (size if side == 1 else HALF), high)


@inline
def _filter_pair(plane: np.ndarray, at: int, factors: np.ndarray, stride: int) -> Any:
    """Return the filtered values of two rows of 16 pixels."""
    width = plane.shape[1]
    total = join(plane, at, at + width) * (np.float32(-2) * factors.sum())
    for n in range(len(TAPS)):
        step = stride * (TAPS[n, 0] * width + TAPS[n, 1])
        ahead, behind = join(plane, at + step, at + step + width), join(plane, at - step, at - step + width)
        total = total + (ahead + behind) * factors[n]
    return total


@inline
def match_neighbours(
    plane: np.ndarray, seams: Any, corner: tuple[int, int], rotated: bool, scratch: np.ndarray
) -> None:
    """Evaluate the module's two steps in place, in a frame of 16 pixels around the cell.

    Parameters
    ----------
    plane
        A window of the image or of the noise, which fades to zero at its sides.
    seams
        The cell's `SEAMS`.
    corner
        The window's first pixel on the padded image.
    rotated
        Whether the plane is noise that will be rotated, and so needs the filters of where it will land.
    scratch
        Two arrays like the plane.
    """
    (size, width), given, found = plane.shape, scratch[0], scratch[1]
    edge = _REACH * seams.stride + 1
    for stage in range(4):  # Each step filters the whole frame before it changes any of it.
        for row in range(3):
            for column in range(3):
                j, i = (2 - column, row) if rotated else (row, column)
                factors = seams.filters[j, i, stage // 2]
                relaxation = seams.relaxation[j, i] if stage > 1 else np.float32(1)
                top, bottom = _span(row, seams.top - corner[0], seams.size, edge, size - edge)
                left, right = _span(column, seams.left - corner[1], seams.size, 0, size)
                if not factors.any() or bottom - top < 2 or right - left < HALF:
                    continue
                for y in range(top, bottom, 2):
                    for x in range(left, right, HALF):
                        at = min(y, bottom - 2) * width + min(x, right - HALF)
                        if stage == 0:
                            split(given, at, at + width, join(plane, at, at + width))
                        if stage % 2:
                            split(plane, at, at + width, join(found, at, at + width))
                        else:
                            old = join(plane, at, at + width)
                            new = join(given, at, at + width) + _filter_pair(plane, at, factors, seams.stride)
                            split(found, at, at + width, old + (new - old) * relaxation)
