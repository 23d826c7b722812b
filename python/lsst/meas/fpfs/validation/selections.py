"""The samples whose biases the campaign reports."""

from __future__ import annotations

__all__ = ["COLOUR_BINS", "CUTS", "MASK_CUTS", "REDSHIFT_BINS", "SELECTIONS", "with_true_redshift"]

import itertools

import numpy as np
from scipy.special import expit

from ..analysis.columns import Columns
from ..analysis.selection import Selection, ShearedCatalog

_SOFTENING = 100.0  # nJy; below this, magnitudes become linear in flux.
_EDGE = 0.05  # magnitudes


def _above(name: str, limit: float) -> Selection:
    return lambda catalog: catalog[name] > limit


def _mask_value_within(limit: int) -> Selection:
    return lambda catalog: catalog["mask_value"] <= limit


def _colour_bins(catalog: ShearedCatalog) -> list[np.ndarray]:
    """Share each source among five bins, by where its 4000 Å break lies; the last bin has none in griz.

    The edges are soft, since a hard cut puts its whole response into the few sources that lie on it.
    """
    g, r, i, z = (-1.086 * np.arcsinh(catalog[f"{band}_apflux"] / _SOFTENING) for band in "griz")
    bins, left = [], np.isfinite(g + r + i + z).astype(float)
    for excess in (0.6 - (g - z), (g - r) - (r - i) - 0.4, (g - r) - (i - z) - 0.3, (r - i) - (i - z)):
        bins.append(left * expit(np.nan_to_num(excess) / _EDGE))
        left = left - bins[-1]
    return [*bins[1:], left, bins[0]]


def _in_bin(number: int) -> Selection:
    return lambda catalog: _colour_bins(catalog)[number - 1]


def with_true_redshift(rows: Columns, redshift: np.ndarray) -> Columns:
    """Add the column that `REDSHIFT_BINS` need, which no shear changes."""
    zero = np.zeros(len(redshift))
    return rows.replace({"redshift": redshift, "dredshift_dg1": zero, "dredshift_dg2": zero})


def _in_slice(low: float, high: float) -> Selection:
    return lambda catalog: (catalog["redshift"] >= low) & (catalog["redshift"] < high)


CUTS = {f"snr>{limit}": _above("fpfs_snr", limit) for limit in (15, 20, 30)}
CUTS |= {f"size>{limit}": _above("size", limit) for limit in (0.2, 0.3, 0.4)}
MASK_CUTS = {f"mask<={limit}": _mask_value_within(limit) for limit in (20, 0, 50, 100, 300)}
COLOUR_BINS = {f"bin {number}": _in_bin(number) for number in range(1, 6)}
REDSHIFT_BINS = {
    f"z {low:g} to {high:g}": _in_slice(low, high)
    for low, high in itertools.pairwise((0, 0.4, 0.65, 0.9, 1.2, 7))
}
"""By the true redshift of a detection's brightest galaxy. In blends that choice follows the shear, with no
response, so only a difference of two cases on the same scenes means anything."""
SELECTIONS: dict[str, Selection | None] = {"all": None, **CUTS, **MASK_CUTS, **COLOUR_BINS, **REDSHIFT_BINS}
