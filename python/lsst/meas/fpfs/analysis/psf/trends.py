"""How the stars' residuals depend on colour, brightness and proper motion, over a whole tract.

Each band and moment has a slope for each of `TERMS`. Their prior is centred on zero, so that a slope which
the stars cannot measure is shrunk to nothing. It ties the bands where the physics does.
"""

from __future__ import annotations

__all__ = ["TERMS", "Trends", "colour_range", "fit_trends", "galaxy_terms", "star_terms"]

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...photometry import flux_of
from ..columns import Columns
from .colours import galaxy_colour_terms, star_colour_terms

TERMS = ("seeing", "refraction", "bright", "faint", "motion")
"""The PSF's trace times u; v; the flux; its inverse; and the square of the proper motion.

A galaxy has the first two. The rest belong to the detector, to an error in the sky level and to the stars.
"""

# The priors' widths for (size, e1, e2): of the part that the bands share, and of each band's own.
# Seeing goes as about wavelength^-0.25, so its slope is near -0.5. That of refraction is tan^2 of the zenith
# distance. Brightness terms are in arcsec^2 at the magnitudes below, and motion's is the epochs' variance.
_SHARED = np.array([[0.7, 0.05, 0.05], [0.4, 0.3, 0.3], [0, 0, 0], [0, 0, 0], [0, 0, 0]])
_OWN = np.array([[0.1, 0.02, 0.02], [0.1] * 3, [2e-3, 5e-4, 5e-4], [4e-3, 4e-4, 4e-4], [0.5] * 3])
_EPOCH_VARIANCE = 8.0  # In years^2, as for ten years. It is one number for all moments.
_BRIGHT, _FAINT = 16.5, 21.5
# Some coadds have no brightness terms, and fitting them costs precision. So the stars weigh these factors.
_BRIGHTNESS_SCALES = (0.0, 0.3, 1.0, 3.0)
# The prior odds of each. The sky under a star has been subtracted, so a faint term needs more evidence.
_ODDS = np.outer([8, 1, 1, 1], [60, 1, 1, 1]).ravel()
_LEAST_SNR = 5.0


class Trends(NamedTuple):
    slopes: np.ndarray
    """Of shape (moment, band, term)."""

    covariance: np.ndarray
    """Of each moment's slopes, flattened over band and term."""


def _fluxes(table: Columns, bands: Sequence[str], suffix: str = "") -> np.ndarray:
    return np.array([table[f"{band}_flux{suffix}"] for band in bands], dtype=float)


def _trace(table: Columns, chosen: np.ndarray) -> np.ndarray:
    """Return Ixx + Iyy of the PSF model in arcsec^2, or failing that, the smoothing kernel's area."""
    size = table["psf_weighted_size"][chosen] if "psf_weighted_size" in table else np.nan
    return np.where(size > 0, 2 * size**2, table["sigma_arcsec"][chosen] ** 2)


def _motion(stars: Columns, chosen: np.ndarray) -> np.ndarray:
    """Return each moment of the proper motions in (arcsec / year)^2, or a typical one where unknown."""
    if "pm_x" not in stars:
        return np.zeros((3, len(chosen)))
    x, y = stars["pm_x"][chosen] / 1e3, stars["pm_y"][chosen] / 1e3
    moments, known = np.array([x * x + y * y, x * x - y * y, 2 * x * y]), np.isfinite(x + y)
    # A few known motions say little of the rest, and must not give them a large uncertainty.
    typical = np.median(moments[0, known]) * known.mean() if known.any() else 0.0
    return np.where(known, moments, np.array([[typical], [0], [0]]))


def star_terms(
    stars: Columns, chosen: np.ndarray, prefixes: Sequence[str], colour_bands: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate `TERMS` for some stars.

    Parameters
    ----------
    stars, chosen
        The table of PSF stars, and the indices of a tract's.
    prefixes
        Of the columns of the bands for shapes.
    colour_bands
        The bands whose fluxes give the colours; none, if colour is not corrected.

    Returns
    -------
    terms : `numpy.ndarray`
        Of shape (moment, band, star, term).
    mean_colours : `numpy.ndarray`
        The stars' mean u and v, from which the colour terms are counted; of shape (2, band).
    """
    terms, mean = np.zeros((3, len(prefixes), len(chosen), len(TERMS))), np.zeros((2, len(prefixes)))
    if colour_bands:
        colours, _ = star_colour_terms(
            colour_bands, *(_fluxes(stars, colour_bands, suffix)[:, chosen] for suffix in ("", "_err"))
        )
    for index, prefix in enumerate(prefixes):
        if prefix[:-1] in colour_bands:
            own = colours[:, colour_bands.index(prefix[:-1])]
            mean[:, index] = own.mean(axis=1)
            u, v = own - mean[:, index, None]
            terms[:, index, :, 0], terms[:, index, :, 1] = _trace(stars, chosen) * u, v
        if f"{prefix}flux" in stars:
            flux = stars[f"{prefix}flux"][chosen]
            flux = np.fmax(flux, _LEAST_SNR * stars[f"{prefix}flux_err"][chosen]) if prefix else flux
            flux = np.where(flux > 0, flux, flux_of((_BRIGHT + _FAINT) / 2))
            terms[:, index, :, 2], terms[:, index, :, 3] = flux / flux_of(_BRIGHT), flux_of(_FAINT) / flux
    terms[..., 4] = _motion(stars, chosen)[:, None]
    return terms, mean


def galaxy_terms(
    rows: Columns,
    chosen: np.ndarray,
    prefixes: Sequence[str],
    colour_bands: Sequence[str],
    mean_colours: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each band's part in the light of some sources, and their colour terms.

    Parameters
    ----------
    rows, chosen
        The object table, and the indices of a tract's sources.
    prefixes, colour_bands, mean_colours
        As for `star_terms`.

    Returns
    -------
    shares : `numpy.ndarray`
        Of shape (band, source); they sum to 1.
    terms : `numpy.ndarray`
        The first two of `TERMS` times the shares, of shape (band, 2, source).
    scatter : `numpy.ndarray`
        How far a template's terms may be from these, of the same shape.
    """
    terms, scatter = np.zeros((2, len(prefixes), 2, len(chosen)))
    if list(prefixes) == [""]:
        return np.ones((1, len(chosen))), terms, scatter
    bands = list(dict.fromkeys([*(prefix[:-1] for prefix in prefixes), *colour_bands]))
    weights = np.array([rows[f"{prefix}weight"][chosen] for prefix in prefixes], dtype=float)
    fluxes = _fluxes(rows, bands)[:, chosen]
    for index, band in enumerate(bands):
        if f"{band}_flux_flag" in rows:
            is_used = weights[index] > 0 if index < len(weights) else False
            fluxes[index, rows[f"{band}_flux_flag"][chosen] & ~np.asarray(is_used)] = np.nan
    fluxes[:, ~(np.nansum(weights * fluxes[: len(weights)], axis=0) > 0)] = 1.0
    light = np.nan_to_num(weights * fluxes[: len(weights)])
    total = light.sum(axis=0)
    shares = light / total
    if colour_bands:
        errors = _fluxes(rows, colour_bands, "_err")[:, chosen]
        products, spread = galaxy_colour_terms(
            colour_bands, fluxes[[*map(bands.index, colour_bands)]], errors
        )
        scale = np.array([_trace(rows, chosen), np.ones(len(chosen))])
        for index, band in enumerate(bands[: len(weights)]):
            if band in colour_bands:
                at = colour_bands.index(band)
                own = weights[index] * products[:, at] / total - shares[index] * mean_colours[:, index, None]
                terms[index], scatter[index] = scale * own, scale * shares[index] * spread[:, at]
    return shares, terms, scatter


def _prior(bands: int, bright: float, faint: float) -> np.ndarray:
    """Return the covariance of the slopes, flattened over moment, band and term."""
    moment, band, term = np.indices((3, bands, len(TERMS))).reshape(3, -1)
    own = _OWN[term, moment] * np.array([1, 1, bright, faint, 1])[term]
    is_alike = (moment[:, None] == moment) & (term[:, None] == term)
    is_motion = term == TERMS.index("motion")
    shared = is_alike * _SHARED[term, moment] ** 2 + np.outer(is_motion, is_motion) * _EPOCH_VARIANCE**2
    return np.asarray(shared + is_alike * (band[:, None] == band) * own**2)


def fit_trends(information: np.ndarray, scores: np.ndarray) -> Trends:
    """Solve for the slopes, averaging over the brightness terms' priors by their evidence.

    Parameters
    ----------
    information
        X^T C^-1 X for each moment and band, of shape (moment, band, term, term).
    scores
        X^T C^-1 y, of shape (moment, band, term).
    """
    blocks, score = information.reshape(-1, len(TERMS), len(TERMS)), scores.ravel()
    curvature = np.einsum("ab,aij->aibj", np.eye(len(blocks)), blocks).reshape(len(score), -1)
    priors = np.array([_prior(scores.shape[1], *s) for s in itertools.product(_BRIGHTNESS_SCALES, repeat=2)])
    widening = np.eye(len(score)) + priors @ curvature
    covariances = np.linalg.solve(widening, priors)
    means = covariances @ score
    evidence = (means @ score - np.linalg.slogdet(widening)[1]) / 2
    weights = _ODDS * np.exp(evidence - evidence.max())
    weights /= weights.sum()
    offsets = means - weights @ means
    covariance = np.einsum("m,mij->ij", weights, covariances) + (offsets.T * weights) @ offsets
    by_moment = covariance.reshape(3, len(score) // 3, 3, -1)[np.arange(3), :, np.arange(3)]
    return Trends((weights @ means).reshape(scores.shape), by_moment)


def colour_range(stars: Columns, chosen: np.ndarray, bands: Sequence[str]) -> float:
    """Return the rms of some stars' colours that their noise does not explain, in magnitudes.

    Parameters
    ----------
    stars, chosen
        The table of PSF stars, and the indices of a tract's.
    bands
        Two or more; the pair with the widest range counts.
    """
    fluxes, errors = (_fluxes(stars, bands, suffix)[:, chosen] for suffix in ("", "_err"))
    widest = 0.0
    for pair in map(list, itertools.combinations(range(len(bands)), 2)):
        if (known := (fluxes[pair] > _LEAST_SNR * errors[pair]).all(axis=0)).any():
            flux, error = fluxes[pair][:, known], errors[pair][:, known]
            widest = max(widest, np.log(flux[0] / flux[1]).var() - 2 * np.mean((error / flux) ** 2))
    return 1.086 * widest**0.5
