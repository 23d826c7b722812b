"""What the studies share: the two estimators, errors over scenes, and the manual's tables."""

import csv
import re
from pathlib import Path

import numpy as np

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.analysis.jackknife import jackknife_covariance

MANUAL = Path(__file__).parents[1] / "lsst.meas.fpfs"


def make_task(name, **settings):
    """Return the task with the paper's settings, or with those of survey.yaml."""
    config = FpfsShearConfig()
    if name == "survey":
        config.load(Path(__file__).parents[2] / "config" / "survey.py")
    config.update(**settings)
    return FpfsShearTask(config=config)


def with_errors(function, sums):
    """Apply a function to the total of each scene's sums, and to the totals without each scene."""
    sums = np.array(sums)
    total = sums.sum(axis=0)
    left_out = np.array([np.ravel(function(total - one)) for one in sums]).T
    value = np.array(function(total))
    return value, np.sqrt(np.diag(jackknife_covariance(left_out))).reshape(value.shape)


def write_table(name, header, rows):
    """Print a table, and write it where the manual reads it."""
    path = MANUAL / "results" / f"{name}.csv"
    lines = [[str(cell).replace(" ± ", "\u00a0±\u00a0") for cell in row] for row in (header, *rows)]
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [re.sub(r"(?<![\w)])-(?=\d)", "−", cell) for cell in line] for line in lines
        )
    print(path.read_text(encoding="utf-8"))
