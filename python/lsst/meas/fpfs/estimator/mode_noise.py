"""The noise of one band's modes under a cell's filters, and the added noise that makes it round."""

from __future__ import annotations

__all__ = ["ModeVariances", "NoiseModel", "filter_noise", "new_noise_model"]

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import inline
from ..kernels.lanes import (
    HALF,
    WIDTH,
    filled,
    greater,
    inverse_root,
    join,
    load,
    reciprocal,
    split,
    store,
    total,
    zero,
)
from ..kernels.transposes import transpose
from .deconvolution import Deconvolver, Fitness, noise_power
from .window import Scratch, Window

# An estimated spectrum can dip below zero, where light renoising would divide by it.
_MIN_RELATIVE_POWER = 1e-3


@inline
def _sum_power(
    gain: np.ndarray, power: np.ndarray, gaussian: np.ndarray, steps: np.ndarray, copies: np.ndarray
) -> tuple[float, float, float]:
    """Sum gain * power under a squared Gaussian, then weighted by |1 - exp(i k.d)|^2 for steps in x and y."""
    modes = gain.shape[1]
    plain = along_x = along_y = zero()
    for ky in range(0, len(gaussian), HALF):
        column = stepped = zero()
        for kx in range(len(gaussian)):
            # The two halves of a vector are the two signs of kx, and kx = 0 is listed under both.
            at, weight = kx * modes + ky, gaussian[kx] ** 2 * np.float32(1 if kx else 0.5)
            value = join(gain, at, modes**2 + at) * join(power, at, modes**2 + at) * weight
            column, stepped = column + value, stepped + value * steps[kx]
        # Each ky above zero stands for its negative too.
        factor = join(gaussian, ky, ky) * join(gaussian, ky, ky) * join(copies, ky, ky)
        plain, along_x = plain + column * factor, along_x + stepped * factor
        along_y = along_y + column * factor * join(steps, ky, ky)
    return float(total(plain)), float(total(along_x)), float(total(along_y))


@inline
def _light_mixing(
    gain: np.ndarray,
    power: np.ndarray,
    alpha: float,
    reaches: np.ndarray,
    whole: np.ndarray,
    rotated: np.ndarray,
    mixing: np.ndarray,
) -> None:
    """Find the factors on the noise that give a, of power A = T - N, and a - (T / A) a = -(N / A) a.

    Here T = (1 + alpha^2) max(N, N_R), and ``whole`` gets T / gain.
    """
    modes = gain.shape[1]
    for at in range(0, gain.size, WIDTH):
        store(whole, at, load(gain, at) * load(power, at))
    for side in range(2):
        for kx in range(0, modes, HALF):
            for ky in range(0, modes, HALF):
                transpose(whole[side], kx * modes + ky, modes, rotated[1 - side], ky * modes + kx, modes)
    plane = modes * modes
    for kx in range(modes):
        for ky in range(0, modes, HALF):  # The two halves of a vector are the two signs of kx.
            if kx >= reaches[ky // HALF]:
                break
            at, other = kx * modes + ky, plane + kx * modes + ky
            excess = join(rotated, at, other) * reciprocal(greater(join(whole, at, other), filled(1e-12)))
            ratio = greater(excess, filled(1.0)) * (1 + alpha**2)
            inverse = inverse_root(ratio - 1.0)
            split(mixing, at, other, (ratio - 1.0) * inverse)
            split(mixing, 2 * plane + at, 2 * plane + other, zero() - inverse)
            split(whole, at, other, ratio * join(power, at, other))


class ModeVariances(NamedTuple):
    """Of the value field: M00, the peak modes along x and along y, and M00 under the aperture.

    They are NaN where the PSF is too wide.
    """

    m00: float
    qx: float
    qy: float
    aperture: float


class NoiseModel(NamedTuple):
    """One band's noise, by mode of a window."""

    power: np.ndarray
    """In units of a cell's sky variance."""
    alpha: float
    """That of light renoising, or zero."""
    mixing: np.ndarray
    """Its factors under the last PSF, as `.filter_rows` takes them; empty if the noise is rotated."""
    steps: np.ndarray
    copies: np.ndarray
    scratch: np.ndarray


def new_noise_model(
    window: Window,
    deconvolver: Deconvolver,
    covariance: np.ndarray,
    correction: str,
    alpha: float,
    scratch: Scratch,
) -> NoiseModel:
    """Model a covariance by lag, under the config's ``noise_correction`` and ``light_alpha``."""
    spectrum = noise_power(deconvolver, covariance)
    return NoiseModel(
        power=np.maximum(spectrum, _MIN_RELATIVE_POWER * spectrum.max(), out=window.new_spectrum()),
        alpha=float(alpha) if correction == "light" else 0.0,
        mixing=window.new_spectrum(0 if correction == "renoise" else 2),
        steps=(2 - 2 * np.cos(window.wavenumbers)).astype(np.float32),
        copies=np.where(window.wavenumbers > 0, 2, 1).astype(np.float32),
        scratch=scratch.filters[:2],
    )


@inline
def filter_noise(noise: NoiseModel, filters: Deconvolver, fitness: Fitness, scale: float) -> ModeVariances:
    """Sum the power of the noise, and of what is added to it, under filters that have just been built."""
    gain, power = filters.gain, noise.power
    if noise.alpha:
        _light_mixing(
            gain, power, noise.alpha, filters.annuli.reaches, noise.scratch[0], noise.scratch[1], noise.mixing
        )
        power = noise.scratch[0]
    m00 = qx = qy = aperture = math.nan
    if fitness.kernel:
        m00, qx, qy = _sum_power(gain, power, filters.gaussian, noise.steps, noise.copies)
    if fitness.aperture:
        aperture = _sum_power(gain, power, filters.aperture_gaussian, noise.steps, noise.copies)[0]
    if not len(noise.mixing):
        m00, qx, qy, aperture = 2 * m00, qx + qy, qx + qy, 2 * aperture
    return ModeVariances(scale * m00, scale * qx, scale * qy, scale * aperture)
