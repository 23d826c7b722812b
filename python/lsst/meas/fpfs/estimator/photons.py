"""A source's own photon noise, which the image has and a realization of the sky's noise lacks.

The response field is the image less some noise b. Its error is independent of the value field only if b has
the image's level, so b is raised at each source by the excess that the variance plane shows there.
"""

from __future__ import annotations

__all__ = ["photon_excess", "raise_response_noise"]

import math

import numpy as np

from ..kernels.jit import brief_kernel, inline

# In units of the kernel's sigma: the steps of the binomial weights on a source, and the circle around it.
_STEP, _CIRCLE = 1.0, 4.5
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

    Dividing by that on a circle leaves no mean from changes of depth, which the realization already follows.
    """
    step, radius = round(_STEP * sigma), min(_CIRCLE * sigma, reach - 1)
    for n in range(len(pixels)):
        y, x, here, around = corner[0] + pixels[n, 0], corner[1] + pixels[n, 1], 0.0, 0.0
        for j in range(-1, 2):
            for i in range(-1, 2):
                here += (2 - abs(j)) * (2 - abs(i)) * _excess(variance, y + j * step, x + i * step, levels[n])
        for direction in _AROUND:
            around += _excess(
                variance, y + round(radius * direction.imag), x + round(radius * direction.real), levels[n]
            )
        out[n] = (1 + here / 16) / (1 + around / len(_AROUND)) - 1


@brief_kernel
def raise_response_noise(tables: np.ndarray, excess: np.ndarray, share: float) -> None:
    """Evaluate R -> R - excess share (V - R) in tables of shape (source, value V or response R, term).

    The response field's noise b is ``share`` of V - R.
    """
    for n in range(len(tables)):
        for term in range(tables.shape[2]):
            tables[n, 1, term] -= excess[n] * share * (tables[n, 0, term] - tables[n, 1, term])
