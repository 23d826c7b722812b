"""The inner regions of a rings skymap, which the Butler's dimension records do not hold."""

from __future__ import annotations

__all__ = ["InnerRegion", "RingsTract", "find_inner_region"]

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np

from .layout import PatchLayout

type InnerRegion = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Says which of the given RA and Dec, in degrees, a tract owns."""

# How far a tract's middle pixel may be from where the rings put it, in widths of a declination ring.
_SLACK_IF_NAMED, _SLACK_IF_UNNAMED = 0.75, 0.002


@dataclasses.dataclass(frozen=True)
class RingsTract:
    """One tract of a rings skymap, which cuts the sky into declination rings and those into boxes."""

    width: float
    """Of a declination ring, in degrees."""
    ring: int
    """The declination ring's number, from the south; each polar cap counts as one."""
    count: int
    """The number of tracts in that ring."""
    index: int
    """This tract's place among them, eastwards from RA = 0."""

    @classmethod
    def from_id(cls, tract: int, rings: int) -> RingsTract | None:
        """Locate a tract, or return `None` if the skymap has no such ID.

        Parameters
        ----------
        tract
            The tract's ID.
        rings
            The skymap's ``numRings``, which does not count the polar caps.
        """
        width = 180 / (rings + 1)
        for ring in range(rings + 2):
            edge = math.radians(min(abs(-90 + (ring + side) * width) for side in (-0.5, 0.5)))
            count = int(360 * math.cos(edge) / width) + 1 if 0 < ring <= rings else 1
            if 0 <= tract < count:
                return cls(width, ring, count, tract)
            tract -= count
        return None

    @property
    def centre(self) -> tuple[float, float]:
        """RA and Dec, in degrees."""
        return 360 * self.index / self.count, -90 + self.ring * self.width

    def contains(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """Say which positions lie in the tract's inner region.

        Parameters
        ----------
        ra, dec
            In degrees, in arrays of one shape.
        """
        # Each point rounds to exactly one ring and index, so the tracts tile the sky.
        ring = np.floor((dec + 90) / self.width + 0.5)
        index = np.floor(ra * self.count / 360 + 0.5) % self.count
        return (ring == self.ring) & (index == self.index)


def find_inner_region(layout: PatchLayout, skymap_rings: Mapping[str, int]) -> InnerRegion | None:
    """Find the part of the sky that a patch's tract owns.

    Parameters
    ----------
    layout
        The patch's geometry.
    skymap_rings
        The number of declination rings of each known skymap, by name. A skymap that is not named here must
        match one of them closely.

    Returns
    -------
    region
        `None` if the tract's WCS is not where such a skymap would put it.
    """
    named = layout.skymap in skymap_rings
    slack = _SLACK_IF_NAMED if named else _SLACK_IF_UNNAMED
    box = layout.wcs.box
    ra, dec = np.radians(layout.to_sky(np.array([box.y.center]), np.array([box.x.center])))[:, 0]
    for rings in [skymap_rings[layout.skymap]] if named else sorted(set(skymap_rings.values())):
        if tract := RingsTract.from_id(layout.tract, rings):
            ra_0, dec_0 = np.radians(tract.centre)
            cosine = math.sin(dec) * math.sin(dec_0) + math.cos(dec) * math.cos(dec_0) * math.cos(ra - ra_0)
            if cosine > math.cos(math.radians(tract.width * slack)):
                return tract.contains
    return None
