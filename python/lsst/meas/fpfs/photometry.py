"""AB magnitudes and nanojanskys, and the bands' wavelengths."""

from __future__ import annotations

__all__ = ["WAVELENGTHS", "flux_of", "magnitude_of"]

import numpy as np

WAVELENGTHS = {"u": 367.0, "g": 483.0, "r": 622.0, "i": 755.0, "z": 869.0, "y": 971.0}
"""Of LSST's bands, in nm."""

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
