"""Buffers that compiled functions can read in whole vectors."""

from __future__ import annotations

__all__ = ["aligned_zeros", "round_up"]

import ctypes
import math

import numpy as np

from .lanes import WIDTH


def round_up(count: int, step: int) -> int:
    """Return the least multiple of ``step`` that is at least ``count``.

    Parameters
    ----------
    count, step
        Integers; the step is positive.
    """
    return -(-count // step) * step


def aligned_zeros(*shape: int) -> np.ndarray:
    """Allocate float32 zeros that start on a cache line.

    Parameters
    ----------
    *shape
        The length of each axis.

    Returns
    -------
    array
        C-contiguous, with room after it for a vector that starts at its last element.
    """
    count = math.prod(shape)
    memory = np.zeros(count + 2 * WIDTH, dtype=np.float32)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))  # Quicker than memory.ctypes.
    start = -address % 64 // 4
    return memory[start : start + count].reshape(shape)
