"""The arguments of `measure_image`, checked and converted to plain arrays."""

from __future__ import annotations

__all__ = ["as_float32", "in_unit", "per_band", "psf_stamps", "unit_of", "variance_planes", "working_unit"]

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_UNIT_STEP, _MAX_EXPONENT = 16, 30


def unit_of(*values: Any) -> Any:
    """Return the unit of the first astropy quantity among some arrays or lists of them, or `None`."""
    items = (item for value in values for item in (value if isinstance(value, list | tuple) else [value]))
    return next((item.unit for item in items if getattr(item, "unit", None) is not None), None)


def in_unit(name: str, value: Any, *units: Any) -> Any:
    """Convert a quantity, or a list of them, to the first unit that suits; leave plain numbers be."""
    if isinstance(value, list | tuple):
        return value if unit_of(value) is None else [in_unit(name, item, *units) for item in value]
    if unit_of(value) is None:
        return value
    for unit in units:
        if unit is not None and value.unit.is_equivalent(unit):
            number = value.unit.to(unit) * value.value
            return np.ma.MaskedArray(number.unmasked, number.mask) if hasattr(number, "unmasked") else number
    raise ValueError(
        f"{name} is in '{value.unit}', which cannot be converted to '{units[0] or 'plain numbers'}'."
    )


def as_float32(name: str, values: ArrayLike) -> np.ndarray:
    """Return real pixels as float32, with NaN where they are masked."""
    if np.iscomplexobj(values):
        raise ValueError(f"{name} is complex; it must be real.")
    with np.errstate(over="ignore"):
        if np.ma.isMaskedArray(values):
            return np.ma.filled(np.ma.asarray(values, dtype=np.float32), np.nan)
        return np.asarray(values, dtype=np.float32)


def per_band(name: str, planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast one plane, or one a band, to the shape (band, y, x)."""
    if planes.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {planes.shape}, but image has {shape[0]} band(s) of {shape[1:]}.")
    return np.broadcast_to(planes, shape)


def psf_stamps(psf: Any, count: int) -> list[np.ndarray]:
    """Return a 2-d stamp for each of ``count`` bands."""
    given = [psf] * count if not np.iterable(psf) or all(np.ndim(row) < 2 for row in psf) else list(psf)
    if len(given) != count or any(np.ndim(stamp) != 2 for stamp in given):
        raise ValueError(f"psf must be one 2-d stamp, or one for each of the image's {count} band(s).")
    return [np.asarray(stamp) for stamp in given]


def variance_planes(variance: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast a number, one a band, or planes to the shape (band, y, x); NaN stands for `None`."""
    if variance is None:
        return np.broadcast_to(np.nan, shape)
    values = np.asarray(variance, dtype=float)
    if values.ndim >= 2:
        return per_band("variance", values, shape)
    if values.size not in (1, shape[0]):
        raise ValueError(f"variance has {values.size} values, but image has {shape[0]} band(s).")
    if np.isnan(values).any():
        raise ValueError("variance must be positive and finite, or None to have it estimated.")
    return np.broadcast_to(values.reshape(-1, 1, 1), shape)


def working_unit(variances: np.ndarray) -> float:
    """Return 1, or a power of two near the noise if its square would strain float32."""
    samples = variances[:, ::_UNIT_STEP, ::_UNIT_STEP]
    samples = samples[(samples > 0) & (samples < math.inf)]
    exponent = round(np.log2(samples).mean() / 2) if len(samples) else 0
    return 2.0**exponent if abs(exponent) > _MAX_EXPONENT else 1.0
