"""Finding a plain image's stars before anything is known of its PSF."""

from __future__ import annotations

__all__ = ["OwnStars", "find_own_stars"]

from typing import NamedTuple

import galsim
import numpy as np
from astropy.stats import mad_std, sigma_clipped_stats
from scipy import ndimage, optimize, spatial

from ..psf.locus import LEAST_STARS, find_locus, like_their_neighbours

_SMOOTHING, _HALF = 1.5, 16  # In pixels.
_SHARPEST = 0.65  # A narrower Gaussian, in pixels, is a cosmic ray or a hot pixel.
# Stars are taken above the first S/N that gives enough. Fainter sources only show how small a source can be.
_LEAST_SNRS, _ENOUGH, _FAINTEST = (80.0, 30.0), 8, 15.0
_MOST_SOURCES, _MOST_CANDIDATES = 10_000, 2000
# Bounds on the locus's scatter in ln(sigma), g1 and g2, with its gradient and without.
_ROUGH_WIDTHS, _WIDTHS = (0.04, 0.2), (0.015, 0.1)
_WIDEST_LOCALLY = (0.04, 0.02, 0.02)  # The scatter of each between neighbours.
_ROUND = 0.1  # A source whose g differs more from the stars' is no star, however small.
_CLIP = 3.5


class OwnStars(NamedTuple):
    """Stars on the first axis, brightest first."""

    places: np.ndarray
    """x + iy, in array indices."""
    moments: np.ndarray
    """ln(sigma) in pixels, g1 and g2 of the Gaussian that fits best."""
    snr: np.ndarray
    peaks: np.ndarray

    def only(self, which: np.ndarray | slice) -> OwnStars:
        return OwnStars(*(member[which] for member in self))

    @property
    def errors(self) -> np.ndarray:
        return np.repeat(1 / self.snr[:, None], 3, axis=1)


def _find_sources(image: np.ndarray, bad: np.ndarray) -> OwnStars:
    clean = np.where(bad, 0, image)
    smooth = ndimage.gaussian_filter(clean, _SMOOTHING)
    _, level, noise = sigma_clipped_stats(smooth[~bad][:: 1 + smooth.size // 100_000].astype(float))
    noise = max(noise, 1e-6 * smooth.max())
    ys, xs = np.nonzero((smooth > level + _FAINTEST * noise) & (smooth == ndimage.maximum_filter(smooth, 5)))
    found = []
    for index in np.argsort(-smooth[ys, xs], kind="stable")[:_MOST_SOURCES]:
        y, x = ys[index], xs[index]
        if not (_HALF <= y < len(image) - _HALF and _HALF <= x < image.shape[1] - _HALF):
            continue
        cut = clean[y - _HALF : y + _HALF + 1, x - _HALF : x + _HALF + 1] - level
        fit = galsim.Image(cut, xmin=x - _HALF, ymin=y - _HALF).FindAdaptiveMom(guess_sig=2, strict=False)
        if fit.error_message:
            continue
        sigma, shape, place = fit.moments_sigma, fit.observed_shape, fit.moments_centroid
        reach = min(round(2.5 * sigma), _HALF)
        if (
            np.hypot(place.x - x, place.y - y) < 1.5
            and sigma * (1 - shape.g) > _SHARPEST
            and not bad[y - reach : y + reach + 1, x - reach : x + reach + 1].any()
        ):
            snr = (smooth[y, x] - level) / noise
            found.append((place.x, place.y, np.log(sigma), shape.g1, shape.g2, snr, cut[_HALF, _HALF]))
    table = np.reshape(found, (-1, 7))
    return OwnStars(table[:, 0] + 1j * table[:, 1], table[:, 2:5], table[:, 5], table[:, 6])


def _without_gradient(sources: OwnStars, stars: OwnStars) -> OwnStars:
    """Take the stars' plane from each moment, since a gradient would hide compact galaxies among them."""
    if len(stars.snr) < _ENOUGH:
        return sources

    def terms(places: np.ndarray) -> np.ndarray:
        places = (places - stars.places.mean()) / stars.places.std()
        return np.column_stack([np.ones(len(places)), places.real, places.imag])

    def misfit(plane: np.ndarray) -> np.ndarray:
        return np.ravel(terms(stars.places) @ plane.reshape(3, 3) - stars.moments)

    plane = optimize.least_squares(misfit, np.zeros(9), loss="soft_l1", f_scale=0.003).x.reshape(3, 3)
    return sources._replace(moments=sources.moments - terms(sources.places) @ plane)


def _pick(sources: OwnStars, least_snr: float) -> np.ndarray:
    """Return the indices of the stars among the sources above an S/N; none, if there is no locus."""
    bright = sources.only(sources.snr > least_snr)  # They come first.
    members = np.flatnonzero(find_locus(bright.moments, bright.errors, _ROUGH_WIDTHS))
    for _ in range(3):
        level = _without_gradient(sources, sources.only(members))
        members = np.flatnonzero(find_locus(level.moments[: len(bright.snr)], bright.errors, _WIDTHS))
    stars = level.only(members)
    members = members[like_their_neighbours(stars.places, stars.moments, stars.errors)]
    return members if _are_stars(level.only(members), level, least_snr) else members[:0]


def _are_stars(clump: OwnStars, sources: OwnStars, least_snr: float) -> bool:
    """Galaxies can form a clump too. But stars have one shape and one size, and nothing is smaller."""
    if len(clump.snr) < LEAST_STARS:
        return False
    points, others = (np.column_stack([one.places.real, one.places.imag]) for one in (sources, clump))
    is_member = np.isin(sources.places, clump.places)
    _, nearest = spatial.KDTree(others).query(points, LEAST_STARS)
    nearest = np.where(is_member[:, None], nearest[:, 1:], nearest[:, :-1])  # A member's nearest is itself.
    offsets = sources.moments - np.median(clump.moments[nearest], axis=1)
    scatter = np.sqrt(np.maximum(mad_std(offsets[is_member], axis=0) ** 2 - np.median(clump.snr) ** -2, 0))
    pulls = offsets[:, 0] / np.hypot(max(scatter[0], _WIDTHS[0]), 1 / sources.snr)
    is_bright = sources.snr > least_snr
    is_smaller = (pulls < -_CLIP) & (np.hypot(*offsets[:, 1:].T) < _ROUND)
    return bool(
        np.all(scatter < _WIDEST_LOCALLY)
        and is_member[is_bright & (np.abs(pulls) < 2)].mean() > 0.6
        and is_smaller.sum() <= 0.25 * len(clump.snr)
        and (is_smaller & is_bright).sum() < max(2, 0.05 * len(clump.snr))
    )


def find_own_stars(image: np.ndarray, bad: np.ndarray) -> OwnStars:
    """Pick the bright sources of the stellar locus; none, if there is no locus.

    Parameters
    ----------
    image : `numpy.ndarray`
        Pixels of shape (ny, nx), with the sky subtracted.
    bad : `numpy.ndarray`
        True at those that are not to be used.

    Returns
    -------
    stars : `OwnStars`
        In the pixels' frame.
    """
    sources = _find_sources(image, bad)
    # Saturation is not always flagged. It shows as sources that share the greatest peak, and are too wide.
    near_ceiling = sources.peaks > 0.5 * sources.peaks.max(initial=0)
    best = sources.only(slice(0))
    for least in _LEAST_SNRS:
        stars = sources.only(_pick(sources, sources.snr[_MOST_CANDIDATES:].max(initial=least)))
        if len(stars.snr):
            is_safe = ~np.isin(stars.places, sources.places[near_ceiling])
            is_saturated = (
                sources.moments[near_ceiling, 0].max() > stars.moments[:, 0].max() + _WIDEST_LOCALLY[0]
            )
            best = stars.only(is_safe) if is_saturated and is_safe.sum() >= LEAST_STARS else stars
        if len(best.snr) >= _ENOUGH:
            break
    return best
