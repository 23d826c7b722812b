"""Mean shear against quantities on which it must not depend, and a tract's summary metrics."""

from __future__ import annotations

__all__ = ["NullTest", "run_null_tests", "summary_metrics"]

import itertools
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from ..flags import CellFlag
from .columns import Columns
from .jackknife import jackknife
from .mean import mean_shear
from .sample import Sample, group_rows, make_sample
from .selection import Selection

_BINS = 6
_MIN_CELLS_A_BIN = 5
_LABELS = {
    "psf_e1": "PSF $e_1$",
    "psf_e2": "PSF $e_2$",
    "psf_size": "PSF size [arcsec]",
    "fpfs_snr": r"$\log_{10}$ S/N",
    "mask_value": "Mask value [1/1000]",
    "cell_edge_distance": "Distance from the cell's edge [pixels]",
}


class NullTest(NamedTuple):
    """Both components of shear in bins of one column, and their slopes; NaN slopes if it does not vary."""

    column: str
    label: str
    centres: np.ndarray
    shear: np.ndarray
    """Shape (2, bins), as is `error`."""
    error: np.ndarray
    slope: np.ndarray
    slope_error: np.ndarray


def _bin_edges(values: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Split at quantiles; a least value that most rows share gets a bin of its own."""
    rounded = np.round(values, 5)
    above = rounded[rounded > rounded.min()]
    if len(above) == 0:
        return np.array([-np.inf, np.inf])
    if len(above) < len(values) / 2:
        cuts = np.quantile(above, [0, 0.5], method="lower")
    else:
        cuts = np.quantile(rounded, np.arange(1, _BINS) / _BINS, method="lower")
    edges = [-np.inf]
    for cut in np.unique(cuts) - 5e-6:
        sides = ((values >= edges[-1]) & (values < cut), values >= cut)
        if all(np.count_nonzero(np.bincount(cell[side])) >= _MIN_CELLS_A_BIN for side in sides):
            edges.append(cut)
    return np.array([*edges, np.inf])


def _between(name: str, low: float, high: float) -> Selection:
    return lambda rows: (rows[name] >= low) & (rows[name] < high)


def _null_test(columns: Columns, name: str, whole: Sample, cell: np.ndarray) -> NullTest:
    used, values = whole.weight > 0, columns[name]
    edges, groups = _bin_edges(values[used], cell[used]), cell.max() + 1
    centres, sums = [], []
    for low, high in itertools.pairwise(edges):
        weight, ellipticity, response = make_sample(columns, _between(name, low, high))
        centres.append(np.average(np.log10(values) if name == "fpfs_snr" else values, weights=weight))
        sums.append(
            [np.bincount(cell, term, groups) for term in (*ellipticity, response[0, 0], response[1, 1])]
        )
    shear, covariance = jackknife(*np.array(sums).swapaxes(0, 1).reshape(2, -1, groups))
    shear, error = shear.reshape(2, -1), np.sqrt(np.diag(covariance)).reshape(2, -1)
    slope = slope_error = np.full(2, np.nan)
    if len(centres) > 1:
        # The slope of a weighted line is a fixed sum over the bins, so their covariance carries over.
        precision = error**-2
        offset = (
            centres - np.average(np.broadcast_to(centres, error.shape), axis=1, weights=precision)[:, None]
        )
        factors = precision * offset / np.sum(precision * offset**2, axis=1, keepdims=True)
        blocks = covariance.reshape(2, len(centres), 2, -1)[[0, 1], :, [0, 1]]
        slope = np.sum(factors * shear, axis=1)
        slope_error = np.sqrt(np.einsum("ia,iab,ib->i", factors, blocks, factors))
    return NullTest(name, _LABELS[name], np.array(centres), shear, error, slope, slope_error)


def run_null_tests(columns: Columns) -> list[NullTest]:
    """Bin the primary rows, if there are any, with selection responses and a jackknife over cells."""
    whole = make_sample(columns)
    if not whole.weight.any():
        return []
    cell = group_rows(columns, "cell")
    return [_null_test(columns, name, whole, cell) for name in _LABELS]


def summary_metrics(objects: Columns, cells: Columns, null_tests: list[NullTest]) -> Table:
    """Make a row for each metric; its error is NaN if it has none."""
    area = cells["primary_area"].sum()
    rows: list[tuple[str, Any, Any, str]] = [
        ("n_primary", np.count_nonzero(objects["is_primary"]), np.nan, "1"),
        ("n_cells", len(cells["flags"]), np.nan, "1"),
        ("primary_area", area, np.nan, "arcmin2"),
        ("masked_fraction", cells["masked_fraction"].mean(), np.nan, "1"),
    ]
    if null_tests:
        mean = mean_shear(objects, cells)
        rows.append(("n_eff", mean.n_eff, np.nan, "arcmin-2"))
        rows += [(f"mean_gamma{i + 1}", mean.shear[i], mean.error[i], "1") for i in range(2)]
        rows += [
            (f"response_{i + 1}{j + 1}", mean.response[i, j], mean.response_error[i, j], "1")
            for i, j in np.ndindex(2, 2)
        ]
    for test in null_tests:
        unit = {"psf_size": "arcsec-1", "cell_edge_distance": "pix-1", "fpfs_snr": "dex-1"}.get(
            test.column, "1"
        )
        rows += [
            (f"slope_gamma{i + 1}_{test.column}", test.slope[i], test.slope_error[i], unit) for i in range(2)
        ]
    rows += [
        (f"n_cells_{flag.name}", np.count_nonzero(cells["flags"] & flag.value), np.nan, "1")
        for flag in CellFlag
    ]
    return Table(rows=rows, names=("metric", "value", "error", "unit"))
