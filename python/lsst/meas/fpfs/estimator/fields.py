"""The value and response fields of one cell, in each band and with the bands combined."""

from __future__ import annotations

__all__ = ["Band", "CellBand", "CellFields", "CellNoise", "FieldMaker"]

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..kernels.lanes import HALF, load_half, store
from ..kernels.memory import aligned_zeros
from .aperture import new_low_modes, sample_aperture
from .config import EstimatorConfig
from .depth import depth_at, depth_range
from .mode_noise import ModeVariances
from .renoising import NO_FILLS, Fills, Renoiser
from .seams import NO_SEAMS, Seams
from .window import Scratch, Window

_AT_ONCE = 16  # Places under the aperture.
_EVEN = np.zeros((0, 0), dtype=np.float32)


class Band(NamedTuple):
    """One band's pixels, in C-contiguous arrays that hold the window of every cell."""

    image: np.ndarray
    """float32."""
    noise: np.ndarray
    """float32; an unrotated realization with no holes."""
    masked: np.ndarray
    """uint8; pixels that are not zero here are set to zero."""
    covariance: np.ndarray
    """Of the noise, by lag, in units of a cell's sky variance."""
    depth: np.ndarray = _EVEN
    """The sky's standard deviation by `.depth.BLOCK`; needed only if some cell is `CellBand.uneven`."""
    noise_fills: Fills = NO_FILLS
    typical_flux: float = 1.0
    """Of a galaxy, relative to the other bands."""


class CellBand(NamedTuple):
    """What differs from cell to cell in a band."""

    psf: np.ndarray
    variance: float
    in_shape: bool = True
    """False for a band that is measured for its fluxes alone."""
    uneven: bool = False
    """Whether the depth varies in and around the cell."""
    tolerance: float = math.inf
    """Of the kernel's `.Fitness.loss`; a band that exceeds it gives no shapes."""
    shift: tuple[float, float] = (0.0, 0.0)
    """How far (dy, dx) the true PSF lies from the stamp, in pixels."""
    seams: Seams = NO_SEAMS


class CellNoise(NamedTuple):
    """The noise of a cell's value fields, added noise included."""

    band_weights: list[float]
    variance_shares: list[float]
    """Each band's part in the variance of the combined field."""
    band_sigmas: list[float]
    """sigma_0 of each band alone; NaN where the band was not measured."""
    aperture_sigmas: list[float]
    """The same under the aperture."""
    sigma_0: float
    sigma_q: float


class CellFields(NamedTuple):
    """A cell and its rim, in buffers that the next cell overwrites."""

    window: Window
    by_band: np.ndarray
    """Of shape (band, value or response), and then `Window.field_shape`."""
    combined: np.ndarray
    noise: CellNoise
    corner: tuple[int, int]
    """The cell's first pixel in the bands' arrays."""
    depth_range: tuple[float, float]
    """Bounds on the local noise over the cell's."""


@kernel
def _add_band(fields: np.ndarray, weight: float, side: int, is_first: bool, out: np.ndarray) -> None:
    """Add a term to sum_b weight_b fields_b, while the band's fields are still in the processor's cache."""
    for plane in range(2):
        for row in range(plane * out[0].size, plane * out[0].size + side * out.shape[2], out.shape[2]):
            for at in range(row, row + side, HALF):
                term = load_half(fields, at) * weight
                store(out, at, term if is_first else load_half(out, at) + term)


class FieldMaker:
    """Makes the fields of one cell after another: `adopt` its PSFs and depths, then `make` them.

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

    def __init__(
        self, bands: Sequence[Band], window: Window, config: EstimatorConfig, scratch: Scratch
    ) -> None:
        self._bands, self._window = bands, window
        self._renoisers = [
            Renoiser(window, band.covariance, config.noise_correction, config.light_alpha, scratch)
            for band in bands
        ]
        self._fields = aligned_zeros(len(bands), 2, *window.field_shape)
        self._combined = aligned_zeros(2, *window.field_shape) if len(bands) > 1 else self._fields[0]
        self._low_modes = new_low_modes(window, len(bands))
        self._buffers = list(zip(self._renoisers, self._low_modes, self._fields, strict=True))
        self._even = np.broadcast_to(1.0, (window.cell_size**2, len(bands)))
        self._steps = np.power(window.aperture * window.wavenumbers, [[1], [2]]).astype(np.float32)
        self._waves = aligned_zeros(_AT_ONCE, 2, 4, len(window.aperture_gaussian))
        self._cell: Mapping[int, CellBand] = {}
        self._variances: dict[int, ModeVariances] = {}
        self._in_shape: list[int] = []

    def adopt(self, cell: Mapping[int, CellBand]) -> list[int]:
        """Take a cell's PSF images and depths.

        Parameters
        ----------
        cell
            By the index of each band that the cell has.

        Returns
        -------
        usable : `list` [`int`]
            The bands that can give shapes with this smoothing kernel.
        """
        self._cell = cell
        self._variances = {
            index: self._renoisers[index].adopt(band.psf, band.variance, band.shift)
            for index, band in cell.items()
        }
        self._in_shape = [
            index
            for index, own in self._variances.items()
            if cell[index].in_shape and own.m00 > 0 and own.loss < cell[index].tolerance
        ]
        return self._in_shape

    def make(self, top: int, left: int, masked: np.ndarray) -> CellFields:
        """Deconvolve, renoise and smooth the cell that was last adopted.

        Parameters
        ----------
        top, left
            The cell's first pixel on the padded image.
        masked
            uint8, of the window's shape or empty; where it is not zero, every band is set to zero.

        Returns
        -------
        fields : `CellFields`
            In the image's unit.
        """
        window, noise = self._window, self._combine_noise()
        y, x = window.corner(top, left, self._bands[0].image.shape)
        low = high = 1.0
        is_first = True
        for index, own in self._cell.items():
            if not (self._variances[index].m00 > 0 or self._variances[index].aperture > 0):
                continue
            band, in_shape = self._bands[index], index in self._in_shape
            lost = masked
            if not in_shape:
                lost = band.masked[y : y + window.size, x : x + window.size] | (masked if masked.size else 0)
            renoiser, low_modes, fields = self._buffers[index]
            planes = band.image, band.noise, band.depth if own.uneven else _EVEN, band.noise_fills
            renoiser.make_fields(planes, (y, x), lost, low_modes, fields, own.seams)
            if in_shape and len(self._bands) > 1:
                _add_band(fields, noise.band_weights[index], window.field_side, is_first, self._combined)
                is_first = False
            if own.uneven and in_shape:
                least, most = depth_range(band.depth, top, left, window.cell_size)
                low, high = min(low, least / own.variance**0.5), max(high, most / own.variance**0.5)
        return CellFields(window, self._fields, self._combined, noise, (top, left), (low, high))

    def sample_aperture(self, places: np.ndarray) -> np.ndarray:
        """Return tables like `ModeSampler.for_fluxes`, under the aperture, at (y, x) in the last cell."""
        window, out = self._window, np.zeros((len(places), len(self._bands), 2, 3, 3), np.float32)
        rotation_sum = self._renoisers[0].rotation_sum
        sample_aperture(
            self._low_modes, places + window.margin, window.size, rotation_sum, self._steps, self._waves, out
        )
        return out

    def sample_depth(self, corner: tuple[int, int], pixels: np.ndarray) -> np.ndarray:
        """Return each band's sky variance over the cell's, at pixels of the last cell."""
        if not any(own.uneven for own in self._cell.values()):
            return self._even[: len(pixels)]
        out = np.ones((len(self._bands), len(pixels)))
        for index, own in self._cell.items():
            if own.uneven:
                depth_at(self._bands[index].depth, *corner, pixels, out[index])
                out[index] /= own.variance
        return out.T

    def _combine_noise(self) -> CellNoise:
        """Weigh each band for shapes by its typical flux over the variance of its M00."""
        count = len(self._bands)
        weights, parts = [0.0] * count, [0.0] * count
        sigmas, aperture_sigmas, qx, qy = [math.nan] * count, [math.nan] * count, 0.0, 0.0
        for index, own in self._variances.items():
            sigmas[index], aperture_sigmas[index] = math.sqrt(own.m00), math.sqrt(own.aperture)
            if index in self._in_shape:
                weights[index] = weight = self._bands[index].typical_flux / own.m00
                parts[index], qx, qy = weight**2 * own.m00, qx + weight**2 * own.qx, qy + weight**2 * own.qy
        total, variance = sum(weights), sum(parts)
        weights, shares = [w / total for w in weights], [p / variance for p in parts]
        sigma_0, sigma_q = math.sqrt(variance) / total, (math.sqrt(qx) + math.sqrt(qy)) / (2 * total)
        return CellNoise(weights, shares, sigmas, aperture_sigmas, sigma_0, sigma_q)
