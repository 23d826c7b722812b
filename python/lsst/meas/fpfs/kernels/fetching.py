"""Asking for memory before it is needed. Any offset is safe, and none changes a result."""

from __future__ import annotations

__all__ = ["expect_window", "fetch_rows", "new_upcoming", "next_rows", "prefetch", "prefetch_near", "stream"]

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .intrinsics import ANY_ARRAY, WIDTH, operation
from .jit import inline

_PAGE, _LINE = 4096, 64  # In bytes.


def _fetch(builder: Any, data: Any, offset: Any, locality: int) -> None:
    address, word = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, word(0), word(locality), word(1)])  # For reading, as data.


@operation(types.void, ANY_ARRAY, types.intp)
def prefetch(builder: Any, data: Any, offset: Any) -> None:
    """Start to fetch a line of memory into the processor's level-2 cache.

    Parameters
    ----------
    data, offset
        The array, and the place in it of an element that will soon be needed.
    """
    _fetch(builder, data, offset, 2)


@operation(types.void, ANY_ARRAY, types.intp)
def prefetch_near(builder: Any, data: Any, offset: Any) -> None:
    """Do as `prefetch` does, but into the level-1 cache, for a line that is needed at once."""
    _fetch(builder, data, offset, 3)


@operation(types.void, ANY_ARRAY, types.intp)
def stream(builder: Any, data: Any, offset: Any) -> None:
    """Call this for each 32 pixels of a long pass, since the processor foresees nothing beyond a page."""
    size = 4 if data.type.pointee == ir.FloatType() else data.type.pointee.width // 8
    for ahead in range(_PAGE, _PAGE + WIDTH * size, _LINE):
        _fetch(builder, data, builder.add(offset, offset.type(ahead // size)), 2)


@operation(types.void, types.intp)
def _prefetch_address(builder: Any, address: Any) -> None:
    _fetch(builder, builder.inttoptr(address, cgutils.voidptr_t), address.type(0), 2)


def new_upcoming() -> np.ndarray:
    """Allocate a cursor through a window of two images, which an FFT fetches while it computes.

    A burst of requests stalls the processor as a read would, so they must be spread through other work.
    """
    return np.zeros(5, dtype=np.int64)


@inline
def expect_window(
    upcoming: np.ndarray, first: np.ndarray, second: np.ndarray, corner: tuple[int, int], size: int
) -> None:
    """Aim a cursor at a square of two float32 images of one shape."""
    start = corner[0] * first.strides[0] + corner[1] * first.itemsize
    upcoming[0], upcoming[1] = first.ctypes.data + start, second.ctypes.data + start
    upcoming[2], upcoming[3], upcoming[4] = first.strides[0], size * first.itemsize, size


@inline
def next_rows(upcoming: np.ndarray) -> tuple[int, int, int, int]:
    """Take two rows from a cursor, for `fetch_rows`; once the window has run out, they are one line."""
    first, second, stride, length, rows_left = upcoming[0], upcoming[1], upcoming[2], upcoming[3], upcoming[4]
    if rows_left <= 0:
        return first, first, 0, 0
    upcoming[0], upcoming[1], upcoming[4] = first + 2 * stride, second + 2 * stride, rows_left - 2
    return first, second, stride, length


@inline
def fetch_rows(rows: tuple[int, int, int, int], n: int) -> None:
    """Fetch the n-th line of two rows of each image; a count of an eighth of their pixels covers them."""
    first, second, stride, length = rows
    offset = (n & 1) * stride + min((n >> 1) * _LINE, length)
    _prefetch_address(first + offset)
    _prefetch_address(second + offset)
