"""What a reader hands over: one band as plain arrays."""

from __future__ import annotations

__all__ = ["BandPlanes", "PsfStamps", "modern_name"]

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
    """Return the name that a mask plane has in ``lsst.images``."""
    return _LEGACY_NAMES.get(plane, plane)


@dataclasses.dataclass(frozen=True)
class BandPlanes:
    """C-contiguous arrays of the padded image's shape. Nothing changes them unless they are `disposable`."""

    name: str
    grid: Grid
    image: np.ndarray
    """float32, as are the variance and the noise."""
    variance: np.ndarray
    """Infinite where there are no data."""
    noise: np.ndarray | None
    mask: np.ndarray
    """uint16."""
    plane_bits: Mapping[str, int]
    """The bit in `mask` of each plane that exists and that the config reads, by its modern name."""
    psfs: np.ndarray
    """A stamp for each cell."""
    present: np.ndarray
    """Which cells the band has."""
    generator: Callable[[Cell], np.random.Generator]
    """The source of any noise that is generated for a cell."""
    noiseless: bool = False
    """Whether the noise plane is all zeros on purpose, and is to stay so."""
    disposable: bool = False
    """Whether nobody else holds the arrays, so that gaps can be filled without a copy."""

    def bits(self, names: Iterable[str]) -> int:
        """Return the bits of those of the named planes that exist."""
        return functools.reduce(
            operator.or_, (self.plane_bits.get(modern_name(name), 0) for name in names), 0
        )


class PsfStamps(NamedTuple):
    """Stamps ready to deconvolve; every member shares the leading axes of the input."""

    stamps: np.ndarray
    """Odd, square, float32 and of unit sum; zero where `invalid`."""
    invalid: np.ndarray
    """Not finite, or with no positive flux."""
    off_centre: np.ndarray
    """With the centroid more than a pixel from the centre."""
    moments: np.ndarray
    """Unweighted second moments xx, yy and xy, on the last axis."""
    fwhm: np.ndarray
    """In pixels, of a circle with the area that lies above half the peak, less the pixel's own width."""
    elongation: np.ndarray
    """The FWHM along the major axis, over `fwhm`."""
    centroid: np.ndarray
    """(y, x) on the last axis, under a Gaussian weight, which a stamp's noisy wings barely move."""

    @property
    def seeing(self) -> np.ndarray:
        """The FWHM that the smoothing kernel must fit: for an elongated PSF, near that of its major axis."""
        return self.fwhm * np.maximum(self.elongation / _ROUND, 1)
