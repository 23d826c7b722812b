"""A report's findings, in words."""

from __future__ import annotations

__all__ = ["Status", "Verdict", "headline", "judge"]

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .advice import ADVICE
from .findings import Findings
from .null_tests import NullTest
from .significance import detectable

_M_LIMIT = 0.003
"""LSST's ten-year requirement."""
_C_LIMIT = 3e-4
"""LSST has set none; this changes a xi_plus of 1.5e-5 as much as the limit on m does."""
_LOST_CELLS = 0.05
_UNLIKELY, _ALARMING = 0.01, 0.001
_POWER = 0.9
_MOST_CAVEATS = 3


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


def _advised(status: Status, topic: str, finding: str, check: str) -> Verdict:
    cause, step = ADVICE[check]
    return Verdict(status, topic, f"{finding} Likely cause: {cause} Next step: {step}")


def _forecast(found: Findings, symbol: str, limit: float, source: str) -> Verdict:
    values, errors = getattr(found.bias, symbol), getattr(found.bias, f"{symbol}_error")
    topic, numbers = f"Forecast {symbol}", _pair(symbol, values, errors, 4 if limit > 1e-3 else 5)
    if np.all(np.abs(values) + 2 * errors < limit):
        reach = f"It would have detected {symbol} = {2 * errors.max():.2g}."
        return Verdict(Status.PASS, topic, f"{numbers}: within {source} of {limit:g}. {reach}")
    if not np.any(np.abs(values) - 2 * errors > limit):
        finding = f"{numbers}: too uncertain to hold against {source} of {limit:g}."
        return _advised(
            Status.CHECK, topic, finding, "few_stars" if np.any(np.abs(values) < 2 * errors) else symbol
        )
    finding, status = f"{numbers}: beyond {source} of {limit:g}.", Status.FAIL
    if not found.carries_correction:
        finding += " The catalog does not carry the correction, so give psf_stars= to the analysis."
    elif np.all(2 * errors < limit):
        finding, status = (
            f"{finding} The catalog carries the correction, which brings it within.",
            Status.CHECK,
        )
    else:
        finding += " The catalog carries the correction, but that is too uncertain to bring it within."
    return _advised(status, topic, finding, symbol)


def _null(test: NullTest, is_corrected: bool = False) -> Verdict:
    chi2, dof, p_value = test.significance
    if not dof:
        return Verdict(Status.UNTESTED, test.title, test.reason)
    finding = f"χ² = {chi2:.1f} for {dof} degrees of freedom, p = {p_value:.2g}."
    if p_value >= _UNLIKELY:
        fault = test.fault.format(f"{detectable(dof, _UNLIKELY, _POWER) * test.fault_error:.2g}")
        return Verdict(Status.PASS, test.title, f"{finding} It would have detected {fault}.")
    status = Status.FAIL if p_value < _ALARMING and not is_corrected else Status.CHECK
    finding += " The catalog carries a correction for it." * is_corrected
    return _advised(status, test.title, finding, test.name)


def _area(found: Findings) -> Iterator[Verdict]:
    counts, lost = found.counts, found.lost.total()
    finding = f"{counts['primary_area']:.1f} arcmin² primary, of {counts['usable_area']:.1f} measured."
    if lost > 0:
        causes = ", ".join(
            f"{area:,.{0 if area >= 100 else 2}f} to {cause}" for cause, area in (+found.lost).most_common()
        )
        finding += (
            f" Lost {lost:,.1f} arcmin² ({100 * lost / (lost + counts['usable_area']):.3g}%): {causes}."
        )
    finding += f" {counts['n_lost_cells']:,} of {counts['n_cells']:,} cells have no usable area."
    if counts["n_lost_cells"] > _LOST_CELLS * counts["n_cells"]:
        yield _advised(Status.CHECK, "Area", finding, "area")
    else:
        yield Verdict(Status.NOTE, "Area", finding)
    if found.doubts:
        finding = ", ".join(f"{name} in {count:,}" for name, count in found.doubts.items())
        yield _advised(Status.CHECK, "Cells whose flags may bias the shear", f"{finding}.", "flags")
    if counts["n_sources"] and counts["n_sources"] != counts["n_listed"]:
        finding = (
            f"The cells count {counts['n_sources']:,} sources, and the catalog has {counts['n_listed']:,}."
        )
        yield _advised(Status.CHECK, "Tables that disagree", finding, "tables")


def judge(found: Findings) -> list[Verdict]:
    """Return a verdict on each check, the most important first."""
    verdicts, skipped = list(_area(found)), dict(found.skipped)
    if (mean := found.mean) is not None:
        shear = (
            "Blinded" if found.is_blind else _pair("γ", mean.shear, mean.error, 4) + ", in the pixel frame"
        )
        state = (
            f"The shear on this page is {'' if found.is_corrected else 'not '}corrected for the PSF's errors."
        )
        verdicts += [
            Verdict(Status.NOTE, "n_eff", f"{mean.n_eff:.1f} per arcmin², from {mean.count:,} sources."),
            Verdict(Status.NOTE, "Mean shear", f"{shear}. {state}"),
        ]
    if (bias := found.bias) is not None:
        verdicts += [
            _forecast(found, "m", _M_LIMIT, "LSST's requirement"),
            _forecast(found, "c", _C_LIMIT, "the matching limit"),
        ]
        few = np.count_nonzero(np.isnan(bias.by_patch["m"][:, 0]))
        finding = f"{bias.n_stars:,}; {few} of {len(bias.by_patch)} patches have too few of their own."
        more = len(bias.caveats) - _MOST_CAVEATS
        finding = " ".join(
            [finding, *bias.caveats[:_MOST_CAVEATS], *[f"There are {more} more such."] * (more > 0)]
        )
        status = Status.CHECK if few or bias.caveats else Status.NOTE
        verdicts.append(
            _advised(status, "PSF stars", finding, "few_stars")
            if few
            else Verdict(status, "PSF stars", finding)
        )
    elif "PSF forecast" in skipped:
        verdicts.append(Verdict(Status.CHECK, "No forecast of m and c", skipped.pop("PSF forecast")))
    verdicts += map(_null, found.binned + found.patterns)
    verdicts += [_null(test, found.carries_correction) for test in found.trends]
    if not found.trends:
        skipped["PSF residuals against magnitude and colour"] = "There are no PSF stars."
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
