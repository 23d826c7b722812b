"""The named flags of the cell table."""

from __future__ import annotations

__all__ = [
    "FLAG_DOCS",
    "LEFT_OUT",
    "MAY_BIAS",
    "NO_PSF",
    "CellFlag",
    "count_flags",
    "flag_cells",
    "has_flags",
]

import enum
from collections.abc import Mapping
from typing import Any

import numpy as np


class CellFlag(enum.IntFlag):
    """What happened to a cell; ``CellFlag(value).name`` decodes a stored value.

    The cell table's ``{band}_flags`` hold each band's own flags. Its ``flags``
    holds those of the bands used for shapes, and those of the whole cell.
    """

    NOT_MEASURED = 1 << 0
    BAND_DROPPED = 1 << 1
    NO_DATA = 1 << 2
    MASKED = 1 << 3
    BAD_VARIANCE = 1 << 4
    BAD_PSF = 1 << 5
    PSF_OFF_CENTRE = 1 << 6
    PSF_TOO_WIDE = 1 << 7
    BAD_PIXELS = 1 << 8
    NOISE_GENERATED = 1 << 9
    NOISE_HOLES = 1 << 10
    NOISE_REPLACED = 1 << 11
    NOISE_LEVEL_MISMATCH = 1 << 12
    MASK_PLANES_ABSENT = 1 << 13
    TRACT_INNER_UNKNOWN = 1 << 14
    VARIANCE_MISMATCH = 1 << 15
    SHALLOW_NEIGHBOUR = 1 << 16
    PSF_SHIFTED = 1 << 17
    PIXELS_SHEARED = 1 << 18
    NOISE_RESCALED = 1 << 19
    VARIANCE_ESTIMATED = 1 << 20
    UNEVEN_DEPTH = 1 << 21
    SKY_SUBTRACTED = 1 << 22
    PSF_WINGS_CONTINUED = 1 << 23
    FLUX_ONLY = 1 << 24

    @classmethod
    def _missing_(cls, value: object) -> Any:
        # A table's values are NumPy integers, which IntFlag refuses.
        return super()._missing_(int(value) if isinstance(value, np.integer) else value)


LEFT_OUT = (
    CellFlag.NO_DATA
    | CellFlag.MASKED
    | CellFlag.BAD_VARIANCE
    | CellFlag.BAD_PSF
    | CellFlag.PSF_OFF_CENTRE
    | CellFlag.PSF_TOO_WIDE
)
"""The flags that keep a band out of a cell."""

NO_PSF = CellFlag.NO_DATA | CellFlag.BAD_PSF | CellFlag.PSF_OFF_CENTRE
"""The flags of a cell whose PSF stamp cannot be used."""

MAY_BIAS = CellFlag.NOISE_LEVEL_MISMATCH | CellFlag.MASK_PLANES_ABSENT | CellFlag.PIXELS_SHEARED
"""The flags of faults that were left in a measured cell."""

FLAG_DOCS = {
    CellFlag.NOT_MEASURED: "No band could give shapes, so the cell has no sources. The other flags say why.",
    CellFlag.BAND_DROPPED: "A band for shapes that the patch has was left out of this cell.",
    CellFlag.NO_DATA: "The coadd lacks this cell or band. The band is left out.",
    CellFlag.MASKED: "The cell is fully masked, or the band has under half the usable pixels "
    "of the best band and is left out.",
    CellFlag.BAD_VARIANCE: "The cell has no finite positive variance, or one 1000 times off the patch's. "
    "The band is left out.",
    CellFlag.BAD_PSF: "The PSF is not finite or has no positive flux. The band is left out.",
    CellFlag.PSF_OFF_CENTRE: "The PSF's centroid is over a pixel off centre. The band is left out.",
    CellFlag.PSF_TOO_WIDE: "The PSF is too wide for the cell's smoothing kernel. "
    "The band gives no shapes, and perhaps no flux.",
    CellFlag.PSF_SHIFTED: "The band's galaxies lay off those of the others, so its PSF was moved to match.",
    CellFlag.PIXELS_SHEARED: "The pixels are sheared on the sky by over 0.001, which adds to the shear.",
    CellFlag.NOISE_RESCALED: "The noise's level disagreed with the sky, and was scaled to match it.",
    CellFlag.VARIANCE_ESTIMATED: "The variance plane is NaN, so the variance was taken from the image.",
    CellFlag.UNEVEN_DEPTH: "The depth varies inside the cell. The added noise and the cuts follow it.",
    CellFlag.SKY_SUBTRACTED: "A sky level or diffuse light was left in the band, and was subtracted.",
    CellFlag.PSF_WINGS_CONTINUED: "The PSF model ends where the light goes on, so its wings were continued.",
    CellFlag.FLUX_ONLY: "The band's masks would cost more sources than its light adds, so it gives no "
    "shapes. Its fluxes are NaN where it is masked.",
    CellFlag.BAD_PIXELS: "Unflagged pixels were masked for a non-finite or absurd value or variance.",
    CellFlag.NOISE_GENERATED: "The coadd has no noise realization, so one was generated.",
    CellFlag.NOISE_HOLES: "Zero, non-finite or absurd noise pixels were filled with generated noise.",
    CellFlag.NOISE_REPLACED: "The noise realization was empty, or 25 times off the variance and unlike the "
    "sky, and was replaced.",
    CellFlag.NOISE_LEVEL_MISMATCH: "The noise's level disagrees with the sky and was left so, "
    "which biases the shear.",
    CellFlag.VARIANCE_MISMATCH: "The sky showed this cell's variance to be wrong, and it was corrected.",
    CellFlag.SHALLOW_NEIGHBOUR: "A neighbour has over 4 times this cell's variance. Without "
    "follow_depth, sources near the cell's edges may be spurious.",
    CellFlag.MASK_PLANES_ABSENT: "The coadd lacks some of the configured mask planes.",
    CellFlag.TRACT_INNER_UNKNOWN: "The tract's inner region is unknown, so is_primary does not remove "
    "overlaps between tracts.",
}


def flag_cells(conditions: Mapping[CellFlag, np.ndarray | bool]) -> np.ndarray:
    """Return each cell's flags, given where each one holds.

    Parameters
    ----------
    conditions
        For each flag, a boolean for every cell or one for all.
    """
    return np.asarray(sum(np.int32(flag.value) * where for flag, where in conditions.items()), dtype=np.int32)


def has_flags(values: np.ndarray, flags: CellFlag) -> np.ndarray:
    """Return which values have any of the flags.

    Parameters
    ----------
    values
        Integers of any shape, as in the cell table's ``flags``.
    flags
        One flag, or several joined by ``|``.
    """
    return values & flags.value != 0


def count_flags(values: np.ndarray) -> dict[str, int]:
    """Count the values that have each flag, by its name, leaving out the flags that none has.

    Parameters
    ----------
    values
        Integers of any shape, as in the cell table's ``flags``.
    """
    counts = {str(flag.name): int(np.count_nonzero(has_flags(values, flag))) for flag in CellFlag}
    return {name: count for name, count in counts.items() if count}
