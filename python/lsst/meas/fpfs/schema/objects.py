"""The columns of the object table."""

from __future__ import annotations

__all__ = ["FEATURES", "band_fields", "object_schema"]

import functools

import pyarrow as pa

from .fields import (
    BOOL,
    CELL,
    INT,
    PSF,
    SURFACE_BRIGHTNESS,
    column,
    position,
    versioned,
    with_responses,
)

FEATURES = {
    "brightness": "S/N",
    "resolution": "the size, M00 + M20",
    "peakedness": "M40",
    "elongation": "the size of M22",
    "outskirts": "the size of M42",
    "boxiness": "the size of M44",
    "lopsidedness": "the third derivatives of spin 1",
    "trefoil": "the third derivatives of spin 3",
    "outskirtsalong": "M42 along the ellipticity",
    "boxinessalong": "M44 along the ellipticity",
    "lopsidednessalong": "the third derivatives of spin 1 along the ellipticity",
    "trefoilalong": "the third derivatives of spins 1 and 3 along the ellipticity",
}
"""What learned weights depend on, in the order that the network takes them."""


@functools.cache
def object_schema(bands: tuple[str, ...], maxima: bool = False) -> pa.Schema:
    """Return the schema of ``object_fpfs_patch`` and ``object_fpfs_all``.

    Parameters
    ----------
    bands
        The names of those that get columns.
    maxima
        Whether to add the ``feature_*`` columns of maxima.
    """
    fields = [
        column(
            "objectId",
            "The same as shearObjectId. It is not the ID in Rubin's Object table: never join the two on it.",
            kind=pa.int64(),
        ),
        column(
            "shearObjectId",
            "Unique ID: Rubin's packing of release, tract and patch, with this catalog's own counter.",
            kind=pa.int64(),
        ),
        *CELL,
        *position("the peak pixel", INT)[:2],
        column("x_centroid", "Exact column of the maximum in the tract; x if the sources are pixels.", "pix"),
        column("y_centroid", "Exact row, likewise.", "pix"),
        *position("the centroid")[2:],
        column("is_maximum", "True if the source is a maximum, False if it is a pixel.", kind=BOOL),
        column(
            "is_tract_inner",
            "False if the source is known to lie outside the tract's inner region.",
            kind=BOOL,
        ),
        column(
            "is_tract_known",
            "False if the tract's inner region is unknown, so that no source was cut.",
            kind=BOOL,
        ),
        column("is_primary", "Select this to count each piece of sky once.", kind=BOOL),
        column("sky_angle", "Angle of the +x axis on the sky, from west towards north.", "deg"),
        column(
            "sky_parity", "+1 if +y is north when +x is west; -1 if the image is mirrored.", kind=pa.int8()
        ),
        *with_responses(
            "", "wsel", "Weight: the product of the detection, S/N, size and any learned weights."
        ),
        *with_responses(
            "fpfs_",
            "e1",
            "Unweighted ellipticity M22c / (M00 + C), positive along the x axis. With learned weights, "
            "a mixture of modes stands for M22.",
        ),
        *with_responses(
            "fpfs_", "e2", "Unweighted ellipticity M22s / (M00 + C), positive along the line y = x."
        ),
        *with_responses("fpfs_", "m00", "Shapelet mode M00 of the combined bands.", SURFACE_BRIGHTNESS),
        *with_responses(
            "fpfs_", "m20", "Shapelet mode M20; the size is (M00 + M20) / M00.", SURFACE_BRIGHTNESS
        ),
        *with_responses("fpfs_", "snr", "M00 / sigma_0, where sigma_0 includes the added noise."),
        column("mask_value", "The mask smoothed by the Gaussian kernel, from 0 to 1000.", kind=INT),
        column(
            "inexact_psf_fraction", "The INEXACT_PSF plane smoothed by the same kernel, averaged over bands."
        ),
        column(
            "cell_edge_distance", "Distance from the pixel's centre to the nearest edge of its cell.", "pix"
        ),
        *PSF,
    ]
    if maxima:
        docs = {"envelope": "Maxima only: wsel without its learned factor."}
        docs |= {name: f"Maxima only: a bounded measure of {what}." for name, what in FEATURES.items()}
        for name, doc in docs.items():
            fields += with_responses("feature_", name, doc, kind=pa.float32())
    return versioned([*fields, *(field for band in bands for field in band_fields(band))])


def band_fields(band: str) -> list[pa.Field]:
    """Return the columns of one band."""
    apertures = {"flux": "the cell's kernel", "apflux": "the Gaussian aperture that all cells share"}
    fields = []
    for name, aperture in apertures.items():
        doc = f"Flux in {band} under {aperture}, total for a point source; NaN if not measured."
        fields += [
            *with_responses(f"{band}_", name, doc, "nJy"),
            column(
                f"{band}_{name}_err", f"Error of {band}_{name} from the sky noise and the added noise.", "nJy"
            ),
            column(f"{band}_{name}_flag", f"True if {band}_{name} was not measured or is masked.", kind=BOOL),
        ]
    return [*fields, column(f"{band}_weight", f"Weight of {band} in the cell's combined image.")]
