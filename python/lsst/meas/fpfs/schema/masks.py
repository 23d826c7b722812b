"""The columns of the table of masks."""

from __future__ import annotations

__all__ = ["MASK_COLUMNS", "star_schema"]


import pyarrow as pa

from .fields import BOOL, PATCH, column, position, versioned


MASK_COLUMNS: list[pa.Field] = []
"""For the cell table."""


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
