"""From batches to biases."""

from __future__ import annotations

__all__ = ["summarize"]

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from ..analysis.jackknife import jackknife_covariance
from ..analysis.mean import SHAPE_NOISE
from .batch import Record
from .cases import COMPARISONS
from .selections import REDSHIFT_BINS
from .survey_cases import Case
from .tally import TERMS

_REPEAT_SIZE = 10

type Cases = Mapping[str, Case]
type Batches = Mapping[int, Record]

_COLUMNS = {
    "case": "The case; 'a: b' is its selection b, and 'a - b' a difference of cases on the same scenes.",
    "batches": "Independent batches; errors are by jackknife over their parts, of up to four patches.",
    "detections": "Sources measured; the images of one scene count once.",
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
    "response_scatter": "The scatter of one source's response, over its mean.",
    "psf_response": "The summed response to the PSF's residual ellipticity, over that to shear.",
    "m_forecast": "The m that the stars forecast; it is corrected unless the PSF model is exact.",
    "m_forecast_err": "Its standard error, without that of what a batch's stars share.",
    "c1_forecast": "The same for c1.",
    "c2_forecast": "The same for c2.",
    "m_quoted": "The uncertainty of m that the correction states for one batch; the rms over the batches.",
    "c1_quoted": "The same for c1.",
    "c2_quoted": "The same for c2.",
    "repeats": f"Disjoint runs of {_REPEAT_SIZE} parts.",
    "repeat_scatter": "The scatter of m among those runs, over the rms of their own error bars.",
}


def _parts(batches: Batches, selection: str, indices: Iterable[int]) -> np.ndarray:
    """Return the sums of each part of some batches, in the order of `.TERMS`."""
    return np.concatenate([batches[index]["terms"][selection] for index in sorted(indices)])


def _estimates(terms: np.ndarray) -> dict[str, np.ndarray]:
    """Return each quantity from all the parts, then with each left out in turn."""
    totals = np.vstack([terms.sum(axis=0), terms.sum(axis=0) - terms]).T
    (
        signal,
        expected,
        control,
        ellipticity,
        response,
        (rows,),
        (squares,),
        (scatter,),
        (area,),
        (psf,),
        *forecast,
    ) = (totals[place] for place in TERMS.values())
    forecast_m, *forecast_c = np.where(np.any(forecast[0]), np.vstack(forecast), np.nan)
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
            "m_forecast": forecast_m / (2 * mean_response),
            "c1_forecast": forecast_c[0] / response[0],
            "c2_forecast": forecast_c[1] / response[1],
        }


def _with_errors(estimates: Mapping[str, np.ndarray]) -> dict[str, Any]:
    row = {"repeats": 0, "repeat_scatter": np.nan}
    for key, values in estimates.items():
        row[key], row[f"{key}_err"] = values[0], jackknife_covariance(values[None, 1:]).item() ** 0.5
    return row | {"detections": int(estimates["detections"][0])}


def _check_repeats(terms: np.ndarray) -> dict[str, Any]:
    starts = range(0, len(terms) - _REPEAT_SIZE + 1, _REPEAT_SIZE)
    runs = [_with_errors(_estimates(terms[start : start + _REPEAT_SIZE])) for start in starts]
    if len(runs) < 2:
        return {}
    m, error = np.array([[run["m"], run["m_err"]] for run in runs]).T
    return {"repeats": len(runs), "repeat_scatter": m.std(ddof=1) / np.mean(error**2) ** 0.5}


def _shape_noise(terms: np.ndarray) -> dict[str, float]:
    """Return the errors of c from the scatter between cells, which a few batches would give only roughly."""
    errors = np.sqrt(terms[:, TERMS["scatter"]].sum()) / terms[:, TERMS["response"]].sum(axis=0)
    return {"c1_err": errors[0], "c2_err": errors[1]}


def _quoted(batches: Batches, selection: str, indices: Iterable[int]) -> dict[str, float]:
    errors = [batches[index].get("quoted", {}).get(selection, [np.nan] * 3) for index in indices]
    return dict(
        zip(("m_quoted", "c1_quoted", "c2_quoted"), np.mean(np.square(errors), axis=0) ** 0.5, strict=True)
    )


def _refer(name: str, selection: str, cases: Cases, batches: Mapping[str, Batches]) -> dict[str, float]:
    """Return m and its error, as the reference's m plus the difference on the scenes that the two share."""
    used = sorted(batches[name])
    steps = [(1, name, used)]
    while (reference := cases[name].reference) and set(used) <= set(batches.get(reference, ())):
        steps.append((-1, reference, used))
        name, used = reference, sorted(batches[reference])
        steps.append((1, name, used))
    m, deviations = 0.0, dict.fromkeys(used, np.zeros(1))
    for sign, name, used in steps:
        whole, *others = _estimates(_parts(batches[name], selection, used))["m"]
        m += sign * whole
        by_batch = (
            sign
            * np.reshape(np.array(others) - np.mean(others), (len(used), -1))
            * (1 - 1 / len(others)) ** 0.5
        )
        deviations |= {index: deviations[index] + own for index, own in zip(used, by_batch, strict=True)}
    return {"m": m, "m_err": float(np.linalg.norm(list(deviations.values())))}


def summarize(cases: Cases, batches: Mapping[str, Batches]) -> Table:
    """Work out the biases.

    Parameters
    ----------
    cases
        By name.
    batches
        By the case's name and the batch's index.

    Returns
    -------
    results : `astropy.table.Table`
        A line for each case, each of its further selections, and each comparison that has batches.
    """
    rows = []
    for name, case in cases.items():
        own = batches.get(name, {})
        for selection in [one for one in case.selections if own and one not in REDSHIFT_BINS]:
            terms = _parts(own, selection, own)
            row = {"case": _label(name, selection, case), "batches": len(own)} | _quoted(own, selection, own)
            row |= _with_errors(_estimates(terms)) | _check_repeats(terms)
            if selection == "all" and case.design != "rotated":
                row |= _shape_noise(terms)
            rows.append(row | (_refer(name, selection, cases, batches) if case.reference else {}))
    for name, other in COMPARISONS:
        shared = set(batches.get(name, ())) & set(batches.get(other, ()))
        for selection in (
            [one for one in cases[name].selections if one in cases[other].selections] if shared else ()
        ):
            first, second = (_estimates(_parts(batches[n], selection, shared)) for n in (name, other))
            difference = {key: first[key] - second[key] * ("forecast" not in key) for key in first}
            difference |= {"n_eff": first["n_eff"] / second["n_eff"], "detections": first["detections"]}
            row = {"case": _label(f"{name} - {other}", selection, cases[name]), "batches": len(shared)}
            rows.append(row | _quoted(batches[name], selection, shared) | _with_errors(difference))
    return Table({name: [row[name] for row in rows] for name in _COLUMNS}, descriptions=_COLUMNS)


def _label(name: str, selection: str, case: Case) -> str:
    return name if selection == case.selections[0] else f"{name}: {selection}"
