"""Recover a Gaussian field's xi from measured sources tiled over 100 deg2: cosmic_shear.py FIELDS."""

import logging
import sys

import numpy as np
from common import make_task, write_table

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import simulate_patch
from lsst.meas.fpfs.simulation.survey import Survey
from lsst.meas.fpfs.validation.data_vector import realize

TRACT = Tract(cells=20)
OPTIONS = {"degrees": 10, "count": 100_000, "min_sep": 3, "max_sep": 24, "nbins": 3, "patches": 100}


def mean_of(values):
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.3f}"


def chi2(misses, covariance):
    return misses @ np.linalg.solve(covariance, misses)


def summarize(fields):
    measured, own, expected, covariances = (np.array(each) for each in zip(*fields, strict=True))
    (count, points), mean = measured.shape, covariances.mean(axis=0)
    hartlap = (OPTIONS["patches"] - points - 2) / (OPTIONS["patches"] - 1)
    matched = np.linalg.solve(mean, expected.mean(axis=0))
    ratios = measured.std(axis=0, ddof=1) / np.sqrt(np.diag(mean))
    rows = [("Fields; points in the data vector", f"{count}; {points}")]
    for name, truth in (("the field's own ξ±", own), ("the ξ± of its power spectrum", expected)):
        misses = measured - truth
        each = [hartlap * chi2(*one) / points for one in zip(misses, covariances, strict=True)]
        rows += [
            (f"Amplitude over {name}", mean_of(measured @ matched / (truth @ matched))),
            (f"χ² a point against {name}, with each field's jackknife", mean_of(each)),
        ]
    scatter = [chi2(one, mean) / points * count / (count - 1) for one in measured - measured.mean(axis=0)]
    rows += [
        ("Covariance between fields over the jackknife's, averaged over all modes", mean_of(scatter)),
        (
            "Scatter of a point over its quoted error: least, median, greatest",
            ", ".join(f"{r:.2f}" for r in np.quantile(ratios, [0, 0.5, 1])),
        ),
    ]
    write_table("cosmic_shear", ("Measure", "Result"), rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    catalog = make_task("survey").run(simulate_patch(Survey(bands="griz"), TRACT, 22)[0]).catalog
    summarize([realize(catalog, 150 * TRACT.cells, seed, **OPTIONS) for seed in range(int(sys.argv[1]))])
