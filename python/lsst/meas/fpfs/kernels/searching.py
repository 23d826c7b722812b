"""Passing over pixels 32 at a time, and picking out those that matter."""

from __future__ import annotations

__all__ = ["indices_above", "lanes_before", "pop_lane"]

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .jit import inline
from .lanes import WIDTH, above, load


@inline
def pop_lane(lanes: int) -> tuple[int, int]:
    """Return the first lane whose bit is set, and the other bits."""
    return trailing_zeros(lanes), lanes & (lanes - 1)  # type: ignore[call-arg]


@inline
def lanes_before(first: int, stop: int, size: int) -> tuple[int, Any]:
    """Return where to read a vector that holds ``first``, and the bits of its lanes from there to ``stop``.

    The vector is moved back if it would leave an array of that ``size``, which must be 32 or more.
    """
    at = min(first, size - WIDTH)
    return at, ((1 << min(stop - first, WIDTH)) - 1) << (first - at)


@inline
def indices_above(row: np.ndarray, start: int, stop: int, limit: Any) -> Iterator[int]:
    """Yield, in order, the indices at which a row of pixels exceeds a limit.

    Parameters
    ----------
    row
        One-dimensional, contiguous and float32.
    start, stop
        The range of indices to search.
    limit
        In the row's unit. NaN does not exceed it.
    """
    for first in range(start, stop, WIDTH):
        lanes = 0
        if stop >= WIDTH:
            at = min(first, stop - WIDTH)  # The last vector is moved back, to end with the range.
            lanes = above(load(row, at), limit) >> (first - at)
        else:
            for index in range(first, stop):
                lanes |= int(row[index] > np.float32(limit)) << (index - first)
        while lanes:
            lane, lanes = pop_lane(lanes)
            yield first + lane
