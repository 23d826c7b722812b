"""Where a PSF model ends.

Survey models end about 12 pixels out. The light beyond matters little, but the step at the edge rings in the
wavenumbers that the estimator uses.
"""

from __future__ import annotations

__all__ = ["LEAST_EDGE", "find_edge", "pixel_radii"]

import functools

import numpy as np

# A model has ended if the next three annuli have less than this share of the least that any PSF would have.
_DROP, _LIKE_DROPS = 0.85, 0.1
LEAST_EDGE = 5
"""The least radius, in pixels, at which an edge is sought and a profile can be fitted."""


@functools.lru_cache(maxsize=32)
def pixel_radii(half: int) -> np.ndarray:
    """Return each pixel's distance from the centre of a stamp of side 2 ``half`` + 1."""
    radii: np.ndarray = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    radii.flags.writeable = False
    return radii


def find_edge(stamp: np.ndarray) -> tuple[int, float]:
    """Find the last annulus of pixels in which a model is whole; that of the stamp's side, if it is not cut.

    The logarithm of any sum of Gaussians is convex in r^2, as the atmosphere's profile nearly is. So light
    that falls below the line through the annuli before has been cut off.

    Parameters
    ----------
    stamp
        Odd and square, with unit sum.

    Returns
    -------
    radius : `int`
        In pixels.
    light : `float`
        The share of the flux that lies in that annulus.
    """
    half = len(stamp) // 2
    radii, padded = pixel_radii(half + 3).ravel(), np.pad(stamp.astype(float), 3).ravel()
    annuli = np.rint(radii).astype(int)
    counts = np.bincount(annuli)
    level, squared = np.bincount(annuli, padded) / counts, np.bincount(annuli, radii**2) / counts
    # A PSF is nearly the same on opposite sides, and its noise is not.
    noise = np.bincount(annuli, np.abs(padded - padded[::-1])) / counts
    error = 0.89 * noise / np.sqrt(counts)
    shares, edge = np.full(half + 2, np.inf), half
    for annulus in range(half, LEAST_EDGE - 1, -1):
        if min(level[annulus - 3], level[annulus]) > 4 * error[annulus]:
            beyond = slice(annulus + 1, annulus + 4)
            steps = (squared[beyond] - squared[annulus]) / (squared[annulus] - squared[annulus - 3])
            least = level[annulus] * np.sum(min(level[annulus] / level[annulus - 3], 1) ** steps)
            shares[annulus] = level[beyond].sum() / least
            if shares[annulus] + 3 * error[annulus] * (shares[annulus] / level[annulus] + 1 / least) < _DROP:
                edge = annulus
    # The drop is steepest at the edge; of two annuli with like drops, the inner one is surely whole.
    if edge < half:
        edge += int(np.argmax(shares[edge - 1 : -1] < shares[edge:] + _LIKE_DROPS)) - 1
    if edge >= half - 1:
        edge = min(edge, _end_of_noise(noise, half))
    return edge, float(level[edge] * counts[edge]) if level[edge] > 3 * error[edge] else 0.0


def _end_of_noise(noise: np.ndarray, half: int) -> int:
    """Find the annulus beyond which a stamp's even noise falls to nothing, for a cut that the noise hides."""
    for annulus in range(2 * LEAST_EDGE, half - 2):
        inner, outer = noise[annulus - 5 : annulus - 2].mean(), noise[annulus - 2 : annulus + 1].mean()
        falls = (
            noise[annulus + 2 : annulus + 4].mean() < 0.4 * outer and noise[half + 3 :].max() < 0.01 * outer
        )
        if falls and 0.7 * inner < outer < inner / 0.7:
            return annulus
    return half
