"""Derivatives of S, the deconvolved and smoothed image, at any position.

A table of derivatives has D[a, b] = sigma^(a + b) d^a/dx^a d^b/dy^b S on its last two axes.
"""

from __future__ import annotations

__all__ = [
    "MAX_ORDER",
    "TAP_COUNT",
    "add_rotated_table",
    "fill_stencil",
    "low_derivatives",
    "make_stencils",
    "nearest_taps",
    "new_stencils",
    "sample",
]

import math

import numpy as np

from ..kernels.elementary import exp
from ..kernels.jit import inline, kernel
from ..kernels.lanes import HALF, PART, WIDTH, load_half, load_register, store, total, zero_register
from ..kernels.memory import aligned_zeros
from .window import RIM, STENCIL_SIGMA

MAX_ORDER = 6
_RADIUS = RIM - 1
TAP_COUNT = 2 * _RADIUS + 1
_NEEDLESS_TAPS = _RADIUS - HALF // 2  # At each end, for the first three orders.
_PLACES = np.arange(WIDTH, dtype=np.float32) - _RADIUS
_NORMS = ((_PLACES <= _RADIUS) / (STENCIL_SIGMA * math.sqrt(2 * math.pi))).astype(np.float32)


def new_stencils(*leading: int) -> np.ndarray:
    """Allocate stencils of shape (..., order, tap), with each row padded by zeros to a vector.

    Parameters
    ----------
    *leading
        The lengths of the first axes.
    """
    return aligned_zeros(*leading, MAX_ORDER + 1, WIDTH)


@inline
def fill_stencil(sigma: float, offset: float, order: int, out: np.ndarray) -> None:
    """Evaluate out[n, tap] = (sigma / s)^n He_n(t) exp(-t^2 / 2) / (s sqrt(2 pi)), up to an order.

    Here s is `STENCIL_SIGMA`, and t is the tap's distance over s from a place ``offset`` pixels past the
    middle tap. Under the third order, only the `nearest_taps` are filled.
    """
    step, stretch = np.float32(1 / STENCIL_SIGMA), sigma / STENCIL_SIGMA
    start = _NEEDLESS_TAPS + int(offset > 0) if order < 3 else 0
    out[0, _NEEDLESS_TAPS] = out[0, _NEEDLESS_TAPS + HALF] = 0  # `nearest_taps` compares these.
    for first in range(start, HALF if order < 3 else WIDTH, HALF):
        for lane in range(HALF):
            tap = np.uintp(first + lane)
            t = (_PLACES[tap] - np.float32(offset)) * step
            out[0, tap] = exp(np.float32(-0.5) * t * t) * _NORMS[tap]
        # Hermite's recurrence, H_(n+1) = t H_n - n H_(n-1), with a factor of ``stretch`` for each order.
        stretched_t = (load_half(_PLACES, first) - np.float32(offset)) * np.float32(step * stretch)
        lower = hermite = load_half(out, first)
        for n in range(order):
            lower, hermite = hermite, stretched_t * hermite - lower * np.float32(n * stretch**2)
            store(out, (n + 1) * WIDTH + first, hermite)


@kernel
def _fill_stencils(sigma: float, offsets: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(offsets)):
        fill_stencil(sigma, offsets[n], MAX_ORDER, out[n])


def make_stencils(sigma: float, offsets: np.ndarray) -> np.ndarray:
    """Return the taps that give S and its derivatives between the pixels, along one axis.

    Parameters
    ----------
    sigma
        The smoothing kernel's width, in pixels.
    offsets
        Of any shape: from the centre of a pixel, in pixels.

    Returns
    -------
    stencils : `numpy.ndarray`
        Of shape (..., order, tap), as from `new_stencils`.
    """
    stencils = new_stencils(offsets.size)
    _fill_stencils(sigma, np.ravel(offsets).astype(float), stencils)
    return stencils.reshape(*offsets.shape, MAX_ORDER + 1, WIDTH)


@inline
def _sum_along_y(field: np.ndarray, corner: int, stencil: np.ndarray, out: np.ndarray) -> None:
    """Apply every order of a stencil to the pixels less their middle row, reading them only once."""
    for first in range(0, TAP_COUNT, PART):
        middle = load_register(field, corner + _RADIUS * field.shape[1] + first)
        a = b = c = d = e = f = g = zero_register()
        for tap in range(TAP_COUNT):
            pixels = load_register(field, corner + tap * field.shape[1] + first) - middle
            a, b, c = a + pixels * stencil[0, tap], b + pixels * stencil[1, tap], c + pixels * stencil[2, tap]
            d, e, f = d + pixels * stencil[3, tap], e + pixels * stencil[4, tap], f + pixels * stencil[5, tap]
            g = g + pixels * stencil[6, tap]
        for order, line in enumerate((a, b, c, d, e, f, g)):
            store(out, order * WIDTH + first, line)


@inline
def _sum_along_x(lines: np.ndarray, b: int, stencil: np.ndarray, a: int) -> float:
    sums = zero_register()
    for first in range(0, TAP_COUNT, PART):
        sums = sums + load_register(lines, b * WIDTH + first) * load_register(stencil, a * WIDTH + first)
    return float(total(sums))


@inline
def _differentiate(
    field: np.ndarray, y: int, x: int, stencils: np.ndarray, order: int, out: np.ndarray
) -> None:
    """Evaluate D[a, b] = sum_ji stencils[0, b, j] stencils[1, a, i] field[j, i] about a pixel of the cell.

    The table is filled up to a + b = ``order``. The third stencil is working memory.
    """
    along_x, lines, level = stencils[1], stencils[2], field[y + RIM, x + RIM]
    corner = (y + RIM - _RADIUS) * field.shape[1] + x + RIM - _RADIUS
    # The detection weight magnifies rounding in S. So sum differences from the middle row, and add that row
    # back in double precision.
    _sum_along_y(field, corner, stencils[0], lines)
    row, value = field[y + RIM, x + RIM - _RADIUS :], 0.0
    for tap in range(TAP_COUNT):
        value += (np.float64(row[tap]) - level) * along_x[0, tap]
    out[0, 0] = _sum_along_x(lines, 0, along_x, 0) + value + level
    for first in range(0, TAP_COUNT, PART):
        middle = load_register(field, corner + _RADIUS * field.shape[1] + first) - level
        store(lines, first, load_register(lines, first) + middle)
    for b in range(order + 1):
        for a in range(0 if b else 1, order + 1 - b):
            out[a, b] = _sum_along_x(lines, b, along_x, a)


@inline
def nearest_taps(stencil: np.ndarray) -> int:
    """Return the first of the 16 taps that lie nearest to a stencil's place."""
    return _NEEDLESS_TAPS + int(stencil[0, _NEEDLESS_TAPS + HALF] > stencil[0, _NEEDLESS_TAPS])


@inline
def low_derivatives(
    field: np.ndarray, y: int, x: int, stencils: np.ndarray, order: int, out: np.ndarray
) -> None:
    """Do as `_differentiate` does up to the third order, from 16 x 16 pixels.

    The pixels that this leaves out lie beyond 5.7 widths of the stencil, where its Gaussian is 1e-7.
    """
    (along_y, along_x), width, level = (stencils[0], stencils[1]), field.shape[1], field[y + RIM, x + RIM]
    top, left = nearest_taps(along_y), nearest_taps(along_x)
    corner = (y + RIM - _RADIUS + top) * width + x + RIM - _RADIUS + left
    row = load_half(field, corner) - level
    lines = row * along_y[0, top], row * along_y[1, top], row * along_y[2, top], row * along_y[3, top]
    for step in range(1, HALF):
        row, tap = load_half(field, corner + step * width) - level, np.uintp(top + step)
        lines = (
            lines[0] + row * along_y[0, tap],
            lines[1] + row * along_y[1, tap],
            lines[2] + row * along_y[2, tap],
            lines[3] + row * along_y[3, tap],
        )
    for b in range(order + 1):
        for a in range(order + 1 - b):
            out[a, b] = total(lines[b] * load_half(along_x, a * WIDTH + left))
    out[0, 0] += level


@inline
def add_rotated_table(tables: np.ndarray) -> None:
    """Do as `.add_rotated_noise` does, to the image's table and the noise's from before its rotation."""
    image, noise = tables[0], tables[1]
    for a in range(len(image)):
        for b in range(min(a + 1, len(image) - a)):
            noise[a, b], noise[b, a] = noise[b, a] * (1 - b % 2 * 2), noise[a, b] * (1 - a % 2 * 2)
    for a in range(len(image)):
        for b in range(len(image) - a):
            image[a, b], noise[a, b] = image[a, b] + noise[a, b], image[a, b] - noise[a, b]


@kernel
def sample(
    fields: np.ndarray,
    peaks: np.ndarray,
    offsets: np.ndarray,
    sigma: float,
    steps: np.ndarray,
    orders: np.ndarray,
    stencils: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill tables of derivatives, as `_differentiate` does, for many places and fields.

    Parameters
    ----------
    fields
        Of shape (field, y, x): a cell and its rim.
    peaks, offsets
        Of shape (peak, 2): pixels (y, x) within the cell, and the way from their centres to each place.
    sigma
        The smoothing kernel's width, in pixels.
    steps, orders
        Each step (dx, dy) in pixels from a peak, and the highest order that it needs; the first needs most.
    stencils
        Working memory, from ``new_stencils(3)``.
    out
        Of shape (peak, field, step, a, b).
    """
    for peak in range(len(peaks)):
        for axis in range(2):
            fill_stencil(sigma, offsets[peak, axis], orders[0], stencils[axis])
        for field in range(len(fields)):
            for step in range(len(orders)):
                y, x = peaks[peak, 0] + steps[step, 1], peaks[peak, 1] + steps[step, 0]
                if orders[0] == 2:
                    low_derivatives(fields[field], y, x, stencils, 2, out[peak, field, step])
                else:
                    _differentiate(fields[field], y, x, stencils, orders[step], out[peak, field, step])
