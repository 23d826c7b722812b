"""A user's table of stars, however it was saved."""

from __future__ import annotations

__all__ = ["read_star_table"]

import codecs
import csv
import gzip
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
import pyarrow.parquet as pq
from astropy.table import Table

from ..photometry import magnitude_of

# The accepted names of each column, best first, with the unit that each has unless the file says otherwise.
_NAMES = {
    "ra": {"ra": u.deg, "ra_icrs": u.deg, "raj2000": u.deg, "coord_ra": u.rad},
    "dec": {"dec": u.deg, "de_icrs": u.deg, "dej2000": u.deg, "decj2000": u.deg, "coord_dec": u.rad},
    "mag": {
        "mag": u.mag,
        "magnitude": u.mag,
        "phot_g_mean_mag": u.mag,
        "gmag": u.mag,
        "flux": u.nJy,
        "phot_g_mean_flux": u.nJy,
    },
}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "--", "-"}
_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER = re.compile(
    r"[#\s]*(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]]|_(?P<suffix>deg|rad))?\s*", re.IGNORECASE | re.DOTALL
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf")


def read_star_table(path: Path) -> dict[str, np.ndarray]:
    """Read FITS, Parquet, ECSV or CSV; return ``ra`` and ``dec`` in degrees, and ``mag``.

    Raises
    ------
    ValueError
        Naming the file and the cause, if a column is absent or a value or unit cannot be read.
    """
    try:
        table = _read_any(path.read_bytes())
        stars = {key: _convert(table, key) for key in _NAMES}
        for key, limit in (("ra", 360), ("dec", 90)):
            if len(beyond := np.flatnonzero(np.abs(stars[key]) > limit)):
                raise ValueError(
                    f"star {beyond[0] + 1} has {key} = {stars[key][beyond[0]]:g} degrees, beyond {limit}."
                )
    except (ValueError, csv.Error, EOFError, gzip.BadGzipFile) as error:
        raise ValueError(f"Cannot read the star table {path}: {error}") from error
    return stars


def _read_any(data: bytes) -> Table:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data.startswith(b"SIMPLE  ="):
        return Table.read(io.BytesIO(data), format="fits", unit_parse_strict="silent")
    if data.startswith(b"PAR1"):
        arrow = pq.read_table(io.BytesIO(data))
        if b"table_meta_yaml" in (arrow.schema.metadata or {}):  # astropy keeps its units there.
            return Table.read(io.BytesIO(data), format="parquet")
        units = {
            field.name: (field.metadata or {}).get(b"unit", b"").decode() or None for field in arrow.schema
        }
        return Table({name: np.asarray(arrow[name]) for name in arrow.column_names}, units=units)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet or an archive; save it as CSV.")
    lines = re.split(r"\r\r\n|\r\n|\r|\n", _decode(data).rstrip("\x1a\0"))
    if "".join(lines).lstrip().startswith("# %ECSV"):
        return Table.read([line for line in lines if line.strip()], format="ascii.ecsv")
    return _read_csv(lines)


def _decode(data: bytes) -> str:
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:4]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Only ASCII names and numbers are used, so the code page of any other text does not matter.
    text = data.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "").replace("\u2212", "-")
    return unicodedata.normalize("NFKC", text).replace("\u200b", "")


def _parse_header(text: str) -> tuple[str, str | None]:
    match = _HEADER.fullmatch(text)
    assert match is not None
    return match["name"].lower().replace(" ", "_"), match["unit"] or match["suffix"]


def _find(headers: Sequence[str], key: str) -> int | None:
    names = [_parse_header(header)[0] for header in headers]
    for name in _NAMES[key]:
        if names.count(name) > 1:
            raise ValueError(f"it has more than one column named {name!r}.")
        if name in names:
            return names.index(name)
    return None


def _absent(key: str, headers: Sequence[str]) -> ValueError:
    return ValueError(
        f"it has no {key} column, named one of {list(_NAMES[key])}; its columns are {list(headers)}."
    )


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Find the first line that names an RA column, below any title, and its separator."""
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            headers = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
            headers = headers[1:] if separator == " " and headers[:1] == ["#"] else headers
            if len(headers) > 1 and _find(headers, "ra") is not None and _find(headers, "dec") is not None:
                return number, separator, headers
    first = next((line for line in lines if line.strip()), "")
    raise ValueError(
        f"no line names an RA column, {list(_NAMES['ra'])}, and a Dec column, {list(_NAMES['dec'])}; "
        f"it starts {first[:60]!r}."
    )


def _read_csv(lines: list[str]) -> Table:
    start, separator, headers = _find_header(lines)
    places = []
    for key in _NAMES:
        if (place := _find(headers, key)) is None:
            raise _absent(key, headers)
        places.append(place)
    rows = []
    body = ("" if line.lstrip().startswith("#") else line.strip(" ") for line in lines[start + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    for fields in reader:
        line = start + 1 + reader.line_num
        if not "".join(fields).strip() or fields == headers:
            continue
        if len(fields) <= max(places) or "".join(fields[len(headers) :]).strip():
            raise ValueError(f"line {line} has {len(fields)} fields, but the header has {len(headers)}.")
        values = [_number(fields[place], f"line {line}") for place in places]
        if not np.isnan(values).all():
            rows.append(values)
    return Table(np.reshape(rows, (-1, 3)), names=[headers[place] for place in places])


def _number(text: str, where: str) -> float:
    # A comma is a decimal one: no angle or magnitude reaches the thousands.
    cleaned = text.strip().lower().replace(",", ".")
    if cleaned in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(cleaned):
        raise ValueError(
            f"{where} has {text!r}, which is not a plain number; give angles in decimal degrees."
        )
    return float(cleaned)


def _convert(table: Table, key: str) -> np.ndarray:
    if (place := _find(table.colnames, key)) is None:
        raise _absent(key, table.colnames)
    column = table.columns[place]
    name, written_unit = _parse_header(table.colnames[place])
    if column.dtype.kind in "OSU":
        values = np.array(
            [_number(str(text), f"row {n} of {name}") for n, text in enumerate(column.tolist(), start=1)]
        )
    else:
        values = np.asarray(np.ma.filled(np.ma.asarray(column, dtype=float), np.nan)).view(np.ndarray)
    stated = column.unit or written_unit
    if name == "phot_g_mean_flux" and not stated and "coord_ra" not in map(str.lower, table.colnames):
        raise ValueError(
            f"{name} has no unit: it is nJy in Rubin's catalogs, but electrons a second in Gaia's. "
            "Add a mag column."
        )
    if _NAMES[key][name] == u.mag:
        return values
    spelled = {"°": "deg", "degrees": "deg", "radians": "rad", "deg": "deg", "rad": "rad"}.get(
        str(stated).lower(), str(stated)
    )
    try:
        unit = u.Unit(spelled) if stated else _NAMES[key][name]
        return magnitude_of(unit.to(u.nJy, values)) if key == "mag" else np.asarray(unit.to(u.deg, values))
    except ValueError as error:
        raise ValueError(
            f"column {name!r} is in '{stated}', which is not {'a flux' if key == 'mag' else 'an angle'}."
        ) from error
