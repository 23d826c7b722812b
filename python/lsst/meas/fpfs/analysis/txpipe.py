"""The columns that TXPipe's AnaCal reader takes."""

from __future__ import annotations

__all__ = ["to_txpipe"]

import numpy as np
from astropy.table import Table

from ..photometry import magnitude_of
from .columns import Columns, TableLike
from .sample import check_tracts, sky_rotation

_MAGNITUDES_PER_E_FOLD = 2.5 / np.log(10)
_NO_MAGNITUDE = 99.0


def to_txpipe(catalog: TableLike) -> Table:
    """Export the primary rows, with ellipticities and all responses turned to the sky frame.

    Returns
    -------
    table : `astropy.table.Table`
        ``objectId``, ``ra``, ``dec``, ``mask_value`` and the shear columns; and for
        each band the flux columns, ``{band}_mag``, ``{band}_mag_err`` and ``{band}_dmag_dg{1,2}``.
        Where a flux is absent or not positive, the magnitude and its error are 99, with no response.
    """
    columns = Columns.of(catalog)
    check_tracts(columns)
    primary = columns["is_primary"]
    turn = sky_rotation(columns)[..., primary]

    def turned(*names: str) -> np.ndarray:
        return np.einsum("ijn,jn->in", turn, np.array([columns[name][primary] for name in names]))

    out = {name: columns[name][primary] for name in ("objectId", "ra", "dec", "mask_value")}
    out["fpfs_e1"], out["fpfs_e2"] = turned("fpfs_e1", "fpfs_e2")
    by_sky_shear = np.array([turned(f"fpfs_de{i}_dg1", f"fpfs_de{i}_dg2") for i in (1, 2)])
    response = np.einsum("ijn,jkn->ikn", turn, by_sky_shear)
    out |= {f"fpfs_de{i + 1}_dg{j + 1}": response[i, j] for i, j in np.ndindex(2, 2)}
    scalars = [("", "wsel"), ("fpfs_", "m00"), ("fpfs_", "m20"), ("fpfs_", "snr")]
    for prefix, name in scalars + [(f"{band}_", "flux") for band in columns.bands]:
        out[prefix + name] = columns[prefix + name][primary]
        names = f"{prefix}d{name}_dg1", f"{prefix}d{name}_dg2"
        out |= zip(names, turned(*names), strict=True)
    for band in columns.bands:
        detected = out[f"{band}_flux"] > 0
        flux = np.where(detected, out[f"{band}_flux"], 1.0)
        out[f"{band}_flux_err"] = error = columns[f"{band}_flux_err"][primary]
        out[f"{band}_flux_flag"] = columns[f"{band}_flux_flag"][primary]
        out[f"{band}_mag"] = np.where(detected, magnitude_of(flux), _NO_MAGNITUDE)
        out[f"{band}_mag_err"] = np.where(detected, _MAGNITUDES_PER_E_FOLD * error / flux, _NO_MAGNITUDE)
        for n in (1, 2):
            out[f"{band}_dmag_dg{n}"] = np.where(
                detected, -_MAGNITUDES_PER_E_FOLD * out[f"{band}_dflux_dg{n}"] / flux, 0.0
            )
    return Table(out, copy=False)
