"""Cholesky's method for a sparse matrix, with each row kept only from its first term to the diagonal.

LAPACK's banded routine makes every row as long as the longest.
"""

from __future__ import annotations

__all__ = ["factor_skyline"]

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .jit import kernel


@kernel
def _lay_out(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    diagonal: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Put each term (i, j) of the lower half at ``diagonal[i] - i + j``."""
    for n, i in enumerate(rows):
        for at in range(starts[n], starts[n + 1]):
            if columns[at] <= i:
                terms[diagonal[i] - i + columns[at]] = values[at]


@kernel
def _factor(lengths: np.ndarray, diagonal: np.ndarray, terms: np.ndarray) -> None:
    """Replace A by L, where A = L L^T."""
    for i in range(len(lengths)):
        for j in range(i - lengths[i], i + 1):
            at, rest = diagonal[i] - i + j, terms[diagonal[i] - i + j]
            for back in range(1, min(lengths[i] - i + j, lengths[j]) + 1):
                rest -= terms[np.uintp(at - back)] * terms[np.uintp(diagonal[j] - back)]
            terms[at] = rest / terms[diagonal[j]] if j < i else math.sqrt(rest)


@kernel
def _substitute(lengths: np.ndarray, diagonal: np.ndarray, terms: np.ndarray, values: np.ndarray) -> None:
    """Replace b by the x for which L L^T x = b."""
    for i in range(len(values)):
        rest = values[i]
        for back in range(1, lengths[i] + 1):
            rest -= terms[np.uintp(diagonal[i] - back)] * values[np.uintp(i - back)]
        values[i] = rest / terms[diagonal[i]]
    for i in range(len(values) - 1, -1, -1):
        found = values[i] = values[i] / terms[diagonal[i]]
        for back in range(1, lengths[i] + 1):
            values[np.uintp(i - back)] -= terms[np.uintp(diagonal[i] - back)] * found


def factor_skyline(matrix: csc_array, longest: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """Reorder and factor a matrix.

    Parameters
    ----------
    matrix
        Symmetric and positive-definite.
    longest
        The most terms that a row may keep before its diagonal.

    Returns
    -------
    solve : callable or `None`
        Takes a right-hand side. It is `None` if some row would be too long.
    """
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.empty(len(order), dtype=int)
    place[order] = np.arange(len(order))
    lengths = (place - np.minimum.reduceat(columns := place[matrix.indices], matrix.indptr[:-1]))[order]
    if lengths.max() > longest:
        return None
    diagonal = np.cumsum(lengths + 1) - 1
    terms = np.zeros(diagonal[-1] + 1)
    _lay_out(matrix.indptr, columns, matrix.data, place, diagonal, terms)
    _factor(lengths, diagonal, terms)

    def solve(right: np.ndarray) -> np.ndarray:
        _substitute(lengths, diagonal, terms, values := right[order])
        return np.asarray(values[place])

    return solve
