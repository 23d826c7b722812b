"""Numbers as users have them: with units, as text, or with blanks and sentinels for "no value"."""

from __future__ import annotations

__all__ = ["as_angle", "as_numbers", "as_positions", "as_redshifts"]

import logging
from typing import Any

import astropy.units as u
import numpy as np

_LOG = logging.getLogger(__name__)
_BLANKS = {"", "-", "--", "none", "null", "n/a", "na", "<na>", "nat"}


def _from_text(item: Any) -> float:
    text = (item.decode() if isinstance(item, bytes) else str(item)).strip().lower()
    return np.nan if text in _BLANKS else float({"true": "1", "false": "0"}.get(text, text))


def as_numbers(values: Any, name: str, unit: str = "") -> np.ndarray:
    """Convert an argument or a column to floats.

    Parameters
    ----------
    values
        A number, or any kind of array or column. It may carry a unit, or be text.
    name
        What to call it in an error.
    unit
        The unit of the result, and of values that carry none.

    Returns
    -------
    numbers : `numpy.ndarray`
        Of the same shape; NaN where a value is masked, null or blank.
    """
    if isinstance(values, list | tuple) and any(map(_is_wrapped, values)):
        return np.array([as_numbers(value, name, unit) for value in values])
    given, mask = getattr(values, "unit", None), getattr(values, "mask", False)
    numbers = np.asarray(getattr(values, "unmasked", values))
    if not callable(mask) and np.any(mask):  # In pandas, mask is a method.
        numbers = np.where(mask, "" if numbers.dtype.kind in "SU" else np.nan, numbers)
    try:
        if numbers.dtype.kind in "OSU":
            numbers = np.vectorize(_from_text, otypes=[float])(numbers)
        if given is None or given == u.dimensionless_unscaled:
            return np.asarray(numbers, dtype=float)
        spelled = (
            u.Unit(str(given).lower().removesuffix("s")) if isinstance(given, u.UnrecognizedUnit) else given
        )
        return np.asarray(spelled.to(unit, numbers.astype(float)))
    except ValueError as error:
        raise ValueError(f"{name} must be numbers{f' in {unit}' if unit else ''}: {error}") from None


def _is_wrapped(value: Any) -> bool:
    return isinstance(value, u.Quantity | np.ma.MaskedArray)


def as_angle(value: Any, name: str, unit: str = "arcmin") -> float:
    """Convert one positive angle, as `as_numbers` does."""
    angle = as_numbers(value, name, unit)
    if angle.ndim or not 0 < angle < np.inf:
        raise ValueError(f"{name} = {value} must be a positive number of {unit}, or an angle with its unit.")
    return float(angle)


def as_positions(ra: Any, dec: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Convert right ascensions and declinations to 1-d arrays in degrees, and refuse any not on the sky."""
    ra, dec = (np.ravel(as_numbers(values, f"The {name}", "deg")) for values in (ra, dec))
    if len(ra) != len(dec) or not len(ra):
        raise ValueError(f"The {name} have {len(ra)} right ascensions and {len(dec)} declinations.")
    if (bad := ~((np.abs(ra) <= 720) & (np.abs(dec) <= 90))).any():
        raise ValueError(
            f"{bad.sum()} of the {name} are blank or not on the sky, such as ({ra[bad][0]}, {dec[bad][0]})."
        )
    return ra, dec


def as_redshifts(values: Any, name: str) -> np.ndarray:
    """Convert redshifts as `as_numbers` does; sentinels such as -1, -99, 9.99 and 99 become NaN too."""
    redshifts = as_numbers(values, name)
    # A noisy estimate can be a little below zero, and still mean what it says.
    unknown = (redshifts <= -0.9) | (redshifts > 20) | ((redshifts > 9.9899) & (redshifts < 10))
    if unknown.any():
        _LOG.warning(
            "%d values of %s, such as %g, are taken to mean that there is no redshift.",
            *(unknown.sum(), name, redshifts[unknown][0]),
        )
    return np.where(unknown, np.nan, redshifts)
