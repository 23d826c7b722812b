"""The mean shear of a sample."""

from __future__ import annotations

__all__ = ["SHAPE_NOISE", "ShearEstimate", "jackknife_covariance", "mean_shear"]

import dataclasses
import math
from typing import Literal

import numpy as np

from .columns import Columns, TableLike
from .jackknife import jackknife, jackknife_covariance
from .sample import check_tracts, group_rows, make_sample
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
    """The number of rows selected."""
    n_eff: float
    """(0.26 / error)^2 per square arcminute of usable area; NaN without the cell table."""


def _sum_groups(
    columns: Columns, select: Selection | None, resample: str, frame: Literal["pixel", "sky"]
) -> tuple[dict[str, np.ndarray], np.ndarray, int]:
    """Reduce one table to each group's place and its seven sums, and count the selected rows."""
    weight, ellipticity, response = make_sample(columns, select, frame)
    group = group_rows(columns, resample)
    sums = np.array([np.bincount(group, term) for term in (weight, *ellipticity, *response[0], *response[1])])
    member = np.zeros(sums.shape[1], dtype=int)
    member[group] = np.arange(len(group))
    names = ("tract", "patch", "cell_y", "cell_x", "is_tract_known") if "tract" in columns else ("y", "x")
    places = {name: columns[name][member] for name in names if name in columns}
    return places, sums, int(np.count_nonzero(weight))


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
    frame: Literal["pixel", "sky"] = "pixel",
    exact: bool = False,
) -> ShearEstimate:
    """Estimate the mean shear of the primary rows.

    Parameters
    ----------
    catalog
        The object table: Arrow, astropy, a structured array, a Parquet file, or
        a list of them. Only the columns needed are read.
    cells
        The matching cell table, whose usable area gives ``n_eff``.
    select
        A function of a `ShearedCatalog` that returns a boolean or a weight for
        each row. Its selection response is included. It sees one table of a list at a time.
    resample
        The unit that the jackknife leaves out. Patches include more of the cosmic variance.
    frame
        ``"pixel"`` for the image's axes, or ``"sky"`` for x west and y north.
        On the sky the whole response matrix is inverted.
    exact
        Divide by the response across the shear, which is right for a uniform shear of any
        strength. The usual estimate is too high by a multiple of its square. Needs rows at maxima.

    Raises
    ------
    ValueError
        If no row is selected, the selection reads a column that has no response,
        or ``exact`` is asked of rows at pixels.
    """
    parts = []
    for part in Columns.of(catalog).split():
        if exact:
            check_maxima(part)
        parts.append(_sum_groups(part, select, resample, frame))
    places, part_sums, counts = zip(*parts, strict=True)
    check_tracts(Columns(places))
    if not sum(counts):
        raise ValueError("No row is selected, so there is no shear to estimate.")
    group = group_rows(Columns(places), resample)
    weight, *sums = (np.bincount(group, term) for term in np.concatenate(part_sums, axis=1))
    used = np.any([weight, *sums], axis=0)
    terms = np.array(sums)[:, used]
    total = terms.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        shear, left_out = (
            _solve(part[:2], part[2:].reshape(2, 2, -1), frame, exact) for part in (total, total - terms)
        )
        covariance = jackknife_covariance(left_out)
    if exact and not np.isfinite(shear).all():
        raise ValueError("No shear gives so large a mean ellipticity for this response; select more rows.")
    response, response_covariance = jackknife(terms[2:], weight[None, used])
    area = math.nan if cells is None else Columns.of(cells)["primary_area"].sum()
    with np.errstate(divide="ignore"):
        return ShearEstimate(
            shear=shear[:, 0],
            error=np.sqrt(np.diag(covariance)),
            response=response.reshape(2, 2),
            response_error=np.sqrt(np.diag(response_covariance)).reshape(2, 2),
            count=sum(counts),
            n_eff=float(SHAPE_NOISE**2 / np.diag(covariance).mean() / area),
        )
