"""The shape of every mask, and how one is drawn."""

from __future__ import annotations

__all__ = ["KIND_SHIFT", "NO_SOURCES", "ZEROED", "Region", "draw", "draw_masks"]

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..coadd.pixels import MASKED, OUTSIDE
from ..kernels.jit import inline, kernel
from ..schema.masks import KINDS

ZEROED = MASKED | OUTSIDE
"""The bits of a mask's pixel that set the image to zero."""
NO_SOURCES = 4
"""The bit of a pixel at which sources are dropped, although its light is kept."""
KIND_SHIFT = 3
"""The bits from this one up number a pixel's kind of mask, from the end of `KINDS`; there is room for 31."""


class Region(NamedTuple):
    """All points within ``radius`` of a line segment, in array indices; a circle if it has no length."""

    kind: str
    y: float
    x: float
    radius: float
    length: float = 0.0
    angle: float = 0.0
    """Of the segment, in radians from +x towards +y."""
    magnitude: float = math.nan
    from_catalog: bool = False
    zeroed: bool = True
    """If false, the pixels are kept and only the sources on them are dropped."""

    @classmethod
    def between(cls, kind: str, start: complex, end: complex, radius: float) -> Region:
        """Make a region about the segment between two points x + iy."""
        middle = (start + end) / 2
        return cls(kind, middle.imag, middle.real, radius, abs(end - start), float(np.angle(end - start)))

    @property
    def centre(self) -> complex:
        return complex(self.x, self.y)

    def distance(self, points: np.ndarray | complex) -> np.ndarray:
        """Return how far points x + iy lie from the segment."""
        rotated = (points - self.centre) * np.exp(-1j * self.angle)
        return np.hypot(np.maximum(np.abs(rotated.real) - self.length / 2, 0), rotated.imag)


@inline
def _row_span(dy: float, radius: float, half: float, cos: float, sin: float) -> tuple[float, float]:
    """Find where a row crosses a region centred on the origin: its two discs, and its two straight sides."""
    first, last = np.inf, -np.inf
    for sign in (-1, 1):
        chord = radius**2 - (dy - sign * half * sin) ** 2
        if chord >= 0:
            first = min(first, sign * half * cos - math.sqrt(chord))
            last = max(last, sign * half * cos + math.sqrt(chord))
        if abs(dy - sign * radius * cos) < abs(half * sin):
            crossing = (dy * cos - sign * radius) / sin
            first, last = min(first, crossing), max(last, crossing)
    return first, last


@kernel
def _draw(
    masked: np.ndarray, y: float, x: float, radius: float, length: float, angle: float, bits: int
) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    reach = radius + abs(sin) * length / 2
    for row in range(max(math.ceil(y - reach), 0), min(math.floor(y + reach) + 1, masked.shape[0])):
        first, last = _row_span(row - y, radius, length / 2, cos, sin)
        if first <= last:
            span = masked[row, max(math.ceil(x + first), 0) : max(math.floor(x + last) + 1, 0)]
            for index in range(len(span)):
                span[index] = (span[index] & ((1 << KIND_SHIFT) - 1)) | np.uint8(bits)


def draw(masked: np.ndarray, region: Region, bits: int) -> None:
    """Set bits in a region's pixels, and replace their kind; it may lie partly or wholly off the array."""
    y, x, radius, length, angle = map(float, region[1:6])
    _draw(masked, y, x, radius, length, angle, bits)


def draw_masks(regions: Iterable[Region], shape: tuple[int, int]) -> np.ndarray:
    """Draw the masks; a pixel that several cover has the first of their `KINDS`.

    Parameters
    ----------
    regions
        In the image's pixels.
    shape
        The image's.

    Returns
    -------
    masked : `numpy.ndarray`
        uint8, with `MASKED` or `NO_SOURCES` or both, and the kind's number from `KIND_SHIFT` up.
    """
    numbers = {kind: len(KINDS) - index for index, kind in enumerate(KINDS)}
    masked = np.zeros(shape, dtype=np.uint8)
    for region in sorted(regions, key=lambda region: numbers[region.kind]):
        draw(masked, region, numbers[region.kind] << KIND_SHIFT | (MASKED if region.zeroed else NO_SOURCES))
    return masked
