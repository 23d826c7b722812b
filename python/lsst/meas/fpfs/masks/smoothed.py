"""The mask value: the binary mask under the estimator's Gaussian, cut at 3 sigma and scaled to 1000.

Where sources are dropped but pixels kept, as on a seam, it is 1000.
"""

from __future__ import annotations

__all__ = ["MaskSmoother", "new_smoother", "sample_places", "smooth_mask", "smoothed_at", "to_mask_value"]

from typing import NamedTuple

import numpy as np

from ..coadd.pixels import MASKED
from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros, round_up
from ..kernels.smoothing import correlate, gaussian_taps
from .regions import NO_SOURCES

_FULL = 1000
# Lets a fully masked pixel reach 1000 in spite of rounding.
_ROUNDING = 1e-3
_SAMPLE_STEP = 5


def _taps(sigma: float) -> np.ndarray:
    return gaussian_taps(sigma, round(3 * sigma))


def to_mask_value(fraction: np.ndarray) -> np.ndarray:
    """Convert smoothed fractions, from 0 to 1, to whole thousandths."""
    return (_FULL * fraction + _ROUNDING).astype(np.int32)


@inline
def _to_float(masked: np.ndarray, first: int, out: np.ndarray) -> int:
    """Return the bits that are set anywhere in a square, and copy its masked bit unless it is all clear."""
    size, bits = len(out), np.uint8(0)
    for y in range(size):
        row = masked[first + y, first:]
        for x in range(size):
            bits = np.uint8(bits | row[x])
    for y in range(size if bits & (MASKED | NO_SOURCES) else 0):
        row = masked[first + y, first:]
        for x in range(size):
            out[y, x] = np.float32(np.int32(row[x] & MASKED))
    return int(bits)


@kernel
def _sum_at(
    plane: np.ndarray, bits: int, y: np.ndarray, x: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    radius = len(taps) // 2
    for source in range(len(out)):
        for j in range(len(taps)):
            row = plane[y[source] + j - radius, x[source] - radius :]
            for i in range(len(taps)):
                if row[i] & bits:
                    out[source] += taps[j] * taps[i]


@inline
def _sample_causes(
    window: np.ndarray,
    margin: int,
    radius: int,
    smooth: np.ndarray,
    limit: float,
    at: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give each unusable sample the mask of its own pixel, or if that is clear, the first kind near it."""
    for j in range(len(at)):
        for i in range(len(at)):
            if smooth[at[j], at[i]] < np.float32(limit):
                continue
            y, x = margin + at[j], margin + at[i]
            bits = window[y, x]
            for row in range(y - radius, y + radius + 1 if bits == 0 else 0):
                for column in range(x - radius, x + radius + 1):
                    near = window[np.uintp(row), np.uintp(column)]
                    bits = max(bits, np.uint8(0) if near & NO_SOURCES else near)
            out[j, i] = bits | MASKED


def sample_places(cell_size: int) -> np.ndarray:
    """Return the pixels along a cell's side at which its usable area is recorded.

    Parameters
    ----------
    cell_size
        In pixels.
    """
    count = -(-cell_size // _SAMPLE_STEP)
    return (2 * np.arange(count) + 1) * cell_size // (2 * count)


def smoothed_at(plane: np.ndarray, bits: int, y: np.ndarray, x: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return the share of the smoothing kernel that lies on marked pixels.

    Parameters
    ----------
    plane, bits
        An integer image, and the bits that mark a pixel.
    y, x
        Of shape (source,): pixels over 3 sigma from the edge.
    sigma
        Each one's kernel's width, in pixels; those with zero are skipped.
    """
    fractions = np.zeros(len(y))
    for width in np.unique(sigma[sigma > 0]).tolist():
        own = np.zeros(np.count_nonzero(rows := sigma == width))
        _sum_at(plane, bits, y[rows], x[rows], _taps(width), own)
        fractions[rows] = own
    return np.minimum(fractions, 1.0)


class MaskSmoother(NamedTuple):
    """The settings and memory of `smooth_mask`."""

    size: int
    limit: float
    """A pixel is usable if its `fraction` is below this."""
    taps: np.ndarray
    places: np.ndarray
    binary: np.ndarray
    scratch: np.ndarray
    fraction: np.ndarray
    """The last cell's smoothed mask, in the first rows and columns."""


def new_smoother(cell_size: int, sigma: float, limit: int) -> MaskSmoother:
    """Prepare to smooth the masks of one cell at a time.

    Parameters
    ----------
    cell_size, sigma
        The cell's side and the smoothing kernel's width, in pixels.
    limit
        The greatest mask value of a usable pixel.
    """
    outer = cell_size + len(taps := _taps(sigma)) - 1
    planes = aligned_zeros(3, outer, round_up(outer, WIDTH))
    return MaskSmoother(cell_size, (limit + 1 - _ROUNDING) / _FULL, taps, sample_places(cell_size), *planes)


@kernel
def smooth_mask(
    smoother: MaskSmoother, window: np.ndarray, margin: int, samples: np.ndarray
) -> tuple[int, int]:
    """Smooth a cell's mask, and count its masked pixels and its usable ones.

    Parameters
    ----------
    smoother
        Its ``fraction`` is written, unless no mask is near; the first count is then -1.
    window, margin
        uint8, as from `.draw_masks`, or empty if that is clear; and its pixels before the cell's first.
    samples
        Zeros. Those of `sample_places` that are not usable get the pixel of the mask to blame.
    """
    size, limit, taps, places, binary, scratch, smooth = smoother
    radius = len(taps) // 2
    bits = _to_float(window, margin - radius, binary) if len(window) else 0
    if bits & (MASKED | NO_SOURCES) == 0:
        return -1, size * size
    correlate(binary, 0, (size, size), taps, taps, scratch, smooth)
    for y in range(size if bits & NO_SOURCES else 0):
        row, smoothed = window[margin + y, margin:], smooth[y]
        for x in range(size):
            smoothed[x] = np.float32(1) if row[x] & NO_SOURCES else smoothed[x]
    masked = usable = np.int32(0)
    for y in range(size):
        raw, smoothed = binary[y + radius, radius:], smooth[y]
        for x in range(size):
            masked = np.int32(masked + (raw[x] > np.float32(0)))
            usable = np.int32(usable + (smoothed[x] < np.float32(limit)))
    _sample_causes(window, margin, radius, smooth, limit, places, samples)
    return int(masked), int(usable)
