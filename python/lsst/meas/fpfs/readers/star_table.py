"""A user's table of stars, however it was saved."""

from __future__ import annotations

__all__ = ["read_star_table"]

import csv
import io
import logging
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
import numpy as np
import pyarrow.parquet as pq
from astropy.coordinates import Angle
from astropy.io import votable
from astropy.table import Table
from astropy.utils.data import get_readable_fileobj
from astropy.utils.exceptions import AstropyWarning

from ..photometry import magnitude_of
from .fits_file import check_fits
from .missing import MISSING_WORDS, is_sentinel
from .text_table import read_numbers, read_text_table

_LOG = logging.getLogger(__name__)

_MOTION = u.mas / u.yr
# The accepted names of each column, best first, with the unit that each has unless the file says otherwise.
_NAMES = {
    "ra": dict.fromkeys(("ra", "ra_icrs", "raj2000", "_raj2000", "radeg"), u.deg) | {"coord_ra": u.rad},
    "dec": dict.fromkeys(("dec", "de_icrs", "dej2000", "decj2000", "_dej2000", "dedeg"), u.deg)
    | {"coord_dec": u.rad},
    "mag": dict.fromkeys(("mag", "magnitude", "phot_g_mean_mag", "gmag"), u.mag)
    | dict.fromkeys(("flux", "phot_g_mean_flux"), u.nJy)
    | dict.fromkeys(("rmag", "imag", "vmag"), u.mag),
    "pm_ra": dict.fromkeys(("pm_ra", "pmra", "pm_ra_cosdec"), _MOTION),
    "pm_dec": dict.fromkeys(("pm_dec", "pmdec", "pmde"), _MOTION),
}
_SPELLINGS = {"°": "deg", "degrees": "deg", "radians": "rad", "h": "hourangle", "mas/year": "mas/yr"}
_HEADER = re.compile(
    r"[#\s]*(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]]|_(?P<suffix>deg|rad))?\s*", re.IGNORECASE | re.DOTALL
)
_SEXAGESIMAL = re.compile(r"[\"']?([hd])[: ]m[: ]s[\"']?")
# Up to these, a run of nines may be a real position, flux or motion.
_MAY_BE_REAL, _FASTEST = {"ra": 360, "dec": 90, "mag": 1e10}, 900
_BRIGHTEST, _FAINTEST = -2.0, 40.0  # Sirius is at -1.5.


def read_star_table(path: Path) -> dict[str, np.ndarray]:
    """Read stars from FITS, Parquet, a VOTable or text.

    Parameters
    ----------
    path : `pathlib.Path`
        The file, which may be compressed.

    Returns
    -------
    stars : `dict` [`str`, `numpy.ndarray`]
        ``ra`` and ``dec`` in degrees and ``mag``, each of shape (n,), with NaN for no value. If the table
        has proper motions, also ``pm_ra``, which includes cos(dec), and ``pm_dec``, in mas/yr.

    Raises
    ------
    ValueError
        Naming the file and the cause, if a column is absent or a value or unit cannot be read.
    """
    check_fits(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            table = _read_any(path)
        stars = {key: _convert(table, key) for key in ("ra", "dec", "mag")}
        for key, limit in (("ra", 360), ("dec", 90)):
            if len(beyond := np.flatnonzero(np.abs(stars[key]) > limit)):
                raise ValueError(
                    f"star {beyond[0] + 1} has {key} = {stars[key][beyond[0]]:g} degrees, beyond {limit}."
                )
    except (OSError, ValueError, csv.Error, EOFError, zlib.error) as error:
        raise ValueError(f"Cannot read the star table {path}: {error}") from error
    is_star = ~np.isnan(list(stars.values())).all(axis=0)
    try:
        if _find(_headers(table), "pm_ra") is not None:
            stars |= {key: _convert(table, key) for key in ("pm_ra", "pm_dec")}
    except ValueError as error:
        _LOG.warning("The proper motions in %s are not used: %s", path, error)
    return {key: values[is_star] for key, values in stars.items()}


def _read_any(path: Path) -> Table:
    with open(path, "rb") as file, get_readable_fileobj(file, encoding="binary") as stream:
        data = stream.read()
    if data.startswith(b"SIMPLE  ="):
        return Table.read(io.BytesIO(data), format="fits", unit_parse_strict="silent")
    if data.startswith(b"PAR1"):
        arrow = pq.read_table(io.BytesIO(data), page_checksum_verification=True)
        if b"table_meta_yaml" in (arrow.schema.metadata or {}):  # astropy keeps its units there.
            return Table.read(io.BytesIO(data), format="parquet")
        units = {
            field.name: (field.metadata or {}).get(b"unit", b"").decode() or None for field in arrow.schema
        }
        return Table({name: np.asarray(arrow[name]) for name in arrow.column_names}, units=units)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet or an archive; save it as CSV.")
    if b"<VOTABLE" in data[:4096]:
        tables = [
            one.to_table(use_names_over_ids=True) for one in votable.parse(io.BytesIO(data)).iter_tables()
        ]
        if len(tables := [one for one in tables if len(one)] or tables[:1]) != 1:
            raise ValueError(f"it holds {len(tables)} tables, and must hold one.")
        return tables[0]
    table = read_text_table(data, lambda names: None not in (_find(names, "ra"), _find(names, "dec")))
    if table is None:
        raise ValueError(
            f"no line names an RA column, {list(_NAMES['ra'])}, and a Dec column, {list(_NAMES['dec'])}; "
            f"it starts {data.strip()[:60].decode(errors='replace')!r}."
        )
    return table


def _headers(table: Table) -> list[str]:
    return list(table.meta.get("headers", table.colnames))


def _parse_header(text: str) -> tuple[str, str | None]:
    match = _HEADER.fullmatch(text)
    assert match is not None
    return match["name"].lower().replace(" ", "_"), match["unit"] or match["suffix"]


def _find(headers: Sequence[str], key: str) -> int | None:
    names = [_parse_header(header)[0] for header in headers]
    for name in _NAMES[key]:
        if name == "gmag" and headers.count("Gmag") == 1:  # VizieR tells Gaia's G from g by case.
            return headers.index("Gmag")
        if names.count(name) > 1:
            raise ValueError(f"it has more than one column named {name!r}.")
        if name in names:
            return names.index(name)
    return None


def _decimal_mark(table: Table) -> str | None:
    """Tell a text table's decimal mark from its positions, or else from its separator."""
    places = (_find(_headers(table), key) for key in ("ra", "dec"))
    columns = [table.columns[place] for place in places if table.columns[place].dtype.kind in "OSU"]
    marks = {mark for column in columns for text in column for mark in ".," if mark in str(text)}
    return marks.pop() if len(marks) == 1 else "." if table.meta.get("separator") == "," else None


def _values(table: Table, place: int, key: str, is_flux: bool, unit: str) -> np.ndarray:
    """Return a column as numbers; sexagesimal angles become decimal."""
    column, lines = table.columns[place], table.meta.get("lines")
    if column.ndim > 1:
        raise ValueError(f"its {key} column has {column.shape[1]} values for each star.")
    if column.dtype.kind not in "OSU":
        return np.array(np.ma.filled(np.ma.asarray(column, dtype=float), np.nan))

    def where(index: int) -> str:
        return f"line {lines[index]}" if lines else f"row {index + 1} of {column.name}"

    texts = column.tolist()
    if lines and None in texts:
        fields = [value is not None for value in table[texts.index(None)]]
        raise ValueError(
            f"{where(texts.index(None))} has {sum(fields)} fields, but the header has {len(fields)}."
        )
    texts = [str(text).strip() for text in texts]
    if _SEXAGESIMAL.fullmatch(unit):
        return np.array(
            [np.nan if text.lower() in MISSING_WORDS else Angle(text, u.deg).deg for text in texts]
        )
    try:
        return read_numbers(texts, where, _decimal_mark(table) if is_flux else "any")
    except ValueError as error:
        if key not in ("ra", "dec"):
            raise
        raise ValueError(
            f"{error} Give angles in decimal degrees, or with the units h:m:s and d:m:s."
        ) from None


def _convert(table: Table, key: str) -> np.ndarray:
    headers = _headers(table)
    if (place := _find(headers, key)) is None:
        raise ValueError(
            f"it has no {key} column, named one of {list(_NAMES[key])}; its columns are {headers}."
        )
    name, written_unit = _parse_header(headers[place])
    below = "".join(table.meta.get("units", [])[place : place + 1]).strip(" ()[]")
    stated, usual = str(table.columns[place].unit or written_unit or below), _NAMES[key][name]
    is_rubins = "coord_ra" in map(str.lower, headers)
    if name == "phot_g_mean_flux" and not stated and not is_rubins:
        raise ValueError(
            f"{name} has no unit: it is nJy in Rubin's catalogs, but electrons a second in Gaia's. "
            "Add a mag column."
        )
    if name in ("pm_ra", "pm_dec") and is_rubins:
        usual = u.rad / u.yr

    values = _values(table, place, key, usual == u.nJy, stated)
    values[is_sentinel(values) & (np.abs(values) > _MAY_BE_REAL.get(key, _FASTEST))] = np.nan
    if key in ("ra", "dec") and (match := _SEXAGESIMAL.fullmatch(stated)):
        stated = match[1].replace("d", "deg")
    lower = stated.lower()
    unit = u.Unit(_SPELLINGS.get(lower, lower if lower in ("deg", "rad") else stated), parse_strict="silent")
    if usual == u.mag and not unit.is_equivalent(u.nJy):
        values = values / 1000 if stated == "mmag" else values
        if (is_placeholder := np.isin(values, (0, -1))).sum() > 1:
            values[is_placeholder] = np.nan
        return np.where((values > _BRIGHTEST) & (values < _FAINTEST), values, np.nan)
    try:
        unit = unit if stated else usual
        if key == "mag":
            values[is_sentinel(values) & (values < 0)] = np.nan
            return np.asarray(magnitude_of(unit.to(u.nJy, values)))
        return np.asarray(unit.to(u.deg if key in ("ra", "dec") else _MOTION, values))
    except ValueError as error:
        kind = {"mag": "a flux", "ra": "an angle", "dec": "an angle"}.get(key, "a proper motion")
        raise ValueError(f"column {name!r} is in '{stated}', which is not {kind}.") from error
