"""Catalogs made without pixels, for the tests of the analysis."""

import numpy as np
import pyarrow as pa

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.report.null_tests import binned_test, plan_bins, quantities_of, sum_bins
from lsst.meas.fpfs.analysis.sample import group_rows, make_sample
from lsst.meas.fpfs.schema import object_schema
from lsst.meas.fpfs.schema.psf_stars import psf_star_schema


def filled(schema, given):
    """Return a table with zeros in the columns that are not given; a number fills its column."""
    count = max(np.size(values) for values in given.values())
    given = {"is_primary": True, "is_tract_known": True, "sky_parity": 1} | given
    rows = pa.table(
        {f.name: pa.array(np.broadcast_to(given.get(f.name, 0), count)).cast(f.type) for f in schema},
        schema=schema,
    )
    for name in sorted(given.keys() - schema.names - {"is_primary", "is_tract_known", "sky_parity"}):
        rows = rows.append_column(name, [np.broadcast_to(given[name], count)])
    return rows


def table(**given):
    count = max(np.size(values) for values in given.values())
    return filled(object_schema(("g", "i")), {"wsel": 1.0, "cell_x": range(count)} | given)


SIDE = 3000
"""Of a patch, in pixels."""


def places(rng, count, patches=1):
    """Scatter points over a row of patches, whose pixels are 0.2 arcseconds with x west."""
    x, y = rng.integers(0, patches * SIDE, count), rng.integers(0, SIDE, count)
    cell = {"patch": x // SIDE, "cell_x": x % SIDE // 150, "cell_y": y // 150}
    return {"x": x, "y": y, "ra": 10 - x / 18000, "dec": y / 18000, **cell}


def galaxies(rng, count=4000, patches=1, **given):
    """Return rows with R = 0.4 and a response to PSF errors of 0.8, whose light is half in each band."""
    diagonal = {f"fpfs_de{n}_d{to}{n}": size for n in (1, 2) for to, size in (("g", 0.4), ("psf", 0.8))}
    bands = {f"{band}_{name}": 0.5 for band in "gi" for name in ("weight", "flux")}
    return table(**places(rng, count, patches) | diagonal | bands | {"sigma_arcsec": 0.6} | given)


def stars(rng, count=100, patches=1, noise=1.0, residuals=lambda x, y: {}, **given):
    """Return stars of S/N 50 to 2000 in each band; ``residuals`` gives the true ones by column."""
    columns, snr = places(rng, count, patches), 50 * 40 ** rng.random(count)
    true = residuals(columns["x"], columns["y"])
    for name in ("residual_size", "residual_e1", "residual_e2"):
        for band in "gi":
            value = true.get(f"{band}_{name}", true.get(name, 0.0))
            columns[f"{band}_{name}"] = value + noise * rng.normal(0, 1.4 / snr)
            columns[f"{band}_{name}_err"] = 1.4 / snr
        columns[name] = (columns[f"g_{name}"] + columns[f"i_{name}"]) / 2
        columns[f"{name}_err"] = 1 / snr
    fluxes = {"flux": 50 * snr, "i_flux": 50 * snr, "g_flux": 50 * snr * rng.uniform(0.1, 1, count)}
    sizes = {"sigma_arcsec": 0.6, "psf_weighted_size": 0.4}
    return filled(psf_star_schema(("g", "i")), columns | fluxes | sizes | given)


def ring_rows(shear, count=24):
    """Return the columns of a ring of ellipses under each complex shear, with a steep weight."""
    shear = np.repeat(np.atleast_1d(shear), count)
    source = 0.3 * np.exp(2j * np.pi * np.arange(len(shear)) / count)

    def observe(extra):
        shape = (source + shear) / (1 + shear.conj() * source)
        shape = (shape + extra) / (1 + np.conj(extra) * shape)
        return np.array([np.exp(-3 * abs(shape) ** 2), shape.real, shape.imag])

    rows = dict(zip(("wsel", "fpfs_e1", "fpfs_e2"), observe(0), strict=True))
    for n, step in ((1, 1e-6), (2, 1e-6j)):
        names = f"dwsel_dg{n}", f"fpfs_de1_dg{n}", f"fpfs_de2_dg{n}"
        rows |= zip(names, (observe(step) - observe(-step)) / 2e-6, strict=True)
    return rows | {"is_maximum": np.full(len(shear), True)}


def null_test(rows, name):
    """Bin the shear against one quantity, as the report does."""
    columns = Columns(rows)
    group = group_rows(columns, "cell")
    edges, reason = plan_bins(quantities_of(columns) | {"group": group})[name]
    return binned_test(name, sum_bins(columns, make_sample(columns), name, edges, group), reason)
