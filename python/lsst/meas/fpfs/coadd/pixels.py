"""Which pixels cannot be used, and the bits that mark them in a band's ``masked`` array."""

from __future__ import annotations

__all__ = ["MASKED", "NONE_MASKED", "OUTSIDE", "SPIKE", "is_absurd"]

import numpy as np

from ..kernels.jit import inline

MASKED = 1
"""The bit of a pixel that is set to zero and counts towards the mask value."""
OUTSIDE = 2
"""The bit of padding that is set to zero but does not count."""
NONE_MASKED = np.zeros((0, 0), dtype=np.uint8)
"""Stands for a mask of zeros, where a function says so."""

# Limits in standard deviations of the sky. Above the first, float32 rounding would rival the noise.
_BRIGHTEST, _DARKEST = 1e7, -1e3
SPIKE = 1e3
"""A pixel this many standard deviations above the sky is checked for being sharper than any PSF."""
# No PSF puts this many times more light in a pixel than in each of its neighbours along an axis.
_SPIKE_CONTRAST = 20.0


@inline
def _is_spike(image: np.ndarray, y: int, x: int) -> bool:
    """Say whether a pixel stands far above both of its neighbours along x, or both along y."""
    ny, nx = image.shape
    floor = image[y, x] / _SPIKE_CONTRAST
    flat_x = (x > 0 and not image[y, x - 1] < floor) or (x + 1 < nx and not image[y, x + 1] < floor)
    flat_y = (y > 0 and not image[y - 1, x] < floor) or (y + 1 < ny and not image[y + 1, x] < floor)
    return not (flat_x and flat_y)


@inline
def is_absurd(image: np.ndarray, y: int, x: int, sigma: float) -> bool:
    """Say whether a pixel is not finite, or too bright, dark or sharp to be light from the sky.

    Parameters
    ----------
    image
        Of shape (y, x).
    y, x
        The pixel's indices.
    sigma
        The standard deviation of the sky's noise, in the image's unit.
    """
    value = image[y, x]
    if abs(value) < SPIKE * sigma:
        return False
    return not _DARKEST * sigma < value < _BRIGHTEST * sigma or _is_spike(image, y, x)
