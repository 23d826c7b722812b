"""A plain image's PSF from a file: one stamp, or a model by PSFEx or Piff."""

from __future__ import annotations

__all__ = ["read_psf"]

import logging
import math
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from scipy import ndimage

from .fits_file import open_fits
from .fits_headers import find_band, find_number, find_pixel_scale, find_wcs, merge_headers
from .psf_models import PsfModel, PsfTarget, read_piff, read_psfex

_LOG = logging.getLogger(__name__)

# Samples in one of the image's pixels. WebbPSF's DET_SAMP says more than the OVERSAMP beside it.
_OVERSAMPLING_KEYS = (
    *("DET_SAMP", "OVERSAMP", "OVERSAMPLING", "OVERSAMPLE", "OVERSMPL", "OVSAMP", "OSAMP", "OSAMPLE"),
    *("SUBSAMP", "SAMPLING", "PSF_SAMP", "PSFSAMP"),
)
_SCALE_TOLERANCE = 0.01
# The light at a stamp's edge, over its peak. Rubin's models reach 0.03 in seeing of 1.6".
_NOTABLE_EDGE, _GREATEST_EDGE = 0.003, 0.04
_GREATEST_OFFSET = 2


def _stamp_scale(header: fits.Header) -> float | None:
    """Return the arcseconds of a stamp's pixel, which may be stated with no place on the sky."""
    if scale := find_pixel_scale(header, find_wcs(header)) or find_number(
        header, "GS_SCALE", "SCALE", below=1
    ):
        return scale
    steps = [abs(float(header.get(key, 0))) for key in ("CD1_1", "CD2_1", "CDELT1")]
    if (step := math.hypot(*steps[:2]) or steps[2]) in (0, 1):
        return None
    unit = u.Unit(str(header.get("CUNIT1", "")).lower(), parse_strict="silent")
    if unit.is_equivalent(u.arcsec):
        return float(unit.to(u.arcsec, step))
    return step * 3600 if step < 1e-3 else step


def _check_sampling(header: fits.Header, pixel_scale: float) -> None:
    key = next((key for key in _OVERSAMPLING_KEYS if find_number(header, key)), "")
    if key and abs((find_number(header, key) or 1) - 1) > 1e-3:
        found = f"{key} = {header[key]}"
    elif abs((scale := _stamp_scale(header) or pixel_scale) / pixel_scale - 1) > _SCALE_TOLERANCE:
        found = f"pixels of {scale:.4g}″"
    else:
        return
    # No keyword says whether finer samples include the pixel's response, so they cannot be resampled safely.
    raise ValueError(
        f"it has {found}, but a stamp must be drawn on the image's own pixels, of {pixel_scale:.4g}″."
    )


def _check_stamp(stamp: np.ndarray, path: Path) -> None:
    if not 0 < stamp.sum() < math.inf:
        raise ValueError(f"The PSF in {path} sums to {stamp.sum():g}; it must be finite and positive.")
    y, x = np.unravel_index(ndimage.gaussian_filter(stamp, 1).argmax(), stamp.shape)
    centre = len(stamp) // 2, stamp.shape[1] // 2
    if math.dist((y, x), centre) > _GREATEST_OFFSET:
        raise ValueError(
            f"The PSF in {path} peaks at pixel ({y}, {x}), but must be centred on {centre}. "
            "If it is centred on the corner, numpy.fft.fftshift moves it."
        )
    if stamp[y, x] > 0.9 * stamp.sum():
        return
    # Zeros may have been put around a small stamp.
    light = stamp[np.ix_(stamp.any(axis=1), stamp.any(axis=0))]
    sides = (light[0], light[-1]), (light[:, 0], light[:, -1])
    edge = (
        max(np.mean([side[max(len(side) // 2 - 1, 0) :][:3] for side in pair]) for pair in sides)
        / stamp.max()
    )
    problem = (
        f"The PSF in {path} is too small: its {len(light)} x {light.shape[1]} pixels end where the "
        f"light is still {edge:.1%} of the peak"
    )
    if edge > _GREATEST_EDGE:
        raise ValueError(f"{problem}. Give one at least 7 FWHM wide, or leave out --psf to have one fitted.")
    if edge > _NOTABLE_EDGE:
        _LOG.warning(
            "%s. That biases the shear, unless the image's bright stars show how it goes on.", problem
        )


def _read_stamp(hdus: fits.HDUList, band: str, pixel_scale: float) -> np.ndarray:
    images = [hdu for hdu in hdus if hdu.is_image and sum(side > 1 for side in hdu.shape) == 2]
    if not images:
        raise ValueError("it holds no two-dimensional image, and no model by PSFEx or Piff.")
    hdu: Any = next((hdu for hdu in images if hdu.name == "PSF"), images[0])
    header = merge_headers(hdu.header, hdus[0].header)
    if (own_band := find_band(header)) not in (None, band):
        raise ValueError(f"it is a PSF in {own_band}, but its image is in {band}; check the order of --psf.")
    _check_sampling(header, pixel_scale)
    return np.array(hdu.data.squeeze(), dtype=float)


def read_psf(path: Path, image: PsfTarget) -> np.ndarray | PsfModel:
    """Read a PSF, and check that it suits its image.

    Parameters
    ----------
    path : `pathlib.Path`
        The PSF's file, whose kind is told from its content.
    image : `PsfTarget`
        What is known of the image.

    Returns
    -------
    psf : `numpy.ndarray` or `PsfModel`
        One stamp, or the stamp at any place in the image.
    """
    psf: np.ndarray | PsfModel
    with open_fits(path) as hdus:
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
        if psfex := [hdu for hdu in tables if "PSF_MASK" in hdu.columns.names]:
            psf, central = read_psfex(psfex, image)
        elif any(hdu.name.upper() == "PSF" and "type" in hdu.columns.names for hdu in tables):
            psf, central = read_piff(path, image)
        else:
            psf = central = _read_stamp(hdus, image.band, image.pixel_scale)
    _check_stamp(central, path)
    return psf
