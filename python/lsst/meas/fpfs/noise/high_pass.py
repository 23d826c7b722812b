"""The standard deviation of the sky's noise, from a high-pass filter on the pixels."""

from __future__ import annotations

__all__ = ["sum_sigmas"]

import math

import numpy as np

from ..kernels.jit import kernel

# The mean of the filter's absolute value, for unit white noise.
_NORM = 6 * math.sqrt(2 / math.pi)


@kernel
def _sum_blocks(pixels: np.ndarray, columns: np.ndarray, block: int, out: np.ndarray) -> None:
    """Add the filter's absolute value to each block of ``out[0]``, and count the pixels in ``out[1]``."""
    two = np.float32(2)
    for y in range(2, pixels.shape[0] - 2):
        above, middle, below, row = pixels[y - 2], pixels[y], pixels[y + 2], min(y // block, out.shape[1] - 1)
        for x in range(2, pixels.shape[1] - 2):
            left = above[x - 2] + below[x - 2] - two * middle[x - 2]
            right = above[x + 2] + below[x + 2] - two * middle[x + 2]
            value = abs(left + right - two * (above[x] + below[x] - two * middle[x]))
            if 0 < value < math.inf:
                out[0, row, columns[x]] += value
                out[1, row, columns[x]] += 1


def sum_sigmas(pixels: np.ndarray, usable: np.ndarray, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the noise's standard deviation at each pixel, and sum the estimates in square blocks.

    The filter is a second difference over two pixels along each axis. It passes waves of four pixels, which
    the PSF has taken out of the sources, and which warping leaves nearly as they were.

    Parameters
    ----------
    pixels
        float32, of shape (y, x).
    usable
        Which of them to use.
    block
        The side of a block, in pixels. The last along each axis takes the remainder too.

    Returns
    -------
    sums, counts
        Of shape (block y, block x). Their ratio is the standard deviation, in the pixels' unit.
    """
    shape = tuple(max(1, side // block) for side in pixels.shape)
    out, columns = np.zeros((2, *shape)), np.minimum(np.arange(pixels.shape[1]) // block, shape[1] - 1)
    _sum_blocks(np.where(usable, pixels, np.float32(np.nan)), columns, block, out)
    return out[0] / _NORM, out[1]
