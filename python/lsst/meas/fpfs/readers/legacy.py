"""Adapters from afw's coadds to ``CellCoadd``. They import nothing of afw's themselves."""

from __future__ import annotations

__all__ = ["cut_into_cells", "from_exposure", "from_multiple_cell_coadd"]

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from lsst.images import YX, Box, Image, MaskedImage, MaskPlane, SkyProjection, TractFrame
from lsst.images.cells import CellCoadd, CellGrid, CellGridBounds, CellPointSpreadFunction, PatchDefinition

_PREFERRED_CELL_SIZE = 150


def from_multiple_cell_coadd(legacy: Any, tract_info: Any) -> CellCoadd:
    """Convert the parts of a ``MultipleCellCoadd`` that the task uses, dropping any padding."""
    if legacy.units.value != "nJy":
        raise ValueError(f"The {legacy.band} coadd is in '{legacy.units.value}' units, not nJy.")
    size = legacy.grid.cell_size
    grid = CellGrid(bbox=Box.from_legacy(legacy.grid.bbox), cell_shape=YX(y=size.y, x=size.x))
    stitched = legacy.stitch(legacy.grid.bbox)
    image = _convert(stitched.asMaskedImage(), legacy.wcs, tract_info, legacy.identifiers.skymap)
    psfs = np.full((*grid.grid_size.as_tuple(), *legacy.cells.arbitrary.psf_image.array.shape), np.nan)
    for index, cell in legacy.cells.items():
        psfs[index.y, index.x] = cell.psf_image.array
    cells = CellGridBounds(grid=grid, bbox=grid.bbox).cell_indices()
    missing = frozenset(cell for cell in cells if cell.to_legacy() not in legacy.cells)
    info = tract_info[legacy.identifiers.patch]
    return CellCoadd(
        image.image,
        mask=image.mask,
        variance=image.variance,
        noise_realizations=[Image.from_legacy(noise) for noise in stitched.noise_realizations[:1]],
        band=legacy.band,
        psf=CellPointSpreadFunction(psfs, CellGridBounds(grid=grid, bbox=grid.bbox, missing=missing)),
        patch=PatchDefinition(
            id=info.getSequentialIndex(),
            index=YX(y=info.getIndex().y, x=info.getIndex().x),
            inner_bbox=Box.from_legacy(info.getInnerBBox()),
            cells=grid,
        ),
    )


def _convert(masked_image: Any, wcs: Any, tract_info: Any, skymap: str) -> MaskedImage:
    tract_box = Box.from_legacy(tract_info.getBBox())
    frame = TractFrame(skymap=skymap, tract=tract_info.getId(), bbox=tract_box)
    return MaskedImage.from_legacy(
        masked_image,
        unit=u.nJy,
        plane_map={name: MaskPlane(name, name) for name in masked_image.getMask().getMaskPlaneDict()},
        sky_projection=SkyProjection.from_legacy(wcs, frame, pixel_bounds=tract_box),
    )


def from_exposure(exposure: Any, tract_info: Any, skymap: str, patch: int, band: str) -> CellCoadd:
    """Convert an ``ExposureF`` coadd, calibrating it to nJy."""
    from lsst.geom import Point2D
    from lsst.pex.exceptions import DomainError, InvalidParameterError, RangeError

    if exposure.getPhotoCalib() is None or exposure.getPsf() is None or exposure.getWcs() is None:
        raise ValueError(
            f"The {band} coadd of patch {patch} has no photoCalib to convert it to nJy, or no PSF or WCS."
        )

    def psf_at(y: float, x: float) -> np.ndarray | None:
        try:
            stamp = exposure.getPsf().computeKernelImage(Point2D(x, y))
        except (DomainError, InvalidParameterError, RangeError):  # No visit covers the point.
            return None
        box = stamp.getBBox()  # Its origin is the PSF's centre.
        half = max(-box.minY, box.maxY, -box.minX, box.maxX)
        return np.pad(stamp.array, [(half + box.minY, half - box.maxY), (half + box.minX, half - box.maxX)])

    calibrated = exposure.getPhotoCalib().calibrateImage(exposure.getMaskedImage())
    image = _convert(calibrated, exposure.getWcs(), tract_info, skymap)
    patch_info = tract_info[patch]
    index = YX(y=patch_info.getIndex().y, x=patch_info.getIndex().x)
    return cut_into_cells(image, psf_at, band, patch, index, Box.from_legacy(patch_info.getInnerBBox()))


def cut_into_cells(
    image: MaskedImage,
    psf_at: Callable[[float, float], np.ndarray | None],
    band: str,
    patch: int,
    index: YX[int],
    inner: Box,
) -> CellCoadd:
    """Lay square cells over a patch's inner box, each with the PSF at its centre (y, x), or else NaN."""
    common = math.gcd(*inner.shape)
    divisors = (n for n in range(1, common + 1) if common % n == 0)
    size = min(divisors, key=lambda n: abs(math.log(n / _PREFERRED_CELL_SIZE)))
    grid = CellGrid(bbox=inner.dilated_by(size), cell_shape=YX(y=size, x=size))
    bounds = CellGridBounds(grid=grid, bbox=grid.bbox)
    stamps = {}
    for cell in bounds.cell_indices():
        box = grid.bbox_of(cell)
        if inner.contains(box) and (stamp := psf_at(box.y.center, box.x.center)) is not None:
            stamps[cell.as_tuple()] = stamp

    # A coadd's stamps vary in size with the visits under them.
    half = max((max(stamp.shape) // 2 for stamp in stamps.values()), default=0)
    psfs = np.full((*grid.grid_size.as_tuple(), 2 * half + 1, 2 * half + 1), np.nan)
    for place, stamp in stamps.items():
        psfs[place] = np.pad(stamp, [(half - n // 2, half - (n - 1) // 2) for n in stamp.shape])
    return CellCoadd(
        image.image,
        mask=image.mask,
        variance=image.variance,
        band=band,
        psf=CellPointSpreadFunction(psfs, bounds),
        patch=PatchDefinition(id=patch, index=index, inner_bbox=inner, cells=grid),
    )
