"""The columns of the cell table."""

from __future__ import annotations

__all__ = ["cell_schema"]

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
)
from .masks import MASK_COLUMNS


@functools.cache
def cell_schema(bands: tuple[str, ...]) -> pa.Schema:
    """Return the schema of ``cell_fpfs_patch`` and ``cell_fpfs_all``.

    Parameters
    ----------
    bands
        The names of the bands that have columns.
    """
    fields = [
        *CELL,
        *position("the cell's centre"),
        column(
            "is_tract_inner",
            "False if the centre is known to lie outside the tract's inner region.",
            kind=BOOL,
        ),
        column("flags", "Bits of CellFlag, for the cell and its bands for shapes.", kind=INT),
        column("bands", "The bands combined for shapes, separated by commas.", kind=pa.string()),
        *PSF,
        column(
            "sigma_0",
            "Standard deviation of M00, added noise included; NaN if not measured.",
            SURFACE_BRIGHTNESS,
        ),
        column("sigma_q", "Standard deviation of a peak mode, likewise.", SURFACE_BRIGHTNESS),
        column("masked_fraction", "Fraction of the pixels set to zero; 1 if not measured."),
        column("area", "Area of the whole cell.", "arcmin2"),
        column("usable_area", "Area whose mask value is within the limit.", "arcmin2"),
        column(
            "primary_area", "usable_area times the share of the cell in the tract's inner region.", "arcmin2"
        ),
        *MASK_COLUMNS,
        column("n_sources", "Sources in the object table.", kind=INT),
        column("n_masked_sources", "Sources dropped for their mask value.", kind=INT),
        column("n_bad_pixels", "Pixels masked for their value or variance, summed over bands.", kind=INT),
        column("sum_w", "Sum of wsel over the cell's sources, primary or not."),
        *(column(f"sum_we{i}", f"Sum of wsel * fpfs_e{i}.") for i in (1, 2)),
        *(column(f"sum_r{i}{j}", f"Response of sum_we{i} to gamma_{j}.") for i in (1, 2) for j in (1, 2)),
    ]
    for band in bands:
        fields += [
            column(f"{band}_flags", f"Bits of CellFlag for {band}.", kind=INT),
            column(f"{band}_weight", f"Weight of {band} in the combined image; the weights sum to 1."),
            column(
                f"{band}_noise_ratio",
                f"Variance of the noise realization, as it came, over that of the image's sky in {band}.",
            ),
            column(f"{band}_noise_scale", f"Factor that was applied to the variance of the noise of {band}."),
            column(f"{band}_psf_fwhm", f"FWHM of the PSF in {band}.", "arcsec"),
            column(
                f"{band}_psf_edge",
                f"Radius from which the PSF of {band} was continued; NaN if it was not.",
                "arcsec",
            ),
            column(
                f"{band}_psf_wing_slope",
                "Power of radius by which the added light falls, at twice that radius.",
            ),
            column(f"{band}_psf_wing_flux", f"Share of the flux that the model of {band} lacked."),
            column(
                f"{band}_matched_seams",
                f"How many of the eight neighbours' pixels in {band} were brought to this cell's PSF.",
                kind=INT,
            ),
            column(
                f"{band}_psf_wing_stars", f"Stars that judged whether the light of {band} goes on.", kind=INT
            ),
            *(
                column(
                    f"{band}_psf_shift_{axis}", f"How far the PSF of {band} was moved along {axis}.", "pix"
                )
                for axis in "xy"
            ),
        ]
    return versioned(fields)
