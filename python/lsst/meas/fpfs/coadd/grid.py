"""The cells of a padded image, each with one PSF and one typical depth."""

from __future__ import annotations

__all__ = ["MAX_IMAGE_SIZE", "Cell", "Grid", "Target", "greatest_around"]

from typing import NamedTuple

import numpy as np

MAX_IMAGE_SIZE = 16384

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
    """In cells."""
    cell_shape: tuple[int, int]
    """In pixels."""

    @property
    def cell_pixels(self) -> int:
        return self.cell_shape[0] * self.cell_shape[1]

    def cell_box(self, row: int, column: int) -> tuple[slice, slice]:
        """Return the slices of the padded image that a cell covers."""
        height, width = self.cell_shape
        return slice(row * height, (row + 1) * height), slice(column * width, (column + 1) * width)

    def block_box(self, row: int, column: int, block: int) -> tuple[slice, slice]:
        """Return the slices of the padded image's square blocks that start inside a cell."""
        rows, columns = self.cell_box(row, column)
        return slice(-(-rows.start // block), -(-rows.stop // block)), slice(
            -(-columns.start // block), -(-columns.stop // block)
        )


def greatest_around(values: np.ndarray) -> np.ndarray:
    """Return the greatest value of each cell and its eight neighbours."""
    for _ in range(2):
        padded = np.concatenate([values[:1], values, values[-1:]])
        values = np.maximum(np.maximum(padded[:-2], padded[2:]), values).T
    return values
