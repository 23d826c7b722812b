"""Reduced shear at any strength, from the response across the shear.

If neither the unlensed galaxies nor the estimator prefer a direction, then for any weights
sum(w e) / sum(d(w e_across) / d gamma_across) = g / (1 + g^2).
"""

from __future__ import annotations

__all__ = ["check_maxima", "response_across", "stretch"]

import numpy as np

from .columns import Columns


def check_maxima(columns: Columns) -> None:
    """Refuse sources at pixels, whose response knows the directions of the grid."""
    if "is_maximum" not in columns or not columns["is_maximum"].all():
        raise ValueError(
            'exact=True needs sources measured with detection="maxima", as pipelines/survey.yaml does. '
            "Sources at pixels respond 6% less to gamma_1 than to gamma_2, which would bias the result."
        )


def response_across(response: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the part of 2 x 2 responses that is at right angles to a pair (g1, g2)."""
    angle = np.arctan2(direction[1], direction[0])
    across = np.array([-np.sin(angle), np.cos(angle)])
    return np.asarray(np.einsum("i...,ij...,j...->...", across, response, across))


def stretch(ratio: np.ndarray) -> np.ndarray:
    """Return 1 + g^2, given g / (1 + g^2); NaN beyond 1/2, which no shear can give."""
    with np.errstate(invalid="ignore"):
        return np.asarray(2 / (1 + np.sqrt(1 - 4 * ratio**2)))
