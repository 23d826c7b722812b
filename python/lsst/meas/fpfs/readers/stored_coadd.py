"""Reading only the parts of a coadd that the task uses."""

from __future__ import annotations

__all__ = ["identify_coadd", "read_coadd"]

import contextlib
import re
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import astropy.io.fits
import numpy as np
from lsst.images import Image, Mask, MaskPlane, MaskSchema
from lsst.images.cells import CellCoadd, CellPointSpreadFunction
from lsst.images.serialization import ArchiveReadError, backend_for_path
from lsst.resources import ResourcePath, ResourcePathExpression

from .tiles import plan_reading

# A file that is cut short can give a TypeError, and another kind of FITS file a KeyError.
_READ_ERRORS = (zlib.error, ArchiveReadError, EOFError, KeyError, OSError, TypeError, ValueError)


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


def read_coadd(path: ResourcePathExpression, threads: int = 1) -> CellCoadd:
    """Read a coadd without its mask fractions, provenance, aperture corrections or spare noise planes."""
    with _open(path) as (archive, tree, file):
        planes = [tree.variance, tree.image, *tree.noise_realizations[:1]]
        requests: list[tuple[Any, type, type]] = [
            (getattr(plane.data, "value", plane.data), np.float32, np.float32) for plane in planes
        ]
        requests += [(_narrow_mask(tree.mask), np.int32, np.uint16), (tree.psf.array, np.float64, np.float64)]
        *arrays, bits, stamps = _read_directly(file, requests, threads)
        variance, image, *noise = (
            _make_image(plane, array, archive) for plane, array in zip(planes, arrays, strict=True)
        )
        psf = tree.psf
        return CellCoadd(
            image,
            mask=_make_mask(tree.mask, bits, archive),
            variance=variance,
            noise_realizations=noise,
            sky_projection=tree.sky_projection.deserialize(archive),
            band=tree.band,
            psf=psf.deserialize(archive) if stamps is None else CellPointSpreadFunction(stamps, psf.bounds),
            patch=tree.patch,
            backgrounds=tree.backgrounds.deserialize(archive),
        )


def _read_directly(
    file: str, requests: list[tuple[Any, type, type]], threads: int
) -> list[np.ndarray | None]:
    """Read each array, given its stored and wanted types; `None` for one that needs the stock reader."""
    wholes = [re.fullmatch(r"fits:([^,]+)", str(getattr(request[0], "source", ""))) for request in requests]
    if not any(wholes):
        return [None] * len(requests)
    with astropy.io.fits.open(file, disable_image_compression=True) as hdus:
        decoders = [
            plan_reading(hdus[extension[1]], stored, wanted) if extension else None
            for extension, (_, stored, wanted) in zip(wholes, requests, strict=True)
        ]
        # Only the decoding is shared out, since neither an open file nor a WCS is safe across threads.
        with ThreadPoolExecutor(threads) as pool:
            return list(
                (map if threads == 1 else pool.map)(lambda decode: decode() if decode else None, decoders)
            )


def _make_image(model: Any, array: np.ndarray | None, archive: Any) -> Image:
    if array is None:
        image: Image = model.deserialize(archive)
        return image
    return Image(array, bbox=model.bbox, unit=getattr(model.data, "unit", None))


def _used_planes(model: Any) -> list[MaskPlane]:
    return [plane for plane in model.planes if plane is not None]  # The stored bits skip unused ones.


def _narrow_mask(model: Any) -> Any:
    """Return the reference to a mask's one stored array, if 16 bits can hold it."""
    fits = len(_used_planes(model)) <= 16 and len(model.data) == 1 and len(model.data[0].shape) == 2
    return model.data[0] if fits else None


def _make_mask(model: Any, bits: np.ndarray | None, archive: Any) -> Mask:
    """Narrow a stored 32-bit mask in one pass, where the stock reader makes several for each plane."""
    if (reference := _narrow_mask(model)) is None:
        mask: Mask = model.deserialize(archive)
        return mask
    if bits is None:
        bits = archive.get_array(reference).astype(np.uint16)
    return Mask(bits[..., None], schema=MaskSchema(_used_planes(model), dtype=np.uint16), bbox=model.bbox)
