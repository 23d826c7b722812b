"""A coadd's true PSF, which depends on each source's spectrum and flux, and the model that Rubin gives."""

from __future__ import annotations

__all__ = ["PsfErrors", "cut_like_piff", "draw_coadd_psf"]

import dataclasses
import functools

import galsim
import numpy as np

from ..photometry import flux_of
from .conditions import BANDS, PIXEL_SCALE
from .gaussians import Smear
from .lensing import gaussian_field, shear_at
from .seeing import WIDEST, CellPsfs
from .sky import Sky
from .stamps import spectrum_of, to_stamp

_VISIT_SEEINGS = (0.8, 1.0, 1.3)  # Relative.
_OPTICS_FWHM = 0.43  # What the optics, the detector and the pixel add in quadrature, in arcseconds.
_SEEING_INDEX = -0.3  # Of the atmosphere's width against wavelength; the whole PSF's is near -0.25.
# For each visit, tan(zenith angle) times the zenith's direction, as x + iy.
_ZENITHS = np.tan(np.radians([40, 31, 27, 31, 40])) * np.exp(1j * np.radians([25, 45, 70, 95, 115]))
# The detector adds this fraction to the T of a star of this magnitude, in proportion to its flux.
_FATTER, _FATTER_MAGNITUDE = 0.0034, 16.5
_MODEL_MAGNITUDE, _SATURATED_MAGNITUDE = 18.8, 15.5
# What else the model misses, as fractions of T: in T, and in (xx - yy) + 2i xy.
_MEAN_ERRORS, _RMS_ERRORS, _ERROR_SCALE = (0.001, 0.0005 - 0.0003j), (0.002, 0.001), 120 / PIXEL_SCALE
# A blur with a trace of f times this, over the FWHM squared, adds the fraction f to the adaptive T.
_MOMENT = 0.32
_STEP = 0.01  # In ln(wavelength).
_PIFF_HALF_WIDTH, _STAMP, _STAMP_NOISE = 12.5, 35, 2e-5


@functools.cache
def _atmosphere() -> galsim.GSObject:
    """Return the sum of the visits' von Karman profiles, with a FWHM of one arcsecond."""
    visit = galsim.VonKarman(lam=700, r0=0.15, L0=25)
    mixture = galsim.Sum([visit.dilate(seeing) for seeing in _VISIT_SEEINGS]).withFlux(1)
    return mixture.dilate(1 / mixture.calculateFWHM(size=100, scale=0.02))


@functools.lru_cache(maxsize=32)
def _air(fwhm: float, e: complex) -> list[np.ndarray]:
    """Return the atmosphere's transform for a source a step redder, and a step bluer, than the mean star."""
    if fwhm <= _OPTICS_FWHM:
        raise ValueError(f"A seeing of {fwhm} arcseconds leaves no room for an atmosphere.")
    air = _atmosphere().dilate((fwhm**2 - _OPTICS_FWHM**2) ** 0.5).shear(e1=e.real, e2=e.imag)
    return [spectrum_of(air.dilate(np.exp(_SEEING_INDEX * u))) for u in (_STEP, -_STEP)]


@functools.cache
def _instrument(variance: float) -> np.ndarray:
    """Return the transform of the optics, the detector, and a refraction of this variance at 45 degrees."""
    aberrations = {"defocus": 0.25, "astig1": 0.1, "astig2": -0.06, "coma1": 0.08, "trefoil2": 0.08}
    optics = galsim.OpticalPSF(lam=700, diam=8.36, obscuration=0.61, spher=0.04, **aberrations)
    trace = 2 * 0.11**2 + variance * np.mean(np.abs(_ZENITHS) ** 2)  # Charge diffuses by 0.11 arcseconds.
    e = variance * np.mean(_ZENITHS**2) / trace
    blur = galsim.Gaussian(sigma=(trace / 2) ** 0.5 * (1 - abs(e) ** 2) ** 0.25).shear(e1=e.real, e2=e.imag)
    return spectrum_of(galsim.Convolve(optics.shift(-optics.centroid), blur))


@functools.lru_cache(maxsize=256)
def draw_coadd_psf(fwhm: float, e: complex, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Draw the PSF of the mean star, and its derivative by the mean of ln(wavelength).

    Parameters
    ----------
    fwhm
        In arcseconds.
    e
        The atmosphere's distortion, e1 + i e2, in the pixel frame.
    variance
        Of the mean star's refraction at 45 degrees from the zenith, in square arcseconds.

    Returns
    -------
    psf, derivative : `numpy.ndarray`
        Stamps of `.WIDEST` pixels a side.
    """
    red, blue = (to_stamp(air * _instrument(variance), WIDEST) for air in _air(fwhm, e))
    return (red + blue) / 2, (red - blue) / (2 * _STEP)


def cut_like_piff(rng: np.random.Generator, stamps: np.ndarray) -> np.ndarray:
    """Make a coadd's PSF models: each the mean of noisy grids of 25 pixels, at the visits' rotations.

    Parameters
    ----------
    rng
        The source of the noise and the rotations.
    stamps
        The whole PSFs, of shape (..., n, n) with n odd and at least 35.

    Returns
    -------
    models : `numpy.ndarray`
        Of shape (..., 35, 35), each with a sum of 1.
    """
    y, x = np.indices((_STAMP, _STAMP)) - _STAMP // 2
    rotated = (x + 1j * y) * np.exp(2j * np.pi * rng.random((12, 1, 1)))
    reach = np.maximum(np.abs(rotated.real), np.abs(rotated.imag))
    covered = np.clip(_PIFF_HALF_WIDTH + 0.5 - reach, 0, 1).mean(axis=0)
    inner = slice((stamps.shape[-1] - _STAMP) // 2, (stamps.shape[-1] + _STAMP) // 2)
    models = stamps[..., inner, inner] * covered
    models += _STAMP_NOISE * covered**0.5 * rng.standard_normal(models.shape)
    return np.asarray(models / models.sum(axis=(-2, -1), keepdims=True))


@dataclasses.dataclass(frozen=True)
class PsfErrors:
    """How each source's PSF in one band differs from the mean star's, of which the model is made."""

    by_colour: CellPsfs
    """Each cell's derivative of its PSF by the mean of ln(wavelength)."""
    fwhm: float
    """The typical seeing, in arcseconds."""
    seed: int
    """Of the errors that vary over the patch."""

    def for_profiles(self, sky: Sky, band: str, side: int) -> tuple[np.ndarray, np.ndarray, Smear]:
        """Work out each profile's part.

        Parameters
        ----------
        sky
            The sources.
        band
            One of griz.
        side
            Of the patch, in pixels.

        Returns
        -------
        amount : `numpy.ndarray`
            Of ``by_colour``, for each profile.
        shift : `numpy.ndarray`
            By refraction, as x + iy in pixels.
        smear : `.Smear`
            From refraction, from the detector, and from the model's other errors.
        """
        number, rng = BANDS.index(band), np.random.default_rng(self.seed)
        amount, offset, variance = (sky.chromatic[:, :, number] / PIXEL_SCALE ** np.arange(3)).T
        # No astrometry corrects the offset, so it both moves a source and spreads it between the visits.
        mean, spread = _ZENITHS.mean(), _ZENITHS - _ZENITHS.mean()
        trace = variance * np.mean(np.abs(_ZENITHS) ** 2) + offset**2 * np.mean(np.abs(spread) ** 2)
        stretch = variance * np.mean(_ZENITHS**2) + offset**2 * np.mean(spread**2)

        flux = flux_of(sky.magnitudes[:, number].clip(_SATURATED_MAGNITUDE)) * sky.is_star
        fatter = _FATTER * (flux - flux_of(_MODEL_MAGNITUDE)) / flux_of(_FATTER_MAGNITUDE)
        size, shape = (
            error + shear_at(field, sky.anchor.imag, sky.anchor.real, sky.redshift)
            for error, rms in zip(_MEAN_ERRORS, _RMS_ERRORS, strict=True)
            for field in [gaussian_field(rng, max(2 * side, int(10 * _ERROR_SCALE)), rms, _ERROR_SCALE)]
        )
        moment = _MOMENT * (self.fwhm / PIXEL_SCALE) ** 2
        trace, stretch = trace + moment * (fatter + size.real), stretch + moment * shape
        return amount[sky.owner], (offset * mean)[sky.owner], Smear(trace[sky.owner], stretch[sky.owner])
