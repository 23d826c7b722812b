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
from collections.abc import Callable, Iterator
from typing import Any

import astropy.io.fits
import numpy as np

from . import rice
from .byte_order import place_big_endian, place_shuffled
from .quantization import Quantization

try:  # ISA-L is the quickest on a large tile of noisy pixels, and zlib-ng on the rest.
    from isal import isal_zlib
    from zlib_ng import gzip_ng, zlib_ng
except ImportError:  # Rubin's conda environment lacks them.
    isal_zlib, zlib_ng, gzip_ng = zlib, zlib, None  # type: ignore[misc, assignment]

_COLUMN_TYPES = {"1PB": (">i4", 2), "1QB": (">i8", 2), "1D": (">f8", ())}
_QUANTIZED_COLUMNS = {"COMPRESSED_DATA", "ZSCALE", "ZZERO"}
_DITHERS = ("SUBTRACTIVE_DITHER_1", "SUBTRACTIVE_DITHER_2")
_NO_BLANK = -(2**32)
_INFLATE_ERRORS: tuple[Any, ...] = (isal_zlib.error, zlib_ng.error, EOFError, IndexError, OSError)
_SMALL_TILE = 4096  # In bytes. Each row of a PSF stamp is a tile.
_CHAIN = 2**18  # The bytes of small tiles to inflate at once, which stay in the processor's cache.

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

    def _offsets(self, counts: list[int], steps: list[int]) -> np.ndarray:
        """Return the flat indices in the image of a lattice of pixels."""
        lattice = np.ix_(*(np.arange(count) * step for count, step in zip(counts, steps, strict=True)))
        return np.ravel_multi_index(lattice, self.shape).ravel()

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the flat index in the image of each tile's first pixel, and from there to its rows."""
        rows = self._offsets([*self.tile[:-1], 1], [1] * len(self.tile))
        return self._offsets(self.counts, self.tile), rows

    def inflate(
        self, column: str, numbers: np.ndarray, stored: type
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the numbers of a few gzipped tiles at a time, and their bytes."""
        length = math.prod(self.tile) * np.dtype(stored).itemsize
        spans = self.rows[column][numbers].astype(np.int64)
        starts, ends = spans[:, 1], spans.sum(axis=1)
        is_chain = gzip_ng and length < _SMALL_TILE and np.array_equal(starts[1:], ends[:-1])
        library, step = isal_zlib if stored is np.float32 else zlib_ng, _CHAIN // length if is_chain else 1
        for n in range(0, len(spans), step):
            some = slice(n, n + step)
            part = self.heap[starts[n] : ends[some][-1]]
            try:
                if is_chain:  # One call reads many streams, each of which ends with its own length.
                    inflated, trailers = gzip_ng.decompress(part), ends[some, None] - np.arange(4, 0, -1)
                    is_whole = (np.frombuffer(self.heap, np.uint8)[trailers].view("<u4") == length).all()
                else:  # A buffer that is exactly filled would be doubled.
                    inflated, is_whole = library.decompress(part, 31, length + 1), True
            except _INFLATE_ERRORS as error:
                raise ValueError(f"a tile of {self.header['EXTNAME']} is damaged: {error}") from error
            if not (is_whole and len(inflated) == length * len(numbers[some])):
                raise ValueError(f"a tile of {self.header['EXTNAME']} has the wrong size.")
            yield numbers[some], np.frombuffer(inflated, np.uint8)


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
    image = np.empty(math.prod(tiles.shape), f"u{np.dtype(wanted).itemsize}")
    firsts, rows = tiles.places()
    for some, data in tiles.inflate("COMPRESSED_DATA", np.arange(len(firsts)), stored):
        place_shuffled(data.reshape(len(some), -1, len(rows), tiles.tile[-1]), firsts[some], rows, image)
    return image.view(wanted).reshape(tiles.shape)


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
    image = np.empty(tiles.shape, np.float32)
    spans = tiles.rows["COMPRESSED_DATA"].astype(np.int64)
    rule = Quantization(
        steps=np.column_stack([tiles.rows["ZSCALE"], tiles.rows["ZZERO"]]).astype(float),
        first_seed=header["ZDITHER0"] - 1,
        blank=header.get("ZBLANK", _NO_BLANK),
        keeps_zeros=header["ZQUANTIZ"] == _DITHERS[1],
    )
    if (damaged := rice.decode_plane(tiles.heap, spans, (height, width), rule, image)) is not None:
        raise ValueError(f"tile {damaged} of {header['EXTNAME']} is damaged.")
    if len(exact := np.flatnonzero(spans[:, 0] == 0)):  # What could not be quantized.
        (firsts, rows), words = tiles.places(), image.ravel().view(np.uint32)
        for some, data in tiles.inflate("GZIP_COMPRESSED_DATA", exact, np.float32):
            place_big_endian(data.reshape(len(some), height, -1), firsts[some], rows, words)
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
    """Compile the decoders, by reading small images."""
    pixels = np.random.default_rng(0).standard_normal((8, 8), dtype=np.float32)
    pixels[0] = 0  # This tile cannot be quantized.
    exact = {"compression_type": "GZIP_2", "quantize_level": 0}
    for stored, wanted, options in (
        (np.float32, np.float32, {"quantize_method": 1}),
        (np.float32, np.float32, exact),
        (np.float64, np.float64, exact),
        (np.int32, np.uint16, exact),
    ):
        with tempfile.NamedTemporaryFile() as file:
            astropy.io.fits.CompImageHDU(pixels.astype(stored), **options).writeto(file.name)
            with astropy.io.fits.open(file.name, disable_image_compression=True) as hdus:
                decode = plan_reading(hdus[1], stored, wanted)
                assert decode is not None
                decode()
