"""Which pixels cannot be used."""

from __future__ import annotations

__all__ = [
    "MASKED",
    "MAX_IMAGE_SIZE",
    "MAX_PSF_SIZE",
    "OUTSIDE",
    "SCAN_FIELDS",
    "absurd_pixels",
    "noise_holes",
    "scan_cells",
    "sky_variances",
]

import numpy as np

from ..kernels.jit import inline, kernel

MASKED = 1
"""The bit of a pixel that is set to zero and counts towards the mask value."""
OUTSIDE = 2
"""The bit of padding that is set to zero but does not count."""

MAX_IMAGE_SIZE = 16384
MAX_PSF_SIZE = 255

# Limits in standard deviations of the sky. Above the first, float32 rounding would rival the noise.
_BRIGHTEST, _DARKEST, _SPIKE = 1e7, -1e3, 1e3
_LOUDEST_NOISE = 30.0
# No PSF puts this many times more light in a pixel than in each of its neighbours along an axis.
_SPIKE_CONTRAST = 20.0
# Limits on a pixel's variance, over that of its cell's sky.
_VARIANCE_RANGE = (1e-4, 1e8)
_SKY_SAMPLES = 15
_SKY_ROW_STEP = 3

SCAN_FIELDS = (
    "brightest",
    "any_bits",
    "masked",
    "absurd",
    "holes",
    "zeros",
    "noise_power",
    "image_curvature",
    "noise_curvature",
    "sky_pixels",
)
"""What `scan_cells` finds in each cell."""
_PEAK, _BITS, _MASKED, _ABSURD, _HOLES, _ZEROS, _NOISE_POWER, _IMAGE_SUM, _NOISE_SUM, _SKY = range(10)


@inline
def _is_spike(image: np.ndarray, y: int, x: int) -> bool:
    ny, nx = image.shape
    floor = image[y, x] / _SPIKE_CONTRAST
    flat_x = (x > 0 and not image[y, x - 1] < floor) or (x + 1 < nx and not image[y, x + 1] < floor)
    flat_y = (y > 0 and not image[y - 1, x] < floor) or (y + 1 < ny and not image[y + 1, x] < floor)
    return not (flat_x and flat_y)


@inline
def _is_absurd(image: np.ndarray, y: int, x: int, sigma: float) -> bool:
    value = image[y, x]
    if abs(value) < _SPIKE * sigma:
        return False
    return not _DARKEST * sigma < value < _BRIGHTEST * sigma or _is_spike(image, y, x)


@kernel
def _mark_absurd(image: np.ndarray, sigma: float, out: np.ndarray) -> None:
    ordinary = np.float32(_SPIKE * sigma)
    for y in range(image.shape[0]):
        plain = 0
        for x in range(image.shape[1]):
            plain += abs(image[y, x]) < ordinary
        for x in range(image.shape[1] if plain < image.shape[1] else 0):
            out[y, x] = _is_absurd(image, y, x, sigma)


def absurd_pixels(image: np.ndarray, sigma: float) -> np.ndarray:
    """Mark the pixels of a float32 image that no sky with noise ``sigma`` could give."""
    absurd = np.zeros(image.shape, dtype=bool)
    _mark_absurd(np.require(image, requirements=["C", "W"]), sigma, absurd)
    return absurd


def noise_holes(noise: np.ndarray, level: float) -> np.ndarray:
    """Mark the pixels of a noise realization that are zero, not finite, or absurd for the sky variance."""
    return ~(np.abs(noise) < _LOUDEST_NOISE * level**0.5) | (noise == 0)


def sky_variances(variance: np.ndarray, cell_size: int) -> np.ndarray:
    """Take each cell's median variance, which ignores the sources' own noise; NaN where it has none."""
    rows, columns = (side // cell_size for side in variance.shape)
    cells = variance.reshape(rows, cell_size, columns, cell_size).swapaxes(1, 2)

    def median(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = samples.reshape(*samples.shape[:-2], -1)
        ordered = np.sort(np.where((flat > 0) & (flat < np.inf), flat, np.nan), axis=-1)
        count = np.count_nonzero(ordered == ordered, axis=-1)
        return np.take_along_axis(ordered, count[..., None] // 2, axis=-1)[..., 0].astype(float), count

    step = max(1, cell_size // _SKY_SAMPLES)
    levels, count = median(cells[:, :, step // 2 :: step, step // 2 :: step])
    for row, column in np.argwhere(count < _SKY_SAMPLES):
        levels[row, column] = median(cells[row, column])[0]
    return levels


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
    ordinary = np.float32(_SPIKE * np.sqrt(level))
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
    limit, nothing = np.float32(_LOUDEST_NOISE * np.sqrt(level)), np.float32(0)
    holes = zeros = power = nothing
    for x in range(len(noise)):
        zeros += np.float32(1) if noise[x] == 0 else nothing
        value = noise[x] if abs(noise[x]) < limit else nothing
        holes += np.float32(1) if value == 0 else nothing
        power += value * value
    out[_HOLES] += holes
    out[_ZEROS] += zeros
    out[_NOISE_POWER] += power / level


@inline
def _compare_sky(
    image: np.ndarray, noise: np.ndarray, masked: np.ndarray, level: float, out: np.ndarray
) -> None:
    """Sum squared second differences, which faint galaxies barely touch, over blank sky in both planes.

    Both planes pass the same cuts, so the cuts do not move the ratio of the sums from 1.
    """
    faint, tame, two = np.float32(5 * np.sqrt(level)), np.float32(15 * np.sqrt(level)), np.float32(2)
    image_sum = noise_sum = count = nothing = np.float32(0)
    for index in range(len(image) - 2):
        # Unsigned indices spare numba a check for negative ones, which would stop it from vectorizing.
        a, b, c = np.uintp(index), np.uintp(index + 1), np.uintp(index + 2)
        in_image, in_noise = image[a] + image[c] - two * image[b], noise[a] + noise[c] - two * noise[b]
        blank = (abs(image[a] + image[b] + image[c]) < faint) & (abs(in_image) < tame)
        blank &= (abs(noise[a] + noise[b] + noise[c]) < faint) & (abs(in_noise) < tame)
        blank &= (np.uint8(masked[a] | masked[b] | masked[c]) == 0) & (noise[b] != 0)
        in_image, in_noise = (in_image if blank else nothing), (in_noise if blank else nothing)
        image_sum += in_image * in_image
        noise_sum += in_noise * in_noise
        count += np.float32(1) if blank else nothing
    out[_IMAGE_SUM] += image_sum / level
    out[_NOISE_SUM] += noise_sum / level
    out[_SKY] += count


@kernel
def scan_cells(
    image: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    planes: np.ndarray,
    bits: int,
    levels: np.ndarray,
    masked: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``masked`` and each cell's `SCAN_FIELDS` in one pass over a band.

    A pixel is masked if ``planes`` has any of ``bits`` there, or if its value or
    variance is absurd for the cell's sky variance in ``levels``. ``noise`` may be empty.
    """
    size = image.shape[0] // levels.shape[0]
    for y in range(image.shape[0]):
        for column in range(levels.shape[1]):
            left, right = column * size, (column + 1) * size
            level, found = levels[y // size, column], out[y // size, column]
            pixels, mask_row = image[y, left:right], masked[y, left:right]
            if _scan_row(
                pixels, variance[y, left:right], planes[y, left:right], bits, level, mask_row, found
            ):
                for x in range(left, right):
                    if masked[y, x]:
                        continue
                    if _is_absurd(image, y, x, np.sqrt(level)):
                        masked[y, x] = MASKED
                        found[_MASKED] += 1
                        found[_ABSURD] += 1
                    else:
                        found[_PEAK] = max(found[_PEAK], image[y, x])
            if len(noise):
                _scan_noise(noise[y, left:right], level, found)
                if y % _SKY_ROW_STEP == 0:
                    _compare_sky(pixels, noise[y, left:right], mask_row, level, found)
