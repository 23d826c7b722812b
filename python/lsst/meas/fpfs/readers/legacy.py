"""Adapters from afw's coadds to plain arrays. Of ``lsst.images`` they need only ``Box``."""

from __future__ import annotations

__all__ = ["cut_into_cells", "from_exposure", "from_multiple_cell_coadd"]

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from lsst.images import Box

from ..coadd.grid import Cell
from ..coadd.layout import PatchIdentity, TractWcs
from .coadd_arrays import CoaddArrays

_PREFERRED_CELL_SIZE = 150


def from_multiple_cell_coadd(legacy: Any, tract_info: Any) -> CoaddArrays:
    """Convert the parts of a cell coadd that the task uses, dropping any padding of its cells.

    Parameters
    ----------
    legacy : `lsst.cell_coadds.MultipleCellCoadd`
        In nJy.
    tract_info : `lsst.skymap.TractInfo`
        Its tract.

    Returns
    -------
    coadd : `CoaddArrays`
        Which `FpfsShearTask.run` takes.
    """
    if legacy.units.value != "nJy":
        raise ValueError(f"The {legacy.band} coadd is in '{legacy.units.value}' units, not nJy.")
    stitched, grid = legacy.stitch(legacy.grid.bbox), legacy.grid
    return _convert(
        stitched.asMaskedImage(),
        legacy.wcs,
        tract_info,
        legacy.identifiers.skymap,
        tract_info[legacy.identifiers.patch],
        band=legacy.band,
        grid_box=Box.from_legacy(grid.bbox),
        cell_shape=(grid.cell_size.y, grid.cell_size.x),
        noise=stitched.noise_realizations[0].array if stitched.noise_realizations else None,
        psfs={(index.y, index.x): cell.psf_image.array for index, cell in legacy.cells.items()},
    )


def from_exposure(exposure: Any, tract_info: Any, skymap: str, patch: int, band: str) -> CoaddArrays:
    """Calibrate a coadd that has no cells to nJy, and cut it into them.

    Parameters
    ----------
    exposure : `lsst.afw.image.ExposureF`
        With a PSF, a WCS and a photometric calibration.
    tract_info : `lsst.skymap.TractInfo`
        Its tract.
    skymap, patch, band
        The rest of its data ID.

    Returns
    -------
    coadd : `CoaddArrays`
        Which `FpfsShearTask.run` takes.
    """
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
        if not box.contains(0, 0):  # A stitched cell coadd's stamps lie at their cells' centres instead.
            return np.asarray(stamp.array)
        half = max(-box.minY, box.maxY, -box.minX, box.maxX)
        return np.pad(stamp.array, [(half + box.minY, half - box.maxY), (half + box.minX, half - box.maxX)])

    calibrated = exposure.getPhotoCalib().calibrateImage(exposure.getMaskedImage())
    cells = cut_into_cells(Box.from_legacy(tract_info[patch].getInnerBBox()), psf_at)
    return _convert(
        calibrated, exposure.getWcs(), tract_info, skymap, tract_info[patch], band=band, noise=None, **cells
    )


def _convert(image: Any, wcs: Any, tract_info: Any, skymap: str, patch_info: Any, **rest: Any) -> CoaddArrays:
    return CoaddArrays(
        identity=PatchIdentity(skymap, tract_info.getId(), patch_info.getSequentialIndex()),
        wcs=TractWcs(wcs.pixelToSkyArray, wcs.skyToPixelArray, Box.from_legacy(tract_info.getBBox())),
        inner_box=Box.from_legacy(patch_info.getInnerBBox()),
        box=Box.from_legacy(image.getBBox()),
        image=image.image.array,
        variance=image.variance.array,
        mask=image.mask.array.view(np.uint32)[..., None],
        mask_bits={
            name: np.array([1 << bit], dtype=np.uint32) for name, bit in image.mask.getMaskPlaneDict().items()
        },
        **rest,
    )


def cut_into_cells(inner: Box, psf_at: Callable[[float, float], np.ndarray | None]) -> Mapping[str, Any]:
    """Lay square cells over a patch's inner box, and one more all round.

    Parameters
    ----------
    inner
        In tract pixels.
    psf_at
        Gives the centred PSF stamp at (y, x), or `None`. It is asked at each inner cell's centre.

    Returns
    -------
    fields : `~collections.abc.Mapping`
        ``grid_box``, ``cell_shape`` and ``psfs``, for `CoaddArrays`. A cell with no PSF has a stamp of NaN.
    """
    common = math.gcd(*inner.shape)
    divisors = (n for n in range(1, common + 1) if common % n == 0)
    size = min(divisors, key=lambda n: abs(math.log(n / _PREFERRED_CELL_SIZE)))
    grid, stamps = inner.dilated_by(size), {}
    for i, j in itertools.product(*(range(1, 1 + side // size) for side in inner.shape)):
        stamp = psf_at(grid.y.start + (i + 0.5) * size - 0.5, grid.x.start + (j + 0.5) * size - 0.5)
        if stamp is not None:
            stamps[i, j] = stamp

    # A coadd's stamps vary in size with the visits under them.
    half = max((max(stamp.shape) // 2 for stamp in stamps.values()), default=0)
    cells = itertools.product(*(range(side // size) for side in grid.shape))
    psfs: dict[Cell, np.ndarray] = {(i, j): np.full((2 * half + 1,) * 2, np.nan) for i, j in cells}
    for cell, stamp in stamps.items():
        psfs[cell] = np.pad(stamp.astype(float), [(half - n // 2, half - (n - 1) // 2) for n in stamp.shape])
    return {"grid_box": grid, "cell_shape": (size, size), "psfs": psfs}
