"""Photometric redshifts that respond to shear, and tomographic bins."""

from __future__ import annotations

__all__ = [
    "EXTINCTION",
    "Estimator",
    "TomographicBin",
    "add_photo_z",
    "dereddened",
    "estimate_versions",
    "in_bin",
    "redshift_grid",
    "rising",
    "tomographic_bins",
    "warn_beyond_grid",
]

import dataclasses
import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
from astropy.table import Table
from numpy.typing import ArrayLike

from .calibration import Calibration
from .columns import Columns, TableLike
from .jackknife import jackknife
from .mean import ShearEstimate, estimate_mean
from .sample import group_rows
from .selection import VERSIONS, Selection, ShearedCatalog
from .values import as_numbers, as_redshifts

_LOG = logging.getLogger(__name__)
_NEGLIGIBLE = 0.001

type Estimator = Callable[[ShearedCatalog], ArrayLike]
"""Returns a redshift for each source."""

EXTINCTION = {"u": 4.81, "g": 3.64, "r": 2.70, "i": 2.06, "z": 1.58, "y": 1.31}
"""Magnitudes for each unit of E(B-V) in Rubin's bands, as in RAIL."""


def dereddened(
    columns: Columns, ebv: ArrayLike | None, extinction: Mapping[str, float] = EXTINCTION
) -> Columns:
    """Take the Galaxy's dust out of every flux, with its error and responses."""
    if ebv is None:
        return columns
    count, reddening = len(columns["wsel"]), as_numbers(ebv, "ebv", "mag")
    if reddening.shape not in ((), (count,)) or not np.all((reddening > -0.9) & (reddening < 90)):
        raise ValueError(f"ebv must be one finite number, or {count} of them, with no blank or sentinel.")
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
            versions[column] = as_numbers(estimator(rows), "What the photo-z function returns").copy()
        if versions[column].shape != (len(rows),):
            raise ValueError(
                f"The photo-z function must return {len(rows)} numbers, one a source, "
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
        As for `mean_shear`; several tables are joined. It is left unchanged.
    estimator
        A function of a `ShearedCatalog` that returns a number for each source. It is called five times:
        with no extra shear, and with +-0.01 in each component. It should read ``{band}_apflux`` or
        ``{band}_apmag``, whose aperture is the same everywhere, and must not draw random numbers.
    name
        The new columns are this, and this with ``_1p``, ``_1m``, ``_2p`` and ``_2m``.
    ebv
        E(B-V), for all sources or for each. The estimator then sees fluxes with the dust taken out.
        It is kept as the column ``ebv``; the catalog's fluxes stay as observed.
    extinction
        Each band's magnitudes of extinction for a unit of E(B-V); by default, Rubin's.

    Returns
    -------
    catalog : `pyarrow.Table` or `astropy.table.Table`
        With the new columns: astropy if the input was one table of another kind than Arrow, else Arrow.
    """
    table = (
        Columns.of(catalog).to_arrow() if isinstance(catalog, list | tuple | str | os.PathLike) else catalog
    )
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


def in_bin(name: str | Estimator, low: float, high: float, select: Selection | None = None) -> Selection:
    """Select a range of a column or of an estimator's result, with its lower edge, within any selection."""

    def chosen(rows: ShearedCatalog) -> np.ndarray:
        redshift = rows[name] if isinstance(name, str) else as_numbers(name(rows), "The photo-z")
        return np.asarray(((redshift >= low) & (redshift < high)) * (select(rows) if select else 1))

    return chosen


def rising(values: ArrayLike, name: str) -> np.ndarray:
    """Convert the edges of some bins to an array, and check them."""
    edges = as_numbers(values, name)
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise ValueError(f"{name} must be two or more rising numbers.")
    return edges


def redshift_grid(grid: ArrayLike | None) -> np.ndarray:
    """Return the edges of the steps of n(z)."""
    return np.linspace(0, 4, 81) if grid is None else rising(grid, "grid")


def warn_beyond_grid(share: float, what: str) -> None:
    """Warn if some share of a bin's response is missing from its n(z)."""
    if abs(share) > _NEGLIGIBLE:
        _LOG.warning("%.1f%% of %s lies beyond the grid of n(z).", 100 * share, what)


def tomographic_bins(
    catalog: TableLike,
    edges: Sequence[float],
    cells: TableLike | None = None,
    *,
    name: str = "z",
    select: Selection | None = None,
    redshift: ArrayLike | None = None,
    grid: ArrayLike | None = None,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
) -> list[TomographicBin]:
    """Split a sample by photo-z, and give each bin's response and n(z).

    Parameters
    ----------
    catalog, cells, select, psf_stars, correct_psf
        As for `mean_shear`; the catalog has been through `add_photo_z`.
    edges
        Of the bins, rising. A bin holds its lower edge.
    name
        The photo-z's column.
    redshift
        What n(z) is a distribution of: a better redshift for each source, or a density for each source
        and step of ``grid``. NaN, a blank or a sentinel such as -99 means that it has none.
        The default, the photo-z, gives too narrow an n(z).
    grid
        The edges of the steps of n(z); by default, from 0 to 4 in steps of 0.05.

    Returns
    -------
    bins : `list` [`TomographicBin`]
        Each has ``low``, ``high``, ``select``, ``estimate``, ``redshift``, ``n_of_z``,
        ``mean_redshift`` and ``mean_redshift_error``.
    """
    calibration, steps = Calibration(catalog, psf_stars, correct_psf), redshift_grid(grid)
    if name not in (columns := calibration.columns):
        raise ValueError(f"The catalog has no column {name!r}; make it with add_photo_z.")
    given = columns[name] if redshift is None else redshift
    given = (as_redshifts if np.ndim(given) == 1 else as_numbers)(given, "redshift")
    count, widths = len(columns[name]), np.diff(steps)
    if given.shape not in ((count,), (count, len(widths))):
        raise ValueError(f"redshift has shape {given.shape}, for {count} sources and {len(widths)} steps.")
    known = np.isfinite(given) if given.ndim == 1 else np.all((given > -0.9) & (given < np.inf), axis=1)
    given, cell, centres = given[known], group_rows(columns, "cell")[known], steps[:-1] + widths / 2
    # Each source's first moment, and its total probability.
    moments = (given, 1.0) if given.ndim == 1 else (given @ (centres * widths), given @ widths)
    bins = []
    for low, high in itertools.pairwise(rising(edges, "edges").tolist()):
        chosen = in_bin(name, low, high, select)
        if not np.any((columns[name] >= low) & (columns[name] < high)):
            raise ValueError(f"No source has {low:g} <= {name} < {high:g}.")
        sample = calibration.whole_sample(chosen, "pixel")
        if not sample.weight[known].any():
            raise ValueError(f"No selected source with a redshift has {low:g} <= {name} < {high:g}.")
        # Sources that cross the bin's edges under shear count too, some of them negatively.
        response = np.trace(sample.response)[known]
        mass = (
            np.histogram(given, steps, weights=response)[0] if given.ndim == 1 else response @ given * widths
        )
        sums = np.array([np.bincount(cell, response * moment) for moment in moments])
        warn_beyond_grid(1 - mass.sum() / sums[1].sum(), f"the bin from {low:g}")
        (mean,), ((variance,),) = jackknife(sums[:1], sums[1:])
        estimate, density = estimate_mean(calibration, cells, chosen), mass / mass.sum() / widths
        bins.append(TomographicBin(low, high, chosen, estimate, centres, density, mean, variance**0.5))
    return bins
