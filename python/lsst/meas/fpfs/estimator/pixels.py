"""A band's pixels, and the tapered and masked copies of them that the FFT takes."""

from __future__ import annotations

__all__ = ["NO_FILLS", "Band", "Fills", "cut_out_strip", "cut_out_window", "list_fills", "zero_masked"]

from typing import NamedTuple

import numpy as np

from ..kernels.fetching import prefetch_near
from ..kernels.jit import inline
from ..kernels.lanes import HALF, WIDTH, load, load_half, marked_bytes, store, where, zero
from ..kernels.searching import lanes_before, pop_lane

_ROWS_AHEAD = 6


class Fills(NamedTuple):
    """Values that replace some of a plane's, which spares it a copy."""

    y: np.ndarray
    """int32, and sorted."""
    x: np.ndarray
    values: np.ndarray


NO_FILLS = Fills(np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.float32))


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


@inline
def list_fills(fills: Fills, corner: tuple[int, int], size: int, out: np.ndarray) -> int:
    """List the indices of the fills that lie in a window, and count them; ``out`` needs a spare place."""
    (top, left), count = corner, 0
    for n in range(np.searchsorted(fills.y, top), np.searchsorted(fills.y, top + size)):
        out[np.uintp(count)] = n
        count += int(np.uintp(fills.x[np.uintp(n)] - left) < np.uintp(size))
    return count


@inline
def cut_out_window(
    band: Band, fills: np.ndarray, corner: tuple[int, int], scale: float, taper: np.ndarray, out: np.ndarray
) -> None:
    """Copy and taper a window of the image and of the noise, given its `list_fills`."""
    (top, left), size = corner, len(taper)
    for plane, source in enumerate((band.image, band.noise)):
        for y in range(size):
            row, target = (top + y) * source.shape[1] + left, (plane * size + y) * out.shape[2]
            for x in range(0, size + HALF, HALF):  # Rows are too short for the processor to foresee.
                prefetch_near(source, row + _ROWS_AHEAD * source.shape[1] + x)
            factor = np.float32(scale) * taper[y]
            for start in range(0, size, WIDTH):
                x = min(start, size - WIDTH)
                store(out, target + x, load(source, row + x) * factor * load(taper, x))
    for n in fills:
        y, x = band.noise_fills.y[n] - top, band.noise_fills.x[n] - left
        out[1, y, x] = band.noise_fills.values[n] * (np.float32(scale) * taper[y]) * taper[x]


@inline
def cut_out_strip(
    band: Band,
    fills: np.ndarray,
    corner: tuple[int, int],
    scale: float,
    taper: np.ndarray,
    x: int,
    masked: np.ndarray,
    bits: int,
    strip: np.ndarray,
) -> None:
    """Do as `cut_out_window` and `zero_masked` do, for 16 columns, if the noise is not to be rotated."""
    (top, left), size, along_x = corner, len(taper), load_half(taper, x)
    for y in range(size):
        at, factor = (top + y) * band.image.shape[1] + left + x, np.float32(scale) * taper[y]
        for part, source in ((0, band.image), (HALF, band.noise)):
            prefetch_near(source, at + _ROWS_AHEAD * 2 * source.shape[1] + HALF - 1)
            store(strip, y * WIDTH + part, load_half(source, at) * factor * along_x)
    for n in fills:
        lane = band.noise_fills.x[n] - left - x
        if 0 <= lane < HALF:
            y = band.noise_fills.y[n] - top
            strip[y, HALF + lane] = (
                band.noise_fills.values[n] * (np.float32(scale) * taper[y]) * taper[x + lane]
            )
    for y in range(len(masked)):
        at = min(x, size - WIDTH)
        lanes = marked_bytes(masked, y * size + at, bits) >> (x - at) & (1 << HALF) - 1
        if lanes:
            store(strip, y * WIDTH, where(lanes | lanes << HALF, zero(), load(strip, y * WIDTH)))


@inline
def zero_masked(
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
