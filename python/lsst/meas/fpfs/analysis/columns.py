"""One way to read columns from any kind of table, each only when it is asked for."""

from __future__ import annotations

__all__ = ["Columns", "TableLike", "progress"]

import collections
import copy
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from tqdm import tqdm

from ..schema import with_notes
from .consistency import check_distinct, check_same_run, warn_of_mixed_settings
from .files import Kind, find_files
from .parts import Part

type TableLike = Any
"""An Arrow or astropy table, a structured array or a dict of arrays; a Parquet file, a folder of them or a
glob; or a list of any of these."""

_PIECE = 200_000
_PATIENCE = 5.0  # seconds


def progress[T](items: Iterable[T], what: str, unit: str) -> Iterable[T]:
    """Show a progress bar over some items, once they have taken a few seconds."""
    interval = 0.5 if sys.stderr.isatty() else 30.0  # A batch job's log needs only a few lines.
    return tqdm(items, desc=what, unit=unit, delay=_PATIENCE, mininterval=interval, leave=False)


class Columns:
    """The columns of one or more tables, as NumPy arrays.

    Besides the tables' own, ``skymap_id`` tells apart plain images, which are all tract 0.

    Parameters
    ----------
    tables
        Anything that `TableLike` allows. They are not checked against each other; `of` does that.
    kind
        Which tables to take from a folder or a glob.
    """

    def __init__(self, tables: TableLike, kind: Kind = "catalog") -> None:
        self._parts: list[Part] = []
        for table in tables if isinstance(tables, list | tuple) else [tables]:
            found = find_files(table, kind) if isinstance(table, str | os.PathLike) else [table]
            self._parts += [one if isinstance(one, Part) else Part(one) for one in found]
        if not self._parts:
            raise ValueError("The list of tables is empty.")
        shared = set.intersection(*(set(part.names) for part in self._parts))
        self.names = [name for name in self._parts[0].names if name in shared]
        self._cache: dict[str, np.ndarray] = {}
        self._is_replaced = False

    @classmethod
    def of(cls, tables: TableLike, kind: Kind = "catalog") -> Columns:
        """Wrap a user's tables, unless they are wrapped already; refuse any that is given twice."""
        if isinstance(tables, cls):
            return tables
        columns = cls(tables, kind)
        check_distinct(columns._parts)
        if kind == "catalog":
            warn_of_mixed_settings(columns._parts)
        return columns

    def companion(self, tables: TableLike, kind: Kind) -> Columns:
        """Wrap the tables that go with this catalog, such as its cells; refuse those of another run."""
        others = Columns.of(tables, kind)
        check_same_run(self._parts, others._parts, kind, may_have_more=kind != "cells")
        return others

    def split(self) -> Iterator[Columns]:
        """Yield each of the tables by itself, so that only one need be in memory."""
        if self._is_replaced or len(self._parts) == 1:
            return iter([self])
        return (Columns(part) for part in progress(self._parts, "Reading", "table"))

    def pieces(self) -> Iterator[Columns]:
        """Yield the tables in stretches of a bounded length, so that memory does not depend on theirs."""
        if self._is_replaced:
            return iter([self])
        pieces = [piece for part in self._parts for piece in part.pieces(_PIECE)]
        return (Columns(piece) for piece in progress(pieces, "Reading", "table"))

    def by_tract(self, by_image: bool = True) -> dict[tuple[str, int], list[Part]]:
        """Divide the tables by plain image (its ``skymap`` note, or "") and tract, without reading them."""
        parts = collections.defaultdict(list)
        for part in self._parts:
            for tract, span in part.tracts.items():
                parts[part.image * by_image, tract].append(part.within(span, tract))
        return dict(sorted(parts.items()))

    def empty_parts(self, image: str) -> list[Part]:
        """Return the tables that have no entries, of one plain image if that is named."""
        return [part for part in self._parts if not part.tracts and image in ("", part.image)]

    def joined(self) -> Columns:
        """Return a view that is never split, and so reads each column only once."""
        return self.replace({})

    def replace(self, columns: Mapping[str, np.ndarray]) -> Columns:
        """Return a view with some columns changed or added. It cannot be split."""
        view = copy.copy(self)
        view.names = list(dict.fromkeys([*self.names, *columns]))
        view._cache, view._is_replaced = self._cache | dict(columns), True
        return view

    def recorded(self, key: str) -> Any:
        """Return the first table's note under a key, as it is; `None` if there is none."""
        return self._parts[0].notes.get(key)

    def notes(self, key: str) -> list[Any]:
        """Return what the task recorded under a key, for each table or patch that has it."""
        found = [part.notes.get(key) for part in self._parts]
        return [one for note in found for one in (note if isinstance(note, list) else [note]) if one]

    def to_arrow(self) -> pa.Table:
        """Return all the tables as one, with whatever units and notes Arrow held."""
        tables = [
            pq.read_table(part.table)
            if isinstance(part.table, Path)
            else part.table
            if isinstance(part.table, pa.Table)
            else pa.table({name: part.read(name) for name in part.names})
            for part in self._parts
        ]
        if len(tables) == 1:
            return tables[0]
        if any(set(table.column_names) != set(self.names) for table in tables):
            raise ValueError("These catalogs have different columns, so they cannot be made into one table.")
        table = pa.concat_tables(tables, promote_options="permissive")
        if np.ptp(images := self["skymap_id"]) and "skymap_id" not in self:
            table = table.append_column("skymap_id", [images])
        first, *others = (part.notes for part in self._parts)
        differing = [key for key in first if any(notes.get(key) != first[key] for notes in others)]
        return with_notes(table, **{key: self.notes(key) for key in differing})

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._cache:
            if name not in self and name != "skymap_id":
                raise KeyError(f"The table has no column {name!r}; it has {', '.join(self.names)}.")
            arrays = [part.read(name) for part in self._parts]
            self._cache[name] = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        return self._cache[name]

    @property
    def bands(self) -> list[str]:
        """The bands that have fluxes with responses."""
        return [name.removesuffix("_dflux_dg1") for name in self.names if name.endswith("_dflux_dg1")]
