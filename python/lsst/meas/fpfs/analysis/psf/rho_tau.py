"""The rho and tau statistics, and the term that PSF errors add to xi_plus."""

from __future__ import annotations

__all__ = ["psf_correlations", "star_weights"]

from typing import Any

import numpy as np
from astropy.coordinates import spherical_to_cartesian
from astropy.table import Table

from ..columns import Columns, TableLike
from ..correlation import correlate, shear_correlation, sky_points
from ..sample import make_sample, sky_rotation, weigh_rows
from ..selection import Selection
from .residuals import CannotForecast, PsfResiduals
from .tract import FEWEST_STARS, felt_by_galaxies

_REGIONS = 12
_PAIRS = {
    "xi_plus_psf": "cc",
    **{f"rho{n}": pair for n, pair in enumerate(("pp", "qq", "pq", "ww", "qw", "pw"))},
    **{f"tau{n}": pair for n, pair in ((0, "gp"), (2, "gq"), (5, "gw"))},
}


def star_weights(errors: np.ndarray) -> np.ndarray:
    """Weigh stars by their noise, with a floor so that the brightest do not decide alone."""
    return np.asarray(1 / (errors**2 + np.nanquantile(errors, 0.25) ** 2 + 1e-12))


def _directions(columns: Columns, chosen: np.ndarray) -> np.ndarray:
    dec, ra = np.radians([columns["dec"][chosen], columns["ra"][chosen]])
    return np.column_stack([part.value for part in spherical_to_cartesian(1.0, dec, ra)])


def _star_fields(stars: Columns, lever: float) -> dict[str, np.ndarray]:
    """Return the model's distortion p, its residual q, w = p dT / T, and the additive bias c."""
    area, trace = stars["sigma_arcsec"] ** 2, 2 * stars["psf_weighted_size"] ** 2
    pairs = [
        (stars[f"psf_weighted_{e}"], stars[f"residual_{e}"], felt_by_galaxies(stars, e)) for e in ("e1", "e2")
    ]
    model, moments, felt = np.einsum("ijn,jkn->kin", sky_rotation(stars), pairs)
    size_term = model * stars["residual_size"] * area / trace
    return {"p": model, "q": moments * area / trace - size_term, "w": size_term, "c": lever * area * felt}


def psf_correlations(
    catalog: TableLike,
    psf_stars: TableLike,
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
    **options: Any,
) -> Table:
    """Correlate the PSF model, its residuals and the galaxies.

    The arguments are those of `psf_bias` and `shear_correlation`.

    Returns
    -------
    correlations : `astropy.table.Table`
        ``theta``; the sample's uncorrected ``xi_plus``; ``xi_plus_psf``, the part that the
        residuals forecast; ``rho0`` to ``rho5``; and ``tau0``, ``tau2`` and ``tau5``. Each has an
        ``_error``, from shape noise for ``xi_plus`` and from a jackknife over up to 12 regions for the
        rest. Empty bins are NaN.
    """
    from scipy.cluster.vq import kmeans, vq  # Every batch job imports this module.

    rows = Columns.of(catalog)
    residuals = PsfResiduals.of(psf_stars, rows)
    stars = residuals.stars
    kept = stars["is_primary"] & np.isfinite(stars["residual_e1"] + stars["psf_weighted_size"])
    if kept.sum() < FEWEST_STARS:
        raise CannotForecast(residuals.explain(int(kept.sum()), "the table"))
    options |= {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    signal = shear_correlation(rows, select=select, correct_psf=False, **options)

    weight, ellipticity, response = make_sample(rows, select, "sky")
    used, total = weight != 0, np.trace(response).sum()
    lever = np.sum(np.trace(weigh_rows(rows, select, "psf").response) / rows["sigma_arcsec"] ** 2) / total
    star_places = _directions(stars, kept)
    centres, _ = kmeans(star_places, min(_REGIONS, len(star_places)), iter=1, rng=0)
    centres = centres[np.intersect1d(vq(star_places, centres)[0], vq(_directions(rows, used), centres)[0])]
    if len(centres) < 2:
        raise CannotForecast("The selected sources and the stars share too little sky for a jackknife.")

    def points(columns: Columns, chosen: np.ndarray, field: np.ndarray, weights: np.ndarray | None) -> Any:
        region = vq(_directions(columns, chosen), centres)[0]
        spin_2 = {"g1": field[0, chosen], "g2": field[1, chosen], "w": weights}
        return sky_points(
            columns["ra"][chosen], columns["dec"][chosen], patch=region, npatch=len(centres), **spin_2
        )

    weights = star_weights(stars["residual_e1_err"][kept])
    fields = {name: points(stars, kept, field, weights) for name, field in _star_fields(stars, lever).items()}
    fields["g"] = points(rows, used, ellipticity * 2 * used.sum() / total, None)
    table = Table({"theta": signal["theta"], "xi_plus": signal["xi_plus"], "xi_plus_error": signal["error"]})
    options |= {"var_method": "jackknife", "cross_patch_weight": "match"}
    for name, pair in _PAIRS.items():
        correlation = correlate("GG", *(fields[letter] for letter in dict.fromkeys(pair)), **options)
        table[name] = np.where(correlation.npairs > 0, correlation.xip, np.nan)
        table[f"{name}_error"] = np.where(correlation.npairs > 0, np.sqrt(correlation.varxip), np.nan)
    return table
