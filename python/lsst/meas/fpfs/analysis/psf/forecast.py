"""The bias that the stars forecast for a sample, and its correction."""

from __future__ import annotations

__all__ = ["PsfBias", "psf_bias"]

import dataclasses
from typing import Any

import numpy as np
from astropy.table import Table

from ..columns import Columns, TableLike
from ..jackknife import jackknife
from ..sample import Frame, check_tracts, make_sample, sum_groups
from ..selection import Selection
from .correction import Place, PsfUncertainty, psf_excess
from .residuals import PsfResiduals, image_of
from .tract import FEWEST_STARS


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
    caveats: tuple[str, ...] = ()
    """What the stars could not support, and what is left uncorrected."""


def _forecast(sums: np.ndarray, uncertainty: PsfUncertainty) -> dict[str, Any]:
    """Divide the cells' four excesses by their two responses."""
    bias, covariance = jackknife(sums[:4], sums[[4, 5, 4, 5]])
    noise = np.sqrt(np.nan_to_num(np.diag(covariance)))
    m_error, c_error = uncertainty.errors(sums[4:6].sum(axis=1))
    return {
        "m": bias[:2],
        "m_error": np.hypot(noise[:2], m_error),
        "c": bias[2:],
        "c_error": np.hypot(noise[2:], c_error),
    }


def psf_bias(
    catalog: TableLike, psf_stars: TableLike, *, select: Selection | None = None, frame: Frame = "pixel"
) -> PsfBias:
    """Forecast the bias that errors in the PSF model give a sample's shear before it is corrected.

    Parameters
    ----------
    catalog, select, frame
        As for `mean_shear`.
    psf_stars
        The matching ``psf_star_fpfs_patch`` or ``psf_star_fpfs_all``, in any form that a catalog can have.
        Give all of a tract's, since they share the slopes against colour and brightness.

    Returns
    -------
    bias : `PsfBias`
        ``m``, ``c``, ``m_error`` and ``c_error``, each for both components; ``n_stars``; ``by_patch``; and
        ``caveats``. A tract with too few stars adds only to the errors.

    Raises
    ------
    ValueError
        If every tract has too few stars, no source is selected, or the catalog is of the first schema.
    """
    columns = Columns.of(catalog)
    residuals, uncertainty, places = PsfResiduals.of(psf_stars, columns), PsfUncertainty(), []
    cells: dict[Place, list[np.ndarray]] = {}
    for part in columns.split():
        excess = psf_excess(part, select, frame, residuals)
        assert excess is not None, "Stars always give one."
        weight, _, response = make_sample(part, select, frame)
        diagonal = [0, 1], [0, 1]
        terms = *excess.response[diagonal], *excess.ellipticity, *response[diagonal], weight
        place, sums = sum_groups(part, "cell", terms)
        for tract, patch in set(zip(place["tract"].tolist(), place["patch"].tolist(), strict=True)):
            if (own := sums[:, (place["tract"] == tract) & (place["patch"] == patch)]).any():
                cells.setdefault((image_of(part), tract, patch), []).append(own)
        places.append(place)
        uncertainty += excess.uncertainty
    check_tracts(Columns(places))
    by_place = {place: np.hstack(cells[place]) for place in sorted(cells)}
    if not any(sums[-1].any() for sums in by_place.values()):
        raise ValueError("No source is selected, so there is no bias to forecast.")

    overall, rows = _forecast(np.hstack(list(by_place.values())), uncertainty), []
    for key, sums in by_place.items():
        count, bias = residuals.counts.get(key, 0), dict.fromkeys(overall, np.full(2, np.nan))
        if count >= FEWEST_STARS:
            bias = _forecast(sums, PsfUncertainty({key: uncertainty.moves[key]}, sums[:4].sum(axis=1)))
        rows.append({"tract": key[1], "patch": key[2], "n_stars": count, **bias})
    by_patch, caveats = Table(rows=rows), (*residuals.refusals, *residuals.caveats)
    return PsfBias(**overall, n_stars=int(by_patch["n_stars"].sum()), by_patch=by_patch, caveats=caveats)
