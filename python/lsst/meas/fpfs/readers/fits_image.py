"""One band's ordinary FITS image and its PSF, in nJy."""

from __future__ import annotations

__all__ = ["PlainImage", "read_plain_image"]

import contextlib
import dataclasses
import logging
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.stats import sigma_clipped_stats
from astropy.wcs import WCS
from scipy import ndimage

from ..photometry import flux_of
from .fits_headers import find_band, find_mask_bits, find_pixel_scale, find_wcs, find_zero_point

_LOG = logging.getLogger(__name__)

# By EXTTYPE, EXTNAME, or the UTYPE of astropy's CCDData.
_ROLES = {
    "image": ("IMAGE", "SCI", "SCIENCE"),
    "mask": ("MASK", "MSK", "DQ", "BPM", "FLAGS"),
    "variance": ("VARIANCE", "VAR", "VARIANCEUNCERTAINTY"),
    "inverse variance": ("IVAR", "INVVAR", "INVERSEVARIANCE"),
    "error": ("ERR", "ERROR", "RMS", "SIGMA", "UNCERT", "STDDEVUNCERTAINTY"),
    "weight": ("WEIGHT", "WGT", "WHT"),
}
# The power that converts each kind of plane into a variance, best first.
_VARIANCE_POWERS = {"variance": 1, "inverse variance": -1, "error": 2, "weight": -1}

_SKY_SAMPLES = 100_000
# In standard deviations of the sky. Faint galaxies raise a subtracted sky by a few tenths.
_MAX_SKY_LEVEL, _SATURATED_RIM = 2.0, 20.0
_BLANK_BLOCK = 5
_SCALE_TOLERANCE = 0.01


@dataclasses.dataclass(frozen=True)
class PlainImage:
    """One band, with all that is needed to measure it."""

    path: Path
    band: str
    image: np.ndarray
    variance: np.ndarray
    """NaN where it is unknown."""
    planes: dict[str, np.ndarray]
    """The mask, as a boolean array for each name."""
    psf: np.ndarray
    wcs: WCS | None
    pixel_scale: float
    description: str
    """What was taken from the file, for the user to check."""


@contextlib.contextmanager
def _open_images(path: Path) -> Iterator[tuple[fits.Header, list[Any]]]:
    """Yield a file's primary header and its two-dimensional images; name the file in any error."""
    try:
        with fits.open(path, memmap=False) as hdus:
            images = [hdu for hdu in hdus if hdu.is_image and sum(side > 1 for side in hdu.shape) == 2]
            if not images:
                raise ValueError("it holds no two-dimensional image.")
            yield hdus[0].header, images
    # A file that is cut short can give a TypeError.
    except (OSError, EOFError, TypeError, ValueError, zlib.error, fits.VerifyError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from error


def _sort_by_role(hdus: list[Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    others = []
    for hdu in hdus:
        name = str(hdu.header.get("UTYPE") or hdu.header.get("EXTTYPE") or hdu.name).upper()
        role = next((role for role, names in _ROLES.items() if name in names), None)
        if role in found:
            raise ValueError(f"it holds more than one {role}; give each image a file of its own.")
        if role is None:
            others.append(hdu)
        else:
            found[role] = hdu
    if "image" not in found:
        if not others:
            raise ValueError(f"it holds only these, and no image: {', '.join(found)}.")
        found["image"] = others.pop(0)
    for role, hdu in found.items():
        if hdu.shape != found["image"].shape:
            raise ValueError(f"its {role} has the shape {hdu.shape}, and its image {found['image'].shape}.")
    if others:
        _LOG.warning(
            "Ignoring the extensions %s, which are not named as a variance or a mask is, such as VARIANCE "
            "and MASK.",
            [hdu.name for hdu in others],
        )
    return found


def _pixels(hdu: Any) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.array(hdu.data, dtype=np.float32).squeeze()


def _sky(pixels: np.ndarray, usable: np.ndarray) -> tuple[float, float]:
    """Return the sky's level and its standard deviation, roughly."""
    values = pixels[usable]
    if not len(values):
        raise ValueError("every pixel is blank or masked.")
    _, level, sigma = sigma_clipped_stats(values[:: 1 + len(values) // _SKY_SAMPLES].astype(float))
    return float(level), float(sigma)


def _read_mask(hdu: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the named planes, and the pixels that are marked with no name."""
    values = hdu.data.squeeze()
    undefined = ~np.isfinite(values)  # A BLANK keyword makes astropy read integers as floats.
    if not (bits := find_mask_bits(hdu.header)):
        return {}, values != 0
    integers = np.where(undefined, 0, values).astype(np.int64)
    return {name: integers & bit != 0 for name, bit in bits.items()}, undefined


def _bright_rimmed(marked: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """Pick the marked regions that lie in bright light, as a saturated star's core does."""
    labels, count = ndimage.label(marked, np.ones((3, 3)))
    rims = np.where(marked, 0, ndimage.grey_dilation(labels, size=3))
    on_rim = rims > 0
    lit, total = (np.bincount(rims[on_rim], weights, count + 1) for weights in (bright[on_rim], None))
    return (5 * lit > total)[labels]  # Only a part, since a bleed trail reaches beyond the light.


def _read_planes(
    hdus: dict[str, Any], header: fits.Header
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], list[str]]:
    """Return the image, the variance, the mask planes and remarks, in the file's own unit."""
    image = _pixels(hdus["image"])
    planes, unnamed = _read_mask(hdus["mask"]) if "mask" in hdus else ({}, np.zeros(image.shape, dtype=bool))
    remarks = [f"{len(planes)} mask planes" if planes else "a plain mask" if "mask" in hdus else "no mask"]
    blank = unnamed | ~np.isfinite(image) | planes.get("NO_DATA", False)

    kind = next((kind for kind in _VARIANCE_POWERS if kind in hdus), None)
    if kind is None:
        variance = np.full(image.shape, np.nan, dtype=np.float32)
        # Mosaics are padded with zeros, which no noisy sky gives.
        cores = ndimage.minimum_filter(image == 0, _BLANK_BLOCK)
        blank |= ndimage.maximum_filter(cores, _BLANK_BLOCK)
    else:
        with np.errstate(divide="ignore", over="ignore"):
            variance = _pixels(hdus[kind]) ** _VARIANCE_POWERS[kind]
        blank |= np.isinf(variance)
    remarks.append("no variance" if kind is None else f"its {kind} plane")

    level, sigma = _sky(image, ~blank)
    if abs(level) > _MAX_SKY_LEVEL * sigma > 0:
        _LOG.warning(
            "The sky is at %.4g, %.0f times its noise. That constant is subtracted; any gradient remains.",
            level,
            level / sigma,
        )
    else:
        level = 0.0
    saturated = (
        image >= limit if isinstance(limit := header.get("SATURATE"), int | float) and limit > 0 else None
    )
    image -= level
    if kind == "weight":  # Weights are often only relative.
        with np.errstate(divide="ignore", invalid="ignore"):
            variance *= _sky(image / np.sqrt(variance), ~blank & (variance > 0))[1] ** 2

    if unnamed.any():
        cores = _bright_rimmed(unnamed, image > _SATURATED_RIM * sigma)
        saturated = cores if saturated is None else cores | saturated
    if saturated is not None and not planes.keys() & {"SAT", "SATURATED"}:
        planes["SATURATED"] = saturated
    return image, variance, planes | {"NO_DATA": blank}, remarks


def _read_psf(path: Path, band: str, pixel_scale: float) -> np.ndarray:
    with _open_images(path) as (primary, hdus):
        hdu = next((hdu for hdu in hdus if hdu.name == "PSF"), hdus[0])
        header = fits.Header([*hdu.header.cards, *primary.cards])
        psf, own_band, own_scale = (
            hdu.data.squeeze().astype(float),
            find_band(header),
            find_pixel_scale(header),
        )
    if not 0 < psf.sum() < math.inf:
        raise ValueError(f"The PSF in {path} sums to {psf.sum():g}; it must be finite and positive.")
    if own_band not in (None, band):
        raise ValueError(
            f"{path} is a PSF in {own_band}, but its image is in {band}; check the order of --psf."
        )
    if header.get("OVERSAMP", 1) != 1 or abs((own_scale or pixel_scale) / pixel_scale - 1) > _SCALE_TOLERANCE:
        raise ValueError(f"The PSF in {path} must be drawn on the image's own pixels, of {pixel_scale:.4g}″.")
    return psf


def read_plain_image(
    path: Path,
    psf: Path,
    *,
    band: str | None = None,
    pixel_scale: float | None = None,
    zero_point: float | None = None,
) -> PlainImage:
    """Read an image, compressed or not, with any variance, mask and WCS that its file holds.

    Parameters
    ----------
    path, psf
        The FITS files of the image and of its PSF, which is centred on pixel (ny // 2, nx // 2).
    band, zero_point
        The band's name and the AB magnitude of a pixel value of 1. They replace the header's.
    pixel_scale
        In arcseconds, for an image with no WCS.

    Raises
    ------
    ValueError
        Naming the file and the cause, or the options to give for what the header lacks.
    """
    with _open_images(path) as (primary, images):
        hdus = _sort_by_role(images)
        header = fits.Header([*hdus["image"].header.cards, *primary.cards])  # The first of a key counts.
        wcs = find_wcs(hdus["image"].header) or find_wcs(primary)
        own_scale = find_pixel_scale(header if wcs is None else wcs.to_header())
        if (
            wcs is not None
            and own_scale
            and abs((pixel_scale or own_scale) / own_scale - 1) > _SCALE_TOLERANCE
        ):
            raise ValueError(f"its WCS has pixels of {own_scale:.4g}″, but --pixel-scale is {pixel_scale}.")
        pixel_scale = own_scale if wcs is not None else pixel_scale or own_scale
        band = band or find_band(header)
        zero_point = find_zero_point(header, pixel_scale) if zero_point is None else zero_point
        if band is None or pixel_scale is None or zero_point is None:
            options = {"--band": band, "--pixel-scale": pixel_scale, "--zero-point": zero_point}
            lacking = [option for option, value in options.items() if value is None]
            raise ValueError(f"its header does not say enough; give {', '.join(lacking)}.")
        image, variance, planes, remarks = _read_planes(hdus, header)

    factor = float(flux_of(zero_point))
    with np.errstate(over="ignore"):
        image *= factor
        variance *= factor**2
    facts = [f"band {band}", f"{pixel_scale:.4g}″ pixels", f"zero point {zero_point:.4g}", *remarks]
    description = f"{path}: {', '.join(facts)}" + (", no WCS (so ra and dec are NaN)" if wcs is None else "")
    stamp = _read_psf(psf, band, pixel_scale)
    return PlainImage(path, band, image, variance, planes, stamp, wcs, pixel_scale, description)
