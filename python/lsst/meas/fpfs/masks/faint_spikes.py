"""Diffraction spikes too faint to be found one at a time, from the angles that a patch's stars share.

Such a spike gives no source of its own. But it adds to the shear response of the galaxies on it, although no
shear acts on it, so they are dropped. Its pixels are kept, since the edge of a mask would do more harm.
"""

from __future__ import annotations

__all__ = ["find_faint_spikes"]

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.jit import kernel
from ..kernels.medians import median
from .binned import BinnedSky, interpolate
from .regions import Region

# In bins: the nearest that a spike is looked at, and how far to its sides the halo is.
_LEAST_RADIUS, _FLANK = 4.0, 2.5
# In radii of the star's circle: where a spike is looked at, and the furthest that it is followed.
_NEAREST, _FURTHEST, _LONGEST = 0.35, 1.4, 8.0
_STEPS = 11
# A saturated star's circle may be off its centre, so each line is tried at these offsets, in its radii.
_OFFSETS = np.linspace(-0.1, 0.1, 13)
_ANGLES = np.radians(np.arange(180.0))
# Between so many of the brightest stars vote on the angles. Each counts for no more than the last number of
# sigmas, unless it is alone.
_FEWEST_VOTERS, _VOTERS, _GREATEST_VOTE = 4, 40, 4.0
# An angle needs this many sigmas, and to be the best within the second number of degrees.
_SIGNIFICANCE, _SEPARATION = 5.0, 7


@kernel
def _contrast(
    values: np.ndarray, centres: np.ndarray, distances: np.ndarray, directions: np.ndarray, out: np.ndarray
) -> None:
    """Fill out[star, direction, distance] with the light there, less that beside it at the same distance."""
    for star in range(len(centres)):
        for step in range(distances.shape[1]):
            distance, centre = distances[star, step], centres[star]
            rotation = complex(distance, _FLANK) / math.sqrt(distance**2 + _FLANK**2)
            for index in range(len(directions)):
                ray = distance * directions[index]
                left = interpolate(values, centre + ray * rotation)
                right = interpolate(values, centre + ray * rotation.conjugate())
                out[star, index, step] = interpolate(values, centre + ray) - (left + right) / 2


def _along_lines(
    sky: BinnedSky, centres: np.ndarray, distances: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """Return the contrast times the squared distance, of shape (star, side, angle, distance)."""
    directions = np.exp(1j * np.concatenate([angles, angles + np.pi]))
    out = np.empty((len(centres), len(directions), distances.shape[1]), dtype=np.float32)
    _contrast(sky.values, centres, distances, directions, out)
    out *= distances[:, None] ** 2
    return out.reshape(len(centres), 2, len(angles), -1)


def _shared_angles(sky: BinnedSky, centres: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the angles, in radians, at which the stars together show a line; the brightest come first."""
    # A spike has a twin on the far side, which the noise and a neighbouring galaxy have not.
    near_side, far_side = median(_along_lines(sky, centres, distances, _ANGLES)).swapaxes(0, 1)
    lines = np.minimum(near_side, far_side)
    lines -= median(lines)[:, None]
    # The floor is about the noise, which a noiseless image would otherwise lack.
    floor = 0.25 / sky.factor * distances[:, _STEPS // 2] ** 2
    scatter = np.fmax(median(np.abs(near_side - far_side)), floor)
    greatest = _GREATEST_VOTE * (2 if len(lines) == 1 else 1)
    votes = np.clip(lines / scatter[:, None], -greatest, greatest)
    # Only the brightest few may show a line, so the count stops wherever the evidence is strongest.
    voters = np.maximum(np.isfinite(votes).cumsum(axis=0), min(_FEWEST_VOTERS, len(votes)))
    evidence = np.max(np.nancumsum(votes, axis=0) / np.sqrt(voters), axis=0)
    near = (np.arange(len(_ANGLES))[:, None] + np.arange(-_SEPARATION, _SEPARATION + 1)) % len(_ANGLES)
    score = evidence[near]
    is_peak = (score.argmax(axis=1) == _SEPARATION) & (score[:, _SEPARATION] > _SIGNIFICANCE)
    # The votes are flat where they are clipped, which would blur the angle.
    crests = np.nansum(np.arcsinh(lines / scatter[:, None]), axis=0)[near[is_peak]]
    crests -= crests.min(axis=1, keepdims=True)
    crests = np.maximum(crests - 0.6 * crests.max(axis=1, keepdims=True), 0)
    offsets = crests @ np.arange(-_SEPARATION, _SEPARATION + 1) / crests.sum(axis=1)
    return np.asarray(_ANGLES[is_peak] + offsets * _ANGLES[1])


def find_faint_spikes(
    sky: BinnedSky, stars: Sequence[Region], level: float, half_width: float
) -> Iterator[Region]:
    """Find each star's spikes at the angles that the stars share.

    Parameters
    ----------
    sky
        The binned image, in which the stars are not yet masked.
    stars
        Their circles, in pixels.
    level
        A spike ends where its light, continued as the inverse square of the distance, falls to this many
        sigmas of a pixel.
    half_width
        Of the strips in which sources are to be dropped, in pixels.

    Yields
    ------
    spike : `Region`
        In pixels, from the star outwards.
    """
    if not (binned := sorted(map(sky.to_bins, stars), key=lambda star: -star.radius)):
        return
    centres, radii = np.array([star.centre for star in binned]), np.array([star.radius for star in binned])
    nearest = np.maximum(_NEAREST * radii, _LEAST_RADIUS)
    distances = np.geomspace(nearest, np.maximum(_FURTHEST * radii, 3 * nearest), _STEPS).T.copy()
    for angle in _shared_angles(sky, centres[:_VOTERS], distances[:_VOTERS]):
        direction = np.exp(1j * angle)
        tried = centres[:, None] + 1j * direction * np.outer(radii, _OFFSETS)
        strengths = _along_lines(sky, tried.ravel(), distances.repeat(len(_OFFSETS), 0), np.array([angle]))
        strengths = np.fmax(median(strengths.reshape(*tried.shape, -1)), 0)
        origins = tried[np.arange(len(tried)), strengths.argmax(axis=1)]
        lengths = np.minimum(np.sqrt(strengths.max(axis=1) / level), _LONGEST * radii)
        emerges = lengths > radii + 1
        for origin, length in zip(origins[emerges], lengths[emerges], strict=True):
            for end in (origin + length * direction, origin - length * direction):
                spike = sky.to_pixels(Region.between("spike", complex(origin), complex(end), 0))
                yield spike._replace(radius=half_width, zeroed=False)
