"""Where a PSF model ends, and a profile that carries its light on from there.

Survey models end about 12 pixels out. The light beyond matters little, but the step at the edge rings in the
wavenumbers that the estimator uses.
"""

from __future__ import annotations

__all__ = ["LEAST_EDGE", "WingProfiles", "find_edge", "fit_wings", "index_trend", "pixel_radii"]

from typing import NamedTuple

import numpy as np

from ..coadd.planes import PsfStamps

# A model has ended if the next three annuli have less than this share of the least that any PSF would have.
_DROP, _LIKE_DROPS = 0.85, 0.1
LEAST_EDGE = 5
"""The least radius, in pixels, at which an edge is sought and a profile can be fitted."""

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


def pixel_radii(half: int) -> np.ndarray:
    """Return each pixel's distance from the centre of a stamp of side 2 ``half`` + 1."""
    return np.asarray(np.hypot(*np.ogrid[-half : half + 1, -half : half + 1]))


def find_edge(stamp: np.ndarray) -> tuple[int, float]:
    """Find the last annulus of pixels in which a model is whole; that of the stamp's side, if it is not cut.

    The logarithm of any sum of Gaussians is convex in r^2, as the atmosphere's profile nearly is. So light
    that falls below the line through the annuli before has been cut off.

    Parameters
    ----------
    stamp
        Odd and square, with unit sum.

    Returns
    -------
    radius : `int`
        In pixels.
    light : `float`
        The share of the flux that lies in that annulus.
    """
    half = len(stamp) // 2
    radii, padded = pixel_radii(half + 3).ravel(), np.pad(stamp.astype(float), 3).ravel()
    annuli = np.rint(radii).astype(int)
    counts = np.bincount(annuli)
    level, squared = np.bincount(annuli, padded) / counts, np.bincount(annuli, radii**2) / counts
    # A PSF is nearly the same on opposite sides, and its noise is not.
    noise = np.bincount(annuli, np.abs(padded - padded[::-1])) / counts
    error = 0.89 * noise / np.sqrt(counts)
    shares, edge = np.full(half + 2, np.inf), half
    for annulus in range(half, LEAST_EDGE - 1, -1):
        if min(level[annulus - 3], level[annulus]) > 4 * error[annulus]:
            beyond = slice(annulus + 1, annulus + 4)
            steps = (squared[beyond] - squared[annulus]) / (squared[annulus] - squared[annulus - 3])
            least = level[annulus] * np.sum(min(level[annulus] / level[annulus - 3], 1) ** steps)
            shares[annulus] = level[beyond].sum() / least
            if shares[annulus] + 3 * error[annulus] * (shares[annulus] / level[annulus] + 1 / least) < _DROP:
                edge = annulus
    # The drop is steepest at the edge; of two annuli with like drops, the inner one is surely whole.
    if edge < half:
        edge += int(np.argmax(shares[edge - 1 : -1] < shares[edge:] + _LIKE_DROPS)) - 1
    if edge >= half - 1:
        edge = min(edge, _end_of_noise(noise, half))
    return edge, float(level[edge] * counts[edge]) if level[edge] > 3 * error[edge] else 0.0


def _end_of_noise(noise: np.ndarray, half: int) -> int:
    """Find the annulus beyond which a stamp's even noise falls to nothing, for a cut that the noise hides."""
    for annulus in range(2 * LEAST_EDGE, half - 2):
        inner, outer = noise[annulus - 5 : annulus - 2].mean(), noise[annulus - 2 : annulus + 1].mean()
        falls = (
            noise[annulus + 2 : annulus + 4].mean() < 0.4 * outer and noise[half + 3 :].max() < 0.01 * outer
        )
        if falls and 0.7 * inner < outer < inner / 0.7:
            return annulus
    return half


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

    def stretched(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return 1 + (elliptical radius / core)^2, over its value at the edge; of shape (stamp, pixel)."""
        (y0, x0), (e1, e2) = self.centroid.T, self.parameters[:, 2:].T
        xx, yy, xy = 1 - e1, 1 + e1, -2 * e2
        constant = self.core**2 + xx * x0**2 + yy * y0**2 + xy * x0 * y0
        factors = np.array([constant, -2 * xx * x0 - xy * y0, -2 * yy * y0 - xy * x0, xx, yy, xy])
        powers = np.array([np.ones(len(x)), x, y, x * x, y * y, x * y], dtype=np.float32)
        return np.asarray((factors / (self.core**2 + self.edge**2)).T.astype(np.float32) @ powers)

    def evaluate(self, y: np.ndarray, x: np.ndarray, steeper: float = 0.0) -> np.ndarray:
        """Return the light at pixels (y, x) from the stamp's centre, of shape (stamp, pixel).

        Far beyond the edge, the profiles' index is greater by ``steeper``.
        """
        amplitude, index = self.parameters[:, :2].astype(np.float32).T[..., None]
        light = np.log(self.stretched(y, x))
        if steeper:
            beyond = np.maximum(light, 0)
            index = index + steeper * beyond / (beyond + _ONSET)
        light *= -index
        light += amplitude
        return np.exp(light, out=light)


def _moffat_core(fwhm: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.asarray(fwhm / (2 * np.sqrt(2 ** (1 / index) - 1)))


def fit_wings(psfs: PsfStamps, edge: int) -> WingProfiles:
    """Fit the stamps' outermost whole annuli. The fit is linear in the pixels, which may be negative.

    Parameters
    ----------
    psfs
        With one leading axis.
    edge
        From `find_edge`.
    """
    half = psfs.stamps.shape[-1] // 2
    radii = pixel_radii(half)
    annulus = (radii >= (1 - _FITTED) * edge) & (radii < edge - 0.1)
    (y, x), pixels = np.argwhere(annulus).T - half, psfs.stamps[:, annulus]
    variance = np.mean((pixels - pixels[:, ::-1]) ** 2, axis=1) / 2
    wings = WingProfiles(
        edge, np.tile(_USUAL, (len(pixels), 1)), _moffat_core(psfs.fwhm, _USUAL[1]), psfs.centroid
    )
    scale = pixels.mean(axis=1) / wings.evaluate(y, x).mean(axis=1)
    wings.parameters[:, 0] = np.log(np.maximum(scale, 1e-12))
    dy, dx = (np.array([y, x])[:, None] - psfs.centroid.T[..., None]).astype(np.float32)
    offsets = dx * dx - dy * dy, 2 * dx * dy
    slopes = np.ones((len(pixels), 4, len(x)), dtype=np.float32)
    for _ in range(_MAX_STEPS):  # Gauss-Newton steps, with the core following the index.
        stretched, (amplitude, index) = (
            wings.stretched(y, x),
            wings.parameters[:, :2].astype(np.float32).T[..., None],
        )
        slopes[:, 1] = -np.log(stretched)
        light = np.exp(amplitude + index * slopes[:, 1])
        lever = (wings.parameters[:, 1] / (wings.core**2 + edge**2)).astype(np.float32)[:, None] / stretched
        slopes[:, 2], slopes[:, 3] = lever * offsets[0], lever * offsets[1]
        noise = variance / light.mean(axis=1, dtype=float) ** 2 + 1e-4
        pull = noise[:, None] / _USUAL_WIDTHS**2
        curvature = slopes @ slopes.swapaxes(1, 2) + pull[:, None] * np.eye(4)
        score = slopes @ (pixels / light - 1)[..., None] + (pull * (_USUAL - wings.parameters))[..., None]
        step = np.linalg.solve(curvature, score)[..., 0].clip(-1, 1)
        wings.parameters[:] = np.clip(wings.parameters + step, _LOWEST, _HIGHEST)
        wings.core[:] = _moffat_core(psfs.fwhm, wings.parameters[:, 1])
        if np.abs(step).max() < _CONVERGED:
            break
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
