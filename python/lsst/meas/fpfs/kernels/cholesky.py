"""Solving sparse, positive-definite systems whose terms mostly lie near the diagonal."""

from __future__ import annotations

__all__ = ["SparseMatrix", "factorize"]

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .jit import kernel

# Up to this mean length of the factor's rows, SuperLU spends longer on its set-up than we do in all.
_NARROW = 48


class SparseMatrix(NamedTuple):
    """A symmetric matrix in compressed sparse form, with each row's columns in order."""

    values: np.ndarray
    columns: np.ndarray
    starts: np.ndarray


@kernel
def _factor(matrix: SparseMatrix, firsts: np.ndarray, origins: np.ndarray, lower: np.ndarray) -> None:
    """Fill Cholesky's L, whose row i starts at column ``firsts[i]``; (i, j) is ``lower[origins[i] + j]``."""
    for i in range(len(firsts)):
        row = lower[origins[i] :]
        for at in range(matrix.starts[i], matrix.starts[i + 1]):
            if matrix.columns[at] <= i:
                row[matrix.columns[at]] = matrix.values[at]
        for j in range(firsts[i], i + 1):
            other, rest = lower[origins[j] :], row[j]
            for k in range(max(firsts[i], firsts[j]), j):
                rest -= row[np.uintp(k)] * other[np.uintp(k)]
            row[j] = rest / other[j] if j < i else math.sqrt(rest)


@kernel
def _substitute(firsts: np.ndarray, origins: np.ndarray, lower: np.ndarray, x: np.ndarray) -> None:
    for i in range(len(x)):
        row, rest = lower[origins[i] :], x[i]
        for j in range(firsts[i], i):
            rest -= row[np.uintp(j)] * x[np.uintp(j)]
        x[i] = rest / row[i]
    for i in range(len(x) - 1, -1, -1):
        row = lower[origins[i] :]
        x[i] = found = x[i] / row[i]
        for j in range(firsts[i], i):
            x[np.uintp(j)] -= row[np.uintp(j)] * found


def factorize(matrix: SparseMatrix) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves for a right-hand side."""
    firsts = matrix.columns[matrix.starts[:-1]]
    lengths = np.arange(len(firsts)) - firsts + 1
    if lengths.sum() > _NARROW * len(lengths):
        from scipy.sparse import csc_array, linalg  # Slow to import, and seldom needed.

        options = {"SymmetricMode": True, "Equil": False}
        factors = linalg.splu(
            csc_array(tuple(matrix)),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options=options,
        )
        return lambda right: np.asarray(factors.solve(right))

    origins, lower = np.cumsum(lengths - 1), np.zeros(lengths.sum())
    _factor(matrix, firsts, origins, lower)

    def solve(right: np.ndarray) -> np.ndarray:
        _substitute(firsts, origins, lower, x := right.astype(float))
        return x

    return solve
