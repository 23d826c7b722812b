"""Sérsic profiles as sums of Gaussians, drawn under one further Gaussian that keeps them well sampled."""

from __future__ import annotations

__all__ = ["BLUR", "Profiles", "Smear", "draw_profiles"]

import functools
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammainc, gammaincinv

from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store

BLUR = 1.2
"""The further Gaussian's sigma, in pixels."""

_INDICES = np.geomspace(0.5, 6.0, 44)  # These include 1 and 4, to 0.1%.
_TERMS = 9
_FLOOR = 1e-4  # nJy a pixel; each Gaussian is drawn out to this level.
_UNRESOLVED = 0.1  # Gaussians of less variance than this, in square pixels, are merged.
_HALVINGS = 8
_CONSTANTS = np.array([np.ones(WIDTH), np.arange(WIDTH)], dtype=np.float32)


class Profiles(NamedTuple):
    """Elliptical Sérsic profiles, in pixels. Points of the plane are complex: x + iy."""

    position: np.ndarray
    trace: np.ndarray
    """(a^2 + b^2) of the half-light ellipse; zero for a point."""
    stretch: np.ndarray
    """(a^2 - b^2) exp(2i angle)."""
    index: np.ndarray  # type: ignore[assignment]
    """Taken to the nearest 3%, between 0.5 (a Gaussian) and 6."""
    fluxes: np.ndarray
    """A column for each band."""


class Smear(NamedTuple):
    """For each profile, small changes to its PSF's <|z|^2> and <z^2>, in square pixels."""

    trace: np.ndarray
    stretch: np.ndarray


@functools.cache
def _mixtures() -> np.ndarray:
    """Fit each index's curve of growth; return the variances and shares, for a half-light radius of 1."""
    mixtures = np.zeros((len(_INDICES), 2, _TERMS))
    mixtures[0, :, 0] = 1 / np.log(4), 1
    for mixture, n in zip(mixtures[1:], _INDICES[1:], strict=True):
        scale = gammaincinv(2 * n, 0.5)
        radii = (gammaincinv(2 * n, np.linspace(0.002, 0.998, 200)) / scale) ** n
        enclosed = gammainc(2 * n, scale * radii ** (1 / n))
        fits = []
        for outermost in radii[-1] * np.geomspace(0.12, 0.45, 12):
            variances = np.geomspace(radii[1], outermost, _TERMS) ** 2
            shares, misfit = nnls(-np.expm1(-(radii[:, None] ** 2) / (2 * variances)), enclosed)
            fits.append((misfit, variances, shares / shares.sum()))
        mixture[:] = min(fits, key=lambda fit: fit[0])[1:]
    return mixtures


@inline
def _add_gaussian(
    padded: np.ndarray,
    centre: complex,
    trace: float,
    stretch: complex,
    share: float,
    fluxes: np.ndarray,
    constants: np.ndarray,
) -> None:
    """Add one Gaussian to every band; the padded image's last WIDTH columns take what overshoots."""
    bands, height, pitch = padded.shape
    xx, yy = (trace + stretch.real) / 2 + BLUR**2, (trace - stretch.real) / 2 + BLUR**2
    slope = stretch.imag / 2 / yy
    across = xx - slope**2 * yy  # The variance along x.
    peak, brightest = share / (2 * np.pi * np.sqrt(across * yy)), 0.0
    for band in range(bands):
        brightest = max(brightest, fluxes[band])
    reach = 2 * np.log(max(peak * brightest / _FLOOR, 1e3))
    half = np.sqrt(reach * yy)
    one, ramp = load(constants, 0), load(constants, WIDTH)
    step = -0.5 / 2**_HALVINGS
    for y in range(max(int(np.ceil(centre.imag - half)), 0), min(int(centre.imag + half) + 1, height)):
        dy = y - centre.imag
        middle, used = centre.real + slope * dy, dy * dy / yy
        width = np.sqrt(max(reach - used, 0.0) * across)
        for x in range(max(int(middle - width), 0), min(int(middle + width) + 1, pitch - WIDTH), WIDTH):
            dx = ramp + one * (x - middle)
            # expm1 of a small part of the exponent, then doubled back: lanes have no exp.
            t = dx * dx * (step / across) + one * (step * used)
            value = t + t * t * (one * 0.5 + t * (one * (1 / 6) + t * (1 / 24)))
            for _ in range(_HALVINGS):
                value = value * (value + one + one)
            value = value + one
            for band in range(bands):
                at = (band * height + y) * pitch + x
                store(padded, at, load(padded, at) + value * (peak * fluxes[band]))


@kernel
def _draw(
    padded: np.ndarray,
    order: np.ndarray,
    position: np.ndarray,
    trace: np.ndarray,
    stretch: np.ndarray,
    smear: tuple[np.ndarray, np.ndarray],
    kind: np.ndarray,
    fluxes: np.ndarray,
    mixtures: np.ndarray,
    constants: np.ndarray,
) -> None:
    for n in order:
        # Shear keeps the area, so it never changes which Gaussians are merged.
        area = np.sqrt(max(trace[n] ** 2 - abs(stretch[n]) ** 2, 0.0)) / 2
        variances, shares = mixtures[kind[n], 0], mixtures[kind[n], 1]
        share = moment = 0.0
        for term in range(_TERMS):
            share += shares[term]
            moment += shares[term] * variances[term]
            if share > 0 and (term == _TERMS - 1 or variances[term + 1] * area > _UNRESOLVED):
                scale = moment / share
                moments = scale * trace[n] + smear[0][n], scale * stretch[n] + smear[1][n]
                _add_gaussian(padded, position[n], moments[0], moments[1], share, fluxes[n], constants)
                share = moment = 0.0


def draw_profiles(profiles: Profiles, side: int, smear: Smear | None = None) -> np.ndarray:
    """Draw a square image in each band, as seen through a Gaussian of `BLUR` pixels."""
    padded = np.zeros((profiles.fluxes.shape[1], side, side + WIDTH), dtype=np.float32)
    position = profiles.position.astype(complex)
    trace, stretch = np.zeros((2, len(position))) if smear is None else smear
    _draw(
        padded,
        np.argsort(position.imag // 32 * 2 * side + position.real),  # Neighbours share the processor's cache.
        position,
        profiles.trace.astype(float),
        profiles.stretch.astype(complex),
        (trace.astype(float), stretch.astype(complex)),
        np.searchsorted(np.sqrt(_INDICES[1:] * _INDICES[:-1]), profiles.index),
        np.ascontiguousarray(profiles.fluxes, dtype=float),
        _mixtures(),
        _CONSTANTS,
    )
    return padded[..., :side]
