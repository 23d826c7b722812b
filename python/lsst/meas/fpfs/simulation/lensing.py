"""Shear fields: functions from a galaxy's array indices and redshift to its reduced shear."""

from __future__ import annotations

__all__ = ["Shear", "ShearField", "gaussian_field", "halo", "in_slice", "shear_at"]

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

type ShearField = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[ArrayLike, ArrayLike]]
"""Takes y, x and redshift; returns g1 and g2."""
type Shear = tuple[float, float] | ShearField


def shear_at(shear: Shear, y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> np.ndarray:
    """Evaluate a shear at some galaxies, as g1 + i g2 in the pixel frame.

    Parameters
    ----------
    shear
        A constant (g1, g2), or a field.
    y, x, redshift
        Their array indices and redshifts, which broadcast together.
    """
    g1, g2 = shear(y, x, redshift) if callable(shear) else shear
    g = np.zeros(np.shape(y)) + np.asarray(g1) + 1j * np.asarray(g2)
    if not np.all(np.abs(g) < 1):
        raise ValueError(f"A reduced shear must be under 1, but this one reaches {np.abs(g).max():.3g}.")
    return np.asarray(g)


def in_slice(shear: Shear, low: float, high: float) -> ShearField:
    """Make a field that shears only one slice in redshift.

    Parameters
    ----------
    shear
        A constant (g1, g2), or a field.
    low, high
        The slice has ``low <= redshift < high``.
    """

    def field(y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = shear_at(shear, y, x, redshift) * ((redshift >= low) & (redshift < high))
        return g.real, g.imag

    return field


def halo(y0: float, x0: float, radius: float, peak: float = 0.4) -> ShearField:
    """Make a tangential shear that is ``peak`` out to ``radius`` pixels, and falls as 1 / r beyond."""

    def field(y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offset = x - x0 + 1j * (y - y0)
        g = -peak * radius / np.maximum(np.abs(offset), radius) * np.exp(2j * np.angle(offset))
        return g.real, g.imag

    return field


def gaussian_field(rng: np.random.Generator, side: int, rms: float, scale: float) -> ShearField:
    """Draw a pure E mode with the power exp(-k^2 scale^2).

    Parameters
    ----------
    rng
        The source of every random number.
    side, scale
        The field's period and its smoothing, in pixels.
    rms
        Of each component, on average over draws.
    """
    size = scipy.fft.next_fast_len(int(6 * side / scale) + 8)
    k = 2 * np.pi * np.fft.fftfreq(size, side / size)
    wave = k + 1j * k[:, None]
    amplitude = np.exp(-0.5 * np.abs(wave * scale) ** 2) * (wave != 0)
    convergence = scipy.fft.fft2(rng.standard_normal((size, size))) * amplitude
    grid = (
        scipy.fft.ifft2(convergence * np.exp(2j * np.angle(wave))) * rms * np.sqrt(2 / np.mean(amplitude**2))
    )

    def field(y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = map_coordinates(grid, np.array([y, x]) * size / side, mode="grid-wrap")
        return g.real, g.imag

    return field
