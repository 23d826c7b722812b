"""The few lines that end every run: the area measured, the area lost and why, and what may bias the shear."""

from __future__ import annotations

__all__ = ["Summary", "log_summary", "lost_areas", "patch_summaries_held_back", "summarize"]

import contextlib
import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .flags import FLAG_DOCS, LEFT_OUT, MAY_BIAS, CellFlag, count_flags, has_flags
from .schema import get_notes

_LOG = logging.getLogger(__name__)
_MAX_LOST_CELLS = 0.05
_MASKED_AREA = "masked_area_"
# LSST's limit on m, and a bias so large that a first-order correction leaves more than that.
_MAX_M, _MAX_CORRECTED_M = 0.003, 0.05
_MAX_C = 3e-4
_MAX_CAVEATS = 5
_ESTIMATORS = {
    ("pixels", "paper", "renoise"): "the paper's; survey.yaml's has about twice its n_eff",
    ("maxima", "learned", "light"): "survey.yaml's",
}


class Summary(NamedTuple):
    """Sentences about a run; ``str`` gives them all, a line each."""

    facts: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        return "\n".join([*self.facts, *(f"WARNING: {line}" for line in self.warnings)])


def _share(part: float, whole: float) -> str:
    return f"{100 * part / whole:.3g}%"


def _area(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} in {count:,}" for name, count in counts.items())


def _name_cause(kind: str) -> str:
    return "mask planes and bad pixels" if kind == "pixels" else f"{kind} masks"


def lost_areas(cells: pa.Table) -> dict[str, float]:
    """Sum the area that is not usable, by its cause.

    Parameters
    ----------
    cells
        The cell table of one patch or many.

    Returns
    -------
    areas : `dict` [`str`, `float`]
        In square arcminutes.
    """
    measured = ~has_flags(np.asarray(cells["flags"]), CellFlag.NOT_MEASURED)
    usable = np.asarray(cells["usable_area"], dtype=float)[measured]
    masked = {
        _name_cause(name.removeprefix(_MASKED_AREA)): np.asarray(cells[name], dtype=float)[measured]
        for name in cells.column_names
        if name.startswith(_MASKED_AREA)
    } or {"masks": usable.max(initial=0) - usable}  # Schema 1 has no areas by kind.
    has_area = "area" in cells.column_names
    whole = np.asarray(cells["area"]) if has_area else np.full(len(cells), usable.max(initial=0))
    areas = {cause: float(area.sum()) for cause, area in masked.items()}
    return areas | {"cells that could not be measured": float(whole[~measured].sum())}


def _name_estimator(notes: Mapping[str, Any]) -> list[str]:
    settings = {name: str(notes.get(name)) for name in ("detection", "weighting", "noise_correction")}
    listed = ", ".join(f"{name}={value}" for name, value in settings.items())
    known = _ESTIMATORS.get((settings["detection"], settings["weighting"], settings["noise_correction"]))
    return [f"Estimator: {listed}" + (f" ({known})." if known else ".")] if "detection" in notes else []


def _describe_psf(notes: Mapping[str, Any]) -> Summary:
    """State what the stars forecast, and whether the catalog carries its correction."""
    given = notes.get("psf_correction") or []
    tracts = [note for note in (given if isinstance(given, list) else [given]) if note]
    caveats = [caveat for note in tracts for caveat in note["caveats"]]
    if len(caveats) > _MAX_CAVEATS:
        caveats[_MAX_CAVEATS:] = [f"The tracts' logs have {len(caveats) - _MAX_CAVEATS} more on the PSF."]
    forecasts = [note for note in tracts if "m" in note]
    if any(note["applied"] and "m" not in note for note in tracts):
        caveats.insert(
            0, "The catalog carries a correction for the PSF model's errors, whose size is not summed."
        )
    if any(not note["applied"] and "m" not in note for note in tracts):
        caveats.insert(0, "The PSF model is untested, and its errors may bias the shear by m = 0.02 or more.")
    if not forecasts:
        return Summary([], caveats)
    stars = np.array([note["n_stars"] for note in forecasts])
    m, m_error, c, c_error = (
        np.average([note[name] for note in forecasts], axis=0, weights=stars + 1)
        for name in ("m", "m_error", "c", "c_error")
    )
    line = (
        f"{stars.sum():,} stars forecast m = {m.mean():+.4f} ± {m_error.mean():.4f} and c = ({c[0]:+.1e}, "
        f"{c[1]:+.1e}) ± {c_error.mean():.1e} from the PSF model's errors"
        + (", as a mean of the tracts. " if len(forecasts) > 1 else ". ")
    )
    if all(note["applied"] for note in forecasts):
        line += "The catalog carries the correction, and every analysis function applies it."
        if is_bad := abs(m.mean()) > _MAX_CORRECTED_M:
            line += " So large an error may bias the shear even then: improve the model."
    else:
        line += "The catalog is not corrected: give psf_stars= to the analysis, or set correct_psf."
        is_bad = abs(m.mean()) > max(_MAX_M, 2 * m_error.mean()) or np.any(
            abs(c) > np.maximum(_MAX_C, 3 * c_error)
        )
    return Summary([], [line, *caveats]) if is_bad else Summary([line], caveats)


def summarize(cells: pa.Table, unusable_patches: int = 0) -> Summary:
    """Describe a cell table of one patch or many, given how many more patches had nothing to measure.

    Parameters
    ----------
    cells
        The cell table. Its notes name the estimator, and hold the stars' forecast.
    unusable_patches
        The patches that are not in it.
    """
    flags, usable = np.asarray(cells["flags"]), np.asarray(cells["usable_area"], dtype=float)
    kept = usable > 0
    lost = {cause: area for cause, area in lost_areas(cells).items() if area > 0}
    lost_area, lost_cells = sum(lost.values()), int(np.sum(~kept))
    rows = np.sum(cells["n_sources"].to_numpy())
    facts = [
        f"Measured {_area(usable.sum())} arcmin², in {kept.sum():,} of {len(cells):,} cells: {rows:,} rows."
    ]
    warnings: list[str] = []

    if lost:
        causes = ", ".join(
            f"{_area(lost[cause])} to {cause}" for cause in sorted(lost, key=lambda c: -lost[c])
        )
        facts.append(
            f"Lost {_area(lost_area)} arcmin² ({_share(lost_area, lost_area + usable.sum())}): {causes}."
        )
    if lost_cells:
        reasons = _listed(count_flags(flags[~kept] & LEFT_OUT.value))
        line = f"Lost {lost_cells:,} of the cells ({_share(lost_cells, len(cells))}): {reasons}."
        (warnings if lost_cells > _MAX_LOST_CELLS * len(cells) else facts).append(line)
    if unusable_patches:
        warnings.append(f"Besides, {unusable_patches:,} of the patches had no cell that could be measured.")
    if (dropped := kept & has_flags(flags, CellFlag.BAND_DROPPED)).any():
        reasons = _listed(count_flags(flags[dropped] & LEFT_OUT.value))
        facts.append(f"A band was left out of {dropped.sum():,} of the cells: {reasons}.")

    doubts = count_flags(flags[kept] & MAY_BIAS.value)
    for name, count in doubts.items():
        where = f"{count:,} of the measured cells ({_share(count, len(cells) - lost_cells)})"
        warnings.append(f"May bias the shear: {name} in {where}. {FLAG_DOCS[CellFlag[name]]}")
    notes = get_notes(cells)
    psf = _describe_psf(notes)
    if not (doubts or psf.warnings):
        facts.append("No measured cell has a flag that may bias the shear.")
    return Summary([*facts, *_name_estimator(notes), *psf.facts], [*warnings, *psf.warnings])


def log_summary(cells: pa.Table, place: str) -> None:
    """Log the summary, with the place before each line.

    Parameters
    ----------
    cells
        The cell table.
    place
        Such as the tract and patch.
    """
    for level, lines in zip((logging.INFO, logging.WARNING), summarize(cells), strict=True):
        for line in lines:
            _LOG.log(level, "%s: %s", place, line.removeprefix(f"{place}: "))


@contextlib.contextmanager
def patch_summaries_held_back() -> Iterator[None]:
    """Silence `log_summary`, for a caller that gives one summary of many patches."""
    before, _LOG.disabled = _LOG.disabled, True
    try:
        yield
    finally:
        _LOG.disabled = before
