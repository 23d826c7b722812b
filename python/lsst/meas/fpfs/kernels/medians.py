"""The median of what is not NaN."""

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
        NaN where every value is.
    """
    # np.nanmedian goes through masked arrays, which takes over 3% of a quantum. NaN sorts last.
    ordered = np.sort(values, axis)
    count = np.count_nonzero(ordered == ordered, axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return np.asarray((low + high).squeeze(axis) / 2)
