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

from .fetching import fetch_rows, next_rows
from .jit import inline, kernel
from .lanes import HALF, PART, WIDTH, join_part, plus_i_times, split

_SIN_60 = math.sqrt(3) / 2


class FftPlan(NamedTuple):
    """The constants for one length."""

    radices: np.ndarray
    """The factors of the length, in the order of the forward stages."""
    twiddles: np.ndarray
    """For each stage, the cosine and sine for each row of one butterfly of a block after another."""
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
    radices, angles = [], []
    span, digits, row_of = length, np.arange(length), np.zeros(length, dtype=np.int64)
    for radix in (6, 4, 3, 2):
        while span % radix == 0:
            radices.append(radix)
            angles.append(2 * np.pi / span * np.outer(np.arange(length // radix), np.arange(radix)).ravel())
            span //= radix
            digits, digit = np.divmod(digits, radix)
            row_of += digit * span
    if span != 1:
        raise ValueError(f"The FFT length {length} is not a product of 2 and 3.")
    twiddles = (
        np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(radices), -1).astype(np.float32)
    )
    k = np.minimum(np.arange(length // 2 + WIDTH), length // 2)
    offsets = row_of[np.array([k, -k])] * WIDTH
    return FftPlan(np.array(radices), twiddles, row_of, offsets)


@inline
def _dft3(a: Any, b: Any, c: Any, sign: float) -> tuple[Any, Any, Any]:
    """Transform three values; ``sign`` is that of the exponent."""
    total, difference = b + c, b - c
    middle, sine = a - total * 0.5, sign * _SIN_60
    first = plus_i_times(middle, difference, sine)
    return a + total, first, middle * 2.0 - first  # A second plus_i_times would need copies of registers.


@inline
def _butterfly(
    strip: np.ndarray, first: int, step: int, radix: int, sign: float, twist: bool, twiddles: np.ndarray
) -> None:
    """Transform some rows. Any twiddles follow that going forward (sign -1), and precede it going back."""

    def twiddled(value: Any, leg: int) -> Any:
        return plus_i_times(value * twiddles[2 * leg], value, sign * twiddles[2 * leg + 1])

    def get(at: int, leg: int) -> Any:
        value = join_part(strip, at + leg * step, at + leg * step + HALF)
        return twiddled(value, leg) if twist and sign > 0 and leg > 0 else value

    def put(at: int, leg: int, value: Any) -> None:
        result = twiddled(value, leg) if twist and sign < 0 and leg > 0 else value
        split(strip, at + leg * step, at + leg * step + HALF, result)

    for part in range(HALF // PART):
        at = first + part * PART
        if radix == 6:
            # Good's prime-factor split of 6 into 3 x 2 needs no inner twiddles.
            even = _dft3(get(at, 0), get(at, 2), get(at, 4), sign)
            odd = _dft3(get(at, 3), get(at, 5), get(at, 1), sign)
            put(at, 0, even[0] + odd[0])
            put(at, 3, even[0] - odd[0])
            put(at, 4, even[1] + odd[1])
            put(at, 1, even[1] - odd[1])
            put(at, 2, even[2] + odd[2])
            put(at, 5, even[2] - odd[2])
        elif radix == 4:
            a, b, c, d = get(at, 0), get(at, 1), get(at, 2), get(at, 3)
            put(at, 0, (a + c) + (b + d))
            put(at, 2, (a + c) - (b + d))
            put(at, 1, plus_i_times(a - c, b - d, sign))
            put(at, 3, plus_i_times(a - c, b - d, -sign))
        elif radix == 3:
            three = _dft3(get(at, 0), get(at, 1), get(at, 2), sign)
            put(at, 0, three[0])
            put(at, 1, three[1])
            put(at, 2, three[2])
        else:
            a, b = get(at, 0), get(at, 1)
            put(at, 0, a + b)
            put(at, 1, a - b)


@inline
def _butterflies(
    strip: np.ndarray, plan: FftPlan, stage: int, radix: int, count: int, sign: float, rows: Any
) -> None:
    """Apply a stage's butterflies, whose rows are ``count`` apart. The first of a block has no twiddles."""
    step, twiddles, n = count * WIDTH, plan.twiddles[stage], 0
    for block in range(0, len(plan.row_of) * WIDTH, radix * step):
        if rows is not None:
            fetch_rows(rows, n)
        _butterfly(strip, block, step, radix, sign, False, twiddles)
        for position in range(1, count):
            if rows is not None:
                fetch_rows(rows, n + position)
            own = twiddles[np.uintp(2 * radix * position) :]
            _butterfly(strip, block + position * WIDTH, step, radix, sign, True, own)
        n += count


@inline
def _stage(strip: np.ndarray, plan: FftPlan, stage: int, count: int, sign: float, rows: Any) -> None:
    """Choose a loop in which the radix is a constant; in a last stage of six, so is the rows' step."""
    radix = plan.radices[stage]
    if radix == 6 and count == 1:
        _butterflies(strip, plan, stage, 6, 1, sign, rows)
    elif radix == 6:
        _butterflies(strip, plan, stage, 6, count, sign, rows)
    elif radix == 4:
        _butterflies(strip, plan, stage, 4, count, sign, rows)
    elif radix == 3:
        _butterflies(strip, plan, stage, 3, count, sign, rows)
    else:
        _butterflies(strip, plan, stage, 2, 1, sign, rows)


@kernel
def forward(strip: np.ndarray, plan: FftPlan, upcoming: np.ndarray | None = None) -> None:
    """Evaluate X_k = sum_n x_n exp(-2 pi i k n / length), in place.

    Parameters
    ----------
    strip
        float32, of shape (length, 32). Row n holds x_n, and X_k is left in row ``plan.row_of[k]``.
    plan
        For that length.
    upcoming
        From `.new_upcoming`: pixels to fetch meanwhile.
    """
    count = len(plan.row_of)
    for stage, radix in enumerate(plan.radices):
        count //= radix
        rows = None if upcoming is None else next_rows(upcoming)
        _stage(strip, plan, stage, count, np.float32(-1.0), rows)  # type: ignore[arg-type]


@kernel
def inverse(strip: np.ndarray, plan: FftPlan, upcoming: np.ndarray | None = None) -> None:
    """Evaluate x_n = sum_k X_k exp(2 pi i k n / length), in place and not divided by the length.

    Parameters
    ----------
    strip
        float32, of shape (length, 32), in the order that `forward` leaves.
    plan
        For that length.
    upcoming
        From `.new_upcoming`: pixels to fetch meanwhile.
    """
    count = 1
    for stage in range(len(plan.radices) - 1, -1, -1):
        rows = None if upcoming is None else next_rows(upcoming)
        _stage(strip, plan, stage, count, np.float32(1.0), rows)  # type: ignore[arg-type]
        count *= plan.radices[stage]
