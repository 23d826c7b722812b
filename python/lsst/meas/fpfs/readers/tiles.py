"""A direct reader of FITS images that are compressed in the two ways that Rubin's coadds are.

It gives astropy's values. astropy inflates each GZIP_2 tile twice, and no library
decodes Rice tiles quickly enough to keep a quantum from being mostly that.
"""

from __future__ import annotations

__all__ = ["Decoder", "plan_reading", "warm_up"]

import dataclasses
import functools
import math
import tempfile
import zlib
from collections.abc import Callable
from typing import Any

import astropy.io.fits
import numpy as np

from . import rice
from .quantization import Quantization

try:  # ISA-L is the quickest on a large tile of noisy pixels, and zlib-ng on the rest.
    from isal import isal_zlib
    from zlib_ng import gzip_ng, zlib_ng
except ImportError:  # Rubin's conda environment lacks them.
    isal_zlib, zlib_ng, gzip_ng = zlib, zlib, None  # type: ignore[misc, assignment]

_COLUMN_TYPES = {"1PB": (">i4", 2), "1QB": (">i8", 2), "1D": (">f8", ())}
_QUANTIZED_COLUMNS = {"COMPRESSED_DATA", "ZSCALE", "ZZERO"}
_DITHERS = ("SUBTRACTIVE_DITHER_1", "SUBTRACTIVE_DITHER_2")
_NO_BLANK = 2**32
_INFLATE_ERRORS: tuple[Any, ...] = (isal_zlib.error, zlib_ng.error, EOFError, IndexError, OSError)
_SMALL_TILE = 4096  # In bytes. Each row of a PSF stamp is a tile.

type Decoder = Callable[[], np.ndarray]
"""Gives an image, and may be called on any thread."""


@dataclasses.dataclass(frozen=True)
class _Tiles:
    header: astropy.io.fits.Header
    shape: list[int]
    tile: list[int]
    rows: np.ndarray
    """The table, with a (length, start) in the heap for each tile's bytes."""
    heap: memoryview

    @property
    def counts(self) -> list[int]:
        return [side // step for side, step in zip(self.shape, self.tile, strict=True)]

    def inflate(self, spans: np.ndarray, stored: type) -> np.ndarray:
        """Return the bytes of some gzipped tiles of a type, one after another."""
        length, (sizes, starts) = math.prod(self.tile) * np.dtype(stored).itemsize, spans.T.astype(np.int64)
        library: Any = isal_zlib if stored is np.float32 else zlib_ng
        ends = starts + sizes
        try:
            if gzip_ng and length < _SMALL_TILE and np.array_equal(starts[1:], ends[:-1]):
                # One call reads a chain of streams, each of which ends with its own length.
                inflated = gzip_ng.decompress(self.heap[starts[0] : ends[-1]])
                lengths = np.frombuffer(self.heap, np.uint8)[ends[:, None] - np.arange(4, 0, -1)].view("<u4")
            else:  # A buffer that is exactly filled would be doubled.
                parts = (self.heap[start:end] for start, end in zip(starts, ends, strict=True))
                tiles = [library.decompress(part, 31, length + 1) for part in parts]
                inflated, lengths = b"".join(tiles), np.array([len(tile) for tile in tiles])
        except _INFLATE_ERRORS as error:
            raise ValueError(f"a tile of {self.header['EXTNAME']} is damaged: {error}") from error
        if len(inflated) != length * len(spans) or (lengths != length).any():
            raise ValueError(f"a tile of {self.header['EXTNAME']} has the wrong size.")
        return np.frombuffer(inflated, np.uint8)


def _load(hdu: Any, stored: type) -> _Tiles | None:
    header, location = hdu.header, hdu.fileinfo()
    axes, fields = range(header.get("ZNAXIS", 0), 0, -1), range(1, header.get("TFIELDS", 0) + 1)
    shape, tile = ([header.get(f"{key}{axis}", 0) for axis in axes] for key in ("ZNAXIS", "ZTILE"))
    forms = {header[f"TTYPE{n}"]: header[f"TFORM{n}"][:3] for n in fields}
    if (
        header.get("ZBITPIX") != astropy.io.fits.DTYPE2BITPIX[np.dtype(stored).name]
        or not _COLUMN_TYPES.keys() >= set(forms.values())
        or any(key in header for key in ("BSCALE", "BZERO", "ZSCALE"))
        or not all(step > 0 and side % step == 0 for side, step in zip(shape, tile, strict=True))
    ):
        return None
    data = location["file"].readarray(offset=location["datLoc"], shape=location["datSpan"])
    columns = [(name, *_COLUMN_TYPES[form]) for name, form in forms.items()]
    rows = np.frombuffer(data, columns, math.prod(shape) // math.prod(tile))
    return _Tiles(header, shape, tile, rows, data.data[header.get("THEAP", rows.nbytes) :])


def _read_shuffled(tiles: _Tiles, stored: type, wanted: type) -> np.ndarray:
    """Read GZIP_2: a tile holds the highest byte of every pixel, then the next byte of each, and so on."""
    width, kept, rank = np.dtype(stored).itemsize, np.dtype(wanted).itemsize, len(tiles.shape)
    interleaved = [axis + offset for axis in range(rank) for offset in (0, rank)]
    image = np.empty(tiles.shape, f"u{kept}")
    # A strip of tiles at a time stays in the processor's cache.
    strips = np.split(image, tiles.counts[0]), np.split(tiles.rows["COMPRESSED_DATA"], tiles.counts[0])
    for strip, spans in zip(*strips, strict=True):
        inflated = tiles.inflate(spans, stored).reshape(1, *tiles.counts[1:], width, *tiles.tile)
        planes = np.moveaxis(inflated, rank, 0)[-kept:]
        values = planes[0].astype(image.dtype)
        for plane in planes[1:]:
            values <<= 8
            values |= plane
        values = values.transpose(interleaved)
        strip.reshape(values.shape)[...] = values
    return image.view(wanted)


def _is_dithered_rice(tiles: _Tiles) -> bool:
    header = tiles.header
    settings = {header[key]: header.get(f"ZVAL{key[5:]}") for key in header["ZNAME*"]}
    return (
        header["ZCMPTYPE"] in ("RICE_1", "RICE_ONE")
        and (header["ZBITPIX"], len(tiles.shape)) == (-32, 2)
        and set(tiles.rows.dtype.names or ()) - {"GZIP_COMPRESSED_DATA"} == _QUANTIZED_COLUMNS
        and (settings.get("BLOCKSIZE", rice.BLOCK), settings.get("BYTEPIX", 4)) == (rice.BLOCK, 4)
        and header.get("ZQUANTIZ") in _DITHERS
        and header.get("ZDITHER0", 0) > 0
        and len(tiles.heap) < rice.MAX_BYTES
    )


def _read_dithered_rice(tiles: _Tiles) -> np.ndarray:
    header, (height, width) = tiles.header, tiles.tile
    image, across = np.empty(tiles.shape, np.float32), tiles.counts[1]
    spans = tiles.rows["COMPRESSED_DATA"].astype(np.int64)
    rule = Quantization(
        steps=np.column_stack([tiles.rows["ZSCALE"], tiles.rows["ZZERO"]]).astype(float),
        first_seed=header["ZDITHER0"] - 1,
        blank=header.get("ZBLANK", _NO_BLANK),
        keeps_zeros=header["ZQUANTIZ"] == _DITHERS[1],
    )
    if (damaged := rice.decode_plane(tiles.heap, spans, (height, width), rule, image)) is not None:
        raise ValueError(f"tile {damaged} of {header['EXTNAME']} is damaged.")
    for number in np.flatnonzero(spans[:, 0] == 0).tolist():  # What could not be quantized is stored exactly.
        top, left = number // across * height, number % across * width
        exact = tiles.inflate(tiles.rows["GZIP_COMPRESSED_DATA"][[number]], np.float32).view(">f4")
        image[top : top + height, left : left + width] = exact.reshape(tiles.tile)
    return image


def plan_reading(hdu: Any, stored: type, wanted: type) -> Decoder | None:
    """Load an image of the ``stored`` type, or return `None` if it is stored in any other way.

    Parameters
    ----------
    hdu : `astropy.io.fits.BinTableHDU`
        From a file opened with ``disable_image_compression=True``.
    stored : `type`
        The NumPy type of the pixels before compression.
    wanted : `type`
        The same type, or a narrower integer that takes the low bytes.

    Returns
    -------
    decode : callable or `None`
        Returns the pixels, in the shape and unit that astropy would give.
    """
    if (tiles := _load(hdu, stored)) is None:
        return None
    is_exact = tiles.rows.dtype.names == ("COMPRESSED_DATA",) and "ZBLANK" not in tiles.header
    if tiles.header["ZCMPTYPE"] == "GZIP_2" and is_exact:
        return functools.partial(_read_shuffled, tiles, stored, wanted)
    return functools.partial(_read_dithered_rice, tiles) if _is_dithered_rice(tiles) else None


def warm_up() -> None:
    """Compile the Rice decoder, by reading a small image."""
    pixels = np.random.default_rng(0).standard_normal((8, 8), dtype=np.float32)
    with tempfile.NamedTemporaryFile() as file:
        astropy.io.fits.CompImageHDU(pixels, quantize_method=1).writeto(file.name)
        with astropy.io.fits.open(file.name, disable_image_compression=True) as hdus:
            decode = plan_reading(hdus[1], np.float32, np.float32)
            assert decode is not None
            decode()
