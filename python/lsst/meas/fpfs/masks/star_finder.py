"""Bright stars: finding them in an image, and sizing their masks."""

from __future__ import annotations

__all__ = ["StarFinder", "model_radii"]

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.fetching import prefetch
from ..kernels.jit import inline, kernel
from ..kernels.lanes import HALF, WIDTH
from ..kernels.medians import median
from ..kernels.memory import aligned_zeros, round_up
from ..kernels.searching import indices_above
from ..kernels.smoothing import correlate, gaussian_taps
from ..photometry import magnitude_of
from .regions import Region

# The power of radius by which the wings of real stars fall; no model is let fall more slowly.
_SHALLOWEST_SLOPE = -2.5
_CORE_RADIUS = 6
_ROWS_AHEAD = 8
# A source is not a star if its core holds this many times the flux of a PSF fitted to it. Stars that are
# saturated without a flag reach 1.4.
_MAX_EXTENSION = 1.5
# Saturated pixels belong to a star if the light around them is this many sigma above the sky.
_MIN_WING_LEVEL = 20.0
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
# A star is centred on its light at these shares of its radius, where that falls as about this power.
_WING_RADII, _TYPICAL_STEEPNESS = (0.35, 0.43, 0.5, 0.6, 0.7), 4.0
_BALANCING_STEPS, _MAX_TILT = 20, 0.4
# Diffuse light is sought from this many pixels out, on so many circles for each doubling of the radius.
_LEAST_SKY_RADIUS, _STEPS = 16, 3
# It falls by less than this factor over a doubling. Above this many sigmas it may be a star's saturated core.
_LEVEL_RATIO, _BRIGHTEST_SKY = 1.5, 20.0


def model_radii(psf: np.ndarray, flux_over_sigma: np.ndarray) -> np.ndarray:
    """Find where stars fall to the noise of one pixel, continuing the PSF beyond its stamp as a power law."""
    half = len(psf) // 2
    distance = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]).ravel()
    annulus = np.rint(distance).astype(int)
    counts = np.bincount(annulus)[: half + 1]
    radius = np.maximum(np.bincount(annulus, distance)[: half + 1] / counts, 0.5)
    profile = np.minimum.accumulate(np.bincount(annulus, psf.ravel())[: half + 1] / counts)
    log_radius, log_profile = np.log(radius[profile > 0]), np.log(profile[profile > 0])
    outer = slice(len(log_radius) * 2 // 3, None)
    slope = (
        np.polyfit(log_radius[outer], log_profile[outer], 1)[0] if len(log_radius) > 5 else _SHALLOWEST_SLOPE
    )
    target = -np.log(flux_over_sigma)
    beyond = np.minimum(target - log_profile[-1], 0) / min(slope, _SHALLOWEST_SLOPE)
    return np.exp(np.interp(-target, -log_profile, log_radius) + beyond)


@inline
def _usable_value(image: np.ndarray, masked: np.ndarray, y: int, x: int) -> float:
    """Return a pixel, or NaN if it is masked or off the image."""
    return image[y, x] if 0 <= y < image.shape[0] and 0 <= x < image.shape[1] and not masked[y, x] else np.nan


@kernel
def _balance_wings(
    image: np.ndarray, masked: np.ndarray, centre: complex, radius: float, sigma: float
) -> complex:
    """Move a place until the light about it is the same on opposite sides."""
    for _ in range(_BALANCING_STEPS):
        pull, seen = 0j, 0
        for direction in _DIRECTIONS[: len(_DIRECTIONS) // 2]:
            ratio, count = 1.0, 0
            for share in _WING_RADII:
                here, there = centre + share * radius * direction, centre - share * radius * direction
                near = _usable_value(image, masked, round(here.imag), round(here.real))
                far = _usable_value(image, masked, round(there.imag), round(there.real))
                if near > sigma and far > sigma:
                    ratio, count = ratio * near / far, count + 1
            if count:
                # A neighbour tilts a few directions by far more than the others.
                pull += direction * min(max(math.log(ratio) / count, -_MAX_TILT), _MAX_TILT)
                seen += 1
        if 6 * seen < len(_DIRECTIONS):
            break
        centre += pull / seen * _WING_RADII[len(_WING_RADII) // 2] * radius / _TYPICAL_STEEPNESS
    return centre


@kernel
def _mark_maxima(
    image: np.ndarray, masked: np.ndarray, top: int, left: int, threshold: float, out: np.ndarray
) -> None:
    """Mark the usable pixels of a square that pass a threshold and have no brighter neighbour."""
    for y in range(top, top + len(out)):
        for ahead in range(left, left + len(out), HALF):
            prefetch(image, (y + _ROWS_AHEAD) * image.shape[1] + ahead)
        for x in indices_above(image[y], left, left + len(out), threshold):
            if not masked[y, x]:
                brighter = 0
                for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                    brighter += _usable_value(image, masked, y + dy, x + dx) > image[y, x]
                out[y - top, x - left] = brighter == 0


@kernel
def _find_radius(image: np.ndarray, masked: np.ndarray, y: int, x: int, sigma: float, limit: int) -> int:
    """Find the first circle on which most of the usable pixels are below ``sigma``."""
    for radius in range(1, limit):
        votes = 0
        for direction in _DIRECTIONS:
            value = _usable_value(
                image, masked, y + round(radius * direction.imag), x + round(radius * direction.real)
            )
            votes += int(value < sigma) - int(value >= sigma)
        if votes > 0:
            return radius
    return limit


@kernel
def _sample_circles(
    image: np.ndarray, masked: np.ndarray, y: int, x: int, radii: np.ndarray, out: np.ndarray
) -> None:
    for circle, radius in enumerate(radii):
        for index, direction in enumerate(_DIRECTIONS):
            step = radius * direction
            out[circle, index] = _usable_value(image, masked, y + round(step.imag), x + round(step.real))


@kernel
def _largest_square(blob: np.ndarray, sides: np.ndarray) -> int:
    """Return the side of the largest square in a blob; ``sides`` are zeros, with one more row and column."""
    largest = 0
    for y in range(blob.shape[0]):
        for x in range(blob.shape[1]):
            if blob[y, x]:
                sides[y + 1, x + 1] = 1 + min(sides[y, x], sides[y + 1, x], sides[y, x + 1])
                largest = max(largest, sides[y + 1, x + 1])
    return largest


class StarFinder:
    """Finds the bright stars in one band, and measures where each meets the noise.

    Parameters
    ----------
    image, masked
        The band's pixels in nJy, and which of them are unusable.
    flux_limit
        Fainter stars are not reported.
    max_radius
        The greatest radius to report, in pixels.
    """

    def __init__(self, image: np.ndarray, masked: np.ndarray, flux_limit: float, max_radius: int) -> None:
        self._image, self._masked, self._flux_limit, self._max_radius = image, masked, flux_limit, max_radius

    def peak_threshold(self, psf_peak: np.ndarray) -> np.ndarray:
        """Return a value that a bright star exceeds in some pixel, even with its middle masked."""
        return 0.3 * self._flux_limit * psf_peak

    def unsaturated(
        self, top: int, left: int, size: int, psf: np.ndarray, sigma: float, known: Sequence[Region]
    ) -> Iterator[Region]:
        """Find the stars that peak in a square, by fitting the PSF at each bright maximum.

        A source that is as bright but too wide, as a nucleus or an unflagged saturated star is, is a galaxy.
        Maxima in the inner half of a ``known`` star's circle are passed over.
        """
        half = min(_CORE_RADIUS, len(psf) // 2)
        middle = slice(len(psf) // 2 - half, len(psf) // 2 + half + 1)
        maxima = np.zeros((size, size), dtype=bool)
        _mark_maxima(self._image, self._masked, top, left, float(self.peak_threshold(psf.max())), maxima)
        for index in np.flatnonzero(maxima).tolist():
            y, x = top + index // size, left + index % size
            if any(math.hypot(x - star.x, y - star.y) < star.radius / 2 for star in known):
                continue
            pixels, good = self._cut_out(y - half, x - half, 2 * half + 1, 2 * half + 1)
            model = psf[middle, middle] * good
            flux = float(np.vdot(model, pixels) / np.vdot(model, model))
            if flux > self._flux_limit:
                kind = "star" if pixels.sum() < _MAX_EXTENSION * flux * model.sum() else "galaxy"
                star = Region(kind, y, x, self.radius(y, x, sigma), magnitude=float(magnitude_of(flux)))
                yield star if kind == "star" and good.all() else self._centred(star, sigma)

    def saturated(self, top: int, left: int, saturated: np.ndarray, sigma: float) -> Iterator[Region]:
        """Find the stars among the saturated pixels of a box; a bleed trail does not move their centres."""
        from scipy import ndimage  # Slow to import, and many patches do not need it.

        used_rows, used_columns = np.flatnonzero(saturated.any(axis=1)), np.flatnonzero(saturated.any(axis=0))
        top, left = top + used_rows[0], left + used_columns[0]
        tight = saturated[used_rows[0] : used_rows[-1] + 1, used_columns[0] : used_columns[-1] + 1]
        labels, _ = ndimage.label(tight, np.ones((3, 3)))
        for label, (rows, columns) in enumerate(ndimage.find_objects(labels), start=1):
            blob = labels[rows, columns] == label
            # Smoothing over the core's radius merges the wings around it into one peak.
            core = (_largest_square(blob, np.zeros(np.add(blob.shape, 1), np.int32)) + 1) // 2
            width, y0, x0 = min(core + 2, self._max_radius / 4), top + rows.start, left + columns.start
            ys, xs = np.nonzero(blob)
            wings = self._smooth(y0, x0, blob.shape, width)[ys, xs]
            while wings.max() > _MIN_WING_LEVEL * sigma:
                y, x = ys[wings.argmax()], xs[wings.argmax()]
                star = Region("star", int(y0 + y), int(x0 + x), self.radius(y0 + y, x0 + x, sigma))
                wings[np.hypot(ys - y, xs - x) <= max(star.radius, 2 * width)] = 0
                yield self._centred(star, sigma)

    def _smooth(self, top: int, left: int, shape: tuple[int, int], sigma: float) -> np.ndarray:
        """Smooth the usable pixels with a Gaussian, over a box that is the first rows and columns."""
        reach = math.ceil(2 * sigma)
        pixels, _ = self._cut_out(top - reach, left - reach, shape[0] + 2 * reach, shape[1] + 2 * reach)
        source, scratch, out = aligned_zeros(3, len(pixels), round_up(pixels.shape[1], WIDTH))
        source[:, : pixels.shape[1]], taps = pixels, gaussian_taps(sigma, reach)
        correlate(source, 0, shape, taps, taps, scratch, out)
        return np.asarray(out)

    def _centred(self, star: Region, sigma: float) -> Region:
        """Place a star whose core is hidden by its wings."""
        centre = _balance_wings(self._image, self._masked, star.centre, star.radius, float(sigma))
        if not 1.5 < abs(centre - star.centre) < star.radius / 2:
            return star
        y, x = round(centre.imag), round(centre.real)
        return star._replace(y=y, x=x, radius=self.radius(y, x, sigma), magnitude=math.nan)

    def _cut_out(self, top: int, left: int, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a box with its unusable or absent pixels set to zero, and which are not."""
        pixels, good = np.zeros((height, width), dtype=np.float32), np.zeros((height, width), dtype=bool)
        source = np.s_[max(top, 0) : top + height, max(left, 0) : left + width]
        ny, nx = self._image[source].shape
        target = np.s_[max(-top, 0) : max(-top, 0) + ny, max(-left, 0) : max(-left, 0) + nx]
        good[target] = self._masked[source] == 0
        np.copyto(pixels[target], self._image[source], where=good[target])
        return pixels, good

    def radius(self, y: int, x: int, sigma: float) -> float:
        """Measure where the light about a pixel falls to ``sigma`` above any diffuse light under it."""
        place = self._image, self._masked, int(y), int(x)
        radius = _find_radius(*place, float(sigma), self._max_radius)
        if radius < 2 * _LEAST_SKY_RADIUS:
            return float(radius)
        # A star's own light falls fast, so a level stretch of the profile is the sky under it.
        radii = _LEAST_SKY_RADIUS * 2 ** np.arange(0, math.log2(radius / _LEAST_SKY_RADIUS), 1 / _STEPS)
        light = np.empty((len(radii), len(_DIRECTIONS)))
        _sample_circles(*place, radii, light)
        profile = median(light)
        level = profile[:-_STEPS] < _LEVEL_RATIO * profile[_STEPS:]
        level &= profile[:-_STEPS] < _BRIGHTEST_SKY * sigma
        if level.any():
            sky = profile[level.argmax() + _STEPS :][: _STEPS + 1]
            radius = min(radius, _find_radius(*place, float(sigma + median(sky)), self._max_radius))
        return float(radius)
