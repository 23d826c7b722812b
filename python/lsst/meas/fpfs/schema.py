"""Every column of every output table, defined once; the manual's page is made from here."""

from __future__ import annotations

__all__ = [
    "SCHEMA_VERSION",
    "VERSION_KEY",
    "cell_schema",
    "get_notes",
    "make_table",
    "object_schema",
    "star_schema",
    "with_notes",
]

import functools
import json
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

SCHEMA_VERSION = 1
VERSION_KEY = b"meas_fpfs.schema_version"
_NOTES_KEY = b"meas_fpfs.notes"

_FLOAT, _INT, _BOOL = pa.float64(), pa.int32(), pa.bool_()
_SURFACE_BRIGHTNESS = "nJy / pix"


def _column(name: str, doc: str, unit: str = "1", kind: pa.DataType = _FLOAT) -> pa.Field:
    # Rubin's tables say "doc"; the Butler's conversion to astropy reads "description".
    return pa.field(name, kind, metadata={"doc": doc, "description": doc, "unit": unit})


def _with_responses(prefix: str, name: str, doc: str, unit: str = "1") -> list[pa.Field]:
    responses = (
        _column(f"{prefix}d{name}_dg{n}", f"Response of {prefix}{name} to gamma_{n}.", unit) for n in (1, 2)
    )
    return [_column(prefix + name, doc, unit), *responses]


def _schema(fields: Iterable[pa.Field]) -> pa.Schema:
    return pa.schema(fields, metadata={VERSION_KEY: str(SCHEMA_VERSION)})


_PATCH = [
    _column("tract", "ID of the tract.", kind=_INT),
    _column("patch", "ID of the patch within its tract.", kind=_INT),
]
_CELL = [
    *_PATCH,
    _column("cell_x", "Column of the cell in the patch's grid, counting its border cells.", kind=_INT),
    _column("cell_y", "Row of the cell in the patch's grid, counting its border cells.", kind=_INT),
]
_PSF = [
    _column(
        "psf_size",
        "sqrt((Ixx + Iyy) / 2) of the cell's PSF, from unweighted moments averaged over bands.",
        "arcsec",
    ),
    _column("psf_e1", "(Ixx - Iyy) / (Ixx + Iyy) of the same moments."),
    _column("psf_e2", "2 Ixy / (Ixx + Iyy) of the same moments."),
]


def _position(what: str, kind: pa.DataType = _FLOAT) -> list[pa.Field]:
    return [
        _column("x", f"Column of {what} in the tract.", "pix", kind),
        _column("y", f"Row of {what} in the tract.", "pix", kind),
        _column("ra", f"ICRS right ascension of {what}.", "deg"),
        _column("dec", f"ICRS declination of {what}.", "deg"),
    ]


@functools.cache
def object_schema(bands: tuple[str, ...]) -> pa.Schema:
    """Return the schema of ``object_fpfs_patch`` and ``object_fpfs_all``."""
    fields = [
        _column(
            "objectId", "Unique ID: Rubin's packing of release, tract, patch and a counter.", kind=pa.int64()
        ),
        *_CELL,
        *_position("the peak pixel", _INT),
        _column(
            "is_tract_inner", "False if the row is known to lie outside the tract's inner region.", kind=_BOOL
        ),
        _column(
            "is_tract_known",
            "False if the tract's inner region is unknown, so that no row was cut.",
            kind=_BOOL,
        ),
        _column("is_primary", "Select this to count each piece of sky once.", kind=_BOOL),
        _column("sky_angle", "Angle of the +x axis on the sky, from west towards north.", "deg"),
        _column(
            "sky_parity", "+1 if +y is north when +x is west; -1 if the image is mirrored.", kind=pa.int8()
        ),
        *_with_responses("", "wsel", "Weight: the product of the detection, S/N and size weights."),
        *_with_responses(
            "fpfs_", "e1", "Unweighted ellipticity M22c / (M00 + C), positive along the x axis."
        ),
        *_with_responses(
            "fpfs_", "e2", "Unweighted ellipticity M22s / (M00 + C), positive along the line y = x."
        ),
        *_with_responses("fpfs_", "m00", "Shapelet mode M00 of the combined bands.", _SURFACE_BRIGHTNESS),
        *_with_responses(
            "fpfs_", "m20", "Shapelet mode M20; the size is (M00 + M20) / M00.", _SURFACE_BRIGHTNESS
        ),
        *_with_responses("fpfs_", "snr", "M00 / sigma_0, where sigma_0 includes the added noise."),
        _column("mask_value", "The mask smoothed by the Gaussian kernel, from 0 to 1000.", kind=_INT),
        _column(
            "inexact_psf_fraction", "The INEXACT_PSF plane smoothed by the same kernel, averaged over bands."
        ),
        _column(
            "cell_edge_distance", "Distance from the pixel's centre to the nearest edge of its cell.", "pix"
        ),
        *_PSF,
    ]
    for band in bands:
        doc = (
            f"Flux in {band} in the pre-PSF Gaussian aperture, total for a point source; NaN if not measured."
        )
        fields += [
            *_with_responses(f"{band}_", "flux", doc, "nJy"),
            _column(
                f"{band}_flux_err", f"Error of {band}_flux from the sky noise and the added noise.", "nJy"
            ),
            _column(f"{band}_flux_flag", f"True if {band} was not measured or is masked here.", kind=_BOOL),
        ]
    return _schema(fields)


@functools.cache
def cell_schema(bands: tuple[str, ...]) -> pa.Schema:
    """Return the schema of ``cell_fpfs_patch`` and ``cell_fpfs_all``."""
    fields = [
        *_CELL,
        *_position("the cell's centre"),
        _column(
            "is_tract_inner",
            "False if the centre is known to lie outside the tract's inner region.",
            kind=_BOOL,
        ),
        _column("flags", "Bits of CellFlag, for the cell and its bands for shapes.", kind=_INT),
        _column("bands", "The bands combined for shapes, separated by commas.", kind=pa.string()),
        *_PSF,
        _column(
            "sigma_0",
            "Standard deviation of M00, added noise included; NaN if not measured.",
            _SURFACE_BRIGHTNESS,
        ),
        _column("sigma_q", "Standard deviation of a peak mode, likewise.", _SURFACE_BRIGHTNESS),
        _column("masked_fraction", "Fraction of the pixels set to zero; 1 if not measured."),
        _column("usable_area", "Area whose mask value is within the limit.", "arcmin2"),
        _column(
            "primary_area", "usable_area times the share of the cell in the tract's inner region.", "arcmin2"
        ),
        _column("n_sources", "Rows in the object table.", kind=_INT),
        _column("n_masked_sources", "Rows dropped for their mask value.", kind=_INT),
        _column("n_bad_pixels", "Pixels masked for their value or variance, summed over bands.", kind=_INT),
        _column("sum_w", "Sum of wsel over the cell's rows, primary or not."),
        *(_column(f"sum_we{i}", f"Sum of wsel * fpfs_e{i}.") for i in (1, 2)),
        *(_column(f"sum_r{i}{j}", f"Response of sum_we{i} to gamma_{j}.") for i in (1, 2) for j in (1, 2)),
    ]
    for band in bands:
        fields += [
            _column(f"{band}_flags", f"Bits of CellFlag for {band}.", kind=_INT),
            _column(f"{band}_weight", f"Weight of {band} in the combined image; the weights sum to 1."),
            _column(
                f"{band}_noise_ratio",
                f"Variance of the noise realization over that of the image's sky in {band}.",
            ),
        ]
    return _schema(fields)


def star_schema() -> pa.Schema:
    """Return the schema of ``star_mask_fpfs_patch``."""
    return _schema(
        [
            *_PATCH,
            *_position("the star"),
            _column("radius", "Radius of the masked circle.", "arcsec"),
            _column("mag", "AB magnitude; NaN for a saturated star found in the image.", "mag"),
            _column(
                "from_catalog", "True if the star came from the catalog, False if from the image.", kind=_BOOL
            ),
        ]
    )


def make_table(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """Build a table from arrays that must match the schema's columns exactly."""
    if mismatch := set(columns) ^ set(schema.names):
        raise AssertionError(f"Columns {sorted(mismatch)} do not match the schema.")
    return pa.Table.from_arrays(
        [pa.array(columns[field.name], field.type) for field in schema], schema=schema
    )


def get_notes(table: pa.Table) -> dict[str, Any]:
    """Return what the task recorded about a table."""
    notes: dict[str, Any] = json.loads((table.schema.metadata or {}).get(_NOTES_KEY, "{}"))
    return notes


def with_notes(table: pa.Table, **notes: Any) -> pa.Table:
    """Return the table with facts about it added to its metadata, as JSON."""
    text = json.dumps(get_notes(table) | notes, sort_keys=True)
    return table.replace_schema_metadata({**(table.schema.metadata or {}), _NOTES_KEY: text})
