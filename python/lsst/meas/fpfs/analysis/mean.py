"""The mean shear of a sample."""

from __future__ import annotations

__all__ = [
    "SHAPE_NOISE",
    "ShearEstimate",
    "estimate_mean",
    "jackknife_covariance",
    "mean_of_groups",
    "mean_shear",
]

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from .calibration import Calibration, Totals
from .columns import Columns, TableLike
from .jackknife import jackknife, jackknife_covariance
from .sample import Frame, GroupSums, sum_groups
from .selection import Selection
from .strong_shear import check_maxima, response_across, stretch

SHAPE_NOISE = 0.26
"""The scatter of one galaxy, per component, in the paper's definition of n_eff."""


@dataclasses.dataclass(frozen=True)
class ShearEstimate:
    """The result of `mean_shear`."""

    shear: np.ndarray
    """gamma_1 and gamma_2."""
    error: np.ndarray
    """Their standard errors, by the jackknife; NaN with fewer than two cells or patches."""
    response: np.ndarray
    """The 2 x 2 response matrix per unit weight; [i, j] is the response of e_i to gamma_j."""
    response_error: np.ndarray
    """Its standard errors."""
    count: int
    """The number of sources selected."""
    n_eff: float
    """(0.26 / error)^2 per square arcminute of usable area; NaN without the cell table."""


def _solve(ellipticity: np.ndarray, response: np.ndarray, frame: str, exact: bool) -> np.ndarray:
    """Turn sums of weighted ellipticities and of 2 x 2 responses into shears."""
    if exact:
        ratio = ellipticity / response_across(response, ellipticity)
        return np.asarray(ratio * stretch(np.hypot(*ratio)))
    (r11, r12), (r21, r22) = response
    e1, e2 = ellipticity
    if frame == "pixel":  # The grid's symmetry leaves only noise off the diagonal.
        return np.array([e1 / r11, e2 / r22])
    return np.asarray(np.array([r22 * e1 - r12 * e2, r11 * e2 - r21 * e1]) / (r11 * r22 - r12 * r21))


def mean_shear(
    catalog: TableLike,
    cells: TableLike | None = None,
    *,
    select: Selection | None = None,
    resample: Literal["cell", "patch"] = "cell",
    frame: Frame = "pixel",
    exact: bool = False,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> ShearEstimate:
    """Estimate the mean shear of the primary sources.

    Parameters
    ----------
    catalog
        The object table: Arrow, astropy, a structured array, a Parquet file, a folder or a glob of such
        files, or a list of any of them. Only the columns needed are read, a table at a time.
    cells
        The matching cell table, whose usable area gives ``n_eff``.
    select
        A function of a `ShearedCatalog` that returns a boolean or a weight for
        each source. Its selection response is included. It sees one table of a list at a time.
    resample
        The unit that the jackknife leaves out. Patches include more of the cosmic variance.
    frame
        ``"pixel"`` for the image's axes, or ``"sky"`` for x west and y north.
        On the sky the whole response matrix is inverted.
    exact
        Divide by the response across the shear, which is right for a uniform shear of any
        strength. The usual estimate is too high by a multiple of its square. Needs sources at maxima.
    psf_stars
        The stars that test the PSF model: ``psf_star_fpfs_all`` or ``psf_star_fpfs_patch``. If given, the
        PSF's errors are taken from them, in place of the catalog's own ``psf_error`` columns.
    correct_psf
        Whether to take out the bias from the PSF's errors, and add its uncertainty to ``error``.
        With neither those columns nor stars, there is nothing to correct.

    Returns
    -------
    estimate : `ShearEstimate`
        ``shear`` and ``error`` for both components, the ``response`` matrix, ``count`` and ``n_eff``.

    Raises
    ------
    ValueError
        If no source is selected, the selection reads a column that has no response,
        ``exact`` is asked of sources at pixels, a table is given twice, or the tables are of different runs.
    """
    return estimate_mean(Calibration(catalog, psf_stars, correct_psf), cells, select, resample, frame, exact)


def estimate_mean(
    calibration: Calibration,
    cells: TableLike | None,
    select: Selection | None = None,
    resample: str = "cell",
    frame: Frame = "pixel",
    exact: bool = False,
) -> ShearEstimate:
    """Do the work of `mean_shear`, whose arguments these are, on a catalog that is already open."""
    area = math.nan if cells is None else calibration.columns.companion(cells, "cells")["primary_area"].sum()
    parts, totals = [], Totals()
    for part in calibration.columns.split():
        weight, ellipticity, response, own = calibration.sample(part, select, frame)
        if exact:
            check_maxima(part)
        parts.append(sum_groups(part, resample, (weight, *ellipticity, *response[0], *response[1])))
        totals += own
    return mean_of_groups(parts, totals, area, resample, frame, exact)


def mean_of_groups(
    parts: Sequence[GroupSums], totals: Totals, area: float, resample: str, frame: Frame, exact: bool
) -> ShearEstimate:
    """Estimate the shear from each table's `sum_groups` of the weight, the ellipticity and the response."""
    m_error, c_error = totals.psf_errors()
    places = Columns([place for place, _ in parts])
    _, sums = sum_groups(places, resample, np.hstack([part_sums for _, part_sums in parts]))
    weight, terms = np.split(sums[:, sums.any(axis=0)], [1])
    total = terms.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        shear, left_out = (
            _solve(part[:2], part[2:].reshape(2, 2, -1), frame, exact) for part in (total, total - terms)
        )
        covariance = jackknife_covariance(left_out)
    if exact and not np.isfinite(shear).all():
        raise ValueError("No shear gives so large a mean ellipticity for this response; select more sources.")
    response, response_covariance = jackknife(terms[2:], weight)
    variance = np.diag(covariance) + c_error**2 + (shear[:, 0] * m_error) ** 2
    with np.errstate(divide="ignore"):
        return ShearEstimate(
            shear=shear[:, 0],
            error=np.sqrt(variance),
            response=response.reshape(2, 2),
            response_error=np.sqrt(np.diag(response_covariance)).reshape(2, 2),
            count=totals.count,
            n_eff=float(SHAPE_NOISE**2 / np.diag(covariance).mean() / area),
        )
