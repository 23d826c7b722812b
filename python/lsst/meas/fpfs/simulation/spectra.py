"""The spectra of galaxies and stars, reduced to what a broad band and the atmosphere make of them."""

from __future__ import annotations

__all__ = ["SPECTRA_VARIABLE", "Photometry", "Spectra", "draw_star_colours", "load_spectra"]

import functools
import logging
from pathlib import Path
from typing import NamedTuple

import galsim
import numpy as np
from scipy.special import expit

from .conditions import BANDS
from .cosmos import Galaxies, draw_is_red, sketch_spectrum
from .population import star_magnitudes

SPECTRA_VARIABLE = "FPFS_SPECTRA"

_LOG = logging.getLogger(__name__)
_WAVELENGTHS = np.geomspace(380.0, 950.0, 900)  # nm
_REDSHIFTS = np.expm1(np.linspace(0, np.log(6.5), 900))
_RED_TEMPLATES = 3
_PSF_STARS = (16.5, 21.0)  # In r: the stars to which a PSF model is fitted.
_LYMAN_ALPHA = 121.6  # nm


class Photometry(NamedTuple):
    """What the bands griz see of some sources."""

    colours: np.ndarray
    """Magnitudes less that in i, of shape (sources, 4)."""
    chromatic: np.ndarray
    """Of shape (sources, 3, 4): each source's less the mean star's, over their photons in each band, of
    the mean of ln(wavelength), and the mean and variance of the refraction at 45 degrees, in arcseconds."""


@functools.cache
def _filters() -> np.ndarray:
    """Return the weights that take f_nu to the flux times 1, ln(wavelength), refraction and its square."""
    tables = [np.loadtxt(Path(galsim.meta_data.share_dir, "bandpasses", f"LSST_{b}.dat")).T for b in BANDS]
    throughput = np.array([np.interp(_WAVELENGTHS, *table) for table in tables])
    throughput /= throughput.sum(axis=1, keepdims=True)
    refraction = np.degrees(galsim.dcr.get_refraction(_WAVELENGTHS, 45 * galsim.degrees)) * 3600
    powers = np.array([np.ones(len(refraction)), np.log(_WAVELENGTHS), refraction, refraction**2])
    return np.asarray(powers[:, None] * throughput)


def _integrate(f_nu: np.ndarray) -> np.ndarray:
    """Return sums of shape (..., 4, band) at unit flux in i; those of a mixture are the same mixture."""
    sums = np.tensordot(f_nu + 1e-6 * f_nu.max(axis=-1, keepdims=True), _filters(), (-1, -1))
    return np.asarray(sums / sums[..., :1, 2:3])


def _moments(sums: np.ndarray) -> np.ndarray:
    means = sums[..., 1:, :] / sums[..., :1, :]
    means[..., 2, :] -= means[..., 1, :] ** 2
    return np.asarray(means)


class Spectra:
    """Templates, from which each galaxy and star gets a mixture of two.

    Parameters
    ----------
    wavelength
        In nm, in the rest frame.
    galaxies, stars
        f_nu in any unit, of shape (templates, wavelengths).
    """

    def __init__(self, wavelength: np.ndarray, galaxies: np.ndarray, stars: np.ndarray) -> None:
        def at(templates: np.ndarray, where: np.ndarray) -> np.ndarray:
            return np.array([np.interp(where, wavelength, template) for template in templates])

        ultraviolet, visible = at(galaxies, np.linspace((250, 550), (330, 700), 30)).sum(axis=1).T
        rest = _WAVELENGTHS / (1 + _REDSHIFTS[:, None])
        # The Lyman-alpha forest of Madau (1995).
        forest = np.exp(-0.0036 * (_WAVELENGTHS / _LYMAN_ALPHA) ** 3.46 * (rest < _LYMAN_ALPHA))
        self._galaxies = _integrate(at(galaxies[np.argsort(ultraviolet / visible)], rest) * forest)
        sums = _integrate(at(stars, _WAVELENGTHS))
        self._stars = sums[np.argsort(-sums[:, 0, 0])]
        rng = np.random.default_rng(0)
        r = star_magnitudes(rng, 20_000)[:, 1]
        r = r[(r > _PSF_STARS[0]) & (r < _PSF_STARS[1])]
        self.mean_star = _moments(self._star_sums(draw_star_colours(rng, r))).mean(axis=0)
        """As `Photometry.chromatic`, for the stars of a PSF model, and with nothing subtracted."""

    def draw_galaxies(self, rng: np.random.Generator, galaxies: Galaxies) -> Photometry:
        """Give each galaxy a mixture of two red templates, or of two others, at its redshift.

        Parameters
        ----------
        rng
            The source of every random number.
        galaxies
            Their redshifts and Sérsic indices are used.
        """
        is_red, count = draw_is_red(rng, galaxies), len(galaxies.redshift)
        # Blue galaxies are bluer at higher redshift.
        place = rng.random((2, count)) ** np.where(is_red, 1, 1 / (1 + galaxies.redshift))
        blue = _RED_TEMPLATES + place * (len(self._galaxies) - _RED_TEMPLATES)
        chosen = np.where(is_red, place * _RED_TEMPLATES, blue).astype(int)
        first, second = self._galaxies[chosen, np.searchsorted(_REDSHIFTS[:-1], galaxies.redshift)]
        return self._observe(first + (second - first) * rng.random((count, 1, 1)))

    def of_stars(self, g_minus_i: np.ndarray) -> Photometry:
        """Give each star the mixture of the two templates between which its colour lies.

        Parameters
        ----------
        g_minus_i
            In magnitudes, of shape (stars,).
        """
        return self._observe(self._star_sums(g_minus_i))

    def _star_sums(self, g_minus_i: np.ndarray) -> np.ndarray:
        place = np.interp(-(10 ** (-0.4 * g_minus_i)), -self._stars[:, 0, 0], np.arange(len(self._stars)))
        low = np.minimum(place.astype(int), len(self._stars) - 2)
        first, second = self._stars[low], self._stars[low + 1]
        return np.asarray(first + (second - first) * (place - low)[:, None, None])

    def _observe(self, sums: np.ndarray) -> Photometry:
        return Photometry(-2.5 * np.log10(sums[:, 0]), _moments(sums) - self.mean_star)


def draw_star_colours(rng: np.random.Generator, r: np.ndarray) -> np.ndarray:
    """Draw g - i for stars of magnitude r: turn-off stars with a tail of K dwarfs, and fainter M dwarfs."""
    is_dwarf = rng.random(len(r)) < 0.8 * expit((r - 20.7) / 1.8)
    return np.where(is_dwarf, rng.normal(2.3, 0.4, len(r)), 0.3 + rng.gamma(2.0, 0.2, len(r)))


@functools.cache
def load_spectra(path: str | None) -> Spectra:
    """Read the templates, or make rough ones.

    Parameters
    ----------
    path
        Of a NumPy archive with ``wavelength`` in nm, and f_lambda in ``cww_kinney`` and ``stars``.
        With `None`, galaxies are power laws with breaks, and stars are black bodies.
    """
    if path is None:
        _LOG.warning(
            "No spectra were given, so galaxies are power laws with breaks and stars are black bodies. "
            "Set %s to use real templates.",
            SPECTRA_VARIABLE,
        )
        wavelength, ages = np.geomspace(50.0, 1000.0, 1500), np.r_[np.linspace(0, 0.45, 9), 0.9, 1.0, 1.1]
        stars = wavelength**-3 / np.expm1(1.4388e7 / wavelength / np.geomspace(2400, 12_000, 20)[:, None])
        return Spectra(wavelength, 10 ** (-0.4 * sketch_spectrum(ages[:, None], wavelength)), stars)
    with np.load(path) as archive:
        if absent := [name for name in ("wavelength", "cww_kinney", "stars") if name not in archive]:
            raise ValueError(f"{path} lacks the arrays {absent}.")
        wavelength = archive["wavelength"].astype(float)
        return Spectra(wavelength, archive["cww_kinney"] * wavelength**2, archive["stars"] * wavelength**2)
