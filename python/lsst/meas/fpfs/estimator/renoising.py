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

__all__ = ["CELL_BAND", "NO_FILLS", "Band", "Fills", "Renoiser", "make_fields", "new_renoiser"]

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.filtering import finish_pair, transform_pair
from ..kernels.jit import inline
from ..kernels.lanes import HALF, WIDTH, load, marked_bytes, prefetch_near, store
from ..kernels.searching import lanes_before, pop_lane
from ..kernels.transposes import transpose
from .aperture import keep_low_modes
from .deconvolution import Deconvolver, as_stamps, new_deconvolver
from .depth import follow_depth
from .mode_noise import NoiseModel, new_noise_model
from .seams import SEAMS, match_neighbours
from .window import Scratch, Window

_ROWS_AHEAD = 6


class Fills(NamedTuple):
    """Values that replace some of a plane's, which spares it a copy."""

    at: np.ndarray
    """Sorted flat indices."""
    values: np.ndarray


NO_FILLS = Fills(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.float32))


class Band(NamedTuple):
    """One band's pixels, in C-contiguous arrays that hold the window of every cell."""

    image: np.ndarray
    """float32."""
    noise: np.ndarray
    """float32; an unrotated realization with no holes."""
    masked: np.ndarray
    """uint8; pixels that are not zero here are set to zero."""
    covariance: np.ndarray
    """Of the noise, by lag (odd and square), in units of a cell's sky variance."""
    psfs: np.ndarray
    """From `.as_stamps`, of shape (stamp, y, x)."""
    depth: np.ndarray = np.zeros((0, 0), dtype=np.float32)
    """The sky's standard deviation by `.depth.BLOCK`; needed only if some cell is uneven."""
    noise_fills: Fills = NO_FILLS
    typical_flux: float = 1.0
    """Of a galaxy, relative to the other bands."""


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
    limit: int
    """The window's ``annulus_count``."""
    side: int
    """Of a field."""
    spectrum: np.ndarray
    frames: np.ndarray
    rotated: np.ndarray


def new_renoiser(band: Band, window: Window, correction: str, alpha: float, scratch: Scratch) -> Renoiser:
    """Prepare a band for a window, under the config's ``noise_correction`` and ``light_alpha``."""
    band, filters = band._replace(covariance=as_stamps(band.covariance)), new_deconvolver(window, scratch)
    return Renoiser(
        band=band,
        filters=filters,
        noise=new_noise_model(window, filters, band.covariance, correction, alpha, scratch),
        rotation_sum=window.rotation_sum if correction == "renoise" else -1,
        taper=window.taper,
        limit=window.annulus_count,
        side=window.field_side,
        spectrum=scratch.spectrum,
        frames=scratch.frames,
        rotated=scratch.fields[0],
    )


@inline
def _cut_out(band: Band, top: int, left: int, scale: float, taper: np.ndarray, out: np.ndarray) -> None:
    """Copy and taper a window of the image and of the noise."""
    size, image, noise, fills = len(taper), band.image, band.noise, band.noise_fills
    for plane, source in enumerate((image, noise)):
        for y in range(size):
            row, target = (top + y) * source.shape[1] + left, (plane * size + y) * out.shape[2]
            for x in range(0, size + HALF, HALF):  # Rows are too short for the processor to foresee.
                prefetch_near(source, row + _ROWS_AHEAD * source.shape[1] + x)
            factor = np.float32(scale) * taper[y]
            for start in range(0, size, WIDTH):
                x = min(start, size - WIDTH)
                store(out, target + x, load(source, row + x) * factor * load(taper, x))
    n = np.searchsorted(fills.at, top * noise.shape[1])
    for y in range(size):
        row = (top + y) * noise.shape[1] + left
        while n < len(fills.at) and fills.at[n] < row + size:
            x = fills.at[n] - row
            if x >= 0:
                out[1, y, x] = fills.values[n] * (np.float32(scale) * taper[y]) * taper[x]
            n += 1


@inline
def _zero_masked(
    masked: np.ndarray, bits: int, top: int, left: int, rotation_sum: int, out: np.ndarray
) -> None:
    """Remove the image where a window of a mask has any of some bits, and the noise that will land there.

    The noise at (x, rotation_sum - y) lands on (y, x); if ``rotation_sum`` is negative it stays in place.
    """
    size = out.shape[1]
    for y in range(size):
        row = (top + y) * masked.shape[1] + left
        for first in range(0, size, WIDTH):
            at, lanes = lanes_before(first, size, size)
            lanes &= marked_bytes(masked, row + at, bits)
            while lanes:
                lane, lanes = pop_lane(lanes)
                out[0, y, at + lane] = 0
                if rotation_sum < 0:
                    out[1, y, at + lane] = 0
                else:
                    out[1, at + lane, rotation_sum - y] = 0


@inline
def _add_rotated_noise(fields: np.ndarray, rotated: np.ndarray) -> None:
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
def make_fields(
    own: Renoiser,
    cell: Any,
    corner: tuple[int, int],
    masks: tuple[np.ndarray, int, bool],
    low_modes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate the module's table for one window: cut out, match, deconvolve, renoise and smooth.

    Parameters
    ----------
    own, cell
        The band, with its filters built for this `CELL_BAND`.
    corner
        The window's first pixel on the padded image.
    masks
        A mask of the window, or an empty one; its bits that set a pixel to zero; and whether the band's own
        mask does so too.
    low_modes, out
        Receive the spectra for the aperture, and the two fields.
    """
    (top, left), (masked, bits, has_own_mask), band, filters = corner, masks, own.band, own.filters
    pixels, sigma = (
        out,
        math.sqrt(cell.variance),
    )  # In units of the noise, the FFT is far from float32's limits.
    _cut_out(band, top, left, 1 / sigma, own.taper, pixels)
    if len(masked):
        _zero_masked(masked, bits, 0, 0, own.rotation_sum, pixels)
    if has_own_mask:
        _zero_masked(band.masked, 0xFF, top, left, own.rotation_sum, pixels)
    if own.rotation_sum >= 0 and cell.uneven:
        follow_depth(pixels[1], band.depth, top, left, own.rotation_sum)
    for plane in range(2 if cell.seams.stride else 0):
        pixels[plane, :, len(own.taper) :] = 0  # The filter of a seam near the side reads the rows' padding.
        match_neighbours(pixels[plane], cell.seams, corner, plane == 1 and own.rotation_sum >= 0, own.frames)
    plan, limit, mixing = filters.fft, own.limit, own.noise.mixing
    transform_pair(pixels, plan, limit, filters.strip, own.spectrum)
    keep_low_modes(own.spectrum, plan, filters.aperture_transfer, mixing, sigma, low_modes)
    finish_pair(filters.transfer, mixing, sigma, plan, limit, filters.strip, own.spectrum, own.side, out)
    if own.rotation_sum >= 0:
        _add_rotated_noise(out, own.rotated)
