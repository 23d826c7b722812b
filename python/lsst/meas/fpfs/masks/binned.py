"""The bands added and binned to about an arcsecond: the image in which artifacts are sought."""

from __future__ import annotations

__all__ = ["BinnedSky", "bin_bands", "interpolate"]

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..kernels.fetching import stream
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, filled, load, marked_bytes, store, where, zero
from ..kernels.memory import aligned_zeros
from ..kernels.searching import lanes_before
from .regions import Region, draw

_SKY_SAMPLES = 4000


@kernel
def _add_band(
    image: np.ndarray,
    masked: np.ndarray,
    weights: np.ndarray,
    cell_of_bin: np.ndarray,
    factor: int,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each bin's sum times its cell's weight; a masked pixel makes it NaN, unless that weight is zero."""
    width = image.shape[1]
    for y in range(out.shape[0]):
        line[:] = 0
        for start in range(y * factor * width, (y + 1) * factor * width, width):
            for first in range(0, width, WIDTH):
                x, lanes = lanes_before(first, width, width)
                stream(image, start + x)
                stream(masked, start + x)
                pixels = where(marked_bytes(masked, start + x, 0xFF), filled(np.nan), load(image, start + x))
                store(line, x, load(line, x) + where(lanes, pixels, zero()))
        for x in range(0, width, WIDTH):  # Each place gets the sum of the bin that starts there.
            squares = zero()
            for step in range(factor):
                squares = squares + load(line, x + step)
            store(line, x, squares)
        row_weights, target = weights[cell_of_bin[y]], out[y]
        for x in range(len(target)):
            weight = row_weights[cell_of_bin[x]]
            target[x] += weight * line[np.uintp(x * factor)] if weight > 0 else np.float32(0)


@inline
def interpolate(values: np.ndarray, point: complex) -> float:
    """Interpolate bilinearly at x + iy; NaN off the array."""
    if not (0 <= point.imag < values.shape[0] - 1 and 0 <= point.real < values.shape[1] - 1):
        return np.nan
    y, x = int(point.imag), int(point.real)
    up, right = point.imag - y, point.real - x
    lower = values[y, x] + right * (values[y, x + 1] - values[y, x])
    upper = values[y + 1, x] + right * (values[y + 1, x + 1] - values[y + 1, x])
    return float(lower + up * (upper - lower))


@kernel
def _sample(values: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(points)):
        out[index] = interpolate(values, points[index])


@dataclasses.dataclass(frozen=True)
class BinnedSky:
    """A binned image, whose places are complex numbers x + iy in bins."""

    values: np.ndarray
    """The mean light above the patch's median, in sigmas of one unbinned pixel; NaN where masked."""
    factor: int
    """The side of a bin, in pixels."""

    def sample(self, points: np.ndarray) -> np.ndarray:
        """Interpolate at an array of places."""
        out = np.empty(points.shape)
        _sample(self.values, points.ravel(), out.ravel())
        return out

    def to_bins(self, region: Region) -> Region:
        return self._rescaled(region, 1 / self.factor)

    def to_pixels(self, region: Region) -> Region:
        return self._rescaled(region, self.factor)

    @staticmethod
    def _rescaled(region: Region, scale: float) -> Region:
        y, x = ((place + 0.5) * scale - 0.5 for place in (region.y, region.x))
        return region._replace(y=y, x=x, radius=region.radius * scale, length=region.length * scale)

    def without(self, regions: Iterable[Region]) -> BinnedSky:
        """Return the image with regions, given in pixels, masked."""
        if not (regions := list(regions)):
            return self
        covered = np.zeros(self.values.shape, dtype=np.uint8)
        for region in regions:
            draw(covered, self.to_bins(region), 1)
        values = self.values.copy()
        np.copyto(values, np.nan, where=covered.view(bool))
        return BinnedSky(values, self.factor)

    def coarser(self, by: int) -> BinnedSky:
        """Bin again."""
        ny, nx = (side // by * by for side in self.values.shape)
        rows = self.values[:ny, :nx].reshape(ny // by, by, nx).sum(axis=1) / np.float32(by**2)
        return BinnedSky(np.sum([rows[:, step::by] for step in range(by)], axis=0), self.factor * by)


def bin_bands(
    bands: Iterable[tuple[np.ndarray, np.ndarray]],
    weights: np.ndarray,
    factor: int,
    noise: np.ndarray | None = None,
) -> BinnedSky:
    """Add the bands with their inverse variances, and bin the sum.

    Parameters
    ----------
    bands
        The image and the uint8 mask of each, on the padded image.
    weights
        The inverse sky variances, of shape (band, cell along y, cell along x); zero to leave one out.
    factor
        The side of a bin, in pixels.
    noise
        Where depth varies inside cells, that of each bin over what the weights imply.
    """
    total = weights.sum(axis=0)
    scaled = (weights / np.sqrt(np.where(total > 0, total, 1)) / factor**2).astype(np.float32)
    values = None
    for (image, masked), band_weights in zip(bands, scaled, strict=True):
        if values is None:
            values = np.zeros((image.shape[0] // factor, image.shape[1] // factor), dtype=np.float32)
        cell_of_bin = (np.arange(max(values.shape)) * factor + factor // 2) // (len(image) // len(total))
        if image.shape[1] < WIDTH:
            image, masked = (np.pad(plane, ((0, 0), (0, WIDTH))) for plane in (image, masked))
        line = aligned_zeros(image.shape[1] + factor)
        _add_band(image, masked, band_weights, cell_of_bin.astype(np.uint32), factor, line, values)
    assert values is not None, "There must be a band."
    step = max(1, math.isqrt(values.size // _SKY_SAMPLES))
    samples = values[::step, ::step]
    if len(samples := samples[np.isfinite(samples) & (samples != 0)]):
        values -= np.median(samples)
    return BinnedSky(values if noise is None else values / noise, factor)
