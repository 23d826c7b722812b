"""E and B modes from xi_plus and xi_minus on a finite range of angles: logarithmic COSEBIs."""

from __future__ import annotations

__all__ = ["measure_modes", "stack_modes"]

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..calibration import Calibration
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
    """Return the first E and B modes over their shape noise, of columns that are corrected already."""
    sources, variance, _, _ = make_sources(Calibration(columns, correct_psf=False), None)
    xi = correlate("GG", sources, min_sep=min_sep, max_sep=max_sep, nbins=_BINS, bin_slop=1, num_threads=1)
    words = "b_modes", "B modes", f"COSEBI, {min_sep:.2g} to {max_sep:.2g} arcmin"
    if (fewest := xi.npairs.min()) < _FEWEST_PAIRS:
        return NullTest(
            *words, reason=f"One bin of separation has {fewest:.0f} pairs, and {_FEWEST_PAIRS} are needed."
        )
    if not variance:
        return NullTest(*words, reason="The sources have no ellipticity.")
    plus, minus = filters = _filters(min_sep, max_sep)
    modes = np.array([plus @ xi.xip + sign * minus @ xi.xim for sign in (1, -1)])
    root = np.linalg.cholesky(np.einsum("sab,scb,b->ac", filters, filters, 2 * variance**2 / xi.npairs))
    # Of a pure B mode, xi_minus says as much again as xi_plus.
    fault = np.linalg.solve(root, 2 * plus @ (1 / xi.rnom)) * sources.k.mean() ** 2
    return _test(NullTest(*words), np.linalg.solve(root, modes.T).T, np.linalg.norm(fault))


def _test(test: NullTest, ratios: np.ndarray, sensitivity: float) -> NullTest:
    """Test modes with independent noise of unit variance."""
    return test._replace(
        centres=np.arange(1, _MODES + 1),
        shear=ratios,
        error=np.ones_like(ratios),
        significance=chi_square(ratios[1], np.eye(_MODES)),
        fault="B modes that add {} to ξ₊ at 1′, falling as 1/θ",
        fault_error=1 / sensitivity if sensitivity else np.inf,
    )


def stack_modes(tests: Sequence[NullTest]) -> NullTest:
    """Average several tracts' modes, each over its own range and by its sensitivity."""
    if not (made := [test for test in tests if test.significance.dof and test.fault_error < np.inf]):
        return tests[0]
    weights = np.array([1 / test.fault_error for test in made])
    ratios = np.tensordot(weights, [test.shear for test in made], 1) / np.linalg.norm(weights)
    label = made[0].label if len({test.label for test in made}) == 1 else "COSEBI, over each tract's range"
    return _test(made[0]._replace(label=label), ratios, float(np.linalg.norm(weights)))
