"""A band's repaired planes: good pixels kept, hits filled, and wide patches masked."""

from __future__ import annotations

__all__ = ["repair_band"]

import dataclasses
import logging

import numpy as np

from ..flags import CellFlag
from ..masking.pixels import MASKED
from ..masking.repairs import (
    FILL_REACH,
    GOOD,
    LOST,
    core_curvatures,
    fill_gaps,
    flagged_pixels,
    judge_flagged,
)
from .band import PatchBand
from .config import PatchConfig

_LOG = logging.getLogger(__name__)
# Filling may copy two planes. Masking less than this share of the pixels costs under 0.4% of the area.
_WORTH_FILLING = 2e-4
# Above this share of a cell the gaps join into one system, which is slow to solve and amplifies the noise.
_MOST_FILLED = 0.08


def _before_turn(pixels: np.ndarray, shape: tuple[int, ...], size: int) -> np.ndarray:
    """Find the noise pixels that renoising turns onto the given ones, each within its own cell."""
    y, x = np.divmod(pixels, shape[1])
    y, x = y - y % size + x % size, x - x % size + size - 1 - y % size
    fillable = (np.minimum(y, x) >= FILL_REACH) & (y < shape[0] - FILL_REACH) & (x < shape[1] - FILL_REACH)
    return np.sort((y * shape[1] + x)[fillable])


def repair_band(band: PatchBand, config: PatchConfig) -> PatchBand:
    """Apply the verdict on each pixel of ``repaired_planes``, to the image and the noise alike."""
    planes, grid = band.planes, band.planes.grid
    zeroed = planes.bits(config.mask_planes)
    if not (band.scan.any_bits & (bits := planes.bits(config.repaired_planes) & ~zeroed)).any():
        return band
    flagged = flagged_pixels(planes.mask, bits, zeroed)
    for row, column in np.argwhere(band.scan.masked >= grid.cell_pixels):
        flagged[grid.cell_box(row, column)] = False
    sigmas = band.noise.depth.sigma if band.noise.depth.sigma.size else np.sqrt(band.levels, dtype=np.float32)
    at, verdicts = judge_flagged(band.image, band.masked, flagged, sigmas, core_curvatures(band.psfs.stamps))
    y, x = np.divmod(at[bad := verdicts != GOOD], band.image.shape[1])
    at, cells = at[bad], y // grid.cell_shape[0] * grid.shape[1] + x // grid.cell_shape[1]

    def by_cell(which: np.ndarray) -> np.ndarray:
        return np.bincount(cells[which], minlength=band.levels.size).reshape(grid.shape)

    fill = verdicts[bad] == LOST
    fill &= by_cell(fill).ravel()[cells] < _MOST_FILLED * grid.cell_pixels
    fill &= fill.sum() > _WORTH_FILLING * band.image.size
    gaps = at[fill]
    _LOG.info(
        "Of %d repaired pixels in band %s, %d were filled and %d masked.",
        len(bad),
        band.name,
        len(gaps),
        len(at) - len(gaps),
    )
    if not len(at):
        return band

    # The scan took flagged pixels with no value for damage that nothing had flagged.
    explained = by_cell(band.masked.ravel()[at] != 0)
    scan = band.scan._replace(
        masked=band.scan.masked - explained + by_cell(~fill),
        absurd=np.maximum(band.scan.absurd - explained, 0),
    )
    flags = np.where(scan.absurd > 0, band.flags, band.flags & ~CellFlag.BAD_PIXELS.value)
    masked = band.masked.copy()
    masked.ravel()[at] = MASKED
    image, noise = band.image, band.noise.plane
    if len(gaps) and not planes.disposable:
        image, noise = image.copy(), noise.copy()
    if config.noise_correction == "renoise":
        fill_gaps([image], gaps, masked)
        fill_gaps([noise], _before_turn(gaps, image.shape, grid.cell_shape[0]))
    else:
        fill_gaps((image, noise), gaps, masked)
    masked.ravel()[gaps] = 0
    return dataclasses.replace(
        band, image=image, masked=masked, noise=band.noise._replace(plane=noise), scan=scan, flags=flags
    )
