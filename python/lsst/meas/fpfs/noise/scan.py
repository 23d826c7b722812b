"""One pass over a band's pixels, which masks the bad ones and sums what the later steps need."""

from __future__ import annotations

__all__ = ["CellScan", "Scan", "noise_holes", "scan_band"]

from typing import Any, NamedTuple

import numpy as np

from ..coadd.pixels import MASKED, SPIKE, is_absurd
from ..coadd.planes import BandPlanes
from ..kernels.jit import inline, kernel
from .levels import Levels

_LOUDEST_NOISE = 30.0  # In standard deviations of the sky.
# Limits on a pixel's variance, over that of its cell's sky.
_VARIANCE_RANGE = (1e-4, 1e8)
_SKY_ROW_STEP = 3  # The realization is compared with the sky on one row in so many.


class CellScan(NamedTuple):
    """What was found, in arrays of shape (cell y, cell x). Squares are in units of a cell's sky variance."""

    brightest: np.ndarray
    """The greatest value of an unmasked pixel, in nJy."""
    any_bits: np.ndarray
    """The mask planes that are set anywhere in the cell."""
    masked: np.ndarray
    """The number of masked pixels."""
    absurd: np.ndarray
    """How many of those were masked for their value or variance alone."""
    holes: np.ndarray
    """The number of the realization's pixels that are zero, not finite or absurd."""
    zeros: np.ndarray
    """How many of those are zero."""
    noise_power: np.ndarray
    """The sum of the squares of its other pixels."""
    image_high_pass: np.ndarray
    """The sum of the squares of the high-pass filtered image, on blank sky."""
    noise_high_pass: np.ndarray
    """The same for the realization, at the same pixels."""
    sky_pixels: np.ndarray
    """The number of those pixels."""
    noise_pixels: np.ndarray
    """The number of the realization's pixels that are not holes."""

    @property
    def noise_over_variance(self) -> np.ndarray:
        """The log of the realization's variance over the variance plane's."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.noise_power / self.noise_pixels)

    @property
    def noise_over_sky(self) -> np.ndarray:
        """The log of the realization's variance over the sky's."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.noise_high_pass / self.image_high_pass)


# The places of those fields in the array that the compiled functions fill.
_PEAK, _BITS, _MASKED, _ABSURD, _HOLES, _ZEROS, _NOISE_POWER, _IMAGE_SUM, _NOISE_SUM, _SKY, _NOISE = range(11)


class Scan(NamedTuple):
    """The result of `scan_band`."""

    masked: np.ndarray
    """uint8, of the shape of the padded image; `.MASKED` at bad pixels."""
    cells: CellScan
    bad_bits: int
    """The bits of the mask planes that were masked."""


def noise_holes(noise: np.ndarray, level: float) -> np.ndarray:
    """Mark the pixels of a noise realization that are zero, not finite, or absurdly large.

    Parameters
    ----------
    noise
        Any part of the realization, in nJy.
    level
        The sky variance there, in nJy squared.
    """
    return ~(np.abs(noise) < _LOUDEST_NOISE * level**0.5) | (noise == 0)


@inline
def _scan_row(
    image: np.ndarray,
    variance: np.ndarray,
    planes: np.ndarray,
    bits: int,
    level: float,
    masked: np.ndarray,
    out: np.ndarray,
) -> int:
    """Mask one row of a cell by its planes and variance; return how many pixels need a closer look."""
    low, high = np.float32(_VARIANCE_RANGE[0] * level), np.float32(min(_VARIANCE_RANGE[1] * level, 3e38))
    ordinary = np.float32(SPIKE * np.sqrt(level))
    brightest = any_bits = flagged_count = bad_count = unusual = np.int32(0)
    raw = image.view(np.int32)  # Positive floats sort as their bits do, and integer maxima vectorize.
    for x in range(len(image)):
        flagged = (planes[x] & np.uint16(bits)) != 0
        bad = flagged | (not (variance[x] > low) & (variance[x] < high))
        plain = abs(image[x]) < ordinary
        masked[x] = bad
        any_bits = np.int32(any_bits | planes[x])
        flagged_count = np.int32(flagged_count + flagged)
        bad_count = np.int32(bad_count + bad)
        unusual = np.int32(unusual + (not (plain | bad)))
        brightest = max(brightest, raw[x] if plain & (not bad) else np.int32(0))
    out[_PEAK] = max(out[_PEAK], np.int32(brightest).view(np.float32))
    out[_BITS] = np.int64(out[_BITS]) | any_bits
    out[_MASKED] += bad_count
    out[_ABSURD] += bad_count - flagged_count
    return int(unusual)


@inline
def _scan_noise(noise: np.ndarray, level: float, out: np.ndarray) -> None:
    """Count the holes in one row of a cell's realization, and sum the squares of the rest."""
    limit, nothing = np.float32(_LOUDEST_NOISE * np.sqrt(level)), np.float32(0)
    holes = zeros = power = nothing
    for x in range(len(noise)):
        zeros += np.float32(1) if noise[x] == 0 else nothing
        value = noise[x] if abs(noise[x]) < limit else nothing
        holes += np.float32(1) if value == 0 else nothing
        power += value * value
    out[_HOLES] += holes
    out[_NOISE] += len(noise) - holes
    out[_ZEROS] += zeros
    out[_NOISE_POWER] += power / level


@inline
def _filter_pixels(upper: np.ndarray, lower: np.ndarray, index: int) -> tuple[Any, Any]:
    """Return a low-pass sum of six pixels, and a high-pass one that responds to waves of four pixels."""
    # Unsigned indices spare numba a check for negative ones, which would stop it from vectorizing.
    a, b, c = np.uintp(index), np.uintp(index + 2), np.uintp(index + 4)
    ends, middles = (upper[a] + upper[c], lower[a] + lower[c]), (upper[b], lower[b])
    high_pass = ends[0] - ends[1] - np.float32(2) * (middles[0] - middles[1])
    return ends[0] + ends[1] + middles[0] + middles[1], high_pass


@inline
def _capped_square(value: Any, cap: Any) -> Any:
    return value * value if abs(value) < cap else cap


@inline
def _compare_sky(
    image: np.ndarray,
    noise: np.ndarray,
    masked: np.ndarray,
    y: int,
    left: int,
    right: int,
    level: float,
    out: np.ndarray,
) -> None:
    """Sum the high-pass power, which neither faint galaxies nor warping touch much, over blank sky.

    The image and the noise pass the same cuts, so the cuts do not move the ratio of the sums from 1.
    """
    faint, tame = np.float32(7 * np.sqrt(level)), np.float32(25 * np.sqrt(level))
    image_sum = noise_sum = count = nothing = np.float32(0)
    images, noises = (image[y - 2, left:], image[y, left:]), (noise[y - 2, left:], noise[y, left:])
    upper, lower = masked[y - 2, left:], masked[y, left:]
    for index in range(right - left - 4):
        light, in_image = _filter_pixels(images[0], images[1], index)
        no_light, in_noise = _filter_pixels(noises[0], noises[1], index)
        a, b, c = np.uintp(index), np.uintp(index + 2), np.uintp(index + 4)
        blank = (
            (abs(light) < faint) & (abs(in_image) < tame) & (abs(no_light) < faint) & (abs(in_noise) < tame)
        )
        blank &= np.uint8(upper[a] | upper[b] | upper[c] | lower[a] | lower[b] | lower[c]) == 0
        blank &= (noises[0][b] != 0) & (noises[1][b] != 0)
        # LLVM vectorizes no sum whose terms are chosen by a condition, so they are weighted instead.
        weight = np.float32(1) if blank else nothing
        image_sum += weight * _capped_square(in_image, tame)
        noise_sum += weight * _capped_square(in_noise, tame)
        count += weight
    out[_IMAGE_SUM] += image_sum / level
    out[_NOISE_SUM] += noise_sum / level
    out[_SKY] += count


@kernel
def _scan_cells(
    image: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    planes: np.ndarray,
    bits: int,
    levels: np.ndarray,
    masked: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``masked`` and each cell's `CellScan` in one pass over a band.

    A pixel is masked if ``planes`` has any of ``bits`` there, or if its value or
    variance is absurd for the cell's sky variance in ``levels``. ``noise`` may be empty.
    """
    height, width = image.shape[0] // levels.shape[0], image.shape[1] // levels.shape[1]
    for y in range(image.shape[0]):
        for column in range(levels.shape[1]):
            left, right = column * width, (column + 1) * width
            level, found = levels[y // height, column], out[y // height, column]
            pixels, mask_row = image[y, left:right], masked[y, left:right]
            if _scan_row(
                pixels, variance[y, left:right], planes[y, left:right], bits, level, mask_row, found
            ):
                for x in range(left, right):
                    if masked[y, x]:
                        continue
                    if is_absurd(image, y, x, np.sqrt(level)):
                        masked[y, x] = MASKED
                        found[_MASKED] += 1
                        found[_ABSURD] += 1
                    else:
                        found[_PEAK] = max(found[_PEAK], image[y, x])
            if len(noise):
                _scan_noise(noise[y, left:right], level, found)
                if y % height % _SKY_ROW_STEP == 2:
                    _compare_sky(image, noise, masked, y, left, right, level, found)


def scan_band(planes: BandPlanes, noise: np.ndarray | None, levels: Levels, bad_bits: int) -> Scan:
    """Mask a band's bad pixels, and sum what the later steps need in each cell.

    Parameters
    ----------
    planes
        The band.
    noise
        The realization to compare with the sky, on the padded image; `None` if there is none.
    levels
        The sky variance of each cell. A cell with no known one is masked whole.
    bad_bits
        The bits of the mask whose pixels are bad.
    """
    masked = np.empty(planes.image.shape, dtype=np.uint8)
    found = np.zeros((*planes.grid.shape, len(CellScan._fields)))
    noise = np.zeros((0, 0), dtype=np.float32) if noise is None else noise
    _scan_cells(planes.image, planes.variance, noise, planes.mask, bad_bits, levels.variance, masked, found)
    for row, column in np.argwhere(~levels.known):
        masked[planes.grid.cell_box(row, column)] = MASKED
    found[~levels.known, _MASKED] = planes.grid.cell_pixels
    found[~planes.present, _ABSURD] = 0
    cells = CellScan(*np.moveaxis(found, -1, 0))
    return Scan(masked, cells._replace(any_bits=cells.any_bits.astype(int)), bad_bits)
