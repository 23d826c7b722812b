"""Opening a FITS file only if it is whole, true to its checksums and not too large."""

from __future__ import annotations

__all__ = ["MAX_SIDE", "check_fits", "open_fits"]

import contextlib
import logging
import lzma
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.data import get_readable_fileobj
from astropy.utils.exceptions import AstropyWarning

_LOG = logging.getLogger(__name__)

MAX_SIDE = 50_000
"""The most pixels on a side of an image. DES's tiles have 10,000, and KiDS's and Euclid's about 20,000."""

_BLOCK = 2880
_ALL_ONES = 2**32 - 1  # FITS checksums are sums of 32-bit words modulo this.
_CUT_SHORT = "it is cut short; download or copy it again."
_DAMAGE = (OSError, TypeError, ValueError, fits.VerifyError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def _data_size(header: fits.Header) -> int:
    """Return the bytes of an HDU's data, without padding, unless it is too large an image."""
    axes = [header.get(f"NAXIS{n + 1}", 0) for n in range(header.get("NAXIS", 0))]
    sides = axes
    if header.get("XTENSION", "IMAGE") != "IMAGE":
        sides = [header.get(f"ZNAXIS{n + 1}", 0) for n in range(header.get("ZNAXIS", 0))]
    if len(sides) > 1 and max(sides) > MAX_SIDE:
        shape = " x ".join(f"{side:,}" for side in sides)
        raise ValueError(f"its image of {shape} pixels exceeds the limit of {MAX_SIDE:,} a side.")
    count = math.prod(axes) + header.get("PCOUNT", 0) if axes else 0
    return int(abs(header.get("BITPIX", 8)) // 8 * count)


def _sum_words(stream: BinaryIO, size: int) -> int:
    """Read so many bytes and their padding, which a file's last HDU may lack."""
    total, padding = 0, -size % _BLOCK
    left = size + padding
    while left > 0 and (chunk := stream.read(min(left, 1024 * _BLOCK))):
        total += int(np.frombuffer(chunk + bytes(-len(chunk) % 4), ">u4").sum(dtype=np.uint64))
        left -= len(chunk)
    if left > padding:
        raise EOFError
    return total % _ALL_ONES


def _read_header(stream: BinaryIO, text: bytes) -> bytes:
    """Continue a header from its first block to the one that holds END."""
    while not any(text[-n:].startswith(b"END     ") for n in range(80, _BLOCK + 1, 80)):
        if not (block := stream.read(_BLOCK)):
            raise EOFError
        text += block
    return text


def _check_hdus(stream: BinaryIO, path: Path) -> None:
    number, block = 0, stream.read(_BLOCK)
    if not block.startswith(b"SIMPLE"):
        return
    # Whatever follows the last HDU is allowed by the standard.
    while block and (number == 0 or b"XTENSION".startswith(block[:8])):
        text = _read_header(stream, block)
        header = fits.Header.fromstring(text)
        size = _data_size(header)
        data_sum = _sum_words(stream, size)
        header_sum = int(np.frombuffer(text, ">u4", len(text) // 4).sum(dtype=np.uint64))
        stated = str(header.get("DATASUM") or "").strip()
        is_changed = len(str(header.get("CHECKSUM"))) == 16 and (header_sum + data_sum) % _ALL_ONES
        if int(stated) % _ALL_ONES != data_sum if stated.isdigit() else is_changed and size:
            raise ValueError(
                f"HDU {number} fails its own checksum, so it is damaged. If it was changed on purpose, "
                "as in a cutout with the old header, renew the checksums: fitscheck --force --write FILE"
            )
        if is_changed:
            _LOG.warning(
                "The header of HDU %d of %s fails its checksum: it was edited or damaged.", number, path
            )
        number, block = number + 1, stream.read(_BLOCK)
    while stream.read(1024 * _BLOCK):  # A compressed stream is checked at its end.
        pass


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)  # What matters of these is raised as an error.
            yield
    except EOFError as error:
        raise ValueError(f"Cannot read {path}: {_CUT_SHORT}") from error
    except _DAMAGE as error:
        reason = "it is not a FITS file." if "SIMPLE" in str(error) else getattr(error, "strerror", None)
        raise ValueError(f"Cannot read {path}: {reason or error}") from error


def check_fits(path: Path) -> None:
    """Read a FITS file through, since astropy drops the extensions of one that is cut short.

    Parameters
    ----------
    path : `pathlib.Path`
        The file, which may be compressed. One that is not FITS is left for its own reader to judge.

    Raises
    ------
    ValueError
        Naming the file, if it is cut short, fails its checksums, or holds an image over `MAX_SIDE` wide.
    """
    with _naming(path), open(path, "rb") as file, get_readable_fileobj(file, encoding="binary") as stream:
        _check_hdus(stream, path)


@contextlib.contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open a file that passes `check_fits`; any error in the block becomes a `ValueError` that names it."""
    check_fits(path)
    with _naming(path), fits.open(path, memmap=False) as hdus:
        yield hdus
