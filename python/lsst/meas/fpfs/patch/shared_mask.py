"""The pixels that a cell's bands lose together, lest their sum should have a step."""

from __future__ import annotations

__all__ = ["SharedMask"]

import functools
from collections.abc import Sequence

import numpy as np

from ..coadd.grid import Target
from ..estimator.window import Window
from ..kernels.jit import kernel
from ..kernels.lanes import WIDTH, marked_bytes, stream
from ..noise.band import PatchBand

_BITS = 63  # Further planes share them, which costs only time.


@kernel
def _mark_blocks(masked: np.ndarray, bit: int, out: np.ndarray) -> None:
    """Set a bit for each square of 32 pixels that has a masked one; a window's image is wider than that."""
    height, width = masked.shape
    for y in range(height):
        blocks = out[y // WIDTH]
        for block in range(len(blocks)):
            at = y * width + min(block * WIDTH, width - WIDTH)
            stream(masked, at)
            if marked_bytes(masked, at, 0xFF):
                blocks[block] |= bit


@kernel
def _bits_near(blocks: np.ndarray, y: int, x: int, size: int) -> int:
    """Return the bits of the squares that a window touches."""
    bits = 0
    for row in range(y // WIDTH, (y + size - 1) // WIDTH + 1):
        for column in range(x // WIDTH, (x + size - 1) // WIDTH + 1):
            bits |= blocks[row, column]
    return bits


class SharedMask:
    """The union of some bands' masks, a window at a time.

    Parameters
    ----------
    bands
        The prepared bands.
    further
        uint8, on the padded image: the masks that all bands share, if there are any.
    """

    def __init__(self, bands: Sequence[PatchBand], further: np.ndarray | None) -> None:
        self._planes = [band.masked for band in bands] + ([] if further is None else [further])
        self._shared = list(range(len(bands), len(self._planes)))
        self._blocks = np.zeros([-(-side // WIDTH) for side in bands[0].masked.shape], np.int64)
        for n, plane in enumerate(self._planes):
            _mark_blocks(plane, 1 << n % _BITS, self._blocks)

    def cut_out(self, usable: list[int], window: Window, target: Target) -> np.ndarray | None:
        """Return the mask of a target's window, given which bands give it shapes; `None` if it is clear."""
        (y, x), size = window.corner(target.top, target.left, self._planes[0].shape), window.size
        touched = _bits_near(self._blocks, y, x, size)
        parts = [
            self._planes[n][y : y + size, x : x + size]
            for n in usable + self._shared
            if touched >> n % _BITS & 1
        ]
        return functools.reduce(np.bitwise_or, parts[1:], parts[0].copy()) if parts else None
