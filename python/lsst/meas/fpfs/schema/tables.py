"""Building tables, and the notes in their metadata."""

from __future__ import annotations

__all__ = ["get_notes", "make_table", "with_notes"]

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

_NOTES_KEY = b"meas_fpfs.notes"


def make_table(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """Build a table from arrays that must match the schema's columns exactly.

    Parameters
    ----------
    schema
        The table's.
    columns
        Arrays of one length, by name.
    """
    names = schema.names
    if mismatch := set(columns) ^ set(names):
        raise AssertionError(f"Columns {sorted(mismatch)} do not match the schema.")
    return pa.Table.from_arrays([columns[name] for name in names], schema=schema)


def get_notes(table: pa.Table) -> dict[str, Any]:
    """Return what the task recorded about a table.

    Parameters
    ----------
    table
        Any output table.
    """
    notes: dict[str, Any] = json.loads((table.schema.metadata or {}).get(_NOTES_KEY, "{}"))
    return notes


def with_notes(table: pa.Table, **notes: Any) -> pa.Table:
    """Return the table with facts about it added to its metadata, as JSON.

    Parameters
    ----------
    table
        Any output table.
    **notes
        Values that JSON can hold; they replace any of the same name.
    """
    text = json.dumps(get_notes(table) | notes, sort_keys=True)
    return table.replace_schema_metadata({**(table.schema.metadata or {}), _NOTES_KEY: text})
