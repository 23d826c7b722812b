"""The Fourier-space filters that swap a PSF for a Gaussian."""

from __future__ import annotations

__all__ = ["Deconvolver", "Fitness"]

import functools
import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from .psf import MAX_PSF_SIZE
from .window import Window

# A noisy or truncated stamp's transform P has zeros, near which G / P would spike and ring across the cell.
# So the inverse falls back to zero where |P| is below this fraction of its ring's rms, unless G / P is small.
_FLOOR, _SMALL_GAIN = 0.03, 0.3
# A PSF is too wide for a Gaussian G if the rms of G / P on any ring is above the first limit, or above the
# second where G should have died away, from this many 1 / sigma on.
_MAX_GAIN, _MAX_TAIL_GAIN, _TAIL = 2.0, 0.1, 4.2
_MAX_APERTURE_TAIL_GAIN = 0.3


class Fitness(NamedTuple):
    """Whether a PSF is narrow enough for each Gaussian."""

    kernel: bool
    aperture: bool
    loss: float
    """What the fall-back takes from the kernel's fourth moment; the shear is biased by about as much."""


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
def _average_rings(power: np.ndarray, rings: np.ndarray, counts: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for kx in range(len(counts)):
        for ky in range(len(counts)):
            ring = rings[kx, ky]
            if ring >= len(counts):
                break
            out[ring] += power[0, kx, ky] + power[1, kx, ky]
    for ring in range(len(counts)):
        out[ring] /= 2 * counts[ring]


@inline
def _suits(ring_power: np.ndarray, gaussian: np.ndarray, tail: float, tail_gain: float) -> bool:
    for ring in range(min(len(ring_power), len(gaussian))):
        limit = tail_gain if ring >= tail else _MAX_GAIN
        if not gaussian[ring] ** 2 <= limit**2 * ring_power[ring]:
            return False
    return True


@inline
def _times_gaussian(inverse: np.ndarray, gaussian: np.ndarray, out: np.ndarray) -> None:
    for part in range(2):
        for side in range(2):
            for kx in range(len(gaussian)):
                source, target = inverse[part, side, kx], out[part, side, kx]
                for ky in range(len(gaussian)):
                    target[ky] = source[ky] * (gaussian[kx] * gaussian[ky])


@kernel
def _invert(
    transfer: np.ndarray,
    gain: np.ndarray,
    aperture: np.ndarray,
    gaussians: tuple[np.ndarray, np.ndarray, np.ndarray],
    steps: tuple[float, float],
    rings: np.ndarray,
    counts: np.ndarray,
    ring_power: np.ndarray,
    floors: np.ndarray,
) -> tuple[bool, bool, float]:
    """Turn P in ``transfer`` into the two filters, and fill ``gain`` with |1 / P|^2 up to the limit.

    ``steps`` is the width of a ring, in units of 1 / sigma of the kernel and of the aperture.
    """
    whole_gaussian, fourier_gaussian, aperture_gaussian = gaussians
    modes, limit = len(whole_gaussian), len(counts)
    for side in range(2):
        for kx in range(modes):
            real, imaginary, row = transfer[0, side, kx], transfer[1, side, kx], gain[side, kx]
            for ky in range(modes):
                row[ky] = real[ky] ** 2 + imaginary[ky] ** 2
    _average_rings(gain, rings, counts, ring_power)
    narrower = min(steps)
    for ring in range(limit):
        safe = math.exp(-((ring * narrower) ** 2)) / _SMALL_GAIN**2
        floors[0, ring] = max(min(_FLOOR**2 * ring_power[ring], safe), 1e-14)
    floors[0, limit], loss, one = math.inf, 0.0, np.float32(1)
    for kx in range(modes):
        floor, fourth = floors[1], floors[2]
        for ky in range(modes):
            ring = min(rings[kx, ky], limit)
            floor[ky] = floors[0, ring]
            fourth[ky] = np.float32(ring) ** 4 * whole_gaussian[ky] if ring < limit else 0
        lost = np.float32(0)
        for side in range(2):
            real, imaginary, row = transfer[0, side, kx], transfer[1, side, kx], gain[side, kx]
            for ky in range(modes):
                power, inverse = row[ky], one / max(row[ky], floor[ky])
                lost += (one - power * inverse if power < floor[ky] else np.float32(0)) * fourth[ky]
                real[ky], imaginary[ky], row[ky] = (
                    real[ky] * inverse,
                    -imaginary[ky] * inverse,
                    power * inverse * inverse,
                )
        loss += lost * whole_gaussian[kx]
    _times_gaussian(transfer, aperture_gaussian, aperture)
    _times_gaussian(transfer, fourier_gaussian, transfer)
    return (
        _suits(ring_power, whole_gaussian, _TAIL / steps[0], _MAX_TAIL_GAIN),
        _suits(ring_power, aperture_gaussian, _TAIL / steps[1], _MAX_APERTURE_TAIL_GAIN),
        loss * steps[0] ** 6 / (2 * math.pi),
    )


class Deconvolver:
    """Builds the filters for one PSF at a time, in buffers of its own.

    Attributes
    ----------
    transfer, aperture_transfer
        Real and imaginary parts of the filter for the kernel, and of that for the aperture.
    gain
        The power that white noise has after the deconvolution alone.
    """

    def __init__(self, window: Window) -> None:
        self._window = window
        self._counts = np.bincount(window.rings.ravel())[: window.ring_count]
        self._ring_power, self._floors = (
            aligned_zeros(window.ring_count),
            aligned_zeros(3, len(window.rings) + 1),
        )
        self._partial = aligned_zeros(4 * (MAX_PSF_SIZE // 2 + 1), WIDTH)
        self._steps = (window.sigma * window.wavenumbers[1], window.aperture * window.wavenumbers[1])
        self.transfer = window.new_spectrum(2)
        self.aperture_transfer = aligned_zeros(2, 2, *[len(window.aperture_gaussian)] * 2)
        self.gain = window.new_spectrum()

    def transform(self, stamp: np.ndarray) -> np.ndarray:
        """Overwrite `transfer` with the Fourier transform of an odd square stamp, and return it."""
        _transform(stamp, _waves(self._window, len(stamp) // 2), self._partial, self.transfer)
        return self.transfer

    def set_psf(self, stamp: np.ndarray, shift: tuple[float, float] = (0.0, 0.0)) -> Fitness:
        """Build the filters for a unit-sum stamp that is moved by (dy, dx) pixels."""
        window, spectrum = self._window, self.transform(stamp)
        if any(shift):
            along_y, along_x = np.exp(-1j * np.outer(shift, window.wavenumbers)).astype(np.complex64)
            moved = (spectrum[0] + 1j * spectrum[1]) * (
                np.array([along_x, along_x.conj()])[..., None] * along_y
            )
            spectrum[:] = moved.real, moved.imag
        return Fitness(
            *_invert(
                spectrum,
                self.gain,
                self.aperture_transfer,
                (window.gaussian, window.fourier_gaussian, window.aperture_gaussian),
                self._steps,
                window.rings,
                self._counts,
                self._ring_power,
                self._floors,
            )
        )
