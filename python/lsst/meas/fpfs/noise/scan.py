"""One pass over a band's pixels, which masks the bad ones and sums what the later steps need."""

from __future__ import annotations

__all__ = ["CellScan", "Scan", "noise_holes", "scan_band"]

from typing import Any, NamedTuple

import numpy as np

from ..coadd.pixels import MASKED, SPIKE, is_absurd
from ..coadd.planes import BandPlanes
from ..kernels.fetching import stream
from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    PART,
    WIDTH,
    above,
    absolute,
    below,
    count_bits,
    greater,
    lesser,
    load,
    load_register,
    marked_bytes,
    marked_words,
    store,
    where,
    where_below,
    zero,
    zero_register,
)
from ..kernels.memory import aligned_zeros
from ..kernels.searching import lanes_before, pop_lane
from .levels import Levels

_LOUDEST_NOISE = 30.0  # In standard deviations of the sky.
# Limits on a pixel's variance, over that of its cell's sky.
_VARIANCE_RANGE = (1e-4, 1e8)
_SKY_ROW_STEP = 3  # The realization is compared with the sky on one row in so many.
_LAST_LANES = np.repeat(np.arange(2, dtype=np.float32), WIDTH)  # The vector that starts at n ends in n ones.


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


# The places of the counts in the array that the compiled functions fill.
_MASKED, _ABSURD, _HOLES, _ZEROS, _CLEAN_ROWS = range(5)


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
def _variance_limits(sigma: float) -> tuple[float, float]:
    return _VARIANCE_RANGE[0] * sigma**2, min(_VARIANCE_RANGE[1] * sigma**2, 3e38)


@inline
def _add_clean_row(
    image: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    planes: np.ndarray,
    bits: int,
    span: range,
    sigma: float,
    sums: np.ndarray,
) -> bool:
    """Do the work of `_scan_image` and `_scan_noise`, if a row has no bad pixel and no hole, as most have.

    Sums stand for the greatest values here, since they keep a NaN.
    """
    last, unit = span.stop - WIDTH, np.float32(1 / sigma)
    if last < span.start:
        return False
    brightest = light = summed = power = zero_register()
    least = quietest = zero_register() - np.float32(-np.inf)
    flagged = 0
    for first in range(span.start, span.stop, WIDTH):
        at = min(first, last)
        for plane in (image, variance, noise):
            stream(plane, first)
        stream(planes, first)
        flagged |= marked_words(planes, at, bits)
        for part in range(0, WIDTH, PART):
            values, variances = load_register(image, at + part), load_register(variance, at + part)
            brightest, light = greater(values, brightest), light + (values * unit) * (values * unit)
            least, summed = lesser(variances, least), summed + variances
            if len(noise):
                values = load_register(noise, at + part) * unit
                quietest = lesser(values * values, quietest)
                power = power + values * values * load_register(
                    _LAST_LANES, min(span.stop - first, WIDTH) + part
                )
    low, high = _variance_limits(sigma)
    clean = below(light, SPIKE**2) & above(least, low) & below(summed, high)
    if flagged or clean & above(quietest, 0.0) & below(power, _LOUDEST_NOISE**2) != 2**PART - 1:
        return False
    store(sums, 0, greater(brightest, load_register(sums, 0)))
    store(sums, WIDTH, load_register(sums, WIDTH) + power)
    return True


@inline
def _scan_image(
    image: np.ndarray,
    variance: np.ndarray,
    planes: np.ndarray,
    bits: int,
    span: range,
    sigma: float,
    masked: np.ndarray,
    brightest: np.ndarray,
    out: np.ndarray,
) -> None:
    """Mask one row of a cell, given as flat indices, and raise 32 lanes to its brightest pixels."""
    low, high = _variance_limits(sigma)
    for first in range(span.start, span.stop, WIDTH):
        at, lanes = lanes_before(first, span.stop, len(masked))
        values, variances, flagged = load(image, at), load(variance, at), marked_words(planes, at, bits)
        usable, absurd = lanes & ~flagged & above(variances, low) & below(variances, high), 0
        extreme = usable & ~below(absolute(values), SPIKE * sigma)
        while extreme:
            lane, extreme = pop_lane(extreme)
            y, x = divmod(at + lane, image.shape[1])
            absurd |= int(is_absurd(image, y, x, sigma)) << lane
        good = usable & ~absurd
        store(brightest, 0, greater(where(good, values, zero()), load(brightest, 0)))
        bad = lanes & ~good
        if bad:
            out[_MASKED] += count_bits(bad)
            out[_ABSURD] += count_bits(bad & ~flagged)
            while bad:
                lane, bad = pop_lane(bad)
                masked[at + lane] = MASKED


@inline
def _scan_noise(
    noise: np.ndarray, span: range, size: int, sigma: float, power: np.ndarray, out: np.ndarray
) -> None:
    """Count the holes in one row of a cell's realization, and add the squares of the rest to 32 lanes."""
    squares = load(power, 0)
    for first in range(span.start, span.stop, WIDTH):
        at, lanes = lanes_before(first, span.stop, size)
        sizes = absolute(load(noise, at))
        tame = lanes & below(sizes, _LOUDEST_NOISE * sigma)
        kept = where(tame, sizes, zero()) * (1 / sigma)
        squares = squares + kept * kept
        holes = lanes & ~(tame & above(sizes, 0.0))
        if holes:
            out[_HOLES] += count_bits(holes)
            out[_ZEROS] += count_bits(holes & tame)
    store(power, 0, squares)


@inline
def _filter_pixels(plane: np.ndarray, upper: int, lower: int, sigma: float) -> tuple[Any, Any]:
    """Return a high-pass sum of six pixels, which responds to waves of four, and a value under 1 if blank."""
    ends = (
        load_register(plane, upper) + load_register(plane, upper + 4),
        load_register(plane, lower) + load_register(plane, lower + 4),
    )
    middles = load_register(plane, upper + 2), load_register(plane, lower + 2)
    high_pass = (ends[0] - ends[1] - (middles[0] - middles[1]) * 2.0) * (1 / sigma)
    light = (ends[0] + ends[1] + middles[0] + middles[1]) * (1 / (7 * sigma))
    return high_pass, greater(absolute(light), absolute(high_pass) * (1 / 25))


@inline
def _add_blank_sky(
    totals: tuple[Any, ...], image: np.ndarray, noise: np.ndarray, at: int, sigma: float, weights: Any
) -> tuple[Any, ...]:
    """Add to the high-pass power of each plane, and to the count, where both are blank."""
    in_image, image_light = _filter_pixels(image, at - 2 * image.shape[1], at, sigma)
    in_noise, noise_light = _filter_pixels(noise, at - 2 * image.shape[1], at, sigma)
    blank = where_below(image_light, 1.0, where_below(noise_light, 1.0, weights))
    in_image, in_noise = where_below(image_light, 1.0, in_image), where_below(noise_light, 1.0, in_noise)
    return totals[0] + in_image * blank * in_image, totals[1] + in_noise * blank * in_noise, totals[2] + blank


@inline
def _compare_sky(
    image: np.ndarray,
    noise: np.ndarray,
    masked: np.ndarray,
    span: range,
    sigma: float,
    is_clean: bool,
    sums: np.ndarray,
) -> None:
    """Sum the high-pass power, which neither faint galaxies nor warping touch much, over blank sky.

    The image and the noise pass the same cuts, so the cuts do not move the ratio of the sums from 1.
    """
    totals, stop = (zero_register(), zero_register(), zero_register()), span.stop - 4
    if is_clean and stop - PART >= span.start:
        for first in range(span.start, stop, PART):
            weights = load_register(_LAST_LANES, WIDTH - PART + min(stop - first, PART))
            totals = _add_blank_sky(totals, image, noise, min(first, stop - PART), sigma, weights)
    else:
        for first in range(span.start, stop, WIDTH):
            at, usable = lanes_before(first, stop, len(masked) - 4)
            for row in (at - 2 * image.shape[1], at):
                usable &= above(absolute(load(noise, row + 2)), 0.0)
                for step in (0, 2, 4):
                    usable &= ~marked_bytes(masked, row + step, MASKED)
            for part in range(0, WIDTH, PART):
                weights = where(usable >> part, load_register(_LAST_LANES, WIDTH), zero_register())
                totals = _add_blank_sky(totals, image, noise, at + part, sigma, weights)
    for n, found in enumerate(totals):
        store(sums, n * WIDTH, load_register(sums, n * WIDTH) + found)


@kernel
def _scan_cells(
    image: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    planes: np.ndarray,
    bits: int,
    sigmas: np.ndarray,
    masked: np.ndarray,
    any_bits: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Mark ``masked``, and gather each cell's `CellScan`, in one pass over a band.

    A pixel is masked if ``planes`` has any of ``bits`` there, or if its value or variance is absurd for the
    cell's sky noise in ``sigmas``. ``noise`` may be empty. ``masked`` is flat, and the planes can be read
    as far as its length. ``any_bits`` has a row for each row of cells, and
    ``sums`` the lanes of each cell's brightest pixel, three powers and blank pixels.
    """
    height, width = image.shape[0] // sigmas.shape[0], image.shape[1] // sigmas.shape[1]
    for y in range(image.shape[0]):
        row, is_compared = y // height, len(noise) > 0 and y % height % _SKY_ROW_STEP == 2
        for column in range(sigmas.shape[1]):
            sigma, lanes, found = sigmas[row, column], sums[row, column], out[row, column]
            span = range(y * image.shape[1] + column * width, y * image.shape[1] + (column + 1) * width)
            found[_CLEAN_ROWS] += 1
            if not _add_clean_row(image, variance, noise, planes, bits, span, sigma, lanes):
                found[_CLEAN_ROWS] = 0
                _scan_image(image, variance, planes, bits, span, sigma, masked, lanes[0], found)
                if len(noise):
                    _scan_noise(noise, span, len(masked), sigma, lanes[1], found)
            if is_compared:
                _compare_sky(image, noise, masked, span, sigma, found[_CLEAN_ROWS] >= 3, lanes[2:])
        seen, own = any_bits[row], planes[y]
        for x in range(len(own)):
            seen[x] |= own[x]


def _with_room(plane: np.ndarray, spare: int) -> np.ndarray:
    """Return a plane that has so many readable elements after its last."""
    return np.pad(plane.ravel(), (0, spare))[: plane.size].reshape(plane.shape) if spare else plane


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
    shape, grid = planes.image.shape, planes.grid
    spare = 0 if planes.image[2:].size >= 2 * WIDTH else 2 * WIDTH  # A tiny image holds no whole vector.
    given = np.zeros((0, 0), dtype=np.float32) if noise is None else noise
    image, variance, given, mask = (
        _with_room(p, spare) for p in (planes.image, planes.variance, given, planes.mask)
    )
    flat, any_bits = np.zeros(image.size + spare, np.uint8), np.zeros((grid.shape[0], shape[1]), np.uint16)
    sums, counts = aligned_zeros(*grid.shape, 5, WIDTH), np.zeros((*grid.shape, 5))
    _scan_cells(
        image, variance, given, mask, bad_bits, np.sqrt(levels.variance), flat, any_bits, sums, counts
    )
    masked = flat[: image.size].reshape(shape)
    for row, column in np.argwhere(~levels.known):
        masked[grid.cell_box(row, column)] = MASKED
    noise_power, image_high_pass, noise_high_pass, sky_pixels = np.moveaxis(
        sums[:, :, 1:].sum(axis=3, dtype=float), 2, 0
    )
    cells = CellScan(
        brightest=sums[:, :, 0].max(axis=2).astype(float),
        any_bits=np.bitwise_or.reduce(any_bits.reshape(*grid.shape, -1), axis=2).astype(int),
        masked=np.where(levels.known, counts[..., _MASKED], grid.cell_pixels),
        absurd=counts[..., _ABSURD] * planes.present,
        holes=counts[..., _HOLES],
        zeros=counts[..., _ZEROS],
        noise_power=noise_power,
        image_high_pass=image_high_pass,
        noise_high_pass=noise_high_pass,
        sky_pixels=sky_pixels,
        noise_pixels=grid.cell_pixels * (noise is not None) - counts[..., _HOLES],
    )
    return Scan(masked, cells, bad_bits)
