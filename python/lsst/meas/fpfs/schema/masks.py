"""The columns of the tables of masks."""

from __future__ import annotations

__all__ = ["KINDS", "MASK_COLUMNS", "mask_schema", "star_schema"]

import functools

import pyarrow as pa

from .fields import BOOL, PATCH, column, position, versioned

KINDS = {
    "star": "circles around bright stars",
    "ring": "circles around stars whose light outruns their mask or the PSF's stamp",
    "spike": "diffraction spikes",
    "trail": "trails found in the image",
    "galaxy": "large or very bright galaxies",
    "seam": "cells' edges across which the PSF jumps too far to be matched",
}
"""The kinds of mask; where they overlap, the area is counted under the first."""

MASK_COLUMNS = [
    column(
        f"masked_area_{kind}", f"Area of a measured cell that is not usable, because of {what}.", "arcmin2"
    )
    for kind, what in (KINDS | {"pixels": "mask planes and bad values"}).items()
]
"""For the cell table. With ``usable_area``, they add up to a measured cell's area."""


@functools.cache
def mask_schema() -> pa.Schema:
    """Return the schema of ``mask_fpfs_patch``; a mask is all points within a radius of a line segment."""
    return versioned(
        [
            *PATCH,
            column("kind", f"One of {', '.join(KINDS)}.", kind=pa.string()),
            *position("the segment's middle"),
            column("radius", "Greatest distance from the segment.", "arcsec"),
            column("length", "Length of the segment; 0 for a circle.", "arcsec"),
            column("angle", "Direction of the segment, from +x towards +y.", "deg"),
        ]
    )


@functools.cache
def star_schema() -> pa.Schema:
    """Return the schema of ``star_mask_fpfs_patch``."""
    return versioned(
        [
            *PATCH,
            *position("the star"),
            column("radius", "Radius of the masked circle.", "arcsec"),
            column("mag", "AB magnitude; NaN for a saturated star found in the image.", "mag"),
            column(
                "from_catalog", "True if the star came from the catalog, False if from the image.", kind=BOOL
            ),
        ]
    )
