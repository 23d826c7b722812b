"""AB magnitudes and nanojanskys."""

from __future__ import annotations

__all__ = ["flux_of", "magnitude_of"]

import numpy as np

_ZERO_POINT = 31.4


def flux_of(magnitude: np.ndarray | float) -> np.ndarray:
    """Convert AB magnitudes to nJy.

    Parameters
    ----------
    magnitude
        Of any shape.
    """
    return np.power(10.0, -0.4 * (magnitude - _ZERO_POINT))


def magnitude_of(flux: np.ndarray | float) -> np.ndarray:
    """Convert nJy to AB magnitudes: infinite where the flux is not positive, NaN where it is NaN.

    Parameters
    ----------
    flux
        Of any shape.
    """
    with np.errstate(divide="ignore"):
        return _ZERO_POINT - 2.5 * np.log10(np.maximum(flux, 0.0))
