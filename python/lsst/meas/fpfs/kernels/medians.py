"""The median of what is not NaN."""

from __future__ import annotations

__all__ = ["median"]

import numpy as np

from .jit import kernel


@kernel
def _find_middles(ordered: np.ndarray, out: np.ndarray) -> None:
    for n, row in enumerate(ordered):
        count = len(row)
        while count > 1 and np.isnan(row[count - 1]):  # NaN sorts last.
            count -= 1
        out[n] = (row[(count - 1) // 2] + row[count // 2]) / 2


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
    # np.nanmedian goes through masked arrays, which takes over 3% of a quantum.
    ordered = np.sort(values if axis == -1 else np.moveaxis(values, axis, -1))
    if not ordered.shape[-1]:
        return np.full(ordered.shape[:-1], np.nan, ordered.dtype)
    out = np.empty(ordered.shape[:-1], ordered.dtype)
    _find_middles(np.ascontiguousarray(ordered.reshape(out.size, ordered.shape[-1])), out.reshape(-1))
    return out
