"""A coadd of any type as plain arrays, and the laying of a patch's coadds on one padded image."""

from __future__ import annotations

__all__ = ["CoaddArrays", "lay_out_arrays", "place"]

import dataclasses
import functools
import hashlib
from collections.abc import Iterable, Mapping

import numpy as np
from lsst.images import Box

from ..coadd.grid import MAX_IMAGE_SIZE, Cell
from ..coadd.layout import PatchIdentity, PatchLayout, TractWcs
from ..coadd.planes import BandPlanes, modern_name
from ..patch.config import PatchConfig

_MIN_CELL_SIZE = 42  # The least in which the noise's covariance can be measured.
_MASK_BITS = 16


@dataclasses.dataclass(frozen=True)
class CoaddArrays:
    """One band of a patch. Boxes are in tract pixels."""

    identity: PatchIdentity
    band: str | None
    wcs: TractWcs
    inner_box: Box
    """The cells that are to be measured."""
    grid_box: Box
    """All the cells; cell (0, 0) starts at its corner."""
    cell_shape: tuple[int, int]
    box: Box
    """The pixels of the planes below."""
    image: np.ndarray
    """In nJy, as is the noise; the variance is in its square."""
    variance: np.ndarray
    noise: np.ndarray | None
    mask: np.ndarray
    """Unsigned integers, of which each pixel has one or more along a third axis."""
    mask_bits: Mapping[str, np.ndarray]
    """For each plane, its bit in each of a pixel's integers."""
    psfs: Mapping[Cell, np.ndarray]
    """The stamp of each cell that the coadd has, all of one shape."""


def lay_out_arrays(
    coadds: Mapping[str, CoaddArrays], config: PatchConfig, disposable: bool
) -> tuple[PatchLayout, list[BandPlanes]]:
    """Do the work of `lay_out_patch`, for coadds that are plain arrays already."""
    layout = _find_layout(coadds, config)
    return layout, [_lay_out_band(name, coadd, layout, config, disposable) for name, coadd in coadds.items()]


def place(array: np.ndarray, box: Box, padded: Box, dtype: type, fill: float = 0) -> np.ndarray:
    """Cut or pad an array from one box to another, with no copy if they are the same.

    Parameters
    ----------
    array
        Of the shape of ``box``.
    box, padded
        Its pixels and those wanted, in the tract.
    dtype, fill
        The type of the result, and its value outside ``box``.
    """
    with np.errstate(over="ignore"):
        if box == padded:
            return np.require(array, dtype, ["C", "W", "A"])
        placed: np.ndarray = np.full(padded.shape, fill, dtype)
        start = np.maximum(box.start, padded.start)
        stop = np.minimum(np.add(box.start, box.shape), np.add(padded.start, padded.shape))
        if (start < stop).all():
            target, source = (tuple(map(slice, start - own.start, stop - own.start)) for own in (padded, box))
            placed[target] = array[source]
    return placed


def _find_layout(coadds: Mapping[str, CoaddArrays], config: PatchConfig) -> PatchLayout:
    first = next(iter(coadds.values()))
    places = {band: (*c.identity, c.inner_box, c.grid_box, c.cell_shape) for band, c in coadds.items()}
    if any(own != next(iter(places.values())) for own in places.values()):
        raise ValueError(f"The coadds differ in skymap, tract, patch, inner box or cell grid: {places}.")
    inner, grid, (height, size) = first.inner_box, first.grid_box, first.cell_shape
    if height != size or size < _MIN_CELL_SIZE:
        raise ValueError(
            f"Cells are {height} by {size}; they must be square, of {_MIN_CELL_SIZE} pixels or more."
        )
    if max(*inner.shape, *(side for coadd in coadds.values() for side in coadd.box.shape)) > MAX_IMAGE_SIZE:
        raise ValueError(
            f"The patch {inner} or its image exceeds the limit of {MAX_IMAGE_SIZE} pixels a side."
        )
    if any(n % size for n in (*inner.shape, *np.subtract(inner.start, grid.start))):
        raise ValueError(f"The patch's inner box {inner} is not made of whole cells of {size} in {grid}.")
    return PatchLayout(first.identity, inner, size, grid, first.wcs, config)


def _pack_mask(coadd: CoaddArrays, wanted: Iterable[str]) -> tuple[np.ndarray, dict[str, int]]:
    """Return a 16-bit mask, and the bits in it of each wanted plane that exists."""
    spellings = {
        plane: [bits for name, bits in coadd.mask_bits.items() if modern_name(name) == plane]
        for plane in map(modern_name, wanted)
    }
    selectors = {plane: np.bitwise_or.reduce(bits) for plane, bits in spellings.items() if bits}
    if coadd.mask.shape[-1] * coadd.mask.itemsize == 2:  # Rubin's coadds: no copy is needed.
        bits = {plane: int(selector.view(np.uint16)[0]) for plane, selector in selectors.items()}
        return np.ascontiguousarray(coadd.mask).view(np.uint16)[..., 0], bits
    if len(selectors) > _MASK_BITS:
        raise ValueError(f"The config reads the mask planes {list(selectors)}; the limit is {_MASK_BITS}.")
    packed = np.zeros(coadd.box.shape, dtype=np.uint16)
    for position, selector in enumerate(selectors.values()):
        for index in np.flatnonzero(selector):
            packed |= (coadd.mask[..., index] & selector[index] != 0) * np.uint16(1 << position)
    return packed, {plane: 1 << position for position, plane in enumerate(selectors)}


def _generator(layout: PatchLayout, band: str, cell: Cell) -> np.random.Generator:
    index = (int(layout.first_cell.i + cell[0]), int(layout.first_cell.j + cell[1]))
    identity = repr((layout.skymap, int(layout.tract), int(layout.patch), str(band), index))
    return np.random.default_rng(int.from_bytes(hashlib.sha256(identity.encode()).digest()))


def _lay_out_band(
    name: str, coadd: CoaddArrays, layout: PatchLayout, config: PatchConfig, disposable: bool
) -> BandPlanes:
    if coadd.band not in (None, name):
        raise ValueError(f"The coadd given as band {name!r} says that it is {coadd.band!r}.")
    boxes = coadd.box, layout.padded_box
    packed, plane_bits = _pack_mask(coadd, config.planes_read)
    psfs, present = _lay_out_psfs(coadd, layout)
    return BandPlanes(
        name=name,
        grid=layout.grid,
        image=place(coadd.image, *boxes, np.float32),
        variance=place(coadd.variance, *boxes, np.float32, fill=np.inf),
        noise=None if coadd.noise is None else place(coadd.noise, *boxes, np.float32),
        mask=place(packed, *boxes, np.uint16),
        plane_bits=plane_bits,
        psfs=psfs,
        present=present,
        generator=functools.partial(_generator, layout, name),
        disposable=disposable,
    )


def _lay_out_psfs(coadd: CoaddArrays, layout: PatchLayout) -> tuple[np.ndarray, np.ndarray]:
    """Return the PSF stamp of each cell of the padded image, and which cells the coadd has."""
    example = next(iter(coadd.psfs.values()), np.zeros((1, 1)))
    stamps = np.zeros((*layout.shape, *example.shape), dtype=example.dtype)
    present = np.zeros(layout.shape, dtype=bool)
    (first_i, first_j), (rows, columns) = layout.first_cell, layout.shape
    for (i, j), stamp in coadd.psfs.items():
        i, j = i - first_i, j - first_j
        if 0 <= i < rows and 0 <= j < columns:
            stamps[i, j], present[i, j] = stamp, True
    return stamps, present
