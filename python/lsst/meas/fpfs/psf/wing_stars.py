"""What the bright stars say of the light beyond the PSF model's edge."""

from __future__ import annotations

__all__ = ["WingEvidence", "weigh_wings"]

import functools
from typing import NamedTuple

import numpy as np

from ..coadd.planes import resize_stamps
from ..kernels.medians import median
from ..masks.points import Points, cut_outs
from ..noise.band import PatchBand
from .model_edge import pixel_radii
from .star_residuals import sky_under
from .wing_profile import WingProfiles

# The light is averaged in sectors of annuli, whose bounds are these multiples of the edge's radius.
_ANNULI, _SECTORS = np.array([1.08, 1.25, 1.45, 1.7, 2.0]), 8
_MOST_STARS = 40
# A source whose rough size and ellipticity are within this of the model's has a star's wings.
_POINT_LIKE = 0.04
# What no number of stars averages down: a share of the light, and an error in the sky in sigmas of a pixel.
_LIGHT_FLOOR, _SKY_FLOOR = 0.02, 0.02
# The changes of index that are tried, and the width of their prior.
_STEEPER, _USUAL_STEEPER = np.linspace(-6, 6, 241), 1.5
_CLIP = 3.0


class WingEvidence(NamedTuple):
    stars: int
    """The stars that were used."""

    steeper: float
    """What the light's fall adds to the profiles' index."""

    goes_on: float
    """The chi-square of the model as it is, less that of the continued one."""


def _robust_mean(values: np.ndarray, variances: np.ndarray, *others: np.ndarray) -> list[np.ndarray]:
    """Average over the first axis, without outliers; return the variance, and the means of all the arrays."""
    usable = np.isfinite(values + variances)
    values, weights = np.where(usable, values, 0), np.where(usable, 1 / variances, 1e-30)
    order = np.argsort(values, axis=0)
    below = np.take_along_axis(weights, order, axis=0).cumsum(axis=0)
    centre = np.take_along_axis(values, order, axis=0)[
        (below < below[-1] / 2).sum(axis=0), np.arange(values.shape[1])
    ]
    pulls = np.where(usable, np.abs(values - centre) * np.sqrt(weights), np.nan)
    excess = np.fmax(1.48 * median(pulls, axis=0), 1)
    weights = np.where(pulls < _CLIP * excess, weights, 1e-30)
    means = [np.average(np.nan_to_num(each), axis=0, weights=weights) for each in (values, *others)]
    return [excess**2 / weights.sum(axis=0), *means]


@functools.lru_cache(maxsize=4)
def _sectors(edge: int, half: int) -> np.ndarray:
    """Return a matrix that is 1 where a stamp's pixel lies in a sector of an annulus."""
    y, x = np.indices((2 * half + 1,) * 2).reshape(2, -1) - half
    annulus = np.digitize(np.hypot(y, x), _ANNULI * edge) - 1
    sector = np.floor((np.arctan2(y, x) + 0.1) / (2 * np.pi) * _SECTORS).astype(int) % _SECTORS
    members = (annulus * _SECTORS + sector)[:, None] == np.arange((len(_ANNULI) - 1) * _SECTORS)
    return np.asarray(members, dtype=np.float32)


def weigh_wings(
    band: PatchBand,
    points: Points,
    wings: WingProfiles,
    number_of: np.ndarray,
    expected_steeper: float,
    pixel_scale: float,
) -> WingEvidence:
    """Stack the stars' light beyond the edge, and compare it with the model as it is and as continued.

    Parameters
    ----------
    band
        The prepared band, with its PSFs as they came.
    points
        Bright, isolated sources.
    wings, number_of
        The profiles, and the index among them of each cell of the padded image; -1 where there is none.
    expected_steeper
        What is added to the profiles' index, unless the stars show otherwise.
    pixel_scale
        Arcseconds a pixel.
    """
    half, (height, width) = int(_ANNULI[-1] * wings.edge) + 1, band.planes.grid.cell_shape
    place, shape = np.array([points.y, points.x]).T, np.array(band.image.shape)
    usable = (np.abs(points.excess) < _POINT_LIKE).all(axis=1) & (
        (place >= half) & (place < shape - half)
    ).all(axis=1)
    usable &= number_of[points.y // height, points.x // width] >= 0
    points = points.only(np.flatnonzero(usable)[np.argsort(-points.flux[usable])[:_MOST_STARS]])
    if not len(points.y):
        return WingEvidence(0, expected_steeper, 0.0)
    cell = points.y // height, points.x // width
    wings, radii = wings.only(number_of[cell]), pixel_radii(half).ravel()
    y, x = np.indices((2 * half + 1,) * 2).reshape(2, -1) - half

    models = resize_stamps(band.psfs.stamps[cell], half).reshape(len(points.y), -1)
    pixels = cut_outs(band.image, points.y, points.x, half, band.masked).reshape(models.shape)
    pixels -= sky_under(band, points.x + 1j * points.y, np.zeros(len(pixels)), pixel_scale)[:, None]

    # A Gaussian as wide as the PSF gives the flux, and half of the offset from the brightest pixel.
    core = radii < wings.edge - 1
    weight = np.exp(-0.5 * (2.355 * radii[core] / band.psfs.fwhm[cell][:, None]) ** 2)
    light = weight * pixels[:, core]
    with np.errstate(divide="ignore", invalid="ignore"):
        flux = light.sum(axis=1) / (weight * models[:, core]).sum(axis=1)
        offset = 2 * light @ np.array([y[core], x[core]]).T / light.sum(axis=1, keepdims=True)
    flux = np.where(flux > 0, flux, np.nan)
    profiles = wings._replace(centroid=np.nan_to_num(offset).clip(-1, 1)).evaluate(y, x)

    members = _sectors(wings.edge, half)

    def sum_sectors(values: np.ndarray) -> np.ndarray:
        return np.asarray(values @ members).reshape(-1, len(_ANNULI) - 1, _SECTORS)

    expected, lost = sum_sectors(profiles) + 1e-20, np.isnan(pixels)
    seen = np.where(sum_sectors(lost) > 0, np.nan, sum_sectors(np.where(lost, 0, pixels)))
    # The median over the sectors ignores a neighbour.
    ratios, as_given = median(seen / expected) / flux[:, None], sum_sectors(models).sum(2) / expected.sum(2)
    area = sum_sectors(np.ones(len(radii), np.float32)).sum(axis=2)
    sigma = np.sqrt(band.levels[cell] * band.noise.covariance.sum())[:, None] / (
        flux[:, None] * expected.sum(2) / area
    )
    variance, ratio, as_given, sigma = _robust_mean(
        ratios, 1.6 * sigma**2 / area + _LIGHT_FLOOR**2, as_given, sigma
    )
    variance += _LIGHT_FLOOR**2 + (_SKY_FLOOR * sigma) ** 2

    # The first star's profile shows well enough what a change of index does to each annulus.
    first = wings.only(slice(1))
    plain, steeper = (sum_sectors(first.evaluate(y, x, change)).sum(axis=2) + 1e-30 for change in (0.0, 1.0))
    trials = (steeper / plain) ** _STEEPER[:, None]
    chi_squares = ((trials - ratio) ** 2 / variance).sum(axis=1) + (
        (_STEEPER - expected_steeper) / _USUAL_STEEPER
    ) ** 2
    goes_on = ((as_given - ratio) ** 2 / variance).sum() - chi_squares.min()
    return WingEvidence(
        int(np.isfinite(ratios[:, 0]).sum()), float(_STEEPER[chi_squares.argmin()]), float(goes_on)
    )
