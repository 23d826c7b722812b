"""The cells of a padded image, each with one PSF and one typical depth."""

from __future__ import annotations

__all__ = ["MAX_IMAGE_SIZE", "Cell", "Grid", "Target", "greatest_around"]

from collections.abc import Iterable
from math import ceil
from typing import NamedTuple

import numpy as np

MAX_IMAGE_SIZE = 16384
"""The longest side of a patch or an image, in pixels."""

type Cell = tuple[int, int]
"""A row and a column of the grid."""


class Target(NamedTuple):
    """A square to measure: the cell whose PSF and depth it takes, and its first pixel on the padded image."""

    cell: Cell
    top: int
    left: int


class Grid(NamedTuple):
    """Equal cells that tile a padded image; a plain image is a single one."""

    shape: tuple[int, int]
    """The number of cells along y and x."""
    cell_shape: tuple[int, int]
    """A cell's height and width, in pixels."""

    @property
    def cell_pixels(self) -> int:
        """The number of pixels in a cell."""
        return self.cell_shape[0] * self.cell_shape[1]

    def cell_box(self, row: int, column: int) -> tuple[slice, slice]:
        """Return the slices (y, x) of the padded image that a cell covers.

        Parameters
        ----------
        row, column
            The cell's place in the grid.
        """
        height, width = self.cell_shape
        return slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)

    def block_box(self, row: int, column: int, block: int) -> tuple[slice, slice]:
        """Return the slices (y, x) of a binned image whose bins start inside a cell.

        Parameters
        ----------
        row, column
            The cell's place in the grid.
        block
            The side of a bin, in pixels of the padded image.
        """
        y, x = (slice(ceil(s.start / block), ceil(s.stop / block)) for s in self.cell_box(row, column))
        return y, x

    def mark(self, cells: Iterable[Cell]) -> np.ndarray:
        """Return an array of shape (cell y, cell x) that is true at some cells.

        Parameters
        ----------
        cells
            Their rows and columns.
        """
        marked = np.zeros(self.shape, dtype=bool)
        for cell in cells:
            marked[cell] = True
        return marked


def greatest_around(values: np.ndarray) -> np.ndarray:
    """Return the greatest value of each cell and its eight neighbours.

    Parameters
    ----------
    values
        Of shape (cell y, cell x), as is the result.
    """
    for _ in range(2):
        padded = np.concatenate([values[:1], values, values[-1:]])
        values = np.maximum(np.maximum(padded[:-2], padded[2:]), values).T
    return values
