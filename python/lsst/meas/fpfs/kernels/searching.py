"""Skipping the pixels of a row that are too faint to matter."""

from __future__ import annotations

__all__ = ["indices_above"]

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .jit import inline
from .lanes import WIDTH, above, load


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
        lanes = np.int64(0)
        if stop >= WIDTH:
            at = min(first, stop - WIDTH)  # The last vector is moved back, to end with the range.
            lanes = np.int64(above(load(row, at), limit)) >> (first - at)
        else:
            for index in range(first, stop):
                lanes |= np.int64(row[index] > np.float32(limit)) << (index - first)
        while lanes:
            yield first + trailing_zeros(lanes)  # type: ignore[call-arg]
            lanes &= lanes - 1
