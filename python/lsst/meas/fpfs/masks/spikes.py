"""Diffraction spikes that reach beyond a star's circle."""

from __future__ import annotations

__all__ = ["find_spikes"]

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.medians import median
from .binned import BinnedSky, interpolate
from .regions import Region
from .ridges import contrast_along, half_width, running_median

# Levels are in sigmas of a pixel. A ridge needs about 2 to give sources.
_FOUND_LEVEL, _END_LEVEL = 0.45, 0.35
# In bins.
_LEAST_RADIUS, _FLANK, _OUTSIDE, _RAY_STEP = 4.0, 2.5, 3.0, 0.5
_LONGEST = 8  # radii of the star
# Noise ends a spike early.
_MARGIN = 1.15


@inline
def _least_contrast(values: np.ndarray, centre: complex, direction: complex, radius: float) -> float:
    """Find how far a ray stays above the star's halo as it crosses the circle; NaN if it is all masked."""
    least = np.nan
    for distance in (radius + _OUTSIDE, radius + _OUTSIDE / 2, radius, 0.85 * radius, 0.7 * radius):
        ray = distance * direction
        rotation = complex(distance, _FLANK) / math.sqrt(distance**2 + _FLANK**2)
        flanks = interpolate(values, centre + ray * rotation) + interpolate(
            values, centre + ray * rotation.conjugate()
        )
        contrast = interpolate(values, centre + ray) - flanks / 2
        if contrast < least or math.isnan(least):
            least = contrast
        if least < _FOUND_LEVEL / 2:
            break
    return least


@kernel
def _score_rays(values: np.ndarray, centre: complex, radius: float, out: np.ndarray) -> None:
    """Score rays at equal angles; a spike has a twin on the far side, which a neighbouring galaxy has not."""
    for index in range(len(out)):
        angle = 2 * math.pi * index / len(out)
        direction = complex(math.cos(angle), math.sin(angle))
        score = _least_contrast(values, centre, direction, radius)
        if (
            score > _FOUND_LEVEL
            and not _least_contrast(values, centre, -direction, radius) < _FOUND_LEVEL / 2
        ):
            out[index] = score


def find_spikes(sky: BinnedSky, stars: Iterable[Region]) -> Iterator[Region]:
    """Find the spikes of stars whose circles, in pixels, are not yet masked in the image."""
    for star in map(sky.to_bins, stars):
        if star.radius < _LEAST_RADIUS:
            continue
        scores = np.zeros(math.ceil(2 * math.pi * (star.radius + _OUTSIDE) / _RAY_STEP))
        _score_rays(sky.values, star.centre, star.radius, scores)
        while scores.any():
            best = int(scores.argmax())
            near = round(_FLANK / _RAY_STEP)
            scores[np.arange(best - near, best + near + 1) % len(scores)] = 0
            yield sky.to_pixels(_follow(sky, star, 2 * math.pi * best / len(scores)))


def _follow(sky: BinnedSky, star: Region, angle: float) -> Region:
    """Refine a spike's angle, and find its end and its width."""
    directions = np.exp(1j * (angle + np.linspace(-1, 1, 11) / star.radius))[:, None]
    near = np.linspace(star.radius, 1.5 * star.radius + _OUTSIDE, 16)
    strengths = median(contrast_along(sky, star.centre + near * directions, directions))
    direction = complex(directions[np.nan_to_num(strengths).argmax(), 0])

    distances = np.arange(star.radius, _LONGEST * star.radius)
    points = star.centre + distances * direction
    # The longer the spike, the more galaxies it must be followed past.
    level = running_median(contrast_along(sky, points, direction), 2 + int(star.radius / 8))
    end = _MARGIN * distances[np.append(~(level[:-1] > _END_LEVEL), True).argmax()]
    # A galaxy beside the spike must not make it as wide as the star.
    width = min(half_width(sky, points[:5], direction), max(_FLANK, star.radius / 5))
    return Region.between(
        "spike", star.centre, star.centre + max(end, star.radius + _OUTSIDE) * direction, width
    )
