"""The models that PSFEx and Piff write, as stamps on an image's own pixels."""

from __future__ import annotations

__all__ = ["PsfModel", "PsfTarget", "read_piff", "read_psfex", "stamp_half_width"]

import logging
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.wcs import WCS
from scipy import ndimage

_LOG = logging.getLogger(__name__)
_TOLERANCE = 0.01
_LEAST_HALF, _GREATEST_HALF = 17, 63

type PsfModel = Callable[[float, float], np.ndarray]
"""Gives the stamp at (y, x), in 0-based array indices: on the image's pixels, with their response,
and centred on pixel (ny // 2, nx // 2)."""


class PsfTarget(NamedTuple):
    """The image that a PSF is for."""

    band: str
    shape: tuple[int, ...]
    pixel_scale: float
    """In arcseconds."""
    wcs: WCS | None
    chip: float | None
    """The header's ``CCDNUM``."""


def stamp_half_width(fwhm: float) -> int:
    """Return the half-width in pixels at which a model's stamp holds its wings, given its FWHM in pixels."""
    return min(max(math.ceil(5 * fwhm), _LEAST_HALF), _GREATEST_HALF)


def _check_extent(x: Any, y: Any, shape: tuple[int, ...]) -> None:
    """Refuse a model that knows only pixels, if its stars lie where the image does not."""
    if np.max(x) > 1.05 * shape[1] + 10 or np.max(y) > 1.05 * shape[0] + 10:
        raise ValueError(
            f"its stars reach x = {np.max(x):.0f} and y = {np.max(y):.0f}, so it is not a model of this "
            f"image of {shape[1]} x {shape[0]} pixels. A cutout needs a model of its own."
        )


def read_psfex(tables: list[Any], image: PsfTarget) -> tuple[PsfModel, np.ndarray]:
    """Read a PSFEx model, which is a polynomial in position for each of its samples.

    Parameters
    ----------
    tables : `list` [`astropy.io.fits.BinTableHDU`]
        The file's extensions ``PSF_DATA``.
    image : `PsfTarget`
        The image that PSFEx's catalog came from.

    Returns
    -------
    model : `PsfModel`
        The stamp at any place.
    central : `numpy.ndarray`
        That at the image's centre, as far as the model's samples reach.
    """
    if len(tables) > 1:
        raise ValueError(
            f"it holds PSFEx models of {len(tables)} chips; give this image's a file of its own."
        )
    header = tables[0].header
    if header.get("ACCEPTED") == 0:
        raise ValueError("PSFEx accepted no star for it.")
    basis = np.array(tables[0].data["PSF_MASK"][0], dtype=float)
    basis = basis.reshape(-1, int(header["PSFAXIS2"]), int(header["PSFAXIS1"]))
    numbers = range(1, int(header["POLNAXIS"]) + 1)
    names = [header[f"POLNAME{n}"] for n in numbers]
    axes = "".join(
        match[1] if (match := re.fullmatch(r"([XY])\w*_IMAGE(_DBL)?", name)) else "?" for name in names
    )
    if axes not in ("", "XY", "YX") or int(header.get("POLNGRP", 0)) > 1:
        raise ValueError(f"its PSFEx model varies with {names}; it may vary only with x and y, as one group.")
    degree = int(header["POLDEG1"]) if axes else 0
    zeros, scales = (
        np.array([float(header[f"{key}{n}"]) for n in numbers]) for key in ("POLZERO", "POLSCAL")
    )
    order = slice(None, None, -1 if axes == "YX" else 1)
    if degree:
        last_x, last_y = (zeros + scales / 2)[order]
        _check_extent(last_x, last_y, image.shape)

    step = float(header["PSF_SAMP"])  # In the image's pixels, whose response the samples include.
    half = min(int((min(basis.shape[1:]) - 1) // 2 * step), _GREATEST_HALF)
    at = (np.indices((2 * half + 1,) * 2) - half) / step + np.reshape(basis.shape[1:], (2, 1, 1)) // 2
    stamps = np.array([ndimage.map_coordinates(plane, at, order=5, mode="grid-constant") for plane in basis])

    def draw(y: float, x: float) -> np.ndarray:
        first, second = (np.array([x + 1, y + 1])[order] - zeros) / scales if degree else (0, 0)
        terms = [first**i * second**j for j in range(degree + 1) for i in range(degree + 1 - j)]
        return np.tensordot(terms, stamps, 1)

    return draw, draw(image.shape[0] / 2, image.shape[1] / 2)


def _piff_pixels(psf: Any, chip: Any, image: PsfTarget) -> Callable[[float, float], tuple[float, float]]:
    """Return the map from the image's (y, x) to the model's (x, y), which differ for a cutout."""
    own, wcs = psf.wcs[chip], image.wcs
    stars = [star for star in getattr(psf, "stars", ()) if star.chipnum == chip]
    places = np.array([(star.x, star.y) for star in stars])
    if wcs is None or not own.isCelestial():
        if stars:
            _check_extent(places[:, 0], places[:, 1], image.shape)
            scale = math.sqrt(stars[0].data.pixel_area)
            if not math.isclose(scale, 1) and abs(scale / image.pixel_scale - 1) > _TOLERANCE:
                raise ValueError(
                    f"it is for pixels of {scale:.4g}″, but the image's are {image.pixel_scale:.4g}″."
                )
        return lambda y, x: (x + 1, y + 1)

    def locate(y: float, x: float) -> tuple[float, float]:
        column, row = own.radecToxy(*map(float, wcs.all_pix2world(x, y, 0)), units="deg")
        return float(column), float(row)

    y, x = image.shape[0] / 2, image.shape[1] / 2
    steps = np.array([locate(y, x + 1), locate(y + 1, x)]) - locate(y, x)
    if not np.abs(steps - np.eye(2)).max() < _TOLERANCE:
        raise ValueError("its WCS has pixels of another size or direction than the image's.")
    if stars:
        low, high = places.min(axis=0), places.max(axis=0)
        if np.any(np.abs(locate(y, x) - (low + high) / 2) > high - low + np.array([x, y])):
            raise ValueError("its stars lie elsewhere on the sky, so it is not a model of this image.")
    return locate


def read_piff(path: Path, image: PsfTarget) -> tuple[PsfModel, np.ndarray]:
    """Read a Piff model of any kind.

    Parameters
    ----------
    path : `pathlib.Path`
        Its file.
    image : `PsfTarget`
        The image that it was fitted to or, if both have a WCS, a cutout of that.

    Returns
    -------
    model, central
        As for `read_psfex`.
    """
    import piff  # An extra, which brings GalSim.
    from galsim import PositionD

    psf = piff.read(str(path))
    chips = list(psf.wcs)
    if len(chips) > 1 and image.chip not in chips:
        raise ValueError(f"it holds models of the chips {chips}; name one with CCDNUM in the image's header.")
    chip = chips[chips.index(image.chip) if len(chips) > 1 else 0]
    properties = {}
    for name in set(psf.interp_property_names) - {"x", "y", "u", "v", "chipnum"}:
        properties[name] = float(np.median([star[name] for star in psf.stars]))
        _LOG.warning("%s depends on %s, which is set to its stars' median, %g.", path, name, properties[name])
    locate = _piff_pixels(psf, chip, image)

    def draw(y: float, x: float, half: int) -> np.ndarray:
        drawn = psf.draw(*locate(y, x), chipnum=chip, center=True, stamp_size=2 * half + 1, **properties)
        return np.asarray(drawn.array)

    y, x = image.shape[0] / 2, image.shape[1] / 2
    widest = draw(y, x, _GREATEST_HALF)
    half = reach = stamp_half_width(2 * math.sqrt(np.sum(widest > widest.max() / 2) / math.pi))
    if isinstance(grid := getattr(psf, "model", None), piff.PixelGrid):
        scale = math.sqrt(psf.wcs[chip].pixelArea(PositionD(*locate(y, x))))
        reach = int((grid.size - 1) // 2 * grid.scale / scale + _TOLERANCE)
    return lambda y, x: draw(y, x, half), draw(y, x, reach)
