"""Bright sources with rough sizes and shapes, from which stars are picked."""

from __future__ import annotations

__all__ = ["BandView", "Points", "cut_outs", "find_points"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.pixels import NONE_MASKED
from ..coadd.planes import resize_stamps
from ..kernels.fetching import prefetch
from ..kernels.jit import kernel
from ..kernels.lanes import HALF, WIDTH, filled, load, marked_bytes, store, where
from ..kernels.memory import aligned_zeros
from ..kernels.searching import indices_above
from .binned import BinnedSky

# The least share of a star's flux, in units of its PSF's peak times a bin's area, in its brightest bin.
_WORST_BINNING = 0.15
_FAINTEST_BIN = 1.5


class BandView(NamedTuple):
    """What the search reads of one band."""

    image: np.ndarray
    masked: np.ndarray
    psfs: np.ndarray
    """A stamp for each cell."""
    weights: np.ndarray
    """The inverse sky variance of each cell; zero where the band is left out."""


class Points(NamedTuple):
    """Sources in the bands' weighted mean, with moments under a Gaussian as wide as the PSF."""

    y: np.ndarray
    x: np.ndarray
    """The brightest pixel."""
    flux: np.ndarray
    """Of a point source with the same weighted sum."""
    snr: np.ndarray
    excess: np.ndarray
    """The source's size and two ellipticities less the PSF's, on the last axis; size is fractional."""

    @classmethod
    def none(cls) -> Points:
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros((0, 3)))

    def only(self, which: np.ndarray) -> Points:
        return Points(*(member[which] for member in self))


@kernel
def _copy_squares(image: np.ndarray, masked: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """Each row spills a vector's end into the next, so ``out`` needs room after it."""
    side, width = out.shape[1], image.shape[1]
    for n in range(len(out)):
        corner, ahead = corners[n], corners[min(n + 1, len(out) - 1)]
        for j in range(side):
            prefetch(masked, ahead + j * width)
            for i in range(0, side + HALF, HALF):
                prefetch(image, ahead + j * width + i)
            for i in range(0, side, WIDTH):
                at, target = corner + j * width + i, (n * side + j) * side + i
                if at + WIDTH <= image.size:
                    lost = marked_bytes(masked, at, 0xFF) if len(masked) else 0
                    store(out, target, where(lost, filled(np.nan), load(image, at)))
                    continue
                for last in range(i, side):
                    y, x = divmod(at + last - i, width)
                    out[n, j, last] = np.nan if len(masked) and masked[y, x] else image[y, x]


def cut_outs(
    image: np.ndarray, y: np.ndarray, x: np.ndarray, half: int, masked: np.ndarray = NONE_MASKED
) -> np.ndarray:
    """Copy the squares about pixels that are at least ``half`` from the edge.

    Parameters
    ----------
    image
        float32, and C-contiguous.
    y, x
        Integer indices, of any one shape.
    half
        A square's side is twice this, plus 1.
    masked
        uint8; pixels that are not zero here become NaN.

    Returns
    -------
    squares : `numpy.ndarray`
        Of shape (..., side, side).
    """
    corners, side = np.stack([y.ravel(), x.ravel()], axis=1) - half, 2 * half + 1
    if (corners < 0).any() or (corners + side > image.shape).any():
        raise IndexError("A square leaves the image.")
    out = aligned_zeros(len(corners), side, side)
    _copy_squares(image, masked, corners @ [image.shape[1], 1], out)
    return out.reshape(*y.shape, side, side)


@kernel
def _find_maxima(values: np.ndarray, threshold: float, out: np.ndarray) -> int:
    count = 0
    for y in range(1, values.shape[0] - 1):
        for x in indices_above(values[y], 1, values.shape[1] - 1, threshold):
            value = values[y, x]
            lower = int(values[y, x - 1] < value) + int(values[y, x + 1] <= value)
            for column in range(x - 1, x + 2):
                lower += int(values[y - 1, column] < value) + int(values[y + 1, column] <= value)
            if lower == 8:
                out[count, 0], out[count, 1] = y, x
                count += 1
    return count


def _moments(stamps: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted sum, and (trace, xx - yy, 2 xy) about the centroid, where offsets barely matter."""
    y, x = np.indices(weight.shape) - len(weight) // 2
    basis = (weight * np.array([np.ones_like(x), x, y, x * x, y * y, x * y])).reshape(6, -1)
    total, *sums = basis.astype(np.float32) @ stamps.reshape(len(stamps), weight.size).T
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y, xx, yy, xy = np.array(sums, dtype=float) / total
        xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
        return total.astype(float), np.stack([xx + yy, xx - yy, 2 * xy], axis=-1)


def find_points(sky: BinnedSky, bands: Sequence[BandView], least_flux: float) -> Points:
    """Measure the bright maxima that have no masked pixel near.

    Parameters
    ----------
    sky
        The binned sum of the bands.
    bands
        The same bands, unbinned.
    least_flux
        Of a point source, in the image's unit.

    Returns
    -------
    points : `Points`
        On the padded image.
    """
    precision = np.sum([band.weights for band in bands], axis=0)
    peaks, lit = (
        np.sum([resize_stamps(band.psfs, 0)[..., 0, 0] * band.weights for band in bands], axis=0),
        precision > 0,
    )
    if not lit.any():
        return Points.none()
    threshold = _WORST_BINNING * least_flux * np.quantile(peaks[lit] / np.sqrt(precision[lit]), 0.1)
    found = np.empty((sky.values.size // 4 + 1, 2), dtype=np.int64)
    found = found[: _find_maxima(sky.values, max(float(threshold), _FAINTEST_BIN), found)]

    sigma = 0.85 * float(np.median(2 * np.pi * peaks[lit] / precision[lit]) ** -0.5)
    half, search = min(round(3 * sigma) + 1, 16), sky.factor // 2 + 1
    y, x = (found * sky.factor + sky.factor // 2).T
    ny, nx = bands[0].image.shape
    inside = (np.minimum(y, x) >= half + search) & (y < ny - half - search) & (x < nx - half - search)
    y, x = y[inside], x[inside]
    cell = y // (ny // len(precision)), x // (ny // len(precision))
    shares = np.array([band.weights[cell] for band in bands]) / np.where(lit, precision, 1)[cell]
    shares = shares.astype(np.float32)[..., None, None]

    def weighted(half: int) -> np.ndarray:
        """Cut out each band, times its share; masked pixels are NaN."""
        stamps = np.array([cut_outs(b.image, y, x, half, b.masked) for b in bands])
        return np.where(shares > 0, stamps, 0) * shares

    brightest = weighted(search).sum(axis=0).reshape(len(y), (2 * search + 1) ** 2).argmax(axis=1)
    dy, dx = np.divmod(brightest, 2 * search + 1)
    y, x = y + dy - search, x + dx - search
    along = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2).astype(np.float32)
    stamps, models = weighted(half), np.array([resize_stamps(band.psfs, half)[cell] for band in bands])
    # The bands' PSFs differ, so the model of their sum depends on the source's colour.
    light, unit_light = stamps @ along @ along, models @ along @ along
    fluxes = np.maximum(light, 0) / np.where(unit_light > 0, unit_light, np.inf)
    weight, model = np.outer(along, along), np.einsum("bn,bnyx->nyx", fluxes, models)
    (total, moments), (_, expected) = _moments(stamps.sum(axis=0), weight), _moments(model, weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = total * np.sqrt(precision[cell] / np.sum(weight**2))
        points = Points(y, x, fluxes.sum(axis=0), snr, (moments - expected) / expected[:, :1])
    return points.only((points.flux > least_flux) & np.isfinite(points.excess).all(axis=1))
