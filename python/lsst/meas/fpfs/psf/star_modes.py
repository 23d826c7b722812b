"""The estimator at the maxima of single stars, each in a small window and with no added noise."""

from __future__ import annotations

__all__ = ["StarMeter", "StarModes", "residual_modes"]

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimator.config import EstimatorConfig
from ..estimator.deconvolution import Deconvolver, as_stamp, build_filters
from ..estimator.fields import FieldMaker
from ..estimator.maxima import MaximumFinder
from ..estimator.modes import shapelets
from ..estimator.plan import KernelChoice
from ..estimator.stencils import new_stencils, sample
from ..estimator.window import Scratch, plan_window
from ..noise.band import PatchBand

_SIDE = 6
_ORDER = 4
_TERMS = [(a, b) for a in range(_ORDER + 1) for b in range(_ORDER + 1 - a)]
_HERE, _ORDERS = np.zeros((1, 2), dtype=np.int64), np.array([_ORDER])
# No pixel may be masked within this many widths of the kernel.
_CLEARANCE = 4.0


def residual_modes(d: Mapping[tuple[int, int], Any]) -> np.ndarray:
    """Combine derivatives into the numerators of the schema's residuals, on a new last axis."""
    m = shapelets(d)
    root_2, root_3 = math.sqrt(2), math.sqrt(3)
    return np.stack(
        [
            m["m00"] + m["m20"],
            root_2 * m["m22c"],
            root_2 * m["m22s"],
            m["m00"] + 2 * m["m20"] + m["m40"],
            m["m42c"] + root_3 * m["m22c"],
            m["m42s"] + root_3 * m["m22s"],
        ],
        axis=-1,
    )


# The factor on each term in each residual's Fourier transform. It is real, since their orders are even.
_FACTORS = residual_modes(
    {term: (1j ** sum(term)).real * row for term, row in zip(_TERMS, np.eye(len(_TERMS)), strict=True)}
)


class StarModes(NamedTuple):
    """One star. Each array has a row for each band, which is NaN if the band was not measured."""

    place: complex
    """x + iy of the maximum."""
    band_weights: list[float]
    derivatives: np.ndarray
    sigmas: np.ndarray
    """The sky noise in M00, and then in each of `residual_modes`."""


class StarMeter:
    """Measures stars with one kernel, of width ``sigma`` pixels."""

    def __init__(self, bands: Sequence[PatchBand], sigma: float) -> None:
        self._bands, self._window = bands, plan_window(_SIDE, sigma, sigma)
        self._scratch = scratch = Scratch(self._window)
        config = EstimatorConfig(noise_correction="none")
        self.fields = FieldMaker([band.pixels for band in bands], self._window, config, scratch)
        self._finder = MaximumFinder(self._window, scratch)
        self._stencils = new_stencils(2)
        self._noise_ratios: dict[int, np.ndarray] = {}

    def measure(self, y: int, x: int, choice: KernelChoice) -> StarModes | None:
        """Measure the star near a pixel, once `fields` has adopted its cell; `None` if masked or double."""
        window, top, left = self._window, y - _SIDE // 2, x - _SIDE // 2
        y0, x0 = window.corner(top, left, self._bands[0].image.shape)
        reach = math.ceil(_CLEARANCE * window.sigma)
        near = np.s_[y - reach : y + reach + 1, x - reach : x + reach + 1]
        masked = {n for n in choice.bands if self._bands[n].masked[near].any()}
        if not (in_shape := choice.in_shape) or masked.intersection(in_shape):
            return None
        lost = np.zeros((window.size, window.size), dtype=np.uint8)
        for n in in_shape:
            lost |= self._bands[n].masked[y0 : y0 + window.size, x0 : x0 + window.size]
        fields = self.fields.make(top, left, lost)
        pixels, offsets = self._finder.find(fields.combined[0], 10 * fields.noise.sigma_0)
        if len(pixels) != 1:
            return None

        tables = np.zeros((1, 2 * len(self._bands), 1, _ORDER + 1, _ORDER + 1))
        by_field = fields.by_band.reshape(-1, *fields.by_band.shape[2:])
        sample(by_field, pixels, offsets, window.sigma, _HERE, _ORDERS, self._stencils, tables)
        sigmas = np.full((len(self._bands), 7), np.nan)
        for n, own in choice.bands.items():
            if n in masked or not fields.noise.band_sigmas[n] > 0:
                continue
            if n not in self._noise_ratios:
                self._noise_ratios[n] = self._relative_noise(own.psf, self._bands[n].noise.covariance)
            sigmas[n] = fields.noise.band_sigmas[n] * self._noise_ratios[n]
        sigmas *= np.sqrt(self.fields.sample_depth(fields.corner, pixels)).T
        dy, dx = pixels[0] + offsets[0]
        derivatives = np.where(sigmas[:, :1, None] > 0, tables[0, ::2, 0], np.nan)
        return StarModes(complex(left + dx, top + dy), fields.noise.band_weights, derivatives, sigmas)

    def _relative_noise(self, psf: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return the noise of M00 and of each residual mode over that of M00, which suits any like PSF."""
        window, deconvolver = self._window, Deconvolver(self._window, self._scratch)
        power = np.maximum(deconvolver.noise_power(covariance), 0)
        build_filters(as_stamp(psf), (0.0, 0.0), deconvolver.arrays)
        along = window.gaussian**2 * np.where(window.wavenumbers > 0, 2, 1)
        power = power * deconvolver.gain * np.outer(along, along)
        u = (window.sigma * window.wavenumbers)[:, None] ** np.arange(2 * _ORDER + 1)
        # moments[a, b] is the sum of power * ux^a * uy^b, over both signs of ux.
        moments = u.T @ power[0] @ u + (u * (-1) ** np.arange(u.shape[1])).T @ power[1] @ u
        a, b = np.transpose(_TERMS)
        variances = np.sum(_FACTORS * (moments[a[:, None] + a, b[:, None] + b] @ _FACTORS), axis=0)
        return np.sqrt([1, *variances / moments[0, 0]])
