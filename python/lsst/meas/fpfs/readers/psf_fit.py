"""A Piff model of a plain image's PSF, from its own stars.

The model is one profile, stacked from the stars, whose size and ellipticity vary as a Gaussian process.
Piff's usual grid of pixels takes minutes to solve, and then only for a grid too small to hold the wings.
"""

from __future__ import annotations

__all__ = ["fit_psf"]

import dataclasses
import logging
import math
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import piff  # Before GalSim, so that a user who has neither is told of the right extra.
from astropy.stats import mad_std
from scipy import ndimage, signal

import galsim  # isort: skip

from ..coadd.planes import modern_name
from ..psf.locus import LEAST_STARS
from .fits_image import PlainImage
from .own_stars import OwnStars, find_own_stars
from .psf_models import stamp_half_width

_LOG = logging.getLogger(__name__)

_FOLDS, _ITERATIONS, _OVERSAMPLING = 10, 3, 3
_MOST_STARS, _MOST_FOR_KERNEL, _LEAST_IN_A_FIT = 1500, 250, 3
_BAD_PLANES = ("NO_DATA", "SATURATED", "BAD", "COSMIC_RAY", "INTERPOLATED", "SUSPECT")
# Stars differ from each other by about this share of their light, so none counts for more in the core.
_UNLIKENESS = 0.03
_BLENDED = 0.003  # A near neighbour with this share of a star's peak would change its moments.
_FWHM_OVER_SIGMA, _LEAST_FWHM = 2.355, 2.5
_PIXELS = galsim.PixelScale(1.0)


class _Cutout(NamedTuple):
    star: piff.Star
    """Its core, and its fit."""
    pixels: galsim.Image
    """With the local sky subtracted, and NaN where they are bad."""
    noise: float
    snr: float


def _cut_out(image: np.ndarray, bad: np.ndarray, place: complex, snr: float, half: int) -> _Cutout:
    y, x, far = round(place.imag), round(place.real), 2 * half
    ys, xs = np.ogrid[y - far : y + far + 1, x - far : x + far + 1]
    inside = (ys >= 0) & (ys < len(image)) & (xs >= 0) & (xs < image.shape[1])
    box = ys.clip(0, len(image) - 1), xs.clip(0, image.shape[1] - 1)
    pixels = np.where(inside & ~bad[box], image[box], np.nan).astype(float)
    sky = pixels[(np.hypot(ys - y, xs - x) > 1.5 * half) & np.isfinite(pixels)]
    level, noise = (np.median(sky), mad_std(sky)) if len(sky) > 100 else (0, pixels[far, far] / snr)
    whole = galsim.Image(pixels - level, xmin=x - far, ymin=y - far, wcs=_PIXELS)
    centre = galsim.BoundsI(x, x, y, y)
    core = whole[centre.withBorder(half // 2 + 2)].copy()
    weight = galsim.Image(np.isfinite(core.array) * 1.0, bounds=core.bounds, wcs=_PIXELS)
    np.nan_to_num(core.array, copy=False)
    data = piff.StarData(core, galsim.PositionD(place.real, place.imag), weight=weight)
    star = piff.Star(data, piff.StarFit(np.array([1.0, 0, 0]), flux=core.array.sum()))
    return _Cutout(star, whole[centre.withBorder(half)].copy(), max(noise, 1e-6 * pixels[far, far]), snr)


def _make_model(profile: np.ndarray) -> tuple[piff.Model, galsim.PositionD]:
    """Return Piff's model, and the centroid that Piff takes out of it."""
    # On the profile's own pixels, a Lanczos kernel would put a faint copy of the core into the wings.
    for axis in (0, 1):
        profile = signal.resample(profile, _OVERSAMPLING * profile.shape[axis], axis=axis)
    fine = galsim.Image(profile[: 1 - _OVERSAMPLING, : 1 - _OVERSAMPLING].copy(), scale=1 / _OVERSAMPLING)
    shape = galsim.InterpolatedImage(fine, flux=1, pad_factor=1)
    return piff.GSObjectModel(shape, fastfit=True, include_pixel=False), shape.centroid


def _fit_star(model: piff.Model, star: piff.Star) -> piff.Star:
    """Take one step towards the star's adaptive moments. Piff's ``fit`` would drop the flux and centre."""
    flux, x, y, *params, _ = model.moment_fit(star)
    return piff.Star(star.data, piff.StarFit(np.array(params), flux=flux, center=(x, y)))


def _radii(side: int) -> np.ndarray:
    return np.asarray(np.hypot(*(np.indices((side, side)) - side // 2)))


def _residual(
    cutout: _Cutout, model: piff.Model, centroid: galsim.PositionD, profile: np.ndarray, fwhm: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a star less its model in the profile's frame, and its weight; `None` if it is blended."""
    fit, position = cutout.star.fit, cutout.star.image_pos
    drawn = model.getProfile(fit.params).shift(fit.center)
    light = drawn.drawImage(cutout.pixels.copy(), method="no_pixel", center=position).array
    residual, noise = cutout.pixels.array / fit.flux - light, cutout.noise / fit.flux

    # A neighbour stands out from the rest of its annulus, however wrong the model's wings still are.
    radii, lost = _radii(len(light)), np.isnan(residual)
    annuli = np.where(lost, -1, radii.astype(int))
    typical = np.nan_to_num(ndimage.median(np.nan_to_num(residual), annuli, np.arange(annuli.max() + 1)))[
        annuli
    ]
    excess = ndimage.gaussian_filter(np.where(lost, 0, residual - typical), fwhm / 4)
    limit = 4 * mad_std(excess[radii > 2 * fwhm]) + 0.2 * ndimage.gaussian_filter(np.abs(light + typical), 1)
    others = excess > limit + 1e-6 * light.max()
    if np.any(others & (radii < 2 * fwhm) & (excess > _BLENDED * light.max())):
        return None
    lost |= ndimage.binary_dilation(others, iterations=math.ceil(fwhm / 2))

    scale, g1, g2 = fit.params
    stretch = scale * galsim.Shear(g1=g1, g2=g2).getMatrix()
    y, x = np.indices(light.shape) - len(light) // 2
    dx, dy = np.tensordot(stretch, [x - centroid.x, y - centroid.y], 1)
    bounds = cutout.pixels.bounds
    at = dy + position.y + fit.center[1] - bounds.ymin, dx + position.x + fit.center[0] - bounds.xmin
    kept = ndimage.map_coordinates(~lost * 1.0, at, order=1) > 0.99
    resampled = scale**2 * ndimage.map_coordinates(np.where(lost, 0, residual), at, order=5)
    return resampled, kept / (noise**2 + (_UNLIKENESS * profile) ** 2)


def _stack(profile: np.ndarray, start: np.ndarray, residuals: np.ndarray, fwhm: float) -> np.ndarray:
    """Add the stars' mean residual to a profile, smooth it where it is mostly noise, and taper its edge."""
    values, weights = residuals[:, 0], residuals[:, 1]
    total = weights.sum(axis=0) + np.finfo(float).tiny
    detail = profile - start + (values * weights).sum(axis=0) / total
    smooth = ndimage.gaussian_filter(detail * total, fwhm / 2) / ndimage.gaussian_filter(total, fwhm / 2)
    significance = (start + smooth) ** 2 * total
    stacked = start + smooth + (detail - smooth) * significance / (significance + 1)
    taper = np.sin(np.pi / 2 * np.clip(5 * (1 - _radii(len(start)) / (len(start) // 2)), 0, 1)) ** 2
    return np.asarray(stacked * taper / np.sum(stacked * taper))


def _fit_profile(
    cutouts: list[_Cutout], start: np.ndarray, fwhm: float
) -> tuple[list[_Cutout], np.ndarray, np.ndarray]:
    """Return the stars that could be fitted, the profile that they were fitted with, and their residuals."""
    profile, residuals = start, np.zeros(0)
    for iteration in range(_ITERATIONS):
        if iteration:
            profile = _stack(profile, start, residuals, fwhm)
        model, centroid = _make_model(profile)
        fitted = []
        for cutout in cutouts:
            try:
                star = _fit_star(model, _fit_star(model, cutout.star))
            except RuntimeError:
                continue
            cutout = cutout._replace(star=star)
            if (residual := _residual(cutout, model, centroid, profile, fwhm)) is not None:
                fitted.append((cutout, residual))
        cutouts, residuals = [pair[0] for pair in fitted], np.array([pair[1] for pair in fitted])
        if len(cutouts) < LEAST_STARS:
            break
    return cutouts, profile, residuals


def _interpolate(stars: list[piff.Star], kernels: list[str], optimizer: str = "none") -> piff.GPInterp:
    interpolation = piff.GPInterp(keys=("x", "y"), kernel=kernels, optimizer=optimizer)
    interpolation.initialize(stars)
    interpolation.solve(stars)
    return interpolation


def _choose_kernels(stars: list[piff.Star], side: int) -> list[str]:
    """Let the stars say how much of their scatter is a pattern across the image, and on what scale."""
    spreads = np.std([star.fit.params for star in stars], axis=0) + 1e-4
    guesses = [f"{s**2} * Matern({side / 2}, nu=2.5) + WhiteKernel({s**2 / 4})" for s in spreads]
    with warnings.catch_warnings(action="ignore"):
        fitted = _interpolate(stars[:_MOST_FOR_KERNEL], guesses, "likelihood")
    return [str(kernel) for kernel in fitted.kernels]


def _first_profile(stars: OwnStars, half: int) -> np.ndarray:
    size, g1, g2 = np.median(stars.moments, axis=0)
    moffat = galsim.Moffat(beta=3, fwhm=2.05 * math.exp(size)).shear(g1=g1, g2=g2)
    stamp = moffat.drawImage(nx=2 * half + 1, ny=2 * half + 1, scale=1, method="no_pixel", dtype=float).array
    return np.asarray(stamp / stamp.sum())


def fit_psf(image: PlainImage, cell_size: int) -> PlainImage:
    """Fit a PSF model to an image's stars, such that no cell's PSF has seen that cell's own stars.

    The cells are dealt into ten folds, and each fold has a model from the stars of the other nine.
    So every star that the task then measures is a fair test.

    Parameters
    ----------
    image : `PlainImage`
        One band.
    cell_size : `int`
        The side of the cells in pixels; the first starts at pixel (0, 0).

    Returns
    -------
    image : `PlainImage`
        With its ``psf``, and a description that says how it was made.

    Raises
    ------
    ValueError
        If the image has too few stars.
    """
    bad = np.any([plane for name, plane in image.planes.items() if modern_name(name) in _BAD_PLANES], axis=0)
    found = find_own_stars(image.image, bad).only(slice(_MOST_STARS))
    cutouts: list[_Cutout] = []
    if len(found.snr):
        fwhm = _FWHM_OVER_SIGMA * math.exp(np.median(found.moments[:, 0]))
        half = stamp_half_width(fwhm)
        start = _first_profile(found, half)
        cutouts = [
            _cut_out(image.image, bad, *star, half) for star in zip(found.places, found.snr, strict=True)
        ]
        cutouts, profile, residuals = _fit_profile(cutouts, start, fwhm)

    def cell_of(y: float, x: float) -> tuple[int, int]:
        return round(y) // cell_size, round(x) // cell_size

    cells = [cell_of(cutout.star.y, cutout.star.x) for cutout in cutouts]
    fold_of = {cell: number % _FOLDS for number, cell in enumerate(dict.fromkeys(cells))}
    largest_fold = max(Counter(map(fold_of.get, cells)).values(), default=0)
    if len(cells) < LEAST_STARS or len(cells) - largest_fold < _LEAST_IN_A_FIT:
        raise ValueError(
            f"{image.path} has too few stars to fit a PSF: it takes {LEAST_STARS} bright, isolated ones that "
            f"form a stellar locus and lie apart, and {len(cells)} were found. So give its PSF with --psf."
        )
    if fwhm < _LEAST_FWHM:
        _LOG.warning(
            "The stars of %s are %.1f pixels wide, too few for their PSF to be fitted well.", image.path, fwhm
        )
    stars = [
        piff.Star(c.star.data, piff.StarFit(c.star.fit.params, params_var=np.full(3, c.snr**-2)))
        for c in cutouts
    ]
    kernels = _choose_kernels(stars, max(image.image.shape))
    folds = []
    for fold in range(max(fold_of.values()) + 1):
        seen = [number for number, cell in enumerate(cells) if fold_of[cell] != fold]
        model, centroid = _make_model(_stack(profile, start, residuals[seen], fwhm))
        psf = piff.SimplePSF(model, _interpolate([stars[number] for number in seen], kernels))
        psf.set_context({0: _PIXELS})
        folds.append((psf, (centroid.x, centroid.y)))

    def draw(y: float, x: float) -> np.ndarray:
        row, column = cell = cell_of(y, x)
        psf, centroid = folds[fold_of.get(cell, (3 * row + column) % len(folds))]
        return np.asarray(psf.draw(x, y, center=True, offset=centroid, stamp_size=len(start)).array)

    remark = (
        f"a PSF fitted to {len(stars)} of its stars, with a FWHM of about {fwhm * image.pixel_scale:.2f}″"
    )
    return dataclasses.replace(image, psf=draw, description=f"{image.description}; {remark}")
