"""``fpfs-shear validate``."""

from __future__ import annotations

__all__ = ["run"]

import fnmatch
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..outputs import Outputs, check_outputs
from ..validation.campaign import load_batches, run_campaign
from ..validation.cases import CASES
from ..validation.plots import plot_results
from ..validation.results import summarize
from ..validation.survey_cases import Case


def _write_results(cases: Mapping[str, Case], output: Path) -> None:
    results = summarize(cases, {name: load_batches(output, name, case) for name, case in cases.items()})
    if not len(results):
        return
    with Outputs() as outputs:
        results.write(outputs.path(output / "results.ecsv"))
        for name, figure in plot_results(results).items():
            figure.savefig(outputs.open(output / f"{name}.png"), format="png")
    shown = results["case", "batches", "m", "m_err", "c1", "c1_err", "c2", "c2_err", "n_eff"]
    for name in shown.colnames[2:]:
        shown[name].format = ".2f" if name == "n_eff" else ".5f"
    shown.pprint_all()
    print(f"Wrote {output / 'results.ecsv'} and its plots.")


def run(
    case: list[str] | None, minutes: float | None, output: Path, cores: int | None, **files: Path | None
) -> None:
    """Run the chosen cases, then summarize every case in the folder; ``files`` are fields of `.Survey`."""
    changes: dict[str, Any] = {name: str(path.resolve(strict=True)) for name, path in files.items() if path}
    cases = {name: replace(old, conditions=replace(old.conditions, **changes)) for name, old in CASES.items()}
    chosen: dict[str, Case] = {}
    for pattern in case or ["baseline"]:
        if not (names := fnmatch.filter(cases, pattern)):
            raise ValueError(f"No case matches {pattern!r}. The cases are {', '.join(cases)}.")
        chosen |= {name: cases[name] for name in names}
    check_outputs([output / "results.ecsv"])
    for name, own in chosen.items():
        sources = ", ".join(f"{kind} = {source}" for kind, source in own.conditions.sources.items())
        print(f"{name}: {own.estimator}; {sources}.", flush=True)
    if not case:
        print("For the recommended estimator, that of survey.yaml, give --case survey.", flush=True)
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        run_campaign(chosen, output, minutes, cores or available or 1)
    finally:
        _write_results(cases, output)
