"""The search for every local maximum of S, between the pixels."""

from __future__ import annotations

__all__ = ["MaximumFinder", "find_maxima", "new_maximum_finder"]

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.lanes import PART, WIDTH, above, absolute, below, load, load_register
from ..kernels.searching import pop_lane
from ..kernels.smoothing import gaussian_taps
from .config import EstimatorConfig
from .detection import smooth_cell
from .stencils import fill_stencil, low_derivatives, make_stencils, new_stencils
from .window import STENCIL_SIGMA, Scratch, Window

# A pixel owns the maxima within half a pixel. The nudge settles those that symmetry puts on its very edge.
_LOW, _HIGH = -0.50002, 0.49998
_MAX_STEP, _CONVERGED, _MAX_ITERATIONS = 0.5, 2e-3, 24
_SAME = 0.02  # Pixels.
# In sigmas. By the bound on the fourth derivatives, maxima with weight are over three times as far apart.
_SAME_HILL = 0.1
# How far the third and fourth derivatives can outgrow the second, at a maximum that has any weight.
_THIRD, _FOURTH = 1.5, 6.0
# These narrow the Gaussian by a part in 2000, which is nothing beside those bounds.
_ROUGH_TAPS = gaussian_taps(STENCIL_SIGMA, 5)


@inline
def _may_level_off(smooth: np.ndarray, at: int, sigma: float, floor: float) -> Any:
    """Set a bit for each lane's pixel in which finite differences let the slope vanish above the floor."""

    def moved(dy: int, dx: int) -> Any:
        return load_register(smooth, at + dy * smooth.shape[1] + dx)

    here, right, left, up, down = moved(0, 0), moved(0, 1), moved(0, -1), moved(1, 0), moved(-1, 0)
    xx, yy = right + left - here * 2.0, up + down - here * 2.0
    xy = absolute(moved(1, 1) + moved(-1, -1) - moved(1, -1) - moved(-1, 1)) * 0.25
    bend = absolute(xx) + absolute(yy) + xy
    slack = xy + bend * (2 * _THIRD / sigma)
    return (
        above(here + bend * 0.5, floor)
        & below(xx + yy, 0.0)
        & above(absolute(xx) + slack - absolute(right - left), 0.0)
        & above(absolute(yy) + slack - absolute(up - down), 0.0)
    )


@inline
def _pixels_to_try(
    smooth: np.ndarray, y: int, x: int, size: int, sigma: float, floor: float, every: bool
) -> Any:
    """Set a bit for each of 32 bright pixels of the cell that may hold a maximum, or for every one."""
    at = (y + 1) * smooth.shape[1] + x + 1
    lanes = above(load(smooth, at), 0.7 * floor) & (1 << min(size - x, WIDTH)) - 1
    if every or not lanes:
        return lanes
    level = 0
    for first in range(0, WIDTH, PART):
        level |= _may_level_off(smooth, at + first, sigma, floor) << first
    return lanes & level


@inline
def _count_starts(d: np.ndarray, sigma: float) -> int:
    """Say from a pixel's exact derivatives how many starts a side it needs: 0, 1 if it is concave, or 3."""
    reach = 0.5 / sigma
    bend = -(d[2, 0] + d[0, 2])
    unknown = _FOURTH * abs(bend) * 2 * reach
    along_x = abs(d[3, 0]) + 2 * abs(d[2, 1]) + abs(d[1, 2]) + unknown * 2 / 3
    along_y = abs(d[0, 3]) + 2 * abs(d[1, 2]) + abs(d[2, 1]) + unknown * 2 / 3
    if abs(d[1, 0]) > reach * (abs(d[2, 0]) + abs(d[1, 1]) + reach / 2 * along_x):
        return 0
    if abs(d[0, 1]) > reach * (abs(d[0, 2]) + abs(d[1, 1]) + reach / 2 * along_y):
        return 0
    weakest = (bend - math.sqrt((d[2, 0] - d[0, 2]) ** 2 + 4 * d[1, 1] ** 2)) / 2
    return 1 if weakest > reach * max(along_x, along_y) else 3


@inline
def _climb(
    values: np.ndarray,
    pixel: tuple[int, int],
    start: np.ndarray,
    known: tuple[float, float],
    sigma: float,
    stencils: np.ndarray,
    d: np.ndarray,
) -> tuple[float, float]:
    """Iterate Newton's step, x -> x - H^-1 grad S, from an offset at which the derivatives are ``d``.

    The result is the maximum's offset (dy, dx), or infinity if the path leaves the hill or nears the
    ``known`` maximum.
    """
    dy, dx = start[0], start[1]
    for _ in range(_MAX_ITERATIONS):
        determinant = d[2, 0] * d[0, 2] - d[1, 1] ** 2
        if not (determinant > 0 and d[2, 0] < 0):
            break
        step_x = sigma * (d[1, 1] * d[0, 1] - d[0, 2] * d[1, 0]) / determinant
        step_y = sigma * (d[1, 1] * d[1, 0] - d[2, 0] * d[0, 1]) / determinant
        length = max(abs(step_x), abs(step_y))
        share = _MAX_STEP / max(length, _MAX_STEP)
        dy, dx = dy + share * step_y, dx + share * step_x
        if abs(dy - known[0]) + abs(dx - known[1]) < _SAME_HILL * sigma:
            break
        if length < _CONVERGED:
            return dy, dx
        if max(abs(dy), abs(dx)) > 1:
            break
        fill_stencil(sigma, dy, 2, stencils[0])
        fill_stencil(sigma, dx, 2, stencils[1])
        low_derivatives(values, pixel[0], pixel[1], stencils, 2, d)
    return math.inf, math.inf


@functools.lru_cache(maxsize=64)
def _plan_starts(sigma: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets of an odd lattice over a pixel, from its middle outwards, and their stencils."""
    offsets = np.indices((side, side)).reshape(2, -1).T / (side - 1) - 0.5
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
    return offsets, make_stencils(sigma, offsets)


class MaximumFinder(NamedTuple):
    """The settings and memory of `find_maxima`."""

    size: int
    sigma: float
    snr_floor: float
    thorough: bool
    """Whether every start is followed to its end, in every bright pixel."""
    starts: np.ndarray
    start_stencils: np.ndarray
    taps: np.ndarray
    scratch: np.ndarray
    stencils: np.ndarray
    table: np.ndarray


def new_maximum_finder(
    window: Window, config: EstimatorConfig, scratch: Scratch, lattice: int = 0
) -> MaximumFinder:
    """Prepare to search the cells of a window.

    Parameters
    ----------
    window, config, scratch
        The geometry of a cell, the estimator's settings, and working memory.
    lattice
        An odd number of starts a side to try in every pixel, which checks the usual search; or zero.
    """
    settings = window.cell_size, float(window.sigma), config.snr_min - config.omega_snr, lattice > 0
    starts = _plan_starts(window.sigma, lattice or 3)
    return MaximumFinder(*settings, *starts, _ROUGH_TAPS, scratch.fields, new_stencils(2), np.zeros((4, 4)))


@kernel
def find_maxima(
    finder: MaximumFinder, values: np.ndarray, sigma_0: float, pixels: np.ndarray, offsets: np.ndarray
) -> int:
    """List the places where grad S = 0 and H is negative definite; it skips only those of zero weight.

    Parameters
    ----------
    finder
        For the cell's window.
    values
        The combined value field, of `Window.field_shape`.
    sigma_0
        The least noise of M00 in the cell, in the field's unit.
    pixels, offsets
        Receive the pixel (y, x) that holds each within the cell, and the offset (dy, dx) from its centre, as
        far as they have room. The count is returned.
    """
    size, sigma, snr_floor, thorough, places, at_places, taps, scratch, stencils, d = finder
    smooth_cell(values, size, taps, scratch)
    count, smooth, floor = 0, scratch[1], snr_floor * sigma_0
    for y in range(size):
        for left in range(0, size, WIDTH):
            lanes = _pixels_to_try(smooth, y, left, size, sigma, floor, thorough)
            while lanes:
                lane, lanes = pop_lane(lanes)
                x, first, known = left + lane, count, (math.inf, math.inf)
                low_derivatives(values, y, x, at_places[0], 3, d)
                for start in range(len(places) if thorough else _count_starts(d, sigma) ** 2):
                    if start:
                        low_derivatives(values, y, x, at_places[start], 2, d)
                    dy, dx = _climb(values, (y, x), places[start], known, sigma, stencils, d)
                    if dy < math.inf and not thorough:
                        known = dy, dx
                    is_new = _LOW <= dy < _HIGH and _LOW <= dx < _HIGH and count < len(pixels)
                    for other in range(first, count):
                        is_new &= abs(offsets[other, 0] - dy) + abs(offsets[other, 1] - dx) > _SAME
                    if is_new:
                        pixels[count, 0], pixels[count, 1] = y, x
                        offsets[count, 0], offsets[count, 1] = dy, dx
                        count += 1
    return count
