"""A median for small arrays."""

from __future__ import annotations

__all__ = ["median"]

import numpy as np


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Take the median of what is not NaN, quietly, and faster than NumPy does on small arrays."""
    ordered = np.sort(values if axis == -1 else np.moveaxis(values, axis, -1))
    if not np.isnan(ordered[..., -1]).any():
        count = ordered.shape[-1]
        pair = ordered[..., count // 2] + ordered[..., (count - 1) // 2]
    else:
        counts = np.count_nonzero(ordered == ordered, axis=-1)[..., None]
        middles = np.concatenate([counts // 2, np.maximum(counts - 1, 0) // 2], -1)
        pair = np.take_along_axis(ordered, middles, -1).sum(axis=-1)
    return np.asarray(pair / 2)
