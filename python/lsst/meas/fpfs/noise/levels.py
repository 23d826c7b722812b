"""The sky variance of each cell."""

from __future__ import annotations

__all__ = ["Levels", "correct_levels", "find_levels", "median_variances", "sample_cells"]

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..coadd.grid import Cell, Grid, greatest_around
from ..coadd.planes import BandPlanes
from ..flags import CellFlag, flag_cells

# A cell is sampled at this many pixels a side, or as densely as one of the greatest side if it is larger.
_SKY_SAMPLES, _MAX_SAMPLED_SIDE = 15, 200
# A variance that differs by this factor from the patch's median is not believed.
_MAX_DEPTH_RATIO = 1e3
# A cell is flagged if its neighbour's variance is this many times its own.
_MAX_DEPTH_STEP = 4.0
# The realization and the sky overrule a variance that is off by this factor.
_MAX_VARIANCE_ERROR = 1.5


def _robust_variance(values: np.ndarray) -> float:
    """Estimate the variance about zero from the median size of the finite values; NaN if there are none."""
    sizes = np.abs(values[np.isfinite(values)], dtype=float)
    return float(np.median(sizes) / 0.6745) ** 2 if len(sizes) else math.nan


@dataclasses.dataclass(frozen=True)
class Levels:
    """The sky variance of a band, in arrays of shape (cell y, cell x)."""

    variance: np.ndarray
    """In nJy squared; the patch's median where the cell has none."""
    known: np.ndarray
    """Which cells have one of their own."""
    own_flags: np.ndarray
    """The `.CellFlag` bits that do not depend on a cell's neighbours."""

    @property
    def flags(self) -> np.ndarray:
        neighbours = greatest_around(self.variance * self.known)
        shallow = self.known & (neighbours > _MAX_DEPTH_STEP * self.variance)
        return self.own_flags | flag_cells({CellFlag.SHALLOW_NEIGHBOUR: shallow})

    def times(self, factors: np.ndarray) -> Levels:
        """Multiply each cell's variance by a factor, and flag those that change; return self if none."""
        flags = flag_cells({CellFlag.VARIANCE_MISMATCH: self.known & ~(np.abs(factors - 1) < 1e-5)})
        return Levels(self.variance * factors, self.known, self.own_flags | flags) if flags.any() else self


def sample_cells(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """Take a lattice of a few hundred pixels from each cell.

    Parameters
    ----------
    plane
        Of the shape of the padded image.
    grid
        Its cells.

    Returns
    -------
    samples
        Of shape (cell y, cell x, sample).
    """
    cells = plane.reshape(grid.shape[0], grid.cell_shape[0], grid.shape[1], -1).swapaxes(1, 2)
    step = max(1, min(*grid.cell_shape, _MAX_SAMPLED_SIDE) // _SKY_SAMPLES)
    return cells[:, :, step // 2 :: step, step // 2 :: step].reshape(*grid.shape, -1)


def median_variances(variance: np.ndarray, grid: Grid) -> np.ndarray:
    """Take each cell's median variance, which the sources' photon noise does not move.

    Parameters
    ----------
    variance
        The variance plane, on the padded image.
    grid
        Its cells.

    Returns
    -------
    medians
        Of shape (cell y, cell x); NaN where a cell has no positive, finite variance.
    """

    def upper_median(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ordered = np.sort(np.where((samples > 0) & (samples < np.inf), samples, np.nan), axis=-1)
        count = np.count_nonzero(ordered == ordered, axis=-1)
        return np.take_along_axis(ordered, count[..., None] // 2, axis=-1)[..., 0].astype(float), count

    levels, count = upper_median(sample_cells(variance, grid))
    for row, column in np.argwhere(count < _SKY_SAMPLES):
        levels[row, column] = upper_median(variance[grid.cell_box(row, column)].ravel())[0]
    return levels


def find_levels(planes: BandPlanes) -> Levels:
    """Read each cell's sky variance from the variance plane.

    Parameters
    ----------
    planes
        The band.
    """
    levels = np.where(planes.present, median_variances(planes.variance, planes.grid), np.nan)
    ordered = np.sort(levels[levels > 0])
    typical = ordered[(len(ordered) - 1) // 2] if len(ordered) else 1.0
    known = (levels > typical / _MAX_DEPTH_RATIO) & (levels < typical * _MAX_DEPTH_RATIO)
    return Levels(
        np.where(known, levels, typical), known, flag_cells({CellFlag.BAD_VARIANCE: planes.present & ~known})
    )


def correct_levels(
    levels: Levels, planes: BandPlanes, log_ratios: np.ndarray, masked: np.ndarray, uneven: Iterable[Cell]
) -> Levels:
    """Correct each cell where the noise realization and the sky agree, and the variance plane differs.

    An error that the whole patch shares is left for the covariance to take up.

    Parameters
    ----------
    levels
        From `find_levels`.
    planes
        The band.
    log_ratios
        For each cell, the log of the realization's variance over its level.
    masked
        Of the shape of the padded image; not zero at bad pixels.
    uneven
        The cells whose depth varies inside them, which are left alone.

    Returns
    -------
    levels
        The very same object, if no cell is corrected.
    """
    known = levels.known & np.isfinite(log_ratios) & ~planes.grid.mark(uneven)
    if planes.noise is None or not known.any():
        return levels
    typical, variance = np.median(log_ratios[known]), levels.variance.copy()
    for row, column in np.argwhere(known & (np.abs(log_ratios - typical) > math.log(_MAX_VARIANCE_ERROR))):
        # The scan's own sums are clipped at the level that is in doubt, so look again.
        box = planes.grid.cell_box(row, column)
        noise = np.where(planes.noise[box] == 0, np.nan, planes.noise[box])
        image = np.where(masked[box], np.nan, planes.image[box])
        with np.errstate(invalid="ignore", over="ignore"):
            in_sky, in_noise = (_robust_variance(np.diff(pixels, n=2)) for pixels in (image, noise))
        if in_sky / _MAX_VARIANCE_ERROR < in_noise < in_sky * _MAX_VARIANCE_ERROR:
            variance[row, column] = _robust_variance(noise) / np.exp(typical)
    return levels.times(variance / levels.variance)
