"""The noise's covariance: measuring it from a realization, and drawing from it."""

from __future__ import annotations

__all__ = ["MAX_LAG", "WHITE", "draw_noise", "estimate_covariance"]

from collections.abc import Sequence

import numpy as np

from ..kernels.fft import fast_length
from ..kernels.jit import kernel
from ..kernels.lanes import WIDTH, load, store, zero

MAX_LAG = 5
"""Covers the correlation that Lanczos-3 warping leaves."""

WHITE = np.ones((1, 1))

# A covariance is taken as white unless it differs by this many standard deviations.
_SIGNIFICANCE = 6.0
# A quarter of the rows are used, but no fewer or more pixels than give sigma_0 to 0.6% and 0.4%.
_SHARE_USED, _PIXEL_RANGE = 0.25, (800_000, 2_000_000)
_LAGS = np.array(
    [(dy, dx) for dy in range(MAX_LAG + 1) for dx in range(-MAX_LAG, MAX_LAG + 1) if dy or dx >= 0]
)
_IS_NEAR = np.abs(_LAGS).max(axis=1) <= 2


@kernel
def _add_products(
    noise: np.ndarray,
    top: int,
    left: int,
    shape: tuple[int, int],
    row_step: int,
    weight: float,
    lags: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Add weight * n(x) n(x + lag) over most of a box to each lag's lanes; count the good pixels."""
    width, vectors, rows = (
        noise.shape[1],
        (shape[1] - 2 * MAX_LAG) // WIDTH,
        (shape[0] - MAX_LAG - 1) // row_step + 1,
    )
    last = len(lags) - 1
    # Four sums at once share a load, and keep the processor's multipliers busy.
    for index in range(0, len(lags), 4):
        group = (index, min(index + 1, last), min(index + 2, last), min(index + 3, last))
        a, b = lags[group[0], 0] * width + lags[group[0], 1], lags[group[1], 0] * width + lags[group[1], 1]
        c, d = lags[group[2], 0] * width + lags[group[2], 1], lags[group[3], 0] * width + lags[group[3], 1]
        first = second = third = fourth = zero()
        for row in range(rows):
            start = (top + row * row_step) * width + left + MAX_LAG
            for at in range(start, start + vectors * WIDTH, WIDTH):
                here = load(noise, at)
                first, second = first + here * load(noise, at + a), second + here * load(noise, at + b)
                third, fourth = third + here * load(noise, at + c), fourth + here * load(noise, at + d)
        for n, found in enumerate((first, second, third, fourth)):
            if index + n <= last:
                store(sums, group[n] * WIDTH, load(sums, group[n] * WIDTH) + found * weight)
    count = np.int32(0)
    for y in range(rows):
        pixels = noise[top + y * row_step, left + MAX_LAG :]
        for x in range(vectors * WIDTH):
            count = np.int32(count + (pixels[x] != 0))
    return int(count)


def estimate_covariance(
    noise: np.ndarray, boxes: Sequence[tuple[int, int, float]], shape: tuple[int, int]
) -> np.ndarray:
    """Measure the covariance by lag, in units of the local sky variance.

    Parameters
    ----------
    noise
        A float32 realization, with zeros in its holes.
    boxes
        The first row, first column and sky variance of each box to use.
    shape
        The shape of the boxes. Those under 42 pixels wide are too small to tell, and give white noise.
    """
    pixels = len(boxes) * shape[0] * shape[1]
    row_step = max(1, round(pixels / np.clip(_SHARE_USED * pixels, *_PIXEL_RANGE)))

    def measure(lags: np.ndarray) -> tuple[np.ndarray, int]:
        sums = np.zeros((len(lags), WIDTH), dtype=np.float32)
        count = sum(
            _add_products(noise, y, x, shape, row_step, 1 / level, lags, sums) for y, x, level in boxes
        )
        return sums.sum(axis=1, dtype=float) / max(count, 1), count

    near, count = measure(_LAGS[_IS_NEAR])
    if count == 0 or near[0] == 0:
        return WHITE
    # Each test is a chi-square: of the correlations against zero, and of the level against one.
    freedom = len(near) - 1
    if count * np.sum((near[1:] / near[0]) ** 2) < (np.sqrt(freedom) + _SIGNIFICANCE / np.sqrt(2)) ** 2:
        return WHITE if count * (near[0] - 1) ** 2 / 2 < _SIGNIFICANCE**2 else WHITE * near[0]
    covariance = np.zeros((2 * MAX_LAG + 1, 2 * MAX_LAG + 1))
    for lags, values in ((_LAGS[_IS_NEAR], near), (_LAGS[~_IS_NEAR], measure(_LAGS[~_IS_NEAR])[0])):
        covariance[*(MAX_LAG + lags).T] = covariance[*(MAX_LAG - lags).T] = values
    return covariance


def draw_noise(rng: np.random.Generator, shape: tuple[int, ...], covariance: np.ndarray) -> np.ndarray:
    """Draw a float32 Gaussian field with the given covariance by lag."""
    if covariance.size == 1:
        return rng.standard_normal(shape, dtype=np.float32) * np.float32(np.sqrt(covariance.item()))
    half = len(covariance) // 2
    ny, nx = (fast_length(side + half) for side in shape)  # The padding keeps opposite edges independent.
    along_y, along_x = (
        np.exp(-2j * np.pi * np.outer(k, np.arange(-half, half + 1)))
        for k in (np.fft.fftfreq(ny), np.fft.rfftfreq(nx))
    )
    amplitude = np.sqrt(np.maximum((along_y @ covariance @ along_x.T).real, 0)).astype(np.float32)
    white = rng.standard_normal((ny, nx), dtype=np.float32)
    return np.fft.irfft2(np.fft.rfft2(white) * amplitude, s=(ny, nx))[: shape[0], : shape[1]]
