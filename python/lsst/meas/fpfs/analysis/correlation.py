"""Tangential shear and the shear correlation functions, through TreeCorr.

Each is a sum of weighted ellipticities over a sum of responses, bin by bin.
Rows are turned to the sky frame first: x west and y north, which is TreeCorr's.
"""

from __future__ import annotations

__all__ = ["shear_correlation", "tangential_shear"]

from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from .columns import Columns, TableLike
from .sample import group_rows, make_sample
from .selection import Selection


def _treecorr() -> Any:
    try:
        import treecorr
    except ModuleNotFoundError as error:
        error.add_note("Correlations need TreeCorr: pip install treecorr")
        raise
    return treecorr


def _sources(catalog: TableLike, select: Selection | None) -> tuple[Any, float]:
    """Return the rows as a TreeCorr catalog, and the variance of one component of a row's ellipticity."""
    columns = Columns.of(catalog)
    weight, ellipticity, response = make_sample(columns, select, frame="sky")
    if not weight.any():
        raise ValueError("No row is selected, so there is no shear to estimate.")
    used = (weight != 0) | response.any(axis=(0, 1))
    sources = _treecorr().Catalog(
        ra=columns["ra"][used],
        dec=columns["dec"][used],
        g1=ellipticity[0, used],
        g2=ellipticity[1, used],
        k=np.trace(response)[used] / 2,  # The rest of the matrix averages away around a circle.
        ra_units="deg",
        dec_units="deg",
    )
    # Summing each cell first counts the rows that share a galaxy, or a blend, as one.
    cell = group_rows(columns, "cell")
    return sources, float(
        np.mean([np.sum(np.bincount(cell, part) ** 2) for part in ellipticity]) / used.sum()
    )


def _correlate(kind: str, *catalogs: Any, min_sep: float, max_sep: float, nbins: int, **options: Any) -> Any:
    binning = {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins, "sep_units": "arcmin"}
    correlation = getattr(_treecorr(), f"{kind}Correlation")(**binning, **({"bin_slop": 0.1} | options))
    correlation.process(*catalogs)
    return correlation


def _table(shear: Any, response: Any, columns: dict[str, np.ndarray]) -> Table:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = {
            name: np.where(shear.npairs > 0, values / response.xi, np.nan) for name, values in columns.items()
        }
    return Table(
        {"theta": shear.meanr, **ratios, "response": response.xi, "npairs": shear.npairs},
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
    **options
        Further arguments of TreeCorr's correlations.

    Returns
    -------
    profile : `astropy.table.Table`
        ``theta``, ``gamma_t`` (positive around a mass), ``gamma_x``, their
        shape-noise ``error``, the mean ``response``, and ``npairs``. Empty bins are NaN.
    """
    sources, variance = _sources(catalog, select)
    centres = _treecorr().Catalog(
        ra=np.atleast_1d(ra), dec=np.atleast_1d(dec), ra_units="deg", dec_units="deg"
    )
    options |= {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    shear, response = (_correlate(kind, centres, sources, **options) for kind in ("NG", "NK"))
    error = np.sqrt(variance / np.maximum(shear.npairs, 1)) * np.sign(response.xi)
    return _table(shear, response, {"gamma_t": shear.xi, "gamma_x": shear.xi_im, "error": error})


def shear_correlation(
    catalog: TableLike,
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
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
    sources, variance = _sources(catalog, select)
    options |= {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    shear, response = (_correlate(kind, sources, **options) for kind in ("GG", "KK"))
    error = variance * np.sqrt(2 / np.maximum(shear.npairs, 1)) * np.sign(response.xi)
    return _table(shear, response, {"xi_plus": shear.xip, "xi_minus": shear.xim, "error": error})
