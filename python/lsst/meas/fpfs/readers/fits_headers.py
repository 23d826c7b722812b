"""What a FITS header says of band, flux scale, place and mask planes; `None` where it is silent."""

from __future__ import annotations

__all__ = ["find_band", "find_mask_bits", "find_pixel_scale", "find_wcs", "find_zero_point"]

import math
import re
import warnings

import astropy.units as u
from astropy.io.fits import Header
from astropy.wcs import WCS, FITSFixedWarning

from ..photometry import magnitude_of

# MAGZPT and its like are left out, since they hold for counts a second and not for the pixels.
_ZERO_POINT_KEYS = ("MAGZERO", "MAGZP", "PHOTZP", "ZEROPT", "ZP")
_NANOMAGGY_ZERO_POINT = 22.5


def _positive(header: Header, key: str) -> float | None:
    try:
        value = float(header.get(key, 0))
    except (TypeError, ValueError):
        return None
    return value if 0 < value < math.inf else None


def find_band(header: Header) -> str | None:
    """Reduce names such as ``HSC-I``, ``r2`` and ``g DECam`` to their letter, and keep any other word."""
    for key in ("BAND", "FILTER"):
        name = str(header.get(key) or "").strip()
        if match := re.match(r"(?:HSC-)?([ugrizy])(?![a-z])", name, re.IGNORECASE):
            return match[1].lower()
        if re.fullmatch(r"[\w-]+", name) and name.strip("_").lower() not in ("none", "unknown"):
            return name
    return None


def find_wcs(header: Header) -> WCS | None:
    """Return the celestial WCS; one that is there but broken raises `ValueError`."""
    if not re.match(r"(RA--|DEC-|.LON|.LAT)-", str(header.get("CTYPE1", ""))):
        return None
    if not any(key in header for key in ("CD1_1", "CD1_2", "CDELT1", "PC1_1", "PC1_2")):
        return None  # The standard's default, of a degree a pixel, is never meant.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        return WCS(header, naxis=2)


def find_pixel_scale(header: Header) -> float | None:
    """Return the side of a pixel in arcseconds."""
    if (wcs := find_wcs(header)) is not None:
        return math.sqrt(wcs.proj_plane_pixel_area().to_value(u.arcsec**2))
    return _positive(header, "PIXSCALE")


def find_zero_point(header: Header, pixel_scale: float | None) -> float | None:
    """Return the AB magnitude of a pixel value of 1."""
    name = str(header.get("BUNIT") or "").strip()
    if re.fullmatch(r"(nanomagg(y|ies)|nmgy)(/pix(el)?)?", name, re.IGNORECASE):
        return _NANOMAGGY_ZERO_POINT
    unit = u.Unit(name, parse_strict="silent")
    for area in (1, u.pix, *([(pixel_scale * u.arcsec) ** 2] if pixel_scale else [])):
        if not isinstance(unit, u.UnrecognizedUnit) and (flux := 1 * unit * area).unit.is_equivalent(u.nJy):
            return float(magnitude_of(flux.to_value(u.nJy)))
    if counts := _positive(header, "FLUXMAG0"):
        return 2.5 * math.log10(counts)
    return next(filter(None, (_positive(header, key) for key in _ZERO_POINT_KEYS)), None)


def find_mask_bits(header: Header) -> dict[str, int]:
    """Return the bit of each named plane, in the convention of ``lsst.images`` or of afw."""
    return {
        header[key]: int(header.get(f"MSKM{key[4:]}", 1 << int(key[4:])))
        for key in header
        if re.fullmatch(r"MSKN\d{4}", key)
    } or {key[3:].upper(): 1 << int(header[key]) for key in header if key.upper().startswith("MP_")}
