"""PSF stamps: their checks and their moments."""

from __future__ import annotations

__all__ = ["MAX_PSF_SIZE", "PsfStamps", "prepare_psfs"]

from typing import NamedTuple

import numpy as np

MAX_PSF_SIZE = 255
_MAX_OFFSET = 1.0


class PsfStamps(NamedTuple):
    """Stamps ready to deconvolve; every member shares the leading axes of the input."""

    stamps: np.ndarray
    """Odd, square, float32 and of unit sum; zero where `invalid`."""
    invalid: np.ndarray
    """Not finite, or with no positive flux."""
    off_centre: np.ndarray
    """With the centroid more than a pixel from the centre."""
    moments: np.ndarray
    """Unweighted second moments xx, yy and xy about the centroid, on the last axis."""


def prepare_psfs(psfs: np.ndarray) -> PsfStamps:
    """Check stamps on the last two axes, each centred on pixel (ny // 2, nx // 2)."""
    ny, nx = psfs.shape[-2:]
    if not 0 < min(ny, nx) <= max(ny, nx) <= MAX_PSF_SIZE:
        raise ValueError(
            f"PSF stamps are {ny} x {nx} pixels; a side must be from 1 to the limit of {MAX_PSF_SIZE}."
        )
    half = max(ny, nx) // 2
    stamps = np.zeros((*psfs.shape[:-2], 2 * half + 1, 2 * half + 1))
    stamps[..., half - ny // 2 :, half - nx // 2 :][..., :ny, :nx] = psfs
    with np.errstate(invalid="ignore", over="ignore"):
        flux = stamps.sum(axis=(-2, -1), keepdims=True)
        # A real PSF has far less in its negative pixels than its net flux.
        invalid = ~(np.isfinite(flux) & (2 * flux > np.abs(stamps).sum(axis=(-2, -1), keepdims=True)))
    stamps = np.where(invalid, 0.0, stamps / np.where(invalid, 1.0, flux))

    offset = np.arange(-half, half + 1.0)
    along_x, along_y = stamps.sum(axis=-2), stamps.sum(axis=-1)
    x, y = along_x @ offset, along_y @ offset
    moments = [along_x @ offset**2 - x * x, along_y @ offset**2 - y * y, stamps @ offset @ offset - x * y]
    return PsfStamps(
        stamps.astype(np.float32),
        invalid[..., 0, 0],
        np.hypot(x, y) > _MAX_OFFSET,
        np.stack(moments, axis=-1),
    )
