"""One band's ordinary FITS image, in nJy."""

from __future__ import annotations

__all__ = ["PlainImage", "read_plain_image"]

import dataclasses
import logging
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.stats import sigma_clipped_stats
from astropy.wcs import WCS
from scipy import ndimage

from ..photometry import flux_of
from .fits_file import open_fits
from .fits_headers import (
    find_band,
    find_mask_bits,
    find_number,
    find_pixel_scale,
    find_wcs,
    find_zero_point,
    merge_headers,
)
from .missing import is_sentinel
from .psf_file import read_psf
from .psf_models import PsfModel, PsfTarget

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
_MAX_SKY_LEVEL, _SATURATED_RIM, _IMPOSSIBLE = 2.0, 20.0, 10.0
_BLANK_BLOCK = 5
_SCALE_TOLERANCE = 0.01
# The shares of an image's data at which a mask is more likely to mark the good pixels.
_ODD_MASK, _INVERTED_MASK = 0.5, 0.9
_BYTES_A_PIXEL = 16  # The least that reading takes.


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
    psf: np.ndarray | PsfModel | None
    """One stamp for the whole image, or a model; `None` until one is fitted."""
    wcs: WCS | None
    pixel_scale: float
    description: str
    """What was taken from the file, for the user to check."""


def _sort_by_role(hdus: fits.HDUList) -> dict[str, Any]:
    found: dict[str, Any] = {}
    others = []
    for hdu in hdus:
        if not hdu.is_image or sum(side > 1 for side in hdu.shape) != 2 or hdu.name == "PSF":
            continue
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
            raise ValueError(
                f"it holds no two-dimensional image{', only: ' * bool(found)}{', '.join(found)}."
            )
        found["image"] = others.pop(0)
    for role, hdu in found.items():
        if hdu.shape != found["image"].shape:
            raise ValueError(f"its {role} has the shape {hdu.shape}, and its image {found['image'].shape}.")
    needed = _BYTES_A_PIXEL * math.prod(found["image"].shape)
    if needed > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise ValueError(f"it needs over {needed / 1e9:.0f} GB of memory, and there are {memory / 1e9:.0f}.")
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


def _find_sentinels(image: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Mark values such as -9999, unless the sky or a source could have them."""
    marked = is_sentinel(image)
    if marked.any():
        level, sigma = _sky(image, ~blank & ~marked)
        # A source's pixel may be 999 by chance, but is then no jump from its neighbours.
        around = ndimage.maximum_filter(np.where(marked | blank, level, image), 3)[marked] - level
        excess = image[marked] - level
        labels, _ = ndimage.label(marked)
        is_block = np.bincount(labels[marked])[labels[marked]] >= _BLANK_BLOCK
        marked[marked] = (np.abs(excess) > _IMPOSSIBLE * sigma) & (
            (excess < 0) | (excess > 2 * around) | is_block
        )
    return marked


def _read_mask(hdu: Any, has_data: np.ndarray, good: int | None) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the named planes, and the pixels that are marked with no name."""
    values = hdu.data.squeeze()
    if bits := find_mask_bits(hdu.header):
        undefined = ~np.isfinite(values)  # A BLANK keyword makes astropy read integers as floats.
        integers = np.where(undefined, 0, values).astype(np.int64)
        return {name: integers & bit != 0 for name, bit in bits.items()}, undefined
    marked = values != (good or 0)
    share = float(marked[has_data].mean()) if has_data.any() else 0
    if good is None and share > _ODD_MASK:
        doubt = (
            f"mask marks {share:.0%} of the pixels as bad. If 1 means good in it, give --good-mask-value 1; "
            "if the mask is right, give --good-mask-value 0."
        )
        if share > _INVERTED_MASK:
            raise ValueError(f"its {doubt}")
        _LOG.warning("The %s", doubt)
    return {}, marked


def _bright_rimmed(marked: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """Pick the marked regions that lie in bright light, as a saturated star's core does."""
    labels, count = ndimage.label(marked, np.ones((3, 3)))
    rims = np.where(marked, 0, ndimage.grey_dilation(labels, size=3))
    on_rim = rims > 0
    lit, total = (np.bincount(rims[on_rim], weights, count + 1) for weights in (bright[on_rim], None))
    return (5 * lit > total)[labels]  # Only a part, since a bleed trail reaches beyond the light.


def _read_variance(hdu: Any, kind: str) -> np.ndarray:
    """Return the variance, which is infinite where the plane says that there are no data."""
    plane = _pixels(hdu)
    if (plane < 0).all():
        raise ValueError(f"its {kind} plane is negative everywhere.")
    if kind in ("variance", "error") and (marked := is_sentinel(plane)).any() and not marked.all():
        marked &= plane > _IMPOSSIBLE * _sky(plane, ~marked & np.isfinite(plane))[0]
        plane[marked] = np.inf
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(plane < 0, np.inf, plane ** _VARIANCE_POWERS[kind])


def _read_planes(
    hdus: dict[str, Any], header: fits.Header, good_mask_value: int | None
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray], list[str]]:
    """Return the image, the variance, the mask planes and remarks, in the file's own unit."""
    image = _pixels(hdus["image"])
    blank = ~np.isfinite(image)
    kind = next((kind for kind in _VARIANCE_POWERS if kind in hdus), None)
    if kind is None:
        variance = np.full(image.shape, np.nan, dtype=np.float32)
        # Mosaics are padded with zeros, which no noisy sky gives.
        cores = ndimage.minimum_filter(image == 0, _BLANK_BLOCK)
        blank |= ndimage.maximum_filter(cores, _BLANK_BLOCK)
    else:
        variance = _read_variance(hdus[kind], kind)
        blank |= np.isinf(variance)
    sentinels = _find_sentinels(image, blank)
    image[sentinels] = np.nan
    blank |= sentinels

    planes: dict[str, np.ndarray] = {}
    unnamed = np.zeros(image.shape, dtype=bool)
    if "mask" in hdus:
        planes, unnamed = _read_mask(hdus["mask"], ~blank & (image != 0), good_mask_value)
    blank |= unnamed | planes.get("NO_DATA", False)
    remarks = [f"{len(planes)} mask planes" if planes else "a plain mask" if "mask" in hdus else "no mask"]
    remarks.append("no variance" if kind is None else f"its {kind} plane")
    if sentinels.any():
        remarks.append(f"{sentinels.sum():,} pixels that stand for no value")

    level, sigma = _sky(image, ~blank)
    if abs(level) > _MAX_SKY_LEVEL * sigma > 0:
        _LOG.warning(
            "The sky is at %.4g, %.0f times its noise. That constant is subtracted; any gradient remains.",
            level,
            level / sigma,
        )
    else:
        level = 0.0
    limit = find_number(header, "SATURATE")
    saturated = image >= (limit or np.inf)
    image -= level
    if kind == "weight":  # Weights are often only relative.
        with np.errstate(divide="ignore", invalid="ignore"):
            variance *= _sky(image / np.sqrt(variance), ~blank & (variance > 0))[1] ** 2

    if unnamed.any():
        saturated |= _bright_rimmed(unnamed, image > _SATURATED_RIM * sigma)
    # Only a mask that names its planes can be said to lack this one.
    if not planes.keys() & {"SAT", "SATURATED"} and (limit or unnamed.any() or not planes):
        planes["SATURATED"] = saturated
    return image, variance, planes | {"NO_DATA": blank}, remarks


def read_plain_image(
    path: Path,
    psf: Path | None = None,
    *,
    band: str | None = None,
    pixel_scale: float | None = None,
    zero_point: float | None = None,
    good_mask_value: int | None = None,
) -> PlainImage:
    """Read an image, compressed or not, with any variance, mask and WCS that its file holds.

    Parameters
    ----------
    path : `pathlib.Path`
        The image's FITS file.
    psf : `pathlib.Path`, optional
        Its PSF's file. By default it is the image's own extension ``PSF``, if there is one.
    band : `str`, optional
        The band's name, in place of the header's.
    pixel_scale : `float`, optional
        In arcseconds, for an image with no WCS.
    zero_point : `float`, optional
        The AB magnitude of a pixel value of 1, in place of the header's.
    good_mask_value : `int`, optional
        What a mask without named planes holds at good pixels. By default 0, unless that leaves very few.

    Returns
    -------
    image : `PlainImage`
        Planes of shape (ny, nx), in nJy.

    Raises
    ------
    ValueError
        Naming the file and the cause, or the options to give for what the header lacks.
    """
    with open_fits(path) as file:
        hdus = _sort_by_role(file)
        header = merge_headers(hdus["image"].header, file[0].header)
        wcs = find_wcs(hdus["image"].header, file) or find_wcs(file[0].header, file)
        own_scale = find_pixel_scale(header, wcs)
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
        image, variance, planes, remarks = _read_planes(hdus, header, good_mask_value)
        psf = psf or (path if any(hdu.is_image and hdu.name == "PSF" for hdu in file) else None)

    factor = float(flux_of(zero_point))
    with np.errstate(over="ignore"):
        image *= factor
        variance *= factor**2
    facts = [f"band {band}", f"{pixel_scale:.4g}″ pixels", f"zero point {zero_point:.4g}", *remarks]
    description = f"{path}: {', '.join(facts)}" + (", no WCS (so ra and dec are NaN)" if wcs is None else "")
    target = PsfTarget(band, image.shape, pixel_scale, wcs, find_number(header, "CCDNUM"))
    model = None if psf is None else read_psf(psf, target)
    return PlainImage(path, band, image, variance, planes, model, wcs, pixel_scale, description)
