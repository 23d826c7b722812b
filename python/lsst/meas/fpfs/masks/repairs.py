"""A band's repaired planes: good pixels kept, hits filled, and wide patches masked."""

from __future__ import annotations

__all__ = ["repair_band"]

import dataclasses
import logging

import numpy as np

from ..coadd.pixels import MASKED
from ..estimator.pixels import Fills
from ..flags import CellFlag
from ..noise.band import PatchBand
from .config import MaskConfig
from .filling import FILL_REACH, GapFiller
from .hits import (
    GOOD,
    LOST,
    core_curvatures,
    flagged_pixels,
    judge_flagged,
)

_LOG = logging.getLogger(__name__)
# Filling may copy the image. Masking less than this share of the pixels costs under 0.4% of the area.
_WORTH_FILLING = 2e-4
# Above this share of a cell the gaps join into one system, which is slow to solve and amplifies the noise.
_MOST_FILLED = 0.08


def _before_rotation(pixels: np.ndarray, shape: tuple[int, ...], size: int) -> np.ndarray:
    """Find the noise pixels that renoising rotates onto the given ones, each within its own cell."""
    y, x = np.divmod(pixels, shape[1])
    y, x = y - y % size + x % size, x - x % size + size - 1 - y % size
    fillable = (np.minimum(y, x) >= FILL_REACH) & (y < shape[0] - FILL_REACH) & (x < shape[1] - FILL_REACH)
    return np.sort((y * shape[1] + x)[fillable])


def _fill(band: PatchBand, gaps: np.ndarray, rotated: bool) -> PatchBand:
    """Fill some of the masked pixels, and the noise that will be added to them."""
    filler, noise = GapFiller(gaps, band.image.shape[1]), band.noise.plane
    image = band.own_image()
    image.ravel()[gaps] = filler.values(image, band.masked)
    if rotated:
        filler = GapFiller(
            _before_rotation(gaps, image.shape, band.planes.grid.cell_shape[0]), image.shape[1]
        )
    y, x = np.array(np.divmod(filler.gaps, image.shape[1]), dtype=np.int32)
    fills = Fills(y, x, filler.values(noise) if rotated else filler.values(noise, band.masked))
    return dataclasses.replace(band, image=image, noise_fills=fills)


def repair_band(band: PatchBand, config: MaskConfig, rotated: bool) -> PatchBand:
    """Apply the verdict on each pixel of ``repaired_planes``, to the image and the noise alike.

    Parameters
    ----------
    band
        The band, with its noise known. Its ``masked`` is changed in place.
    config
        Names the planes.
    rotated
        Whether the noise will be rotated by 90 degrees, within each cell, before it is added.

    Returns
    -------
    band : `PatchBand`
        With its hits filled or masked.
    """
    planes, grid = band.planes, band.planes.grid
    zeroed = planes.bits(config.mask_planes)
    if not (band.scan.any_bits & (bits := planes.bits(config.repaired_planes) & ~zeroed)).any():
        return band
    at = flagged_pixels(planes.mask, bits, zeroed)
    y, x = np.divmod(at, band.image.shape[1])
    cells = y // grid.cell_shape[0] * grid.shape[1] + x // grid.cell_shape[1]
    has_pixels = band.scan.masked.ravel()[cells] < grid.cell_pixels
    at, cells = at[has_pixels], cells[has_pixels]
    sigmas = band.noise.depth.sigma if band.noise.depth.sigma.size else np.sqrt(band.levels, dtype=np.float32)
    verdicts = judge_flagged(band.image, band.masked, at, sigmas, core_curvatures(band.psfs.stamps))
    at, cells = at[bad := verdicts != GOOD], cells[bad]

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
    masked = band.masked
    masked.ravel()[at] = MASKED
    band = dataclasses.replace(band, scan=scan, flags=flags)
    if len(gaps):
        band = _fill(band, gaps, rotated)
        masked.ravel()[gaps] = 0
    return band
