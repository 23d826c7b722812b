"""A patch's usable area as a table of bitmaps, and the lost area by its cause."""

from __future__ import annotations

__all__ = ["footprint_table", "lost_areas"]

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..coadd.tract_region import InnerRegion
from ..masks.regions import KIND_SHIFT
from ..masks.smoothed import sample_places
from ..schema import footprint_schema, make_table
from ..schema.footprint import CORNERS
from ..schema.masks import KINDS
from .cell_meter import MeasuredCell


def lost_areas(cells: Sequence[MeasuredCell | None], layout: PatchLayout) -> dict[str, np.ndarray]:
    """Share each cell's unusable area among the kinds of mask.

    Parameters
    ----------
    cells
        For each inner cell, its measurement; `None` if it has none.
    layout
        The patch's geometry.

    Returns
    -------
    columns : `dict` [`str`, `numpy.ndarray`]
        The cell table's ``masked_area_{kind}``, in arcmin^2.
    """
    kinds = ["pixels", *reversed(KINDS)]
    areas = np.zeros((len(kinds), len(cells)))
    for number, cell in enumerate(cells):
        if cell is not None and (lost := layout.cell_size**2 - cell.usable_pixels):
            causes = cell.mask_samples[cell.mask_samples > 0]
            # A loss so small that no sample fell on it is from a few bad pixels, or a neighbour's rim.
            counts = np.bincount(causes >> KIND_SHIFT if len(causes) else [0], minlength=len(kinds))
            areas[:, number] = lost * (layout.pixel_scale / 60) ** 2 * counts / counts.sum()
    return {f"masked_area_{kind}": area for kind, area in zip(kinds, areas, strict=True)}


def footprint_table(
    cells: Sequence[MeasuredCell | None], layout: PatchLayout, inner_region: InnerRegion | None
) -> pa.Table:
    """Build ``footprint_fpfs_patch``, with a row for each cell that has usable area.

    Parameters
    ----------
    cells
        For each inner cell, its measurement; `None` if it has none.
    layout
        The patch's geometry.
    inner_region
        The tract's; `None` if it is unknown.
    """
    kept = {number: cell for number, cell in enumerate(cells) if cell is not None and cell.usable_pixels}
    rows, columns, size = layout.rows[list(kept)], layout.columns[list(kept)], layout.cell_size
    usable = np.array([cell.mask_samples for cell in kept.values()]) == 0
    top, left = rows * size + layout.padded_box.y.start, columns * size + layout.padded_box.x.start

    def on_sky(which: np.ndarray | slice, dy: np.ndarray, dx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return layout.to_sky(top[which, None] + dy.ravel(), left[which, None] + dx.ravel())

    ra, dec = on_sky(slice(None), *(size * np.indices((2, 2)) - 0.5))
    primary = usable.copy()
    if inner_region is not None:
        corners = inner_region(ra.ravel(), dec.ravel()).reshape(ra.shape)
        primary[~corners.any(axis=1)] = False
        cut = corners.any(axis=1) & ~corners.all(axis=1)
        places = on_sky(cut, *np.meshgrid(sample_places(size), sample_places(size), indexing="ij"))
        primary[cut] &= inner_region(*map(np.ravel, places)).reshape(-1, *usable.shape[1:])

    def packed(bitmaps: np.ndarray) -> list[bytes]:
        return [row.tobytes() for row in np.packbits(bitmaps.reshape(len(kept), -1), axis=1)]

    table = {
        "tract": np.full(len(kept), layout.tract),
        "patch": np.full(len(kept), layout.patch),
        "cell_x": columns + layout.first_cell.j,
        "cell_y": rows + layout.first_cell.i,
        **{f"ra_{corner}": ra[:, index] for index, corner in enumerate(CORNERS)},
        **{f"dec_{corner}": dec[:, index] for index, corner in enumerate(CORNERS)},
        "side": np.full(len(kept), usable.shape[1]),
        "usable": packed(usable),
        "primary": packed(primary),
    }
    return make_table(footprint_schema(), table)
