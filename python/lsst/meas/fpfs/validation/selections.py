"""The samples whose biases the campaign reports."""

from __future__ import annotations

__all__ = ["COLOUR_BINS", "CUTS", "MASK_CUTS", "SELECTIONS"]

import numpy as np

from ..analysis.selection import Selection, ShearedCatalog
from ..photometry import magnitude_of


def _above(name: str, limit: float) -> Selection:
    return lambda catalog: catalog[name] > limit


def _mask_value_within(limit: int) -> Selection:
    return lambda catalog: catalog["mask_value"] <= limit


def _colour_bin(catalog: ShearedCatalog) -> np.ndarray:
    """Sort galaxies by where their 4000 Å break lies; bin 5 has none in griz, and bin 0 lacks a colour."""
    g, r, i, z = (magnitude_of(catalog[f"{band}_apflux"]) for band in "griz")
    tests = [
        ~np.isfinite(g + r + i + z),
        g - z < 0.6,
        g - r > r - i + 0.4,
        g - r > i - z + 0.3,
        r - i > i - z,
    ]
    return np.select(tests, [0, 5, 1, 2, 3], 4)


def _in_bin(number: int) -> Selection:
    return lambda catalog: _colour_bin(catalog) == number


CUTS = {f"snr>{limit}": _above("fpfs_snr", limit) for limit in (15, 20, 30)}
CUTS |= {f"size>{limit}": _above("size", limit) for limit in (0.2, 0.3, 0.4)}
MASK_CUTS = {f"mask<={limit}": _mask_value_within(limit) for limit in (20, 0, 50, 100, 300)}
COLOUR_BINS = {f"bin {number}": _in_bin(number) for number in range(1, 6)}
SELECTIONS: dict[str, Selection | None] = {"all": None, **CUTS, **MASK_CUTS, **COLOUR_BINS}
