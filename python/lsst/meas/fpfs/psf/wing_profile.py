"""A profile that carries a PSF model's light on from its edge."""

from __future__ import annotations

__all__ = ["WingProfiles", "fit_wings", "index_trend"]

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ..coadd.planes import PsfStamps
from ..kernels.elementary import exp, log
from ..kernels.jit import inline, kernel
from .model_edge import pixel_radii

# The profile is fitted over this share of the edge's radius, up to it.
_FITTED = 0.25
# The change of index from 0.8 of the edge to the edge is taken to go on, by this many times as much.
_TREND = 2.5
# What a noisy stamp falls back on, with the widths: ln(amplitude), the index, and the two ellipticities.
_USUAL, _USUAL_WIDTHS = np.array([0, 2.5, 0, 0]), np.array([1e3, 1.5, 0.15, 0.15])
_LOWEST, _HIGHEST = np.array([-50, 1.2, -0.5, -0.5]), np.array([5, 12, 0.5, 0.5])
# The stars' change of index sets in over this range of ln(1 + (r / core)^2), so that it makes no kink.
_ONSET = 0.4
_MAX_STEPS, _CONVERGED = 6, 3e-3


class WingProfiles(NamedTuple):
    """Elliptical Moffat profiles, one for each stamp, that match the stamps just inside their edge."""

    edge: int
    parameters: np.ndarray
    """ln(amplitude) at the edge, the index, and two ellipticities; of shape (stamp, 4)."""

    core: np.ndarray
    """In pixels."""

    centroid: np.ndarray
    """(y, x) from the stamp's centre."""

    def only(self, which: np.ndarray | slice) -> WingProfiles:
        return WingProfiles(self.edge, *(member[which] for member in self[1:]))

    def slope(self, steeper: float) -> np.ndarray:
        """Return the power of radius by which each falls, at twice the edge's radius."""
        radii = 2 * self.edge * np.exp([-0.05, 0.05])
        light = np.log(self.evaluate(np.r_[radii, 0, 0], np.r_[0, 0, radii], steeper).clip(1e-37))
        return np.asarray(light @ [-5.0, 5.0, -5.0, 5.0])

    def evaluate(self, y: np.ndarray, x: np.ndarray, steeper: float = 0.0) -> np.ndarray:
        """Return the light at pixels (y, x) from the stamp's centre, of shape (stamp, pixel).

        Far beyond the edge, the profiles' index is greater by ``steeper``.
        """
        places, out = np.array([y, x], dtype=np.float32), np.empty((len(self.core), len(x)), dtype=np.float32)
        _evaluate(
            self.parameters,
            self.core,
            np.ascontiguousarray(self.centroid),
            self.edge,
            places,
            float(steeper),
            out,
        )
        return out


@inline
def _ellipse(parameters: np.ndarray, core: float, edge: int) -> tuple[Any, ...]:
    """Return 1 + (elliptical radius / core)^2, over its value at the edge, by terms in 1, xx, yy and xy."""
    e1, e2, scale = parameters[2], parameters[3], 1 / (core**2 + edge**2)
    return (
        np.float32(core**2 * scale),
        np.float32((1 - e1) * scale),
        np.float32((1 + e1) * scale),
        np.float32(-2 * e2 * scale),
    )


@inline
def _stretch(dy: Any, dx: Any, ellipse: tuple[Any, ...]) -> Any:
    return ellipse[0] + ellipse[1] * dx * dx + (ellipse[2] * dy + ellipse[3] * dx) * dy


@kernel
def _evaluate(
    parameters: np.ndarray,
    cores: np.ndarray,
    centroids: np.ndarray,
    edge: int,
    places: np.ndarray,
    steeper: float,
    out: np.ndarray,
) -> None:
    for n in range(len(out)):
        amplitude, index = np.float32(parameters[n, 0]), np.float32(parameters[n, 1])
        ellipse = _ellipse(parameters[n], cores[n], edge)
        y0, x0, light = np.float32(centroids[n, 0]), np.float32(centroids[n, 1]), out[n]
        for at in range(len(light)):
            distance = log(_stretch(places[0, at] - y0, places[1, at] - x0, ellipse))
            beyond = max(distance, np.float32(0))
            local_index = index + np.float32(steeper) * beyond / (beyond + np.float32(_ONSET))
            light[at] = amplitude - local_index * distance
        for at in range(len(light)):
            light[at] = exp(light[at])


@inline
def _linearize(
    pixels: np.ndarray,
    places: np.ndarray,
    centroid: np.ndarray,
    parameters: np.ndarray,
    core: float,
    edge: int,
    out: np.ndarray,
) -> float:
    """Fill four rows with the slopes of ln(light), and a fifth with its residuals; return the mean light."""
    amplitude, index, summed = np.float32(parameters[0]), np.float32(parameters[1]), np.float32(0)
    y0, x0, lever = np.float32(centroid[0]), np.float32(centroid[1]), np.float32(index / (core**2 + edge**2))
    ellipse = _ellipse(parameters, core, edge)
    for at in range(len(pixels)):
        dy, dx = places[0, at] - y0, places[1, at] - x0
        stretch = _stretch(dy, dx, ellipse)
        out[1, at] = -log(stretch)
        out[2, at], out[3, at] = lever / stretch * (dx * dx - dy * dy), lever / stretch * (dx + dx) * dy
    for at in range(len(pixels)):
        light = exp(amplitude + index * out[1, at])
        out[0, at], out[4, at], summed = 1, pixels[at] / light - np.float32(1), summed + light
    return float(summed) / len(pixels)


@register_jitable
def _core_over_fwhm(index: float) -> float:
    return 0.5 / math.sqrt(2 ** (1 / index) - 1)


@inline
def _solve(system: np.ndarray) -> None:
    """Replace the last column of a positive-definite system by its solution, as Gauss and Jordan do."""
    for pivot in range(len(system)):
        for column in range(system.shape[1] - 1, pivot, -1):
            system[pivot, column] /= system[pivot, pivot]
            for row in range(len(system)):
                system[row, column] -= system[row, pivot] * system[pivot, column] * (row != pivot)


@kernel
def _fit(
    pixels: np.ndarray,
    variances: np.ndarray,
    places: np.ndarray,
    fwhms: np.ndarray,
    centroids: np.ndarray,
    edge: int,
    slopes: np.ndarray,
    system: np.ndarray,
    parameters: np.ndarray,
    cores: np.ndarray,
) -> None:
    """Take Gauss-Newton steps for each stamp, with the core following the index."""
    for n, own in enumerate(parameters):
        for _ in range(_MAX_STEPS):
            light = _linearize(pixels[n], places, centroids[n], own, cores[n], edge, slopes)
            for i in range(4):
                for j in range(i, 5):
                    product = np.float32(0)
                    for at in range(slopes.shape[1]):
                        product += slopes[i, at] * slopes[j, at]
                    system[i, j] = system[j, i] = product
                pull = (variances[n] / light**2 + 1e-4) / _USUAL_WIDTHS[i] ** 2
                system[i, i], system[i, 4] = system[i, i] + pull, system[i, 4] + pull * (_USUAL[i] - own[i])
            _solve(system[:4])
            longest = 0.0
            for i in range(4):
                step = min(max(system[i, 4], -1), 1)
                own[i], longest = min(max(own[i] + step, _LOWEST[i]), _HIGHEST[i]), max(longest, abs(step))
            cores[n] = fwhms[n] * _core_over_fwhm(own[1])
            if longest < _CONVERGED:
                break


def fit_wings(psfs: PsfStamps, edge: int) -> WingProfiles:
    """Fit the stamps' outermost whole annuli. The fit is linear in the pixels, which may be negative.

    Parameters
    ----------
    psfs
        With one leading axis.
    edge
        From `.find_edge`.
    """
    half = psfs.stamps.shape[-1] // 2
    radii = pixel_radii(half)
    annulus = (radii >= (1 - _FITTED) * edge) & (radii < edge - 0.1)
    (y, x), pixels = np.argwhere(annulus).T - half, np.ascontiguousarray(psfs.stamps[:, annulus])
    variance = np.mean((pixels - pixels[:, ::-1]) ** 2, axis=1) / 2
    wings = WingProfiles(
        edge, np.tile(_USUAL, (len(pixels), 1)), psfs.fwhm * _core_over_fwhm(_USUAL[1]), psfs.centroid
    )
    scale = pixels.mean(axis=1) / wings.evaluate(y, x).mean(axis=1)
    wings.parameters[:, 0] = np.log(np.maximum(scale, 1e-12))
    places, scratch = (
        np.array([y, x], dtype=np.float32),
        (np.empty((5, len(x)), np.float32), np.empty((5, 5))),
    )
    fwhms, centroids = np.ascontiguousarray(psfs.fwhm), np.ascontiguousarray(psfs.centroid)
    _fit(pixels, variance, places, fwhms, centroids, edge, *scratch, wings.parameters, wings.core)
    wings.parameters[scale <= 0, 0] = _LOWEST[0]
    return wings


def index_trend(psfs: PsfStamps, wings: WingProfiles) -> float:
    """Forecast from the stamps alone how much greater the index is beyond the edge; 0 for Moffat profiles.

    Parameters
    ----------
    psfs, wings
        The argument and the result of `fit_wings`.
    """
    some = slice(None, None, len(psfs.fwhm) // 32 + 1)
    inner = fit_wings(PsfStamps(*(member[some] for member in psfs)), round(0.8 * wings.edge))
    return float(_TREND * np.median(wings.parameters[some, 1] - inner.parameters[:, 1]))
