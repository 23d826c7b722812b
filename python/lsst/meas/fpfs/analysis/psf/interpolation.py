"""A field from noisy values at scattered points: a Gaussian process about an unknown mean.

The field is a linear sum of the values, so their errors carry over to any sum of it.
"""

from __future__ import annotations

__all__ = ["Field", "fit_field"]

from typing import NamedTuple

import numpy as np

_FEWEST_TO_VARY = 12
_SCALES = np.array([0.07, 0.15, 0.3, 0.7])  # Of the points' extent.
_AMPLITUDES = np.append(0.0, np.geomspace(0.03, 1e4, 23))  # Of the least variance of a value.
_SIGNIFICANT = 5.0  # The fall in -2 log(likelihood) for which the field is taken to vary.
_MEDIAN_CHI2 = 0.455


def _correlation(first: np.ndarray, second: np.ndarray, scale: float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * np.abs((first[:, None] - second) / scale) ** 2))


class Field(NamedTuple):
    """Places are complex numbers, x + iy."""

    points: np.ndarray
    values: np.ndarray
    scale: float
    amplitude: float
    """The variance of the part that varies."""
    noise: np.ndarray
    """Of each value."""

    mean_factors: np.ndarray
    precision: np.ndarray
    """The inverse covariance of the values, with their mean left free."""

    def factors(self, places: np.ndarray) -> np.ndarray:
        """Return the matrix that takes the values to the field at some places."""
        if not self.amplitude:
            return np.broadcast_to(self.mean_factors, (len(places), len(self.points)))
        covariance = self.amplitude * _correlation(places, self.points, self.scale)
        return np.asarray(self.mean_factors + covariance @ self.precision)

    def with_noise(self, noise: np.ndarray) -> Field:
        """Return the field with the same variation, and other noise in its values."""
        return _solve(self.points, self.values, self.scale, self.amplitude, noise)

    @property
    def misses(self) -> np.ndarray:
        """Each value less what the others predict."""
        return np.asarray(self.precision @ self.values / np.diag(self.precision))


def _likeliest_variation(points: np.ndarray, values: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """Return the scale and the amplitude; the noise is trusted only up to a common factor."""
    extent = max(np.ptp(points.real), np.ptp(points.imag))
    if len(values) < _FEWEST_TO_VARY or extent == 0:
        return 1.0, 0.0
    amplitudes, costs = _AMPLITUDES * noise.min() ** 2, []
    for scale in extent * _SCALES:
        strengths, modes = np.linalg.eigh(_correlation(points, points, scale) / np.outer(noise, noise))
        data, level = np.array([values - values.mean(), np.ones(len(values))]) / noise @ modes
        weights = 1 / (1 + np.outer(amplitudes, strengths.clip(0)))
        chi2 = weights @ data**2 - (weights @ (data * level)) ** 2 / (weights @ level**2)
        volume = np.log(weights @ level**2) - np.log(weights).sum(axis=1)
        costs.append((len(values) - 1) * np.log(chi2 + 1e-9) + volume + _SIGNIFICANT * (amplitudes > 0))
    best_scale, best_amplitude = divmod(int(np.argmin(costs)), len(amplitudes))
    return extent * _SCALES[best_scale], amplitudes[best_amplitude]


def _fit(points: np.ndarray, values: np.ndarray, noise: np.ndarray, may_vary: bool) -> Field:
    scale, amplitude = _likeliest_variation(points, values, noise) if may_vary else (1.0, 0.0)
    return _solve(points, values, scale, amplitude, noise)


def _solve(
    points: np.ndarray, values: np.ndarray, scale: float, amplitude: float, noise: np.ndarray
) -> Field:
    inverse = np.diag(noise**-2.0)
    if amplitude:
        inverse = np.linalg.inv(amplitude * _correlation(points, points, scale) + np.diag(noise**2))
    sums = inverse.sum(axis=0)
    mean_factors = sums / sums.sum()
    return Field(
        points, values, scale, amplitude, noise, mean_factors, inverse - np.outer(sums, mean_factors)
    )


def fit_field(points: np.ndarray, values: np.ndarray, errors: np.ndarray, may_vary: bool = True) -> Field:
    """Fit a constant, or a field that varies if the values demand it."""
    # The best values scatter by more than their errors, so a floor keeps them from deciding alone.
    floor = np.quantile(errors, 0.25) + 1e-9
    field = _fit(points, values, np.hypot(errors, floor), may_vary)
    scatter = np.sqrt(np.median(field.misses[errors <= floor] ** 2) / _MEDIAN_CHI2)
    return field if scatter < 1.5 * floor else _fit(points, values, np.hypot(errors, scatter), may_vary)
