"""Reading only the parts of a coadd that the task uses."""

from __future__ import annotations

__all__ = ["identify_coadd", "read_coadd"]

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from lsst.images import Mask, MaskSchema
from lsst.images.cells import CellCoadd
from lsst.images.serialization import ArchiveReadError, backend_for_path
from lsst.resources import ResourcePath, ResourcePathExpression


@contextlib.contextmanager
def _open(path: ResourcePathExpression) -> Iterator[tuple[Any, Any]]:
    """Open a stored cell coadd, and yield its archive and its tree."""
    try:
        with (
            ResourcePath(path).as_local() as local,
            backend_for_path(local).input_archive.open_tree(local) as opened,
        ):
            archive, tree, info = opened
            if info.schema_name != "cell_coadd":
                raise ValueError(f"it holds a {info.schema_name}.")
            yield archive, tree
    except (ArchiveReadError, EOFError, OSError, TypeError, ValueError) as error:  # TypeError: a short file.
        raise ValueError(f"Cannot read {path} as an lsst.images cell coadd: {error}") from error


def identify_coadd(path: ResourcePathExpression) -> tuple[int, int, str | None]:
    """Return a coadd's tract, patch and band, without reading its pixels."""
    with _open(path) as (archive, tree):
        return (
            tree.sky_projection.deserialize(archive).pixel_frame.tract,
            tree.patch.id if tree.patch else 0,
            tree.band,
        )


def read_coadd(path: ResourcePathExpression) -> CellCoadd:
    """Read a coadd without its mask fractions, provenance, aperture corrections or spare noise planes."""
    with _open(path) as (archive, tree):
        return CellCoadd(
            tree.image.deserialize(archive),
            mask=_read_mask(tree.mask, archive),
            variance=tree.variance.deserialize(archive),
            noise_realizations=[noise.deserialize(archive) for noise in tree.noise_realizations[:1]],
            sky_projection=tree.sky_projection.deserialize(archive),
            band=tree.band,
            psf=tree.psf.deserialize(archive),
            patch=tree.patch,
            backgrounds=tree.backgrounds.deserialize(archive),
        )


def _read_mask(model: Any, archive: Any) -> Mask:
    """Narrow a stored 32-bit mask in one pass, where the stock reader makes several for each plane."""
    planes = [plane for plane in model.planes if plane is not None]  # The stored bits skip unused ones.
    if len(planes) > 16 or len(model.data) != 1 or len(model.data[0].shape) != 2:
        mask: Mask = model.deserialize(archive)
        return mask
    array = archive.get_array(model.data[0]).astype(np.uint16)
    return Mask(array[..., None], schema=MaskSchema(planes, dtype=np.uint16), bbox=model.bbox)
