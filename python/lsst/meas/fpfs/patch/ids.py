"""Rubin's packing of object IDs."""

from __future__ import annotations

__all__ = ["LSST_CELLS", "SkyMapSize"]

from typing import NamedTuple

import numpy as np

_BITS_BELOW_RELEASE = 57


class SkyMapSize(NamedTuple):
    """The ``skymap`` dimension record's bounds on IDs."""

    tract_max: int
    patch_nx_max: int
    patch_ny_max: int

    def object_ids(self, release: int, tract: int, patch: int, count: int) -> np.ndarray:
        """Return the IDs of a patch's sources; the counter starts at 1."""
        patches = self.patch_nx_max * self.patch_ny_max
        if not (0 <= tract < self.tract_max and 0 <= patch < patches):
            raise ValueError(f"Tract {tract}, patch {patch} is outside {self}; give skymap_size.")
        counter_bits = _BITS_BELOW_RELEASE - (self.tract_max * patches - 1).bit_length()
        if count.bit_length() > counter_bits:
            raise ValueError(f"{count} sources do not fit in the {counter_bits} bits that {self} leaves.")
        first = (release << _BITS_BELOW_RELEASE) + ((patch + patches * tract) << counter_bits)
        return first + np.arange(1, count + 1, dtype=np.int64)


LSST_CELLS = SkyMapSize(18938, 10, 10)
