"""The value and response fields of one cell, in each band and with the bands combined."""

from __future__ import annotations

__all__ = ["Band", "CellBand", "CellFields", "CellNoise", "FieldMaker"]

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from .config import EstimatorConfig
from .renoising import ModeVariances, Renoiser
from .window import Scratch, Window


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
    in_shape: bool = True
    """False for a band that is measured for its flux alone."""


class CellBand(NamedTuple):
    """What differs from cell to cell in a band."""

    psf: np.ndarray
    variance: float


class CellNoise(NamedTuple):
    """The noise of a cell's value fields, added noise included."""

    band_weights: np.ndarray
    band_sigmas: np.ndarray
    """sigma_0 of each band alone; NaN where the band was not measured."""
    sigma_0: float
    sigma_q: float


class CellFields(NamedTuple):
    """A cell and its rim, in buffers that the next cell overwrites."""

    window: Window
    by_band: np.ndarray
    """Of shape (band, value or response, y, x)."""
    combined: np.ndarray
    noise: CellNoise


@kernel
def _add_bands(fields: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, out.size, WIDTH):
        total = zero()
        for band in range(len(weights)):
            if weights[band] > 0:
                total = total + load(fields, band * out.size + at) * weights[band]
        store(out, at, total)


class FieldMaker:
    """Makes the fields of one cell after another: `adopt` its PSFs and depths, then `make` them."""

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
        self._variances: dict[int, ModeVariances] = {}

    def adopt(self, cell: Mapping[int, CellBand]) -> list[int]:
        """Take a cell's bands, by index; return those whose PSFs are not too wide to deconvolve."""
        found = {index: self._renoisers[index].adopt(*band) for index, band in cell.items()}
        self._variances = {index: variances for index, variances in found.items() if variances is not None}
        return list(self._variances)

    def make(self, top: int, left: int, masked: np.ndarray) -> CellFields:
        """Filter the cell whose first pixel is (top, left); ``masked`` covers its window, for all bands."""
        size, (y, x) = self._window.size, self._window.corner(top, left, self._bands[0].image.shape)
        for index in self._variances:
            band = self._bands[index]
            own_mask = masked if band.in_shape else masked | band.masked[y : y + size, x : x + size]
            self._renoisers[index].make_fields(band.image, band.noise, y, x, own_mask, self._fields[index])
        noise = self._combine_noise()
        if len(self._bands) > 1:
            _add_bands(self._fields, noise.band_weights, self._combined)
        return CellFields(self._window, self._fields, self._combined, noise)

    def _combine_noise(self) -> CellNoise:
        """Weigh each band for shapes by the inverse variance of its M00."""
        weights, sigmas = np.zeros(len(self._bands)), np.full(len(self._bands), np.nan)
        precision = sum(1 / own.m00 for index, own in self._variances.items() if self._bands[index].in_shape)
        qx = qy = 0.0
        for index, own in self._variances.items():
            sigmas[index] = math.sqrt(own.m00)
            if self._bands[index].in_shape:
                weights[index] = weight = 1 / own.m00 / precision
                qx, qy = qx + weight**2 * own.qx, qy + weight**2 * own.qy
        return CellNoise(weights, sigmas, precision**-0.5, (math.sqrt(qx) + math.sqrt(qy)) / 2)
