"""A map of a band's depth, where that varies inside cells or between neighbours."""

from __future__ import annotations

__all__ = ["Depth", "Patterns", "even_depth", "find_patterns", "map_depth"]

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Cell, Grid, greatest_around
from ..coadd.planes import BandPlanes
from ..estimator.depth import BLOCK
from ..kernels.jit import kernel
from .levels import Levels, sample_cells

# Variances within this factor of each other count as even; what errors remain have both signs, and cancel.
_EVEN = 1.2
# The variance plane holds the sources' photon noise too, so only pixels within so many sigma of zero count.
_SKY_SIGMAS = 3.0
# This share of the values at each end of their range is ignored.
_OUTLIERS = 0.02

type Patterns = Mapping[Cell, np.ndarray]
"""For each cell of uneven depth, the sky variance of each square of `BLOCK` pixels over the cell's."""


class Depth(NamedTuple):
    """A map of the sky's noise over the padded image."""

    sigma: np.ndarray
    """The sky's standard deviation in nJy, in squares of `BLOCK` pixels; empty if no cell is uneven."""
    uneven: np.ndarray
    """Of shape (cell y, cell x); true where the depth varies in a cell or among its neighbours."""


def even_depth(grid: Grid) -> Depth:
    """Return the map of a band whose depth is the same everywhere."""
    return Depth(np.zeros((0, 0), dtype=np.float32), np.zeros(grid.shape, dtype=bool))


@kernel
def _average_sky(
    image: np.ndarray, variance: np.ndarray, top: int, left: int, level: float, out: np.ndarray
) -> None:
    """Average the sky's variance, over ``level``, in each block from (top, left); zero if it has no sky."""
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            total, count = 0.0, 0
            for y in range(top + row * BLOCK, min(top + (row + 1) * BLOCK, image.shape[0])):
                for x in range(left + column * BLOCK, min(left + (column + 1) * BLOCK, image.shape[1])):
                    value = variance[y, x]
                    if 1e-3 * level < value < 1e3 * level and image[y, x] ** 2 < _SKY_SIGMAS**2 * value:
                        total, count = total + value, count + 1
            out[row, column] = total / count / level if count else 0.0


def _spread(blocks: np.ndarray) -> np.ndarray:
    """Give the blocks that are zero the values of the nearest others."""
    while not blocks.all():
        padded = np.pad(blocks, 1)
        neighbours = np.array([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]])
        blocks = np.where(
            blocks > 0, blocks, neighbours.sum(axis=0) / np.maximum((neighbours > 0).sum(axis=0), 1)
        )
    return blocks


def _extremes(ordered: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest of the first ``count`` sorted values, less a few outliers."""
    skip = (_OUTLIERS * count).astype(int)
    low, high = (
        np.take_along_axis(ordered, at[..., None], axis=-1)[..., 0] for at in (skip, count - 1 - skip)
    )
    return low, high


def find_patterns(planes: BandPlanes, levels: Levels) -> Patterns:
    """Read from the variance plane how the depth varies inside cells.

    Parameters
    ----------
    planes
        The band.
    levels
        The sky variance of its cells.

    Returns
    -------
    patterns
        For the cells in which the variance changes by over 20%.
    """
    grid = planes.grid
    variance, image = sample_cells(planes.variance, grid), sample_cells(planes.image, grid)
    with np.errstate(invalid="ignore"):
        is_sky = (variance < math.inf) & (np.abs(image) < _SKY_SIGMAS * np.sqrt(variance))
    low, high = _extremes(np.sort(np.where(is_sky, variance, np.nan), axis=-1), is_sky.sum(axis=-1))
    patterns = {}
    for row, column in np.argwhere(levels.known & (high > _EVEN * low)).tolist():
        rows, columns = grid.block_box(row, column, BLOCK)
        blocks = np.empty((rows.stop - rows.start, columns.stop - columns.start))
        top, left = rows.start * BLOCK, columns.start * BLOCK
        _average_sky(planes.image, planes.variance, top, left, levels.variance[row, column], blocks)
        # A real variance plane scatters from pixel to pixel, which the blocks average away.
        if len(found := np.sort(blocks[blocks > 0])):
            least, most = _extremes(found, np.array(len(found)))
            if most > _EVEN * least:
                patterns[row, column] = _spread(blocks)
    return patterns


def map_depth(levels: Levels, patterns: Patterns, grid: Grid) -> Depth:
    """Put the cells' levels and the patterns inside them on one map.

    Parameters
    ----------
    levels
        The sky variance of each cell.
    patterns
        From `find_patterns`.
    grid
        The padded image's cells.
    """
    low, high = np.where(levels.known, levels.variance, math.inf), np.where(levels.known, levels.variance, 0)
    for cell, blocks in patterns.items():
        low[cell], high[cell] = low[cell] * blocks.min(), high[cell] * blocks.max()
    low, high = -greatest_around(-low), greatest_around(high)
    uneven = (high > _EVEN * levels.variance) | (low < levels.variance / _EVEN) | grid.mark(patterns)
    if not uneven.any():
        return even_depth(grid)
    rows, columns = (np.arange(0, count * size, BLOCK) // size for count, size in zip(*grid, strict=True))
    sigma = np.ascontiguousarray(np.sqrt(levels.variance).astype(np.float32)[rows][:, columns])
    for cell, blocks in patterns.items():
        sigma[grid.block_box(*cell, BLOCK)] *= np.sqrt(blocks)
    return Depth(sigma, uneven)
