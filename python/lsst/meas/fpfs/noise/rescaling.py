"""Scaling a noise plane to the image's sky."""

from __future__ import annotations

__all__ = ["SkyComparison", "compare_with_sky", "match_patterns"]

import math
from typing import NamedTuple

import numpy as np

from ..coadd.planes import BandPlanes
from ..estimator.depth import BLOCK
from .depth import Patterns
from .roughness import roughness
from .scan import CellScan

# The scatter of the log of a ratio of variances over one pixel, in the scan and in `roughness`.
_SCAN_SCATTER, _ROUGHNESS_SCATTER = 3.0, 4.5
_PATCH_SIGNIFICANCE, _CELL_SIGNIFICANCE = 4.0, 5.0
_CLASSES_AN_OCTAVE = 2


class SkyComparison(NamedTuple):
    """Ratios of the noise plane's variance to the sky's."""

    measured: np.ndarray
    """By cell."""
    common: float
    """Of the whole patch, or exactly 1 if it may be that."""
    adopted: np.ndarray
    """By cell: its own where that stands out, and otherwise the common one."""


def compare_with_sky(
    scan: CellScan, usable: np.ndarray, tolerance: float, trusted: bool = True
) -> SkyComparison:
    """Pool the cells that agree, since one cell gives its ratio to only 3%.

    A ``trusted`` plane is taken to be right unless it differs significantly, and by the ``tolerance``.
    """
    noise, sky, count = (part * usable for part in (scan.noise_ripple, scan.image_ripple, scan.sky_pixels))

    def differs(ratio: np.ndarray, pixels: np.ndarray, significance: float) -> np.ndarray:
        return np.abs(np.log(ratio)) > np.maximum(tolerance, significance * _SCAN_SCATTER / np.sqrt(pixels))

    with np.errstate(divide="ignore", invalid="ignore"):
        measured = noise / sky
        known = measured > 0
        if not known.any():
            return SkyComparison(measured, 1.0, np.ones(usable.shape))
        typical = np.sort(measured[known])[(known.sum() - 1) // 2]
        odd = differs(measured / typical, count, _CELL_SIGNIFICANCE)
        pooled = noise[~odd].sum() / sky[~odd].sum()
        is_right = trusted and not differs(pooled, count[~odd].sum(), _PATCH_SIGNIFICANCE)
        common = 1.0 if is_right else float(pooled)
        odd &= differs(measured / common, count, _CELL_SIGNIFICANCE)
    return SkyComparison(measured, common, np.where(odd & known, measured, common))


def match_patterns(
    planes: BandPlanes, noise: np.ndarray, masked: np.ndarray, patterns: Patterns, tolerance: float
) -> Patterns:
    """Return factors on the noise's variance that make it vary inside cells as the sky does; none if it does.

    Blocks are pooled over the patch by the depth that the variance plane gives them.
    """
    classes, sums = {}, []
    for cell, blocks in patterns.items():
        box = tuple(
            slice(part.start * BLOCK, part.stop * BLOCK) for part in planes.grid.block_box(*cell, BLOCK)
        )
        usable = masked[box] == 0
        (sky, count), (plane, _) = (roughness(pixels[box], usable, BLOCK) for pixels in (planes.image, noise))
        classes[cell] = np.rint(_CLASSES_AN_OCTAVE * np.log2(blocks)).astype(int)
        sums.append(np.reshape([classes[cell][: len(sky), : sky.shape[1]], sky, plane, count], (4, -1)))
    if not sums:
        return {}
    labels, *terms = np.concatenate(sums, axis=1)
    least, most = (f(f(each) for each in map(np.ravel, classes.values())) for f in (min, max))
    sky, plane, count = (np.bincount(labels.astype(int) - least, term, most - least + 1) for term in terms)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (sky / plane) ** 2
        relative = np.log(ratios / ratios[count.argmax()])
        differs = np.abs(relative) > np.maximum(
            tolerance, _CELL_SIGNIFICANCE * _ROUGHNESS_SCATTER / np.sqrt(count)
        )
    # A sky with no noise at all is a simulation's.
    if not (differs := differs & (np.abs(relative) < math.log(100)) & (ratios[count.argmax()] > 0.04)).any():
        return {}
    factors = np.exp(np.where(differs, relative, 0))
    return {cell: factors[own - least] for cell, own in classes.items()}
