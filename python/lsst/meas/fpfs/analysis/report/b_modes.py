"""E and B modes from xi_plus and xi_minus on a finite range of angles: logarithmic COSEBIs."""

from __future__ import annotations

__all__ = ["measure_modes"]

import numpy as np
from numpy.polynomial.legendre import legvander

from ..columns import Columns
from ..correlation import correlate, make_sources
from .null_tests import NullTest
from .significance import chi_square

_MODES, _BINS, _STEPS_A_BIN = 4, 30, 50
_FEWEST_PAIRS = 30


def _filters(min_sep: float, max_sep: float) -> np.ndarray:
    """Return the weights of each mode on the bins of xi_plus and of xi_minus, with shape (2, modes, bins)."""
    steps = _BINS * _STEPS_A_BIN
    place = (np.arange(steps) + 0.5) / steps
    theta = min_sep * (max_sep / min_sep) ** place
    measure = theta**2 * np.log(max_sep / min_sep) / steps  # theta d theta
    # Polynomials in log(theta) of rising degree, blind to the two ambiguous modes, 1 and theta^2.
    basis = legvander(2 * place - 1, _MODES + 1)
    ambiguous = np.array([measure, measure * theta**2]) @ basis
    blind = basis[:, 2:] - basis[:, :2] @ np.linalg.solve(ambiguous[:, :2], ambiguous[:, 2:])
    plus = np.linalg.qr(blind * np.sqrt(measure / theta)[:, None])[0].T / np.sqrt(measure / theta)
    plus *= np.sign(plus[:, :1])

    def integral(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.cumsum(values * measure, axis=1) - values * measure / 2)

    minus = plus + 4 * integral(plus) / theta**2 - 12 * integral(plus * theta**2) / theta**4
    return (np.array([plus, minus]) * measure / 2).reshape(2, _MODES, _BINS, -1).sum(axis=-1)


def measure_modes(columns: Columns, min_sep: float, max_sep: float) -> NullTest:
    """Return the first E and B modes over their shape noise, and test the B modes."""
    # Only ratios to the noise are wanted, so the response drops out.
    sources, variance, _ = make_sources(columns, None, None)
    xi = correlate("GG", sources, min_sep=min_sep, max_sep=max_sep, nbins=_BINS, bin_slop=1, num_threads=1)
    words = "b_modes", "B modes", f"COSEBI, {min_sep:.2g} to {max_sep:.2g} arcmin"
    if xi.npairs.min() < _FEWEST_PAIRS or not variance:
        return NullTest(*words)
    plus, minus = filters = _filters(min_sep, max_sep)
    modes = np.array([plus @ xi.xip + sign * minus @ xi.xim for sign in (1, -1)])
    covariance = np.einsum("sab,scb,b->ac", filters, filters, 2 * variance**2 / xi.npairs)
    ratios = np.linalg.solve(np.linalg.cholesky(covariance), modes.T).T  # With independent noise.
    return NullTest(
        *words, np.arange(1, _MODES + 1), ratios, np.ones_like(ratios), chi_square(modes[1], covariance)
    )
