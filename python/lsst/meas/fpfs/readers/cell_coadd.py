"""A patch's cell coadds as plain arrays, in nJy, on one canvas. Nothing here changes a coadd."""

from __future__ import annotations

__all__ = ["lay_out_patch"]

import dataclasses
import functools
import hashlib
import logging
from collections.abc import Iterable, Mapping

import astropy.units as u
import numpy as np
from lsst.images import Box, Image, Mask, NoOverlapError
from lsst.images.cells import CellCoadd

from ..coadd.grid import MAX_IMAGE_SIZE, Cell
from ..coadd.layout import PatchIdentity, PatchLayout, TractWcs
from ..coadd.planes import BandPlanes, modern_name
from ..patch.config import PatchConfig

_LOG = logging.getLogger(__name__)
_MIN_CELL_SIZE = 42  # The least in which the noise's covariance can be measured.
_MASK_BITS = 16


def lay_out_patch(
    coadds: Mapping[str, CellCoadd], config: PatchConfig, disposable: bool = False
) -> tuple[PatchLayout, list[BandPlanes]]:
    """Return the geometry that the coadds share, and the planes of each, in their order."""
    layout = _find_layout(coadds, config)
    planes = [_lay_out_band(name, coadd, layout, config) for name, coadd in coadds.items()]
    return layout, [dataclasses.replace(own, disposable=disposable) for own in planes]


def _identity(coadd: CellCoadd) -> tuple[str, int, int, Box]:
    try:
        return coadd.skymap, coadd.tract, coadd.patch.id, coadd.patch.inner_bbox
    except AttributeError:
        _LOG.warning("A coadd has no patch definition, so all its cells are measured, as patch 0.")
        return coadd.skymap, coadd.tract, 0, coadd.grid.bbox


def _find_layout(coadds: Mapping[str, CellCoadd], config: PatchConfig) -> PatchLayout:
    first = next(iter(coadds.values()))
    identities = {band: (*_identity(coadd), coadd.grid) for band, coadd in coadds.items()}
    skymap, tract, patch, inner, grid = next(iter(identities.values()))
    if any(identity != (skymap, tract, patch, inner, grid) for identity in identities.values()):
        raise ValueError(f"The coadds differ in skymap, tract, patch, inner box or cell grid: {identities}.")
    size = grid.cell_shape.x
    if grid.cell_shape.y != size or size < _MIN_CELL_SIZE:
        raise ValueError(
            f"Cells are {grid.cell_shape}; they must be square, of {_MIN_CELL_SIZE} pixels or more."
        )
    if max(*inner.shape, *(side for coadd in coadds.values() for side in coadd.bbox.shape)) > MAX_IMAGE_SIZE:
        raise ValueError(
            f"The patch {inner} or its image exceeds the limit of {MAX_IMAGE_SIZE} pixels a side."
        )
    if any(
        n % size for n in (*inner.shape, inner.y.start - grid.bbox.y.start, inner.x.start - grid.bbox.x.start)
    ):
        raise ValueError(f"The patch's inner box {inner} is not made of whole cells of {grid}.")

    transform = first.sky_projection.pixel_to_sky_transform
    wcs = TractWcs(
        lambda x, y: transform.apply_forward(x=x, y=y),
        lambda ra, dec: transform.apply_inverse(x=ra, y=dec),
        first.sky_projection.pixel_frame.bbox,
    )
    return PatchLayout(PatchIdentity(skymap, tract, patch), inner, size, grid.bbox, wcs, config)


def _place(array: np.ndarray, box: Box, canvas: Box, dtype: type, fill: float = 0) -> np.ndarray:
    with np.errstate(over="ignore"):
        if box == canvas:
            return np.require(array, dtype, ["C", "W", "A"])
        placed: np.ndarray = np.full(canvas.shape, fill, dtype)
        try:
            shared = box.intersection(canvas)
        except NoOverlapError:
            return placed
        placed[tuple(shared.slice_within(canvas))] = array[tuple(shared.slice_within(box))]
    return placed


def _in_nanojansky(
    plane: Image, unit: u.UnitBase, canvas: Box, power: int = 1, fill: float = 0
) -> np.ndarray:
    if not (isinstance(unit, u.UnitBase) and unit.is_equivalent(u.nJy)):
        raise ValueError(f"Pixels are in '{unit}', which cannot be converted to nJy.")
    factor = unit.to(u.nJy) ** power
    with np.errstate(over="ignore"):
        return _place(
            plane.array if factor == 1 else plane.array * factor, plane.bbox, canvas, np.float32, fill
        )


def _with_background(coadd: CellCoadd, background: str) -> Image:
    wanted = None if background == "none" else background
    current = coadd.backgrounds.subtracted
    if background == "stored" or wanted == (current.name if current else None):
        return coadd.image
    if wanted is not None and wanted not in coadd.backgrounds:
        raise ValueError(f"background = {background!r}, but the coadd has only {list(coadd.backgrounds)}.")
    copy = CellCoadd(
        coadd.image.copy(),
        mask=coadd.mask,
        variance=coadd.variance,
        psf=coadd.psf,
        backgrounds=coadd.backgrounds.copy(),
    )
    copy.apply_background(wanted)
    return copy.image


def _pack_mask(mask: Mask, wanted: Iterable[str]) -> tuple[np.ndarray, dict[str, int]]:
    """Return a 16-bit mask, and the bits in it of each wanted plane that exists."""
    spellings = {
        plane: [name for name in mask.schema.names if modern_name(name) == plane]
        for plane in map(modern_name, wanted)
    }
    selectors = {plane: mask.schema.bitmask(*names) for plane, names in spellings.items() if names}
    if mask.schema.bitmask().nbytes == 2:  # Rubin's coadds: no copy is needed.
        bits = {plane: int(selector.view(np.uint16)[0]) for plane, selector in selectors.items()}
        return np.ascontiguousarray(mask.array).view(np.uint16)[..., 0], bits
    if len(selectors) > _MASK_BITS:
        raise ValueError(f"The config reads the mask planes {list(selectors)}; the limit is {_MASK_BITS}.")
    packed = np.zeros(mask.bbox.shape, dtype=np.uint16)
    for position, selector in enumerate(selectors.values()):
        for index in np.flatnonzero(selector):
            packed |= (mask.array[..., index] & selector[index] != 0) * np.uint16(1 << position)
    return packed, {plane: 1 << position for position, plane in enumerate(selectors)}


def _generator(layout: PatchLayout, band: str, cell: Cell) -> np.random.Generator:
    index = (int(layout.first_cell.i + cell[0]), int(layout.first_cell.j + cell[1]))
    identity = repr((layout.skymap, int(layout.tract), int(layout.patch), str(band), index))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(identity.encode()).digest()))


def _lay_out_band(name: str, coadd: CellCoadd, layout: PatchLayout, config: PatchConfig) -> BandPlanes:
    if coadd.band not in (None, name):
        raise ValueError(f"The coadd given as band {name!r} says that it is {coadd.band!r}.")
    canvas, noise = layout.padded_box, None
    if coadd.noise_realizations:
        realization = coadd.noise_realizations[0]
        noise = _in_nanojansky(
            realization, coadd.unit if realization.unit is None else realization.unit, canvas
        )
    packed, plane_bits = _pack_mask(coadd.mask, config.planes_read)
    psfs, present = _lay_out_psfs(coadd, layout)
    return BandPlanes(
        name=name,
        grid=layout.grid,
        image=_in_nanojansky(_with_background(coadd, config.background), coadd.unit, canvas),
        variance=_in_nanojansky(coadd.variance, coadd.unit, canvas, power=2, fill=np.inf),
        noise=noise,
        mask=_place(packed, coadd.bbox, canvas, np.uint16),
        plane_bits=plane_bits,
        psfs=psfs,
        present=present,
        generator=functools.partial(_generator, layout, name),
    )


def _lay_out_psfs(coadd: CellCoadd, layout: PatchLayout) -> tuple[np.ndarray, np.ndarray]:
    """Return the PSF stamp of each cell of the canvas, and which cells the coadd has."""
    try:
        stored = {cell.as_tuple(): coadd.psf[cell].array for cell in coadd.bounds.cell_indices()}
    except ValueError:  # lsst.images stores stamps of even size, but no accessor of its own returns them.
        start = coadd.bounds.subgrid_start
        stored = {c.as_tuple(): coadd.psf._array[(c - start).as_tuple()] for c in coadd.bounds.cell_indices()}
    example = next(iter(stored.values()), np.zeros((1, 1)))
    stamps = np.zeros((*layout.shape, *example.shape), dtype=example.dtype)
    present = np.zeros(layout.shape, dtype=bool)
    for (i, j), stamp in stored.items():
        i, j = i - layout.first_cell.i, j - layout.first_cell.j
        if 0 <= i < layout.shape[0] and 0 <= j < layout.shape[1]:
            stamps[i, j], present[i, j] = stamp, True
    return stamps, present
