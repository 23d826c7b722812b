"""A direct reader of FITS images that are stored as GZIP_2 tiles, as a coadd's mask and PSFs are.

astropy inflates each such tile twice, and makes a table row of each. For those
two planes that takes as long as the image, the variance and the noise together.
"""

from __future__ import annotations

__all__ = ["read_gzip_tiles"]

import zlib

import astropy.io.fits
import numpy as np

_POINTERS = {"1PB": ">i4", "1QB": ">i8"}
_ALTERING_KEYS = ("BSCALE", "BZERO", "ZSCALE", "ZBLANK")


def read_gzip_tiles(file: str, extension: str, stored: type, wanted: type) -> np.ndarray | None:
    """Read an image of the ``stored`` type, or return `None` if it is stored in any other way.

    ``wanted`` is the same type, or a narrower integer that takes the low bytes.
    """
    width, kept = np.dtype(stored).itemsize, np.dtype(wanted).itemsize
    with astropy.io.fits.open(file, disable_image_compression=True) as hdus:
        header, location = hdus[extension].header, hdus[extension].fileinfo()
        axes = range(header.get("ZNAXIS", 0), 0, -1)
        shape, tile = ([header.get(f"{key}{axis}", 0) for axis in axes] for key in ("ZNAXIS", "ZTILE"))
        pointer = _POINTERS.get(header.get("TFORM1", "")[:3])
        if (
            (header.get("ZCMPTYPE"), header.get("TFIELDS")) != ("GZIP_2", 1)
            or header["ZBITPIX"] != astropy.io.fits.DTYPE2BITPIX[np.dtype(stored).name]
            or pointer is None
            or any(key in header for key in _ALTERING_KEYS)
            or not all(step and side % step == 0 for side, step in zip(shape, tile, strict=True))
        ):
            return None
        location["file"].seek(location["datLoc"])
        data = location["file"].read(location["datSpan"])

    heap = memoryview(data)[header.get("THEAP", header["NAXIS1"] * header["NAXIS2"]) :]
    spans = np.frombuffer(data, pointer, 2 * header["NAXIS2"]).reshape(-1, 2).tolist()
    inflated = b"".join(zlib.decompress(heap[start : start + length], wbits=31) for length, start in spans)

    # A tile holds the highest byte of every pixel, then the next byte of every pixel, and so on.
    counts, rank = [side // step for side, step in zip(shape, tile, strict=True)], len(shape)
    planes = np.moveaxis(np.frombuffer(inflated, np.uint8).reshape(*counts, width, *tile), rank, 0)
    interleaved = [axis + offset for axis in range(rank) for offset in (0, rank)]
    image = np.empty(shape, np.dtype(wanted).newbyteorder("<"))
    for byte, plane in enumerate(planes[::-1][:kept]):
        plane = plane.transpose(interleaved)
        image.view(np.uint8).reshape(*plane.shape, kept)[..., byte] = plane
    return image
