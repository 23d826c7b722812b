"""Bright stars: finding them in an image, sizing their masks, and drawing the circles."""

from __future__ import annotations

__all__ = ["Star", "StarFinder", "draw_circle", "model_radii"]

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.jit import inline, kernel
from ..photometry import magnitude_of
from .pixels import MASKED

# The power of radius by which the wings of real stars fall; no model is let fall more slowly.
_SHALLOWEST_SLOPE = -2.5
_CORE_RADIUS = 6
# A source is not a star if its core holds this many times the flux of a PSF fitted to it.
_MAX_EXTENSION = 1.25
# Saturated pixels belong to a star if the light around them is this many sigma above the sky.
_MIN_WING_LEVEL = 20.0
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)


class Star(NamedTuple):
    """A circle to mask, in array indices."""

    y: float
    x: float
    radius: float
    magnitude: float
    """NaN for a saturated star found in the image."""


def model_radii(psf: np.ndarray, flux_over_sigma: np.ndarray) -> np.ndarray:
    """Find where stars fall to the noise of one pixel, continuing the PSF beyond its stamp as a power law."""
    half = len(psf) // 2
    distance = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]).ravel()
    ring = np.rint(distance).astype(int)
    counts = np.bincount(ring)[: half + 1]
    radius = np.maximum(np.bincount(ring, distance)[: half + 1] / counts, 0.5)
    profile = np.minimum.accumulate(np.bincount(ring, psf.ravel())[: half + 1] / counts)
    log_radius, log_profile = np.log(radius[profile > 0]), np.log(profile[profile > 0])
    outer = slice(len(log_radius) * 2 // 3, None)
    slope = (
        np.polyfit(log_radius[outer], log_profile[outer], 1)[0] if len(log_radius) > 5 else _SHALLOWEST_SLOPE
    )
    target = -np.log(flux_over_sigma)
    beyond = np.minimum(target - log_profile[-1], 0) / min(slope, _SHALLOWEST_SLOPE)
    return np.exp(np.interp(-target, -log_profile, log_radius) + beyond)


def draw_circle(masked: np.ndarray, star: Star) -> None:
    """Mask the pixels within a star's radius; its centre may lie off the array."""
    y, x = (
        np.arange(max(math.ceil(centre - star.radius), 0), min(math.floor(centre + star.radius) + 1, length))
        for centre, length in zip(star[:2], masked.shape, strict=True)
    )
    if len(y) and len(x):
        inside = (x - star.x) ** 2 <= (star.radius**2 - (y - star.y) ** 2)[:, None]
        masked[y[0] : y[-1] + 1, x[0] : x[-1] + 1] |= inside.view(np.uint8) * np.uint8(MASKED)


@inline
def _usable_value(image: np.ndarray, masked: np.ndarray, y: int, x: int) -> float:
    """Return a pixel, or NaN if it is masked or off the image."""
    return image[y, x] if 0 <= y < image.shape[0] and 0 <= x < image.shape[1] and not masked[y, x] else np.nan


@kernel
def _mark_maxima(
    image: np.ndarray, masked: np.ndarray, top: int, left: int, threshold: float, out: np.ndarray
) -> None:
    """Mark the usable pixels of a square that pass a threshold and have no brighter neighbour."""
    for y in range(top, top + len(out)):
        row, hits = image[y, left:], np.int32(0)
        for x in range(len(out)):
            hits = np.int32(hits + (row[x] > threshold))
        for x in range(left, left + len(out) if hits else left):
            if image[y, x] > threshold and not masked[y, x]:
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

    def unsaturated(self, top: int, left: int, size: int, psf: np.ndarray, sigma: float) -> Iterator[Star]:
        """Find the stars that peak in a square, by fitting the PSF at each bright maximum."""
        half = min(_CORE_RADIUS, len(psf) // 2)
        middle = slice(len(psf) // 2 - half, len(psf) // 2 + half + 1)
        maxima = np.zeros((size, size), dtype=bool)
        _mark_maxima(self._image, self._masked, top, left, float(self.peak_threshold(psf.max())), maxima)
        for index in np.flatnonzero(maxima).tolist():
            y, x = top + index // size, left + index % size
            pixels, good = self._cut_out(y - half, x - half, 2 * half + 1, 2 * half + 1)
            model = psf[middle, middle] * good
            flux = float(np.vdot(model, pixels) / np.vdot(model, model))
            if flux > self._flux_limit and pixels.sum() < _MAX_EXTENSION * flux * model.sum():
                yield Star(y, x, self._radius(y, x, sigma), float(magnitude_of(flux)))

    def saturated(self, top: int, left: int, saturated: np.ndarray, sigma: float) -> Iterator[Star]:
        """Find the stars among the saturated pixels of a box; a bleed trail does not move their centres."""
        from scipy import ndimage  # Slow to import, and many patches do not need it.

        used_rows, used_columns = np.flatnonzero(saturated.any(axis=1)), np.flatnonzero(saturated.any(axis=0))
        top, left = top + used_rows[0], left + used_columns[0]
        tight = saturated[used_rows[0] : used_rows[-1] + 1, used_columns[0] : used_columns[-1] + 1]
        labels, _ = ndimage.label(tight, np.ones((3, 3)))
        for label, (rows, columns) in enumerate(ndimage.find_objects(labels), start=1):
            blob = labels[rows, columns] == label
            # Smoothing over the core's radius merges the ring of wings around it into one peak.
            width = min(
                float(ndimage.distance_transform_cdt(np.pad(blob, 1)).max()) + 2, self._max_radius / 4
            )
            pad = math.ceil(2 * width)
            y0, x0 = top + rows.start, left + columns.start
            pixels, _ = self._cut_out(y0 - pad, x0 - pad, blob.shape[0] + 2 * pad, blob.shape[1] + 2 * pad)
            ys, xs = np.nonzero(blob)
            wings = ndimage.gaussian_filter(pixels, width, mode="constant", truncate=2.0)[ys + pad, xs + pad]
            while wings.max() > _MIN_WING_LEVEL * sigma:
                y, x = ys[wings.argmax()], xs[wings.argmax()]
                star = Star(y0 + y, x0 + x, self._radius(y0 + y, x0 + x, sigma), math.nan)
                wings[np.hypot(ys - y, xs - x) <= max(star.radius, 2 * width)] = 0
                yield star

    def _cut_out(self, top: int, left: int, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a box with its unusable or absent pixels set to zero, and which are not."""
        pixels, good = np.zeros((height, width), dtype=np.float32), np.zeros((height, width), dtype=bool)
        source = np.s_[max(top, 0) : top + height, max(left, 0) : left + width]
        ny, nx = self._image[source].shape
        target = np.s_[max(-top, 0) : max(-top, 0) + ny, max(-left, 0) : max(-left, 0) + nx]
        good[target] = self._masked[source] == 0
        np.copyto(pixels[target], self._image[source], where=good[target])
        return pixels, good

    def _radius(self, y: int, x: int, sigma: float) -> float:
        return float(_find_radius(self._image, self._masked, int(y), int(x), float(sigma), self._max_radius))
