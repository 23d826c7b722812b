"""A survey made from one measured patch: its tables tiled over the sky, and sheared by their responses."""

from __future__ import annotations

__all__ = ["PIXELS_A_DEGREE", "apply_shear", "tile"]

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ..analysis.columns import Columns
from ..analysis.sample import group_rows, sky_rotation

PIXELS_A_DEGREE = 18_000


def _replace(table: pa.Table, columns: Mapping[str, np.ndarray]) -> pa.Table:
    for name in columns.keys() & set(table.column_names):
        field = table.field(name)
        table = table.set_column(
            table.schema.get_field_index(name), field, pa.array(columns[name], field.type)
        )
    return table


def tile(
    table: pa.Table,
    side: int,
    copies: int,
    rng: np.random.Generator,
    *,
    tract: int = 0,
    corner: tuple[float, float] = (30.0, 0.0),
    share: float = 1.0,
) -> pa.Table:
    """Repeat a patch's table over a square tract, in which x is west and y is north.

    Parameters
    ----------
    table
        The sources, cells or PSF stars of a patch whose pixels start at 0.
    side, copies
        Of the patch in pixels, and of the tract in patches.
    rng
        Gives each copy of a cell's sources its own rotation on the sky, so that no two share their noise.
    tract, corner
        The tract's ID, and the RA and Dec of its first pixel, which should be near the equator.
    share
        Of the cells to keep, at random.
    """
    cell = group_rows(Columns(table), "cell")
    sizes, order = np.bincount(cell), np.argsort(cell, kind="stable")
    kept = np.sort(rng.choice(count := copies**2 * len(sizes), round(share * count), replace=False))
    patch, own = np.divmod(kept, len(sizes))
    number = np.repeat(np.arange(len(kept)), sizes[own])
    rank = np.arange(len(number)) - np.searchsorted(number, number)
    table = table.take(order[(np.cumsum(sizes) - sizes)[own[number]] + rank])
    row, column = np.divmod(patch[number], copies)
    x, y = np.asarray(table["x"]) + side * column, np.asarray(table["y"]) + side * row
    new = {"tract": np.full(len(x), tract), "patch": patch[number], "x": x, "y": y}
    new |= {"ra": corner[0] - x / PIXELS_A_DEGREE, "dec": corner[1] + y / PIXELS_A_DEGREE}
    new |= dict.fromkeys(("is_primary", "is_tract_known"), np.full(len(x), True))
    if "wsel" in table.column_names:
        new["objectId"] = new["shearObjectId"] = np.arange(len(x)) + (tract << 32)
        new["sky_angle"] = rng.uniform(0, 360, len(kept))[number]
    return _replace(table, new)


def apply_shear(catalog: pa.Table, shear: np.ndarray) -> pa.Table:
    """Move every column that has a response, to first order, by each source's (g1, g2) in the sky frame."""
    columns = Columns(catalog)
    g1, g2 = np.einsum("jin,jn->in", sky_rotation(columns), shear)
    moved = {}
    for name in columns.names:
        prefix, separator, stem = name.rpartition("_")
        if (start := f"{prefix}{separator}d{stem}") + "_dg1" in columns:
            moved[name] = columns[name] + g1 * columns[f"{start}_dg1"] + g2 * columns[f"{start}_dg2"]
    return _replace(catalog, moved)
