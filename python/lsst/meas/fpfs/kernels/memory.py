"""Buffers that kernels can read in whole vectors."""

from __future__ import annotations

__all__ = ["aligned_zeros", "round_up"]

import math

import numpy as np

from .lanes import WIDTH


def round_up(count: int, step: int) -> int:
    return -(-count // step) * step


def aligned_zeros(*shape: int) -> np.ndarray:
    """Allocate float32 on a cache line, with room for a vector that starts at the last element."""
    count = math.prod(shape)
    memory = np.zeros(count + 2 * WIDTH, dtype=np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + count].reshape(shape)
