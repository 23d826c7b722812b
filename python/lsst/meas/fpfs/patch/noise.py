"""Making a band's noise plane whole, since a turn would put its holes on good pixels."""

from __future__ import annotations

__all__ = ["BandNoise", "mend_noise"]

import logging
import math
from typing import NamedTuple

import numpy as np

from ..estimator.noise import draw_noise, estimate_covariance
from ..flags import CellFlag, flag_cells
from .config import PatchConfig
from .levels import Levels
from .planes import BandPlanes
from .scan import CellScan, Scan, noise_holes, scan_band

_LOG = logging.getLogger(__name__)
_MAX_NOISE_RATIO = 4.0
_CHANCE_ZEROS = 2  # A float32 deviate is exactly zero about once in a few hundred cells.
# The scatter of the noise ratio over one pixel: two sums of squared second differences.
_RATIO_SCATTER = 2.8
_SIGNIFICANCE = 6.0


class Depth(NamedTuple):
    sigma: np.ndarray
    uneven: np.ndarray


class BandNoise(NamedTuple):
    plane: np.ndarray
    """A realization with no holes."""
    covariance: np.ndarray
    """By lag, in units of a cell's sky variance."""
    ratio: np.ndarray
    """The variance of the realization over that of the image's sky, by cell."""
    flags: np.ndarray
    depth: Depth


def _compare_with_sky(
    band: str, scan: CellScan, usable: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise plane's variance over the sky's, and the cells where that is not 1 by chance.

    A difference that shows only in the sum over the patch counts for every cell.
    """

    def compare(noise: np.ndarray, sky: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            limit = np.maximum(tolerance, _SIGNIFICANCE * _RATIO_SCATTER / np.sqrt(count))
            return noise / sky, np.abs(np.log(noise / sky)) > limit

    sums = [part * usable for part in (scan.noise_curvature, scan.image_curvature, scan.sky_pixels)]
    ratios, differs = compare(*sums)
    overall, all_differ = compare(*(by_cell.sum() for by_cell in sums))
    if all_differ or differs.any():
        _LOG.warning(
            "The noise plane of band %s disagrees with the image's sky in %s, which biases the shear. "
            "Over the patch, it has %.3f times the sky's variance.",
            band,
            "the whole patch" if all_differ else f"{np.count_nonzero(differs)} cell(s)",
            overall,
        )
    return ratios, usable & (differs | all_differ)


def mend_noise(planes: BandPlanes, levels: Levels, scan: Scan, config: PatchConfig) -> BandNoise:
    """Generate noise in place of what is absent or bad, and measure its covariance."""
    grid, cells, absent = planes.grid, scan.cells, planes.noise is None
    wrong = ~(np.fmin(abs(cells.noise_over_variance), abs(cells.noise_over_sky)) < math.log(_MAX_NOISE_RATIO))
    discard, holed = wrong | ~levels.known, cells.holes > np.minimum(cells.zeros, _CHANCE_ZEROS)
    damaged = [(row, column) for row, column in np.argwhere(discard | holed).tolist()]
    noise = np.zeros_like(planes.image) if planes.noise is None else planes.noise
    noise = noise.copy() if damaged else noise
    for cell in damaged:
        part = noise[grid.cell_box(*cell)]
        part[() if discard[cell] else noise_holes(part, levels.variance[cell])] = 0
    if lags := list(config.noise_covariance):
        covariance = np.reshape(lags, (math.isqrt(len(lags)), -1))
    else:
        height, width = grid.cell_shape
        boxes = [(i * height, j * width, levels.variance[i, j]) for i, j in np.argwhere(~discard).tolist()]
        covariance = estimate_covariance(noise, boxes, grid.cell_shape)
    for cell in damaged:
        part = noise[grid.cell_box(*cell)]
        drawn = draw_noise(planes.generator(cell), part.shape, covariance * levels.variance[cell])
        np.copyto(part, drawn, where=part == 0)
    if absent:  # The variance plane set its level, which may be wrong too.
        cells = scan_band(planes, noise, levels, planes.bits(config.mask_planes)).cells
    replaced = wrong & levels.known & (not absent)
    ratio, differs = _compare_with_sky(
        planes.name, cells, levels.known & ~replaced, config.noise_level_tolerance
    )
    flags = {
        CellFlag.NOISE_GENERATED: absent,
        CellFlag.NOISE_REPLACED: replaced,
        CellFlag.NOISE_HOLES: holed & ~discard,
        CellFlag.NOISE_LEVEL_MISMATCH: differs,
    }
    return BandNoise(
        noise,
        covariance,
        ratio,
        flag_cells(flags),
        Depth(np.zeros((0, 0), np.float32), np.zeros(grid.shape, bool)),
    )
