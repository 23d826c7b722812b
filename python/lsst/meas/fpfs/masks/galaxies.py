"""Large nearby galaxies, whose knots would pass for lensed galaxies.

They are chosen by their areas, which a shear does not change.
"""

from __future__ import annotations

__all__ = ["find_galaxies"]

import math
from collections.abc import Iterator

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.medians import median
from ..kernels.searching import indices_above
from .binned import BinnedSky
from .regions import Region

# A galaxy with a bright nucleus has a small effective area, and is large if its isophote has this many.
_ISOPHOTAL_AREAS = 6.0
# A blob of more than this many is no group of compact galaxies.
_WIDEST_BLEND = 15.0
# It is diffuse light if its brightest tenth begins below this many times its median; for a disc with
# 24 mag/arcsec^2 at the centre that ratio is 2.1.
_LEAST_PEAK = 1.7
# So is a blob of this many, if the bins of its fainter half typically differ from their neighbours by less
# than the second number of their sigmas. White noise alone gives 0.75.
_WIDEST_SMOOTH, _ROUGHEST, _SMOOTHNESS_SAMPLES = 60.0, 1.6, 2000
# What stands above diffuse light is searched again, up to this many times.
_DEEPEST_NESTING = 6
# What is on average less than this many times the isophote is an error of the sky level.
_LEAST_CONTRAST = 1.4
# A mask is between these multiples of the isophote's size, and ends at this many sigmas of a pixel.
_GROWTH = np.linspace(1.3, 2.5, 25)
_EDGE_LEVEL = 0.8
# Whatever its size, it reaches no more than this many bins past the isophote's ends.
_WIDEST_MARGIN = 30.0
_OUTLINE = np.exp(2j * np.pi * np.arange(48) / 48)
# Masked gaps of up to this many bins, such as bleeds and trails, do not split a galaxy.
_BRIDGE = 10


@inline
def _flood(values: np.ndarray, level: float, seen: np.ndarray, queue: np.ndarray, start: int) -> int:
    """Add to the queue every bin above the level that is joined to its last entry; return its new end."""
    end = start + 1
    while start < end:
        for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            for step in range(1, _BRIDGE + 2):
                y, x = queue[start, 0] + step * dy, queue[start, 1] + step * dx
                if not (0 <= y < values.shape[0] and 0 <= x < values.shape[1]) or seen[y, x]:
                    break
                if values[y, x] > level:
                    seen[y, x], queue[end, 0], queue[end, 1] = True, y, x
                    end += 1
                if not math.isnan(values[y, x]):
                    break
        start += 1
    return end


@kernel
def _list_large(
    values: np.ndarray, level: float, least_area: float, seen: np.ndarray, bins: np.ndarray, ends: np.ndarray
) -> int:
    """List the bins of each large blob above a level, one blob after another; return how many there are."""
    count = start = 0
    for y in range(values.shape[0]):
        for x in indices_above(values[y], 0, values.shape[1], level):
            if seen[y, x]:
                continue
            seen[y, x], bins[start, 0], bins[start, 1] = True, y, x
            end, light, squares = _flood(values, level, seen, bins, start), 0.0, 0.0
            for index in range(start, end):
                value = np.float64(values[bins[index, 0], bins[index, 1]])
                light, squares = light + value, squares + value**2
            large = light**2 >= least_area * squares or end - start >= _ISOPHOTAL_AREAS * least_area
            if large and light > _LEAST_CONTRAST * level * (end - start):
                start = ends[count] = end
                count += 1
    return count


def find_galaxies(sky: BinnedSky, isophote: float, least_area: float) -> Iterator[Region]:
    """Find the blobs above a level, in sigmas of a pixel, whose effective area passes a number of pixels.

    That area is (sum I)^2 / sum I^2: 9 times the square of an exponential disc's half-light radius, and
    small for a blend of a few compact galaxies.
    """
    return _find_above(sky, isophote, max(least_area / sky.factor**2, 4), _DEEPEST_NESTING)


def _find_above(sky: BinnedSky, isophote: float, least_bins: float, nesting: int) -> Iterator[Region]:
    values = sky.values
    bins, ends = np.empty((values.size, 2), np.int32), np.empty(int(values.size / least_bins) + 1, np.int64)
    count = _list_large(values, isophote, least_bins, np.zeros(values.shape, dtype=bool), bins, ends)
    for blob in np.split(bins, ends[:count])[:count]:
        y, x = blob.T
        if len(blob) < _WIDEST_BLEND * least_bins:
            if _is_blend(sky, y, x):
                continue
        elif nesting and _is_diffuse(sky, y, x, least_bins):
            above = np.where(np.isnan(values), values, np.float32(0))
            above[y, x] = values[y, x] - np.median(values[y, x])
            yield from _find_above(BinnedSky(above, sky.factor), isophote, least_bins, nesting - 1)
            continue
        variances, axes = np.linalg.eigh(np.cov(x, y))
        minor, major = (2 * np.sqrt(variances + 1 / 12)).tolist()
        angle = math.atan2(axes[1, 1], axes[0, 1])
        region = Region("galaxy", float(y.mean()), float(x.mean()), minor, 2 * (major - minor), angle)
        yield sky.to_pixels(_grown(sky, region))


def _is_blend(sky: BinnedSky, y: np.ndarray, x: np.ndarray) -> bool:
    """Tell a group of compact galaxies by its centroid, which is fainter than most of its light."""
    light = sky.values[y, x].astype(float)
    (middle,) = sky.sample(np.array([light @ (x + 1j * y) / light.sum()]))
    return bool(middle < light @ light / light.sum())


def _is_diffuse(sky: BinnedSky, y: np.ndarray, x: np.ndarray, least_bins: float) -> bool:
    """Tell a ghost by its even light, and the light of a cluster by its wide and featureless outskirts."""
    light = sky.values[y, x]
    middle, high = np.quantile(light, [0.5, 0.9])
    if high < _LEAST_PEAK * middle:
        return True
    if len(light) < _WIDEST_SMOOTH * least_bins:
        return False
    places = (x + 1j * y)[light < middle]
    places = places[:: len(places) // _SMOOTHNESS_SAMPLES + 1]
    around = sky.sample(places[:, None] + np.array([1, 1j, -1, -1j])).mean(axis=1)
    return bool(median(np.abs(sky.sample(places) - around)) * sky.factor < _ROUGHEST)


def _grown(sky: BinnedSky, region: Region) -> Region:
    """Scale a region up until most of the ellipse inside it is down to the noise."""
    ellipse = (region.radius * _OUTLINE + region.length / 2 * _OUTLINE.real) * np.exp(1j * region.angle)
    light = sky.sample(region.centre + _GROWTH[:, None] * ellipse)
    dark = (light < _EDGE_LEVEL).sum(axis=1) >= (light >= _EDGE_LEVEL).sum(axis=1)
    scale = float(_GROWTH[dark.argmax() if dark.any() else -1])
    scale = min(scale, 1 + _WIDEST_MARGIN / (region.radius + region.length / 2))
    return region._replace(radius=region.radius * scale, length=region.length * scale)
