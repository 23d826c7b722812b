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
    ordered = np.sort(values if axis == -1 else np.moveaxis(values, axis, -1))
    flat, length = ordered.reshape(-1), ordered.shape[-1]
    starts, count = np.arange(0, flat.size, length), np.add.reduce(ordered == ordered, axis=-1).ravel()
    return np.reshape(
        (flat[starts + np.maximum(count - 1, 0) // 2] + flat[starts + count // 2]) / 2, ordered.shape[:-1]
    )
