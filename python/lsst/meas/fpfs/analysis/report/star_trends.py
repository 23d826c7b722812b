"""The stars' residuals against their magnitude and colour."""

from __future__ import annotations

__all__ = ["star_trends"]

import numpy as np

from ...photometry import magnitude_of
from ..columns import Columns
from ..jackknife import jackknife
from ..psf.rho_tau import star_weights
from .null_tests import NullTest, bin_edges, fit_slopes
from .significance import chi_square_of_ratios

_BY_WAVELENGTH = "ugrizy"


def _trend(stars: Columns, name: str, label: str, values: np.ndarray) -> NullTest:
    residuals, errors = (
        np.array([stars[f"residual_{moment}{end}"] for moment in ("size", "e1", "e2")])
        for end in ("", "_err")
    )
    used = np.isfinite(values + residuals.sum(axis=0) + errors.sum(axis=0)) & stars["is_primary"]
    test = NullTest(f"psf_residual_{name}", f"PSF residuals against {name}", label)
    test = test._replace(reason=f"Only {used.sum()} primary stars have residuals and a {name}.")
    if not used.any():
        return test
    values, residuals = values[used], residuals[:, None, used]
    edges = bin_edges(values, np.arange(len(values)))
    inside = np.digitize(values, edges) == np.arange(1, len(edges))[:, None]
    weights = star_weights(errors[0, used]) * inside
    means, covariance = jackknife(np.concatenate(weights * residuals), np.tile(weights, (3, 1)))
    means, errors = means.reshape(3, -1), np.sqrt(np.diag(covariance)).reshape(3, -1)
    test = test._replace(centres=inside @ values / inside.sum(axis=1), shear=means, error=errors)
    if np.ptp(values) < 1e-5:
        return test._replace(reason=f"The stars all have the same {name}.")
    if len(inside) == 1:
        return test
    slope_error = fit_slopes(test.centres, means, covariance + 1e-30 * np.eye(len(covariance)))[1]
    return test._replace(
        significance=chi_square_of_ratios(weights * residuals, weights[None]),
        fault="a slope in residual size of {} per magnitude",
        fault_error=slope_error[0],
    )


def star_trends(stars: Columns) -> list[NullTest]:
    """Bin the residual size, e1 and e2, and test that the bins agree."""
    trends = [_trend(stars, "magnitude", "Magnitude of the combined bands", magnitude_of(stars["flux"]))]
    bands = [b for b in _BY_WAVELENGTH if f"{b}_flux" in stars and np.isfinite(stars[f"{b}_flux"]).any()]
    if len(bands) > 1:
        blue, red = ("g", "i") if {"g", "i"} <= set(bands) else (bands[0], bands[-1])
        with np.errstate(invalid="ignore"):
            colour = magnitude_of(stars[f"{blue}_flux"]) - magnitude_of(stars[f"{red}_flux"])
        trends.append(_trend(stars, "colour", f"${blue} - {red}$", colour))
    else:
        reason = f"A colour needs two of the bands {_BY_WAVELENGTH}, and the stars have {len(bands)}."
        trends.append(NullTest("psf_residual_colour", "PSF residuals against colour", "", reason=reason))
    return trends
