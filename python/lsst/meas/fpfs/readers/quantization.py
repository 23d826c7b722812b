"""From a FITS tile's dithered integers to its values, as in section 10.2 of the standard."""

from __future__ import annotations

__all__ = ["Quantization", "dequantize", "dither_offsets"]

import functools
from typing import NamedTuple

import numba
import numpy as np

from ..kernels.jit import inline

_DITHER_COUNT, _DITHER_STARTS = 10000, 500
_EXACT_ZERO = -2147483646


class Quantization(NamedTuple):
    """How a plane's integers stand for its values."""

    steps: np.ndarray
    """Each tile's scale and zero."""
    first_seed: int
    blank: int
    """The integer that stands for NaN."""
    keeps_zeros: bool


@functools.cache
def dither_offsets() -> np.ndarray:
    """Return the standard's sequence of uniform random numbers."""
    modulus, seed, values = 2**31 - 1, 1, []
    for _ in range(_DITHER_COUNT):
        seed = 16807 * seed % modulus
        values.append(seed / modulus)
    return np.array(values, dtype=np.float32)


# The terms nearly cancel, so only the standard's order of operations gives other readers' last bit.
@numba.njit(fastmath=False, forceinline=True)
def _value_of(integer: int, offset: float, scale: float, zero: float) -> float:
    return (np.float64(integer) - offset + 0.5) * scale + zero


@inline
def dequantize(
    integers: np.ndarray, number: int, skip: int, rule: Quantization, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Write the values that follow the first ``skip`` of a tile."""
    scale, zero, seed, done = rule.steps[number, 0], rule.steps[number, 1], rule.first_seed + number, 0
    least = np.int32(0)
    while done < len(out):
        # Each seed starts somewhere in the sequence, and serves until that ends.
        position = int(offsets[seed % _DITHER_COUNT] * _DITHER_STARTS) + skip
        count = max(min(len(out) - done, _DITHER_COUNT - position), 0)
        source, dither, target = integers[done:], offsets[position:], out[done:]
        for n in range(count):
            target[n], least = _value_of(source[n], dither[n], scale, zero), min(least, source[n])
        seed, done, skip = seed + 1, done + count, max(position - _DITHER_COUNT, 0)
    # The special integers are the least there are, unless a file chooses another blank.
    for n in range(len(out) if least <= max(rule.blank, _EXACT_ZERO) else 0):
        if integers[n] == rule.blank:
            out[n] = np.nan
        elif rule.keeps_zeros and integers[n] == _EXACT_ZERO:
            out[n] = 0
