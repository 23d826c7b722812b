"""The light of a star beyond its PSF's stamp, or beyond its mask.

Deconvolution gathers the light inside the stamp to the centre and leaves the rest, whose inner edge is a
circle of false maxima. How bright a star must be for that depends on the depth of all the bands together.
"""

from __future__ import annotations

__all__ = ["find_halos", "stamp_edge"]

from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.medians import median
from .binned import BinnedSky
from .regions import Region

# In sigmas of a pixel: a halo this bright is masked, out to where it is this faint.
_FOUND_LEVEL, _EDGE_LEVEL = 1.5, 0.9
_GROWTH = np.geomspace(1, 3, 24)
_OUTLINE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


def stamp_edge(psf: np.ndarray) -> tuple[int, float]:
    """Return the radius at which a PSF model ends, which may be inside its stamp, and its level there."""
    half = len(psf) // 2
    annuli = np.rint(np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])).astype(int).ravel()
    counts = np.bincount(annuli)[: half + 1]
    radius = int(
        np.flatnonzero(np.bincount(annuli, psf.ravel() != 0)[: half + 1] > 0.7 * counts).max(initial=0)
    )
    return radius, float(np.abs(psf.ravel()[annuli == radius]).mean())


def find_halos(sky: BinnedSky, stars: Sequence[Region], limit: float) -> Iterator[Region]:
    """Widen those circles, in pixels, whose outlines are still bright; no radius passes ``limit``."""
    binned = [sky.to_bins(star) for star in stars]
    centres = np.array([star.centre for star in binned], dtype=complex)[:, None]
    outlines = np.array([star.radius for star in binned])[:, None] * _OUTLINE
    for index in np.flatnonzero(median(sky.sample(centres + outlines)) > _FOUND_LEVEL).tolist():
        dark = ~(median(sky.sample(centres[index] + _GROWTH[:, None] * outlines[index])) > _EDGE_LEVEL)
        star = stars[index]
        # Light that does not fall off is not the star's.
        if dark.any() and (radius := min(star.radius * _GROWTH[dark.argmax()], limit)) > star.radius:
            yield Region("ring", star.y, star.x, float(radius))
