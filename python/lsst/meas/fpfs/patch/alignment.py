"""Finding how far each band lies from where its PSF stamps say.

Bands that are a distance d apart blur their sum along d, which looks like a shear. An off-centre stamp may be
right, and a centred one may be wrong, so only the galaxies can tell: a few pilot cells are measured first.
"""

from __future__ import annotations

__all__ = ["choose_pilot", "find_shifts", "measure_offsets"]

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..estimator.cell import Candidates
from ..estimator.fields import CellNoise

_PILOT_CELLS, _ODD_CELLS = 16, 4
# In pixels: how far a galaxy's colours move its centre, and the least shift worth making (c under 2e-5).
_COLOUR_GRADIENT, _LEAST_SHIFT = 0.05, 0.02
_MIN_SNR, _MAX_OFFSET, _MIN_GALAXIES = 8.0, 2.5, 5
_SIGNIFICANCE, _CLIP = 4.0, 4.0


class Offsets(NamedTuple):
    """Where each band puts each galaxy, from the combined bands' place; the first two axes are those."""

    offset: np.ndarray
    """(dy, dx) in pixels."""
    precision: np.ndarray
    """Its inverse variance; zero where the band cannot tell."""


def choose_pilot(targets: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Choose some of the targets: evenly spread, and those whose stamps' ``centroids`` are least usual."""
    apart = centroids[targets] - centroids[targets].mean(axis=1, keepdims=True)
    oddity = np.abs(apart - np.median(apart, axis=0)).max(axis=(1, 2))
    odd = np.argsort(-oddity, kind="stable")[:_ODD_CELLS]
    spread = (np.arange(_PILOT_CELLS) * (5**0.5 - 1) / 2 % 1 * len(targets)).astype(int)
    return targets[np.union1d(spread, odd[oddity[odd] > _LEAST_SHIFT])]


def measure_offsets(found: Candidates, mask_values: np.ndarray, noise: CellNoise, sigma: float) -> Offsets:
    """Take a step of Newton's method towards each band's own peak."""
    tables, sigmas = found.flux_derivatives[mask_values == 0], np.array(noise.band_sigmas)
    # The response field has the same galaxies, and only it is sampled to the second order.
    slope, bend = tables[:, :, 0][..., [0, 1], [1, 0]], -(tables[:, :, 1, 2, 0] + tables[:, :, 1, 0, 2]) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = sigma * slope / bend[..., None]
        usable = (bend > _MIN_SNR * sigmas) & (np.abs(offset).max(axis=-1, initial=0) < _MAX_OFFSET)
        precision = 1 / ((sigma * sigmas / bend) ** 2 + _COLOUR_GRADIENT**2)
    return Offsets(np.where(usable[..., None], offset, 0), np.where(usable, precision, 0))


def _fit_shift(differences: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the galaxies' mean offset if it matters, or zero; and the clipped chi-square about that."""

    def chi_squares(shift: np.ndarray) -> np.ndarray:
        return precision * np.sum((differences - shift) ** 2, axis=1)

    shift = np.zeros(2)
    if len(precision) >= _MIN_GALAXIES:
        scatter = chi_squares(np.median(differences, axis=0))
        kept = scatter <= _CLIP**2 * np.median(scatter)
        mean = np.average(differences[kept], axis=0, weights=precision[kept])
        variance = chi_squares(mean)[kept].sum() / (2 * kept.sum() - 2) / precision[kept].sum()
        if mean @ mean > max(_LEAST_SHIFT**2, _SIGNIFICANCE**2 * variance):
            shift = mean
    return shift, float(np.minimum(chi_squares(shift), _CLIP**2).sum())


def find_shifts(pilot: Mapping[int, Offsets], centroids: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return how far to move each PSF, with the shape (target, band, 2) of the stamps' ``centroids``.

    Each band's stamps are either left where they are or centred on those of the best band, whichever suits
    the galaxies better; and then all are moved together. ``shares`` has the bands on its last axis.
    """
    shifts, best = np.zeros(centroids.shape), shares.sum(axis=0).argmax()
    if not pilot:
        return shifts
    offset, precision = map(np.concatenate, zip(*pilot.values(), strict=True))
    target = np.repeat(list(pilot), [len(cell.offset) for cell in pilot.values()])
    for band in np.delete(np.arange(shares.shape[1]), best):
        both = (precision[:, band] > 0) & (precision[:, best] > 0)
        differences = offset[both, band] - offset[both, best]
        combined = 1 / (1 / precision[both, band] + 1 / precision[both, best])
        centring = centroids[:, best] - centroids[:, band]
        as_given, as_given_fit = _fit_shift(differences, combined)
        centred, centred_fit = _fit_shift(differences - centring[target[both]], combined)
        # Centring needs no fitted shift where it is the whole cure, so there it wins a tie.
        margin = -_SIGNIFICANCE if as_given.any() and not centred.any() else _SIGNIFICANCE**2
        shifts[:, band] = centring + centred if centred_fit + margin < as_given_fit else as_given
    return shifts
