"""The makers of columns, and the columns that tables share."""

from __future__ import annotations

from collections.abc import Iterable

import pyarrow as pa

SCHEMA_VERSION = 3
VERSION_KEY = b"meas_fpfs.schema_version"

FLOAT, INT, BOOL = pa.float64(), pa.int32(), pa.bool_()
SURFACE_BRIGHTNESS = "nJy / pix"


def column(name: str, doc: str, unit: str = "1", kind: pa.DataType = FLOAT) -> pa.Field:
    # Rubin's tables say "doc"; the Butler's conversion to astropy reads "description".
    return pa.field(name, kind, metadata={"doc": doc, "description": doc, "unit": unit})


def with_responses(
    prefix: str, name: str, doc: str, unit: str = "1", kind: pa.DataType = FLOAT
) -> list[pa.Field]:
    causes = {f"g{n}": f"gamma_{n}" for n in (1, 2)} | {
        f"psf{n}": f"the stars' residual e{n}" for n in (1, 2)
    }
    responses = (
        column(f"{prefix}d{name}_d{cause}", f"Response of {prefix}{name} to {what}.", unit, kind)
        for cause, what in causes.items()
    )
    return [column(prefix + name, doc, unit, kind), *responses]


def versioned(fields: Iterable[pa.Field]) -> pa.Schema:
    return pa.schema(fields, metadata={VERSION_KEY: str(SCHEMA_VERSION)})


PATCH = [
    column("tract", "ID of the tract.", kind=INT),
    column("patch", "ID of the patch within its tract.", kind=INT),
]
CELL = [
    *PATCH,
    column("cell_x", "Column of the cell in the patch's grid, counting its border cells.", kind=INT),
    column("cell_y", "Row of the cell in the patch's grid, counting its border cells.", kind=INT),
]
PSF = [
    column(
        "psf_size",
        "sqrt((Ixx + Iyy) / 2) of the cell's PSF, from unweighted moments averaged over bands.",
        "arcsec",
    ),
    column("psf_e1", "(Ixx - Iyy) / (Ixx + Iyy) of the same moments."),
    column("psf_e2", "2 Ixy / (Ixx + Iyy) of the same moments."),
    column(
        "psf_weighted_size", "As psf_size, from adaptive moments of the bands' weighted mean PSF.", "arcsec"
    ),
    column("psf_weighted_e1", "As psf_e1, from the adaptive moments."),
    column("psf_weighted_e2", "As psf_e2, from the adaptive moments."),
    column("sigma_arcsec", "Width of the cell's Gaussian kernel; NaN if not measured.", "arcsec"),
]


def position(what: str, kind: pa.DataType = FLOAT) -> list[pa.Field]:
    return [
        column("x", f"Column of {what} in the tract.", "pix", kind),
        column("y", f"Row of {what} in the tract.", "pix", kind),
        column("ra", f"ICRS right ascension of {what}.", "deg"),
        column("dec", f"ICRS declination of {what}.", "deg"),
    ]
