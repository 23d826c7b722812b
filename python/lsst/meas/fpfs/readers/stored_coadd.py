"""Reading only the parts of a coadd that the task uses."""

from __future__ import annotations

__all__ = ["identify_coadd", "read_coadd"]

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from lsst.images import Mask, MaskSchema
from lsst.images.cells import CellCoadd, CellPointSpreadFunction
from lsst.images.serialization import ArchiveReadError, backend_for_path
from lsst.resources import ResourcePath, ResourcePathExpression

from .gzip_tiles import read_gzip_tiles

# A file that is cut short can give a TypeError.
_READ_ERRORS = (zlib.error, ArchiveReadError, EOFError, OSError, TypeError, ValueError)


@contextlib.contextmanager
def _open(path: ResourcePathExpression) -> Iterator[tuple[Any, Any, str]]:
    """Open a stored cell coadd, and yield its archive, its tree and its local file."""
    try:
        with (
            ResourcePath(path).as_local() as local,
            backend_for_path(local).input_archive.open_tree(local) as opened,
        ):
            archive, tree, info = opened
            if info.schema_name != "cell_coadd":
                raise ValueError(f"it holds a {info.schema_name}.")
            yield archive, tree, local.ospath
    except _READ_ERRORS as error:
        raise ValueError(f"Cannot read {path} as an lsst.images cell coadd: {error}") from error


def identify_coadd(path: ResourcePathExpression) -> tuple[int, int, str | None]:
    """Return a coadd's tract, patch and band, without reading its pixels."""
    with _open(path) as (archive, tree, _):
        return (
            tree.sky_projection.deserialize(archive).pixel_frame.tract,
            tree.patch.id if tree.patch else 0,
            tree.band,
        )


def read_coadd(path: ResourcePathExpression) -> CellCoadd:
    """Read a coadd without its mask fractions, provenance, aperture corrections or spare noise planes."""
    with _open(path) as (archive, tree, file):
        return CellCoadd(
            tree.image.deserialize(archive),
            mask=_read_mask(tree.mask, archive, file),
            variance=tree.variance.deserialize(archive),
            noise_realizations=[noise.deserialize(archive) for noise in tree.noise_realizations[:1]],
            sky_projection=tree.sky_projection.deserialize(archive),
            band=tree.band,
            psf=_read_psf(tree.psf, archive, file),
            patch=tree.patch,
            backgrounds=tree.backgrounds.deserialize(archive),
        )


def _read_directly(reference: Any, file: str, stored: type, wanted: type) -> np.ndarray | None:
    scheme, _, extension = str(getattr(reference, "source", "")).partition(":")
    is_whole_extension = scheme == "fits" and "," not in extension
    return read_gzip_tiles(file, extension, stored, wanted) if is_whole_extension else None


def _read_mask(model: Any, archive: Any, file: str) -> Mask:
    """Narrow a stored 32-bit mask in one pass, where the stock reader makes several for each plane."""
    planes = [plane for plane in model.planes if plane is not None]  # The stored bits skip unused ones.
    if len(planes) > 16 or len(model.data) != 1 or len(model.data[0].shape) != 2:
        mask: Mask = model.deserialize(archive)
        return mask
    array = _read_directly(model.data[0], file, np.int32, np.uint16)
    if array is None:
        array = archive.get_array(model.data[0]).astype(np.uint16)
    return Mask(array[..., None], schema=MaskSchema(planes, dtype=np.uint16), bbox=model.bbox)


def _read_psf(model: Any, archive: Any, file: str) -> CellPointSpreadFunction:
    stamps = _read_directly(model.array, file, np.float64, np.float64)
    return model.deserialize(archive) if stamps is None else CellPointSpreadFunction(stamps, model.bounds)
