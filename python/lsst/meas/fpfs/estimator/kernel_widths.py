"""Choosing each cell's kernel from its PSFs."""

from __future__ import annotations

__all__ = ["KernelWidths", "band_shares"]

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .config import EstimatorConfig
from .window import Window, plan_window

# Widths come from a fixed sequence, so that cells can share their buffers and tables.
_STEPS_AN_OCTAVE = 16
_MAX_WIDENING = 6  # Steps.
_WIDEST = 9.0  # Pixels.
# A band with this share of a cell's information is worth a wider kernel.
_WORTHWHILE_SHARE = 0.1
# A band can give shapes with this fraction of the width that it would choose for itself.
_LEAST_FRACTION = 0.8
# A small galaxy's information on shear falls as this power of the seeing.
_SEEING_POWER = -6
# The bias that the zeros of a stamp's transform may cause.
_TOLERANCE = 5e-4


def band_shares(fwhms: np.ndarray, variances: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Estimate each band's share of the information on shear, as FWHM^-6 / variance.

    Parameters
    ----------
    fwhms, variances, usable
        Of shape (band, ...): the seeing, the sky's variance, and whether the band gives shapes.

    Returns
    -------
    shares : `numpy.ndarray`
        Of the same shape; they add up to 1 wherever a band is usable.
    """
    information = np.where(usable, fwhms, np.inf) ** _SEEING_POWER / variances
    return information / np.maximum(information.sum(axis=0), np.finfo(float).tiny)


class KernelWidths:
    """The smoothing kernels that cells of one size can have; step 0 is ``sigma_arcsec``.

    Parameters
    ----------
    cell_size
        In pixels.
    pixel_scale
        Arcseconds a pixel.
    config
        The estimator's settings.
    """

    def __init__(self, cell_size: int, pixel_scale: float, config: EstimatorConfig) -> None:
        self._cell_size, self._ratio = cell_size, config.kernel_over_fwhm
        self._least, self._aperture = config.sigma_arcsec / pixel_scale, config.aperture_arcsec / pixel_scale
        self.top = (
            max(0, math.floor(_STEPS_AN_OCTAVE * math.log2(_WIDEST / self._least))) if self._ratio else 0
        )

    def sigma(self, step: int) -> float:
        """Return the width in pixels."""
        return self._least * 2 ** (step / _STEPS_AN_OCTAVE)

    def window(self, step: int) -> Window:
        """Return the window of a step's kernel."""
        return plan_window(self._cell_size, self.sigma(step), self._aperture)

    def reach(self, seeing: float | None = None) -> int:
        """Return the pixels that must exist on every side of a cell.

        Parameters
        ----------
        seeing
            The greatest FWHM to allow for, in pixels; by default any.
        """
        first = self.top if seeing is None else min(math.ceil(self._steps(np.array(seeing))), self.top)
        return self.window(int(self.last_step(first))).reach

    def first_steps(self, fwhms: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Fit each cell's kernel to the bands that matter in it.

        Parameters
        ----------
        fwhms, shares
            Of shape (band, cell): the seeing in pixels, and `band_shares`.

        Returns
        -------
        steps : `numpy.ndarray`
            For each cell, the first to try.
        """
        typical = np.sum(shares * fwhms, axis=0)
        worst = np.max(fwhms * (shares >= _WORTHWHILE_SHARE), axis=0)
        steps = np.maximum(np.floor(self._steps(typical)), np.ceil(self._steps(_LEAST_FRACTION * worst)))
        return np.minimum(steps, self.top).astype(int)

    def tolerance(self, step: Any, first: Any, fwhm: ArrayLike, share: ArrayLike) -> np.ndarray:
        """Return the greatest `.Fitness.loss` at which a band still gives shapes.

        It is zero if the band is too blurred for the kernel, and infinite at the last step that is tried.

        Parameters
        ----------
        step, first
            The step that is being tried, and the cell's first. All four arguments may be arrays.
        fwhm, share
            The band's seeing in pixels, and its share from `band_shares`.
        """
        is_last = step >= self.last_step(first)
        limit = np.where(is_last, math.inf, _TOLERANCE / np.maximum(share, _WORTHWHILE_SHARE))
        return np.where(self.sigma(step) < _LEAST_FRACTION * self._ratio * np.asarray(fwhm), 0.0, limit)

    def last_step(self, first: Any) -> Any:
        """Return the last step to try: a noisy or cut stamp can need more than its FWHM says."""
        return np.minimum(first + _MAX_WIDENING, self.top)

    def _steps(self, fwhm: np.ndarray) -> np.ndarray:
        return _STEPS_AN_OCTAVE * np.log2(np.maximum(self._ratio * fwhm / self._least, 1))
