"""Where a source's light lies within each band, from its fluxes.

Seeing follows u, the photons' mean ln(wavelength). Refraction stretches a source by v, the variance of its
photons' refraction at 45 degrees from the zenith, in square arcseconds. Both are zero for a flat f_nu.
Stars and galaxies of one colour differ in both, so each kind has its own relation.
"""

from __future__ import annotations

__all__ = ["BANDS", "TEMPLATE_MOMENTS", "galaxy_colour_terms", "star_colour_terms"]

import functools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

BANDS = tuple("ugrizy")
"""The bands whose passbands are known: LSST's, which those of DES and HSC resemble."""

TEMPLATE_MOMENTS = Path(__file__).with_name("colours.json")
"""Moments of the templates' fluxes, u and v, each in every band; and their means in groups of like colour."""

# The share by which a real source's fluxes may stray from the templates', beside their noise.
_FLUX_SCATTER = 0.03
_GROUP_SCATTER = 0.05  # The same, from the mean of a group of templates.
_LEAST_VARIANCE = 1e-12  # In nJy^2, for a flux that has no error.
_AT_ONCE = 2048
_UNKNOWN = 1e4  # A variance of ln(flux).


@functools.cache
def _moments(name: str) -> np.ndarray:
    return np.array(json.loads(TEMPLATE_MOMENTS.read_text())[name])


def _indices(bands: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return where the moments hold the bands' fluxes, and their u and then their v."""
    fluxes = np.array([BANDS.index(band) for band in bands])
    return fluxes, np.concatenate([fluxes + len(BANDS), fluxes + 2 * len(BANDS)])


def star_colour_terms(
    bands: Sequence[str], fluxes: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate stars' u and v as their means given the noisy colours, so that noise flattens no slope.

    Parameters
    ----------
    bands
        Some of `BANDS`.
    fluxes, errors
        In nJy, of shape (band, star); NaN where a band was not measured.

    Returns
    -------
    terms, errors : `numpy.ndarray`
        Each of shape (u or v, band, star).
    """
    given, wanted = _indices(bands)
    mean, covariance = _moments("star_mean"), _moments("star_covariance")
    known = (fluxes > 2 * errors).T
    flux = np.where(known, fluxes.T, 1.0)
    noise = np.where(known, (errors.T / flux) ** 2 + _FLUX_SCATTER**2, np.inf)
    offsets = np.log(flux) - mean[given]
    offsets -= (offsets * known).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    # A star's overall brightness says nothing, so it is given an unbounded variance.
    total = (
        covariance[np.ix_(given, given)]
        + _UNKNOWN
        + np.minimum(noise, _UNKNOWN)[..., None] * np.eye(len(given))
    )
    cross = covariance[np.ix_(given, wanted)]
    gains = np.linalg.solve(total, cross)
    terms = mean[wanted] + np.einsum("sb,sbt->st", offsets * known, gains)
    variances = np.diag(covariance)[wanted] - np.einsum("bt,sbt->st", cross, gains)
    return terms.T.reshape(2, len(bands), -1), np.sqrt(variances).T.reshape(2, len(bands), -1)


def _fitted_groups(fluxes: np.ndarray, errors: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return each group's probability times its best amplitude, for fluxes of shape (source, band)."""
    precisions = 1 / np.fmax(errors**2 + (_GROUP_SCATTER * fluxes) ** 2, _LEAST_VARIANCE)
    matched, norm = (fluxes * precisions) @ groups.T, precisions @ (groups**2).T
    exponent = np.maximum(matched, 0) ** 2 / norm / 2
    odds = np.exp(exponent - exponent.max(axis=1, keepdims=True)) * _moments("galaxy_group_weights")
    return np.asarray(odds / odds.sum(axis=1, keepdims=True) * matched / norm)


def galaxy_colour_terms(
    bands: Sequence[str], fluxes: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate galaxies' flux times u and v.

    Most of it comes from a relation that is linear in the fluxes, to which noise and blends add no bias.
    To that is added the mean by which the templates that fit the fluxes miss the relation.

    Parameters
    ----------
    bands
        Some of `BANDS`.
    fluxes, errors
        In nJy, of shape (band, source); NaN where a band was not measured.

    Returns
    -------
    products : `numpy.ndarray`
        The band's flux times u and times v, of shape (u or v, band, source).
    scatter : `numpy.ndarray`
        Of the templates' u and v about the linear relation, of the same shape.
    """
    own, wanted = _indices(bands)
    moments, groups = _moments("galaxy_products"), _moments("galaxy_groups")
    products, scatter = np.zeros((2, len(wanted), fluxes.shape[1]))
    bits = 1 << np.arange(len(bands))
    patterns = bits @ np.isfinite(fluxes)
    for pattern in np.unique(patterns[patterns > 0]):
        sources, measured = patterns == pattern, pattern & bits > 0
        square, cross = moments[np.ix_(own[measured], own[measured])], moments[np.ix_(own[measured], wanted)]
        gains = np.linalg.solve(square + np.diag(np.diag(square)) * _FLUX_SCATTER**2, cross)
        products[:, sources] = gains.T @ fluxes[measured][:, sources]
        misses = groups[:, wanted] - groups[:, own[measured]] @ gains
        for some in np.array_split(np.flatnonzero(sources), 1 + sources.sum() // _AT_ONCE):
            flux, error = (part[np.ix_(measured, some)].T for part in (fluxes, errors))
            products[:, some] += (_fitted_groups(flux, error, groups[:, own[measured]]) @ misses).T
        left = np.diag(moments)[wanted] - np.sum(gains * cross, axis=0)
        scatter[:, sources] = np.sqrt(left / np.tile(np.diag(moments)[own], 2))[:, None]
    return products.reshape(2, len(bands), -1), scatter.reshape(2, len(bands), -1)
