"""A report's findings, in words."""

from __future__ import annotations

__all__ = ["Status", "Verdict", "headline", "judge"]

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...flags import MAY_BIAS, CellFlag, count_flags
from .findings import Findings
from .null_tests import NullTest

_M_LIMIT = 0.003
"""LSST's ten-year requirement."""
_C_LIMIT = 3e-4
"""LSST has set none; this changes a xi_plus of 1.5e-5 as much as the limit on m does."""
_LOST_CELLS = 0.05
_UNLIKELY, _ALARMING = 0.01, 0.001


class Status(enum.Enum):
    """Each has its colour."""

    FAIL = "#b3261e"
    CHECK = "#9a5b00"
    PASS = "#1b6e3c"
    UNTESTED = "#5f6368"
    NOTE = "#35598f"


class Verdict(NamedTuple):
    status: Status
    topic: str
    finding: str


def _pair(symbol: str, values: np.ndarray, errors: np.ndarray, digits: int) -> str:
    return ", ".join(
        f"{symbol}{index} = {value:+.{digits}f} ± {error:.{digits}f}"
        for index, value, error in zip("₁₂", values, errors, strict=True)
    )


def _forecast(symbol: str, values: np.ndarray, errors: np.ndarray, limit: float, source: str) -> Verdict:
    if np.any(np.abs(values) - 2 * errors > limit):
        status, relation = Status.FAIL, "beyond"
    elif np.all(np.abs(values) + 2 * errors < limit):
        status, relation = Status.PASS, "within"
    else:
        status, relation = Status.CHECK, "too uncertain to hold against"
    numbers = _pair(symbol, values, errors, 4 if limit > 1e-3 else 5)
    return Verdict(status, f"Forecast {symbol}", f"{numbers}: {relation} {source} of {limit:g}")


def _null(test: NullTest) -> Verdict:
    chi2, dof, p_value = test.significance
    if not dof:
        reason = "It varies too little." if len(test.centres) == 1 else "There are too few data."
        return Verdict(Status.UNTESTED, test.title, reason)
    status = Status.FAIL if p_value < _ALARMING else Status.CHECK if p_value < _UNLIKELY else Status.PASS
    return Verdict(status, test.title, f"χ² = {chi2:.1f} for {dof} degrees of freedom, p = {p_value:.2g}")


def _area(found: Findings) -> Iterator[Verdict]:
    flags = found.cells["flags"]
    lost = flags & CellFlag.NOT_MEASURED != 0
    finding = (
        f"{found.cells['primary_area'].sum():.1f} arcmin²; {lost.sum()} of {len(lost)} cells not measured"
    )
    if not lost.all():
        finding += f", and {found.cells['masked_fraction'][~lost].mean():.1%} of the rest masked"
    yield Verdict(Status.CHECK if lost.mean() > _LOST_CELLS else Status.NOTE, "Area", finding)
    if doubts := count_flags(flags[~lost] & MAY_BIAS.value):
        finding = ", ".join(f"{name} in {count:,}" for name, count in doubts.items())
        yield Verdict(Status.CHECK, "Cells whose flags may bias the shear", finding)


def judge(found: Findings) -> list[Verdict]:
    """Return a verdict on each check, the most important first."""
    verdicts, skipped = list(_area(found)), dict(found.skipped)
    if (mean := found.mean) is not None:
        verdicts += [
            Verdict(Status.NOTE, "n_eff", f"{mean.n_eff:.1f} per arcmin², from {mean.count:,} rows"),
            Verdict(
                Status.NOTE, "Mean shear", _pair("γ", mean.shear, mean.error, 4) + ", in the pixel frame"
            ),
        ]
    if (bias := found.bias) is not None:
        verdicts += [
            _forecast("m", bias.m, bias.m_error, _M_LIMIT, "LSST's requirement"),
            _forecast("c", bias.c, bias.c_error, _C_LIMIT, "the matching limit"),
        ]
        starved = np.count_nonzero(np.isnan(bias.by_patch["m"][:, 0]))
        finding = f"{bias.n_stars:,}; {starved} of {len(bias.by_patch)} patches have too few of their own"
        verdicts.append(Verdict(Status.CHECK if starved else Status.NOTE, "PSF stars", finding))
    elif "PSF forecast" in skipped:
        verdicts.append(Verdict(Status.CHECK, "No forecast of m and c", skipped.pop("PSF forecast")))
    verdicts += map(_null, found.tests)
    return verdicts + [Verdict(Status.UNTESTED, topic, reason) for topic, reason in skipped.items()]


def headline(verdicts: list[Verdict]) -> str:
    """Count the verdicts."""
    words = {
        Status.FAIL: "failed",
        Status.CHECK: "to check",
        Status.PASS: "passed",
        Status.UNTESTED: "untested",
    }
    statuses = [verdict.status for verdict in verdicts]
    return ", ".join(f"{statuses.count(status)} {word}" for status, word in words.items()) + "."
