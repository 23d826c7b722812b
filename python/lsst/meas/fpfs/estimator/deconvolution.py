"""The Fourier-space filters that swap a PSF for a Gaussian."""

from __future__ import annotations

__all__ = ["MAX_PSF_SIZE", "Deconvolver", "Fitness"]

import functools
import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import brief_kernel, inline, kernel
from ..kernels.lanes import HALF, WIDTH, greater, join, load, reciprocal, split, store, total, zero
from ..kernels.memory import aligned_zeros
from .window import Window

MAX_PSF_SIZE = 255

# A noisy or truncated stamp's transform P has zeros, near which G / P would spread ringing across the cell.
# So the inverse falls back to zero where |P| is under this share of its annulus's rms, unless G / P is small.
_FLOOR, _SMALL_GAIN = 0.03, 0.3
# A PSF is too wide for a Gaussian G if the rms of G / P on any annulus is above the first limit, or above the
# second where G should have died away, from this many 1 / sigma on.
_MAX_GAIN, _MAX_TAIL_GAIN, _TAIL = 2.0, 0.1, 4.2
_MAX_APERTURE_TAIL_GAIN = 0.3
_ROW_STEP = 3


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


@brief_kernel
def _move(spectrum: np.ndarray, wavenumbers: np.ndarray, dy: float, dx: float, scratch: np.ndarray) -> None:
    """Multiply P(k) by exp(-i k.d)."""
    cos_y, sin_y = scratch[0], scratch[1]
    for ky, k in enumerate(wavenumbers):
        cos_y[ky], sin_y[ky] = math.cos(k * dy), -math.sin(k * dy)
    for kx, k in enumerate(wavenumbers):
        cos_x, sin_x = np.float32(math.cos(k * dx)), np.float32(math.sin(k * dx))
        for side in range(2):
            real, imaginary, sin_x = spectrum[0, side, kx], spectrum[1, side, kx], -sin_x
            for ky in range(len(real)):
                cos, sin = cos_x * cos_y[ky] - sin_x * sin_y[ky], sin_x * cos_y[ky] + cos_x * sin_y[ky]
                real[ky], imaginary[ky] = (
                    real[ky] * cos - imaginary[ky] * sin,
                    real[ky] * sin + imaginary[ky] * cos,
                )


class _Annuli(NamedTuple):
    """The annuli of a window's modes, and what depends on them alone."""

    of_mode: np.ndarray
    """Unsigned; the modes beyond the band limit share one last annulus."""
    counts: np.ndarray
    """Of the modes that `_average_annuli` takes from each."""
    safe_power: np.ndarray
    """The |P|^2 at which G / P is small."""
    fourth_moment: np.ndarray
    """Each mode's part in the kernel's."""
    tails: tuple[float, float]
    """The annulus at which the kernel should have died away, and the aperture."""


@functools.lru_cache(maxsize=256)
def _plan_annuli(window: Window) -> _Annuli:
    kernel_step, aperture_step = window.sigma * window.wavenumbers[1], window.aperture * window.wavenumbers[1]
    of_mode = np.minimum(window.annuli, window.annulus_count)
    safe = (
        np.exp(-((np.arange(window.annulus_count) * min(kernel_step, aperture_step)) ** 2)) / _SMALL_GAIN**2
    )
    fourth = (
        np.outer(window.gaussian, window.gaussian)
        * (kernel_step * window.annuli) ** 4
        * (of_mode < window.annulus_count)
    )
    return _Annuli(
        of_mode.astype(np.uint32),
        2 * np.bincount(of_mode[::_ROW_STEP].ravel())[: window.annulus_count],
        safe,
        (fourth * kernel_step**2 / (2 * math.pi)).astype(np.float32),
        (_TAIL / kernel_step, _TAIL / aperture_step),
    )


@inline
def _average_annuli(transform: np.ndarray, annuli: _Annuli, power: np.ndarray, out: np.ndarray) -> None:
    """Average |P|^2 around each annulus; it is smooth, so some of the rows will do."""
    out[:] = 0
    for kx in range(0, len(power), _ROW_STEP):
        a, b, c, d = transform[0, 0, kx], transform[0, 1, kx], transform[1, 0, kx], transform[1, 1, kx]
        for ky in range(len(power)):
            power[ky] = a[ky] * a[ky] + b[ky] * b[ky] + c[ky] * c[ky] + d[ky] * d[ky]
        for ky in range(len(power)):
            out[annuli.of_mode[kx, ky]] += power[ky]
    for annulus in range(len(annuli.counts)):
        out[annulus] /= annuli.counts[annulus]


@inline
def _suits(mean_power: np.ndarray, gaussian: np.ndarray, tail: float, tail_gain: float) -> bool:
    for annulus in range(min(len(mean_power), len(gaussian))):
        limit = tail_gain if annulus >= tail else _MAX_GAIN
        if not gaussian[annulus] ** 2 <= limit**2 * mean_power[annulus]:
            return False
    return True


@inline
def _times_gaussian(inverse: np.ndarray, gaussian: np.ndarray, out: np.ndarray) -> None:
    modes, kept = inverse.shape[2], len(gaussian)
    for side in range(2):
        for kx in range(kept):
            for ky in range(0, kept, HALF):
                source, target = (side * modes + kx) * modes + ky, (side * kept + kx) * kept + ky
                value = join(inverse, source, 2 * modes**2 + source) * join(gaussian, ky, ky) * gaussian[kx]
                split(out, target, 2 * kept**2 + target, value)


@kernel
def _invert(
    transfer: np.ndarray,
    gain: np.ndarray,
    aperture: np.ndarray,
    gaussians: tuple[np.ndarray, np.ndarray, np.ndarray],
    annuli: _Annuli,
    scratch: np.ndarray,
) -> tuple[bool, bool, float]:
    """Replace P in ``transfer`` by G conj(P) / max(|P|^2, floor), for the kernel's G and the aperture's.

    ``gain`` gets the power of that inverse without G, up to the band limit. The result is a `Fitness`.
    """
    whole_gaussian, fourier_gaussian, aperture_gaussian = gaussians
    modes, limit = len(whole_gaussian), len(annuli.counts)
    mean_power, power_floor, floor = scratch[0], scratch[1], scratch[2, :modes]
    _average_annuli(transfer, annuli, floor, mean_power)
    for annulus in range(limit):
        power_floor[annulus] = max(min(_FLOOR**2 * mean_power[annulus], annuli.safe_power[annulus]), 1e-14)
    power_floor[limit], lost, plane = math.inf, zero(), modes * modes
    for kx in range(modes):
        for ky in range(modes):
            floor[ky] = power_floor[annuli.of_mode[kx, ky]]
        # The two halves of a vector are the two signs of kx.
        for at in range(kx * modes, (kx + 1) * modes, HALF):
            real, imaginary = join(transfer, at, plane + at), join(transfer, 2 * plane + at, 3 * plane + at)
            power = real * real + imaginary * imaginary
            floored = greater(power, join(floor, at - kx * modes, at - kx * modes))
            inverse = reciprocal(floored)
            split(transfer, at, plane + at, real * inverse)
            split(transfer, 2 * plane + at, 3 * plane + at, zero() - imaginary * inverse)
            split(gain, at, plane + at, power * inverse * inverse)
            lost = lost - (power * inverse - 1.0) * join(annuli.fourth_moment, at, at)
    _times_gaussian(transfer, aperture_gaussian, aperture)
    _times_gaussian(transfer, fourier_gaussian, transfer)
    return (
        _suits(mean_power[:limit], whole_gaussian, annuli.tails[0], _MAX_TAIL_GAIN),
        _suits(mean_power[:limit], aperture_gaussian, annuli.tails[1], _MAX_APERTURE_TAIL_GAIN),
        total(lost),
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
        self._annuli, self._scratch = _plan_annuli(window), aligned_zeros(3, len(window.annuli) + 1)
        self._partial = aligned_zeros(4 * (MAX_PSF_SIZE // 2 + 1), WIDTH)
        self.transfer = window.new_spectrum(2)
        self.aperture_transfer = aligned_zeros(2, 2, *[len(window.aperture_gaussian)] * 2)
        self.gain = window.new_spectrum()

    def transform(self, stamp: np.ndarray) -> np.ndarray:
        """Overwrite `transfer` with the Fourier transform of an odd square stamp, and return it.

        Parameters
        ----------
        stamp
            float32, centred on its middle pixel.

        Returns
        -------
        spectrum : `numpy.ndarray`
            The real and imaginary parts, each laid out as `Window` says.
        """
        _transform(stamp, _waves(self._window, len(stamp) // 2), self._partial, self.transfer)
        return self.transfer

    def set_psf(self, stamp: np.ndarray, shift: tuple[float, float] = (0.0, 0.0)) -> Fitness:
        """Build the filters for a PSF image.

        Parameters
        ----------
        stamp
            float32, odd, square and of unit sum.
        shift
            How far (dy, dx) the true PSF lies from the stamp, in pixels.

        Returns
        -------
        fitness : `Fitness`
            Whether the filters can be used.
        """
        window, spectrum = self._window, self.transform(stamp)
        if any(shift):
            _move(spectrum, window.wavenumbers, *shift, self._scratch)
        return Fitness(
            *_invert(
                spectrum,
                self.gain,
                self.aperture_transfer,
                (window.gaussian, window.fourier_gaussian, window.aperture_gaussian),
                self._annuli,
                self._scratch,
            )
        )
