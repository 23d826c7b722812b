"""Decoding the Rice-coded tiles of the FITS standard, section 10.4.1.

Each code of a tile must wait for the one before it, so many tiles are decoded in step, one to a vector lane.
"""

from __future__ import annotations

__all__ = ["BLOCK", "MAX_BYTES", "decode_plane"]

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from ..kernels.fetching import prefetch_near
from ..kernels.jit import inline, kernel
from ..kernels.lanes import HALF
from ..kernels.memory import aligned_zeros
from ..kernels.transposes import transpose
from .quantization import Quantization, dequantize, dither_offsets

BLOCK = 32
"""Pixels that share a code length."""

MAX_BYTES = 2**28
"""Of a plane's tiles, whose bits are counted in 32-bit lanes."""

_LANES = 2 * HALF
# A block starts with its code length plus one, in five bits. Zero marks equal pixels, and this raw ones.
_RAW = 26
_SURE_BITS = 56  # Of those that `_peek` returns.
_CODES_A_WORD = 4
_BYTES_AHEAD = 128
# Where the lanes' variables start in one array; the compiler can then see that they do not overlap.
_HIGH, _LOW, _CURSOR, _LOW_BITS, _TOO_LONG, _BYTE, _VALUES = (n * _LANES for n in range(7))
_ONE, _TOP = np.uint64(1), np.uint64(63)
_leading_zeros: Any = numbers.leading_zeros
_signed: Any = np.int64
_short: Any = np.uint32  # Numba widens every result to 64 bits, which would halve the lanes in a register.


class _Buffers(NamedTuple):
    bits: np.ndarray
    """How far each lane's tile has been read, and where it ends."""
    work: np.ndarray
    """The lanes' variables, and last one block's values by pixel and lane, after those that came before."""
    integers: np.ndarray
    """For each lane, as many rows of its tile as make whole blocks."""
    values: np.ndarray
    """Those of one lane, dequantized."""


@inline
def _byte_of(data: np.ndarray, bit: Any) -> np.uint64:
    """Say where to read a word; a damaged stream stays inside the array."""
    return min(np.uint64(bit) >> np.uint64(3), np.uint64(len(data) - 8))


@inline
def _word_at(data: np.ndarray, byte: np.uint64) -> np.uint64:
    word = np.uint64(0)
    for n in range(8):  # The compiler makes one load of this.
        word |= np.uint64(data[byte + np.uint64(n)]) << np.uint64(56 - 8 * n)
    return word


@inline
def _peek(data: np.ndarray, bit: int) -> np.uint64:
    """Return the bits from a place on."""
    return _word_at(data, _byte_of(data, bit)) << np.uint64(bit & 7)


@inline
def _add_code(value: Any, code: Any) -> Any:
    """Take the step that a code stands for: 0, 1, 2, 3 are the differences 0, -1, 1, -2."""
    return _short(value + (_short(code >> 1) ^ _short(-_signed(code & 1))))


@inline
def _decode_any_block(data: np.ndarray, bit: int, end: int, length: int, work: np.ndarray, at: int) -> int:
    """Read one block into the column that starts with the value before it; return the bit that follows."""
    kind, bit = _peek(data, bit) >> np.uint64(59), bit + 5
    for before in range(at, at + length * _LANES, _LANES):
        if kind == 0:
            code = np.uint64(0)
        elif kind >= _RAW:
            code, bit = _peek(data, bit) >> np.uint64(32), bit + 32
        else:  # Zeros count the high part; then come a one, and the low bits.
            start = bit
            while _peek(data, bit) >> np.uint64(64 - _SURE_BITS) == 0 and bit < end:
                bit += _SURE_BITS
            bit += _signed(_leading_zeros(_peek(data, bit) | _ONE))
            low = _peek(data, bit + 1) >> _ONE >> (_TOP - kind + _ONE)
            code, bit = (np.uint64(bit - start) << (kind - _ONE)) | low, bit + _signed(kind)
        work[before + _LANES] = _add_code(work[before], _short(code))
    return bit if kind <= _RAW else end + 1


@inline
def _split_code(high: Any, low: Any, low_bits: Any) -> tuple[Any, Any, Any, Any]:
    """Take one code from the two halves of a word; return it, its length, and the halves that are left.

    A code with over 23 zeros is given a length of over 150. Any other that outgrows a half has 8 low bits or
    more, as its neighbours then have. So in both cases four codes are seen not to fit in a word.
    """
    # AVX2 cannot count leading zeros, but they lower the exponent of 24 bits as a float from 127 + 23.
    zeros = _short(150 - _short(np.float32(np.int32(high >> 8)).view(np.uint32) >> 23))
    length = _short(zeros + low_bits + 1)
    left, right = _short(length & 31), _short((32 - length) & 31)
    code = _short(_short(high >> right) + _short(_short(zeros - 1) << _short(low_bits & 31)))
    return code, length, _short(_short(high << left) | _short(low >> right)), _short(low << left)


@inline
def _decode_short_codes(data: np.ndarray, work: np.ndarray) -> None:
    """Read a block in each lane, as if four codes always fitted in a word; nearly always they do."""
    for first in range(0, BLOCK * _LANES, _CODES_A_WORD * _LANES):
        for lane in range(_LANES):  # Only this loop is not vectorized, so it does no more than it must.
            word = _word_at(data, np.uint64(work[_BYTE + lane]))
            work[_HIGH + lane], work[_LOW + lane] = word >> np.uint64(32), word
        for lane in range(_LANES):
            high, low, skip = work[_HIGH + lane], work[_LOW + lane], _short(work[_CURSOR + lane] & 7)
            high = _short(_short(high << skip) | _short(_short(low >> 1) >> _short(31 - skip)))
            low, value = _short(low << skip), work[_VALUES + first + lane]
            low_bits, used = work[_LOW_BITS + lane], _short(0)
            for step in range(1, 1 + _CODES_A_WORD):
                code, length, high, low = _split_code(high, low, low_bits)
                work[_VALUES + first + step * _LANES + lane] = value = _add_code(value, code)
                used = _short(used + length)
            work[_CURSOR + lane] += used
            # This is `_byte_of`, kept to 32 bits.
            work[_BYTE + lane] = min(_short(work[_CURSOR + lane] >> 3), _short(len(data) - 8))
            work[_TOO_LONG + lane] |= _short(used > _SURE_BITS)


@inline
def _decode_blocks(data: np.ndarray, count: int, first: int, length: int, buffers: _Buffers) -> None:
    """Decode the next block of each lane into its integers, from ``first`` on."""
    bits, work, integers, _ = buffers
    for lane in range(count):
        prefetch_near(data, (bits[0, lane] >> 3) + _BYTES_AHEAD)
        kind = _peek(data, bits[0, lane]) >> np.uint64(59)
        work[_CURSOR + lane], work[_LOW_BITS + lane] = bits[0, lane] + 5, kind - _ONE
        work[_BYTE + lane] = _byte_of(data, bits[0, lane] + 5)
        work[_TOO_LONG + lane] = not (0 < kind < _RAW and length == BLOCK)
    _decode_short_codes(data, work)
    for lane in range(count):
        if not work[_TOO_LONG + lane]:
            bits[0, lane] = work[_CURSOR + lane]
        else:
            bits[0, lane] = _decode_any_block(
                data, bits[0, lane], bits[1, lane], length, work, _VALUES + lane
            )
    for lane in range(_LANES):
        work[_VALUES + lane] = work[_VALUES + length * _LANES + lane]
    source, target, pitch = work.view(np.float32), integers.view(np.float32), integers.shape[1]
    for lane in range(0, count, HALF):
        for n in range(0, BLOCK, HALF):
            transpose(
                source, _VALUES + (1 + n) * _LANES + lane, _LANES, target, lane * pitch + first + n, pitch
            )


@kernel
def _decode_tiles(
    data: np.ndarray,
    spans: np.ndarray,
    numbers: np.ndarray,
    tile: tuple[int, int],
    rule: Quantization,
    offsets: np.ndarray,
    buffers: _Buffers,
    image: np.ndarray,
) -> int:
    """Decode a tile in each lane; return the number of one that did not take exactly its bytes, or -1."""
    (height, width), bits = tile, buffers.bits
    across, rows = image.shape[1] // width, buffers.integers.shape[1] // width
    for lane, number in enumerate(numbers):
        size, start = spans[number, 0], spans[number, 1]
        bits[0, lane], bits[1, lane] = 8 * start + 32, 8 * (start + size)
        buffers.work[_VALUES + lane] = _peek(data, 8 * start) >> np.uint64(32)
    for top in range(0, height, rows):
        pixels = min(rows, height - top) * width
        for first in range(0, pixels, BLOCK):
            _decode_blocks(data, len(numbers), first, min(BLOCK, pixels - first), buffers)
        for lane, number in enumerate(numbers):
            y, x = number // across * height + top, number % across * width
            values = buffers.values[:pixels]
            dequantize(buffers.integers[lane], number, top * width, rule, offsets, values)
            for row in range(pixels // width):
                source, target = values[row * width :], image[y + row, x : x + width]
                for n in range(width):
                    target[n] = source[n]
    for lane, number in enumerate(numbers):
        if not 0 <= bits[1, lane] - bits[0, lane] < 8:
            return int(number)
    return -1


def decode_plane(
    heap: memoryview, spans: np.ndarray, tile: tuple[int, int], rule: Quantization, image: np.ndarray
) -> int | None:
    """Fill in each tile that has bytes, at (size, start) in the heap; return the number of a damaged one."""
    numbers, ends = np.flatnonzero(spans[:, 0]), spans.sum(axis=1)
    if len(outside := numbers[(spans[numbers].min(axis=1) < 0) | (ends[numbers] > len(heap))]):
        return int(outside[0])
    # Words are read whole, and the last may run past its tile.
    has_room = ends[numbers].max(initial=0) + 8 <= len(heap)
    data = np.frombuffer(heap.toreadonly() if has_room else bytes(heap) + bytes(8), np.uint8)
    buffers = _Buffers(
        np.zeros((2, _LANES), np.int64),
        aligned_zeros(_VALUES + (1 + BLOCK) * _LANES).view(np.uint32),
        aligned_zeros(_LANES, math.lcm(tile[1], BLOCK)).view(np.int32),
        np.empty(math.lcm(tile[1], BLOCK), image.dtype),
    )
    for first in range(0, len(numbers), _LANES):
        group = numbers[first : first + _LANES]
        if (damaged := _decode_tiles(data, spans, group, tile, rule, dither_offsets(), buffers, image)) >= 0:
            return damaged
    return None
