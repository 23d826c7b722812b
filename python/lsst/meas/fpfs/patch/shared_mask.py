"""The pixels that a cell's bands lose together, lest their sum should have a step."""

from __future__ import annotations

__all__ = ["SharedMask", "cut_out_mask", "share_masks"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.fetching import prefetch, stream
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, marked_bytes
from ..kernels.packed import Packed
from ..noise.band import PatchBand

_BITS = 63  # Further planes share them, which costs only time.
_LINE, _ROWS_AHEAD = 64, 8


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


@inline
def _bits_near(blocks: np.ndarray, y: int, x: int, size: int) -> int:
    """Return the bits of the squares that a window touches."""
    bits = 0
    for row in range(y // WIDTH, (y + size - 1) // WIDTH + 1):
        for column in range(x // WIDTH, (x + size - 1) // WIDTH + 1):
            bits |= blocks[row, column]
    return bits


class SharedMask(NamedTuple):
    """The union of some bands' masks, to be taken a window at a time."""

    planes: Packed[np.ndarray]
    """Each band's mask, and then any that they all share."""
    used: int
    """How many of those to use."""
    blocks: np.ndarray
    """For each square of 32 pixels, a bit for each plane that masks some of it."""


def share_masks(bands: Sequence[PatchBand], further: np.ndarray | None = None) -> SharedMask:
    """Index the masks.

    Parameters
    ----------
    bands
        The prepared bands.
    further
        uint8, on the padded image: the masks that all bands share, if there are any.
    """
    planes = [band.masked for band in bands] + ([] if further is None else [further])
    blocks = np.zeros([-(-side // WIDTH) for side in planes[0].shape], np.int64)
    for n, plane in enumerate(planes):
        _mark_blocks(plane, 1 << n % _BITS, blocks)
    return SharedMask(Packed(planes), len(planes), blocks)


@inline
def cut_out_mask(mask: SharedMask, weights: np.ndarray, corner: tuple[int, int], out: np.ndarray) -> bool:
    """Fill ``out`` with a window's mask, given each band's weight; or return false if it is clear."""
    (y, x), size = corner, len(out)
    touched, is_written = _bits_near(mask.blocks, y, x, size), False
    for n in range(mask.used):
        if touched >> n % _BITS & 1 and (n >= len(weights) or weights[n] > 0):
            plane, kept = mask.planes[n], np.uint8(0xFF * is_written)
            for j in range(size):
                for i in range(0, size + _LINE, _LINE):
                    prefetch(plane, (y + j + _ROWS_AHEAD) * plane.shape[1] + x + i)
                source, target = plane[y + j, x:], out[j]
                for i in range(size):
                    target[i] = target[i] & kept | source[i]
            is_written = True
    return is_written
