"""The names of the files that go with a catalog."""

from __future__ import annotations

__all__ = ["companion"]

from pathlib import Path


def companion(catalog: Path, kind: str) -> Path:
    """Return the path of a catalog's table of another kind, such as ``"cells"``."""
    return catalog.with_stem(f"{catalog.stem}_{kind}")
