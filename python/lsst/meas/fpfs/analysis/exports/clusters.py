"""A cluster's sources as a CLMM object, and its mass."""

from __future__ import annotations

__all__ = ["MassFit", "fit_mass", "nfw_shear", "to_clmm"]

import warnings
from typing import Any, NamedTuple

import numpy as np
from astropy.coordinates import angular_separation, position_angle
from numpy.typing import ArrayLike

from ..calibration import Calibration
from ..columns import TableLike
from ..correlation import angular_options
from ..extras import import_extra
from ..sample import group_tiles
from ..selection import Selection
from ..strong_shear import response_across, stretch
from ..values import as_positions, as_redshifts

_TYPICAL_MASS = 5e14
_TRIAL_MASSES = np.geomspace(1e12, 1e16, 17)


class MassFit(NamedTuple):
    """The result of `fit_mass`, in solar masses."""

    mass: float
    error: float


def to_clmm(
    catalog: TableLike,
    ra: float,
    dec: float,
    redshift: float,
    *,
    source_redshift: ArrayLike,
    min_sep: float,
    max_sep: float,
    nbins: int,
    select: Selection | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> Any:
    """Export the sources about a cluster, calibrated so that CLMM's profile is that of `tangential_shear`.

    CLMM takes weighted means and knows no responses, so each annulus's ellipticities are divided by its own.

    Parameters
    ----------
    catalog, min_sep, max_sep, nbins, select, psf_stars, correct_psf
        As for `tangential_shear`. Sources outside the annuli are left out.
    ra, dec, redshift
        Of the cluster; the position is in degrees, unless it carries a unit.
    source_redshift
        One for all sources, or one for each source of the catalog.

    Returns
    -------
    cluster : `clmm.GalaxyCluster`
        With its ``profile`` in arcminutes. To make that again, pass ``use_weights=True``.
    """
    clmm, calibration = import_extra("clmm"), Calibration(catalog, psf_stars, correct_psf)
    bins = angular_options({"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins})
    min_sep, max_sep, nbins = bins["min_sep"], bins["max_sep"], bins["nbins"]
    ra, dec = (angle.item() for angle in as_positions(ra, dec, "cluster's coordinates"))
    if not (redshift := float(as_redshifts(redshift, "redshift"))) > 0:
        raise ValueError("The cluster's redshift must be a positive number.")
    columns, source_redshift = calibration.columns, as_redshifts(source_redshift, "source_redshift")
    weight, ellipticity, response, _ = sample = calibration.whole_sample(select, "sky")
    if np.shape(source_redshift) not in ((), weight.shape):
        raise ValueError(f"source_redshift must be one number, or {len(weight)} of them.")
    ends = *np.radians([columns["ra"], columns["dec"]]), *np.radians([ra, dec])
    edges = np.geomspace(min_sep, max_sep, nbins + 1)
    annulus = np.searchsorted(edges, 60 * np.degrees(angular_separation(*ends)), side="right") - 1
    used = (annulus >= 0) & (annulus < nbins) & sample.counts
    if not weight[used].any():
        raise ValueError(f"No selected source lies {min_sep} to {max_sep} arcminutes from ({ra}, {dec}).")
    redshifts = np.broadcast_to(source_redshift, weight.shape)[used]
    if not np.all(redshifts >= 0):
        raise ValueError(
            "Some selected sources have a source_redshift that is negative or NaN, blank or a sentinel."
        )

    annulus, weight, ellipticity = annulus[used], weight[used], ellipticity[:, used]
    angle = 2 * position_angle(*ends).radian[used]
    tangent = np.array([np.cos(angle), np.sin(angle)])
    along, across = np.sum(ellipticity * tangent, axis=0), response_across(response[..., used], tangent)
    annulus_weight, annulus_along, annulus_across = (
        np.bincount(annulus, term)[annulus] for term in (weight, along, across)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.abs(annulus_along / annulus_across)
        gain = np.where(ratio < 0.5, stretch(ratio), 1 / ratio) * annulus_weight / annulus_across
        shape = np.where(weight != 0, [1, 1j] @ ellipticity * gain / weight, 0.0)
    # CLMM takes north to be the same at each source as at the cluster.
    shape *= np.exp(1j * (2 * position_angle(*ends[2:], *ends[:2]).radian[used] - angle))
    rows = {name: columns[name][used] for name in ("ra", "dec")} | {
        "id": columns["objectId"][used],
        "e1": shape.real,
        "e2": shape.imag,
        "z": redshifts,
        "w_ls": weight,
        "fpfs_weighted_et": along,
        "fpfs_response": across,
        "fpfs_tile": group_tiles(columns)[used],
    }
    sources = clmm.GCData(rows, meta={"coordinate_system": "euclidean", **sample.totals.psf_notes()})
    cluster = clmm.GalaxyCluster("fpfs", ra, dec, redshift, sources)
    cluster.compute_tangential_and_cross_components()
    with np.errstate(invalid="ignore"):  # Rounding can make the variance of equal redshifts negative.
        cluster.make_radial_profile("arcmin", edges, include_empty_bins=True, use_weights=True)
    profile = cluster.profile
    profile["gt_err"] = np.hypot(profile["gt_err"], profile["gt"] * sources.meta["psf_m_error"])
    return cluster


def nfw_shear(
    theta: np.ndarray,
    source_redshift: ArrayLike,
    mass: float,
    redshift: float,
    concentration: float,
    cosmology: Any,
) -> np.ndarray:
    """Return CLMM's reduced shear of an NFW halo of a given M200c, at angles in radians."""
    radius, source = theta * cosmology.eval_da(redshift), np.broadcast_to(source_redshift, theta.shape)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*source redshifts are lower")  # Their shear is zero.
        shear = import_extra("clmm").compute_reduced_tangential_shear(
            radius, mass, concentration, redshift, source, cosmology, delta_mdef=200, massdef="critical"
        )
    return np.asarray(shear)


def fit_mass(cluster: Any, cosmology: Any, *, concentration: float = 4.0) -> MassFit:
    """Fit the M200c of an NFW halo, with CLMM's model.

    The fit is to the sources, not the annuli, so it is not biased by wide annuli, by the noise of their
    responses, or by a spread of source redshifts.

    Parameters
    ----------
    cluster
        From `to_clmm`, which has made any PSF correction.
    cosmology
        A `clmm.Cosmology`.
    concentration
        Held fixed.

    Returns
    -------
    fit : `MassFit`
        ``mass`` and its ``error``, in solar masses: the shape noise, and the PSF correction's uncertainty.

    Raises
    ------
    ValueError
        If no mass from 1e12 to 1e16 fits, as when the mean tangential shear is negative.
    """
    from scipy.optimize import brentq  # Every batch job imports this module.

    theta, redshifts, along, across, tile = (
        np.asarray(cluster.galcat[name])
        for name in ("theta", "z", "fpfs_weighted_et", "fpfs_response", "fpfs_tile")
    )

    def ratio(mass: float, source_redshift: ArrayLike = redshifts) -> np.ndarray:
        shear = nfw_shear(theta, source_redshift, mass, cluster.z, concentration, cosmology)
        return np.asarray(shear / (1 + shear**2))

    # The filter depends on position alone: one that knew a source's photo-z would need a response.
    behind = cluster.z + 0.5
    matched = ratio(1.01 * _TYPICAL_MASS, behind) - ratio(_TYPICAL_MASS, behind)

    def excess(mass: float) -> float:
        return float(matched @ (along - across * ratio(mass)))

    heavy = next((n for n, mass in enumerate(_TRIAL_MASSES) if excess(mass) < 0), None)
    if not heavy:
        side = "less than that of 1e12" if heavy == 0 else "more than that of 1e16"
        raise ValueError(f"The tangential shear is {side} solar masses, so no mass fits.")
    mass = brentq(excess, _TRIAL_MASSES[heavy - 1], _TRIAL_MASSES[heavy], rtol=1e-5)
    noise = np.linalg.norm(np.bincount(tile, matched * (along - across * ratio(mass))))
    noise = np.hypot(noise, cluster.galcat.meta.get("psf_m_error", 0.0) * matched @ along)
    return MassFit(mass, float(noise * 0.02 * mass / (excess(0.99 * mass) - excess(1.01 * mass))))
