"""What a reader hands over: one band as plain arrays."""

from __future__ import annotations

__all__ = ["BandPlanes"]

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..masking.config import modern_name
from .grid import Cell, Grid


@dataclasses.dataclass(frozen=True)
class BandPlanes:
    """C-contiguous arrays of the canvas's shape. Nothing changes them unless they are `disposable`."""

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
