"""A map of where the mass is, in S/N."""

from __future__ import annotations

__all__ = ["ApertureMass", "aperture_mass"]

import math
from typing import NamedTuple

import numpy as np
from astropy.wcs import WCS
from scipy.special import expit

from .calibration import Calibration
from .columns import TableLike
from .selection import Selection
from .values import as_angle

_PIXELS_A_RADIUS = 50
_CORE = 0.15
_FEWEST_SOURCES = 10
_MOST_PIXELS = 10_000
_WIDEST = 10.0  # Degrees from the centre, within which a tangent plane shears by under 1%.


class ApertureMass(NamedTuple):
    """The result of `aperture_mass`."""

    e_mode: np.ndarray
    b_mode: np.ndarray
    wcs: WCS


def _tangent_plane(ra: np.ndarray, dec: np.ndarray, scale: float) -> WCS:
    """Centre a projection on the sources, with x west and y north."""
    equatorial = np.cos(np.radians(dec)) * np.exp(1j * np.radians(ra))
    polar = np.sin(np.radians(dec))
    centre, height = equatorial.mean(), polar.mean()
    nearness = ((equatorial * centre.conjugate()).real + polar * height) / math.hypot(abs(centre), height)
    if not nearness.min() > math.cos(math.radians(_WIDEST)):
        raise ValueError(
            f"Some sources are over {_WIDEST:g} degrees from the rest; map each field by itself."
        )
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ("RA---TAN", "DEC--TAN"), (-scale, scale)
    wcs.wcs.crval = np.degrees(np.angle(centre)) % 360, np.degrees(np.arctan2(height, abs(centre)))
    return wcs


def _schirmer_filter() -> np.ndarray:
    """Return the filter of Schirmer et al. (2007), shaped like an NFW halo's shear, with its phase."""
    reach = round(1.1 * _PIXELS_A_RADIUS)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1] / _PIXELS_A_RADIUS
    radius = np.hypot(x, y) + 1e-9
    profile = expit(150 * radius - 6) * expit(47 - 50 * radius) * np.tanh(radius / _CORE) * _CORE / radius
    return np.asarray(-profile * ((x - 1j * y) / radius) ** 2)


def aperture_mass(
    catalog: TableLike,
    *,
    radius: float,
    select: Selection | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> ApertureMass:
    """Map the filtered tangential and cross shear about each point, over their shape noise.

    Parameters
    ----------
    catalog, select, psf_stars, correct_psf
        As for `mean_shear`. The correction's uncertainty is left out: S/N is blind to m and a uniform c.
    radius
        Where the filter ends, about a halo's virial radius; in arcminutes, unless it carries a unit.
        The map's pixels are 1/50 of it.

    Returns
    -------
    maps : `ApertureMass`
        The arrays ``e_mode`` and ``b_mode``, and their ``wcs``, with north up and east to the left.
        Both have unit variance without lensing, and are NaN where the filter holds under about ten sources.
    """
    from scipy.signal import fftconvolve  # It takes a second to import.

    radius, calibration = as_angle(radius, "radius"), Calibration(catalog, psf_stars, correct_psf)
    columns, (weight, ellipticity, *_) = calibration.columns, calibration.whole_sample(select, "sky")
    used = weight != 0
    ra, dec = columns["ra"][used], columns["dec"][used]
    wcs = _tangent_plane(ra, dec, radius / 60 / _PIXELS_A_RADIUS)
    place, southward = (np.array(wcs.wcs_world2pix(ra, dec - step, 0)) for step in (0, 1e-5))
    # Away from the centre, north is not along y.
    north = [1, 1j] @ (place - southward)
    shape = [1, 1j] @ ellipticity[:, used] * -((north / np.abs(north)) ** 2)

    corner = np.rint(place.min(axis=1))
    wcs.wcs.crpix -= corner
    x, y = (np.rint(place) - corner[:, None]).astype(int)
    if max(x.max(), y.max()) > _MOST_PIXELS:
        raise ValueError(
            f"The map would be {x.max()} x {y.max()} pixels; use a larger radius or fewer sources."
        )
    grid = np.zeros((y.max() + 1, x.max() + 1), dtype=complex)
    np.add.at(grid, (y, x), shape)

    aperture = _schirmer_filter()
    power = np.abs(aperture) ** 2
    variance = fftconvolve(np.abs(grid) ** 2 / 2, power, mode="same")
    enough = _FEWEST_SOURCES * np.mean(np.abs(shape) ** 2) / 2 * power.mean()
    ratio = fftconvolve(grid, aperture, mode="same") / np.sqrt(np.where(variance > enough, variance, 1.0))
    ratio[~(variance > enough)] = complex(np.nan, np.nan)
    return ApertureMass(ratio.real, ratio.imag, wcs)
