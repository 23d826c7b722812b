"""What a FITS header says of band, flux scale, place and mask planes; `None` where it is silent."""

from __future__ import annotations

__all__ = [
    "find_band",
    "find_mask_bits",
    "find_number",
    "find_pixel_scale",
    "find_wcs",
    "find_zero_point",
    "merge_headers",
]

import math
import re
import warnings

import astropy.units as u
import numpy as np
from astropy.io.fits import HDUList, Header
from astropy.wcs import WCS, FITSFixedWarning

from ..photometry import magnitude_of
from .missing import MISSING_WORDS, is_sentinel

# MAGZPT and its like are left out, since they hold for counts a second and not for the pixels.
_ZERO_POINT_KEYS = ("MAGZERO", "MAGZP", "PHOTZP", "ZEROPT", "ZP")
_MAX_ZERO_POINT = 60
_NANOMAGGY_ZERO_POINT = 22.5
_SCALE_KEYS = ("PIXSCALE", "PIXELSCL", "PIXSCAL1", "PIXSCL", "PIXEL_SCALE", "SECPIX", "SECPIX1")
_WCS_NUMBER = re.compile(
    r"(CRVAL|CRPIX|CDELT|CROTA)[12]|(CD|PC)[12]_[12]|(PV[12]|[AB]P?_\d+)_\d+|[AB]P?_ORDER"
)
_LONGITUDE, _LATITUDE = re.compile(r"(RA--|.LON)-"), re.compile(r"(DEC-|.LAT)-")


def _is_blank(value: object) -> bool:
    return value is None or str(value).strip().lower() in MISSING_WORDS


def _as_number(value: object) -> float | None:
    """Read a number that may be written as text, even with Fortran's exponent or a decimal comma."""
    text = re.sub(r"(?<=\d),(?!\d{3}$)", ".", str(value).strip().lower().replace("d", "e"))
    try:
        return float(text)
    except ValueError:
        return None


def merge_headers(*headers: Header) -> Header:
    """Return the first value of each keyword, passing over those that stand for no value."""
    merged = Header()
    for header in headers:
        for card in header.cards:
            card.verify("silentfix+ignore")
            if card.keyword not in ("", "COMMENT", "HISTORY", *merged) and not _is_blank(
                header[card.keyword]
            ):
                merged.append(card)
    return merged


def find_number(header: Header, *keys: str, below: float = math.inf) -> float | None:
    """Return the first positive number under any of the keywords that is not a sentinel such as 99."""
    values = (_as_number(header.get(key)) for key in keys)
    return next((value for value in values if value and 0 < value < below and not is_sentinel(value)), None)


def find_band(header: Header) -> str | None:
    """Reduce names such as ``HSC-I``, ``r2`` and ``g DECam`` to their letter, and keep any other word."""
    for key in ("BAND", "FILTER"):
        name = str(header.get(key) or "").strip()
        if match := re.match(r"(?:HSC-)?([ugrizy])(?![a-z])", name, re.IGNORECASE):
            return match[1].lower()
        if re.fullmatch(r"\w[\w-]*", name) and not _is_blank(name.strip("_")):
            return name
    return None


def _longitude_first(wcs: WCS) -> WCS:
    """Exchange the sky's axes and not the pixels', since the stack takes the first for RA."""
    if wcs.wcs.lng == 0:
        return wcs
    cards = dict(wcs.to_header(relax=True))
    if not any(re.fullmatch(r"CD\d_\d", key) for key in cards):
        cards = {"PC1_1": 1.0, "PC1_2": 0.0, "PC2_1": 0.0, "PC2_2": 1.0} | cards  # Defaults are not written.
    of_the_sky = re.compile(r"(?:(?<=^CTYPE|^CRVAL|^CDELT|^CUNIT)|(?<=^PC|^CD|^PV))[12]")
    swapped = WCS(Header({of_the_sky.sub(lambda n: str(3 - int(n[0])), key): cards[key] for key in cards}))
    x, y = np.array([[0, 1000, 0], [0, 0, 1000]])
    if not swapped.pixel_to_world(x, y).separation(wcs.pixel_to_world(x, y)).arcsec.max() < 1e-3:
        raise ValueError("with declination first, its distortion must be SIP.")
    return swapped


def find_wcs(header: Header, hdus: HDUList | None = None) -> WCS | None:
    """Return the celestial WCS, with astropy's repairs; one that is there but broken raises `ValueError`.

    Parameters
    ----------
    header : `astropy.io.fits.Header`
        The image's header.
    hdus : `astropy.io.fits.HDUList`, optional
        Its file, which may hold tables of distortion.
    """
    types = [str(header.get(f"CTYPE{n}", "")) for n in (1, 2)]
    if not any(_LONGITUDE.match(name) or _LATITUDE.match(name) for name in types):
        return None
    if not any(key in header for key in ("CD1_1", "CD1_2", "CDELT1", "PC1_1", "PC1_2")):
        return None  # The standard's default, of a degree a pixel, is never meant.
    header = header.copy()
    if not find_number(header, "EQUINOX") and not str(header.get("EQUINOX")).startswith(("B", "J")):
        header.remove("EQUINOX", ignore_missing=True)
    # wcslib passes over a card that is text or blank, and puts its default in its place.
    for key in [key for key in header if _WCS_NUMBER.fullmatch(key) or key in ("EQUINOX", "LONPOLE")]:
        if isinstance(header[key], int | float):
            continue
        if (value := _as_number(header[key])) is not None and math.isfinite(value):
            header[key] = int(value) if key.endswith("ORDER") else value
        elif _WCS_NUMBER.fullmatch(key):
            raise ValueError(f"its WCS has {key} = {header[key]!r}, which is not a number.")
    if not (abs(header.get("CRVAL1", 0)) <= 360 and abs(header.get("CRVAL2", 0)) <= 360) and str(
        header.get("CUNIT1", "deg")
    ).lower().startswith("deg"):
        raise ValueError(
            f"its WCS has CRVAL = {header.get('CRVAL1')}, {header.get('CRVAL2')}, which is no place."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        try:
            try:
                wcs = WCS(header, hdus)  # With naxis, astropy would make no repairs.
            except ValueError:
                wcs = WCS(header, hdus, naxis=2)  # A further axis is at fault.
            if not 0 < abs(np.linalg.det(wcs.pixel_scale_matrix[:2, :2])) < 1:
                raise ValueError("it gives the pixels no size.")  # astropy puts 1 for a matrix of zeros.
            return _longitude_first(wcs if wcs.naxis == 2 else wcs.sub(2))
        except ValueError as error:
            raise ValueError(f"its WCS cannot be used: {str(error).strip().splitlines()[-1]}") from error


def find_pixel_scale(header: Header, wcs: WCS | None) -> float | None:
    """Return the side of a pixel in arcseconds, from the WCS if there is one."""
    if wcs is not None:
        return float(np.sqrt(wcs.proj_plane_pixel_area().to_value(u.arcsec**2)))
    return find_number(header, *_SCALE_KEYS)


def find_zero_point(header: Header, pixel_scale: float | None) -> float | None:
    """Return the AB magnitude of a pixel value of 1."""
    name = str(header.get("BUNIT") or "").strip()
    if re.fullmatch(r"(nanomagg(y|ies)|nmgy)(/pix(el)?)?", name, re.IGNORECASE):
        return _NANOMAGGY_ZERO_POINT
    unit = u.Unit(name, parse_strict="silent")
    for area in (1, u.pix, *([(pixel_scale * u.arcsec) ** 2] if pixel_scale else [])):
        if not isinstance(unit, u.UnrecognizedUnit) and (flux := 1 * unit * area).unit.is_equivalent(u.nJy):
            return float(magnitude_of(flux.to_value(u.nJy)))
    if counts := find_number(header, "FLUXMAG0"):
        return 2.5 * math.log10(counts)
    return find_number(header, *_ZERO_POINT_KEYS, below=_MAX_ZERO_POINT)


def find_mask_bits(header: Header) -> dict[str, int]:
    """Return the bit of each named plane, in the convention of ``lsst.images`` or of afw."""
    return {
        header[key]: int(header.get(f"MSKM{key[4:]}", 1 << int(key[4:])))
        for key in header
        if re.fullmatch(r"MSKN\d{4}", key)
    } or {key[3:].upper(): 1 << int(header[key]) for key in header if key.upper().startswith("MP_")}
