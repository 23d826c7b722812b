"""The Fourier-space filter that swaps a PSF for a Gaussian."""

from __future__ import annotations

__all__ = ["Deconvolver"]

import functools

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from .psf import MAX_PSF_SIZE
from .window import Window

# A PSF is too wide unless the filter has died away by a wavenumber where the Gaussian has too.
_MAX_GAIN = 2.0
_MAX_GAIN_AT_LIMIT = 0.1
_MIN_LIMIT = 4.0  # in units of 1 / sigma
# A rise by this factor marks the approach to a zero of the PSF's transform.
_REBOUND = 3.0


@functools.lru_cache(maxsize=32)
def _waves(window: Window, half: int) -> np.ndarray:
    """Return cos(k x), then sin(k x), for x from 0 to ``half``; shape (2, half + 1, modes)."""
    waves = aligned_zeros(2, half + 1, len(window.wavenumbers))
    angle = np.arange(half + 1)[:, None] * window.wavenumbers
    waves[:] = np.cos(angle), np.sin(angle)
    waves[0, 0] /= 2  # Folding counts the middle row and column twice.
    return waves


@kernel
def _transform(stamp: np.ndarray, waves: np.ndarray, partial: np.ndarray, out: np.ndarray) -> None:
    """Evaluate P(k) = sum_x p(x) exp(-i k.x) as (real, imaginary), folding the stamp by its four parities."""
    half, modes = stamp.shape[0] // 2, waves.shape[2]
    odd = (half + 1) * modes
    for start in range(0, modes, WIDTH):
        column = min(start, modes - WIDTH)  # The last vector is moved back, to end with the row.
        for x in range(half + 1):
            cc = cs = sc = ss = zero()
            for y in range(half + 1):
                up_right, up_left = stamp[half + y, half + x], stamp[half + y, half - x]
                down_right, down_left = stamp[half - y, half + x], stamp[half - y, half - x]
                cos, sin = load(waves, y * modes + column), load(waves, odd + y * modes + column)
                cc = cc + cos * (up_right + up_left + down_right + down_left)
                cs = cs + sin * (up_right + up_left - down_right - down_left)
                sc = sc + cos * (up_right - up_left + down_right - down_left)
                ss = ss + sin * (up_right - up_left - down_right + down_left)
            for parity, value in enumerate((cc, cs, sc, ss)):
                store(partial, (4 * x + parity) * WIDTH, value)
        for kx in range(modes):
            cc = cs = sc = ss = zero()
            for x in range(half + 1):
                cc = cc + load(partial, 4 * x * WIDTH) * waves[0, x, kx]
                cs = cs + load(partial, (4 * x + 1) * WIDTH) * waves[0, x, kx]
                sc = sc + load(partial, (4 * x + 2) * WIDTH) * waves[1, x, kx]
                ss = ss + load(partial, (4 * x + 3) * WIDTH) * waves[1, x, kx]
            for part, value in enumerate((cc - ss, cc + ss, zero() - cs - sc, sc - cs)):
                store(out, (part * modes + kx) * modes + column, value)


@inline
def _find_limit(gain: np.ndarray, rings: np.ndarray, peaks: np.ndarray) -> tuple[int, float]:
    """Return how many rings can be deconvolved, and the squared gain in the last of them."""
    peaks[:] = 0
    for kx in range(len(peaks)):
        for ky in range(len(peaks)):
            ring = rings[kx, ky]
            if ring >= len(peaks):
                break
            peaks[ring] = max(peaks[ring], max(gain[0, kx, ky], gain[1, kx, ky]))
    best = 0
    for ring in range(len(peaks)):
        if peaks[ring] > min(_MAX_GAIN**2, _REBOUND**2 * peaks[best]):
            break
        if peaks[ring] <= peaks[best]:
            best = ring
    return best + 1, peaks[best]


@kernel
def _invert(
    stamp: np.ndarray,
    waves: np.ndarray,
    partial: np.ndarray,
    transfer: np.ndarray,
    gain: np.ndarray,
    gaussian: np.ndarray,
    fourier_gaussian: np.ndarray,
    rings: np.ndarray,
    peaks: np.ndarray,
) -> tuple[int, float]:
    """Fill ``transfer`` with G_fourier / P and ``gain`` with |G / P|^2; both are zero beyond the limit."""
    _transform(stamp, waves, partial, transfer)
    modes = len(gaussian)
    for side in range(2):
        for kx in range(modes):
            real, imaginary, row = transfer[0, side, kx], transfer[1, side, kx], gain[side, kx]
            for ky in range(modes):
                inverse = np.float32(1) / max(real[ky] ** 2 + imaginary[ky] ** 2, np.float32(1e-20))
                # The floor keeps the far corner, which is cut anyway, out of slow subnormal numbers.
                row[ky] = max(gaussian[kx] * gaussian[ky], np.float32(1e-15)) ** 2 * inverse
                scale = fourier_gaussian[kx] * fourier_gaussian[ky] * inverse
                real[ky] *= scale
                imaginary[ky] *= -scale
    limit, gain_at_limit = _find_limit(gain, rings, peaks)
    for kx in range(modes):
        first = modes
        while first > 0 and rings[kx, first - 1] >= limit:
            first -= 1
        for side in range(2):
            transfer[0, side, kx, first:] = transfer[1, side, kx, first:] = gain[side, kx, first:] = 0
    return limit, gain_at_limit


class Deconvolver:
    """Builds the filter for one PSF at a time, in buffers of its own.

    Attributes
    ----------
    transfer
        Real and imaginary parts of the filter.
    gain
        The power that white noise has after the filter and the stencils' Gaussian.
    """

    def __init__(self, window: Window) -> None:
        self._window = window
        self._peaks = np.zeros(window.ring_count, dtype=np.float32)
        self._partial = aligned_zeros(4 * (MAX_PSF_SIZE // 2 + 1), WIDTH)
        self.transfer = window.new_spectrum(2)
        self.gain = window.new_spectrum()

    def transform(self, stamp: np.ndarray) -> np.ndarray:
        """Overwrite `transfer` with the Fourier transform of an odd square stamp, and return it."""
        _transform(stamp, _waves(self._window, len(stamp) // 2), self._partial, self.transfer)
        return self.transfer

    def set_psf(self, stamp: np.ndarray) -> bool:
        """Build the filter for a unit-sum stamp; return whether it can be used."""
        window = self._window
        limit, gain_at_limit = _invert(
            stamp,
            _waves(window, len(stamp) // 2),
            self._partial,
            self.transfer,
            self.gain,
            window.gaussian,
            window.fourier_gaussian,
            window.rings,
            self._peaks,
        )
        return (
            gain_at_limit <= _MAX_GAIN_AT_LIMIT**2
            and 2 * np.pi * limit / window.size * window.sigma >= _MIN_LIMIT
        )
