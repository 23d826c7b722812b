"""Pixels that are flagged as repaired: telling the good ones from the hits.

In a deep coadd such a flag means that one visit of many was interpolated, and the pixel is good.
Zeroing it biases the shear, and so does interpolating it again, so it is left alone unless it is sharper
than any sky seen through the PSF.
"""

from __future__ import annotations

__all__ = [
    "GOOD",
    "LOST",
    "WIDE",
    "core_curvatures",
    "flagged_pixels",
    "judge_flagged",
]

import math

import numpy as np

from ..kernels.fetching import stream
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, marked_words
from ..kernels.searching import lanes_before, pop_lane
from .filling import FILL_REACH

GOOD, LOST, WIDE = 0, 1, 2
"""The verdicts on a flagged pixel: leave it, fill it, or mask it."""

# A flagged square of this side could hide a hit that looks like a galaxy.
_BLIND_SIDE = 7
# A gap that holds a square of this side cannot be interpolated.
_UNFILLABLE_SIDE = 4
# Nor can a pixel that has lost this share of those that it would be filled from.
_UNFILLABLE_SHARE = 0.5
# Flagged pixels this near to a hit are taken as part of it.
_HIT_REACH = 4
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
# In sigmas of one pixel: what noise can add to the mean of three pixels, and take from its neighbours'.
_EXCESS, _FLOOR = 2.0, 0.8
_DARKEST = -6.0
# Room for a PSF model that is wider than the truth, and for a bright source's own noise.
_CURVATURE_SLACK, _LEVEL_SLACK = 1.2, 1.05
_SHARPEST_CURVATURE = 0.7


def core_curvatures(psfs: np.ndarray) -> np.ndarray:
    """Return 1 / (2 s^2) of the Gaussian that matches the core of each stamp, along its sharpest axis."""
    mid = psfs.shape[-1] // 2
    if mid == 0:
        return np.full(psfs.shape[:-2], _SHARPEST_CURVATURE)
    with np.errstate(divide="ignore", invalid="ignore"):
        log = np.log(psfs[..., mid - 1 : mid + 2, mid - 1 : mid + 2].astype(float))
        along = [
            (log[..., 1, 1] - (log[..., 1 + dy, 1 + dx] + log[..., 1 - dy, 1 - dx]) / 2) / (dy**2 + dx**2)
            for dy, dx in _DIRECTIONS
        ]
    return np.fmin(np.max(along, axis=0), _SHARPEST_CURVATURE)


@inline
def _strip_mean(image: np.ndarray, y: int, x: int, dy: int, dx: int) -> float:
    """Average three pixels across the direction (dy, dx)."""
    return (image[y, x] + image[y + dx, x - dy] + image[y - dx, x + dy]) / 3


@inline
def _is_hit(image: np.ndarray, y: int, x: int, sigma: float, curvature: float) -> bool:
    """Test I(0) <= sqrt(I(-d) I(d)) exp(d^2 / 2 s^2), which holds for any sky under a Gaussian of width s."""
    if image[y, x] < _EXCESS * sigma or not (4 <= y < image.shape[0] - 4 and 4 <= x < image.shape[1] - 4):
        return False
    for dy, dx in _DIRECTIONS:
        middle = (_strip_mean(image, y, x, dy, dx) - _EXCESS * sigma) / _LEVEL_SLACK
        for step in range(1, 4 if middle > _FLOOR * sigma else 1):
            before = _strip_mean(image, y - step * dy, x - step * dx, dy, dx)
            after = _strip_mean(image, y + step * dy, x + step * dx, dy, dx)
            if not math.isfinite(before + after):
                continue
            product = (max(before, 0.0) + _FLOOR * sigma) * (max(after, 0.0) + _FLOOR * sigma)
            bend = 2 * _CURVATURE_SLACK * curvature * step**2 * (dy**2 + dx**2)
            if middle**2 > product * (1 + bend) and middle**2 > product * math.exp(bend):
                return True
    return False


@inline
def _widen_square(state: np.ndarray, y: int, x: int, side: int, least: int, verdict: int) -> None:
    """Give a verdict to the square that starts at (y, x), if all its states are at least ``least``."""
    if y + side > state.shape[0] or x + side > state.shape[1]:
        return
    for j in range(side - 1, -1, -1):
        for i in range(side - 1, -1, -1):
            if state[y + j, x + i] < least:
                return
    state[y : y + side, x : x + side] = verdict


@inline
def _is_fillable(state: np.ndarray, y: int, x: int) -> bool:
    if min(y, x, state.shape[0] - 1 - y, state.shape[1] - 1 - x) < FILL_REACH:
        return False
    lost = 0
    for j in range(y - FILL_REACH, y + FILL_REACH + 1):
        for i in range(x - FILL_REACH, x + FILL_REACH + 1):
            lost += state[j, i] > 1 + GOOD
    return lost < _UNFILLABLE_SHARE * (2 * FILL_REACH + 1) ** 2


@kernel
def _judge(
    image: np.ndarray,
    masked: np.ndarray,
    flagged: np.ndarray,
    sigmas: np.ndarray,
    curvatures: np.ndarray,
    state: np.ndarray,
) -> None:
    """Raise ``state``, which is 1 at flagged pixels and 0 elsewhere, to 1 more than the verdict."""
    ny, nx = image.shape
    block, size = -(-ny // len(sigmas)), ny // len(curvatures)
    for at in flagged:
        y, x = at // nx, at % nx
        sigma, value = sigmas[y // block, x // block], image[y, x]
        if masked[y, x] or value == 0 or value < _DARKEST * sigma:
            state[y, x] = max(state[y, x], 1 + LOST)
        elif _is_hit(image, y, x, sigma, curvatures[y // size, x // size]):
            for j in range(max(y - _HIT_REACH, 0), min(y + _HIT_REACH + 1, ny)):
                for i in range(max(x - _HIT_REACH, 0), min(x + _HIT_REACH + 1, nx)):
                    if state[j, i] == 1 + GOOD:
                        state[j, i] = 1 + LOST
    for at in flagged:
        y, x = at // nx, at % nx
        _widen_square(state, y, x, _UNFILLABLE_SIDE, 1 + LOST, 1 + WIDE)
        if state[y, x] == 1 + LOST and not _is_fillable(state, y, x):
            state[y, x] = 1 + WIDE
    for at in flagged:
        _widen_square(state, at // nx, at % nx, _BLIND_SIDE, 1 + GOOD, 1 + WIDE)


@kernel
def _list_flagged(planes: np.ndarray, bits: int, other_bits: int, out: np.ndarray) -> int:
    count = 0
    for first in range(0, len(planes), WIDTH):
        at, lanes = lanes_before(first, len(planes), len(planes))
        stream(planes, at)
        lanes &= marked_words(planes, at, bits) & ~marked_words(planes, at, other_bits)
        while lanes:
            lane, lanes = pop_lane(lanes)
            out[count], count = at + lane, count + 1
    return count


def flagged_pixels(planes: np.ndarray, bits: int, other_bits: int) -> np.ndarray:
    """Return the flat indices of the pixels that have any of some bits and none of the others."""
    found = np.empty(planes.size, dtype=np.int64)  # Only the pages that are written take memory.
    flat = planes.ravel() if planes.size >= WIDTH else np.pad(planes.ravel(), (0, WIDTH))
    return found[: _list_flagged(flat, bits, other_bits, found)].copy()


def judge_flagged(
    image: np.ndarray, masked: np.ndarray, flagged: np.ndarray, sigmas: np.ndarray, curvatures: np.ndarray
) -> np.ndarray:
    """Return the verdict on each of the `flagged_pixels`.

    ``masked`` marks the pixels with no usable value. ``curvatures`` has one value for each square cell, and
    ``sigmas`` for each cell or smaller square.
    """
    state = np.zeros(image.shape, dtype=np.uint8)
    state.ravel()[flagged] = 1 + GOOD
    _judge(image, masked, flagged, sigmas, curvatures, state)
    return np.asarray(state.ravel()[flagged] - 1)
