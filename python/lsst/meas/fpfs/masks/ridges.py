"""Straight ridges of light in the binned image, as spikes and trails both are."""

from __future__ import annotations

__all__ = ["FLANK", "contrast_along", "half_width", "running_median"]

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.medians import median
from .binned import BinnedSky

FLANK = 3
"""A ridge is compared with the sky this many bins to either side."""

# A mask's edge is where the ridge is this many sigmas of a pixel above the sky beside it.
_EDGE_LEVEL = 0.5
_ACROSS = np.arange(0, 15.1, 0.5)


def running_median(values: np.ndarray, half: int) -> np.ndarray:
    return median(sliding_window_view(np.pad(values, half, constant_values=np.nan), 2 * half + 1))


def contrast_along(sky: BinnedSky, points: np.ndarray, direction: complex | np.ndarray) -> np.ndarray:
    """Return how far places on a line stand above the mean of its flanks, or above the one not masked."""
    left, right = (sky.sample(points + side * FLANK * 1j * direction) for side in (1, -1))
    return sky.sample(points) - (np.fmin(left, right) + np.fmax(left, right)) / 2


def half_width(sky: BinnedSky, points: np.ndarray, direction: complex) -> float:
    """Find how far to either side of places on a line its light reaches, in bins."""
    offsets = 1j * direction * np.stack([_ACROSS, -_ACROSS])
    profiles = median(sky.sample(points + offsets[..., None]))
    floor = np.fmax(np.fmin.reduce(profiles, axis=1), 0)
    dark = (profiles <= floor[:, None] + _EDGE_LEVEL) & (_ACROSS >= 1)
    return float(_ACROSS[dark.argmax(axis=1)].max(initial=1.0))
