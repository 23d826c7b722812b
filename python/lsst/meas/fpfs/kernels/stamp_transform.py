"""The Fourier transform of a small stamp, at a window's wavenumbers."""

from __future__ import annotations

__all__ = ["transform_stamp"]

import numpy as np

from .fft import FftPlan, forward
from .jit import inline, kernel
from .lanes import HALF, WIDTH, conjugate, load, split, store, times_i, zero
from .transposes import transpose_from


@inline
def _wrap_rows(rows: np.ndarray, left: int, factor: float, strip: np.ndarray) -> None:
    """Fill a strip with 32 columns of some rows, whose middle one becomes its first, and with zeros."""
    (side, width), size = rows.shape, len(strip)
    row = -(side // 2) % size
    for y in range(max(side, size)):
        value = load(rows, y * width + left) * factor if y < side else zero()
        store(strip, row * WIDTH, value if y < size else value + load(strip, row * WIDTH))
        row = row + 1 if row + 1 < size else 0


@inline
def _part_columns(strip: np.ndarray, plan: FftPlan, group: int, out: np.ndarray) -> None:
    """Given Z = (A + i B) / 2 for real columns A and B, write each of those as a row of 16 ky.

    By symmetry, A(k) = Z(k) + conj Z(-k), and B(k) = i (conj Z(-k) - Z(k)).
    """
    for sign in range(2):
        for part in (0, HALF):
            transpose_from(strip, part, plan.offsets[sign, group * HALF :], out, sign * HALF * WIDTH + part)
    for at in range(0, HALF * WIDTH, WIDTH):
        direct, mirrored = load(out, at), conjugate(load(out, HALF * WIDTH + at))
        store(out, at, direct + mirrored)
        store(out, HALF * WIDTH + at, times_i(mirrored - direct))


@kernel
def transform_stamp(
    stamp: np.ndarray,
    plan: FftPlan,
    strip: np.ndarray,
    partial: np.ndarray,
    out: np.ndarray,
) -> None:
    """Evaluate P(k) = sum_x p(x) exp(-i k.x). A stamp that is wider than the window wraps around it.

    Parameters
    ----------
    stamp
        float32, odd, square and over 32 pixels wide, centred on its middle pixel.
    plan, strip
        For transforms of the window's size.
    partial
        Working memory, of shape (modes / 16, the stamp's side or more, 32).
    out
        Of shape (real or imaginary, sign of kx, size of kx, ky >= 0), with as many modes along each axis.
    """
    side, modes = len(stamp), out.shape[2]
    for start in range(0, side, WIDTH):
        left = min(start, side - WIDTH)
        _wrap_rows(stamp, left, 0.5, strip)  # A further 16 columns go through as the imaginary parts.
        forward(strip, plan)
        for group in range(modes // HALF):
            _part_columns(strip, plan, group, partial[group, left:])
    for group in range(modes // HALF):
        _wrap_rows(partial[group, :side], 0, 1.0, strip)
        forward(strip, plan)
        for sign in range(2):
            for kx in range(modes):
                at = (sign * modes + kx) * modes + group * HALF
                split(out, at, 2 * modes * modes + at, load(strip, plan.offsets[sign, kx]))
