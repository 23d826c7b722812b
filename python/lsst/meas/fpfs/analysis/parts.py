"""One table of any kind, or a stretch of it, read a column at a time."""

from __future__ import annotations

__all__ = ["Part"]

import copy
import functools
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..schema import SCHEMA_VERSION, VERSION_KEY, get_notes
from .files import read_schema
from .values import as_numbers

_UNITS = {"ra": "deg", "dec": "deg", "sky_angle": "deg", "primary_area": "arcmin2"}
_NOT_NUMBERS = {"bands", "kind", "usable", "primary"}


class Part:
    """A Parquet file, or a table in memory."""

    def __init__(self, table: Any) -> None:
        self.table = table
        schema = read_schema(table) if isinstance(table, Path) else getattr(table, "schema", None)
        self.notes: dict[str, Any] = {}
        if isinstance(schema, pa.Schema):
            self.notes = get_notes(schema.empty_table())
            version = int((schema.metadata or {}).get(VERSION_KEY, SCHEMA_VERSION))
            if version > SCHEMA_VERSION:
                raise ValueError(
                    f"The table has schema version {version}; this release reads up to {SCHEMA_VERSION}."
                )
            self.names = schema.names
        elif isinstance(table, np.ndarray) or hasattr(table, "keys"):
            self.names = list(table.dtype.names or () if isinstance(table, np.ndarray) else table.keys())
        else:
            raise TypeError(f"A {type(table).__name__} is not a table, nor the name of a file or a folder.")
        self._span: range | None = None
        self._tract: int | None = None

    def __str__(self) -> str:
        return str(self.table) if isinstance(self.table, Path) else f"a table of {len(self.span):,} entries"

    @property
    def image(self) -> str:
        """The identity of the plain image that the table is from, or else empty."""
        skymap = str(self.notes.get("skymap"))
        return skymap if skymap.startswith("image-") else ""

    @property
    def span(self) -> range:
        """The indices, in the whole table, that this part lies within."""
        if self._span is not None:
            return self._span
        if isinstance(self.table, Path):
            return range(pq.read_metadata(self.table).num_rows)
        return range(len(self.table[self.names[0]]))

    def within(self, span: range, tract: int | None = None) -> Part:
        """Return a stretch of the table, or only one tract's entries in it."""
        part = copy.copy(self)
        part._span, part._tract = span, self._tract if tract is None else tract
        return part

    def pieces(self, most: int) -> list[Part]:
        """Cut this part into the fewest equal stretches that are no longer than ``most``."""
        span = self.span
        step = -(-len(span) // max(-(-len(span) // most), 1))
        return [self.within(span[start : start + step]) for start in range(0, len(span), step or 1)] or [self]

    @functools.cached_property
    def tracts(self) -> dict[int, range]:
        """The stretch of the whole table that holds each tract."""
        spans: dict[int, range] = {}
        for piece in Part(self.table).pieces(2**20):
            tracts, start = piece.read("tract"), piece.span.start
            for tract in np.unique(tracts).tolist():
                first, last = start + np.flatnonzero(tracts == tract)[[0, -1]]
                spans[tract] = range(spans[tract].start if tract in spans else first, last + 1)
        return spans

    def read(self, name: str) -> np.ndarray:
        """Return a column, in the unit that the schema gives it, with NaN for blanks."""
        if name == "skymap_id" and name not in self.names:
            code = zlib.crc32(self.image.encode())
            return np.full(len(self.span if self._tract is None else self.read("tract")), code)
        values = self._as_array(name, self._column(name))
        return values if self._tract is None else values[np.asarray(self._column("tract")) == self._tract]

    def _column(self, name: str) -> Any:
        if not isinstance(self.table, Path):
            return (
                self.table[name]
                if self._span is None
                else self.table[name][self._span.start : self._span.stop]
            )
        with pq.ParquetFile(self.table) as file:
            if self._span is None or len(self._span) == file.metadata.num_rows:
                return file.read([name])[name]
            starts = np.cumsum(
                [0, *(file.metadata.row_group(n).num_rows for n in range(file.num_row_groups))]
            )
            groups = np.flatnonzero((starts[1:] > self._span.start) & (starts[:-1] < self._span.stop))
            column = file.read_row_groups(groups.tolist(), [name])[name]
        # A slice would keep all its row groups in memory.
        return pa.concat_arrays(column.slice(self._span.start - starts[groups[0]], len(self._span)).chunks)

    @staticmethod
    def _as_array(name: str, column: Any) -> np.ndarray:
        if name in _UNITS:
            return as_numbers(column, f"Column {name!r}", _UNITS[name])
        values = np.asarray(column)
        if name in _NOT_NUMBERS or not (values.dtype.kind in "OSU" or np.ma.is_masked(column)):
            return values
        if values.dtype.kind in "OSU" and not np.ma.is_masked(column):
            try:
                return np.asarray(values.astype(str).astype(np.int64))
            except ValueError:
                pass
        try:
            numbers = as_numbers(np.ma.array(values, mask=np.ma.getmask(column)), name)
        except ValueError:
            return values  # A user's own column of words.
        is_boolean = values.dtype.kind in "OSU" and name.startswith("is_") and not np.isnan(numbers).any()
        return numbers.astype(bool) if is_boolean else numbers
