"""Importing the libraries that only some analyses need."""

from __future__ import annotations

__all__ = ["import_extra"]

import importlib
from typing import Any

_EXTRAS = {"clmm": "clusters", "hats": "hats", "healsparse": "footprint", "hpgeom": "footprint"}


def import_extra(name: str) -> Any:
    """Import a module; if it is absent, say which of this package's extras has it."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        error.add_note(f"This needs {name}: pip install 'lsst-meas-fpfs[{_EXTRAS.get(name, 'correlation')}]'")
        raise
