"""The noise of one band's modes under a cell's filters, and the added noise that makes it round."""

from __future__ import annotations

__all__ = ["ModeVariances", "filter_noise", "noise_arrays"]

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    HALF,
    WIDTH,
    filled,
    greater,
    inverse_root,
    join,
    load,
    reciprocal,
    store,
    total,
    zero,
)
from ..kernels.transposes import transpose
from .deconvolution import Deconvolver, build_filters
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
    for at in range(0, gain.size, WIDTH):
        excess = load(rotated, at) * reciprocal(greater(load(whole, at), filled(1e-12)))
        ratio = greater(excess, filled(1.0)) * (1 + alpha**2)
        inverse = inverse_root(ratio - 1.0)
        store(mixing, at, (ratio - 1.0) * inverse)
        store(mixing, gain.size + at, zero() - inverse)
        store(whole, at, ratio * load(power, at))


class ModeVariances(NamedTuple):
    """Of the value field: M00, the peak modes along x and along y, and M00 under the aperture.

    They are NaN where the PSF is too wide.
    """

    m00: float
    qx: float
    qy: float
    aperture: float
    loss: float
    """As in `.Fitness`."""


def noise_arrays(
    window: Window, deconvolver: Deconvolver, covariance: np.ndarray, scratch: Scratch
) -> tuple[Any, ...]:
    """Gather what `filter_noise` needs, given a band's covariance by lag."""
    spectrum, power = deconvolver.noise_power(covariance), window.new_spectrum()
    np.maximum(spectrum, _MIN_RELATIVE_POWER * spectrum.max(), out=power)
    steps = (2 - 2 * np.cos(window.wavenumbers)).astype(np.float32)
    copies = np.where(window.wavenumbers > 0, 2, 1).astype(np.float32)
    return (
        deconvolver.arrays,
        power,
        scratch.filters,
        (window.gaussian, window.aperture_gaussian, steps, copies),
    )


@kernel
def filter_noise(
    stamp: np.ndarray, shift: tuple[float, float], arrays: tuple[Any, ...], alpha: float, mixing: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Build the filters for a PSF, and return the `ModeVariances` of unit noise, times the window's area.

    Unless ``alpha`` is zero, they include light renoising, and ``mixing`` gets its factors.
    """
    deconvolver, power, scratch, (gaussian, aperture_gaussian, steps, copies) = arrays
    fitness, gain = build_filters(stamp, shift, deconvolver), scratch[2]
    if alpha:
        _light_mixing(gain, power, alpha, scratch[0], scratch[1], mixing)
        power = scratch[0]
    m00, qx, qy = (
        _sum_power(gain, power, gaussian, steps, copies) if fitness.kernel else (math.nan, math.nan, math.nan)
    )
    aperture = _sum_power(gain, power, aperture_gaussian, steps, copies)[0] if fitness.aperture else math.nan
    return m00, qx, qy, aperture, float(fitness.loss)
