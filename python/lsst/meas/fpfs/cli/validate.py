"""``fpfs-shear validate``."""

from __future__ import annotations

__all__ = ["run"]

import dataclasses
import fnmatch
import os
from pathlib import Path

from ..validation.campaign import load_batches, run_campaign
from ..validation.cases import CASES, Case
from ..validation.plots import plot_results
from ..validation.results import summarize
from ..validation.survey_cases import SurveyCase


def run(
    case: list[str] | None,
    minutes: float | None,
    output: Path,
    cores: int | None,
    galaxy_catalog: Path | None,
    star_catalog: Path | None,
) -> None:
    """Run the chosen cases, then summarize every case in the folder."""
    catalogs = {"galaxy_catalog": galaxy_catalog, "star_catalog": star_catalog}
    changes = {name: str(path.resolve(strict=True)) for name, path in catalogs.items() if path is not None}
    cases = {
        name: dataclasses.replace(known, conditions=dataclasses.replace(known.conditions, **changes))  # type: ignore[arg-type]
        for name, known in CASES.items()
    }
    chosen: dict[str, Case | SurveyCase] = {}
    for pattern in case or ["baseline"]:
        if not (names := fnmatch.filter(cases, pattern)):
            raise ValueError(f"No case matches {pattern!r}. The cases are {', '.join(cases)}.")
        chosen |= {name: cases[name] for name in names}
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        run_campaign(chosen, output, minutes, cores or available or 1)
    finally:
        results = summarize(cases, {name: load_batches(output, name, known) for name, known in cases.items()})
        if len(results):
            results.write(output / "results.ecsv", overwrite=True)
            for name, figure in plot_results(results).items():
                figure.savefig(output / f"{name}.png")
            shown = results["case", "batches", "m", "m_err", "c1", "c1_err", "c2", "c2_err", "n_eff"]
            for name in shown.colnames[2:]:
                shown[name].format = ".2f" if name == "n_eff" else ".5f"
            shown.pprint_all()
            print(f"Wrote {output / 'results.ecsv'} and its plots.")
