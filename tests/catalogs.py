"""Catalogs made without pixels, for the tests of the analysis."""

import numpy as np
import pyarrow as pa

from lsst.meas.fpfs.schema import object_schema


def filled(schema, given):
    """Return a table with zeros in the columns that are not given; a number fills its column."""
    count = max(np.size(values) for values in given.values())
    given = {"is_primary": True, "is_tract_known": True, "sky_parity": 1} | given
    return pa.table(
        {f.name: pa.array(np.broadcast_to(given.get(f.name, 0), count)).cast(f.type) for f in schema},
        schema=schema,
    )


def table(**given):
    count = max(np.size(values) for values in given.values())
    return filled(object_schema(("g", "i")), {"wsel": 1.0, "cell_x": range(count)} | given)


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
