"""Sorting more sources than fit in memory into groups, on disk."""

from __future__ import annotations

__all__ = ["append_groups"]

from pathlib import Path

import numpy as np


def append_groups(folder: Path, sources: np.ndarray, group: np.ndarray) -> None:
    """Append each of some records to the raw file that is named by the number of its group."""
    folder.mkdir(exist_ok=True)
    order = np.argsort(group, kind="stable")
    numbers, starts = np.unique(group[order], return_index=True)
    for number, members in zip(numbers, np.split(sources[order], starts[1:]), strict=False):
        with open(folder / str(number), "ab") as file:
            file.write(members.tobytes())
