"""A coadd's planes, in nJy, on the patch's canvas. Nothing here changes the coadd."""

from __future__ import annotations

__all__ = ["Planes", "lay_out_planes", "lay_out_psfs"]

from collections.abc import Iterable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from lsst.images import Box, Image, Mask, NoOverlapError
from lsst.images.cells import CellCoadd

from ..patch.layout import PatchLayout

_LEGACY_NAMES = {"INTRP": "INTERPOLATED", "CR": "COSMIC_RAY", "SAT": "SATURATED", "EDGE": "DETECTION_EDGE"}


class Planes(NamedTuple):
    """C-contiguous arrays of the canvas's shape, often the coadd's own; off it, the variance is infinite."""

    image: np.ndarray
    variance: np.ndarray
    noise: np.ndarray | None
    mask: np.ndarray
    """uint16, holding the next three sets of bits."""
    bad_bits: int
    saturated_bits: int
    inexact_bits: int
    absent_planes: list[str]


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


def _modern(name: str) -> str:
    return _LEGACY_NAMES.get(name, name)


def _pack_mask(mask: Mask, groups: Iterable[Iterable[str]]) -> tuple[np.ndarray, list[int]]:
    """Return a 16-bit mask, and the bits in it of each group of planes."""
    selectors = [
        mask.schema.bitmask(*(name for name in mask.schema.names if _modern(name) in map(_modern, group)))
        for group in groups
    ]
    if selectors[0].nbytes == 2:  # Rubin's coadds: no copy is needed.
        return np.ascontiguousarray(mask.array).view(np.uint16)[..., 0], [
            int(bits.view(np.uint16)[0]) for bits in selectors
        ]
    packed = np.zeros(mask.bbox.shape, dtype=np.uint16)
    for position, bits in enumerate(selectors):
        for index in np.flatnonzero(bits):
            packed |= (mask.array[..., index] & bits[index] != 0) * np.uint16(1 << position)
    return packed, [1 << position for position in range(len(selectors))]


def lay_out_planes(coadd: CellCoadd, canvas: Box, background: str, mask_planes: list[str]) -> Planes:
    """Bring one coadd's pixels onto the canvas."""
    noise = None
    if coadd.noise_realizations:
        realization = coadd.noise_realizations[0]
        noise = _in_nanojansky(
            realization, coadd.unit if realization.unit is None else realization.unit, canvas
        )
    packed, (bad, saturated, inexact) = _pack_mask(coadd.mask, [mask_planes, ["SATURATED"], ["INEXACT_PSF"]])
    present = set(map(_modern, coadd.mask.schema.names))
    return Planes(
        image=_in_nanojansky(_with_background(coadd, background), coadd.unit, canvas),
        variance=_in_nanojansky(coadd.variance, coadd.unit, canvas, power=2, fill=np.inf),
        noise=noise,
        mask=_place(packed, coadd.bbox, canvas, np.uint16),
        bad_bits=bad,
        saturated_bits=saturated,
        inexact_bits=inexact,
        absent_planes=[name for name in mask_planes if _modern(name) not in present],
    )


def lay_out_psfs(coadd: CellCoadd, layout: PatchLayout) -> tuple[np.ndarray, np.ndarray]:
    """Return the PSF stamp of each cell of the canvas, and which cells the coadd has."""
    # The public accessor wraps each stamp in an Image, refuses even sizes, and takes 40 us a cell.
    stored = coadd.psf._array
    stamps = np.zeros((*layout.shape, *stored.shape[2:]), dtype=stored.dtype)
    present = np.zeros(layout.shape, dtype=bool)
    start = coadd.bounds.subgrid_start - layout.first_cell
    rows, columns = np.indices(coadd.bounds.subgrid_size.as_tuple()).reshape(2, -1)
    on_canvas = (rows + start.i >= 0) & (rows + start.i < layout.shape[0])
    on_canvas &= (columns + start.j >= 0) & (columns + start.j < layout.shape[1])
    rows, columns = rows[on_canvas], columns[on_canvas]
    stamps[rows + start.i, columns + start.j] = stored[rows, columns]
    present[rows + start.i, columns + start.j] = True
    for cell in coadd.bounds.missing:
        row, column = (cell - layout.first_cell).as_tuple()
        if 0 <= row < layout.shape[0] and 0 <= column < layout.shape[1]:
            present[row, column] = False
    return stamps, present
