"""The modes of a star that test a PSF model, and their noise."""

from __future__ import annotations

__all__ = ["STAR_ORDER", "StarModes", "relative_noise", "residual_modes"]

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..estimator.deconvolution import as_stamps, build_filters, new_deconvolver, noise_power
from ..estimator.modes import shapelets
from ..estimator.window import Scratch, Window

STAR_ORDER = 4
_TERMS = [(a, b) for a in range(STAR_ORDER + 1) for b in range(STAR_ORDER + 1 - a)]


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

    sigma: float
    """The smoothing kernel's width, in pixels."""
    place: complex
    """x + iy of the maximum."""
    band_weights: np.ndarray
    derivatives: np.ndarray
    sigmas: np.ndarray
    """The sky noise in M00, and then in each of `residual_modes`."""


def relative_noise(window: Window, psf: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the noise of M00 and of each residual mode over that of M00, which suits any like PSF."""
    deconvolver = new_deconvolver(window, Scratch(window))
    power = np.maximum(noise_power(deconvolver, covariance), 0)
    build_filters(deconvolver, as_stamps(psf), 0.0, 0.0)
    along = window.gaussian**2 * np.where(window.wavenumbers > 0, 2, 1)
    power = power * deconvolver.gain * np.outer(along, along)
    u = (window.sigma * window.wavenumbers)[:, None] ** np.arange(2 * STAR_ORDER + 1)
    # moments[a, b] is the sum of power * ux^a * uy^b, over both signs of ux.
    moments = u.T @ power[0] @ u + (u * (-1) ** np.arange(u.shape[1])).T @ power[1] @ u
    a, b = np.transpose(_TERMS)
    variances = np.sum(_FACTORS * (moments[a[:, None] + a, b[:, None] + b] @ _FACTORS), axis=0)
    return np.sqrt([1, *variances / moments[0, 0]])
