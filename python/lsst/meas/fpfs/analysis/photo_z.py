"""Photometric redshifts that respond to shear, and tomographic bins."""

from __future__ import annotations

__all__ = [
    "EXTINCTION",
    "Estimator",
    "TomographicBin",
    "add_photo_z",
    "dereddened",
    "estimate_versions",
    "tomographic_bins",
]

import dataclasses
import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.table import Table
from numpy.typing import ArrayLike

from .columns import Columns, TableLike
from .jackknife import jackknife
from .mean import ShearEstimate, mean_shear
from .sample import group_rows, make_sample
from .selection import VERSIONS, Selection, ShearedCatalog

_LOG = logging.getLogger(__name__)
_NEGLIGIBLE = 0.001

type Estimator = Callable[[ShearedCatalog], ArrayLike]
"""Returns a redshift for each row."""

EXTINCTION = {"u": 4.81, "g": 3.64, "r": 2.70, "i": 2.06, "z": 1.58, "y": 1.31}
"""Magnitudes for each unit of E(B-V) in Rubin's bands, as in RAIL."""


def dereddened(
    columns: Columns, ebv: ArrayLike | None, extinction: Mapping[str, float] = EXTINCTION
) -> Columns:
    """Take the Galaxy's dust out of every flux, with its error and responses."""
    if ebv is None:
        return columns
    count, reddening = len(columns["wsel"]), np.asarray(ebv, dtype=float)
    if reddening.shape not in ((), (count,)) or not np.all(np.abs(reddening) < np.inf):
        raise ValueError(f"ebv must be one finite number, or {count} of them.")
    changed = {"ebv": np.broadcast_to(reddening, count)}
    for band in columns.bands:
        if band not in extinction:
            raise ValueError(f"The extinction of band {band!r} is unknown; give it in extinction.")
        gain = 10 ** (0.4 * extinction[band] * reddening)
        for name in columns.names:
            if name.startswith(f"{band}_") and "flux" in name and not name.endswith("_flag"):
                changed[name] = columns[name] * gain
    return columns.replace(changed)


def estimate_versions(columns: Columns, estimator: Estimator, name: str) -> dict[str, np.ndarray]:
    """Run an estimator on the catalog as it is, and under each of four small shears."""
    versions = {}
    for column, shear in {name: (1, 0.0), **{f"{name}_{end}": VERSIONS[end] for end in VERSIONS}}.items():
        rows = ShearedCatalog(columns, *shear)
        with np.errstate(invalid="ignore"):  # The colour of a source with no flux in either band is NaN.
            versions[column] = np.array(estimator(rows), dtype=float)
        if versions[column].shape != (len(rows),):
            raise ValueError(
                f"The photo-z function must return {len(rows)} numbers, one a row, "
                f"not an array of shape {versions[column].shape}."
            )
    return versions


def add_photo_z(
    catalog: TableLike,
    estimator: Estimator,
    *,
    name: str = "z",
    ebv: ArrayLike | None = None,
    extinction: Mapping[str, float] = EXTINCTION,
) -> pa.Table | Table:
    """Run a photo-z estimator once, and keep its results as columns that selections understand.

    Parameters
    ----------
    catalog
        One object table, or a Parquet file. It is left unchanged.
    estimator
        A function of a `ShearedCatalog` that returns a number for each row. It is called five times:
        with no extra shear, and with +-0.01 in each component. It should read ``{band}_apflux`` or
        ``{band}_apmag``, whose aperture is the same everywhere, and must not draw random numbers.
    name
        The new columns are this, and this with ``_1p``, ``_1m``, ``_2p`` and ``_2m``.
    ebv
        E(B-V), for all rows or for each. The estimator then sees fluxes with the dust taken out.
        It is kept as the column ``ebv``; the catalog's fluxes stay as observed.
    extinction
        Each band's magnitudes of extinction for a unit of E(B-V); by default, Rubin's.

    Returns
    -------
    catalog : `pyarrow.Table` or `astropy.table.Table`
        With the new columns: Arrow if the input was Arrow or a file.
    """
    if isinstance(catalog, list | tuple):
        raise TypeError("add_photo_z takes one table; call it for each of a list.")
    table = pq.read_table(catalog) if isinstance(catalog, str | os.PathLike) else catalog
    columns = dereddened(Columns(table), ebv, extinction)
    if name in columns and f"{name}_1p" not in columns:
        raise ValueError(f"The catalog has a column {name!r} already; give another name.")
    new = estimate_versions(columns, estimator, name) | ({} if ebv is None else {"ebv": columns["ebv"]})
    if isinstance(table, pa.Table):
        table = table.drop_columns([column for column in new if column in table.column_names])
        for column, values in new.items():
            table = table.append_column(column, [values])
        return table
    table = Table(table, copy=False)
    table.update(new)
    return table


@dataclasses.dataclass(frozen=True)
class TomographicBin:
    """One of the results of `tomographic_bins`."""

    low: float
    high: float
    select: Selection
    """For any function that takes one."""
    estimate: ShearEstimate
    """The bin's count, response matrix, mean shear and n_eff."""
    redshift: np.ndarray
    """The centres of the steps of ``n_of_z``."""
    n_of_z: np.ndarray
    """The distribution of redshifts, weighted by response, with unit integral."""
    mean_redshift: float
    mean_redshift_error: float
    """By a jackknife over cells."""


def _in_bin(name: str, low: float, high: float, select: Selection | None) -> Selection:
    return lambda rows: ((rows[name] >= low) & (rows[name] < high)) * (select(rows) if select else 1)


def tomographic_bins(
    catalog: TableLike,
    edges: Sequence[float],
    cells: TableLike | None = None,
    *,
    name: str = "z",
    select: Selection | None = None,
    redshift: ArrayLike | None = None,
    grid: ArrayLike | None = None,
) -> list[TomographicBin]:
    """Split a sample by photo-z, and give each bin's response and n(z).

    Parameters
    ----------
    catalog, cells, select
        As for `mean_shear`; the catalog has been through `add_photo_z`.
    edges
        Of the bins, rising. A bin holds its lower edge.
    name
        The photo-z's column.
    redshift
        What n(z) is a distribution of: a better redshift for each row, NaN where there is none; or a
        density for each row and step of ``grid``. The default, the photo-z, gives too narrow an n(z).
    grid
        The edges of the steps of n(z); by default, from 0 to 4 in steps of 0.05.

    Returns
    -------
    bins : `list` [`TomographicBin`]
        Each has ``low``, ``high``, ``select``, ``estimate``, ``redshift``, ``n_of_z``,
        ``mean_redshift`` and ``mean_redshift_error``.
    """
    columns, steps = Columns.of(catalog), np.linspace(0, 4, 81) if grid is None else np.asarray(grid, float)
    for label, values in (("edges", edges), ("grid", steps)):
        if len(values) < 2 or not np.all(np.diff(values) > 0):
            raise ValueError(f"{label} must be two or more rising numbers.")
    given = columns[name] if redshift is None else np.asarray(redshift, dtype=float)
    count, widths = len(columns[name]), np.diff(steps)
    if given.shape not in ((count,), (count, len(widths))):
        raise ValueError(f"redshift has shape {given.shape}, for {count} rows and {len(widths)} steps.")
    known = np.isfinite(given) if given.ndim == 1 else np.isfinite(given).all(axis=1)
    given, cell, centres = given[known], group_rows(columns, "cell")[known], steps[:-1] + widths / 2
    # Each row's first moment, and its total probability.
    moments = (given, 1.0) if given.ndim == 1 else (given @ (centres * widths), given @ widths)
    bins = []
    for low, high in itertools.pairwise(edges):
        chosen = _in_bin(name, low, high, select)
        sample = make_sample(columns, chosen)
        if not sample.weight[known].any():
            raise ValueError(f"No row with a redshift has {low} <= {name} < {high}.")
        # Rows that cross the bin's edges under shear count too, some of them negatively.
        response = np.trace(sample.response)[known]
        mass = (
            np.histogram(given, steps, weights=response)[0] if given.ndim == 1 else response @ given * widths
        )
        sums = np.array([np.bincount(cell, response * moment) for moment in moments])
        if abs(beyond := 1 - mass.sum() / sums[1].sum()) > _NEGLIGIBLE:
            _LOG.warning("%.1f%% of the bin from %g lies beyond the grid of n(z).", 100 * beyond, low)
        (mean,), ((variance,),) = jackknife(sums[:1], sums[1:])
        estimate, density = mean_shear(columns, cells, select=chosen), mass / mass.sum() / widths
        bins.append(TomographicBin(low, high, chosen, estimate, centres, density, mean, variance**0.5))
    return bins
