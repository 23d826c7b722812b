"""Plain images, laid out as the cell coadds of one tract."""

from __future__ import annotations

__all__ = ["SKYMAP", "PlainTract", "check_same_pixels", "choose_cell_size"]

import hashlib
import itertools
import math
import re
from collections.abc import Sequence

import astropy.units as u
import numpy as np
import pyarrow as pa
from astropy.wcs import WCS
from lsst.images import YX, Box, Image, Mask, MaskPlane, MaskSchema, SkyProjection, TractFrame
from lsst.images.cells import CellCoadd, CellGrid, CellGridBounds, CellPointSpreadFunction, PatchDefinition

from ..schema import with_notes
from .fits_image import PlainImage

SKYMAP = "image"

_CELL_SIZES = range(120, 181, 2)
_SMALLEST_CELL, _USUAL_CELL = 42, 150
_MAX_PATCH_SIDE = 4500
_MAX_MISALIGNMENT = 0.02  # In pixels. Bands that are apart look like one stretched galaxy.
_MAX_WCS_ERROR = 0.05  # In arcseconds; FK5 is within this of ICRS.
_SKY_COLUMN = re.compile(r"(ra|dec)(_\d+)?|sky_angle")


def choose_cell_size(shape: tuple[int, ...]) -> int:
    """Choose cells that overhang the image little, and are near the usual size."""
    if max(shape) < _CELL_SIZES[0]:
        return max(_SMALLEST_CELL, max(shape) + max(shape) % 2)

    def cost(size: int) -> float:
        covered = math.prod(math.ceil(side / size) * size for side in shape)
        return covered * (1 + 0.1 * abs(math.log(size / _USUAL_CELL)))

    return min(_CELL_SIZES, key=cost)


def check_same_pixels(images: Sequence[PlainImage]) -> None:
    """Refuse images that are not different bands on one grid of pixels."""
    for first, second in itertools.combinations(images, 2):
        pair = f"{first.path} and {second.path}"
        if first.band == second.band:
            raise ValueError(f"{pair} are both band {first.band}.")
        if first.image.shape != second.image.shape or abs(first.pixel_scale / second.pixel_scale - 1) > 1e-3:
            sizes = " and ".join(f"{im.image.shape} of {im.pixel_scale:.4g}″" for im in (first, second))
            raise ValueError(f"{pair} must be on the same pixels, but have {sizes}.")
        if first.wcs is not None and second.wcs is not None:
            skies = [wcs.pixel_to_world(*_probes(first)) for wcs in (first.wcs, second.wcs)]
            if (
                not (apart := skies[0].separation(skies[1]).arcsec.max() / first.pixel_scale)
                < _MAX_MISALIGNMENT
            ):
                raise ValueError(f"{pair} must be on the same pixels, but are {apart:.3g} pixels apart.")


def _probes(image: PlainImage) -> np.ndarray:
    """Return x and y of the corners, the middles of the sides, and the centre."""
    return np.reshape(np.meshgrid(*(np.linspace(0, n - 1, 3) for n in image.image.shape[::-1])), (2, -1))


def _project(images: Sequence[PlainImage], frame: TractFrame) -> SkyProjection:
    """Convert the first WCS that there is, or else make a flat stand-in."""
    for image in images:
        if image.wcs is not None:
            projection, (x, y) = SkyProjection.from_fits_wcs(image.wcs, frame), _probes(image)
            errors = projection.pixel_to_sky(x=x, y=y).separation(image.wcs.pixel_to_world(x, y).icrs)
            if not errors.arcsec.max() < _MAX_WCS_ERROR:
                is_icrs = image.wcs.wcs.lngtyp == "RA" and image.wcs.wcs.radesys == "ICRS"
                need = "its distortion must be SIP or TPV" if is_icrs else "it must be in ICRS or FK5 J2000"
                raise ValueError(f"Cannot use the WCS of {image.path}; {need}.")
            return projection
    flat = WCS(naxis=2)
    flat.wcs.ctype = "RA---TAN", "DEC--TAN"
    flat.wcs.crpix = frame.bbox.x.center, frame.bbox.y.center
    flat.wcs.cdelt = np.array([-1, 1]) * images[0].pixel_scale / 3600
    return SkyProjection.from_fits_wcs(flat, frame)


def _fingerprint(images: Sequence[PlainImage]) -> str:
    """Tell one set of images from another, since all are tract 0."""
    digest = hashlib.sha256()
    for image in sorted(images, key=lambda image: image.band):
        digest.update(np.ascontiguousarray(image.image).data)
        if image.wcs is not None:
            digest.update(np.round(image.wcs.all_pix2world(*_probes(image), 0), 6).tobytes())
    return digest.hexdigest()[:12]


class PlainTract:
    """Images of one field, cut into cells and patches whose pixel coordinates are their array indices.

    Parameters
    ----------
    images : sequence of `PlainImage`
        One a band, all on the same pixels.

    Attributes
    ----------
    has_sky
        Whether any image has a WCS. If not, the coadds have a stand-in, which `publish` takes out again.
    patches
        The patches, of which there is one unless the images are large.
    skymap_size
        For `FpfsShearTask.run`.
    """

    def __init__(self, images: Sequence[PlainImage]) -> None:
        check_same_pixels(images)
        self._images, first = images, images[0]
        self._box = Box.from_shape(first.image.shape)
        self.has_sky = any(image.wcs is not None for image in images)
        self._projection = _project(images, TractFrame(skymap=SKYMAP, tract=0, bbox=self._box))

        self._name = f"{SKYMAP}-{_fingerprint(images)}"

        size = choose_cell_size(first.image.shape)
        counts = [math.ceil(side / size) for side in first.image.shape]
        self._cell_box = Box.from_shape([count * size for count in counts])
        rows, columns = (np.array_split(range(n), math.ceil(n / (_MAX_PATCH_SIDE // size))) for n in counts)
        self.skymap_size = (1, len(columns), len(rows))
        self.patches = []
        for number, (i, j) in enumerate(np.ndindex(len(rows), len(columns))):
            start = int(rows[i][0]) * size, int(columns[j][0]) * size
            inner = Box.from_shape((len(rows[i]) * size, len(columns[j]) * size), start=start)
            grid = CellGrid(bbox=inner.dilated_by(size), cell_shape=YX(size, size))
            self.patches.append(PatchDefinition(id=number, index=YX(i, j), inner_bbox=inner, cells=grid))

    def coadds(self, patch: PatchDefinition) -> dict[str, CellCoadd]:
        """Return one patch in each band. Pixels beyond the images have no data."""
        box = patch.cells.bbox.intersection(self._cell_box)
        shared = box.intersection(self._box)
        bounds = CellGridBounds(grid=patch.cells, bbox=box)

        def cut(array: np.ndarray, fill: float) -> np.ndarray:
            padded = np.full(box.shape, fill, dtype=array.dtype)
            padded[tuple(shared.slice_within(box))] = array[tuple(shared.slice_within(self._box))]
            return padded

        coadds = {}
        for image in self._images:
            mask = Mask(0, schema=MaskSchema([MaskPlane(name, name) for name in image.planes]), bbox=box)
            for name, plane in image.planes.items():
                mask.set(name, cut(plane, name == "NO_DATA"))
            coadds[image.band] = CellCoadd(
                Image(cut(image.image, 0), bbox=box, unit=u.nJy),
                mask=mask,
                variance=Image(cut(image.variance, np.inf), bbox=box, unit=u.nJy**2),
                sky_projection=self._projection,
                band=image.band,
                psf=CellPointSpreadFunction(self._stamps(image, bounds), bounds),
                patch=patch,
            )
        return coadds

    def _stamps(self, image: PlainImage, bounds: CellGridBounds) -> np.ndarray:
        """Evaluate the PSF at the centre of each cell's part of the image."""
        if not callable(image.psf):
            return np.tile(np.asarray(image.psf, dtype=float), (*bounds.subgrid_size.as_tuple(), 1, 1))
        size, axes = (
            bounds.grid.cell_shape.x,
            zip((bounds.bbox.y, bounds.bbox.x), self._box.shape, strict=True),
        )
        ys, xs = (
            [(start + min(start + size, side) - 1) / 2 for start in range(axis.start, axis.stop, size)]
            for axis, side in axes
        )
        return np.array([[image.psf(y, x) for x in xs] for y in ys])

    def publish(self, table: pa.Table) -> pa.Table:
        """Return one of the task's tables, with the images' identity, and NaN for positions from no WCS."""
        for index, field in enumerate(table.schema):
            if not self.has_sky and _SKY_COLUMN.fullmatch(field.name):
                table = table.set_column(index, field, pa.array(np.full(len(table), np.nan), field.type))
        return with_notes(table, has_sky=self.has_sky, skymap=self._name)
