"""From batches to biases."""

from __future__ import annotations

__all__ = ["summarize"]

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from ..analysis.mean import SHAPE_NOISE, jackknife_covariance
from .batch import SHEAR
from .cases import COMPARISONS, Case
from .survey_cases import SurveyCase
from .tally import TERMS

_REPEAT_SIZE = 10

type Cases = Mapping[str, Case | SurveyCase]
type Batches = Mapping[int, Mapping[str, Any]]

_COLUMNS = {
    "case": "The case; 'a: b' is its selection b, and 'a - b' a difference of cases on the same scenes.",
    "batches": "Independent batches, each with galaxies of its own; errors are by jackknife over them.",
    "detections": "Rows measured; a survey case's versions of one scene count once.",
    "m": "Multiplicative bias, over the components that were applied; for a field, of xi's amplitude.",
    "m_err": "Its standard error.",
    "m1": "Multiplicative bias of gamma_1; NaN if it is not applied. For a field, of xi_plus.",
    "m1_err": "Its standard error.",
    "m2": "Multiplicative bias of gamma_2; NaN if it is not applied. For a field, of xi_minus.",
    "m2_err": "Its standard error.",
    "c1": "Additive bias of gamma_1.",
    "c1_err": "Its standard error.",
    "c2": "Additive bias of gamma_2.",
    "c2_err": "Its standard error.",
    "m_plain": "m from the case's own images alone, with neither a reference nor the control variate.",
    "m_plain_err": "Its standard error, which heavy tails make unreliable.",
    "n_eff": "Effective density per square arcminute of usable area; for a difference, the ratio.",
    "n_eff_err": "Its standard error.",
    "response_scatter": "The scatter of one row's response, over its mean.",
    "psf_response": "The summed response to the PSF's residual ellipticity, over that to shear.",
    "repeats": f"Disjoint runs of {_REPEAT_SIZE} batches.",
    "repeat_scatter": "The scatter of m among those runs, over the rms of their own error bars.",
}


def _terms(record: Mapping[str, Any], selection: str, case: Case | SurveyCase) -> np.ndarray:
    """Return a batch's sums in the order of `.TERMS`."""
    if isinstance(case, SurveyCase):
        return np.array(record["terms"][selection])
    plus, minus = np.array(record["sums"][selection])
    both, applied = plus + minus, np.arange(1, 3) == case.component
    response, signal = both[2:4] + both[5:7], (plus - minus)[:2] / SHEAR
    rest = both[4], np.nan, record["scatter"] * (selection == "all"), record["area"], np.nan
    return np.concatenate(
        [applied * signal, applied * response, applied * both[5:7], both[:2], response, rest]
    )


def _estimates(
    records: Sequence[Mapping[str, Any]], selection: str, case: Case | SurveyCase
) -> dict[str, np.ndarray]:
    """Return each quantity from all the batches, then with each left out in turn."""
    terms = np.array([_terms(record, selection, case) for record in records])
    totals = np.vstack([terms.sum(axis=0), terms.sum(axis=0) - terms]).T
    signal, expected, control, ellipticity, response, (rows,), (squares,), (scatter,), (area,), (psf,) = (
        totals[place] for place in TERMS.values()
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        m, c, mean_response = signal / expected - 1, ellipticity / response, response.mean(axis=0)
        return {
            "detections": rows,
            "m": signal.sum(axis=0) / expected.sum(axis=0) - 1,
            "m1": m[0],
            "m2": m[1],
            "c1": c[0],
            "c2": c[1],
            "m_plain": signal.sum(axis=0) / (expected - control).sum(axis=0) - 1,
            "n_eff": (SHAPE_NOISE * mean_response) ** 2 / np.where(scatter > 0, scatter * area, np.nan),
            "response_scatter": np.sqrt(squares * rows / mean_response**2 - 1),
            "psf_response": np.where(psf != 0, psf, np.nan) / mean_response,
        }


def _row(name: str, estimates: Mapping[str, np.ndarray]) -> dict[str, Any]:
    row = {"case": name, "batches": len(estimates["c1"]) - 1, "repeats": 0, "repeat_scatter": np.nan}
    for key, values in estimates.items():
        row[key], row[f"{key}_err"] = values[0], jackknife_covariance(values[None, 1:]).item() ** 0.5
    return row | {"detections": int(estimates["detections"][0])}


def _check_repeats(
    records: Sequence[Mapping[str, Any]], selection: str, case: Case | SurveyCase
) -> dict[str, Any]:
    starts = range(0, len(records) - _REPEAT_SIZE + 1, _REPEAT_SIZE)
    runs = [_row("", _estimates(records[start : start + _REPEAT_SIZE], selection, case)) for start in starts]
    if len(runs) < 2:
        return {}
    m, error = np.array([[run["m"], run["m_err"]] for run in runs]).T
    return {"repeats": len(runs), "repeat_scatter": m.std(ddof=1) / np.mean(error**2) ** 0.5}


def _shape_noise(
    records: Sequence[Mapping[str, Any]], selection: str, case: Case | SurveyCase
) -> dict[str, float]:
    """Return the errors of c from the scatter between cells, which a few batches would give only roughly."""
    total = np.sum([_terms(record, selection, case) for record in records], axis=0)
    errors = np.sqrt(total[TERMS["scatter"]]) / total[TERMS["response"]]
    return {"c1_err": errors[0], "c2_err": errors[1]}


def _refer(name: str, cases: Cases, batches: Mapping[str, Batches]) -> dict[str, float]:
    """Return m and its error, as the reference's m plus the difference on the scenes that the two share."""
    terms, used = [(1, name, sorted(batches[name]))], sorted(batches[name])
    while (reference := getattr(cases[name], "reference", None)) and set(used) <= set(
        batches.get(reference, ())
    ):
        terms.append((-1, reference, used))
        name, used = reference, sorted(batches[reference])
        terms.append((1, name, used))
    m, deviations = 0.0, dict.fromkeys(used, 0.0)
    for sign, name, used in terms:
        records = [batches[name][index] for index in used]
        whole, *others = _estimates(records, cases[name].selections[0], cases[name])["m"]
        m += sign * whole
        for index, without in zip(used, others, strict=True):
            deviations[index] += sign * (without - np.mean(others)) * (1 - 1 / len(used)) ** 0.5
    return {"m": m, "m_err": float(np.linalg.norm(list(deviations.values())))}


def summarize(cases: Cases, batches: Mapping[str, Batches]) -> Table:
    """Make a row for each case, each of its further selections, and each comparison that has batches."""
    rows = []
    for name, case in cases.items():
        records = [record for _, record in sorted(batches.get(name, {}).items())]
        for number, selection in enumerate(case.selections if records else ()):
            label = f"{name}: {selection}" if number else name
            rows.append(
                _row(label, _estimates(records, selection, case)) | _check_repeats(records, selection, case)
            )
            if not number and getattr(case, "design", "spun") != "spun":
                rows[-1] |= _shape_noise(records, selection, case)
            if not number and getattr(case, "reference", None):
                rows[-1] |= _refer(name, cases, batches)
    for pair in COMPARISONS:
        if shared := sorted(set(batches.get(pair[0], ())) & set(batches.get(pair[1], ()))):
            first, second = (
                _estimates([batches[n][i] for i in shared], cases[n].selections[0], cases[n]) for n in pair
            )
            difference = {key: first[key] - second[key] for key in first}
            difference |= {"n_eff": first["n_eff"] / second["n_eff"], "detections": first["detections"]}
            rows.append(_row(" - ".join(pair), difference))
    return Table({name: [row[name] for row in rows] for name in _COLUMNS}, descriptions=_COLUMNS)
