"""NumPy's median of what is not NaN, without its warning."""

from __future__ import annotations

__all__ = ["median"]

import numpy as np


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Take the median along an axis, ignoring NaN.

    Parameters
    ----------
    values
        Floats, of any shape.
    axis
        The axis to reduce.

    Returns
    -------
    medians
        NaN where every value is. NumPy would warn there, and a warning cannot be silenced for one thread.
    """
    if not (missing := np.isnan(values)).any():
        return np.asarray(np.median(values, axis))
    empty = missing.all(axis, keepdims=True)
    return np.where(empty.squeeze(axis), np.nan, np.nanmedian(np.where(empty, 0, values), axis))
