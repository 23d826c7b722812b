"""GalSim's PSFs as stamps."""

from __future__ import annotations

__all__ = ["moffat", "spectrum_of", "to_stamp"]

import galsim
import numpy as np
import scipy.fft
from scipy.special import ndtr

from .conditions import PIXEL_SCALE

_PERIOD = 256


def moffat(fwhm: float, e1: float = 0.0, e2: float = 0.0) -> galsim.GSObject:
    """Return the paper's PSF, without the pixel.

    Parameters
    ----------
    fwhm
        In arcseconds.
    e1, e2
        The distortion, in the pixel frame.
    """
    return galsim.Moffat(beta=2.5, fwhm=fwhm).shear(e1=e1, e2=e2)


def spectrum_of(profile: galsim.GSObject) -> np.ndarray:
    """Return a profile's transform on the pixels' grid.

    Parameters
    ----------
    profile
        In arcseconds.

    Returns
    -------
    spectrum : `numpy.ndarray`
        As `scipy.fft.rfft2` lays out that of a square of 256 pixels.
    """
    bounds = galsim.BoundsI(0, _PERIOD // 2, -_PERIOD // 2, _PERIOD // 2 - 1)
    image = galsim.ImageCD(bounds, scale=2 * np.pi / (_PERIOD * PIXEL_SCALE))
    return np.fft.ifftshift(profile.drawKImage(image, recenter=False).array, axes=0).astype(np.complex64)


def to_stamp(spectrum: np.ndarray, size: int) -> np.ndarray:
    """Draw a PSF through the pixel. Its wings fade out at 36 pixels, so that a bright star shows no square.

    Parameters
    ----------
    spectrum
        From `spectrum_of`.
    size
        The stamp's side in pixels, which is odd.
    """
    kept, k = np.arange(size) - size // 2, np.fft.fftfreq(_PERIOD)
    pixel = np.outer(np.sinc(k), np.sinc(k[: _PERIOD // 2 + 1])).astype(np.float32)
    stamp = scipy.fft.irfft2(spectrum * pixel)[kept[:, None], kept]
    return np.asarray(stamp * ndtr((36 - np.hypot(kept[:, None], kept)) / 2))
