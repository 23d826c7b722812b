"""Errors and significances from the scatter between groups of sources."""

from __future__ import annotations

__all__ = ["jackknife", "jackknife_covariance"]

import numpy as np


def jackknife_covariance(left_out: np.ndarray) -> np.ndarray:
    """Return the covariance from estimates that each leave out one group.

    Parameters
    ----------
    left_out
        With shape (values, groups).

    Returns
    -------
    covariance : `numpy.ndarray`
        With shape (values, values); NaN with fewer than two groups.
    """
    count = left_out.shape[-1]
    if count < 2:
        return np.full((len(left_out), len(left_out)), np.nan)
    deviations = left_out - left_out.mean(axis=-1, keepdims=True)
    return (count - 1) / count * deviations @ deviations.T


def jackknife(numerators: np.ndarray, denominators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ratios of sums over groups, and their covariance.

    Parameters
    ----------
    numerators, denominators
        With shape (values, groups).

    Returns
    -------
    ratios, covariance : `numpy.ndarray`
        With shapes (values,) and (values, values).
    """
    top, bottom = numerators.sum(axis=-1, keepdims=True), denominators.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (top / bottom)[:, 0], jackknife_covariance((top - numerators) / (bottom - denominators))
