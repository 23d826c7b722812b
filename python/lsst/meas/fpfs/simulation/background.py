"""A sky level that is estimated from the image itself."""

from __future__ import annotations

__all__ = ["estimate_sky"]

import functools

import numpy as np
from scipy.interpolate import make_interp_spline

_BIN, _BLOCK = 5, 26  # Pixels in a bin; bins in a block.
_THRESHOLD = 4.0


@functools.lru_cache(maxsize=4)
def _spline(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's first bin, and the matrix that interpolates from the blocks to the pixels."""
    edges = np.linspace(0, side // _BIN, max(round(side / _BIN / _BLOCK), 1) + 1).astype(int)
    centres = (edges[1:] + edges[:-1]) / 2 * _BIN - 0.5
    spline = make_interp_spline(centres, np.eye(len(centres)), k=min(3, len(centres) - 1))
    return edges[:-1], spline(np.arange(side).clip(centres[0], centres[-1])).astype(np.float32)


def estimate_sky(image: np.ndarray, sigma: float) -> np.ndarray:
    """Fit a spline to the mean of the undetected pixels in blocks of 130, much as Rubin does.

    Faint galaxies and the wings of bright sources raise it, so subtracting it leaves dark moats.
    """
    count = len(image) // _BIN
    rows = image[: count * _BIN, : count * _BIN].reshape(count, _BIN, -1).sum(axis=1)
    binned = sum(rows[:, n::_BIN] for n in range(_BIN)) / np.float32(_BIN**2)
    detected = np.pad(binned > _THRESHOLD * sigma / _BIN, 1)
    detected = detected[2:] | detected[1:-1] | detected[:-2]
    free = ~(detected[:, 2:] | detected[:, 1:-1] | detected[:, :-2])
    starts, spline = _spline(len(image))
    total, number = (
        np.add.reduceat(np.add.reduceat(values, starts, 1, dtype=np.float32), starts)
        for values in (binned * free, free)
    )
    return np.asarray(spline @ (total / np.maximum(number, 1)) @ spline.T)
