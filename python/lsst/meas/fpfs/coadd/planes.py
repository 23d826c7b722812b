"""What a reader hands over: one band as plain arrays."""

from __future__ import annotations

__all__ = ["BandPlanes", "PsfStamps", "modern_name", "resize_stamps"]

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .grid import Cell, Grid

_LEGACY_NAMES = {"INTRP": "INTERPOLATED", "CR": "COSMIC_RAY", "SAT": "SATURATED", "EDGE": "DETECTION_EDGE"}
# A PSF counts as round up to this elongation.
_ROUND = 1.08


def modern_name(plane: str) -> str:
    """Return the name that a mask plane has in ``lsst.images``.

    Parameters
    ----------
    plane
        That name, or afw's for it, such as ``CR``.
    """
    return _LEGACY_NAMES.get(plane, plane)


@dataclasses.dataclass(frozen=True)
class BandPlanes:
    """One band on the padded image.

    The image, variance, noise and mask are C-contiguous, of shape (y, x). Nothing changes them unless they
    are `disposable`.
    """

    name: str
    grid: Grid
    image: np.ndarray
    """float32, in nJy."""
    variance: np.ndarray
    """float32, in nJy squared; infinite where there are no data."""
    noise: np.ndarray | None
    """An unrotated noise realization, float32 and in nJy, if there is one."""
    mask: np.ndarray
    """uint16; see `plane_bits`."""
    plane_bits: Mapping[str, int]
    """The bit in `mask` of each plane that exists and that the config reads, by its modern name."""
    psfs: np.ndarray
    """An image of the PSF model for each cell, of shape (cell y, cell x, y, x)."""
    present: np.ndarray
    """Which cells the band has, of shape (cell y, cell x)."""
    generator: Callable[[Cell], np.random.Generator]
    """The source of any noise that is generated for a cell."""
    noiseless: bool = False
    """Whether the noise realization is all zeros on purpose, and is to stay so."""
    disposable: bool = False
    """Whether nobody else holds the image, so that it can be changed without a copy."""

    def bits(self, names: Iterable[str]) -> int:
        """Return the bits in `mask` of some planes, as one integer.

        Parameters
        ----------
        names
            The planes' names, modern or afw's. Those that the band lacks are passed over.
        """
        return functools.reduce(
            operator.or_, (self.plane_bits.get(modern_name(name), 0) for name in names), 0
        )


class PsfStamps(NamedTuple):
    """PSF images that are ready for deconvolution. Every member's first axes are (cell y, cell x)."""

    stamps: np.ndarray
    """Odd, square, float32 and of unit sum; zero where `invalid`."""
    invalid: np.ndarray
    """Not finite, or with no positive flux."""
    off_centre: np.ndarray
    """With the centroid more than a pixel from the centre."""
    moments: np.ndarray
    """Unweighted second moments xx, yy and xy, in pixels squared, on the last axis."""
    fwhm: np.ndarray
    """In pixels, of a circle with the area that lies above half the peak, less the pixel's own width."""
    elongation: np.ndarray
    """The FWHM along the major axis, over `fwhm`."""
    centroid: np.ndarray
    """The offset (y, x) in pixels, on the last axis. A Gaussian weight keeps noisy wings from moving it."""

    @property
    def seeing(self) -> np.ndarray:
        """The FWHM that the smoothing kernel must fit: for an elongated PSF, near that of its major axis."""
        return self.fwhm * np.maximum(self.elongation / _ROUND, 1)


def resize_stamps(stamps: np.ndarray, half: int) -> np.ndarray:
    """Cut or pad stamps about their centres.

    Parameters
    ----------
    stamps
        Odd and square, on the last two axes.
    half
        The new side is twice this, plus 1.
    """
    if (spare := stamps.shape[-1] // 2 - half) < 0:
        return np.pad(stamps, [(0, 0)] * (stamps.ndim - 2) + [(-spare, -spare)] * 2)
    return stamps[..., spare : spare + 2 * half + 1, spare : spare + 2 * half + 1]
