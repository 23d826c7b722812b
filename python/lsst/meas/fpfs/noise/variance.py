"""A variance plane for the cells that have none, from their sky."""

from __future__ import annotations

__all__ = ["fill_variance"]

import dataclasses
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..coadd.grid import Cell
from ..coadd.planes import BandPlanes
from .high_pass import sum_sigmas
from .levels import median_variances, sample_cells

_BLOCK = 15  # Pixels.
# The median of nine blocks gives the variance to 8%, so a part of a cell differs if it is this far off.
_DIFFERENT = 1.4
_CALIBRATING_CELLS = 12  # At most so many cells with a variance calibrate the estimate.
# A sky this much quieter than the other cells' variance is a simulation with no noise.
_NOISELESS = 30.0


def _map_sky(planes: BandPlanes, cell: Cell, bad_bits: int) -> tuple[float, np.ndarray]:
    """Return a cell's typical sky variance, or NaN, and each block's over that."""
    box = planes.grid.cell_box(*cell)
    usable = (planes.mask[box] & bad_bits == 0) & (planes.variance[box] != math.inf)
    sums, counts = sum_sigmas(planes.image[box], usable, _BLOCK)
    if not (known := counts >= _BLOCK**2 / 3).any():
        return math.nan, np.ones(sums.shape)
    sigmas = sums / np.maximum(counts, 1)
    typical = np.median(sigmas[known])
    padded = np.pad(np.where(known, sigmas, typical), 1, mode="symmetric")
    ratios = (np.median(sliding_window_view(padded, (3, 3)), axis=(2, 3)) / typical) ** 2
    return float(typical**2), np.where(abs(np.log(ratios)) > math.log(_DIFFERENT), ratios, 1.0)


def fill_variance(planes: BandPlanes, bad_bits: int) -> tuple[BandPlanes, np.ndarray]:
    """Estimate the variance from the sky, in each cell where it is mostly NaN.

    Parameters
    ----------
    planes
        The band, which is left unchanged.
    bad_bits
        The bits of its mask whose pixels are not to be used.

    Returns
    -------
    planes
        The band with those NaN replaced.
    estimated
        Of shape (cell y, cell x); true where that was done.
    """
    samples = sample_cells(planes.variance, planes.grid)
    absent = planes.present & (np.isnan(samples).sum(axis=-1) > np.isfinite(samples).sum(axis=-1))
    if not absent.any():
        return planes, absent

    # The high-pass filter misjudges correlated noise, by a factor that the cells with a variance give.
    stated = np.where(planes.present & ~absent, median_variances(planes.variance, planes.grid), np.nan)
    known = [(row, column) for row, column in np.argwhere(stated > 0).tolist()]
    known = known[:: len(known) // _CALIBRATING_CELLS + 1]
    ratios = [
        ratio for cell in known if (ratio := stated[cell] / _map_sky(planes, cell, bad_bits)[0]) < _NOISELESS
    ]
    factor, usual = np.median(ratios) if ratios else 1.0, np.nanmedian(stated) if known else 0.0

    variance = planes.variance.copy()
    for row, column in np.argwhere(absent).tolist():
        level, blocks = _map_sky(planes, (row, column), bad_bits)
        y, x = (
            np.minimum(np.arange(n) // _BLOCK, m - 1)
            for n, m in zip(planes.grid.cell_shape, blocks.shape, strict=True)
        )
        estimate = usual if level * factor < usual / _NOISELESS else (level * factor * blocks)[y][:, x]
        part = variance[planes.grid.cell_box(row, column)]
        np.copyto(part, estimate, where=np.isnan(part), casting="same_kind")
        absent[row, column] = level > 0
    return dataclasses.replace(planes, variance=variance), absent
