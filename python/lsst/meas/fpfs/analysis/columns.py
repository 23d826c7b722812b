"""One way to read columns from any kind of table, each only when it is asked for."""

from __future__ import annotations

__all__ = ["Columns", "TableLike"]

import copy
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..schema import SCHEMA_VERSION, VERSION_KEY, get_notes

type TableLike = Any
"""An Arrow or astropy table, a structured array, a dict of arrays, a Parquet path, or a list of these."""


class _Part:
    def __init__(self, table: TableLike) -> None:
        self.table = Path(table) if isinstance(table, str | os.PathLike) else table
        schema = (
            pq.read_schema(self.table) if isinstance(self.table, Path) else getattr(table, "schema", None)
        )
        self.notes: dict[str, Any] = {}
        if isinstance(schema, pa.Schema):
            self.notes = get_notes(schema.empty_table())
            version = int((schema.metadata or {}).get(VERSION_KEY, SCHEMA_VERSION))
            if version > SCHEMA_VERSION:
                raise ValueError(
                    f"The table has schema version {version}; this release reads up to {SCHEMA_VERSION}."
                )
            self.names = schema.names
        else:
            self.names = list(table.dtype.names or () if isinstance(table, np.ndarray) else table.keys())

    def read(self, name: str) -> np.ndarray:
        column = (
            pq.ParquetFile(self.table).read([name])[name]
            if isinstance(self.table, Path)
            else self.table[name]
        )
        if np.ma.is_masked(column):  # astropy masks NaN on reading.
            return np.asarray(np.ma.filled(column.astype(float), np.nan))
        return np.asarray(column)


class Columns:
    """The columns of one or more tables, as NumPy arrays."""

    def __init__(self, tables: TableLike) -> None:
        self._parts = [_Part(table) for table in (tables if isinstance(tables, list | tuple) else [tables])]
        if not self._parts:
            raise ValueError("The list of tables is empty.")
        self.names = [
            name for name in self._parts[0].names if all(name in part.names for part in self._parts)
        ]
        self._cache: dict[str, np.ndarray] = {}
        self._is_whole = len(self._parts) == 1

    @classmethod
    def of(cls, tables: TableLike) -> Columns:
        """Wrap tables, unless they are wrapped already."""
        return tables if isinstance(tables, cls) else cls(tables)

    def split(self) -> Iterator[Columns]:
        """Yield each of the tables by itself, so that only one need be in memory."""
        return iter([self]) if self._is_whole else (Columns(part.table) for part in self._parts)

    def replace(self, columns: Mapping[str, np.ndarray]) -> Columns:
        """Return a view with some columns changed or added. It cannot be split."""
        view = copy.copy(self)
        view.names = list(dict.fromkeys([*self.names, *columns]))
        view._cache, view._is_whole = self._cache | dict(columns), True
        return view

    def notes(self, key: str) -> list[Any]:
        """Return what the task recorded under a key, for each table or patch that has it."""
        found = [part.notes.get(key) for part in self._parts]
        return [one for note in found for one in (note if isinstance(note, list) else [note]) if one]

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._cache:
            if name not in self:
                raise KeyError(f"The table has no column {name!r}; it has {', '.join(self.names)}.")
            arrays = [part.read(name) for part in self._parts]
            self._cache[name] = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        return self._cache[name]

    @property
    def bands(self) -> list[str]:
        """The bands that have fluxes with responses."""
        return [name.removesuffix("_dflux_dg1") for name in self.names if name.endswith("_dflux_dg1")]
