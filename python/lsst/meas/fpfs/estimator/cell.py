"""The estimator on one cell: masked pixels in, candidates out."""

from __future__ import annotations

__all__ = ["Band", "CellEstimator", "CellMeasurement", "gather_sources"]

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import brief_kernel, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from ..masking.smoothed import MaskSmoother
from .config import EstimatorConfig
from .detection import PeakFinder
from .modes import ModeSampler, aperture_flux, linear_modes
from .renoising import Renoiser
from .weights import shear_columns
from .window import Scratch, Window


@dataclasses.dataclass(frozen=True)
class Band:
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


class CellMeasurement(NamedTuple):
    """What one cell yields; the arrays of candidates come last."""

    band_weights: np.ndarray
    band_sigmas: np.ndarray
    """sigma_0 of each band alone; NaN where the band was not measured."""
    sigma_0: float
    sigma_q: float
    masked_pixels: int
    usable_pixels: int
    peaks: np.ndarray
    """(y, x) in the bands' arrays."""
    mask_values: np.ndarray
    shape_derivatives: np.ndarray
    flux_derivatives: np.ndarray


@kernel
def _add_bands(fields: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, out.size, WIDTH):
        total = zero()
        for band in range(len(weights)):
            if weights[band] > 0:
                total = total + load(fields, band * out.size + at) * weights[band]
        store(out, at, total)


@brief_kernel
def _add_mask(masked: np.ndarray, top: int, left: int, out: np.ndarray) -> None:
    for y in range(len(out)):
        row, target = masked[top + y, left:], out[y]
        for x in range(len(out)):
            target[x] |= row[x]


class CellEstimator:
    """Measures cells one after another. It owns its buffers, so each thread needs its own."""

    def __init__(self, band_count: int, window: Window, config: EstimatorConfig) -> None:
        self._bands: Sequence[Band] = ()
        self._window = window
        self._max_mask_value = config.max_mask_value
        scratch = Scratch(window)
        self._renoisers = [
            Renoiser(window, config.noise_correction, config.light_alpha, scratch) for _ in range(band_count)
        ]
        self._fields = aligned_zeros(band_count, 2, *window.field_shape)
        self._combined = aligned_zeros(2, *window.field_shape) if band_count > 1 else self._fields[0]
        self._finder = PeakFinder(window, config, scratch)
        self._sampler = ModeSampler(window.sigma)
        self._smoother = MaskSmoother(window.cell_size, window.sigma)
        self._noise: dict[int, tuple[float, ...]] = {}

    @contextlib.contextmanager
    def reading(self, bands: Sequence[Band]) -> Iterator[None]:
        """Take cells from these pixels, until the block ends."""
        for renoiser, band in zip(self._renoisers, bands, strict=True):
            renoiser.set_covariance(band.covariance)
        self._bands = bands
        try:
            yield
        finally:
            self._bands, self._noise = (), {}

    def set_band(self, index: int, psf: np.ndarray, variance: float) -> bool:
        """Include a band in the next `measure`, with that cell's PSF and sky variance.

        Returns `False`, and leaves the band out, if the PSF is too wide to deconvolve.
        """
        unit_variances = self._renoisers[index].set_psf(psf)
        if unit_variances is not None:
            self._noise[index] = (variance, *(variance * value for value in unit_variances))
        return unit_variances is not None

    def measure(self, top: int, left: int) -> CellMeasurement | None:
        """Measure the cell whose first pixel is (top, left); `None` if no band for shapes was set."""
        noise, self._noise = self._noise, {}
        shape_bands = [index for index in noise if self._bands[index].in_shape]
        if not shape_bands:
            return None
        window = self._window
        y, x = top - window.margin, left - window.margin
        if min(y, x) < 0 or any(
            n + window.size > side for n, side in zip((y, x), self._bands[0].image.shape, strict=True)
        ):
            raise ValueError(f"The window of the cell at y={top}, x={left} leaves the image.")
        # A pixel lost in one band is dropped from all, or the sum of bands would have a step there.
        masked = np.zeros((window.size, window.size), dtype=np.uint8)
        for index in shape_bands:
            _add_mask(self._bands[index].masked, y, x, masked)

        weights, sigmas = np.zeros(len(self._bands)), np.full(len(self._bands), np.nan)
        precision = sum(1 / noise[index][1] for index in shape_bands)
        qx_variance = qy_variance = 0.0
        for index, (sky, m00, qx, qy) in noise.items():
            band = self._bands[index]
            own_mask = masked if band.in_shape else masked | band.masked[y:, x:][: window.size, : window.size]
            self._renoisers[index].make_fields(
                band.image, band.noise, y, x, own_mask, sky, self._fields[index]
            )
            sigmas[index] = math.sqrt(m00)
            if band.in_shape:
                weights[index] = weight = 1 / m00 / precision
                qx_variance += weight**2 * qx
                qy_variance += weight**2 * qy
        if len(self._bands) > 1:
            _add_bands(self._fields, weights, self._combined)
        sigma_0, sigma_q = precision**-0.5, (math.sqrt(qx_variance) + math.sqrt(qy_variance)) / 2

        peaks = self._find_peaks(masked, sigma_0, sigma_q)
        mask_values, masked_pixels, usable = self._smoother.evaluate(
            masked, window.margin, peaks, self._max_mask_value
        )
        return CellMeasurement(
            weights,
            sigmas,
            sigma_0,
            sigma_q,
            masked_pixels,
            usable,
            np.add(peaks, (top, left)),
            mask_values,
            self._sampler.for_shapes(self._combined, peaks),
            self._sampler.for_fluxes(self._fields, peaks),
        )

    def _find_peaks(self, masked: np.ndarray, sigma_0: float, sigma_q: float) -> np.ndarray:
        """Search the combined fields; the validation campaign extends this to look at them too."""
        return self._finder.find(self._combined[0], sigma_0, sigma_q)


class Sources(NamedTuple):
    """The rows of many cells, in the cells' order."""

    cell: np.ndarray
    """For each row, the index of its cell."""
    columns: dict[str, np.ndarray]
    masked_counts: np.ndarray
    """For each cell, how many rows were dropped for their mask value."""


def gather_sources(
    cells: Sequence[CellMeasurement], bands: Sequence[str], sigma: float, config: EstimatorConfig
) -> Sources:
    """Weigh the candidates of one or more cells, and keep those with weight that are clear of the masks.

    ``bands`` names the flux columns, which are NaN where the band was not measured.
    """
    cell = np.repeat(np.arange(len(cells)), [len(measured.peaks) for measured in cells])

    def stack(name: str) -> np.ndarray:
        return np.concatenate([getattr(measured, name) for measured in cells])

    def spread(name: str) -> np.ndarray:
        return np.array([getattr(measured, name) for measured in cells])[cell]

    y, x = stack("peaks").T
    modes = linear_modes(stack("shape_derivatives"), sigma)
    columns = {"x": x, "y": y, **shear_columns(modes, spread("sigma_0"), spread("sigma_q"), config)}
    columns["mask_value"] = stack("mask_values")

    errors = 2 * math.pi * sigma**2 * spread("band_sigmas")
    fluxes = aperture_flux(stack("flux_derivatives"), sigma) * np.where(np.isnan(errors), np.nan, 1.0)
    for index, band in enumerate(bands):
        columns[f"{band}_flux"], columns[f"{band}_flux_err"] = fluxes.value[:, index], errors[:, index]
        columns[f"{band}_dflux_dg1"], columns[f"{band}_dflux_dg2"] = fluxes.response[:, :, index]

    weighted, clear = columns["wsel"] > 0, columns["mask_value"] <= config.max_mask_value
    keep = weighted & clear
    return Sources(
        cell[keep],
        {name: column[keep] for name, column in columns.items()},
        np.bincount(cell[weighted & ~clear], minlength=len(cells)),
    )
