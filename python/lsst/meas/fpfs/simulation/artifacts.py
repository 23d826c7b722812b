"""Bright stars, bleed trails, cosmic rays and bad columns."""

from __future__ import annotations

__all__ = ["add_defects", "mark_repairs", "saturate"]

import numpy as np
from lsst.images.cells import CellCoadd

_PIXELS_PER_COSMIC_RAY = 60_000
_COLUMNS_PER_BAD_COLUMN = 700
_BLEED_HALF_WIDTH = 1
_REPAIR_LENGTH = 12


def _mark(coadd: CellCoadd, plane: str, where: tuple[np.ndarray | slice | int, ...], value: float) -> None:
    bit = coadd.mask.schema.bit(plane)
    coadd.mask.array[..., bit.index][where] |= bit.mask
    coadd.image.array[where] = value
    coadd.variance.array[where] = np.inf


def saturate(coadd: CellCoadd, y: float, x: float, level: float) -> None:
    """Clip a star at the saturation level, and spill its excess along the column."""
    row, column = round(y), round(x)
    top, left = max(row - 20, 0), max(column - 20, 0)
    core = coadd.image.array[top : max(row + 21, 0), left : max(column + 21, 0)]
    ys, xs = np.nonzero(core > level)
    if len(ys):
        half_length = int((core[ys, xs] - level).sum() / level / (2 * _BLEED_HALF_WIDTH + 1) / 2) + np.ptp(ys)
        _mark(coadd, "SATURATED", (ys + top, xs + left), level)
        rows = slice(max(row - half_length, 0), max(row + half_length + 1, 0))
        columns = slice(max(column - _BLEED_HALF_WIDTH, 0), max(column + _BLEED_HALF_WIDTH + 1, 0))
        _mark(coadd, "SATURATED", (rows, columns), level)


def add_defects(coadd: CellCoadd, rng: np.random.Generator) -> None:
    """Add cosmic rays of 10 to 30 pixels, and one-pixel bad columns with gaps."""
    ny, nx = coadd.bbox.shape
    for _ in range(max(1, rng.poisson(ny * nx / _PIXELS_PER_COSMIC_RAY))):
        track = rng.uniform(0, nx) + 1j * rng.uniform(0, ny)
        track += np.arange(0, rng.uniform(10, 30), 0.25) * np.exp(2j * np.pi * rng.random())
        track = track[(track.real >= 0) & (track.real < nx) & (track.imag >= 0) & (track.imag < ny)]
        _mark(coadd, "COSMIC_RAY", (track.imag.astype(int), track.real.astype(int)), np.nan)
    for column in rng.integers(0, nx, max(1, rng.poisson(nx / _COLUMNS_PER_BAD_COLUMN))):
        for start, stop in np.sort(rng.integers(0, ny, 6)).reshape(3, 2):
            _mark(coadd, "INTERPOLATED", (slice(start, stop), column), 0.0)


def mark_repairs(coadd: CellCoadd, rng: np.random.Generator, fraction: float) -> None:
    """Mark a fraction of the pixels and leave them good, as where one visit in many was repaired.

    Half are short COSMIC_RAY tracks, and half INTERPOLATED columns of a cell's height.
    """
    side = len(coadd.image.array)
    for plane, length in (("COSMIC_RAY", _REPAIR_LENGTH), ("INTERPOLATED", coadd.grid.cell_shape.y)):
        count, bit = rng.poisson(fraction / 2 * side**2 / length), coadd.mask.schema.bit(plane)
        angles = rng.random((count, 1)) if plane == "COSMIC_RAY" else 0.25
        tracks = rng.uniform(0, side, (count, 2)).view(complex) + np.arange(length) * np.exp(
            2j * np.pi * angles
        )
        rows, columns = tracks.imag.astype(int) % side, tracks.real.astype(int) % side
        coadd.mask.array[rows, columns, bit.index] |= bit.mask
