"""Simulated sky noise, and pairs of it that cancel in a bias test."""

from __future__ import annotations

__all__ = ["colour", "draw_turbulence", "noise_amplitude", "rotate_spectrum", "rotate_total"]

import functools

import galsim
import numpy as np
import scipy.fft

from .conditions import PIXEL_SCALE

_GAUSSIAN_SIGMA = 0.5


def _mirror(spectrum: np.ndarray) -> np.ndarray:
    return np.roll(spectrum[::-1, ::-1], 1, axis=(0, 1))


def rotate_spectrum(spectrum: np.ndarray) -> np.ndarray:
    """Rotate a spectrum by 90 degrees.

    Parameters
    ----------
    spectrum
        Real, even and square, as `numpy.fft.fft2` lays it out.
    """
    return np.roll(np.rot90(spectrum), 1, axis=0)


@functools.lru_cache(maxsize=4)
def noise_amplitude(kernel: str, shear: float, size: int) -> np.ndarray:
    """Return the root of the power spectrum of unit-variance noise, as `numpy.fft.fft2` lays it out.

    Parameters
    ----------
    kernel, shear
        As ``noise_kernel`` and ``noise_shear`` of `.Band`.
    size
        The side of the square, in pixels.
    """
    k = 2 * np.pi * np.fft.fftfreq(size)
    stretch = np.sqrt((1 + shear) / (1 - shear))
    if kernel == "white":
        along_x = along_y = np.ones(size)
    elif kernel == "lanczos3":
        lanczos = galsim.Lanczos(3, conserve_dc=False)
        along_x, along_y = np.abs(lanczos.kval(k * stretch)), np.abs(lanczos.kval(k / stretch))
    elif kernel == "gaussian":
        along_x, along_y = np.exp(-0.5 * (_GAUSSIAN_SIGMA * np.outer([stretch, 1 / stretch], k)) ** 2)
    else:
        raise ValueError(f"noise_kernel = {kernel!r} must be 'white', 'lanczos3' or 'gaussian'.")
    amplitude = np.outer(along_y, along_x)
    return amplitude / np.sqrt(np.mean(amplitude**2))


def colour(white: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Give noise a spectrum.

    Parameters
    ----------
    white
        A square of white noise.
    amplitude
        From `noise_amplitude`.
    """
    if np.ptp(amplitude) == 0:
        return white * np.float32(amplitude[0, 0])
    half = amplitude[:, : len(white) // 2 + 1].astype(np.float32)
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(white) * half, s=white.shape))


def draw_turbulence(rng: np.random.Generator, side: int, step: int) -> np.ndarray:
    """Draw three fields of unit variance, every ``step`` pixels, with the paper's von Karman spectrum."""
    size = max(512, side // step + 32)
    k = 2 * np.pi * np.fft.fftfreq(size, step * PIXEL_SCALE)
    k_squared = k[:, None] ** 2 + k**2
    power = (k_squared + 1 / 180**2) ** (-11 / 6) * np.exp(-k_squared)
    whites = scipy.fft.fft2(rng.standard_normal((3, size, size)))
    return np.asarray(scipy.fft.ifft2(whites * np.sqrt(power / power.mean())).real)


def _mix(first: np.ndarray, second: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply, mode by mode, the orthogonal matrix ((cos, sin), (sin, -cos)), which is its own inverse.

    White and independent fields stay so whatever the angle: a poor one costs precision, never accuracy.
    """
    angle = (angle + _mirror(angle)) / 2  # Exactly even, so that the fields stay real.
    cos, sin = np.cos(angle), np.sin(angle)
    one, two = scipy.fft.fft2([first, second])
    mixed = scipy.fft.ifft2([cos * one + sin * two, sin * one - cos * two]).real.astype(np.float32)
    return mixed[0], mixed[1]


def rotate_total(first: np.ndarray, second: np.ndarray, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two other white fields whose total, once whitened, is rotated by ``numpy.rot90``.

    Parameters
    ----------
    first, second
        Squares of independent white noise.
    ratio
        The total is first + ratio * second, mode by mode of `numpy.fft.fft2`.
    """
    angle = np.arctan(ratio)
    total, rest = _mix(first, second, angle)
    return _mix(np.rot90(total), np.rot90(rest), angle)
