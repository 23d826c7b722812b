"""PSF stamps: their checks, their widths and their moments."""

from __future__ import annotations

__all__ = ["adaptive_moments", "prepare_psfs"]

import math

import numpy as np

from ..coadd.planes import PsfStamps
from ..estimator.window import MAX_PSF_SIZE
from ..kernels.jit import inline, kernel

_MAX_OFFSET = 1.0
_LEAST_CENTRE = 0.005  # The middle pixel times the FWHM squared, which is about 0.6 for a centred PSF.
_PIXEL_FWHM = 0.68  # Of a Gaussian with a pixel's variance.
_FWHM_OVER_SIGMA = 2.355
_MAX_ITERATIONS, _CONVERGED = 60, 1e-5


@inline
def _normalize(psf: np.ndarray, out: np.ndarray) -> bool:
    """Copy a stamp, centred and with unit sum, if it is valid."""
    flux = spread = 0.0
    for y in range(psf.shape[0]):
        for x in range(psf.shape[1]):
            flux, spread = flux + psf[y, x], spread + abs(psf[y, x])
    # A noisy stamp has much in its negative pixels, but not several times its net flux.
    if not (spread < math.inf and 4 * flux > spread):
        return False
    top, left = len(out) // 2 - psf.shape[0] // 2, len(out) // 2 - psf.shape[1] // 2
    for y in range(psf.shape[0]):
        source, target = psf[y], out[top + y, left:]
        for x in range(psf.shape[1]):
            target[x] = source[x] / flux
    return True


@inline
def _find_fwhm(stamp: np.ndarray) -> float:
    brightest = np.int32(0)
    for y in range(len(stamp)):
        raw = stamp[y].view(np.int32)  # Positive floats sort as their bits do, and integer maxima vectorize.
        for x in range(len(raw)):
            brightest = max(brightest, raw[x])
    area, scale = np.float32(0), np.float32(2.5) / np.int32(brightest).view(np.float32)
    for y in range(len(stamp)):
        for x in range(len(stamp)):  # A soft edge, from 0.32 to 0.72 of the peak, counts parts of pixels.
            area += min(max(stamp[y, x] * scale - np.float32(0.8), np.float32(0)), np.float32(1))
    return math.sqrt(max(4 * float(area) / math.pi - _PIXEL_FWHM**2, _PIXEL_FWHM**2))


@inline
def _weigh(stamp: np.ndarray, weight: np.ndarray) -> tuple[float, float, float, float, float]:
    """Return the centroid (y, x) and the moments xx, yy and xy, under the same weight along each axis."""
    half = len(stamp) // 2
    flux = sum_y = sum_x = sum_yy = sum_xx = sum_xy = 0.0
    for j in range(len(stamp)):
        plain = first = second = np.float32(0)
        for i in range(len(stamp)):
            value, dx = stamp[j, i] * weight[i] * weight[j], np.float32(np.int32(i - half))
            plain, first, second = plain + value, first + value * dx, second + value * dx * dx
        dy = j - half
        plain_sum, first_sum = float(plain), float(first)
        flux, sum_y, sum_x = flux + plain_sum, sum_y + plain_sum * dy, sum_x + first_sum
        sum_yy, sum_xx, sum_xy = sum_yy + plain_sum * dy * dy, sum_xx + float(second), sum_xy + first_sum * dy
    y, x = sum_y / flux, sum_x / flux
    return y, x, sum_xx / flux - x * x, sum_yy / flux - y * y, sum_xy / flux - x * y


@kernel
def _describe(psfs: np.ndarray, weight: np.ndarray, stamps: np.ndarray, out: np.ndarray) -> None:
    """Fill each stamp, and its row of (fwhm, y, x, elongation, xx, yy, xy) if it is valid."""
    half = len(weight) // 2
    for n in range(len(psfs)):
        if not _normalize(psfs[n], stamps[n]):
            continue
        weight[:] = 1
        _, _, out[n, 4], out[n, 5], out[n, 6] = _weigh(stamps[n], weight)
        fwhm = _find_fwhm(stamps[n])
        if stamps[n, half, half] * fwhm**2 < _LEAST_CENTRE:
            # A stamp that is centred on its corners has its centroid in the middle.
            out[n, 0], out[n, 1], out[n, 3] = fwhm, half + 2 * _MAX_OFFSET, 1
            continue
        for i in range(half + 1):
            weight[half + i] = weight[half - i] = math.exp(-0.5 * min(i / fwhm, 6) ** 2)
        y, x, xx, yy, xy = _weigh(stamps[n], weight)
        # The weight pulls the centroid in, by the share of its own variance that the weighted PSF has.
        out[n, 0], out[n, 1], out[n, 2] = fwhm, y / (1 - yy / fwhm**2), x / (1 - xx / fwhm**2)
        mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        ratio = (1 / (mean - spread) - 1 / fwhm**2) / (1 / (mean + spread) - 1 / fwhm**2)
        out[n, 3] = min(ratio, 16) ** 0.25 if ratio > 1 else 1


def prepare_psfs(psfs: np.ndarray) -> PsfStamps:
    """Check stamps on the last two axes, each centred on pixel (ny // 2, nx // 2).

    Parameters
    ----------
    psfs
        Of shape (..., y, x), on the image's pixels and of any flux.
    """
    *leading, ny, nx = psfs.shape
    if not 0 < min(ny, nx) <= max(ny, nx) <= MAX_PSF_SIZE:
        raise ValueError(
            f"PSF stamps are {ny} x {nx} pixels; a side must be from 1 to the limit of {MAX_PSF_SIZE}."
        )
    side, flat = max(ny, nx) // 2 * 2 + 1, np.require(psfs, float, ["C", "W"]).reshape(-1, ny, nx)
    stamps, found = np.zeros((len(flat), side, side), dtype=np.float32), np.zeros((len(flat), 7))
    _describe(flat, np.empty(side, dtype=np.float32), stamps, found)
    found = found.reshape(*leading, -1)
    return PsfStamps(
        stamps=stamps.reshape(*leading, side, side),
        invalid=found[..., 0] == 0,
        off_centre=~(np.hypot(found[..., 1], found[..., 2]) <= _MAX_OFFSET),
        moments=found[..., 4:],
        fwhm=found[..., 0],
        elongation=found[..., 3],
        centroid=found[..., 1:3],
    )


@kernel
def _adapt(stamps: np.ndarray, fwhms: np.ndarray, out: np.ndarray) -> None:
    half = stamps.shape[1] // 2
    for n in range(len(stamps)):
        y0 = x0 = xy = 0.0
        xx = yy = (fwhms[n] / _FWHM_OVER_SIGMA) ** 2 + 1 / 12
        for _ in range(_MAX_ITERATIONS):
            determinant = xx * yy - xy * xy
            if not (determinant > 0 and 0 < xx + yy < stamps.shape[1] ** 2 and abs(x0) + abs(y0) < half):
                break
            a, b, c = yy / determinant, -xy / determinant, xx / determinant
            reach, decay = min(half, int(4.5 * math.sqrt(max(xx, yy))) + 1), math.exp(-a)
            flux = sum_y = sum_x = sum_yy = sum_xx = sum_xy = 0.0
            for j in range(-reach, reach + 1):
                y, x = j - y0, -reach - x0
                weight = math.exp(-0.5 * (a * x * x + c * y * y) - b * x * y)
                ratio = math.exp(-a * (x + 0.5) - b * y)
                plain = first = second = 0.0
                for i in range(half - reach, half + reach + 1):
                    light = stamps[n, half + j, i] * weight
                    plain, first, second = plain + light, first + light * x, second + light * x * x
                    x, weight, ratio = x + 1, weight * ratio, ratio * decay
                flux, sum_y, sum_x = flux + plain, sum_y + plain * y, sum_x + first
                sum_yy, sum_xx, sum_xy = sum_yy + plain * y * y, sum_xx + second, sum_xy + first * y
            # The fit is twice its own weighted moments; a step of twice that far is exact for a Gaussian.
            steps = 4 * sum_xx / flux - 2 * xx, 4 * sum_yy / flux - 2 * yy, 4 * sum_xy / flux - 2 * xy
            xx, yy, xy = xx + steps[0], yy + steps[1], xy + steps[2]
            y0, x0 = y0 + 2 * sum_y / flux, x0 + 2 * sum_x / flux
            if abs(steps[0]) + abs(steps[1]) + abs(steps[2]) < _CONVERGED * (xx + yy):
                out[n, 0], out[n, 1], out[n, 2] = xx, yy, xy
                break


def adaptive_moments(stamps: np.ndarray, fwhms: np.ndarray) -> np.ndarray:
    """Return xx, yy and xy of the Gaussian that best fits each float32 stamp; NaN where none does.

    Parameters
    ----------
    stamps
        Odd and square, of shape (stamp, y, x). The moments are in square pixels, along the same axes.
    fwhms
        A first guess for each, in pixels.
    """
    out = np.full((len(stamps), 3), np.nan)
    _adapt(stamps, np.ascontiguousarray(fwhms), out)
    return out
