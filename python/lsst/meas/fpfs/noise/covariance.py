"""The noise's covariance: measuring it from a realization, and drawing from it."""

from __future__ import annotations

__all__ = ["MAX_LAG", "WHITE", "draw_noise", "estimate_covariance"]

from collections.abc import Sequence

import numpy as np

from ..kernels.fetching import prefetch
from ..kernels.fft import fast_length
from ..kernels.jit import inline, kernel
from ..kernels.lanes import HALF, PART, WIDTH, load_register, store, zero_register

MAX_LAG = 5
"""In pixels; it covers the correlation that Lanczos-3 warping leaves."""

WHITE = np.ones((1, 1))
"""The covariance of uncorrelated noise."""

# A covariance is taken as white unless it differs by this many standard deviations.
_SIGNIFICANCE = 6.0
# A quarter of the rows are used, but no fewer or more pixels than give sigma_0 to 0.6% and 0.4%.
_SHARE_USED, _PIXEL_RANGE = 0.25, (800_000, 2_000_000)
_STRIP = 37  # Rows; four of these hold a Rubin cell.
_NEAR = 2  # The greatest lag that is tested for correlation.


@inline
def _add_lags(
    noise: np.ndarray, start: int, shape: tuple[int, int], dx: int, weight: float, sums: np.ndarray
) -> None:
    """Add weight * n(y, x) n(y + dy, x + dx) over a strip, for dy from 0 to 5 at once."""
    s0 = s1 = s2 = s3 = s4 = s5 = zero_register()
    width = noise.shape[1]
    for top in range(start, start + shape[1], PART):
        # Each row is read once: m0 is this row, moved by dx, and m5 the fifth after it.
        m1, m2 = load_register(noise, top + dx), load_register(noise, top + width + dx)
        m3, m4 = load_register(noise, top + 2 * width + dx), load_register(noise, top + 3 * width + dx)
        m5 = load_register(noise, top + 4 * width + dx)
        for row in range(shape[0]):
            at = top + row * width
            m0, m1, m2, m3, m4, m5 = m1, m2, m3, m4, m5, load_register(noise, at + MAX_LAG * width + dx)
            here = load_register(noise, at)
            s0, s1, s2 = s0 + here * m0, s1 + here * m1, s2 + here * m2
            s3, s4, s5 = s3 + here * m3, s4 + here * m4, s5 + here * m5
    for dy, found in enumerate((s0, s1, s2, s3, s4, s5)):
        store(sums, dy * PART, load_register(sums, dy * PART) + found * weight)


@inline
def _add_products(
    noise: np.ndarray, top: int, left: int, shape: tuple[int, int], step: int, weight: float, sums: np.ndarray
) -> int:
    """Add weight * n(x) n(x + lag) over every ``step``-th strip of a box; count the good pixels."""
    columns, count = (shape[1] - 2 * MAX_LAG) // WIDTH * WIDTH, np.int32(0)
    for first in range(top, top + shape[0] - MAX_LAG, step * _STRIP):
        rows = min(_STRIP, top + shape[0] - MAX_LAG - first)
        for y in range(first, first + rows):
            pixels = noise[y, left + MAX_LAG :]
            for x in range(0, min(shape[1], 8 * WIDTH), HALF):  # The next cell's strip.
                prefetch(noise, y * noise.shape[1] + left + shape[1] + x)
            for x in range(columns):
                count = np.int32(count + (pixels[x] != 0))
        start = first * noise.shape[1] + left + MAX_LAG
        for dx in range(-MAX_LAG, MAX_LAG + 1):
            _add_lags(noise, start, (rows, columns), dx, weight, sums[dx + MAX_LAG])
    return int(count)


@kernel
def _add_boxes(
    noise: np.ndarray, boxes: np.ndarray, shape: tuple[int, int], step: int, sums: np.ndarray
) -> int:
    count = 0
    for top, left, level in boxes:
        count += _add_products(noise, int(top), int(left), shape, step, 1 / level, sums)
    return count


def estimate_covariance(
    noise: np.ndarray, boxes: Sequence[tuple[int, int, float]], shape: tuple[int, int]
) -> np.ndarray:
    """Measure the covariance by lag, in units of the local sky variance.

    Parameters
    ----------
    noise
        A C-contiguous float32 realization, of shape (y, x), with zeros in its holes.
    boxes
        The first row, first column and sky variance of each box to use.
    shape
        The shape of the boxes. Those under 42 pixels wide are too small to tell, and give white noise.

    Returns
    -------
    covariance
        Of shape (dy, dx), with zero lag in the middle: 11 x 11, or 1 x 1 if the noise may be white.
    """
    pixels = len(boxes) * shape[0] * shape[1]
    step = max(1, round(pixels / min(max(_SHARE_USED * pixels, _PIXEL_RANGE[0]), _PIXEL_RANGE[1])))
    sums = np.zeros((2 * MAX_LAG + 1, MAX_LAG + 1, PART), dtype=np.float32)
    count = _add_boxes(noise, np.array(boxes, float).reshape(-1, 3), shape, step, sums)
    half = sums.sum(axis=2, dtype=float).T / max(count, 1)  # By dy from 0, and dx from -MAX_LAG.
    half[0, :MAX_LAG] = half[0, :MAX_LAG:-1]
    if (level := half[0, MAX_LAG]) == 0:
        return WHITE
    # Each test is a chi-square: of the near correlations against zero, and of the level against one.
    near = half[: _NEAR + 1, MAX_LAG - _NEAR : MAX_LAG + _NEAR + 1].ravel()[_NEAR + 1 :] / level
    if count * np.sum(near**2) < (np.sqrt(len(near)) + _SIGNIFICANCE / np.sqrt(2)) ** 2:
        return WHITE if count * (level - 1) ** 2 / 2 < _SIGNIFICANCE**2 else WHITE * level
    return np.vstack([half[:0:-1, ::-1], half])


def draw_noise(rng: np.random.Generator, shape: tuple[int, ...], covariance: np.ndarray) -> np.ndarray:
    """Draw a Gaussian random field.

    Parameters
    ----------
    rng
        The source of random numbers.
    shape
        The field's shape (y, x).
    covariance
        An odd square, by lag, with zero lag in the middle.

    Returns
    -------
    noise
        float32, in the unit of the root of the covariance.
    """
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
