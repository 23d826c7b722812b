"""The usable area as a HealSparse map."""

from __future__ import annotations

__all__ = ["footprint"]

from typing import Any

import numpy as np

from ...schema.footprint import CORNERS
from ..columns import Columns, TableLike
from ..extras import import_extra

_COVERAGE_NSIDE = 128
_CELLS_AT_ONCE = 2000


def footprint(table: TableLike, *, nside: int = 2**17, primary: bool = True) -> Any:
    """Map where a source would have been kept; needs the ``footprint`` extra.

    Parameters
    ----------
    table
        ``footprint_fpfs_patch`` or ``footprint_fpfs_all``, in any form that a catalog can have.
    nside
        The map's resolution, a power of 2; the default has pixels of 1.6 arcseconds.
        A pixel is usable if its centre is, so the area is unbiased at any resolution.
    primary
        Whether to keep to the tracts' inner regions, as ``is_primary`` and ``primary_area`` do.

    Returns
    -------
    map : ``healsparse.HealSparseMap``
        Boolean. Draw points from it with ``healsparse.make_uniform_randoms``.
    """
    healsparse, hpgeom = import_extra("healsparse"), import_extra("hpgeom")
    if not 2**10 <= nside <= 2**20 or nside & (nside - 1):
        raise ValueError(f"nside = {nside} must be a power of 2 from 2**10 to 2**20.")

    result = healsparse.HealSparseMap.make_empty(_COVERAGE_NSIDE, nside, bool, bit_packed=True)
    for part in Columns.of(table, "footprint").split():
        if "usable" not in part:
            raise ValueError(
                "This is not a footprint table; give footprint_fpfs_patch or footprint_fpfs_all."
            )
        ra, dec = (np.transpose([part[f"{name}_{corner}"] for corner in CORNERS]) for name in ("ra", "dec"))
        if not np.isfinite([ra, dec]).all():
            raise ValueError("The footprint has no place on the sky, since its image had no WCS.")
        bits, sides = part["primary" if primary else "usable"], part["side"]
        for start in range(0, len(ra), _CELLS_AT_ONCE):
            pixels = [
                _usable_pixels(nside, hpgeom.angle_to_vector(ra[row], dec[row]), bits[row], int(sides[row]))
                for row in range(start, min(start + _CELLS_AT_ONCE, len(ra)))
            ]
            result[np.unique(np.concatenate(pixels))] = True
    return result


def _usable_pixels(nside: int, corners: np.ndarray, bits: bytes, side: int) -> np.ndarray:
    """List the HEALPix pixels whose centres fall on usable squares of one cell."""
    import hpgeom

    # Astropy drops a string's trailing zero bytes, which the count restores.
    usable = np.unpackbits(np.frombuffer(bytes(bits) + b"\0", np.uint8), count=side**2).reshape(side, side)
    origin, edges = corners[0], corners[1:] - corners[0]
    middle = origin + edges.sum(axis=0) / 2
    radius = 0.51 * max(np.linalg.norm(edges[0] + edges[1]), np.linalg.norm(edges[0] - edges[1]))
    pixels = hpgeom.query_circle_vec(nside, middle / np.linalg.norm(middle), radius)
    offsets = np.transpose(hpgeom.pixel_to_vector(nside, pixels)) - origin
    x, y = np.floor(side * np.linalg.solve(edges @ edges.T, edges @ offsets.T)).astype(int)
    inside = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < side)
    return np.asarray(pixels[inside][usable[y[inside], x[inside]] > 0])
