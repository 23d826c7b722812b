"""A patch's cell coadds as plain arrays, in nJy, on one padded image. Nothing here changes a coadd."""

from __future__ import annotations

__all__ = ["as_arrays", "lay_out_patch"]

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..coadd.grid import Cell
from ..coadd.layout import PatchIdentity, PatchLayout, TractWcs
from ..coadd.planes import BandPlanes
from ..patch.config import PatchConfig
from .coadd_arrays import CoaddArrays, lay_out_arrays, place

if TYPE_CHECKING:  # afw inputs must work where lsst.images has no cells.
    from lsst.images import Image
    from lsst.images.cells import CellCoadd

_LOG = logging.getLogger(__name__)


def lay_out_patch(
    coadds: Mapping[str, CellCoadd | CoaddArrays], config: PatchConfig, disposable: bool = False
) -> tuple[PatchLayout, list[BandPlanes]]:
    """Check that a patch's coadds belong together, and lay them on one padded image.

    Parameters
    ----------
    coadds
        By band: cell coadds, or what the adapters of `.legacy` return.
    config
        Chooses the background, the mask planes, and the padding.
    disposable
        Whether later steps may change the coadds' pixels.

    Returns
    -------
    layout : `PatchLayout`
        The geometry that the coadds share.
    planes : `list` [`BandPlanes`]
        Each band's arrays, in nJy, in the order of ``coadds``.
    """
    arrays = {band: as_arrays(coadd, config.background) for band, coadd in coadds.items()}
    return lay_out_arrays(arrays, config, disposable)


def as_arrays(coadd: CellCoadd | CoaddArrays, background: str = "stored") -> CoaddArrays:
    """Return a coadd's planes in nJy, with the background that the config field of that name asks for."""
    if isinstance(coadd, CoaddArrays):
        if background not in ("stored", "none"):
            raise ValueError(f"background = {background!r}, but an afw coadd carries no backgrounds.")
        return coadd
    try:
        patch, inner = coadd.patch.id, coadd.patch.inner_bbox
    except AttributeError:
        _LOG.warning("A coadd has no patch definition, so all its cells are measured, as patch 0.")
        patch, inner = 0, coadd.grid.bbox
    noise, transform = None, coadd.sky_projection.pixel_to_sky_transform
    if coadd.noise_realizations:
        plane = coadd.noise_realizations[0]
        noise = _in_nanojansky(plane, coadd.unit if plane.unit is None else plane.unit)
        noise = place(noise, plane.bbox, coadd.bbox, np.float32)
    return CoaddArrays(
        identity=PatchIdentity(coadd.skymap, coadd.tract, patch),
        band=coadd.band,
        wcs=TractWcs(
            lambda x, y: transform.apply_forward(x=x, y=y),
            lambda ra, dec: transform.apply_inverse(x=ra, y=dec),
            coadd.sky_projection.pixel_frame.bbox,
        ),
        inner_box=inner,
        grid_box=coadd.grid.bbox,
        cell_shape=coadd.grid.cell_shape,
        box=coadd.bbox,
        image=_in_nanojansky(_with_background(coadd, background), coadd.unit),
        variance=_in_nanojansky(coadd.variance, coadd.unit, power=2),
        noise=noise,
        mask=coadd.mask.array,
        mask_bits={name: coadd.mask.schema.bitmask(name) for name in coadd.mask.schema.names},
        psfs=_stamps(coadd),
    )


def _in_nanojansky(plane: Image, unit: u.UnitBase, power: int = 1) -> np.ndarray:
    if not (isinstance(unit, u.UnitBase) and unit.is_equivalent(u.nJy)):
        raise ValueError(f"Pixels are in '{unit}', which cannot be converted to nJy.")
    factor = unit.to(u.nJy) ** power
    with np.errstate(over="ignore"):
        return np.asarray(plane.array if factor == 1 else plane.array * factor)


def _with_background(coadd: CellCoadd, background: str) -> Image:
    wanted = None if background == "none" else background
    current = coadd.backgrounds.subtracted
    if background == "stored" or wanted == (current.name if current else None):
        return coadd.image
    if wanted is not None and wanted not in coadd.backgrounds:
        raise ValueError(f"background = {background!r}, but the coadd has only {list(coadd.backgrounds)}.")
    copy = type(coadd)(
        coadd.image.copy(),
        mask=coadd.mask,
        variance=coadd.variance,
        psf=coadd.psf,
        backgrounds=coadd.backgrounds.copy(),
    )
    copy.apply_background(wanted)
    return copy.image


def _stamps(coadd: CellCoadd) -> dict[Cell, np.ndarray]:
    # The public accessor makes an Image of each stamp, which is slow, and refuses those of even size.
    if (stamps := getattr(coadd.psf, "_array", None)) is None:
        return {cell.as_tuple(): coadd.psf[cell].array for cell in coadd.bounds.cell_indices()}
    start, size = coadd.bounds.subgrid_start, coadd.bounds.subgrid_size
    found = {(start.i + i, start.j + j): stamps[i, j] for i in range(size.i) for j in range(size.j)}
    for cell in coadd.bounds.missing:
        found.pop(cell.as_tuple(), None)
    return found
