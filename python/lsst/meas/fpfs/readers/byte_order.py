"""Putting the bytes of inflated FITS tiles in their places in an image."""

from __future__ import annotations

__all__ = ["place_big_endian", "place_shuffled"]

import numpy as np

from ..kernels.fetching import prefetch
from ..kernels.jit import kernel
from ..kernels.lanes import HALF

_ROWS_AHEAD = 8


@kernel
def place_shuffled(tiles: np.ndarray, firsts: np.ndarray, rows: np.ndarray, image: np.ndarray) -> None:
    """Read GZIP_2: a tile holds the highest byte of every pixel, then the next byte of each, and so on.

    Parameters
    ----------
    tiles
        uint8, of shape (tile, byte, row, x).
    firsts, rows
        The index in the image of each tile's first pixel, and from there to each of its rows.
    image
        Flat and unsigned. It takes as many of the low bytes as it can hold.
    """
    for n, first in enumerate(firsts):
        for byte in range(tiles.shape[1] - image.itemsize, tiles.shape[1]):
            for y, row in enumerate(rows):
                source, target = tiles[n, byte, y], image[first + row :]
                for x in range(len(source)):
                    target[x] = target[x] << np.uint8(8) | source[x]


@kernel
def place_big_endian(tiles: np.ndarray, firsts: np.ndarray, rows: np.ndarray, image: np.ndarray) -> None:
    """Do as `place_shuffled` does, for 32-bit pixels whose bytes are together: of shape (tile, row, 4 x)."""
    ahead = _ROWS_AHEAD * rows[min(1, len(rows) - 1)]
    for n, first in enumerate(firsts):
        for y, row in enumerate(rows):
            source, target = tiles[n, y].view(np.uint32), image[first + row :]
            for x in range(0, len(source), HALF):  # The tile's place has long left the cache.
                prefetch(target, ahead + x)
            for x, word in enumerate(source):
                target[x] = word << 24 | (word & 0xFF00) << 8 | word >> 8 & 0xFF00 | word >> 24
