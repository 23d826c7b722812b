"""The table of the stars that test a patch's PSF model."""

from __future__ import annotations

__all__ = ["psf_star_table"]

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..coadd.tract_region import InnerRegion
from ..noise.band import PatchBand
from ..schema import make_table, psf_star_schema, with_notes
from ..schema.psf_errors import MOMENTS
from ..schema.psf_stars import RESIDUALS
from .stamps import adaptive_moments
from .stars import PsfStars


def psf_star_table(
    stars: PsfStars,
    bands: Sequence[PatchBand],
    cell_table: pa.Table,
    layout: PatchLayout,
    inner_region: InnerRegion | None,
    all_bands: tuple[str, ...],
) -> pa.Table:
    """Build ``psf_star_fpfs_patch``; if it is empty, its note ``psf_star_status`` says why.

    Parameters
    ----------
    stars, bands
        The patch's stars and its prepared bands.
    cell_table
        ``cell_fpfs_patch``, whose places, band weights and PSF moments the stars take.
    layout, inner_region
        The patch's geometry, and the part of the sky that its tract owns.
    all_bands
        The names of the bands that have columns, present or not.
    """
    schema = psf_star_schema(all_bands)
    if count := len(stars.cells):
        shared = ["tract", "patch", "cell_x", "cell_y", *(f"psf_weighted_{n}" for n in MOMENTS)]
        shared += [f"{band}_weight" for band in all_bands]
        columns = {name: np.full(count, np.nan) for name in schema.names}
        columns |= {name: cell_table[name].to_numpy()[stars.cells] for name in shared}
        table = make_table(schema, columns | _own_columns(stars, bands, layout, inner_region))
    else:
        table = schema.empty_table()
    return with_notes(table, skymap=layout.skymap, psf_star_status=stars.status)


def _own_columns(
    found: PsfStars, bands: Sequence[PatchBand], layout: PatchLayout, inner_region: InnerRegion | None
) -> dict[str, Any]:
    stars = found.residuals
    y, x = stars.places.imag + layout.padded_box.y.start, stars.places.real + layout.padded_box.x.start
    ra, dec = layout.to_sky(y, x)
    along_x = layout.step_on_sky(y, x, 0, 1)
    east, north = found.proper_motion.T
    motion = (1j * north - east) * np.abs(along_x) / along_x
    columns = {
        **{"x": x, "y": y, "ra": ra, "dec": dec},
        "is_primary": np.ones(len(x), dtype=bool) if inner_region is None else inner_region(ra, dec),
        "sky_angle": np.angle(along_x, deg=True),
        "sky_parity": np.full(len(x), layout.parity),
        "from_catalog": np.full(len(x), found.from_catalog),
        "pm_x": motion.real,
        "pm_y": layout.parity * motion.imag,
        "sigma_arcsec": stars.sigmas * layout.nominal_scale,
        "flux": stars.fluxes[:, -1],
        "snr": stars.fluxes[:, -1] / stars.flux_errors[:, -1],
    }
    for index, prefix in enumerate([*(f"{band.name}_" for band in bands), ""]):
        for number, name in enumerate(RESIDUALS):
            columns[f"{prefix}residual_{name}"] = stars.residuals[:, index, number]
            columns[f"{prefix}residual_{name}_err"] = stars.errors[:, index, number]
    cell = layout.rows[found.cells], layout.columns[found.cells]
    for index, band in enumerate(bands):
        columns[f"{band.name}_flux"] = stars.fluxes[:, index]
        columns[f"{band.name}_flux_err"] = stars.flux_errors[:, index]
        xx, yy, xy = adaptive_moments(band.psfs.stamps[cell], band.psfs.fwhm[cell]).T
        moments = np.sqrt((xx + yy) / 2) * layout.pixel_scale, (xx - yy) / (xx + yy), 2 * xy / (xx + yy)
        columns |= {f"{band.name}_psf_weighted_{n}": value for n, value in zip(MOMENTS, moments, strict=True)}
    return columns
