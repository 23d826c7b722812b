"""How far a null test is from zero."""

from __future__ import annotations

__all__ = ["ChiSquare", "chi_square", "chi_square_of_groups", "chi_square_of_ratios", "detectable"]

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrinc

_GROUPS_A_VALUE = 3


class ChiSquare(NamedTuple):
    """NaN if there are too few data for a test."""

    chi2: float = math.nan
    dof: int = 0
    p_value: float = math.nan


def chi_square(values: np.ndarray, covariance: np.ndarray) -> ChiSquare:
    """Test whether values are zero; any that the others fix do not count."""
    kept = np.diag(covariance) > 0
    scale = np.sqrt(np.diag(covariance)[kept])
    variances, axes = np.linalg.eigh(covariance[np.ix_(kept, kept)] / np.outer(scale, scale))
    free = variances > 1e-8
    chi2, dof = np.sum((values[kept] / scale @ axes[:, free]) ** 2 / variances[free]), int(free.sum())
    return ChiSquare(float(chi2), dof, float(chdtrc(dof, chi2))) if dof else ChiSquare()


def detectable(dof: int, p_value: float, power: float) -> float:
    """Return how many standard errors a fault needs for a test to fall below a p-value with some power."""
    return math.sqrt(chndtrinc(chdtri(dof, p_value), dof, 1 - power))


def chi_square_of_groups(terms: np.ndarray) -> ChiSquare:
    """Test whether sums over independent groups, which lie on the last of two axes, are zero.

    The covariance is taken about zero. With few groups that errs towards passing, never towards an alarm.
    """
    result = chi_square(terms.sum(axis=1), terms @ terms.T)
    return result if np.count_nonzero(terms.any(axis=0)) >= _GROUPS_A_VALUE * result.dof else ChiSquare()


def chi_square_of_ratios(top: np.ndarray, bottom: np.ndarray) -> ChiSquare:
    """Test whether each component's ratio of sums is the same in all bins; axes are component, bin, group."""
    total = bottom.sum(axis=(1, 2), keepdims=True)
    misses = top - bottom * top.sum(axis=(1, 2), keepdims=True) / total
    # Each group also moves the common ratio, which takes a degree of freedom.
    misses -= misses.sum(axis=1, keepdims=True) * bottom.sum(axis=2, keepdims=True) / total
    return chi_square_of_groups(np.concatenate(misses))
