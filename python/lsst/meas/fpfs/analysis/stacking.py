"""Tangential shear about one centre, or stacked about many lenses."""

from __future__ import annotations

__all__ = ["tangential_shear"]

import logging
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .calibration import Calibration
from .columns import Columns, TableLike
from .correlation import (
    angular_options,
    correlate,
    make_sources,
    per_response,
    resampling,
    sky_points,
    unit_of,
)
from .extras import import_extra
from .selection import Selection
from .strong_shear import stretch
from .values import as_numbers, as_positions

_LOG = logging.getLogger(__name__)
_FEW_CENTRES = 100
_FEWEST_PATCHES = 10
_PAIRS_AT_ONCE, _FEWEST_SOURCES = 1_000_000, 500


def _centres(ra: ArrayLike, dec: ArrayLike, weights: ArrayLike | None, name: str) -> Any:
    ra, dec = as_positions(ra, dec, name)
    if weights is not None:
        weights = np.ravel(as_numbers(getattr(weights, "value", weights), f"The weights of the {name}"))
        if len(weights) != len(ra) or not (
            np.isfinite(weights).all() and weights.min() >= 0 and weights.any()
        ):
            raise ValueError(
                f"The {len(ra)} {name} need as many finite weights, none negative and not all zero."
            )
    return sky_points(ra, dec, w=weights)


def _random_positions(randoms: Any) -> tuple[Any, Any]:
    if isinstance(randoms, SkyCoord):
        return randoms.icrs.ra, randoms.icrs.dec
    if isinstance(randoms, list | tuple) or (isinstance(randoms, np.ndarray) and not randoms.dtype.names):
        if len(randoms) != 2:
            raise ValueError("randoms must be a pair (ra, dec), a table with those columns, or a SkyCoord.")
        return randoms[0], randoms[1]
    table = Columns(randoms)
    return table["ra"], table["dec"]


def _vectors(points: Any) -> np.ndarray:
    return np.column_stack([points.x, points.y, points.z])


def _shared_noise(
    sources: np.ndarray, centres: KDTree, factors: np.ndarray, edges: np.ndarray, pairs: float
) -> float:
    """Return sum |a|^2 / sum b over sources, for a source's a = sum f exp(2 i phi) and b = sum |f|.

    The inner sums are over the centres in its annulus, each with its factor f. Centres that share a source
    add its noise coherently, unless they lie on all sides of it. The sources, which are unit vectors, come
    in a random order, and only enough are taken for the ratio. ``pairs`` counts those within the outer edge.
    """
    step = int(np.clip(_PAIRS_AT_ONCE * len(sources) / pairs, 1, len(sources)))
    low, high = 2 * np.sin(np.minimum(edges, np.pi) / 2)
    top = bottom = 0.0
    for start in range(0, min(max(step, _FEWEST_SOURCES), len(sources)), step):
        here = sources[start : start + step]
        found = KDTree(here).sparse_distance_matrix(centres, high, output_type="ndarray")
        source, centre = (found[name][found["v"] >= low] for name in "ij")
        east = np.cross([1e-9, 0, 1], here)
        offset = np.einsum("nk,nk->n", (east + 1j * np.cross(here, east))[source], centres.data[centre])
        terms = factors[centre] * offset / offset.conj()
        top += sum(np.sum(np.bincount(source, part) ** 2) for part in (terms.real, terms.imag))
        bottom += np.abs(factors[centre]).sum()
    return top / bottom if bottom else float(np.abs(factors).max())


def _sum_of_squares(
    sources: Any, centres: list[Any], shears: list[Any], responses: list[np.ndarray], unit: str
) -> np.ndarray:
    """Sum over sources the square of each one's part in each bin's mean, for lenses less any randoms."""
    places = np.random.default_rng(0).permutation(_vectors(sources))
    tree, lenses = KDTree(np.vstack([_vectors(each) for each in centres])), shears[0]
    edges = u.Unit(unit).to("rad", np.column_stack([lenses.left_edges, lenses.right_edges]))
    within = np.cumsum(sum(shear.npairs for shear in shears)) / (1 - (edges[0, 0] / edges[:, 1]) ** 2)
    squares = np.full(len(edges), np.nan)
    totals = np.array([shear.weight * response for shear, response in zip(shears, responses, strict=True)])
    for n in np.flatnonzero(totals.all(axis=0)):
        factors = [
            sign * each.w / total for sign, each, total in zip((1, -1), centres, totals[:, n], strict=False)
        ]
        ratio = _shared_noise(places, tree, np.concatenate(factors), edges[n], within[n])
        squares[n] = ratio * sum(1 / abs(response[n]) for response in responses)
    return squares


def tangential_shear(
    catalog: TableLike,
    ra: ArrayLike,
    dec: ArrayLike,
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
    exact: bool = True,
    weights: ArrayLike | None = None,
    randoms: Any = None,
    random_weights: ArrayLike | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
    **options: Any,
) -> Table:
    """Stack the tangential and cross shear about centres.

    Parameters
    ----------
    catalog, select, psf_stars, correct_psf
        As for `mean_shear`.
    ra, dec
        The centres, or lenses; in degrees, unless they carry a unit.
    min_sep, max_sep, nbins
        Logarithmic bins; in arcminutes, unless they carry a unit or ``sep_units`` is given.
    exact
        Divide by the response across the radius, which gives the reduced shear at any
        strength. If false, divide by half the trace, which is right only for weak shear.
    weights
        One for each lens.
    randoms
        Random points with the lenses' footprint, whose signal is subtracted: ``(ra, dec)``, a table with
        those columns, or a `~astropy.coordinates.SkyCoord`.
    random_weights
        One for each of them.
    **options
        Further arguments of TreeCorr's correlations. ``var_method="jackknife"`` takes the errors from
        ``npatch`` patches of the sources, 50 by default, and so includes the shear of large-scale structure.

    Returns
    -------
    profile : `astropy.table.Table`
        ``theta``, in ``sep_units``; ``gamma_t``, positive around a mass; ``gamma_x``, positive for sources
        rotated 45 degrees from the tangent, from west towards north; the ``error`` of ``gamma_t``; the mean
        ``response``; and ``npairs``. Randoms add ``gamma_t_random``, which was subtracted, and ``boost``,
        which was not applied. With patches, ``covariance`` is the matrix of ``gamma_t``.
        Empty bins are NaN. One so noisy that no shear gives its mean is +-1, with an infinite error.

    Notes
    -----
    By default the error holds the noise of the shapes and the responses, allowing for sources that lenses
    share. Either way it includes the uncertainty of the PSF correction.
    """
    method, patches, options = resampling(options)
    options = angular_options(options | {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins})
    centres = [_centres(ra, dec, weights, "centres")]
    if randoms is not None:
        centres.append(_centres(*_random_positions(randoms), random_weights, "randoms"))
    elif random_weights is not None:
        raise ValueError("random_weights needs randoms.")
    sources = make_sources(Calibration(catalog, psf_stars, correct_psf), select, **patches)
    kinds, correlations = ("NG", "NK", "NQ")[: 2 + exact], []
    for points in centres:
        slop = {"bin_slop": 0, "angle_slop": 0} if points.nobj <= _FEW_CENTRES else {"angle_slop": 0.03}
        correlations += [correlate(kind, points, sources.points, **slop | options) for kind in kinds]

    def means(correlations: list[Any]) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the tangential and cross terms about lenses and about randoms, and their responses."""
        sets = [correlations[n : n + len(kinds)] for n in range(0, len(correlations), len(kinds))]
        responses = [each[1].xi - (each[2].xi if exact else 0) for each in sets]
        terms = [
            per_response(s[0], np.array([s[0].xi, s[0].xi_im]), r)
            for s, r in zip(sets, responses, strict=True)
        ]
        return np.array([*terms, np.zeros_like(terms[0])][:2]), responses

    ((along, across), (about_randoms, random_across)), responses = means(correlations)
    along, across, shears = along - about_randoms, across - random_across, correlations[:: len(kinds)]
    spin_0, spin_4 = sources.response_variance
    variance = sources.shape_variance + along**2 * (spin_0 + exact * spin_4)
    covariance = np.diag(
        variance * _sum_of_squares(sources.points, centres, shears, responses, unit_of(options))
    )
    if method != "shot":
        scatter = import_extra("treecorr").estimate_multi_cov(
            correlations,
            method,
            func=lambda each: np.subtract(*means(each)[0][:, 0]),
            cross_patch_weight="simple",
        )
        reached = np.sum([patch.npairs > 0 for patch in shears[0].results.values()], axis=0)
        if (few := reached < min(_FEWEST_PATCHES, sources.points.npatch))[reached > 0].any():
            _LOG.warning(
                "%d bins reach too few patches, so their errors are the shape noise.", few[reached > 0].sum()
            )
        covariance = np.where(few | few[:, None], covariance, scatter)
    covariance = covariance + np.outer(along, along) * sources.totals.psf_errors()[0].mean() ** 2
    if exact:
        factor = stretch(along := np.clip(along, -0.5, 0.5))
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = factor**2 / (2 - factor)
            along, across, covariance = along * factor, across * factor, covariance * np.outer(slope, slope)

    columns = {
        "theta": shears[0].meanr,
        "gamma_t": along,
        "gamma_x": across,
        "error": np.sqrt(np.diag(covariance)),
    }
    columns |= {"response": responses[0], "npairs": shears[0].npairs}
    if randoms is not None:
        lensed, random = (s.weight * r / c.sumw for s, r, c in zip(shears, responses, centres, strict=True))
        columns |= {"gamma_t_random": about_randoms, "boost": per_response(shears[1], lensed, random)}
    return Table(
        columns | ({} if method == "shot" else {"covariance": covariance}), units={"theta": unit_of(options)}
    )
