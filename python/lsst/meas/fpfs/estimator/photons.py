"""A source's own photon noise, which the image has and a realization of the sky's noise lacks.

The response field is the image less some noise b. Its error is independent of the value field only if b has
the image's level, so b is raised at each source by the excess that the variance plane shows there.
"""

from __future__ import annotations

__all__ = ["photon_excess", "raise_response_noise"]

import math

import numpy as np

from ..kernels.fetching import prefetch
from ..kernels.jit import inline, kernel

# In units of the kernel's sigma: the steps of the binomial weights on a source, and the circle around it.
_STEP, _CIRCLE = 1.0, 4.5
_AROUND = np.exp(2j * np.pi * np.arange(8) / 8)
# No pixel counts for more than this many times the sky, and one that is this much below it has no variance.
_RANGE = 3.0
_SOURCES_AHEAD = 4


@inline
def _excess(variance: np.ndarray, y: int, x: int, level: float) -> float:
    """Return a pixel's variance over the level, less 1; zero if it is absurd."""
    ratio = variance[y, x] / level
    return float(min(ratio, _RANGE) - 1) if 1 / _RANGE < ratio < math.inf else 0.0


@kernel
def photon_excess(
    variance: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    sigmas: np.ndarray,
    levels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find the variance at pixels over that around them, less 1, given the sky's level at each.

    Dividing by that on a circle leaves no mean from changes of depth, which the realization already follows.
    The circle lies within the margin of any window.
    """
    for n in range(len(out)):
        ahead = min(n + _SOURCES_AHEAD, len(out) - 1)
        y, x, step, here, around = rows[n], columns[n], round(_STEP * sigmas[n]), 0.0, 0.0
        to_next = (rows[ahead] - y) * variance.shape[1] + columns[ahead] - x
        for j in range(-1, 2):
            prefetch(variance, (y + j * step) * variance.shape[1] + x + to_next)
            for i in range(-1, 2):
                here += (2 - abs(j)) * (2 - abs(i)) * _excess(variance, y + j * step, x + i * step, levels[n])
        for direction in _AROUND:
            dy, dx = round(_CIRCLE * sigmas[n] * direction.imag), round(_CIRCLE * sigmas[n] * direction.real)
            prefetch(variance, (y + dy) * variance.shape[1] + x + dx + to_next)
            around += _excess(variance, y + dy, x + dx, levels[n])
        out[n] = (1 + here / 16) / (1 + around / len(_AROUND)) - 1


@kernel
def raise_response_noise(tables: np.ndarray, excess: np.ndarray, share: float) -> None:
    """Evaluate R -> R - excess share (V - R) in tables of shape (source, value V or response R, term).

    The response field's noise b is ``share`` of V - R.
    """
    for n in range(len(tables)):
        for term in range(tables.shape[2]):
            tables[n, 1, term] -= excess[n] * share * (tables[n, 0, term] - tables[n, 1, term])
