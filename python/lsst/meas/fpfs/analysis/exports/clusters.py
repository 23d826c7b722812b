"""A cluster's rows as a CLMM object, and its mass."""

from __future__ import annotations

__all__ = ["MassFit", "fit_mass", "nfw_shear", "to_clmm"]

import warnings
from typing import Any, NamedTuple

import numpy as np
from astropy.coordinates import angular_separation, position_angle
from numpy.typing import ArrayLike

from ..calibration import calibrate
from ..columns import Columns, TableLike
from ..extras import import_extra
from ..sample import group_tiles
from ..selection import Selection
from ..strong_shear import response_across, stretch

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
) -> Any:
    """Export the rows about a cluster, calibrated so that CLMM's profile is that of `tangential_shear`.

    CLMM takes weighted means and knows no responses, so each ring's ellipticities are divided by its own.

    Parameters
    ----------
    catalog, min_sep, max_sep, nbins, select, psf_stars
        As for `tangential_shear`. Rows outside the rings are left out.
    ra, dec, redshift
        Of the cluster; the position is in degrees.
    source_redshift
        One for all rows, or one for each row of the catalog.

    Returns
    -------
    cluster : `clmm.GalaxyCluster`
        With its ``profile`` in arcminutes. To make that again, pass ``use_weights=True``.
    """
    clmm, columns = import_extra("clmm"), Columns.of(catalog)
    if not (0 < min_sep < max_sep and nbins >= 1):
        raise ValueError(f"Cannot make {nbins} rings from min_sep = {min_sep} to max_sep = {max_sep}.")
    weight, ellipticity, response = calibrate(columns, select, "sky", psf_stars)
    if np.shape(source_redshift) not in ((), weight.shape):
        raise ValueError(f"source_redshift must be one number, or {len(weight)} of them.")
    ends = *np.radians([columns["ra"], columns["dec"]]), *np.radians([ra, dec])
    edges = np.geomspace(min_sep, max_sep, nbins + 1)
    ring = np.searchsorted(edges, 60 * np.degrees(angular_separation(*ends)), side="right") - 1
    used = (ring >= 0) & (ring < nbins) & ((weight != 0) | response.any(axis=(0, 1)))
    if not weight[used].any():
        raise ValueError(f"No selected row lies {min_sep} to {max_sep} arcminutes from ({ra}, {dec}).")
    redshifts = np.broadcast_to(np.asarray(source_redshift, dtype=float), weight.shape)[used]
    if not np.all(redshifts >= 0):
        raise ValueError("Some selected rows have a source_redshift that is negative or NaN.")

    ring, weight, ellipticity = ring[used], weight[used], ellipticity[:, used]
    angle = 2 * position_angle(*ends).radian[used]
    tangent = np.array([np.cos(angle), np.sin(angle)])
    along, across = np.sum(ellipticity * tangent, axis=0), response_across(response[..., used], tangent)
    ring_weight, ring_along, ring_across = (np.bincount(ring, term)[ring] for term in (weight, along, across))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.abs(ring_along / ring_across)
        gain = np.where(ratio < 0.5, stretch(ratio), 1 / ratio) * ring_weight / ring_across
        shape = np.where(weight != 0, [1, 1j] @ ellipticity * gain / weight, 0.0)
    # CLMM takes north to be the same at each row as at the cluster.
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
    sources = clmm.GCData(rows, meta={"coordinate_system": "euclidean"})
    cluster = clmm.GalaxyCluster("fpfs", float(ra), float(dec), float(redshift), sources)
    cluster.compute_tangential_and_cross_components()
    with np.errstate(invalid="ignore"):  # Rounding can make the variance of equal redshifts negative.
        cluster.make_radial_profile("arcmin", edges, include_empty_bins=True, use_weights=True)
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

    The fit is to the rows, not the rings, so it is not biased by wide rings, by the noise of a ring's
    response, or by a spread of source redshifts.

    Parameters
    ----------
    cluster
        From `to_clmm`.
    cosmology
        A `clmm.Cosmology`.
    concentration
        Held fixed.

    Returns
    -------
    fit : `MassFit`
        ``mass`` and its shape-noise ``error``, in solar masses.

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

    # The filter depends on position alone: one that knew a row's photo-z would need a response.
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
    return MassFit(mass, float(noise * 0.02 * mass / (excess(0.99 * mass) - excess(1.01 * mass))))
