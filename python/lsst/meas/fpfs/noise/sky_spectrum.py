"""The noise's covariance, from an image that has no realization.

At the wavenumbers that the smoothing kernel passes, galaxies too faint to mask have as much power as the
noise. So the spectrum is measured only at high wavenumbers, where the PSF has removed them. It is fitted by a
few templates, each the noise that some warping leaves, and they extend it to low wavenumbers.
"""

from __future__ import annotations

__all__ = ["fit_sky_covariance"]

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from ..coadd.planes import BandPlanes
from .covariance import MAX_LAG, WHITE

_TILE = 32  # Pixels a side.
_MAX_TILES = 3000
_MAX_MASKED = 4  # Pixels in a tile.
# Modes are used where the PSF has less than this power, and the outermost third in any case.
_MAX_PSF_POWER = 0.003
# A further template must lower the chi-square by this much. The taper makes about four modes count as one.
_MIN_GAIN, _MODES_PER_FREEDOM, _MAX_TEMPLATES = 20.0, 3.8, 4
# A sky this much quieter than the variance plane says is a simulation with no noise.
_NOISELESS = 25.0
_LAGS = np.arange(-MAX_LAG, MAX_LAG + 1)
_TAPER = np.sin(np.pi * (np.arange(_TILE) + 0.5) / _TILE) ** 2


def _lanczos(order: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.sinc(x) * np.sinc(x / order) * (np.abs(x) < order)


def _overlap(interpolant: Callable[[np.ndarray], np.ndarray], x: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the covariance of white noise that is interpolated from the places ``x``."""
    return interpolant(x + lags[..., None]) @ interpolant(x)


@functools.cache
def _templates() -> tuple[np.ndarray, np.ndarray]:
    """Return covariances by lag, white noise first, and the spectra that they have in a tapered tile."""
    interpolants = [_lanczos(3), _lanczos(5), lambda x: np.maximum(1 - np.abs(x), 0)]
    whole, any_phase = np.arange(-6.0, 7), np.arange(-6, 6, 0.125)
    k = 2 * np.pi * np.fft.fftfreq(_TILE)
    lines = [(_LAGS == 0) * 1.0]
    lines += [_overlap(f, x, _LAGS) for f in interpolants for x in (whole + 0.25, whole + 0.5, any_phase)]
    for sigma in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8):
        lines.append(np.cos(np.outer(_LAGS, k)) @ np.exp(-((k * sigma) ** 2)))
        sampled = np.exp(-0.5 * (_LAGS / sigma) ** 2)
        lines.append(np.correlate(sampled, sampled, mode="same"))
    covariances = [np.outer(*pair) for pair in itertools.product(lines, repeat=2)]
    # Visits are rotated against the coadd, and may have other pixels.
    place = _LAGS + 1j * _LAGS[:, None]
    for interpolant, scale in itertools.product(interpolants, (0.9, 1.0, 1.1)):
        rotated = place * scale * np.exp(1j * np.pi / 16 * np.arange(8))[:, None, None]
        each = _overlap(interpolant, any_phase, rotated.real) * _overlap(interpolant, any_phase, rotated.imag)
        covariances += [each.mean(axis=0), *each[::2]]
    stacked = np.array([covariance / covariance[MAX_LAG, MAX_LAG] for covariance in covariances])
    overlap = np.correlate(_TAPER, _TAPER, mode="full")[_TILE - 1 + _LAGS] / (_TAPER @ _TAPER)
    waves = np.exp(-1j * np.outer(k, _LAGS)) * overlap
    return stacked, (waves @ stacked @ waves[: _TILE // 2 + 1].T).real


def _tile_powers(
    planes: BandPlanes, masked: np.ndarray, sigma_at: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the spectra of tiles from all over the padded image, in units of the local sky variance."""
    rows, columns = (side // _TILE for side in planes.image.shape)

    def tiled(plane: np.ndarray) -> np.ndarray:
        return plane[: rows * _TILE, : columns * _TILE].reshape(rows, _TILE, columns, _TILE).swapaxes(1, 2)

    clear = np.argwhere(np.count_nonzero(tiled(masked), axis=(2, 3)) <= _MAX_MASKED)
    i, j = clear[:: len(clear) // _MAX_TILES + 1].T
    steps = np.arange(_TILE)
    sigma = sigma_at((i * _TILE)[:, None, None] + steps[:, None], (j * _TILE)[:, None, None] + steps)
    taper = (np.outer(_TAPER, _TAPER) / (_TAPER @ _TAPER)).astype(np.float32)
    tiles = np.where(tiled(masked)[i, j], 0, tiled(planes.image)[i, j])
    return np.abs(np.fft.rfft2(tiles / sigma * taper)) ** 2


def fit_sky_covariance(
    planes: BandPlanes,
    masked: np.ndarray,
    psf: np.ndarray,
    sigma_at: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Fit the noise's covariance to the spectrum of the image's quietest tiles.

    Parameters
    ----------
    planes
        The band.
    masked
        Of the shape of the padded image; not zero at bad pixels.
    psf
        A square image of unit sum: the band's sharpest PSF.
    sigma_at
        Gives the sky's standard deviation, in nJy, at pixels (y, x) of the padded image.

    Returns
    -------
    covariance
        By lag (dy, dx), in units of the sky variance: 11 x 11, or 1 x 1 if the noise may be white.
    """
    waves = np.exp(-2j * np.pi * np.outer(np.fft.fftfreq(_TILE), np.arange(len(psf))))
    psf_power = np.abs(waves @ psf @ waves[: _TILE // 2 + 1].T) ** 2
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(_TILE)[:, None], np.fft.rfftfreq(_TILE))
    # A noisy stamp has power everywhere, so go by where its mean first falls that low.
    annuli = np.rint(k * _TILE / (2 * np.pi)).astype(int)
    faded = np.flatnonzero(np.bincount(annuli.ravel(), psf_power.ravel() - _MAX_PSF_POWER) < 0)
    first = min(faded[0] if len(faded) else _TILE, np.quantile(annuli, 2 / 3))
    used = annuli >= first

    powers = _tile_powers(planes, masked, sigma_at)
    # The modes that say which tiles hold the least light are independent of those that are fitted.
    quiet = np.argsort(powers[:, annuli < first - 2].sum(axis=1), kind="stable")[: (len(powers) + 1) // 2]
    if len(quiet) == 0:
        return WHITE
    spectrum = powers[quiet].mean(axis=0, dtype=float)[used]
    if not spectrum.mean() > 1 / _NOISELESS:
        return WHITE
    covariances, spectra = _templates()
    templates, sources = spectra[:, used], (psf_power * np.exp(-(k**2)))[used]
    variance = _MODES_PER_FREEDOM * np.mean(spectrum**2) / len(quiet)

    def fit(chosen: list[int]) -> tuple[float, np.ndarray]:
        amounts, residual = nnls(np.vstack([sources, templates[chosen]]).T, spectrum)
        return residual**2 / variance, amounts[1:]

    chosen, (chi_square, amounts) = [0], fit([0])
    for count in range(_MAX_TEMPLATES):  # The first template takes the place of white noise.
        trials = [[*chosen[:count], index] for index in range(len(templates))]
        best = min(trials, key=lambda trial: fit(trial)[0])
        if fit(best)[0] > chi_square - _MIN_GAIN:
            break
        chosen, (chi_square, amounts) = best, fit(best)
    if chosen != [0]:
        return np.tensordot(amounts, covariances[chosen], 1)
    is_as_stated = (amounts[0] - 1) ** 2 * len(spectrum) < _MIN_GAIN * variance
    return WHITE if is_as_stated or not math.isfinite(amounts[0]) else WHITE * amounts[0]
