"""The bright, compact and isolated sources among which a patch's stars are sought."""

from __future__ import annotations

__all__ = ["LEAST_SNR", "Candidates", "find_candidates", "find_image_points"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.layout import PatchLayout
from ..masks.binned import bin_bands
from ..masks.config import MaskConfig
from ..masks.points import BandView, Points, find_points
from ..masks.search import PatchMasks
from ..masks.stars import ListedStars
from ..noise.band import PatchBand
from ..photometry import flux_of

LEAST_SNR = 80.0
"""The bias of a ratio of noisy modes falls as the square of this."""

# In arcseconds: how far a star may be from its catalog entry, and how near to another bright source.
_MATCH, _ISOLATION = 1.0, 3.0
# No model is so wrong that a star is this fraction wider.
_WIDEST = 0.25


class Candidates(NamedTuple):
    points: Points
    is_listed: np.ndarray
    """Whether each is in the reference catalog."""

    proper_motion: np.ndarray
    """From that catalog, in mas a year towards east and north, of shape (source, 2); NaN if unknown."""

    def only(self, which: np.ndarray) -> Candidates:
        return Candidates(self.points.only(which), self.is_listed[which], self.proper_motion[which])


def _find_near(places: np.ndarray, others: np.ndarray, reach: float) -> list[np.ndarray]:
    """List the indices of the others within reach of each place x + iy, without comparing every pair."""
    order = np.argsort(others.real)
    ranges = np.searchsorted(others.real[order], [places.real - reach, places.real + reach]).T.tolist()
    strips = (order[first:last] for first, last in ranges)
    return [strip[np.abs(others[strip] - place) < reach] for place, strip in zip(places, strips, strict=True)]


def find_candidates(
    masks: PatchMasks, listed: ListedStars | None, layout: PatchLayout, config: MaskConfig
) -> Candidates:
    """Keep the bright, compact sources that have no bright neighbour and lie in no mask but their own.

    Parameters
    ----------
    masks
        The patch's masks, with the bright sources that their search found.
    listed
        The reference stars, on the padded image.
    layout, config
        The patch's geometry, and the settings.
    """
    points = masks.points
    points = points.only(
        (points.flux > flux_of(config.psf_star_magnitude_limit))
        & (points.snr > LEAST_SNR)
        & (points.excess[:, 0] < _WIDEST)
    )
    places, reach = points.x + 1j * points.y, _ISOLATION / layout.pixel_scale
    neighbours = _find_near(places, masks.points.x + 1j * masks.points.y, reach)
    clear = np.array([len(near) == 1 for near in neighbours], dtype=bool)
    inside = np.flatnonzero(masks.masked[points.y, points.x])
    for region in masks.regions if len(inside) else []:
        # A spike starts at its star.
        origin = region.centre - region.length / 2 * np.exp(1j * region.angle)
        is_own = (np.abs(places[inside] - origin) < reach / 2) & (region.kind in ("star", "ring", "spike"))
        clear[inside] &= is_own | (region.distance(places[inside]) > region.radius)

    found = Candidates(points, np.zeros(len(places), dtype=bool), np.full((len(places), 2), np.nan))
    if listed is not None:
        for n, near in enumerate(_find_near(places, listed.x + 1j * listed.y, _MATCH / layout.pixel_scale)):
            if len(near):
                found.is_listed[n], found.proper_motion[n] = True, listed.proper_motion[near[0]]
    return found.only(clear)


def find_image_points(bands: Sequence[PatchBand]) -> Points:
    """Find the bright sources of an image that is a single cell, and has had no search for masks.

    Parameters
    ----------
    bands
        The prepared bands, in any unit of flux.
    """
    weights, (ny, nx) = np.array([1 / band.levels for band in bands]), bands[0].image.shape
    fwhm, side, found = max(band.psfs.fwhm.item() for band in bands), min(ny, nx), [Points.none()]
    least_flux = LEAST_SNR * 1.5 * fwhm / weights.sum() ** 0.5
    for y, x in np.ndindex(ny // side, nx // side):  # The search takes squares.
        box = np.s_[y * side : (y + 1) * side, x * side : (x + 1) * side]
        views = [
            BandView(band.image[box].copy(), band.masked[box].copy(), band.psfs.stamps, weight)
            for band, weight in zip(bands, weights, strict=True)
        ]
        sky = bin_bands(
            [(view.image, view.masked) for view in views], weights, min(max(round(fwhm), 1), side)
        )
        points = find_points(sky, views, least_flux)
        found.append(points._replace(y=points.y + y * side, x=points.x + x * side))
    return Points(*map(np.concatenate, zip(*found, strict=True)))
