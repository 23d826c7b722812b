"""The tables of the campaign: accuracy.py FOLDER, where FOLDER is that of fpfs-shear validate."""

import re
import sys
from pathlib import Path

import numpy as np
from common import MANUAL, write_table

from lsst.meas.fpfs.validation.campaign import load_batches
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.survey_cases import SURVEY_CASES

_HEADER = ("Case", "Conditions", "Sources [10⁶]", "m [10⁻³]", "c₁ [10⁻⁵]", "c₂ [10⁻⁵]", "n_eff [arcmin⁻²]")
_YIELD_HEADER = (
    "Seeing, noise and galaxies",
    "n_eff over the paper's",
    "One source's response: scatter over mean",
    "The same for the paper's",
    "Sensitivity to PSF errors over the paper's",
)


def _measurement(row, name, unit=1.0, sign="+"):
    value, error = row[name] / unit, row[f"{name}_err"] / unit
    if not np.isfinite(value + error):
        return ""
    digits = 0 if error >= 3 else 1 if error >= 0.3 else 2
    return f"{value:{sign}.{digits}f} ± {error:.{digits}f}"


def _line(row):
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


def _yield_lines(results):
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


def main(folder):
    batches = {name: load_batches(folder, name, case) for name, case in SURVEY_CASES.items()}
    results = summarize(SURVEY_CASES, batches)
    if not len(results):
        raise ValueError(f"{folder} has no batch of any survey case.")
    order = list(SURVEY_CASES)
    places = [order.index(name.split(": ")[0].split(" - ")[0]) for name in results["case"]]
    results = results[np.argsort(places, kind="stable")]
    if lines := list(_yield_lines(results)):
        write_table("yield", _YIELD_HEADER, lines)
    # psf_pairs.py has the twins' differences, and the table above those from the paper's estimator.
    results = results[[not re.search(r" - .*_(paper|exact)|_exact: ", name) for name in results["case"]]]
    is_survey = np.char.startswith(results["case"], "survey")
    for name, own in (("survey", results[is_survey]), ("simple_cases", results[~is_survey])):
        if len(own):
            own.write(MANUAL / "results" / f"{name}.ecsv", overwrite=True)
            write_table(name, _HEADER, map(_line, own))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
