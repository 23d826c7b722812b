"""The columns of the table of usable area."""

from __future__ import annotations

__all__ = ["CORNERS", "footprint_schema"]

import functools

import pyarrow as pa

from .fields import CELL, INT, column, versioned

CORNERS = {"00": "least x and least y", "10": "greatest x and least y", "01": "least x and greatest y"}
"""Three corners place a cell on the sky; the fourth completes the parallelogram."""


@functools.cache
def footprint_schema() -> pa.Schema:
    """Return the schema of ``footprint_fpfs_patch`` and ``footprint_fpfs_all``."""
    return versioned(
        [
            *CELL,
            *(
                column(f"{name}_{corner}", f"ICRS {doc} of the cell's corner of {where}.", "deg")
                for corner, where in CORNERS.items()
                for name, doc in (("ra", "right ascension"), ("dec", "declination"))
            ),
            column("side", "The cell is cut into side x side squares, of about an arcsecond.", kind=INT),
            column(
                "usable",
                "A bit for each square, set if a source at its centre would be kept: numpy.packbits of the "
                "array indexed by (y, x).",
                kind=pa.binary(),
            ),
            column("primary", "The same bits, cleared outside the tract's inner region.", kind=pa.binary()),
        ]
    )
