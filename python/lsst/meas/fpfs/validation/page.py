"""The manual's table and plots: ``python -m lsst.meas.fpfs.validation.page FOLDER doc/lsst.meas.fpfs``."""

from __future__ import annotations

__all__ = ["write_page"]

import csv
import fnmatch
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from .campaign import load_batches
from .plots import plot_results
from .results import summarize
from .survey_cases import SURVEY_CASES

_HEADER = ("Case", "Conditions", "Sources [10⁶]", "m [10⁻³]", "c₁ [10⁻⁵]", "c₂ [10⁻⁵]", "n_eff [arcmin⁻²]")
_YIELD_HEADER = (
    "Seeing, noise and galaxies",
    "n_eff over the paper's",
    "One source's response: scatter over mean",
    "The same for the paper's",
    "Sensitivity to PSF errors over the paper's",
)


def _measurement(row: Any, name: str, unit: float = 1.0, sign: str = "+") -> str:
    value, error = row[name] / unit, row[f"{name}_err"] / unit
    if not np.isfinite(value + error):
        return ""
    digits = 0 if error >= 3 else 1 if error >= 0.3 else 2
    return f"{value:{sign}.{digits}f}\u00a0±\u00a0{error:.{digits}f}".replace("-", "−")


def _line(row: Any) -> list[str]:
    name, m = str(row["case"]), _measurement(row, "m", 1e-3)
    label, about, n_eff = f"``{name}``", "", _measurement(row, "n_eff", sign="")
    if " - " in name:
        return [
            "",
            "Less ``{}``, on the same scenes".format(name.split(" - ")[1]),
            "",
            m,
            "",
            "",
            f"×{n_eff}",
        ]
    if ": " in name:
        label, about = "", name.split(": ")[1]
    else:
        about = SURVEY_CASES[name].about
    additive = [_measurement(row, column, 1e-5) for column in ("c1", "c2")]
    return [label, about, f"{row['detections'] / 1e6:.2f}", m, *additive, n_eff]


def _yield_lines(results: Table) -> Iterator[list[str]]:
    """Set each case beside the paper's estimator on the same scenes."""
    rows = {str(row["case"]): row for row in results}
    for name, case in SURVEY_CASES.items():
        if (ratio := rows.get(f"{name} - {name}_paper")) is not None:
            ours, papers = rows[name], rows[f"{name}_paper"]
            yield [
                case.about,
                _measurement(ratio, "n_eff", sign=""),
                *(f"{row['response_scatter']:.2f}" for row in (ours, papers)),
                f"{ours['psf_response'] / papers['psf_response']:.2f}",
            ]


def _write_csv(path: Path, lines: Iterable[Sequence[str]]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows(lines)


def write_page(folder: Path, manual: Path) -> None:
    """Summarize the survey cases in a folder of ``fpfs-shear validate``, into the manual's folder."""
    batches = {name: load_batches(folder, name, case) for name, case in SURVEY_CASES.items()}
    results = summarize(SURVEY_CASES, batches)
    if not len(results):
        raise ValueError(f"{folder} has no batch of any survey case.")
    order = list(SURVEY_CASES)
    places = [order.index(name.split(": ")[0].split(" - ")[0]) for name in results["case"]]
    results = results[np.argsort(places, kind="stable")]
    results.write(manual / "results" / "survey.ecsv", overwrite=True)
    lines = (_line(row) for row in results if not fnmatch.fnmatch(row["case"], "* - *_paper"))
    _write_csv(manual / "results" / "survey.csv", [_HEADER, *lines])
    _write_csv(manual / "results" / "yield.csv", [_YIELD_HEADER, *_yield_lines(results)])
    for name, figure in plot_results(results).items():
        if name != "additive":
            figure.savefig(manual / "figures" / f"{name}.png")


if __name__ == "__main__":
    write_page(Path(sys.argv[1]), Path(sys.argv[2]))
