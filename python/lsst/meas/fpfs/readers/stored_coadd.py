"""Reading only the parts of a coadd that the task uses."""

from __future__ import annotations

__all__ = ["identify_coadd", "read_coadd"]

import contextlib
import logging
import re
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import astropy.io.fits
import numpy as np
from lsst.images import Image, Mask, MaskPlane, MaskSchema
from lsst.images.cells import CellCoadd
from lsst.images.serialization import ArchiveReadError, backend_for_path
from lsst.resources import ResourcePath, ResourcePathExpression

from .fits_file import check_fits
from .tiles import plan_reading

_LOG = logging.getLogger(__name__)
# The versions of the container, and of the schemas that are interpreted here and not by lsst.images.
_KNOWN_CONTAINER, _KNOWN_SCHEMA = 1, "1.0.0"
# A file that is cut short can give a TypeError, and another kind of FITS file a KeyError.
_READ_ERRORS = (zlib.error, ArchiveReadError, EOFError, KeyError, OSError, TypeError, ValueError)


@contextlib.contextmanager
def _open(path: ResourcePathExpression) -> Iterator[tuple[Any, Any, Any, str]]:
    """Open a stored cell coadd, and yield its archive, its tree, its versions and its local file."""
    try:
        with (
            ResourcePath(path).as_local() as local,
            backend_for_path(local).input_archive.open_tree(local) as opened,
        ):
            archive, tree, info = opened
            if info.schema_name != "cell_coadd":
                raise ValueError(f"it holds a {info.schema_name}.")
            yield archive, tree, info, local.ospath
    except _READ_ERRORS as error:
        raise ValueError(f"Cannot read {path} as an lsst.images cell coadd: {error}") from error


def identify_coadd(path: ResourcePathExpression) -> tuple[int, int, str | None]:
    """Say which coadd a file holds, without reading its pixels.

    Parameters
    ----------
    path
        Of an ``lsst.images`` cell coadd.

    Returns
    -------
    tract, patch, band
        The patch is 0, and the band `None`, if the file does not give it.
    """
    with _open(path) as (archive, tree, *_):
        return (
            tree.sky_projection.deserialize(archive).pixel_frame.tract,
            tree.patch.id if tree.patch else 0,
            tree.band,
        )


def read_coadd(path: ResourcePathExpression, threads: int = 1, fast: bool = True) -> CellCoadd:
    """Read a cell coadd.

    Parameters
    ----------
    path
        Of an ``lsst.images`` cell coadd.
    threads
        How many planes to decode at once.
    fast
        Whether to use our own decoders. A version of the format that they do not know goes to
        ``lsst.images`` all the same.

    Returns
    -------
    coadd : `lsst.images.cells.CellCoadd`
        It may lack the mask fractions, provenance, aperture corrections and spare noise planes.
    """
    with _open(path) as (archive, tree, info, file):
        if not (fast and _is_known(tree, info)):
            _LOG.log(logging.INFO if fast else logging.DEBUG, "Reading %s with lsst.images' reader.", path)
            coadd: CellCoadd = tree.deserialize(archive)
            return coadd
        planes = [tree.variance, tree.image, *tree.noise_realizations[:1]]
        requests: list[tuple[Any, type, type]] = [
            (getattr(plane.data, "value", plane.data), np.float32, np.float32) for plane in planes
        ]
        requests += [(_narrow_mask(tree.mask), np.int32, np.uint16), (tree.psf.array, np.float64, np.float64)]
        *arrays, bits, stamps = _read_directly(file, requests, threads)
        variance, image, *noise = (
            _make_image(plane, array, archive) for plane, array in zip(planes, arrays, strict=True)
        )
        return CellCoadd(
            image,
            mask=_make_mask(tree.mask, bits, archive),
            variance=variance,
            noise_realizations=noise,
            sky_projection=tree.sky_projection.deserialize(archive),
            band=tree.band,
            psf=tree.psf.deserialize(archive if stamps is None else _DecodedArray(stamps)),
            patch=tree.patch,
            backgrounds=tree.backgrounds.deserialize(archive),
        )


class _DecodedArray:
    """Hands a deserializer an array that is decoded already; the archive would take 9 times as long."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def get_array(self, model: Any, *, slices: Any = ..., **_: Any) -> np.ndarray:
        return np.asarray(self._array[slices])


def _is_known(tree: Any, info: Any) -> bool:
    # A tree takes the version of the library that parsed it, and ``info`` has that of the file.
    parts = (info, tree, tree.image, tree.variance, tree.mask, *tree.noise_realizations[:1])
    return info.format_version == _KNOWN_CONTAINER and all(p.schema_version == _KNOWN_SCHEMA for p in parts)


def _read_directly(
    file: str, requests: list[tuple[Any, type, type]], threads: int
) -> list[np.ndarray | None]:
    """Read each array, given its stored and wanted types; `None` for one that needs the stock reader."""
    wholes = [re.fullmatch(r"fits:([^,]+)", str(getattr(request[0], "source", ""))) for request in requests]
    if not any(wholes):
        return [None] * len(requests)
    with astropy.io.fits.open(file, disable_image_compression=True) as hdus:
        if "DATASUM" in hdus[0].header or "CHECKSUM" in hdus[0].header:
            check_fits(Path(file))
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
