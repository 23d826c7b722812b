"""A source's own photon noise, which the image has and a realization of the sky's noise lacks.

The response field is the image less some noise b. Its error is independent of the value field only if b has
the image's level, so b is raised at each row by the excess that the variance plane shows there.
"""

from __future__ import annotations

__all__ = ["photon_excess", "raise_response_noise"]

import math

import numpy as np

from ..kernels.jit import brief_kernel, inline

# In units of the kernel's sigma: the steps of the binomial weights on a row, and the ring of sky around it.
_STEP, _RING = 1.0, 4.5
_AROUND = np.exp(2j * np.pi * np.arange(8) / 8)
# No pixel counts for more than this many times the sky, and one that is this much below it has no variance.
_RANGE = 3.0


@inline
def _excess(variance: np.ndarray, y: int, x: int, level: float) -> float:
    """Return a pixel's variance over the level, less 1; zero if it is absurd."""
    ratio = variance[y, x] / level
    return float(min(ratio, _RANGE) - 1) if 1 / _RANGE < ratio < math.inf else 0.0


@brief_kernel
def photon_excess(
    variance: np.ndarray,
    corner: tuple[int, int],
    pixels: np.ndarray,
    sigma: float,
    reach: int,
    levels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the variance at a cell's pixels (y, x) over that around them, less 1; ``levels`` is the sky's.

    Taking the ring away leaves no mean from changes of depth, which the realization already follows.
    """
    step, radius = round(_STEP * sigma), min(_RING * sigma, reach - 1)
    for n in range(len(pixels)):
        y, x, here, around = corner[0] + pixels[n, 0], corner[1] + pixels[n, 1], 0.0, 0.0
        for j in range(-1, 2):
            for i in range(-1, 2):
                here += (2 - abs(j)) * (2 - abs(i)) * _excess(variance, y + j * step, x + i * step, levels[n])
        for turn in _AROUND:
            around += _excess(
                variance, y + round(radius * turn.imag), x + round(radius * turn.real), levels[n]
            )
        out[n] = (1 + here / 16) / (1 + around / len(_AROUND)) - 1


@brief_kernel
def raise_response_noise(tables: np.ndarray, excess: np.ndarray, share: float) -> None:
    """Change tables of shape (row, value or response, term), in which b is ``share`` of their difference."""
    for n in range(len(tables)):
        for term in range(tables.shape[2]):
            tables[n, 1, term] -= excess[n] * share * (tables[n, 0, term] - tables[n, 1, term])
