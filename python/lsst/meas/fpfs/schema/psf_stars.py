"""The columns of the table of stars that test the PSF model."""

from __future__ import annotations

__all__ = ["RESIDUALS", "psf_star_schema"]

import functools

import pyarrow as pa

from .fields import BOOL, CELL, column, position, versioned

RESIDUALS = {
    "size": "Residual size (M00 + M20) / M00, positive if the star is wider than the model",
    "e1": "Residual ellipticity sqrt(2) M22c / M00, positive if the star is longer along x than the model",
    "e2": "Residual ellipticity sqrt(2) M22s / M00, positive if it is longer along the line y = x",
    "fourth_size": "Radial fourth-order residual (M00 + 2 M20 + M40) / M00",
    "fourth_e1": "Spin-2 fourth-order residual (M42c + sqrt(3) M22c) / M00",
    "fourth_e2": "Spin-2 fourth-order residual (M42s + sqrt(3) M22s) / M00",
}
"""What is measured at a star's maximum after deconvolution; each is zero if the model is right."""


def _measurements(prefix: str, where: str) -> list[pa.Field]:
    fields = []
    for name, doc in RESIDUALS.items():
        column_name = f"{prefix}residual_{name}"
        fields += [
            column(column_name, f"{doc}, in {where}."),
            column(f"{column_name}_err", f"Error of {column_name} from the noise."),
        ]
    return [
        *fields,
        column(f"{prefix}psf_weighted_size", f"Adaptive size of the PSF model in {where}.", "arcsec"),
        *(column(f"{prefix}psf_weighted_e{n}", f"Adaptive distortion e{n} of that model.") for n in (1, 2)),
    ]


@functools.cache
def psf_star_schema(bands: tuple[str, ...]) -> pa.Schema:
    """Return the schema of ``psf_star_fpfs_patch`` and ``psf_star_fpfs_all``.

    Parameters
    ----------
    bands
        The names of the bands that have columns.
    """
    fields = [
        *CELL,
        *position("the star's maximum"),
        column("is_primary", "Select this to count each star once.", kind=BOOL),
        column("sky_angle", "Angle of the +x axis on the sky, from west towards north.", "deg"),
        column(
            "sky_parity", "+1 if +y is north when +x is west; -1 if the image is mirrored.", kind=pa.int8()
        ),
        column(
            "from_catalog",
            "True if the star came from the catalog, False if from the image's stellar locus.",
            kind=BOOL,
        ),
        *(
            column(
                f"pm_{axis}",
                f"The reference catalog's proper motion along {axis}; NaN if unknown.",
                "mas / yr",
            )
            for axis in "xy"
        ),
        column("sigma_arcsec", "Width of the Gaussian kernel in the star's cell.", "arcsec"),
        column("snr", "M00 of the combined bands over its error from the sky noise."),
        column("flux", "Flux of a point source with that M00.", "nJy"),
        *_measurements("", "the combined bands"),
    ]
    for band in bands:
        fields += [
            column(f"{band}_weight", f"Weight of {band} in the combined image; the weights sum to 1."),
            column(f"{band}_flux", f"Flux in {band}; NaN, as are its residuals, if not measured.", "nJy"),
            column(f"{band}_flux_err", f"Error of {band}_flux from the noise.", "nJy"),
            *_measurements(f"{band}_", band),
        ]
    return versioned(fields)
