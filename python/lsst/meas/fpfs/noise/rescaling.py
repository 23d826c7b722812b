"""The factors that scale a noise realization to the image's sky."""

from __future__ import annotations

__all__ = ["SkyComparison", "compare_with_sky", "match_patterns"]

import math
from typing import NamedTuple

import numpy as np

from ..coadd.planes import BandPlanes
from ..estimator.depth import BLOCK
from .depth import Patterns
from .high_pass import sum_sigmas
from .scan import CellScan

# The scatter of the log of a ratio of variances over one pixel, in the scan and in `sum_sigmas`.
_SCAN_SCATTER, _BLOCK_SCATTER = 3.0, 4.5
# A ratio counts if it differs by this many standard deviations.
_PATCH_SIGNIFICANCE, _CELL_SIGNIFICANCE = 4.0, 5.0
# Blocks are pooled in so many classes for each factor of two in variance.
_CLASSES_AN_OCTAVE = 2


class SkyComparison(NamedTuple):
    """Ratios of the noise realization's variance to the sky's."""

    measured: np.ndarray
    """Of shape (cell y, cell x)."""
    common: float
    """Of the whole patch, or exactly 1 if it does not differ significantly from 1."""
    adopted: np.ndarray
    """For each cell, its own where that stands out, and otherwise the common one."""


def compare_with_sky(
    scan: CellScan, usable: np.ndarray, tolerance: float, trusted: bool = True
) -> SkyComparison:
    """Compare the noise realization's variance with the sky's.

    One cell gives its ratio to only 3%, so the cells that agree are pooled.

    Parameters
    ----------
    scan
        The band's sums.
    usable
        Of shape (cell y, cell x); the cells to use.
    tolerance
        The fractional difference of variances below which nothing is changed.
    trusted
        Whether to take the pooled ratio as 1 unless it differs significantly.
    """
    noise, sky, count = (
        part * usable for part in (scan.noise_high_pass, scan.image_high_pass, scan.sky_pixels)
    )

    def differs(ratio: np.ndarray, pixels: np.ndarray, significance: float) -> np.ndarray:
        return np.abs(np.log(ratio)) > np.maximum(tolerance, significance * _SCAN_SCATTER / np.sqrt(pixels))

    with np.errstate(divide="ignore", invalid="ignore"):
        measured = noise / sky
        known = measured > 0
        if not known.any():
            return SkyComparison(measured, 1.0, np.ones(usable.shape))
        typical = np.sort(measured[known])[(known.sum() - 1) // 2]
        outlier = differs(measured / typical, count, _CELL_SIGNIFICANCE)
        pooled = noise[~outlier].sum() / sky[~outlier].sum()
        is_right = trusted and not differs(pooled, count[~outlier].sum(), _PATCH_SIGNIFICANCE)
        common = 1.0 if is_right else float(pooled)
        outlier &= differs(measured / common, count, _CELL_SIGNIFICANCE)
    return SkyComparison(measured, common, np.where(outlier & known, measured, common))


def match_patterns(
    planes: BandPlanes, noise: np.ndarray, masked: np.ndarray, patterns: Patterns, tolerance: float
) -> Patterns:
    """Find the factors that make the realization's variance vary inside cells as the sky's does.

    Blocks are pooled over the patch by the depth that the variance plane gives them.

    Parameters
    ----------
    planes
        The band.
    noise
        Its realization, with no holes, on the padded image.
    masked
        Of that shape; not zero at bad pixels.
    patterns
        The depth inside the uneven cells.
    tolerance
        The fractional difference of variances below which nothing is changed.

    Returns
    -------
    factors
        On the variance of each block of those cells; empty if the realization needs none.
    """
    classes, sums = {}, []
    for cell, blocks in patterns.items():
        box = tuple(
            slice(part.start * BLOCK, part.stop * BLOCK) for part in planes.grid.block_box(*cell, BLOCK)
        )
        usable = masked[box] == 0
        sky, count = sum_sigmas(planes.image[box], usable, BLOCK)
        plane, _ = sum_sigmas(noise[box], usable, BLOCK)
        classes[cell] = np.rint(_CLASSES_AN_OCTAVE * np.log2(blocks)).astype(int)
        sums.append(np.reshape([classes[cell][: len(sky), : sky.shape[1]], sky, plane, count], (4, -1)))
    if not sums:
        return {}
    labels, *terms = np.concatenate(sums, axis=1)
    least, most = min(own.min() for own in classes.values()), max(own.max() for own in classes.values())
    sky, plane, count = (np.bincount(labels.astype(int) - least, term, most - least + 1) for term in terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (sky / plane) ** 2
        relative = np.log(ratios / ratios[count.argmax()])
        threshold = np.maximum(tolerance, _CELL_SIGNIFICANCE * _BLOCK_SCATTER / np.sqrt(count))
    # A sky with no noise at all is a simulation's.
    plausible = (np.abs(relative) < math.log(100)) & (ratios[count.argmax()] > 0.04)
    if not (differs := plausible & (np.abs(relative) > threshold)).any():
        return {}
    factors = np.exp(np.where(differs, relative, 0))
    return {cell: factors[own - least] for cell, own in classes.items()}
