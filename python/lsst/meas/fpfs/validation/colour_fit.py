"""The fit behind ``analysis/psf/colours.json``: how a source's fluxes place its light within each band.

Run ``python -m lsst.meas.fpfs.validation.colour_fit SEDS.npz``. The file holds ``wavelength`` in nm, and
spectra f_lambda under ``stars`` and ``cosmos``, with ``star_names``.
"""

from __future__ import annotations

__all__ = ["fit_colours", "observe_spectra"]

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import galsim
import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

from ..analysis.psf.colours import BANDS, TEMPLATE_MOMENTS

_REDSHIFTS = np.arange(0.05, 3.0, 0.05)
_GROUPS = 200
_CREDIT = (
    "Fitted to the stellar spectra of Pickles (1998) and the COSMOS templates of Ilbert et al. (2009), "
    "from lephare-data, in GalSim's LSST passbands."
)


def observe_spectra(wavelength: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Pass spectra through LSST's passbands.

    Parameters
    ----------
    wavelength
        In nm, of shape (wavelength,).
    spectra
        f_lambda, of shape (source, wavelength).

    Returns
    -------
    observed : `numpy.ndarray`
        Of shape (3, source, band): f_nu; the photons' mean ln(wavelength) less that of a flat f_nu; and
        likewise the variance of their refraction at 45 degrees from the zenith, in square arcseconds.
    """
    wavelength = wavelength.astype(float)
    passbands = np.array([galsim.Bandpass(f"LSST_{band}.dat", "nm")(wavelength) for band in BANDS])
    passbands *= np.gradient(np.log(wavelength))
    refraction = galsim.dcr.get_refraction(wavelength.clip(300), 45 * galsim.degrees) * 206265
    f_nu = np.vstack([np.ones(len(wavelength)), spectra * wavelength**2])
    photons = np.maximum(f_nu @ passbands.T, 1e-300)
    log_wavelength, shift, square = (
        f_nu @ (passbands * values).T / photons for values in (np.log(wavelength), refraction, refraction**2)
    )
    spread = square - shift**2
    return np.array([photons / photons[0], log_wavelength - log_wavelength[0], spread - spread[0]])[:, 1:]


def fit_colours(seds: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return the moments of the templates' photometry, from which a relation follows for any set of bands."""
    wavelength = seds["wavelength"]
    flux, *places = observe_spectra(wavelength, seds["stars"])
    log_flux = np.log(flux)
    stars = np.hstack([log_flux - log_flux.mean(axis=1, keepdims=True), *places])

    # Giants and A stars are rare among the faint stars of a survey.
    kinds = [0.1 if name.endswith("iii") or name.startswith("a") else 1.0 for name in seds["star_names"]]

    redshifted = [
        np.interp(wavelength / (1 + z), wavelength, sed) for z in _REDSHIFTS for sed in seds["cosmos"]
    ]
    flux, *places = observe_spectra(wavelength, np.array(redshifted))
    flux /= flux[:, [BANDS.index(band) for band in "ri"]].mean(axis=1, keepdims=True)
    galaxies = np.hstack([flux, *(flux * place for place in places)])
    # The sources' n(z). Red galaxies at high redshift, which LSST does not measure, would swamp the sums.
    weights = np.repeat(_REDSHIFTS**2 * np.exp(-((_REDSHIFTS / 0.26) ** 0.94)), len(seds["cosmos"]))
    weights /= np.maximum(flux.max(axis=1) / 2, 1) ** 4
    colours = flux / np.linalg.norm(flux, axis=1, keepdims=True)
    members = np.eye(_GROUPS)[fcluster(ward(colours), _GROUPS, "maxclust") - 1].T * weights
    moments = {
        "star_mean": np.average(stars, axis=0, weights=kinds),
        "star_covariance": np.cov(stars.T, aweights=kinds),
        "galaxy_products": (galaxies.T * weights) @ galaxies / weights.sum(),
        "galaxy_groups": members @ galaxies / members.sum(axis=1, keepdims=True),
        "galaxy_group_weights": members.sum(axis=1) / weights.sum(),
    }
    rounded = {
        name: np.vectorize(lambda x, digits: float(f"{x:.{digits}g}"))(
            part, 4 if "group" in name else 8
        ).tolist()
        for name, part in moments.items()
    }
    return {"made_by": "python -m lsst.meas.fpfs.validation.colour_fit", "credit": _CREDIT} | rounded


if __name__ == "__main__":
    TEMPLATE_MOMENTS.write_text(json.dumps(fit_colours(np.load(Path(sys.argv[1])))) + "\n")
