"""Judging a band's noise plane against its variance plane and its sky."""

from __future__ import annotations

__all__ = ["compare_with_sky", "find_bad_noise", "overrule_levels"]

import logging
import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..readers.cell_coadd import Planes
from .layout import PatchLayout

_LOG = logging.getLogger(__name__)
_MAX_NOISE_RATIO = 4.0
_CHANCE_ZEROS = 2  # A float32 deviate is exactly zero about once in a few hundred cells.
_MAX_VARIANCE_ERROR = 1.5
# The scatter of the noise ratio over one pixel: two sums of squared second differences.
_RATIO_SCATTER = 2.8
_SIGNIFICANCE = 6.0

type Found = Mapping[str, np.ndarray]
"""What `scan_cells` found in each cell."""


def _robust_variance(values: np.ndarray) -> float:
    """Estimate the variance about zero from the median size of the finite values; NaN if there are none."""
    sizes = np.abs(values[np.isfinite(values)], dtype=float)
    return float(np.median(sizes) / 0.6745) ** 2 if len(sizes) else math.nan


def _log_ratios(found: Found, cell_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the noise plane's variance over the variance plane's, and over the sky's."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            np.log(found["noise_power"] / (cell_size**2 - found["holes"])),
            np.log(found["noise_curvature"] / found["image_curvature"]),
        )


def overrule_levels(
    planes: Planes, masked: np.ndarray, found: Found, has_level: np.ndarray, layout: PatchLayout
) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield each cell where the noise plane and the sky agree against the variance, with its true level.

    An error common to the whole patch is left for the covariance to take up.
    """
    against_variance, _ = _log_ratios(found, layout.cell_size)
    known = has_level & np.isfinite(against_variance)
    if planes.noise is None or not known.any():
        return
    typical = np.median(against_variance[known])
    doubtful = known & (np.abs(against_variance - typical) > math.log(_MAX_VARIANCE_ERROR))
    for row, column in np.argwhere(doubtful):
        # The scan's own sums are clipped at the level that is in doubt, so look again.
        box = layout.cell_box(row, column)
        noise = np.where(planes.noise[box] == 0, np.nan, planes.noise[box])
        image = np.where(masked[box], np.nan, planes.image[box])
        with np.errstate(invalid="ignore", over="ignore"):
            sky, plane = (_robust_variance(np.diff(pixels, n=2)) for pixels in (image, noise))
        if sky / _MAX_VARIANCE_ERROR < plane < sky * _MAX_VARIANCE_ERROR:
            yield (row, column), _robust_variance(noise) / np.exp(typical)


def find_bad_noise(found: Found, cell_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells whose noise fits neither the variance nor the sky, and those with holes in it."""
    least_error = np.fmin(*np.abs(_log_ratios(found, cell_size)))
    wrong = ~(least_error < math.log(_MAX_NOISE_RATIO))
    return wrong, found["holes"] > np.minimum(found["zeros"], _CHANCE_ZEROS)


def compare_with_sky(
    band: str, found: Found, usable: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise plane's variance over the sky's, and the cells where that is not 1 by chance.

    A difference that shows only in the sum over the patch counts for every cell.
    """

    def compare(noise: np.ndarray, sky: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            limit = np.maximum(tolerance, _SIGNIFICANCE * _RATIO_SCATTER / np.sqrt(count))
            return noise / sky, np.abs(np.log(noise / sky)) > limit

    sums = [found[name] * usable for name in ("noise_curvature", "image_curvature", "sky_pixels")]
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
