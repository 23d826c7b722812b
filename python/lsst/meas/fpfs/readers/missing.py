"""The ways in which files write "no value"."""

from __future__ import annotations

__all__ = ["MISSING_WORDS", "is_sentinel"]

import numpy as np
from numpy.typing import ArrayLike

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "...", "?", "#n/a", "n/a", "na", "<na>", "\\n"}
    | {"nan", "null", "none", "indef", "undefined", "unknown"}
)
"""In lower case."""

_NINES = [float(f"{'9' * whole}.{'9' * decimals}") for whole in range(2, 8) for decimals in range(5)]
_SENTINELS = np.array([*_NINES, *(-value for value in _NINES), -(2**15), -(2**31)], dtype=np.float32)
_HUGE = 1e20  # NumPy's fill value.


def is_sentinel(values: ArrayLike) -> np.ndarray:
    """Mark numbers such as 99.99, -9999, -32768 and 1e30. The caller must judge whether they can be real."""
    with np.errstate(over="ignore"):
        single = np.asarray(values, dtype=np.float32)
    marked = np.array(np.abs(single) >= min(_NINES))
    marked[marked] = np.isin(single[marked], _SENTINELS) | (np.abs(single[marked]) >= np.float32(_HUGE))
    return marked
