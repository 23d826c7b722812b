"""Tangential shear and the shear correlation functions, through TreeCorr.

Each is a sum of weighted ellipticities over a sum of responses, bin by bin.
Rows are turned to the sky frame first: x west and y north, which is TreeCorr's.
"""

from __future__ import annotations

__all__ = ["correlate", "make_sources", "shear_correlation", "sky_points", "tangential_shear"]

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from .calibration import calibrate
from .columns import Columns, TableLike
from .extras import import_extra
from .sample import group_tiles
from .selection import Selection
from .strong_shear import stretch

_FEW_CENTRES = 100


def sky_points(ra: ArrayLike, dec: ArrayLike, **fields: Any) -> Any:
    """Make a TreeCorr catalog at positions in degrees."""
    return import_extra("treecorr").Catalog(
        ra=np.atleast_1d(ra), dec=np.atleast_1d(dec), ra_units="deg", dec_units="deg", **fields
    )


def correlate(kind: str, *catalogs: Any, **options: Any) -> Any:
    """Run one of TreeCorr's correlations, such as "GG", with separations in arcminutes."""
    defaults = {"sep_units": "arcmin", "bin_slop": 0.1, "angle_slop": 0.1}
    correlation = getattr(import_extra("treecorr"), f"{kind}Correlation")(**(defaults | options))
    # TreeCorr's own variance of a field is not used, and for a constant one in patches it can be negative.
    correlation.process(*catalogs, finalize=False)
    correlation.finalize(*[1.0] * len(kind.removeprefix("N")))
    return correlation


class Sources(NamedTuple):
    """Rows as a TreeCorr catalog, and the variance that one of them adds to a sum."""

    points: Any
    shape_variance: float
    """Of one component of the weighted ellipticity."""
    response_variance: tuple[float, float]
    """Of the response's part with spin 0, and of one component of its part with spin 4."""


def make_sources(catalog: TableLike, select: Selection | None, psf_stars: TableLike | None) -> Sources:
    """Weigh the rows, and turn them to TreeCorr's frame."""
    columns = Columns.of(catalog)
    weight, ellipticity, response = calibrate(columns, select, "sky", psf_stars)
    used = (weight != 0) | response.any(axis=(0, 1))
    (g1, g2), ((r11, r12), (r21, r22)) = ellipticity[:, used], response[..., used]
    k, q1, q2, tile = (r11 + r22) / 2, (r11 - r22) / 2, (r12 + r21) / 2, group_tiles(columns)[used]

    def variance(*parts: np.ndarray) -> float:
        return float(np.mean([np.sum(np.bincount(tile, part) ** 2) for part in parts]) / len(tile))

    points = sky_points(columns["ra"][used], columns["dec"][used], g1=g1, g2=g2, k=k, q1=q1, q2=q2)
    return Sources(points, variance(g1, g2), (variance(k - k.mean()), variance(q1, q2)))


def _per_response(shear: Any, response: np.ndarray, values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(shear.npairs > 0, values / response, np.nan)


def _table(shear: Any, response: np.ndarray, **columns: np.ndarray) -> Table:
    return Table(
        {"theta": shear.meanr, **columns, "response": response, "npairs": shear.npairs},
        units={"theta": "arcmin"},
    )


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
    psf_stars: TableLike | None = None,
    **options: Any,
) -> Table:
    """Stack the tangential and cross shear about centres.

    Parameters
    ----------
    catalog, select
        As for `mean_shear`.
    ra, dec
        The centres, in degrees.
    min_sep, max_sep, nbins
        Logarithmic bins, in arcminutes.
    exact
        Divide by the response across the radius, which gives the reduced shear at any
        strength. If false, divide by half the trace, which is right only for weak shear.
    psf_stars
        If given, each row is corrected for the PSF's errors. The stars' noise is not in ``error``.
    **options
        Further arguments of TreeCorr's correlations.

    Returns
    -------
    profile : `astropy.table.Table`
        ``theta``, ``gamma_t`` (positive around a mass), ``gamma_x``, the ``error``
        of ``gamma_t`` from the noise of the shapes and the responses, the mean ``response``, and
        ``npairs``. Empty bins are NaN. One so noisy that no shear gives its mean is +-1, with an
        infinite error.
    """
    sources, variance, (trace_variance, turning_variance) = make_sources(catalog, select, psf_stars)
    centres = sky_points(ra, dec)
    slop = {"bin_slop": 0, "angle_slop": 0} if centres.nobj <= _FEW_CENTRES else {"angle_slop": 0.03}
    options = slop | options | {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    shear = correlate("NG", centres, sources, **options)
    response = correlate("NK", centres, sources, **options).xi
    if exact:
        response = response - correlate("NQ", centres, sources, **options).xi
    along, across = (_per_response(shear, response, term) for term in (shear.xi, shear.xi_im))
    spread = variance + along**2 * (trace_variance + exact * turning_variance)
    error = _per_response(shear, np.abs(response), np.sqrt(spread / np.maximum(shear.npairs, 1)))
    if exact:
        along = np.clip(along, -0.5, 0.5)
        factor = stretch(along)
        with np.errstate(divide="ignore"):
            along, across, error = along * factor, across * factor, error * factor**2 / (2 - factor)
    return _table(shear, response, gamma_t=along, gamma_x=across, error=error)


def shear_correlation(
    catalog: TableLike,
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
    psf_stars: TableLike | None = None,
    **options: Any,
) -> Table:
    """Measure the correlation functions xi_plus and xi_minus.

    The arguments are those of `tangential_shear`. Keep ``min_sep`` above about
    0.1 arcminutes: closer rows share pixels, and so share their noise.

    Returns
    -------
    correlation : `astropy.table.Table`
        ``theta``, ``xi_plus``, ``xi_minus``, their shape-noise ``error``, the
        mean product of the pairs' ``response``, and ``npairs``. Empty bins are NaN.
    """
    sources, variance, _ = make_sources(catalog, select, psf_stars)
    options |= {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    shear, response = correlate("GG", sources, **options), correlate("KK", sources, **options).xi
    noise = variance * np.sqrt(2 / np.maximum(shear.npairs, 1)) * np.sign(response)
    terms = {"xi_plus": shear.xip, "xi_minus": shear.xim, "error": noise}
    return _table(shear, response, **{name: _per_response(shear, response, terms[name]) for name in terms})
