"""The sky variance of each cell."""

from __future__ import annotations

__all__ = ["Levels", "find_levels", "median_variances", "sample_cells"]

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..coadd.grid import Cell, Grid, greatest_around
from ..coadd.planes import BandPlanes
from ..flags import CellFlag, flag_cells
from ..kernels.medians import median

_SKY_SAMPLES, _MAX_SAMPLED_SIDE = 15, 200
_MAX_DEPTH_RATIO = 1e3
_MAX_DEPTH_STEP = 4.0
_MAX_VARIANCE_ERROR = 1.5


def _robust_variance(values: np.ndarray) -> float:
    """Estimate the variance about zero from the median size of the finite values; NaN if there are none."""
    sizes = np.abs(values[np.isfinite(values)], dtype=float)
    return float(np.median(sizes) / 0.6745) ** 2 if len(sizes) else math.nan


@dataclasses.dataclass(frozen=True)
class Levels:
    """Arrays by cell."""

    variance: np.ndarray
    """The patch's median where the cell has none."""
    known: np.ndarray
    own_flags: np.ndarray

    @property
    def flags(self) -> np.ndarray:
        neighbours = greatest_around(self.variance * self.known)
        shallow = self.known & (neighbours > _MAX_DEPTH_STEP * self.variance)
        return self.own_flags | flag_cells({CellFlag.SHALLOW_NEIGHBOUR: shallow})

    def times(self, factors: np.ndarray) -> Levels:
        """Correct each cell's variance by a factor."""
        flags = flag_cells({CellFlag.VARIANCE_MISMATCH: self.known & ~(np.abs(factors - 1) < 1e-5)})
        return Levels(self.variance * factors, self.known, self.own_flags | flags) if flags.any() else self

    def overruled(
        self, planes: BandPlanes, against_variance: np.ndarray, masked: np.ndarray, uneven: Iterable[Cell]
    ) -> Levels:
        """Correct each even cell where the noise plane and the sky agree against the variance.

        An error common to the whole patch is left for the covariance to take up.
        """
        known = self.known & np.isfinite(against_variance)
        for cell in uneven:
            known[cell] = False
        if planes.noise is None or not known.any():
            return self
        typical, variance = median(against_variance[known]), self.variance.copy()
        doubtful = known & (np.abs(against_variance - typical) > math.log(_MAX_VARIANCE_ERROR))
        for row, column in np.argwhere(doubtful):
            # The scan's own sums are clipped at the level that is in doubt, so look again.
            box = planes.grid.cell_box(row, column)
            noise = np.where(planes.noise[box] == 0, np.nan, planes.noise[box])
            image = np.where(masked[box], np.nan, planes.image[box])
            with np.errstate(invalid="ignore", over="ignore"):
                sky, plane = (_robust_variance(np.diff(pixels, n=2)) for pixels in (image, noise))
            if sky / _MAX_VARIANCE_ERROR < plane < sky * _MAX_VARIANCE_ERROR:
                variance[row, column] = _robust_variance(noise) / np.exp(typical)
        return self.times(variance / self.variance)


def sample_cells(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """Return a lattice of a few hundred pixels from each cell, on the last axis."""
    cells = plane.reshape(grid.shape[0], grid.cell_shape[0], grid.shape[1], -1).swapaxes(1, 2)
    step = max(1, min(*grid.cell_shape, _MAX_SAMPLED_SIDE) // _SKY_SAMPLES)
    return cells[:, :, step // 2 :: step, step // 2 :: step].reshape(*grid.shape, -1)


def median_variances(variance: np.ndarray, grid: Grid) -> np.ndarray:
    """Take each cell's median variance, which ignores the sources' own noise; NaN where it has none."""

    def upper_median(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ordered = np.sort(np.where((samples > 0) & (samples < np.inf), samples, np.nan), axis=-1)
        count = np.count_nonzero(ordered == ordered, axis=-1)
        return np.take_along_axis(ordered, count[..., None] // 2, axis=-1)[..., 0].astype(float), count

    levels, count = upper_median(sample_cells(variance, grid))
    for row, column in np.argwhere(count < _SKY_SAMPLES):
        levels[row, column] = upper_median(variance[grid.cell_box(row, column)].ravel())[0]
    return levels


def find_levels(planes: BandPlanes) -> Levels:
    """Read each cell's level from the variance plane."""
    levels = np.where(planes.present, median_variances(planes.variance, planes.grid), np.nan)
    ordered = np.sort(levels[levels > 0])
    typical = ordered[(len(ordered) - 1) // 2] if len(ordered) else 1.0
    known = (levels > typical / _MAX_DEPTH_RATIO) & (levels < typical * _MAX_DEPTH_RATIO)
    return Levels(
        np.where(known, levels, typical), known, flag_cells({CellFlag.BAD_VARIANCE: planes.present & ~known})
    )
