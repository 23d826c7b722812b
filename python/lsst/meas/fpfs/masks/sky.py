"""A sky level that was left in a band or taken from it twice, and diffuse light on the scale of arcminutes.

Both are measured from many galaxies' worth of empty sky, so they do not respond to shear. Neither is
subtracted where it is too faint to matter, which leaves ordinary images as they are.
"""

from __future__ import annotations

__all__ = ["subtract_diffuse_light", "subtract_sky_plane"]

import dataclasses
import functools
import logging
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..coadd.planes import BandPlanes
from ..flags import CellFlag, flag_cells
from ..kernels.jit import kernel
from ..kernels.medians import median
from ..noise.band import PatchBand
from .regions import ZEROED

_LOG = logging.getLogger(__name__)
# A block of the image is sampled by squares of the first size in pixels, so many along each side.
_SQUARE, _SAMPLES = 4, 6
# The plane is fitted to this many blocks along each axis, if the image has room for the second number.
_PLANE_BLOCKS, _FEWEST_BLOCKS = 9, 4
_DIFFUSE_BLOCK_ARCSEC = 20.0
# In sigmas of a pixel: nothing is subtracted below each of these levels, and everything above twice it.
_LEAST_PLANE, _LEAST_DIFFUSE = 0.2, 0.5
# Squares this many of their own sigmas above the sky hold a source.
_CLIP = 2.5
# The squares' median deviation in warped noise, in sigmas of a pixel.
_NOISE_SCATTER = 0.22
_STRIP = 32  # Rows that fit in the processor's cache.
_GOLDEN = (5**0.5 - 1) / 2


@kernel
def _average_squares(
    image: np.ndarray, mask: np.ndarray, bits: int, tops: np.ndarray, lefts: np.ndarray, out: np.ndarray
) -> None:
    """Find the mean of each square; NaN if any of its pixels has any of the bits."""
    for j, top in enumerate(tops):
        means = out[j]
        means[:] = 0
        for y in range(top, top + _SQUARE):  # Along whole rows, which the processor can foresee.
            pixels, lost = image[y], mask[y]
            for i, left in enumerate(lefts):
                total, found = 0.0, 0
                for step in range(_SQUARE):
                    x = np.uintp(left + step)
                    total, found = total + pixels[x], found | lost[x]
                means[i] += np.nan if found & bits else total / _SQUARE**2


def _corners(side: int, blocks: int) -> np.ndarray:
    """Return the first pixels of the squares along one axis."""
    index, step = np.arange(blocks * _SAMPLES), side / (blocks * _SAMPLES)
    # Uneven steps cannot fall into step with a grid of sources.
    return (index * step + index * _GOLDEN % 1 * (step - _SQUARE)).astype(int)


def _sample(image: np.ndarray, mask: np.ndarray, bits: int, blocks: Sequence[int]) -> np.ndarray:
    """Return the squares' means, of shape (block along y, block along x, square)."""
    tops, lefts = map(_corners, image.shape, blocks)
    means = np.empty((len(tops), len(lefts)), dtype=np.float32)
    _average_squares(image, mask, bits, tops, lefts, means)
    means[np.isinf(means)] = np.nan
    return means.reshape(blocks[0], _SAMPLES, blocks[1], _SAMPLES).swapaxes(1, 2).reshape(*blocks, -1)


def _sky_of(means: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """Take the median, along the last axis, of the squares that hold no source; NaN if most are masked."""
    level = median(means)
    for _ in range(2):
        level = median(np.where(means > (level + _CLIP * noise)[..., None], np.nan, means))
    return np.where(np.isnan(means).mean(axis=-1) < 2 / 3, level, np.nan)


def _share_to_subtract(level: np.ndarray, scatter: np.ndarray, least: float) -> np.ndarray:
    """Weigh levels, given the squares' median deviation from them; all are in sigmas of a pixel."""
    # Light that is as uneven as it is bright is that of crowded sources, or of a galaxy that fills the image.
    uneven = np.sqrt(np.fmax(scatter**2 - _NOISE_SCATTER**2, 0))
    rise = np.clip(np.abs(level) / np.maximum(least, 2 * uneven) - 1, 0, 1)
    return np.asarray(rise**2 * (3 - 2 * rise))


def _fit_plane(terms: np.ndarray, levels: np.ndarray, noise: float) -> np.ndarray:
    """Fit with nearly the least absolute deviations, so that a large galaxy or a halo does not tilt it."""
    coefficients = np.array([np.median(levels), 0, 0])
    for _ in range(12):
        weighted = terms.T / np.hypot(levels - terms @ coefficients, noise / _SAMPLES)
        coefficients = np.linalg.lstsq(weighted @ terms, weighted @ levels, rcond=1e-6)[0]
    return coefficients


def subtract_sky_plane(planes: BandPlanes, mask_planes: Sequence[str]) -> tuple[BandPlanes, bool]:
    """Subtract a level and a slope, before the noise and the masks are learned from the image.

    Parameters
    ----------
    planes
        The band, on the padded image. Its arrays are not changed unless they are disposable.
    mask_planes
        The names of the planes whose pixels are not to be used.

    Returns
    -------
    planes : `BandPlanes`
        The band with its sky at zero.
    subtracted : `bool`
        False if the sky was near enough to zero, and the band is as it came.
    """
    image, bits = planes.image, planes.bits(mask_planes)
    # The padding could hide a small image from a coarse lattice.
    present = np.argwhere(planes.present) * planes.grid.cell_shape
    if not len(present):
        return planes, False
    box = tuple(map(slice, present.min(axis=0), present.max(axis=0) + planes.grid.cell_shape))
    inner, mask = image[box], planes.mask[box]
    blocks = [min(side // (_SQUARE * _SAMPLES), _PLANE_BLOCKS) for side in inner.shape]
    if blocks[0] * blocks[1] < _FEWEST_BLOCKS**2:
        return planes, False
    tops, lefts = map(_corners, inner.shape, blocks)
    variances = planes.variance[box][np.ix_(tops, lefts)]
    means = _sample(inner, mask, bits, blocks)
    # Pixels that are exactly zero are blank.
    means[means == 0] = np.nan
    if len(stated := variances[(variances > 0) & (variances < np.inf)]):
        sigma = float(np.median(stated)) ** 0.5
    else:
        steps = np.abs(inner[np.ix_(tops, lefts)] - inner[np.ix_(tops + 2, lefts + 2)]).ravel()
        sigma = float(median(np.where(steps > 0, steps, np.nan))) / 0.954
    levels = _sky_of(means, sigma / _SQUARE)
    if np.count_nonzero(known := np.isfinite(levels)) < _FEWEST_BLOCKS**2 / 2 or not sigma > 0:
        return planes, False
    if np.mean(levels[known] ** 2) < (_LEAST_PLANE / 2 * sigma) ** 2:  # No plane through these could matter.
        return planes, False

    y, x = (corners.reshape(-1, _SAMPLES).mean(axis=1) + (_SQUARE - 1) / 2 for corners in (tops, lefts))
    places = np.stack(np.meshgrid(y + box[0].start, x + box[1].start, indexing="ij"), axis=-1)[known]
    middle, scale = places.mean(axis=0), max(inner.shape)
    terms = np.column_stack([np.ones(len(places)), (places - middle) / scale])
    coefficients = _fit_plane(terms, levels[known], sigma / _SQUARE)
    fitted = terms @ coefficients / sigma
    scatter = median(np.abs(means[known] / sigma - fitted[:, None]).ravel())
    if not (share := _share_to_subtract(np.sqrt(np.mean(fitted**2)), scatter, _LEAST_PLANE)):
        return planes, False
    _LOG.warning(
        "Band %s has a sky level of %+.2f to %+.2f times the noise of a pixel; subtracting %.0f%% of it.",
        planes.name,
        fitted.min(),
        fitted.max(),
        100 * share,
    )
    level, slope_y, slope_x = share * coefficients
    along_y, along_x = ((np.arange(side) - at) / scale for side, at in zip(image.shape, middle, strict=True))
    sky = (level + slope_y * along_y).astype(np.float32)[:, None] + (slope_x * along_x).astype(np.float32)
    return dataclasses.replace(planes, image=np.subtract(image, sky, out=sky), disposable=True), True


@functools.lru_cache(maxsize=2)
def _spline_weights(side: int, blocks: int) -> np.ndarray:
    """Return the cubic B-spline of each block (axis 1) at each pixel (axis 0), with unit sums."""
    distance = np.abs((np.arange(side)[:, None] + 0.5) * blocks / side - 0.5 - np.arange(blocks))
    weights = np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


def _around(levels: np.ndarray) -> np.ndarray:
    """Take the median of each block and its eight neighbours."""
    near = sliding_window_view(np.pad(levels, 1, constant_values=np.nan), (3, 3))
    return median(near.reshape(*levels.shape, 9))


def _subtract_diffuse(band: PatchBand, covered: np.ndarray) -> PatchBand:
    blocks = covered.shape[:2]
    means = _sample(band.image, band.masked, ZEROED, blocks)
    means[covered] = np.nan
    cells = (
        ((np.arange(count) + 0.5) * total / count).astype(int)
        for count, total in zip(blocks, band.levels.shape, strict=True)
    )
    sigma = np.sqrt(band.levels[np.ix_(*cells)])
    own = _sky_of(means, sigma / _SQUARE)
    levels = _around(own)
    if not (np.abs(levels) > _LEAST_DIFFUSE * sigma).any():
        return band
    scatter = _around(median(np.abs(means - own[..., None])))
    levels *= _share_to_subtract(levels / sigma, scatter / sigma, _LEAST_DIFFUSE)
    # Under a wide mask the light is taken to go on as it is at the edge.
    levels = np.nan_to_num(np.where(np.isnan(levels), _around(levels), levels))
    if not levels.any():
        return band
    along_y, along_x = map(_spline_weights, band.image.shape, blocks)
    by_row, (height, width) = levels.astype(np.float32) @ along_x.T, band.planes.grid.cell_shape
    lit = np.abs(along_y[height // 2 :: height] @ by_row[:, width // 2 :: width]) > 0.1 * np.sqrt(band.levels)
    _LOG.info("Diffuse light was subtracted from %d cells of band %s.", np.count_nonzero(lit), band.name)
    image = band.own_image()
    for top in range(0, len(image), _STRIP):  # Most of the image has no such light.
        near = along_y[top : top + _STRIP].any(axis=0)
        if len(reached := np.flatnonzero(by_row[near].any(axis=0))):
            rows, columns = slice(top, top + _STRIP), slice(reached[0], reached[-1] + 1)
            image[rows, columns] -= along_y[rows, near] @ by_row[near, columns]
    flags = band.flags | flag_cells({CellFlag.SKY_SUBTRACTED: lit})
    return dataclasses.replace(band, image=image, flags=flags)


def subtract_diffuse_light(
    bands: Sequence[PatchBand], masked: np.ndarray, pixel_scale: float
) -> list[PatchBand]:
    """Subtract the light of either sign that is left outside the masks, and is over about 40 arcsec wide.

    It follows the masks, which must see the whole of a star's halo and of a large galaxy.

    Parameters
    ----------
    bands
        The bands, on the padded image.
    masked
        The masks that all bands share, as in `PatchMasks`.
    pixel_scale
        Arcseconds a pixel.

    Returns
    -------
    bands : `list` [`PatchBand`]
        Each is the same if nothing was subtracted; or else with a new image, and its cells flagged.
    """
    size = max(_DIFFUSE_BLOCK_ARCSEC / pixel_scale, _SQUARE * _SAMPLES)
    blocks = [max(int(side / size), 1) for side in masked.shape]
    covered = np.isnan(_sample(np.broadcast_to(np.float32(0), masked.shape), masked, ZEROED, blocks))
    return [_subtract_diffuse(band, covered) for band in bands]
