"""The Fourier-space filters that swap a PSF for a Gaussian."""

from __future__ import annotations

__all__ = ["Deconvolver", "Fitness", "as_stamps", "build_filters", "new_deconvolver", "noise_power"]

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.fft import FftPlan
from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    HALF,
    WIDTH,
    above,
    greater,
    join,
    load,
    reciprocal,
    split,
    store,
    total,
    where,
    zero,
)
from ..kernels.memory import aligned_zeros
from ..kernels.stamp_transform import transform_stamp
from .window import Scratch, Window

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


@inline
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
    inside: np.ndarray
    """For each kx and group of 16 ky, the bits of the lanes that are within that limit, in both halves."""
    reaches: np.ndarray
    """For each group of 16 wavenumbers along one axis, how many along the other have any within it."""
    members: np.ndarray
    starts: np.ndarray
    """The flat indices of the modes that `_average_annuli` takes, and where those of each annulus start."""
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
    inside = (of_mode < window.annulus_count).reshape(len(of_mode), -1, HALF)
    members = np.argsort(sampled := of_mode[::_ROW_STEP].ravel(), kind="stable")
    return _Annuli(
        of_mode.astype(np.uint32),
        (np.tile(inside, 2) @ 2 ** np.arange(WIDTH)).astype(np.uint32),
        np.maximum(inside.any(axis=2).sum(axis=0), 1),
        members.astype(np.uint32),
        np.searchsorted(sampled[members], np.arange(window.annulus_count + 1)),
        safe,
        (fourth * kernel_step**2 / (2 * math.pi)).astype(np.float32),
        (_TAIL / kernel_step, _TAIL / aperture_step),
    )


@inline
def _average_annuli(transform: np.ndarray, annuli: _Annuli, power: np.ndarray, out: np.ndarray) -> None:
    """Average |P|^2 around each annulus; it is smooth, so some of the rows will do."""
    modes = transform.shape[2]
    for row, kx in enumerate(range(0, modes, _ROW_STEP)):
        for start in range(0, modes, WIDTH):
            ky, squares = min(start, modes - WIDTH), zero()
            for plane in range(4):
                value = load(transform, (plane * modes + kx) * modes + ky)
                squares = squares + value * value
            store(power, row * modes + ky, squares)
    for annulus in range(len(annuli.starts) - 1):
        members, summed = annuli.members[annuli.starts[annulus] : annuli.starts[annulus + 1]], np.float32(0)
        for member in members:
            summed += power[member]
        out[annulus] = summed / (2 * len(members))


@inline
def _suits(mean_power: np.ndarray, gaussian: np.ndarray, tail: float, tail_gain: float) -> bool:
    for annulus in range(min(len(mean_power), len(gaussian))):
        limit = tail_gain if annulus >= tail else _MAX_GAIN
        if not gaussian[annulus] ** 2 <= limit**2 * mean_power[annulus]:
            return False
    return True


@inline
def _put_filter(real: Any, imaginary: Any, gaussian: np.ndarray, kx: int, ky: int, out: np.ndarray) -> None:
    """Store 16 modes of an inverse, for both signs of kx, times a Gaussian."""
    modes, factor = len(gaussian), join(gaussian, ky, ky) * gaussian[kx]
    at, plane = kx * modes + ky, modes * modes
    split(out, at, plane + at, real * factor)
    split(out, 2 * plane + at, 3 * plane + at, imaginary * factor)


class Deconvolver(NamedTuple):
    """The filters for one PSF at a time, and what `build_filters` needs."""

    transfer: np.ndarray
    """Real and imaginary parts of the filter for the kernel."""
    aperture_transfer: np.ndarray
    gain: np.ndarray
    """The power that white noise has after the deconvolution alone; it lies in the scratch."""
    spectrum: np.ndarray
    """The stamp's transform, likewise."""
    wavenumbers: np.ndarray
    gaussian: np.ndarray
    fourier_gaussian: np.ndarray
    aperture_gaussian: np.ndarray
    annuli: _Annuli
    fft: FftPlan
    strip: np.ndarray
    columns: np.ndarray
    rows: np.ndarray


def new_deconvolver(window: Window, scratch: Scratch) -> Deconvolver:
    """Allocate the filters for a window."""
    return Deconvolver(
        transfer=window.new_spectrum(2),
        aperture_transfer=aligned_zeros(2, 2, *[len(window.aperture_gaussian)] * 2),
        gain=scratch.filters[2],
        spectrum=scratch.filters[:2],
        wavenumbers=window.wavenumbers,
        gaussian=window.gaussian,
        fourier_gaussian=window.fourier_gaussian,
        aperture_gaussian=window.aperture_gaussian,
        annuli=_plan_annuli(window),
        fft=window.fft,
        strip=scratch.strip,
        columns=scratch.stamp_columns,
        rows=aligned_zeros(4, len(window.annuli) + 1),
    )


@inline
def _invert(own: Deconvolver) -> Fitness:
    """Evaluate G conj(P) / max(|P|^2, floor) from the spectrum P, for the kernel's G and the aperture's."""
    spectrum, gain, annuli = own.spectrum, own.gain, own.annuli
    modes, limit = len(own.gaussian), len(annuli.safe_power)
    mean_power, power_floor, highest_floor, floor = own.rows[0], own.rows[1], own.rows[2], own.rows[3]
    _average_annuli(spectrum, annuli, gain.reshape(-1), mean_power)
    power_floor[limit] = highest_floor[limit] = 0
    for annulus in range(limit - 1, -1, -1):
        power_floor[annulus] = max(min(_FLOOR**2 * mean_power[annulus], annuli.safe_power[annulus]), 1e-14)
        highest_floor[annulus] = max(power_floor[annulus], highest_floor[annulus + 1])
    lost, plane = zero(), modes * modes
    for kx in range(modes):
        for ky in range(0, modes, HALF):  # The two halves of a vector are the two signs of kx.
            at, inside = kx * modes + ky, annuli.inside[kx, ky // HALF]
            if not inside:  # The filters stay zero here.
                split(gain, at, plane + at, zero())
                continue
            real, imaginary = join(spectrum, at, plane + at), join(spectrum, 2 * plane + at, 3 * plane + at)
            floored = power = real * real + imaginary * imaginary
            if inside & ~above(power, highest_floor[annuli.of_mode[kx, ky]]):
                for lane in range(HALF):
                    floor[lane] = power_floor[annuli.of_mode[kx, ky + lane]]
                floored = greater(power, join(floor, 0, 0))
            inverse = where(inside, reciprocal(floored), zero())
            real, imaginary = real * inverse, zero() - imaginary * inverse
            _put_filter(real, imaginary, own.fourier_gaussian, kx, ky, own.transfer)
            if max(kx, ky) < len(own.aperture_gaussian):
                _put_filter(real, imaginary, own.aperture_gaussian, kx, ky, own.aperture_transfer)
            split(gain, at, plane + at, power * inverse * inverse)
            lost = lost - (power * inverse - 1.0) * join(annuli.fourth_moment, at, at)
    return Fitness(
        _suits(mean_power[:limit], own.gaussian, annuli.tails[0], _MAX_TAIL_GAIN),
        _suits(mean_power[:limit], own.aperture_gaussian, annuli.tails[1], _MAX_APERTURE_TAIL_GAIN),
        total(lost),
    )


@kernel
def build_filters(deconvolver: Deconvolver, stamp: np.ndarray, dy: float, dx: float) -> Fitness:
    """Build the filters for a PSF image, and say whether they can be used.

    Parameters
    ----------
    deconvolver
        Receives them.
    stamp
        From `as_stamps`, of unit sum.
    dy, dx
        How far the true PSF lies from the stamp, in pixels.
    """
    transform_stamp(stamp, deconvolver.fft, deconvolver.strip, deconvolver.columns, deconvolver.spectrum)
    if dy or dx:
        _move(deconvolver.spectrum, deconvolver.wavenumbers, dy, dx, deconvolver.rows)
    return _invert(deconvolver)


def as_stamps(images: np.ndarray) -> np.ndarray:
    """Lay out odd squares on the last two axes, centred on their middle pixels, as the transform needs."""
    if (margin := HALF - images.shape[-1] // 2) <= 0:
        return np.ascontiguousarray(images, np.float32)
    stamps = np.zeros((*images.shape[:-2], WIDTH + 1, WIDTH + 1), np.float32)
    stamps[..., margin:-margin, margin:-margin] = images
    return stamps


def noise_power(own: Deconvolver, covariance: np.ndarray) -> np.ndarray:
    """Return the spectrum of a covariance by lag, laid out as `Window` says, in a deconvolver's scratch."""
    transform_stamp(as_stamps(covariance), own.fft, own.strip, own.columns, own.spectrum)
    return np.asarray(own.spectrum[0])
