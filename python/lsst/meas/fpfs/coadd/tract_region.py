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

# How far a tract's middle pixel may be from where the rings put it, in ring widths.
_SLACK_IF_NAMED, _SLACK_IF_UNNAMED = 0.75, 0.002


@dataclasses.dataclass(frozen=True)
class RingsTract:
    """One tract of a rings skymap: a box in RA and Dec."""

    width: float
    """Of a ring, in degrees."""
    ring: int
    """From the south; the polar caps count as rings."""
    count: int
    index: int

    @classmethod
    def from_id(cls, tract: int, rings: int) -> RingsTract | None:
        """Locate a tract, or return `None` if the skymap has no such ID."""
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
        return 360 * self.index / self.count, -90 + self.ring * self.width

    def contains(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        # Each point rounds to exactly one ring and index, so the tracts tile the sky.
        ring = np.floor((dec + 90) / self.width + 0.5)
        index = np.floor(ra * self.count / 360 + 0.5) % self.count
        return (ring == self.ring) & (index == self.index)


def find_inner_region(layout: PatchLayout, skymap_rings: Mapping[str, int]) -> InnerRegion | None:
    """Return the tract's inner region, if its projection bears out a rings skymap.

    A skymap that is not named in ``skymap_rings`` must match one of those there closely.
    """
    named = layout.skymap in skymap_rings
    box = layout.wcs.box
    ra, dec = np.radians(layout.to_sky(np.array([box.y.center]), np.array([box.x.center])))[:, 0]
    for rings in [skymap_rings[layout.skymap]] if named else sorted(set(skymap_rings.values())):
        if tract := RingsTract.from_id(layout.tract, rings):
            ra_0, dec_0 = np.radians(tract.centre)
            cosine = math.sin(dec) * math.sin(dec_0) + math.cos(dec) * math.cos(dec_0) * math.cos(ra - ra_0)
            if cosine > math.cos(
                math.radians(tract.width * (_SLACK_IF_NAMED if named else _SLACK_IF_UNNAMED))
            ):
                return tract.contains
    return None
