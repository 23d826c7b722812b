"""Decoding the quantized, Rice-coded tiles of the FITS standard, sections 10.2 and 10.4.1."""

from __future__ import annotations

__all__ = ["BLOCK", "as_words", "decode_plane", "decode_tile", "dither_offsets"]

import functools
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe import numbers

from ..kernels.jit import inline, kernel

BLOCK = 32
"""Pixels that share a code length."""

# A block starts with its code length plus one, in five bits. Zero marks equal pixels, and this raw ones.
_RAW = 26
_DITHER_COUNT, _DITHER_STARTS = 10000, 500
_EXACT_ZERO = -2147483646
_ONE, _TOP = np.uint64(1), np.uint64(63)
_leading_zeros: Any = numbers.leading_zeros
_signed: Any = np.int64


@functools.cache
def dither_offsets() -> np.ndarray:
    """Return the standard's sequence of uniform random numbers."""
    modulus, seed, values = 2**31 - 1, 1, []
    for _ in range(_DITHER_COUNT):
        seed = 16807 * seed % modulus
        values.append(seed / modulus)
    return np.array(values, dtype=np.float32)


def as_words(data: memoryview) -> np.ndarray:
    """Return bytes as big-endian 64-bit words, with spare ones so that any bit can start a read."""
    words = np.zeros(len(data) // 8 + 2, dtype=">u8")
    words.view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
    return np.asarray(words.byteswap(inplace=True).view("<u8"), dtype=np.uint64)


@inline
def _peek(words: np.ndarray, bit: int) -> np.uint64:
    """Return 64 bits; a damaged stream stays inside the array."""
    index, shift = np.uint64(min(bit >> 6, len(words) - 2)), np.uint64(bit & 63)
    return (words[index] << shift) | (words[index + _ONE] >> _ONE >> (_TOP - shift))


@inline
def _take(word: np.uint64, low_bits: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the first code in a word and its length: zeros that count the high part, a one, the low bits."""
    zeros = _leading_zeros(word | _ONE)
    length = zeros + _ONE + low_bits
    return (word >> (-length & _TOP)) + ((zeros - _ONE) << low_bits), length


@inline
def _decode_block(words: np.ndarray, bit: int, end: int, low_bits: np.uint64, codes: np.ndarray) -> int:
    count = 0
    while count < len(codes):
        # Four codes nearly always fit in one word, and then need no branch.
        word, used = _peek(words, bit), np.uint64(0)
        if count + 4 <= len(codes):
            for step in range(4):
                code, length = _take(word, low_bits)
                codes[np.uint64(count + step)] = code
                word <<= length & _TOP
                used += length
            if used < 64:
                bit += _signed(used)
                count += 4
                continue
        start = bit
        while _peek(words, bit) == 0 and bit < end:
            bit += 64
        bit += _signed(_leading_zeros(_peek(words, bit) | _ONE))
        low = _peek(words, bit + 1) >> _ONE >> (_TOP - low_bits)
        codes[count] = (np.uint64(bit - start) << low_bits) | low
        bit += 1 + _signed(low_bits)
        count += 1
    return bit


@kernel
def decode_tile(words: np.ndarray, out: np.ndarray, start: int, size: int) -> bool:
    """Fill ``out``, of int32; return whether that took exactly ``size`` bytes, as a sound tile does."""
    bit, end = 8 * start + 32, 8 * (start + size)
    if start < 0 or end > 64 * (len(words) - 1):
        return False
    value = np.uint32(_peek(words, 8 * start) >> np.uint64(32))
    for first in range(0, len(out), BLOCK):
        codes = out[first : first + BLOCK].view(np.uint32)
        kind = _peek(words, bit) >> np.uint64(59)
        bit += 5
        if kind == 0:
            codes[:] = 0
        elif kind < _RAW:
            bit = _decode_block(words, bit, end, kind - _ONE, codes)
        else:
            for n in range(len(codes)):
                codes[n] = _peek(words, bit) >> np.uint64(32)
                bit += 32
        if bit > end or kind > _RAW:
            return False
        for n in range(len(codes)):  # Codes 0, 1, 2, 3 stand for the differences 0, -1, 1, -2.
            value = np.uint32(value + ((codes[n] >> 1) ^ -(codes[n] & 1)))
            codes[n] = value
    return bit > end - 8


# The terms nearly cancel, so only the standard's order of operations gives other readers' last bit.
@numba.njit(fastmath=False, forceinline=True)
def _dequantize(integer: int, offset: float, scale: float, zero: float) -> float:
    return (np.float64(integer) - offset + 0.5) * scale + zero


@inline
def _dequantize_tile(
    integers: np.ndarray,
    scale: float,
    zero: float,
    blank: int,
    keeps_zeros: bool,
    offsets: np.ndarray,
    seed: int,
    image: np.ndarray,
    top: int,
    left: int,
) -> None:
    """Write a tile's values into the image, with NaN for ``blank``."""
    height, width = integers.shape
    position = int(offsets[seed % _DITHER_COUNT] * _DITHER_STARTS)
    for y in range(height):
        x = 0
        while x < width:
            count = min(width - x, _DITHER_COUNT - position)
            source, dither, target = integers[y, x:], offsets[position:], image[top + y, left + x :]
            for n in range(count):
                value = _dequantize(source[n], dither[n], scale, zero)
                value = 0.0 if keeps_zeros and source[n] == _EXACT_ZERO else value
                target[n] = np.nan if source[n] == blank else value
            x, position = x + count, position + count
            if position == _DITHER_COUNT:
                seed += 1
                position = int(offsets[seed % _DITHER_COUNT] * _DITHER_STARTS)


@kernel
def decode_plane(
    words: np.ndarray,
    spans: np.ndarray,
    steps: np.ndarray,
    blank: int,
    keeps_zeros: bool,
    offsets: np.ndarray,
    first_seed: int,
    integers: np.ndarray,
    image: np.ndarray,
) -> int:
    """Decode each tile that has bytes; return the number of the first damaged one, or -1.

    A tile has a (size, start) in ``spans`` and a (scale, zero) in ``steps``. One call does them all, since
    threads that took turns for each tile would spend their time waiting for one another.
    """
    height, width = integers.shape
    across = image.shape[1] // width
    for number in range(len(spans)):
        if spans[number, 0] == 0:
            continue
        if not decode_tile(words, integers.reshape(-1), spans[number, 1], spans[number, 0]):
            return number
        scale, zero, seed = steps[number, 0], steps[number, 1], first_seed + number
        top, left = number // across * height, number % across * width
        _dequantize_tile(integers, scale, zero, blank, keeps_zeros, offsets, seed, image, top, left)
    return -1
