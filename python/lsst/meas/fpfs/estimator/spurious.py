"""Smooth weights that vanish for maxima that are not galaxies: noise on diffuse light, and moving objects."""

from __future__ import annotations

__all__ = ["curvature_weight", "single_band_weight"]

import functools
import operator
from collections.abc import Sequence

import numpy as np

from ..photometry import WAVELENGTHS
from .modes import Derivatives
from .sheared import Sheared

# The curvature step's half-width over its centre, and the share of M00 by which that centre rises.
_CURVATURE_WIDTH, _CURVATURE_SLOPE = 0.2, 0.05
# The mean of (sigma k_x)^2 in the noise under the usual kernel, and the most by which the step follows it.
_USUAL_ROUGHNESS, _GREATEST_SCALE = 1.1, 1.15

# Of its flux in one band, a galaxy keeps this share in a redder one, or one of unknown wavelength. Towards
# the blue it fades no faster than this power of the wavelength: g - r = 2.2, r - i = 1.7 and i - z = 1.2.
_REDDER, _UNKNOWN, _STEEPEST = 0.5, 0.1, 8.0
# A source is judged if the other bands should have shown it at this S/N, give or take the second number.
_TELLING_SNR, _TELLING_WIDTH = 3.5, 1.5
# The step in what they do show, as a share of that S/N; its centre and half-width both gain the last number.
_SHOWN_SHARE, _SHOWN_WIDTH, _NOISE_ALLOWANCE = 0.3, 0.15, 0.5


def curvature_weight(d: Derivatives, roughness: np.ndarray, least: float) -> Sheared:
    """Weigh maxima by how far they stand above their surroundings, in the direction where that is least.

    Diffuse light lifts the noise's maxima over the S/N cut, but adds nothing to their curvature. Along its
    edges and ridges it adds to only one eigenvalue of the Hessian, so the step is on the weaker one.

    Parameters
    ----------
    d
        The derivatives at each maximum, in units of sigma_0.
    roughness
        Of shape (maximum,): (sigma sigma_q / sigma_0)^2, to which the noise of a curvature is proportional.
    least
        The config's ``curvature_min``.

    Returns
    -------
    weight : `Sheared`
        From 0 to 1.
    """
    # The 4 keeps the root smooth where the eigenvalues are equal.
    split = ((d[2, 0] - d[0, 2]).square() + d[1, 1].square() * 4 + 4).sqrt()
    weaker = (d[2, 0] + d[0, 2] + split) * -0.5
    centre = least * np.minimum(roughness / _USUAL_ROUGHNESS, _GREATEST_SCALE)
    return (weaker / (d[0, 0] * _CURVATURE_SLOPE + centre) - 1).step(_CURVATURE_WIDTH)


def _faintest_spectra(bands: Sequence[str]) -> np.ndarray:
    """Return a galaxy's least flux in each other band (axis 1), for a unit flux in each band (axis 0)."""
    wavelengths = np.array([WAVELENGTHS.get(band.lower(), np.nan) for band in bands])
    ratios = wavelengths / wavelengths[:, None]
    spectra = np.where(ratios >= 1, _REDDER, np.nan_to_num(ratios**_STEEPEST, nan=_UNKNOWN))
    return spectra * (1 - np.eye(len(bands)))


def single_band_weight(fluxes: Sheared, precisions: np.ndarray, bands: Sequence[str]) -> Sheared:
    """Weigh sources down to zero if one band shows them and the others, though deep enough, do not.

    For each band, the others are fitted with the faintest spectrum that a galaxy could have beside it.

    Parameters
    ----------
    fluxes
        Of shape (source, band), in any unit of flux density; NaN where a band was not measured.
    precisions
        Their inverse variances; zero for a band that is not to count.
    bands
        The bands' names.

    Returns
    -------
    weight : `Sheared`
        Of shape (source,), from 0 to 1; exactly 1 for ordinary colours.
    """
    spectra, values = _faintest_spectra(bands).T, np.nan_to_num(fluxes.value)
    depth = np.sqrt(precisions @ spectra**2) * (precisions > 0)
    scale = 1 / np.where(depth > 0, depth, np.inf)
    # Few sources are in doubt, so the others are spared the responses.
    most = values * depth * (_SHOWN_SHARE + _SHOWN_WIDTH) + 2 * _NOISE_ALLOWANCE
    doubted = (values * depth > _TELLING_SNR - _TELLING_WIDTH) & (
        (values * precisions) @ spectra * scale < most
    )
    rows = np.flatnonzero(doubted.any(axis=1))

    own = Sheared(values[rows], np.nan_to_num(fluxes.response[:, rows]))
    weighted, expected = own * precisions[rows], own * depth[rows]
    shown = Sheared(weighted.value @ spectra, weighted.response @ spectra) * scale[rows]
    telling = (expected - _TELLING_SNR).step(_TELLING_WIDTH)
    # Where nothing is told the step is not used, and its width must only stay away from zero.
    expected = expected * (telling.value > 0)
    width = expected * _SHOWN_WIDTH + _NOISE_ALLOWANCE
    lost = telling * ((expected * _SHOWN_SHARE + _NOISE_ALLOWANCE - shown) / width).step(1)
    kept = functools.reduce(operator.mul, (lost[:, band] * -1.0 + 1 for band in range(len(bands))))
    weight = Sheared(np.ones(len(precisions)), np.zeros(fluxes.response.shape[:2]))
    weight.value[rows], weight.response[:, rows] = kept.value, kept.response
    return weight
