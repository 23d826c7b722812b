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

__all__ = ["NO_FILLS", "Fills", "Renoiser"]

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.fft import FftPlan
from ..kernels.filtering import finish_pair, transform_pair
from ..kernels.jit import inline, kernel
from ..kernels.lanes import (
    HALF,
    WIDTH,
    load,
    marked_bytes,
    prefetch_near,
    store,
)
from ..kernels.searching import lanes_before, pop_lane
from ..kernels.transposes import transpose
from .aperture import keep_low_modes
from .deconvolution import Deconvolver, as_stamp
from .depth import follow_depth
from .mode_noise import ModeVariances, filter_noise, noise_arrays
from .seams import NO_SEAMS, Seams, match_neighbours
from .window import Scratch, Window

_ROWS_AHEAD = 6


class Fills(NamedTuple):
    """Values that replace some of a plane's, which spares it a copy."""

    at: np.ndarray
    """Sorted flat indices."""
    values: np.ndarray


NO_FILLS = Fills(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.float32))


@inline
def _cut_out(
    image: np.ndarray,
    noise: np.ndarray,
    fills: Fills,
    top: int,
    left: int,
    scale: float,
    taper: np.ndarray,
    masked: np.ndarray,
    rotation_sum: int,
    out: np.ndarray,
) -> None:
    """Copy and taper a window, with no image where it is masked and no noise that will land there.

    The noise at (x, rotation_sum - y) lands on (y, x); if ``rotation_sum`` is negative it stays in place.
    """
    size = len(taper)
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
    for first in range(0, masked.size, WIDTH):
        at, lanes = lanes_before(first, masked.size, masked.size)
        lanes &= marked_bytes(masked, at, 0xFF)
        while lanes:
            lane, lanes = pop_lane(lanes)
            y, x = divmod(at + lane, size)
            out[0, y, x] = 0
            if rotation_sum < 0:
                out[1, y, x] = 0
            else:
                out[1, x, rotation_sum - y] = 0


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


@kernel
def _make_fields(
    planes: tuple[np.ndarray, ...],
    corner: tuple[int, int],
    masked: np.ndarray,
    seam_members: tuple[Any, ...],
    sigma: float,
    fixed: tuple[Any, ...],
    low_modes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate the module's table for one window: cut out, match, deconvolve, renoise and smooth.

    The FFT works in units of the noise, far from float32's limits. Plain tuples are quicker to pass.
    """
    (image, noise, depth, fill_at, fill_values), (top, left) = planes, corner
    rotation_sum, filters, taper, plan_members, annuli, side, scratch = fixed
    fills, seams, plan = Fills(fill_at, fill_values), Seams(*seam_members), FftPlan(*plan_members)
    transfer, aperture_transfer, mixing = filters
    pixels, (strip, spectrum, rotated, frames) = out, scratch
    _cut_out(image, noise, fills, top, left, 1 / sigma, taper, masked, rotation_sum, pixels)
    if rotation_sum >= 0 and len(depth):
        follow_depth(pixels[1], depth, top, left, rotation_sum)
    for plane in range(2 if seams.stride else 0):
        pixels[plane, :, len(taper) :] = 0  # The filter of a seam near the side reads the rows' padding.
        match_neighbours(pixels[plane], seams, corner, plane == 1 and rotation_sum >= 0, frames)
    transform_pair(pixels, plan, annuli, strip, spectrum)
    keep_low_modes(spectrum, plan, aperture_transfer, mixing, sigma, low_modes)
    finish_pair(transfer, mixing, sigma, plan, annuli, strip, spectrum, side, out)
    if rotation_sum >= 0:
        _add_rotated_noise(out, rotated)


class Renoiser:
    """Makes the value and response fields of one band, a cell at a time.

    Parameters
    ----------
    window
        The geometry of a cell.
    covariance
        Of the noise, by lag (odd and square), in units of a cell's sky variance.
    correction, alpha
        The config's ``noise_correction`` and ``light_alpha``.
    scratch
        Working memory.
    """

    def __init__(
        self, window: Window, covariance: np.ndarray, correction: str, alpha: float, scratch: Scratch
    ) -> None:
        self._window, self._correction, self._variance = window, correction, math.nan
        self._alpha = float(alpha) if correction == "light" else 0.0
        deconvolver, self._mixing = (
            Deconvolver(window, scratch),
            window.new_spectrum(0 if correction == "renoise" else 2),
        )
        self._arrays = noise_arrays(window, deconvolver, covariance, scratch)
        self._fixed = (
            self.rotation_sum,
            (deconvolver.transfer, deconvolver.aperture_transfer, self._mixing),
            window.taper,
            tuple(window.fft),
            window.annulus_count,
            window.field_side,
            (scratch.strip, scratch.spectrum, scratch.fields[0], scratch.frames),
        )

    @property
    def rotation_sum(self) -> int:
        """The window's, or -1 if the noise is not rotated."""
        return self._window.rotation_sum if self._correction == "renoise" else -1

    def adopt(
        self,
        stamp: np.ndarray,
        variance: float,
        shift: tuple[float, float] = (0.0, 0.0),
    ) -> ModeVariances:
        """Take a cell's PSF, moved by (dy, dx) pixels, and its sky variance."""
        self._variance = variance
        m00, qx, qy, aperture, loss = filter_noise(
            as_stamp(stamp), shift, self._arrays, self._alpha, self._mixing
        )
        if self._correction == "renoise":
            m00, qx, qy, aperture = 2 * m00, qx + qy, qx + qy, 2 * aperture
        scale = variance / self._window.size**2
        return ModeVariances(scale * m00, scale * qx, scale * qy, scale * aperture, loss)

    def make_fields(
        self,
        planes: tuple[np.ndarray, np.ndarray, np.ndarray, Fills],
        corner: tuple[int, int],
        masked: np.ndarray,
        low_modes: np.ndarray,
        out: np.ndarray,
        seams: Seams = NO_SEAMS,
    ) -> None:
        """Fill ``out`` with the two fields of the window whose first pixel is ``corner``.

        ``planes`` are the image, the noise, a map of the depth that is empty if even, and the noise's fills.
        ``low_modes`` gets the spectra for the aperture.
        """
        sigma = math.sqrt(self._variance)
        _make_fields(planes[:3] + planes[3], corner, masked, tuple(seams), sigma, self._fixed, low_modes, out)
