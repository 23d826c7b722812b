"""Every check of a report, as numbers."""

from __future__ import annotations

__all__ = ["Findings", "examine", "summary_metrics"]

import dataclasses
import importlib.util
from typing import Any

import numpy as np
from astropy.table import Table

from ...flags import CellFlag
from ..columns import Columns, TableLike
from ..mean import ShearEstimate, mean_shear
from ..psf.forecast import PsfBias, psf_bias
from ..psf.residuals import CannotForecast
from ..psf.rho_tau import psf_correlations
from .b_modes import measure_modes
from .null_tests import NullTest, run_null_tests, shear_about
from .star_trends import star_trends

_STAR_REACH = 600  # pixels
_WIDEST, _RANGE = 40.0, 15.0  # Of the correlations: in arcminutes, and as a ratio.
_COARSE: dict[str, Any] = {
    "bin_slop": 0.6,
    "angle_slop": 0.3,
    "num_threads": 1,
    "verbose": 0,
}  # Enough for a picture.
_SLOPE_UNITS = {"psf_size": "arcsec-1", "cell_edge_distance": "pix-1", "fpfs_snr": "dex-1"}


@dataclasses.dataclass
class Findings:
    """What the tables of one or more tracts say; a check that could not be made is absent."""

    objects: Columns
    cells: Columns
    stars: Columns | None
    mean: ShearEstimate | None = None
    bias: PsfBias | None = None
    correlations: Table | None = None
    binned: list[NullTest] = dataclasses.field(default_factory=list)
    patterns: list[NullTest] = dataclasses.field(default_factory=list)
    """Shear about bright stars and cell centres, and B modes."""
    trends: list[NullTest] = dataclasses.field(default_factory=list)
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    """Why each such check is absent."""

    @property
    def title(self) -> str:
        tracts = np.unique(self.cells["tract"])
        if len(tracts) > 6:
            return f"{len(tracts)} tracts"
        return f"Tract{'s' * (len(tracts) > 1)} {', '.join(map(str, tracts))}"

    @property
    def tests(self) -> list[NullTest]:
        return self.binned + self.patterns + self.trends


def _bright_stars(masks: TableLike | None) -> dict[str, np.ndarray] | None:
    if masks is None:
        return None
    table = Columns.of(masks)
    return {name: table[name] for name in ("tract", "x", "y")} if len(table["x"]) else None


def _angular_range(cells: Columns) -> dict[str, float]:
    """Return the separations that one tract's area samples well."""
    side = np.sqrt(cells["primary_area"].sum() / len(np.unique(cells["tract"])))
    widest = min(0.6 * float(side), _WIDEST)
    return {"min_sep": max(widest / _RANGE, 0.1), "max_sep": max(widest, 0.5)}


def examine(
    catalog: TableLike, cells: TableLike, psf_stars: TableLike | None = None, masks: TableLike | None = None
) -> Findings:
    """Make every check that the tables allow."""
    objects, cells = Columns.of(catalog), Columns.of(cells)
    if not len(cells["tract"]):
        raise ValueError("The cell table is empty, so there is nothing to report.")
    stars = None if psf_stars is None else Columns.of(psf_stars)
    found = Findings(objects, cells, stars, binned=run_null_tests(objects))
    if stars is not None:
        found.trends = star_trends(stars)
    if not found.binned:
        found.skipped["Every test"] = "There are no primary sources."
        return found
    found.mean = mean_shear(objects, cells)
    try:
        if stars is None:
            raise CannotForecast("No table of PSF stars was found, so the PSF model is untested.")
        found.bias = psf_bias(objects, stars)
    except CannotForecast as reason:
        found.skipped["PSF forecast"] = str(reason)

    if bright := _bright_stars(masks):
        found.patterns.append(shear_about(objects, bright, _STAR_REACH, "bright_stars", "bright stars"))
    else:
        found.skipped["Shear about bright stars"] = "No bright star is listed."
    centres = {name: cells[name] for name in ("tract", "x", "y")}
    found.patterns.append(shear_about(objects, centres, np.inf, "cell_centres", "cell centres"))

    if np.isnan(objects["ra"]).any():
        found.skipped["B modes, rho and tau"] = "The images had no WCS."
    elif importlib.util.find_spec("treecorr") is None:
        found.skipped["B modes, rho and tau"] = "They need TreeCorr: pip install treecorr"
    else:
        angles: Any = _angular_range(cells)
        found.patterns.append(measure_modes(objects, **angles))
        try:
            if found.bias is not None:
                found.correlations = psf_correlations(objects, stars, **angles, nbins=6, **_COARSE)
        except CannotForecast as reason:
            found.skipped["Rho and tau"] = str(reason)
    return found


def summary_metrics(found: Findings) -> Table:
    """Make a row for each metric; its error is NaN if it has none."""
    cells, mean, bias = found.cells, found.mean, found.bias
    rows: list[tuple[str, Any, Any, str]] = [
        ("n_primary", np.count_nonzero(found.objects["is_primary"]), np.nan, "1"),
        ("n_cells", len(cells["flags"]), np.nan, "1"),
        ("primary_area", cells["primary_area"].sum(), np.nan, "arcmin2"),
        ("masked_fraction", cells["masked_fraction"].mean(), np.nan, "1"),
    ]
    if mean is not None:
        rows.append(("n_eff", mean.n_eff, np.nan, "arcmin-2"))
        rows += [(f"mean_gamma{i + 1}", mean.shear[i], mean.error[i], "1") for i in range(2)]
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
    rows += [
        (f"n_cells_{flag.name}", np.count_nonzero(cells["flags"] & flag.value), np.nan, "1")
        for flag in CellFlag
    ]
    return Table(rows=rows, names=("metric", "value", "error", "unit"))
