"""Derivatives of each band's own fields, from spectra that have been transformed back along x alone.

Only the bands' sum is needed at every pixel. At a few places, a stencil along x and a direct sum over ky are
quicker than the last pass of the FFT.
"""

from __future__ import annotations

__all__ = ["BandSpectra", "new_band_spectra", "sample_bands"]

import math
from typing import NamedTuple

import numpy as np

from ..kernels.fetching import prefetch_near
from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    HALF,
    PART,
    WIDTH,
    conjugate,
    join,
    join_part,
    load,
    load_register,
    split,
    store,
    times_i,
    total,
    zero_part,
    zero_register,
)
from ..kernels.memory import aligned_zeros
from .stencils import MAX_ORDER, TAP_COUNT, add_rotated_table, fill_stencil, nearest_taps, new_stencils
from .window import STENCIL_SIGMA, Window


class BandSpectra(NamedTuple):
    """What `.filter_band` leaves of each band, and what samples it."""

    spectra: np.ndarray
    """Of shape (band, sign of ky, group of 16 ky, x, lanes)."""
    scales: np.ndarray
    """The factor that takes each to the image's unit; zero if the band was not measured."""
    sigma: float
    margin: int
    rotation_sum: int
    """Unless it is negative, each band's second field is noise that is yet to be rotated."""
    factors: np.ndarray
    """(sigma ky)^b times the stencil's Gaussian, by order b and ky; halved at zero, which has both signs."""
    stencil: np.ndarray
    waves: np.ndarray
    lines: np.ndarray


def new_band_spectra(window: Window, bands: int, rotation_sum: int) -> BandSpectra:
    """Allocate for so many bands."""
    k, groups = window.wavenumbers, len(window.wavenumbers) // HALF
    gaussian = np.exp(-0.5 * (STENCIL_SIGMA * k) ** 2) * np.where(k > 0, 1, 0.5)
    return BandSpectra(
        spectra=aligned_zeros(bands, 2, groups, window.size, WIDTH),
        scales=np.zeros(bands, np.float32),
        sigma=float(window.sigma),
        margin=window.margin,
        rotation_sum=rotation_sum,
        factors=((window.sigma * k) ** np.arange(MAX_ORDER + 1)[:, None] * gaussian).astype(np.float32),
        stencil=new_stencils(),
        waves=aligned_zeros(MAX_ORDER + 1, 2, groups, WIDTH),
        lines=aligned_zeros(MAX_ORDER + 1, 2, groups, WIDTH),
    )


@inline
def _fill_waves(angle: float, order: int, factors: np.ndarray, out: np.ndarray) -> None:
    """Evaluate out[b, n] = factors[b, n] i^b exp(i n angle), for each sign of n."""
    wave, step, groups = 1 + 0j, complex(math.cos(angle), math.sin(angle)), out.shape[2]
    for lane in range(HALF):
        out[0, 0, 0, lane], out[0, 0, 0, HALF + lane], wave = wave.real, wave.imag, wave * step
    lanes = load(out, 0)
    for group in range(groups):
        turned = lanes
        for b in range(order + 1):
            at = b * factors.shape[1] + group * HALF
            value = turned * join(factors, at, at)
            store(out, (2 * b * groups + group) * WIDTH, value)
            store(out, ((2 * b + 1) * groups + group) * WIDTH, conjugate(value))
            turned = times_i(turned)
        lanes = lanes * np.float32(wave.real) + times_i(lanes) * np.float32(wave.imag)


@inline
def _sum_along_x(spectrum: np.ndarray, x: int, stencil: np.ndarray, order: int, out: np.ndarray) -> None:
    """Apply each order of a stencil to the columns about x, three orders at a time."""
    first, count = (nearest_taps(stencil), HALF) if order < 3 else (0, TAP_COUNT)
    size, strips, start = spectrum.shape[2], 2 * spectrum.shape[1], x - TAP_COUNT // 2 + first
    for a in range(0, order + 1, 3):
        low, middle, high = stencil[a, first:], stencil[a + 1, first:], stencil[a + 2, first:]
        for strip in range(strips):
            for part in range(0, HALF, PART):
                sums, at = (zero_part(), zero_part(), zero_part()), (strip * size + start) * WIDTH + part
                for tap in range(count):
                    prefetch_near(spectrum, at + (size + tap) * WIDTH + part)  # The next strip.
                    row = join_part(spectrum, at + tap * WIDTH, at + tap * WIDTH + HALF)
                    sums = sums[0] + row * low[tap], sums[1] + row * middle[tap], sums[2] + row * high[tap]
                for n in range(3):
                    at = ((a + n) * strips + strip) * WIDTH + part
                    split(out, at, at + HALF, sums[n])


@inline
def _sum_along_y(lines: np.ndarray, waves: np.ndarray) -> tuple[float, float]:
    """Return the real and imaginary parts of the sum of lines * waves, which are the two fields."""
    real = less = imaginary = more = zero_register()
    for first in range(0, lines.size, WIDTH):
        for at in range(first, first + HALF, PART):
            a, b = load_register(lines, at), load_register(lines, at + HALF)
            c, d = load_register(waves, at), load_register(waves, at + HALF)
            real, less, imaginary, more = real + a * c, less + b * d, imaginary + a * d, more + b * c
    return total(real - less), total(imaginary + more)


@inline
def _add_tables(own: BandSpectra, y: float, x: float, turn: int, out: np.ndarray) -> None:
    """Take each band's two tables at a place in the window; if ``turn``, add and subtract its noise."""
    order, column = out.shape[-1] - 1, round(x)
    fill_stencil(own.sigma, x - column, order, own.stencil)
    _fill_waves(2 * math.pi / own.spectra.shape[3] * y, order, own.factors, own.waves)
    for band, scale in enumerate(own.scales):
        if not scale:
            continue
        _sum_along_x(own.spectra[band], column, own.stencil, order, own.lines)
        for a in range(order + 1):
            for b in range(order + 1 - a):
                first, second = _sum_along_y(own.lines[a], own.waves[b])
                out[band, 1, a, b] = second * scale
                if not turn:
                    out[band, 0, a, b] = first * scale
        if turn:
            add_rotated_table(out[band])


@kernel
def sample_bands(own: BandSpectra, pixels: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Fill out[place, band, field, a, b] as `.sample` would, to an order under 6, at places in the cell."""
    for left in range(0, own.spectra.shape[3], HALF):  # Places near in x read the same columns.
        for n in range(len(pixels)):
            y, x = pixels[n, 0] + offsets[n, 0] + own.margin, pixels[n, 1] + offsets[n, 1] + own.margin
            if left <= pixels[n, 1] < left + HALF:
                for turn in range(2 if own.rotation_sum >= 0 else 1):
                    _add_tables(own, x if turn else y, own.rotation_sum - y if turn else x, turn, out[n])
