"""A pruned two-dimensional FFT filter of image + i noise.

Columns go through the FFT 16 at a time. Only the band-limited frequencies go
on to the second axis, and only the middle of the window comes back. The spectrum is
held as strips, indexed by the sign of ky and by groups of 16 values of ``abs(ky)``.
"""

from __future__ import annotations

__all__ = ["filter_rows", "invert_columns", "transform_columns", "transform_pair", "transform_rows"]

from typing import Any

import numpy as np

from .fetching import prefetch
from .fft import FftPlan, forward, inverse
from .jit import inline
from .lanes import HALF, WIDTH, conjugate, join, load, split, store, times_i, zero
from .transposes import transpose_from, transpose_to


@inline
def transform_columns(strip: np.ndarray, x: int, plan: FftPlan, spectrum: np.ndarray, upcoming: Any) -> None:
    """Transform a strip of the 16 columns from ``x``, and move their band-limited part to the spectrum."""
    for first in range(x * WIDTH, spectrum.size, strip.size):  # These arrive during the transform.
        for at in range(first, first + HALF * WIDTH, HALF):
            prefetch(spectrum, at)
    forward(strip, plan, upcoming)
    for side in range(2):
        for group in range(spectrum.shape[1]):
            rows, target = plan.offsets[side, group * HALF :], spectrum[side, group]
            for part in (0, HALF):
                transpose_from(strip, part, rows, target, x * WIDTH + part)


@inline
def transform_rows(plan: FftPlan, spectrum: np.ndarray, upcoming: Any) -> None:
    """Finish the transform, once every column has been through `transform_columns`."""
    for group in range(spectrum.shape[1]):
        for side in range(2):
            forward(spectrum[side, group], plan, upcoming)


@inline
def transform_pair(
    pixels: np.ndarray, plan: FftPlan, strip: np.ndarray, spectrum: np.ndarray, upcoming: Any
) -> None:
    """Take the two-dimensional transform of image + i noise, up to the band limit.

    Parameters
    ----------
    pixels
        float32, of shape (2, size, row length): a square window of the image, and the same of the noise.
    plan
        For transforms of that size.
    strip
        Working memory, of shape (size, 32).
    spectrum
        Receives the transform, with shape (sign of ky, group of 16 ky, size, 32). Row ``plan.row_of[kx]`` of
        a group holds 16 real parts and 16 imaginary parts.
    upcoming
        As for `.forward`.
    """
    size, width = pixels.shape[1:]
    for start in range(0, size, HALF):
        x = min(start, size - HALF)
        for y in range(size):
            store(strip, y * WIDTH, join(pixels, y * width + x, (size + y) * width + x))
        transform_columns(strip, x, plan, spectrum, upcoming)
    transform_rows(plan, spectrum, upcoming)


@inline
def _multiply(
    upper: np.ndarray,
    lower: np.ndarray,
    group: int,
    plan: FftPlan,
    reach: int,
    transfer: np.ndarray,
    mixing: np.ndarray,
) -> None:
    """Filter the strips at +ky and -ky, where each mode meets its mirror image."""
    size, modes = len(plan.row_of), transfer.shape[2]
    plane = 2 * modes * modes
    for kx in range(1 - reach, reach):
        at = ((modes if kx < 0 else 0) + abs(kx)) * modes + group * HALF
        here, mirror = plan.row_of[kx] * WIDTH, plan.row_of[-kx] * WIDTH
        direct, mirrored = load(upper, here), conjugate(load(lower, mirror))
        if len(mixing):
            image, noise = (direct + mirrored) * 0.5, times_i(mirrored - direct) * 0.5
            first = image + noise * join(mixing, at, at)
            second = times_i(image + noise * join(mixing, plane + at, plane + at))
            direct, mirrored = first + second, first - second
        real, imaginary = join(transfer, at, at), join(transfer, plane + at, plane + at)
        store(upper, here, direct * real + times_i(direct) * imaginary)
        store(lower, mirror, conjugate(mirrored * real + times_i(mirrored) * imaginary))
    for kx in range(reach, size - reach + 1):
        store(upper, plan.row_of[kx] * WIDTH, zero())
        store(lower, plan.row_of[kx] * WIDTH, zero())


@inline
def filter_rows(
    transfer: np.ndarray,
    mixing: np.ndarray,
    plan: FftPlan,
    reaches: np.ndarray,
    spectrum: np.ndarray,
    upcoming: Any,
) -> None:
    """Filter a spectrum from `transform_pair` in place, and transform it back along x.

    Parameters
    ----------
    transfer
        The filter, of shape (real or imaginary, sign of kx, size of kx, ky >= 0).
    mixing
        Empty, to filter the image and the noise apart. Otherwise two real spectra of that shape, and output n
        is the filtered image + ``mixing[n]`` * noise.
    reaches
        The band limit: for each group of ky, how many sizes of kx are kept.
    plan, spectrum, upcoming
        As `transform_pair` had them. Row x of a group is left with 16 ky of that column.
    """
    for group in range(spectrum.shape[1]):
        upper, lower = spectrum[0, group], spectrum[1, group]
        _multiply(upper, lower, group, plan, reaches[group], transfer, mixing)
        inverse(lower, plan, upcoming)
        inverse(upper, plan, upcoming)


@inline
def _add_blocks(spectra: np.ndarray, weights: np.ndarray, first: int, out: np.ndarray) -> None:
    """Sum 16 rows of each spectrum that has weight, and ask for the next 16."""
    is_first = True
    for n, weight in enumerate(weights):
        for at in range(0, HALF * WIDTH if weight else 0, WIDTH):
            source = n * spectra[0].size + first + at
            prefetch(spectra, source + HALF * WIDTH)
            prefetch(spectra, source + HALF * WIDTH + HALF)
            term = load(spectra, source) * weight
            store(out, at, term if is_first else load(out, at) + term)
        is_first &= weight == 0


@inline
def invert_columns(
    spectra: np.ndarray,
    weights: np.ndarray,
    plan: FftPlan,
    limit: int,
    strip: np.ndarray,
    block: np.ndarray,
    kept: int,
    out: np.ndarray,
    upcoming: Any,
) -> None:
    """Return to pixels, with a weighted sum of spectra that have been through `filter_rows`.

    Parameters
    ----------
    spectra, weights
        On the first axis. Some weight must not be zero, and the transform is not divided by its area.
    plan, upcoming
        As `transform_pair` had them.
    limit
        How many sizes of ky are kept.
    strip, block
        Working memory, of shapes (size, 32) and (16, 32).
    kept
        The side of the middle square that is wanted of each of the two results.
    out
        float32, of shape (2, rows, row length). Receives those squares in its first rows and columns.
    """
    size, (height, width), groups = len(plan.row_of), out.shape[1:], spectra.shape[2]
    first = (size - kept) // 2
    for start in range(0, kept, HALF):
        x = min(start, kept - HALF)
        for side in range(2):
            for group in range(groups):
                _add_blocks(spectra, weights, ((side * groups + group) * size + first + x) * WIDTH, block)
                for part in (0, HALF):
                    transpose_to(block, part, strip, part, plan.offsets[side, group * HALF :])
        for ky in range(limit, size - limit + 1):  # The last group spills over these.
            store(strip, plan.row_of[ky] * WIDTH, zero())
        inverse(strip, plan, upcoming)
        for y in range(kept):
            split(out, y * width + x, (height + y) * width + x, load(strip, (first + y) * WIDTH))
