"""Telling stars from compact galaxies and binaries, without asking that they match the PSF model.

Stars are like each other, and nothing is smaller. So they are sought as a clump in size and ellipticity,
wherever it lies, and every cut is symmetric about that clump.
"""

from __future__ import annotations

__all__ = ["LEAST_STARS", "find_locus", "is_stellar", "like_their_neighbours"]

import numpy as np

from ..kernels.medians import median

LEAST_STARS = 5
"""Fewer sources than this do not make a locus."""

_MAD_TO_SIGMA = 1.483
_SEEDS = 100
_CLIP = 3.5
# A clump is of galaxies if this share as many sources are smaller.
_SMALLER = 0.25
_NEIGHBOURS = 6
_LEAST_SCATTER = 0.002
# A clump of fewer sources cannot show that it is the model that is wrong, or that its error varies.
_MANY = 20
# In residual size: how wrong a usual model is, and how much its error varies, usually and at most.
_USUAL_ERROR, _USUAL_SCATTER, _WIDEST_SCATTER = 0.025, 0.008, 0.05
# Galaxies that are wider than the PSF by some amount differ from each other by more than this share of it.
_GALAXY_SCATTER = 0.1


def _scatter(offsets: np.ndarray, errors: np.ndarray, floor: float) -> np.ndarray:
    """Estimate the scatter that the errors do not explain, on each of the last axis."""
    total = _MAD_TO_SIGMA * median(np.abs(offsets), axis=0)
    return np.sqrt(np.maximum(total**2 - median(errors, axis=0) ** 2, floor**2))


def find_locus(values: np.ndarray, errors: np.ndarray, widths: tuple[float, float]) -> np.ndarray:
    """Mark the sources in the stellar locus; none, if there is no locus.

    ``values`` and ``errors`` have a row (size, e1, e2) for each source. ``widths`` bound the scatter
    that a varying PSF error gives the locus: no less is allowed for, and a clump with more is not a locus.
    """
    (floor, widest), nothing = widths, np.zeros(len(values), dtype=bool)
    if len(values) < LEAST_STARS:
        return nothing
    variances = errors**2 + floor**2
    seeds = values[np.argsort(errors[:, 0], kind="stable")[:_SEEDS]]
    closeness = np.exp(-0.5 * ((values - seeds[:, None]) ** 2 / variances).sum(axis=-1))
    centre, scatter = seeds[closeness.sum(axis=1).argmax()], np.full(3, floor)
    for _ in range(4):
        pulls = (values - centre) / np.hypot(errors, scatter)
        members = (pulls**2).sum(axis=1) < _CLIP**2
        if members.sum() < LEAST_STARS:
            return nothing
        centre = median(values[members], axis=0)
        scatter = _scatter(values[members] - centre, errors[members], floor)
    smaller = pulls[:, 0] < -_CLIP
    if smaller.sum() > _SMALLER * members.sum():
        members[:] = False
        members[smaller] = find_locus(values[smaller], errors[smaller], widths)
        return members
    return members if scatter.max() < widest else nothing


def like_their_neighbours(places: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Mark the stars, at places x + iy, whose every value agrees with the median of the nearest others."""
    kept = np.ones(len(places), dtype=bool)
    distances = np.abs(places[:, None] - places) + np.diag(np.full(len(places), np.inf))
    # Each pass judges all of them again, by those that passed before.
    for _ in range(3):
        if kept.sum() < LEAST_STARS:
            break
        nearest = np.argsort(np.where(kept, distances, np.inf))[:, : min(_NEIGHBOURS, kept.sum() - 1)]
        offsets = values - median(values[nearest], axis=1)
        # The median of a few neighbours has about half the error of one.
        noise = np.hypot(errors, median(errors[nearest], axis=1) / 2)
        scatter = _scatter(offsets[kept], noise[kept], _LEAST_SCATTER)
        kept = (np.abs(offsets) < _CLIP * np.hypot(noise, scatter)).all(axis=1)
    return kept


def is_stellar(values: np.ndarray, errors: np.ndarray, smaller: int) -> bool:
    """Say whether a clump that no catalog vouches for can be trusted to hold stars, and not compact galaxies.

    Parameters
    ----------
    values, errors
        The members' residual size, e1 and e2, of shape (source, 3).
    smaller
        How many other sources are nearer to the model's size than to the clump's.
    """
    if (count := len(values)) < LEAST_STARS:
        return False
    centre = median(values, axis=0)
    if count < _MANY:
        variances, freedom = (1.3 * errors) ** 2 + _USUAL_SCATTER**2, 3 * (count - 1)
        is_tight = np.sum((values - centre) ** 2 / variances) < freedom + 3 * np.sqrt(2 * freedom)
        return bool(is_tight and centre[0] < _USUAL_ERROR)
    scatter = _scatter(values - centre, errors, 0.0).max()
    if centre[0] < _USUAL_ERROR + scatter / count**0.5:
        return bool(scatter < _WIDEST_SCATTER)
    return bool(scatter < max(_USUAL_SCATTER, _GALAXY_SCATTER * centre[0]) and smaller < max(2, count / 20))
