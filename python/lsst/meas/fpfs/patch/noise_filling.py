"""Making a band's noise plane whole, since a turn would put its holes on good pixels."""

from __future__ import annotations

__all__ = ["fill_noise"]

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from ..estimator.noise import WHITE, draw_noise, estimate_covariance
from ..masking.pixels import noise_holes
from .layout import PatchLayout


def _generator(layout: PatchLayout, band: str, row: int, column: int) -> np.random.Generator:
    cell = (int(layout.first_cell.i + row), int(layout.first_cell.j + column))
    identity = repr((layout.skymap, int(layout.tract), int(layout.patch), str(band), cell))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(identity.encode()).digest()))


def _measure_covariance(noise: np.ndarray, usable: np.ndarray, levels: np.ndarray, size: int) -> np.ndarray:
    cells = np.argwhere(usable).tolist()
    squares = [(row * size, column * size, levels[row, column]) for row, column in cells]
    return estimate_covariance(noise, squares, size) if squares else WHITE


def fill_noise(
    noise: np.ndarray,
    discard: np.ndarray,
    holed: np.ndarray,
    levels: np.ndarray,
    layout: PatchLayout,
    band: str,
    lags: Sequence[float],
) -> tuple[np.ndarray, np.ndarray]:
    """Return a plane with noise generated in place of what is bad, and the noise's covariance.

    Parameters
    ----------
    noise
        The plane on the canvas, which is not changed.
    discard, holed
        The cells to replace whole, and those that need only their holes filled.
    levels
        The sky variance of each cell.
    layout, band
        The place, which seeds each cell's generator.
    lags
        The config's ``noise_covariance``; if empty, it is measured from the good noise.
    """
    cells = np.argwhere(discard | holed)
    noise = noise.copy() if len(cells) else noise
    for row, column in cells:
        cell = noise[layout.cell_box(row, column)]
        cell[() if discard[row, column] else noise_holes(cell, levels[row, column])] = 0
    if lags:
        covariance = np.reshape(list(lags), (math.isqrt(len(lags)), -1))
    else:
        covariance = _measure_covariance(noise, ~discard, levels, layout.cell_size)
    for row, column in cells:
        cell, rng = noise[layout.cell_box(row, column)], _generator(layout, band, row, column)
        np.copyto(cell, draw_noise(rng, cell.shape, covariance * levels[row, column]), where=cell == 0)
    return noise, covariance
