"""Derivatives under the survey's fixed Gaussian aperture, summed directly from a cell's lowest wavenumbers.

The aperture needs no kernel, so it serves a band that is too blurred for its cell's.
"""

from __future__ import annotations

__all__ = ["Aperture", "keep_low_modes", "new_aperture", "sample_aperture"]

import math
from typing import NamedTuple

import numpy as np

from ..kernels.fft import FftPlan
from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    HALF,
    PART,
    WIDTH,
    conjugate,
    join,
    join_part,
    load,
    store,
    times_i,
    total,
    zero,
    zero_part,
)
from ..kernels.memory import aligned_zeros, round_up
from .stencils import add_rotated_table
from .window import Window

_AT_ONCE = 16  # Places.


class Aperture(NamedTuple):
    """A cell's lowest wavenumbers, and what sums them."""

    modes: np.ndarray
    """Of shape (band, 2 fields, group of ky, abs(kx), cosine or sine in x, lanes)."""
    size: int
    margin: int
    rotation_sum: int
    """Unless it is negative, each band's second field is noise that is yet to be rotated."""
    steps: np.ndarray
    """The aperture's width times each wavenumber, and the square of that."""
    waves: np.ndarray


def new_aperture(window: Window, bands: int, rotation_sum: int) -> Aperture:
    """Allocate for so many bands."""
    annuli, length = window.aperture_annuli, len(window.aperture_gaussian)
    modes = aligned_zeros(bands, 2, round_up(annuli, HALF) // HALF, annuli, 2, WIDTH)
    steps = np.power(window.aperture * window.wavenumbers, [[1], [2]]).astype(np.float32)
    return Aperture(
        modes, window.size, window.margin, rotation_sum, steps, aligned_zeros(_AT_ONCE, 2, 4, length)
    )


@inline
def keep_low_modes(
    spectrum: np.ndarray,
    plan: FftPlan,
    transfer: np.ndarray,
    mixing: np.ndarray,
    scale: float,
    out: np.ndarray,
) -> None:
    """Keep A(k) = transfer (image + mixing noise) at the aperture's wavenumbers, for each of the two fields.

    ``spectrum`` is the transform of image + i noise, which is parted by its symmetry. With no ``mixing``, the
    two fields are the image and the noise.
    """
    groups, annuli = out.shape[1:3]
    modes, mixed_modes = transfer.shape[2], mixing.shape[2]
    half_scale = np.float32(scale / len(plan.row_of) ** 2 / 2)
    for group in range(groups):
        for kx in range(annuli):
            first_sum = first_difference = second_sum = second_difference = zero()
            for side in range(2 if kx else 1):
                here, mirror = plan.row_of[-kx if side else kx], plan.row_of[kx if side else -kx]
                direct = load(spectrum[0, group], here * WIDTH)
                mirrored = conjugate(load(spectrum[1, group], mirror * WIDTH))
                first, second = (direct + mirrored) * half_scale, times_i(mirrored - direct) * half_scale
                if len(mixing):
                    at, plane = (side * mixed_modes + kx) * mixed_modes + group * HALF, 2 * mixed_modes**2
                    first, second = (
                        first + second * join(mixing, at, at),
                        first + second * join(mixing, plane + at, plane + at),
                    )
                at, plane = (side * modes + kx) * modes + group * HALF, 2 * modes**2
                real, imaginary = join(transfer, at, at), join(transfer, plane + at, plane + at)
                first = first * real + times_i(first) * imaginary
                second = second * real + times_i(second) * imaginary
                sign = np.float32(1 - 2 * side)
                first_sum, first_difference = first_sum + first, first_difference + first * sign
                second_sum, second_difference = second_sum + second, second_difference + second * sign
            at, plane = (group * annuli + kx) * 2 * WIDTH, groups * annuli * 2 * WIDTH
            store(out, at, first_sum)
            store(out, at + WIDTH, times_i(first_difference))
            store(out, plane + at, second_sum)
            store(out, plane + at + WIDTH, times_i(second_difference))


@inline
def _fill_waves(angle: float, factor: float, steps: np.ndarray, out: np.ndarray) -> None:
    """Fill four rows with cos(n angle) and sin(n angle), times a factor above n = 0, and then times steps."""
    wave, phase_step = 1 + 0j, complex(math.cos(angle), math.sin(angle))
    for n in range(out.shape[1]):
        out[0, n], out[1, n] = (factor * wave.real, factor * wave.imag) if n else (1.0, 0.0)
        wave *= phase_step
    for n in range(out.shape[1]):
        out[2, n], out[3, n] = out[0, n] * steps[0, n], out[1, n] * steps[0, n]


@inline
def _evaluate(modes: np.ndarray, waves: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """Sum a real field's half spectrum, and its derivatives to the second order."""
    (groups, annuli), length, along_x = modes.shape[:2], waves.shape[2], waves[1]
    sums = (zero_part(), zero_part(), zero_part(), zero_part(), zero_part(), zero_part())
    for first in range(0, groups * HALF, PART):
        plain = rising = falling = bend = zero_part()
        for kx in range(annuli):
            at = (first // HALF * annuli + kx) * 2 * WIDTH + first % HALF
            even, odd = join_part(modes, at, at + HALF), join_part(modes, at + WIDTH, at + WIDTH + HALF)
            wave = even * along_x[0, kx] + odd * along_x[1, kx]
            plain, bend = plain + wave, bend - wave * steps[1, kx]
            rising, falling = rising + odd * along_x[2, kx], falling + even * along_x[3, kx]
        # The sum over the lanes of z * conjugate(w) is the real part of z w, so the waves in y run backwards.
        along, ky = join_part(waves, first, length + first), join_part(steps, first, first)
        slope, across = rising - falling, times_i(along) * ky
        sums = (
            sums[0] + plain * along,
            sums[1] + slope * along,
            sums[2] + bend * along,
            sums[3] - plain * across,
            sums[4] - slope * across,
            sums[5] - plain * along * ky * ky,
        )
    out[0, 0], out[1, 0], out[2, 0] = total(sums[0]), total(sums[1]), total(sums[2])
    out[0, 1], out[1, 1], out[0, 2] = total(sums[3]), total(sums[4]), total(sums[5])


@kernel
def sample_aperture(aperture: Aperture, pixels: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Evaluate D[a, b] = sum_k (i w k_x)^a (i w k_y)^b A(k) exp(i k.x) for an aperture of width w.

    This fills out[place, band] with the tables of the value and response fields, at offsets (dy, dx) from
    pixels of the cell.
    """
    modes, size, margin, rotation_sum, steps, waves = aperture
    for first in range(0, len(pixels), len(waves)):
        some = range(first, min(first + len(waves), len(pixels)))
        for field in range(2):
            for place in some if field == 0 or rotation_sum >= 0 else range(0):
                y, x = (
                    pixels[place, 0] + offsets[place, 0] + margin,
                    pixels[place, 1] + offsets[place, 1] + margin,
                )
                own = waves[place - first]
                if field:
                    y, x = x, rotation_sum - y
                _fill_waves(-2 * math.pi / size * y, 2.0, steps, own[0])  # Each ky stands for -ky too.
                _fill_waves(2 * math.pi / size * x, 1.0, steps, own[1])
            for band in range(len(modes)):
                for place in some:  # One spectrum at a time fits in the processor's nearest cache.
                    _evaluate(modes[band, field], waves[place - first], steps, out[place, band, field])
    for place in range(len(pixels)):
        for band in range(len(modes) if rotation_sum >= 0 else 0):
            add_rotated_table(out[place, band])
