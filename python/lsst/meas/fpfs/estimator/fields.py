"""The value and response fields of one cell, in each band and with the bands combined."""

from __future__ import annotations

__all__ = [
    "CellFields",
    "CellNoise",
    "FieldMaker",
    "adopt_cell",
    "bound_depth",
    "make_cell",
    "new_field_maker",
    "sample_depth",
]

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.fetching import expect_window, new_upcoming
from ..kernels.filtering import invert_columns
from ..kernels.jit import inline
from ..kernels.lanes import HALF, WIDTH
from ..kernels.memory import aligned_zeros
from ..kernels.packed import Packed
from .aperture import Aperture, new_aperture
from .band_spectra import BandSpectra, new_band_spectra
from .config import EstimatorConfig
from .deconvolution import build_filters
from .depth import depth_at, depth_range
from .mode_noise import filter_noise
from .pixels import Band
from .renoising import Renoiser, add_rotated_noise, filter_band, new_renoiser
from .window import RIM, Scratch, Window


class CellNoise(NamedTuple):
    """The noise of a cell's value fields, added noise included."""

    band_weights: np.ndarray
    """Above zero for the bands that give shapes."""
    variance_shares: np.ndarray
    """Each band's part in the variance of the combined field."""
    band_sigmas: np.ndarray
    """sigma_0 of each band alone; NaN where the band was not measured."""
    aperture_sigmas: np.ndarray
    """The same under the aperture."""
    sigma_0: float
    sigma_q: float


class CellFields(NamedTuple):
    """A cell and its rim, in buffers that the next cell overwrites."""

    window: Window
    combined: np.ndarray
    """Of shape (value or response), and then `Window.field_shape`."""
    noise: CellNoise
    corner: tuple[int, int]
    """The cell's first pixel in the bands' arrays."""


class FieldMaker(NamedTuple):
    """Makes the fields of one cell after another, through `adopt_cell` and then `make_cell`."""

    renoisers: Packed[Renoiser]
    spectra: BandSpectra
    combined: np.ndarray
    aperture: Aperture
    cell_size: int
    margin: int
    factors: np.ndarray
    """On each band's spectrum, in the combined fields."""
    block: np.ndarray
    upcoming: np.ndarray


def new_field_maker(
    bands: Sequence[Band], window: Window, config: EstimatorConfig, scratch: Scratch
) -> FieldMaker:
    """Allocate the fields and filters.

    Parameters
    ----------
    bands
        Each band's pixels, on the padded image.
    window
        The geometry of a cell, with its smoothing kernel.
    config
        The estimator's settings.
    scratch
        Working memory for that window.
    """
    renoisers = [new_renoiser(b, window, config.noise_correction, config.light_alpha, scratch) for b in bands]
    return FieldMaker(
        renoisers=Packed(renoisers),
        spectra=new_band_spectra(window, len(bands), renoisers[0].rotation_sum),
        combined=aligned_zeros(2, *window.field_shape),
        aperture=new_aperture(window, len(bands), renoisers[0].rotation_sum),
        cell_size=window.cell_size,
        margin=window.margin,
        factors=np.zeros(len(bands), np.float32),
        block=aligned_zeros(HALF, WIDTH),
        upcoming=new_upcoming(),
    )


@inline
def adopt_cell(maker: FieldMaker, cell: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """Build each band's filters, and weigh it for shapes by its typical flux over the variance of its M00.

    Parameters
    ----------
    maker
        Keeps the filters.
    cell
        A `.CELL_BAND` for each band.
    noise
        Its four rows receive the arrays of `CellNoise`.

    Returns
    -------
    sigma_0, sigma_q : `float`
        NaN if no band can give shapes with this smoothing kernel.
    """
    weights, shares, sigmas, aperture_sigmas = noise[0], noise[1], noise[2], noise[3]
    total = variance = qx = qy = 0.0
    for n, band in enumerate(cell):
        weights[n], shares[n], sigmas[n], aperture_sigmas[n] = 0, 0, math.nan, math.nan
        if not band.is_measured:
            continue
        own = maker.renoisers[n]
        fitness = build_filters(own.filters, own.band.psfs[band.psf], band.shift[0], band.shift[1])
        modes = filter_noise(own.noise, own.filters, fitness, band.variance / len(own.taper) ** 2)
        sigmas[n], aperture_sigmas[n] = math.sqrt(modes.m00), math.sqrt(modes.aperture)
        if band.in_shape and modes.m00 > 0 and fitness.loss < band.tolerance:
            weights[n] = weight = own.band.typical_flux / modes.m00
            shares[n], qx, qy = weight**2 * modes.m00, qx + weight**2 * modes.qx, qy + weight**2 * modes.qy
            total, variance = total + weight, variance + shares[n]
    for n in range(len(cell) if total else 0):
        weights[n], shares[n] = weights[n] / total, shares[n] / variance
    return math.sqrt(variance) / total, (math.sqrt(qx) + math.sqrt(qy)) / (2 * total)


@inline
def make_cell(
    maker: FieldMaker,
    cell: np.ndarray,
    noise: np.ndarray,
    corners: tuple[tuple[int, int], tuple[int, int]],
    masked: np.ndarray,
    bits: int,
) -> None:
    """Deconvolve, renoise and smooth the cell that was last adopted, in the image's unit.

    Parameters
    ----------
    maker, cell, noise
        As `adopt_cell` left them.
    corners
        The first pixels, on the padded image, of the window and of the one that will follow.
    masked, bits
        uint8, of the window's shape or empty. Where it has any of the bits, every band is set to zero.
    """
    spectra, scales = maker.spectra.spectra, maker.spectra.scales
    combined, upcoming, side = maker.combined, maker.upcoming, maker.cell_size + 2 * RIM
    for n, band in enumerate(cell):
        own, weight, is_last = maker.renoisers[n], noise[0, n], n + 1 == len(cell)
        following = maker.renoisers[0 if is_last else n + 1].band
        expect_window(upcoming, following.image, following.noise, corners[int(is_last)], len(own.taper))
        scales[n] = 0
        if noise[2, n] > 0 or noise[3, n] > 0:  # The PSF suits the kernel or the aperture.
            masks, low_modes = (masked, bits, weight == 0), maker.aperture.modes[n]
            filter_band(own, band, corners[0], masks, upcoming, combined, low_modes, spectra[n])
            scales[n] = math.sqrt(band.variance) / len(own.taper) ** 2
        maker.factors[n] = weight * scales[n]
    own = maker.renoisers[0]
    plan, limit, strip = own.filters.fft, own.filters.annuli.reaches[0], own.filters.strip
    invert_columns(spectra, maker.factors, plan, limit, strip, maker.block, side, combined, upcoming)
    if own.rotation_sum >= 0:
        add_rotated_noise(combined, own.frames[0, :side])


@inline
def bound_depth(
    maker: FieldMaker, cell: np.ndarray, weights: np.ndarray, corner: tuple[int, int]
) -> tuple[float, float]:
    """Return bounds on the local noise over the cell's, given its first pixel on the padded image."""
    low = high = 1.0
    for n, band in enumerate(cell):
        if band.uneven and weights[n] > 0:
            least, most = depth_range(maker.renoisers[n].band.depth, corner[0], corner[1], maker.cell_size)
            low, high = min(low, least / band.variance**0.5), max(high, most / band.variance**0.5)
    return low, high


@inline
def sample_depth(
    maker: FieldMaker, cell: np.ndarray, corner: tuple[int, int], pixels: np.ndarray, out: np.ndarray
) -> None:
    """Find each band's sky variance over the cell's, at some of its pixels."""
    for n, band in enumerate(cell):
        for at in range(len(pixels)):
            out[at, n] = 1
            if band.is_measured and band.uneven:
                y, x = corner[0] + pixels[at, 0], corner[1] + pixels[at, 1]
                out[at, n] = depth_at(maker.renoisers[n].band.depth, y, x) / band.variance
