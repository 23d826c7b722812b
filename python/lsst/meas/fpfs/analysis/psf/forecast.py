"""The bias that the stars forecast for a sample, and its correction."""

from __future__ import annotations

__all__ = ["PsfBias", "corrected_sample", "psf_bias"]

import dataclasses

import numpy as np
from astropy.table import Table
from scipy.sparse import csr_array

from ..columns import Columns, TableLike
from ..jackknife import jackknife
from ..sample import Frame, Sample, check_tracts, make_sample, sum_groups
from ..selection import Selection
from .residuals import Patch, PsfResiduals

# Faint galaxies widen the stars, so that a right model gets a forecast of this size however many there are.
_M_FLOOR = 3e-4


@dataclasses.dataclass(frozen=True)
class PsfBias:
    """The result of `psf_bias`: the measured shear is (1 + m) gamma + c."""

    m: np.ndarray
    """For gamma_1 and gamma_2, as are the next three."""
    m_error: np.ndarray
    c: np.ndarray
    c_error: np.ndarray
    n_stars: int
    """The stars in the sample's patches."""
    by_patch: Table
    """``tract``, ``patch``, ``n_stars``, and the four pairs; NaN where a patch has too few stars."""


def corrected_sample(
    columns: Columns, select: Selection | None, frame: Frame, psf_stars: TableLike | None
) -> Sample:
    """Weigh the rows, and take out the bias that any stars forecast."""
    sample = make_sample(columns, select, frame)
    if psf_stars is None:
        return sample
    excess = PsfResiduals.of(psf_stars).excess(columns, select, frame).sample
    return Sample(sample.weight, sample.ellipticity - excess.ellipticity, sample.response + excess.response)


def _forecast(sums: np.ndarray, star_variance: np.ndarray) -> dict[str, np.ndarray]:
    """Divide the cells' four excesses by their two responses."""
    excess, response = sums[:4], sums[[4, 5, 4, 5]]
    bias, covariance = jackknife(excess, response)
    error = np.sqrt(np.nan_to_num(np.diag(covariance)) + star_variance / response.sum(axis=1) ** 2)
    return {"m": bias[:2], "m_error": np.hypot(error[:2], _M_FLOOR), "c": bias[2:], "c_error": error[2:]}


def psf_bias(
    catalog: TableLike, psf_stars: TableLike, *, select: Selection | None = None, frame: Frame = "pixel"
) -> PsfBias:
    """Forecast the bias that errors in the PSF model give a sample's shear.

    Parameters
    ----------
    catalog, select, frame
        As for `mean_shear`.
    psf_stars
        The matching ``psf_star_fpfs_patch`` or ``psf_star_fpfs_all``, in any form that a catalog can have.

    Returns
    -------
    bias : `PsfBias`
        ``m``, ``c``, ``m_error`` and ``c_error``, each for both components; ``n_stars``; and ``by_patch``.

    Raises
    ------
    ValueError
        If a tract has too few stars, no row is selected, or the catalog has no responses to PSF errors.
    """
    residuals, parts = PsfResiduals.of(psf_stars), []
    influence: dict[Patch, csr_array] = {}
    for part in Columns.of(catalog).split():
        excess = residuals.excess(part, select, frame)
        weight, _, response = make_sample(part, select, frame)
        diagonal = [0, 1], [0, 1]
        terms = *excess.sample.response[diagonal], *excess.sample.ellipticity, *response[diagonal], weight
        parts.append(sum_groups(part, "cell", terms))
        for patch, moves in excess.influence.items():
            influence[patch] = influence[patch] + moves if patch in influence else moves
    places = Columns([place for place, _ in parts])
    check_tracts(places)
    cells, sums = sum_groups(places, "cell", np.hstack([part_sums for _, part_sums in parts]))
    if not sums[-1].any() or not influence:
        raise ValueError("No row is selected, so there is no bias to forecast.")

    rows = []
    for patch in sorted(influence):
        inside = (cells["tract"] == patch[0]) & (cells["patch"] == patch[1])
        bias = _forecast(sums[:, inside], residuals.variance(influence[patch]))
        if patch in residuals.starved:
            bias = dict.fromkeys(bias, np.full(2, np.nan))
        rows.append({"tract": patch[0], "patch": patch[1], "n_stars": residuals.count(patch), **bias})
    by_patch = Table(rows=rows)
    overall = _forecast(sums, residuals.variance(sum(influence.values())))
    return PsfBias(**overall, n_stars=int(by_patch["n_stars"].sum()), by_patch=by_patch)
