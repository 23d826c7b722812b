"""Real ``CellCoadd`` objects from plain arrays."""

from __future__ import annotations

__all__ = ["Tract", "make_coadd"]

import dataclasses
import functools

import astropy.units as u
import astropy.wcs
import numpy as np
from lsst.images import (
    YX,
    Box,
    Image,
    MaskSchema,
    SkyProjection,
    TractFrame,
    get_legacy_deep_coadd_mask_planes,
)
from lsst.images.cells import CellCoadd, CellGrid, CellGridBounds, CellPointSpreadFunction, PatchDefinition

from ..coadd.tract_region import RingsTract
from .conditions import PIXEL_SCALE

RINGS = 120


@dataclasses.dataclass(frozen=True)
class Tract:
    """A small square tract; by default at the centre of LSST's tract 9813, with x west and y north."""

    cells: int = 4
    """Inner cells on a side of a patch, which has one more all round."""
    patches: int = 1
    """Patches on a side."""
    cell_size: int = 150
    id: int = 9813
    skymap: str = "fpfs_sim"
    centre: tuple[float, float] | None = None
    angle: float = 0.0
    """Of the x axis, from west towards north, in degrees."""
    flipped: bool = False

    @property
    def side(self) -> int:
        """Of a patch's image, in pixels."""
        return (self.cells + 2) * self.cell_size

    @functools.cached_property
    def projection(self) -> SkyProjection[TractFrame]:
        box = Box.from_shape((self.patches * self.cells * self.cell_size,) * 2)
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        wcs = astropy.wcs.WCS(naxis=2)
        wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
        wcs.wcs.crpix = box.x.center + 1, box.y.center + 1
        if self.centre is not None:
            wcs.wcs.crval = self.centre
        elif ring_tract := RingsTract.from_id(self.id, RINGS):
            wcs.wcs.crval = ring_tract.centre
        wcs.wcs.cd = np.array([[-cos, sin], [sin, cos]]) * (1, -1 if self.flipped else 1) * PIXEL_SCALE / 3600
        return SkyProjection.from_fits_wcs(wcs, TractFrame(skymap=self.skymap, tract=self.id, bbox=box))

    def patch(self, number: int) -> PatchDefinition:
        index, size = YX(*divmod(number, self.patches)), self.cells * self.cell_size
        inner = Box.from_shape((size, size), start=(index.y * size, index.x * size))
        grid = CellGrid(bbox=inner.dilated_by(self.cell_size), cell_shape=YX(self.cell_size, self.cell_size))
        return PatchDefinition(id=number, index=index, inner_bbox=inner, cells=grid)


def make_coadd(
    tract: Tract,
    patch: int,
    band: str,
    image: np.ndarray,
    variance: np.ndarray | float,
    noise: np.ndarray | None,
    psfs: np.ndarray,
) -> CellCoadd:
    """Make a coadd of a patch's arrays.

    Parameters
    ----------
    tract, patch, band
        The tract, the patch's ID in it, and the band's name.
    image, variance, noise
        In nJy or its square, of shape (``tract.side``, ``tract.side``). The variance may be one number,
        and the noise realization `None`.
    psfs
        One stamp, or one for each cell, of shape (cells in y, cells in x, n, n) with the border's cells.
    """
    definition = tract.patch(patch)
    box, grid = definition.outer_bbox, definition.cells
    stamps = np.broadcast_to(psfs, (*grid.grid_size.as_tuple(), *psfs.shape[-2:])).astype(float, order="C")
    return CellCoadd(
        Image(np.asarray(image, dtype=np.float32), bbox=box, unit=u.nJy),
        variance=Image(np.full(box.shape, variance, dtype=np.float32), bbox=box, unit=u.nJy**2),
        noise_realizations=[] if noise is None else [Image(np.asarray(noise, dtype=np.float32), bbox=box)],
        mask_schema=MaskSchema(get_legacy_deep_coadd_mask_planes().values()),
        sky_projection=tract.projection,
        band=band,
        psf=CellPointSpreadFunction(stamps, CellGridBounds(grid=grid, bbox=box)),
        patch=definition,
    )
