"""From one band's pixels to the two fields that the estimator takes.

The value field gives every observable, and the response field every shear
response. The noise corrections differ only in how they make the two:

========  =====================  =============================
Name      Value                  Response
========  =====================  =============================
renoise   image + rotated noise   image - rotated noise
light     image + a              image + a - (T / A) a
none      image                  image
========  =====================  =============================
"""

from __future__ import annotations

__all__ = ["CELL_BAND", "Renoiser", "add_rotated_noise", "filter_band", "new_renoiser"]

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.filtering import filter_rows, transform_columns, transform_pair, transform_rows
from ..kernels.jit import inline
from ..kernels.lanes import HALF, WIDTH, load, store
from ..kernels.transposes import transpose
from .aperture import keep_low_modes
from .deconvolution import Deconvolver, as_stamps, new_deconvolver
from .depth import follow_depth
from .mode_noise import NoiseModel, new_noise_model
from .pixels import Band, cut_out_strip, cut_out_window, list_fills, zero_masked
from .seams import SEAMS, match_neighbours
from .window import Scratch, Window

CELL_BAND = np.dtype(
    [
        ("is_measured", bool),
        ("in_shape", bool),
        ("uneven", bool),
        ("psf", int),
        ("variance", float),
        ("share", float),
        ("seeing", float),
        ("tolerance", float),
        ("shift", float, 2),
        ("seams", SEAMS),
    ],
    align=True,
)
"""What differs from cell to cell in a band.

``is_measured``, ``in_shape``
    Whether the cell has the band, and whether for more than its fluxes.
``uneven``
    Whether the depth varies in and around the cell.
``psf``, ``variance``
    The index of the cell's stamp, and its sky variance.
``share``, ``seeing``
    Its share of the cell's information on shear, and its FWHM in pixels.
``tolerance``
    Of the kernel's `.Fitness.loss`; a band that exceeds it gives no shapes.
``shift``
    How far (dy, dx) the true PSF lies from the stamp, in pixels.
"""


class Renoiser(NamedTuple):
    """What makes the value and response fields of one band, a cell at a time."""

    band: Band
    filters: Deconvolver
    noise: NoiseModel
    rotation_sum: int
    """The window's, or -1 if the noise is not rotated."""
    taper: np.ndarray
    frames: np.ndarray
    fills: np.ndarray


def new_renoiser(band: Band, window: Window, correction: str, alpha: float, scratch: Scratch) -> Renoiser:
    """Prepare a band for a window, under the config's ``noise_correction`` and ``light_alpha``."""
    band, filters = band._replace(covariance=as_stamps(band.covariance)), new_deconvolver(window, scratch)
    return Renoiser(
        band=band,
        filters=filters,
        noise=new_noise_model(window, filters, band.covariance, correction, alpha, scratch),
        rotation_sum=window.rotation_sum if correction == "renoise" else -1,
        taper=window.taper,
        frames=scratch.frames,
        fills=scratch.indices,
    )


@inline
def add_rotated_noise(fields: np.ndarray, rotated: np.ndarray) -> None:
    """Replace (image, noise) by image + rot90(noise) and image - rot90(noise)."""
    (size, width), plane = rotated.shape, fields[0].size
    rotated[:, size:] = 0
    for row_start in range(0, size, HALF):
        for column_start in range(0, size, HALF):
            y, x = min(row_start, size - HALF), min(column_start, size - HALF)
            transpose(fields[1], y * width + x, width, rotated, (size - 1 - x) * width + y, -width)
    for at in range(0, rotated.size, WIDTH):
        image, noise = load(fields, at), load(rotated, at)
        store(fields, at, image + noise)
        store(fields, plane + at, image - noise)


@inline
def _transform(
    own: Renoiser,
    cell: Any,
    corner: tuple[int, int],
    masks: tuple[np.ndarray, int, bool],
    upcoming: np.ndarray,
    pixels: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    """Find a window's spectrum in units of the noise, which are far from float32's limits."""
    (top, left), (masked, bits, has_own_mask), band, size = corner, masks, own.band, len(own.taper)
    plan, strip, scale, is_rotated = (
        own.filters.fft,
        own.filters.strip,
        cell.variance**-0.5,
        own.rotation_sum >= 0,
    )
    fills = own.fills[: list_fills(band.noise_fills, corner, size, own.fills)]
    if not (cell.seams.stride or has_own_mask or (is_rotated and (cell.uneven or len(masked) > 0))):
        # No pixel depends on another, which spares a copy of the window.
        for start in range(0, size, HALF):
            x = min(start, size - HALF)
            cut_out_strip(band, fills, corner, scale, own.taper, x, masked, bits, strip)
            transform_columns(strip, x, plan, spectrum, upcoming)
        transform_rows(plan, spectrum, upcoming)
        return

    cut_out_window(band, fills, corner, scale, own.taper, pixels)
    if len(masked):
        zero_masked(masked, bits, 0, 0, own.rotation_sum, pixels)
    if has_own_mask:
        zero_masked(band.masked, 0xFF, top, left, own.rotation_sum, pixels)
    if is_rotated and cell.uneven:
        follow_depth(pixels[1], band.depth, top, left, own.rotation_sum)
    for plane in range(2 if cell.seams.stride else 0):
        pixels[plane, :, size:] = 0  # The filter of a seam near the side reads the rows' padding.
        match_neighbours(pixels[plane], cell.seams, corner, plane == 1 and is_rotated, own.frames)
    transform_pair(pixels, plan, strip, spectrum, upcoming)


@inline
def filter_band(
    own: Renoiser,
    cell: Any,
    corner: tuple[int, int],
    masks: tuple[np.ndarray, int, bool],
    upcoming: np.ndarray,
    pixels: np.ndarray,
    low_modes: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    """Evaluate the module's table for one window: cut out, match, deconvolve, renoise and smooth.

    The result is left transformed along y, and with any rotation still to be made.

    Parameters
    ----------
    own, cell
        The band, with its filters built for this `CELL_BAND`.
    corner
        The window's first pixel on the padded image.
    masks
        A mask of the window, or an empty one; its bits that set a pixel to zero; and whether the band's own
        mask does so too.
    upcoming
        From `.new_upcoming`: the window that comes next.
    pixels
        Working memory, for two fields.
    low_modes, spectrum
        Receive the spectra for the aperture, and what `.filter_rows` leaves, in units of the sky's noise.
    """
    _transform(own, cell, corner, masks, upcoming, pixels, spectrum)
    filters, plan, mixing, sigma = own.filters, own.filters.fft, own.noise.mixing, math.sqrt(cell.variance)
    keep_low_modes(spectrum, plan, filters.aperture_transfer, mixing, sigma, low_modes)
    filter_rows(filters.transfer, mixing, plan, filters.annuli.reaches, spectrum, upcoming)
