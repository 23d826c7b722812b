"""Depth that varies inside a cell's window."""

from __future__ import annotations

__all__ = ["BLOCK", "depth_at", "depth_range", "follow_depth"]

import numpy as np

from ..kernels.jit import inline

BLOCK = 5
"""The side in pixels of each element of a map of the sky's standard deviation."""


@inline
def follow_depth(noise: np.ndarray, depth: np.ndarray, top: int, left: int, rotation_sum: int) -> None:
    """Give each pixel of a window's noise the depth of the place where the rotation will put it."""
    size = len(noise)
    for y in range(size):
        own, landing = depth[(top + y) // BLOCK], (left + y) // BLOCK
        for x in range(min(size, rotation_sum + 1)):
            here, there = (
                np.uint32(left + x) // np.uint32(BLOCK),
                np.uint32(top + rotation_sum - x) // np.uint32(BLOCK),
            )
            noise[y, x] *= depth[there, landing] / own[here]


@inline
def depth_range(depth: np.ndarray, top: int, left: int, size: int) -> tuple[float, float]:
    """Return the least and the greatest standard deviation that `depth_at` can draw on in a cell."""
    near = depth[top // BLOCK - 1 : (top + size) // BLOCK + 2, left // BLOCK - 1 : (left + size) // BLOCK + 2]
    least = most = near[0, 0]
    for row in near:
        for sigma in row:
            least, most = min(least, sigma), max(most, sigma)
    return float(least), float(most)


@inline
def depth_at(depth: np.ndarray, y: int, x: int) -> float:
    """Average the variance about a pixel, over about the width of the kernel."""
    row, column, variance = y // BLOCK, x // BLOCK, 0.0
    for j in range(-1, 2):
        for i in range(-1, 2):
            variance += (2 - abs(j)) * (2 - abs(i)) * np.float64(depth[row + j, column + i]) ** 2
    return variance / 16
