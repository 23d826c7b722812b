"""A report's findings, as a table."""

from __future__ import annotations

__all__ = ["summary_metrics"]

from typing import Any

import numpy as np
from astropy.table import Table

from ...flags import CellFlag
from .findings import Findings

_SLOPE_UNITS = {"psf_size": "arcsec-1", "cell_edge_distance": "pix-1", "fpfs_snr": "dex-1"}


def summary_metrics(found: Findings) -> Table:
    """List each metric's ``value``, ``error`` and ``unit``; the error is NaN if it has none."""
    counts, mean, bias, lost = found.counts, found.mean, found.bias, found.lost.total()
    rows: list[tuple[str, Any, Any, str]] = [
        ("n_primary", counts["n_primary"], np.nan, "1"),
        ("n_cells", counts["n_cells"], np.nan, "1"),
        ("primary_area", counts["primary_area"], np.nan, "arcmin2"),
        ("masked_fraction", counts["masked_fraction"] / counts["n_cells"], np.nan, "1"),
        ("lost_fraction", lost / (lost + counts["usable_area"]) if lost else 0.0, np.nan, "1"),
    ]
    if mean is not None:
        rows += [
            ("n_eff", mean.n_eff, np.nan, "arcmin-2"),
            ("psf_corrected", int(found.is_corrected), np.nan, "1"),
        ]
        rows += [
            (f"mean_gamma{i + 1}", mean.shear[i], mean.error[i], "1") for i in range(2) if not found.is_blind
        ]
        rows += [
            (f"response_{i + 1}{j + 1}", mean.response[i, j], mean.response_error[i, j], "1")
            for i, j in np.ndindex(2, 2)
        ]
    if bias is not None:
        rows.append(("n_psf_stars", bias.n_stars, np.nan, "1"))
        rows += [(f"psf_m{i + 1}", bias.m[i], bias.m_error[i], "1") for i in range(2)]
        rows += [(f"psf_c{i + 1}", bias.c[i], bias.c_error[i], "1") for i in range(2)]
    for test in found.binned:
        unit = _SLOPE_UNITS.get(test.name, "1")
        rows += [
            (f"slope_gamma{i + 1}_{test.name}", test.slope[i], test.slope_error[i], unit) for i in range(2)
        ]
    for test in found.tests:
        rows += [
            (f"{key}_{test.name}", value, np.nan, "1") for key, value in test.significance._asdict().items()
        ]
    rows += [(f"n_cells_{flag.name}", counts[f"n_cells_{flag.name}"], np.nan, "1") for flag in CellFlag]
    return Table(rows=rows, names=("metric", "value", "error", "unit"))
