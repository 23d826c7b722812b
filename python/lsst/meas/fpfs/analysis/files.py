"""Finding the tables of one kind among files, folders and globs."""

from __future__ import annotations

__all__ = ["KINDS", "Kind", "find_files", "kind_of", "read_schema"]

import glob
import os
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq

type Kind = Literal["catalog", "cells", "psf_stars", "masks", "footprint"]

KINDS: dict[Kind, set[str]] = {
    "catalog": {"wsel"},
    "cells": {"primary_area"},
    "psf_stars": {"residual_size"},
    "masks": {"radius", "mag"},
    "footprint": {"usable"},
}
"""The columns by which each kind of table is known."""

_SUFFIXES = (".parquet", ".parq", ".pq")


def read_schema(path: Path) -> pa.Schema:
    """Read a Parquet file's schema, and name the file if that fails."""
    try:
        return pq.read_schema(path)
    except pa.ArrowInvalid:
        raise ValueError(f"{path} is not a Parquet file, or is cut short.") from None


def kind_of(path: Path) -> Kind | None:
    """Return the kind of table that a Parquet file holds, if it is one of `KINDS`."""
    names = set(read_schema(path).names)
    return next((kind for kind, signature in KINDS.items() if signature <= names), None)


def _in_folder(folder: Path) -> list[Path]:
    for pattern in ("*", "**/*"):
        found = [Path(folder, name) for name in sorted(glob.glob(pattern, root_dir=folder, recursive=True))]
        if found := [path for path in found if path.suffix.lower() in _SUFFIXES and path.is_file()]:
            break
    return found


def find_files(name: str | os.PathLike[str], kind: Kind | None = None) -> list[Path]:
    """List the Parquet files that a name stands for.

    Parameters
    ----------
    name
        A file, which is taken as it is; a folder, or its subfolders if it has no table of its own; or a glob.
    kind
        If given, other kinds of table in a folder or a glob are passed over.

    Returns
    -------
    paths : `list` [`pathlib.Path`]
        At least one, in the order of their names.
    """
    text = os.path.expanduser(name)
    if os.path.isfile(text):
        return [Path(text)]
    matches = (
        [Path(text)] if os.path.isdir(text) else list(map(Path, sorted(glob.glob(text, recursive=True))))
    )
    if not matches:
        raise FileNotFoundError(f"No file or folder matches {text}.")
    paths = [path for path in matches if path.suffix.lower() in _SUFFIXES and path.is_file()]
    paths = paths or [path for folder in matches if folder.is_dir() for path in _in_folder(folder)]
    if not (paths := [path for path in paths if kind is None or kind_of(path) == kind]):
        raise ValueError(f"{text} holds no Parquet table{f' of the kind {kind!r}' if kind else ''}.")
    return paths
