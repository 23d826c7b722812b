"""Choosing each cell's kernel from its PSFs."""

from __future__ import annotations

__all__ = ["KernelLadder", "band_shares", "seeing_of"]

import math
from collections.abc import Sequence

import numpy as np

from ..estimator.config import EstimatorConfig
from ..estimator.psf import PsfStamps
from ..estimator.window import Window, plan_window

# Widths come from a ladder, so that cells can share their buffers and tables.
_RUNGS_AN_OCTAVE = 16
_MAX_WIDENING = 6  # Rungs.
_WIDEST = 9.0  # Pixels.
# A band with this share of a cell's information is worth a wider kernel.
_WORTHWHILE_SHARE = 0.1
# A band can give shapes with this fraction of the width that it would choose for itself.
_LEAST_FRACTION = 0.8
# A small galaxy's information on shear falls as this power of the seeing.
_SEEING_POWER = -6
# The bias that the zeros of a stamp's transform may cause.
_TOLERANCE = 5e-4
# A PSF counts as round up to this elongation.
_ROUND = 1.08


def seeing_of(psfs: PsfStamps) -> np.ndarray:
    """Return the FWHM that the kernel must fit, which for an elongated PSF is near that of its major axis."""
    return psfs.fwhm * np.maximum(psfs.elongation / _ROUND, 1)


def band_shares(fwhms: np.ndarray, variances: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Estimate each band's share of the information on shear; bands are on the first axis."""
    information = np.where(usable, fwhms, np.inf) ** _SEEING_POWER / variances
    return information / np.maximum(information.sum(axis=0), np.finfo(float).tiny)


class KernelLadder:
    """The kernels that cells of one size can have; rung 0 is ``sigma_arcsec``."""

    def __init__(self, cell_size: int, pixel_scale: float, config: EstimatorConfig) -> None:
        self._cell_size, self._ratio = cell_size, config.kernel_over_fwhm
        self._least, self._aperture = config.sigma_arcsec / pixel_scale, config.aperture_arcsec / pixel_scale
        self.top = (
            max(0, math.floor(_RUNGS_AN_OCTAVE * math.log2(_WIDEST / self._least))) if self._ratio else 0
        )

    def sigma(self, rung: int) -> float:
        """Return the width in pixels."""
        return self._least * 2 ** (rung / _RUNGS_AN_OCTAVE)

    def window(self, rung: int) -> Window:
        return plan_window(self._cell_size, self.sigma(rung), self._aperture)

    def reach(self, seeing: float | None = None) -> int:
        """Return the pixels that must exist on every side of a cell, at any seeing up to the one given."""
        first = self.top if seeing is None else min(math.ceil(self._rungs(np.array(seeing))), self.top)
        return self.window(self.further_rungs(first)[-1]).reach

    def first_rungs(self, fwhms: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Fit each cell's kernel to the bands that matter in it; both arrays have bands on the first axis."""
        typical = np.sum(shares * fwhms, axis=0)
        worst = np.max(fwhms * (shares >= _WORTHWHILE_SHARE), axis=0)
        rungs = np.maximum(np.floor(self._rungs(typical)), np.ceil(self._rungs(_LEAST_FRACTION * worst)))
        return np.minimum(rungs, self.top).astype(int)

    def tolerance(self, rung: int, first: int, fwhm: float, share: float) -> float:
        """Return how much of a kernel a band may lose: none if it is too blurred, any at the last resort."""
        if self.sigma(rung) < _LEAST_FRACTION * self._ratio * fwhm:
            return 0.0
        return (
            _TOLERANCE / max(share, _WORTHWHILE_SHARE) if rung < self.further_rungs(first)[-1] else math.inf
        )

    def further_rungs(self, first: int) -> Sequence[int]:
        """Return the rungs to try in turn: a noisy or cut stamp can need more than its FWHM says."""
        return range(first, min(first + _MAX_WIDENING, self.top) + 1)

    def _rungs(self, fwhm: np.ndarray) -> np.ndarray:
        return _RUNGS_AN_OCTAVE * np.log2(np.maximum(self._ratio * fwhm / self._least, 1))
