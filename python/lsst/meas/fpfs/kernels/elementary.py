"""The exponential and the logarithm as polynomials, since a loop that calls libm's is not vectorized."""

from __future__ import annotations

__all__ = ["exp", "log"]

import math
from typing import Any

import numpy as np

from .jit import inline

_LN_2 = math.log(2)
_MANTISSA_BITS, _BIAS = 23, 127
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
# From the highest power down: the series of 2^f, and that of 2 atanh(s) / s in s^2.
_POWER_SERIES = tuple(np.float32(_LN_2**n / math.factorial(n)) for n in range(7, -1, -1))
_LOG_SERIES = tuple(np.float32(2 / n) for n in (9, 7, 5, 3, 1))


@inline
def _polynomial(terms: tuple[Any, ...], x: Any) -> Any:
    value = terms[0]
    for term in terms[1:]:
        value = value * x + term
    return value


@inline
def exp(x: Any) -> Any:
    """Return e^x for a float32 x, to 2e-7 (1 + abs(x)) of itself, but within 2^-100 and 2^100."""
    exponent = min(max(x * np.float32(1 / _LN_2), np.float32(-100)), np.float32(100))
    whole = np.floor(exponent + np.float32(0.5))
    scale = np.int32(np.int32(np.int32(whole) + _BIAS) << _MANTISSA_BITS).view(np.float32)
    return _polynomial(_POWER_SERIES, exponent - whole) * scale


@inline
def log(x: Any) -> Any:
    """Return ln x for a positive, normal float32 x, to 2e-7 (1 + abs(ln x))."""
    bits = np.float32(x).view(np.int32)
    whole = np.int32(np.int32(bits - _ROOT_HALF) >> _MANTISSA_BITS)
    mantissa = np.int32(bits - np.int32(whole << _MANTISSA_BITS)).view(np.float32)
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    return s * _polynomial(_LOG_SERIES, s * s) + np.float32(whole) * np.float32(_LN_2)
