"""Trails that no mask plane marks: straight, long and even, as no galaxy or chain of galaxies is."""

from __future__ import annotations

__all__ = ["find_trails"]

from collections.abc import Iterator

import numpy as np

from ..kernels.jit import kernel
from ..kernels.medians import median
from ..kernels.searching import indices_above
from .binned import BinnedSky
from .regions import Region
from .ridges import FLANK, contrast_along, half_width, running_median

# Levels are in sigmas of a pixel. A ridge needs about 2 to give sources.
_SEED_LEVEL, _END_LEVEL = 0.6, 0.35
# A seed is a crest of this many bins, whose height varies by less than this factor.
_SEED_LENGTH, _SEED_RANGE = 12, 3.5
# A trail passes one of these: its length in bins, its lowest fifth, and that over its highest fifth.
_TRAILS = ((12, 2.0, 0.6), (30, 0.5, 0.4), (60, 0.4, 0.0))
_WIDE = 3
# Between its sources, a chain has less than this share of the light that it has in wide bins.
_UNBROKEN = 0.3
_CHUNK = 4
_ACROSS = np.linspace(-2, 2, 9)
_CREST = np.dtype([("row", "i4"), ("length", "i4"), ("first", "i4"), ("low", "f4"), ("high", "f4")])


@kernel
def _find_seeds(values: np.ndarray, heights: np.ndarray, crests: np.ndarray, out: np.ndarray) -> int:
    """Follow crests from row to row, and list each seed's last row, first column and last column."""
    count, nothing = 0, np.float32(0)
    for y in range(values.shape[0]):
        row, before, now = values[y], crests[(y + 1) % 2], crests[y % 2]
        for index in range(len(row) - 2 * FLANK):
            at = np.uintp(index + FLANK)
            value, left, right = row[at], row[np.uintp(index)], row[np.uintp(index + 2 * FLANK)]
            # A masked bin is NaN, and so counts as lower.
            flank = left if left > nothing else nothing
            flank = right if right > flank else flank
            lower = (row[np.uintp(index + FLANK - 1)] > value) | (row[np.uintp(index + FLANK + 1)] >= value)
            heights[at] = nothing if lower else value - flank
        for x in indices_above(heights, FLANK, len(row) - FLANK, _SEED_LEVEL):
            height = heights[x]
            length, first, low, high = 1, x, height, height
            for column in range(x - 1, x + 2):
                last = before[column]
                even = max(last.high, height) < _SEED_RANGE * min(last.low, height)
                if last.row == y - 1 and length <= last.length < _SEED_LENGTH and even:
                    length, first = last.length + 1, last.first
                    low, high = min(last.low, height), max(last.high, height)
            crest = now[x]
            crest.row, crest.length, crest.first, crest.low, crest.high = y, length, first, low, high
            if length == _SEED_LENGTH and count < len(out):
                out[count, 0], out[count, 1], out[count, 2] = y, first, x
                count += 1
    return count


def _seeds(values: np.ndarray) -> Iterator[tuple[complex, complex]]:
    for transposed in (False, True):
        rows = np.ascontiguousarray(values.T if transposed else values)
        found = np.empty((rows.size // _SEED_LENGTH, 3), dtype=np.int32)
        heights, crests = np.zeros(rows.shape[1], np.float32), np.zeros((2, rows.shape[1]), _CREST)
        for y, first, last in found[: _find_seeds(rows, heights, crests, found)].tolist():
            ends = (first, y - _SEED_LENGTH + 1), (last, y)
            start, end = (complex(*(pair[::-1] if transposed else pair)) for pair in ends)
            yield start, end


def _line(start: complex, end: complex) -> tuple[np.ndarray, complex]:
    """Return places a bin apart on a segment, and its direction."""
    direction = (end - start) / abs(end - start)
    return start + np.arange(round(abs(end - start)) + 1) * direction, direction


def _recentre(sky: BinnedSky, start: complex, end: complex) -> tuple[complex, complex]:
    """Move a segment's ends sideways onto the crest."""
    points, direction = _line(start, end)
    chunks = points[: len(points) // _CHUNK * _CHUNK].reshape(-1, _CHUNK)
    profiles = median(sky.sample(chunks[:, None] + 1j * direction * _ACROSS[:, None]))
    light = np.nan_to_num(profiles - np.fmin.reduce(profiles, axis=1, keepdims=True)) ** 2
    if np.count_nonzero(lit := light.sum(axis=1) > 0) < 2:
        return start, end
    offsets, along = light[lit] @ _ACROSS / light[lit].sum(axis=1), np.abs(chunks[lit].mean(axis=1) - start)
    shifts = np.polyval(np.polyfit(along, offsets, 1), [0, abs(end - start)])
    return start + 1j * direction * shifts[0], end + 1j * direction * shifts[1]


def _extend(sky: BinnedSky, start: complex, end: complex) -> tuple[complex, complex]:
    """Lengthen a segment at each end, by up to its own length, for as long as the ridge lasts."""
    points, direction = _line(2 * start - end, 2 * end - start)
    contrast = contrast_along(sky, points, direction)
    level = running_median(contrast, 3 if len(points) < 100 else 8)
    middle, ends = len(points) // 2, []
    for side in (slice(middle, None, -1), slice(middle, None)):
        inside = len(points) // 6
        stop = inside + np.append(~(level[side][inside + 1 :] > _END_LEVEL), True).argmax()
        ends.append(complex(points[side][stop]))
    return ends[0], ends[1]


def _trace(sky: BinnedSky, start: complex, end: complex) -> Region | None:
    """Grow a seed along its ridge, and return that if it is a trail."""
    length = 0.0
    while abs(end - start) > length + 2:
        length = abs(end - start)
        start, end = _extend(sky, *_recentre(sky, start, end))
    points, direction = _line(start, end)
    contrast = contrast_along(sky, points, direction)
    if len(seen := contrast[np.isfinite(contrast)]) < _SEED_LENGTH:
        return None
    low, high = np.quantile(seen, [0.2, 0.8])
    if not any(len(seen) >= bins and low > max(level, ratio * high) for bins, level, ratio in _TRAILS):
        return None
    points = points[np.flatnonzero(np.isfinite(contrast))[0] : np.flatnonzero(np.isfinite(contrast))[-1] + 1]
    width = max(half_width(sky, part, direction) for part in np.array_split(points, len(points) // 60 + 1))
    return Region.between("trail", points[0] - 2 * direction, points[-1] + 2 * direction, width)


def _is_unbroken(sky: BinnedSky, wide_sky: BinnedSky, trail: Region) -> bool:
    """Tell a wide trail from an evenly spaced row of sources, which only fine bins resolve."""
    lows = []
    for image, offsets in ((sky, np.arange(_WIDE) - _WIDE // 2), (wide_sky, np.zeros(1))):
        region = image.to_bins(trail)
        half = region.length / 2 * np.exp(1j * region.angle)
        points, direction = _line(region.centre - half, region.centre + half)
        light = image.sample(points + 1j * direction * offsets[:, None]).mean(axis=0)
        lows.append(np.quantile(light[np.isfinite(light)], 0.2) if np.isfinite(light).any() else np.nan)
    return not lows[0] < _UNBROKEN * lows[1]


def find_trails(sky: BinnedSky) -> list[Region]:
    """Find the trails, as regions in pixels: first the narrow ones, then those out of focus."""
    trails: list[Region] = []
    for wide in (False, True):
        image = sky.without(trails).coarser(_WIDE) if wide else sky
        for start, end in _seeds(image.values):
            known = (image.to_bins(trail) for trail in trails)
            if any((trail.distance(np.array([start, end])) < trail.radius).all() for trail in known):
                continue
            if traced := _trace(image, start, end):
                trail = image.to_pixels(traced)
                if not wide or _is_unbroken(sky, image, trail):
                    trails.append(trail)
    return trails
