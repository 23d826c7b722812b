"""One-dimensional FFTs of 16 complex columns at once, in place.

A strip is an array of shape (length, 32); see `.lanes`. The forward transform
leaves frequencies in a scrambled order and the inverse expects them so, which
saves a filter both reorderings. Lengths are products of 2 and 3.
"""

from __future__ import annotations

__all__ = ["FftPlan", "fast_length", "forward", "inverse", "plan_fft"]

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import inline, kernel
from .lanes import HALF, PART, WIDTH, join_part, split, times_i

_SIN_60 = math.sqrt(3) / 2
_PARTS = HALF // PART


class FftPlan(NamedTuple):
    """The constants for one length."""

    radices: np.ndarray
    """The factors of the length, in the order of the forward stages."""
    twiddles: np.ndarray
    """Cosine and sine of 2 pi n / length."""
    row_of: np.ndarray
    """The row in which `forward` leaves each frequency."""
    offsets: np.ndarray
    """The offset in a strip of the row of +k, and of -k, with shape (2, k). Past Nyquist's, k stays there."""


def fast_length(minimum: int) -> int:
    """Return the least product of twos and threes that is at least a given length.

    Parameters
    ----------
    minimum
        The length needed, in pixels.
    """
    powers = range(minimum.bit_length() + 1)
    return min(n for twos in powers for threes in powers if (n := 2**twos * 3**threes) >= minimum)


def plan_fft(length: int) -> FftPlan:
    """Compute the constants for transforms of one length.

    Parameters
    ----------
    length
        A length from `fast_length`.
    """
    radices = []
    span, digits, row_of = length, np.arange(length), np.zeros(length, dtype=np.int64)
    for radix in (6, 4, 3, 2):
        while span % radix == 0:
            radices.append(radix)
            span //= radix
            digits, digit = np.divmod(digits, radix)
            row_of += digit * span
    if span != 1:
        raise ValueError(f"The FFT length {length} is not a product of 2 and 3.")
    angle = 2 * np.pi * np.arange(length) / length
    twiddles = np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)
    k = np.minimum(np.arange(length // 2 + WIDTH), length // 2)
    return FftPlan(np.array(radices), twiddles, row_of, row_of[np.array([k, -k])] * WIDTH)


@inline
def _dft3(a: Any, b: Any, c: Any, sign: float) -> tuple[Any, Any, Any]:
    """Transform three values; ``sign`` is that of the exponent."""
    total = b + c
    middle = a - total * 0.5
    rotated = times_i(b - c) * (sign * _SIN_60)
    return a + total, middle + rotated, middle - rotated


@inline
def _stage(strip: np.ndarray, radix: int, span: int, twiddles: np.ndarray, sign: float) -> None:
    """Apply the butterflies of one radix to each run of ``span`` rows.

    Twiddles follow the butterflies going forward (sign -1), and precede them going back.
    """
    length = len(twiddles)
    count, blocks = span // radix, length // span
    step = count * WIDTH

    def twiddled(value: Any, index: int) -> Any:
        return value * twiddles[index, 0] + times_i(value) * (sign * twiddles[index, 1])

    def get(at: int, leg: int, phase: int) -> Any:
        value = join_part(strip, at + leg * step, at + leg * step + HALF)
        return twiddled(value, leg * phase) if sign > 0 and leg > 0 and phase > 0 else value

    def put(at: int, leg: int, phase: int, value: Any) -> None:
        result = twiddled(value, leg * phase) if sign < 0 and leg > 0 and phase > 0 else value
        split(strip, at + leg * step, at + leg * step + HALF, result)

    for block in range(blocks):
        for index in range(count * _PARTS):
            position, part = index // _PARTS, index % _PARTS
            at, phase = (block * span + position) * WIDTH + part * PART, position * blocks
            a, b = get(at, 0, phase), get(at, 1, phase)
            if radix == 6:
                # Good's prime-factor split of 6 into 2 x 3 needs no inner twiddles.
                c, d, e, f = get(at, 2, phase), get(at, 3, phase), get(at, 4, phase), get(at, 5, phase)
                six = _dft3(a + d, c + f, e + b, sign) + _dft3(a - d, c - f, e - b, sign)
                put(at, 0, phase, six[0])
                put(at, 4, phase, six[1])
                put(at, 2, phase, six[2])
                put(at, 3, phase, six[3])
                put(at, 1, phase, six[4])
                put(at, 5, phase, six[5])
            elif radix == 4:
                c, d = get(at, 2, phase), get(at, 3, phase)
                quarter = times_i(b - d) * sign
                put(at, 0, phase, (a + c) + (b + d))
                put(at, 1, phase, (a - c) + quarter)
                put(at, 2, phase, (a + c) - (b + d))
                put(at, 3, phase, (a - c) - quarter)
            elif radix == 3:
                three = _dft3(a, b, get(at, 2, phase), sign)
                put(at, 0, phase, three[0])
                put(at, 1, phase, three[1])
                put(at, 2, phase, three[2])
            else:
                put(at, 0, phase, a + b)
                put(at, 1, phase, a - b)


@kernel
def forward(strip: np.ndarray, plan: FftPlan) -> None:
    """Evaluate X_k = sum_n x_n exp(-2 pi i k n / length), in place.

    Parameters
    ----------
    strip
        float32, of shape (length, 32). Row n holds x_n, and X_k is left in row ``plan.row_of[k]``.
    plan
        For that length.
    """
    span = len(plan.row_of)
    for radix in plan.radices:
        _stage(strip, radix, span, plan.twiddles, np.float32(-1.0))  # type: ignore[arg-type]
        span //= radix


@kernel
def inverse(strip: np.ndarray, plan: FftPlan) -> None:
    """Evaluate x_n = sum_k X_k exp(2 pi i k n / length), in place and not divided by the length.

    Parameters
    ----------
    strip
        float32, of shape (length, 32), in the order that `forward` leaves.
    plan
        For that length.
    """
    span = 1
    for radix in plan.radices[::-1]:
        span *= radix
        _stage(strip, radix, span, plan.twiddles, np.float32(1.0))  # type: ignore[arg-type]
