"""n_eff per unit of total area, beside release 439888b's on the same pixels: power.py CHECKOUT PATCHES.

CHECKOUT is a clone of that commit. Both run with survey.yaml's settings.
"""

import logging
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import make_task, with_errors, write_table

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.sample import group_tiles, weigh_rows
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import simulate_patch
from lsst.meas.fpfs.validation.cases import CASES

# Each of our variants adds one step to the one before.
VARIANTS = {
    "Learned mixture of modes": {"match_seams": False, "spectral_slope": 0.0},
    "and bands weighed for a galaxy": {"match_seams": False},
    "and seams matched": {},
}
RELEASE = """
import logging, pickle, sys
from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd
assert "match_seams" not in FpfsShearConfig(), "This is not the release."
logging.disable(logging.WARNING)
config = FpfsShearConfig()
config.update(detection="maxima", weighting="learned", noise_correction="light")
while arrays := pickle.load(sys.stdin.buffer):
    coadds = {band: make_coadd(Tract(cells=20), 0, band, *own[:4]) for band, own in arrays.items()}
    for band, own in arrays.items():
        coadds[band].mask.array[:] = own[4]
    results = FpfsShearTask(config=config).run(coadds)
    pickle.dump((results.catalog, results.cells), sys.stdout.buffer)
    sys.stdout.flush()
"""


def sums(catalog, cells):
    """Return the response, the variance, the response to an error in the PSF's moments, and the areas."""
    rows = Columns(catalog)
    sample, tiles = weigh_rows(rows, None), group_tiles(rows)
    variance = np.mean([np.sum(np.bincount(tiles, part) ** 2) for part in sample.ellipticity])
    harm = np.sum(np.trace(weigh_rows(rows, None, "psf").response) / rows["sigma_arcsec"] ** 2) / 2
    areas = (np.sum(cells[name]) for name in ("area", "usable_area", "masked_area_seam"))
    return [np.trace(sample.response).sum() / 2, variance, harm, *areas]


def figures(totals):
    response, variance, harm, area, usable, seams = totals.T
    n_eff, sensitivity = 0.26**2 * response**2 / variance / area, harm / response
    return [n_eff, n_eff / n_eff[0], sensitivity / sensitivity[0], 100 * usable / area, 100 * seams / area]


def compare(release, name, count):
    tasks, found = [make_task("survey", **settings) for settings in VARIANTS.values()], []
    for seed in range(count):
        coadds, patch = simulate_patch(CASES[name].conditions, Tract(cells=20), seed)
        arrays = {
            band.name: (
                c.image.array,
                c.variance.array,
                c.noise_realizations[0].array,
                band.model_stamps,
                c.mask.array,
            )
            for band, c in zip(patch.bands, coadds.values(), strict=True)
        }
        pickle.dump(arrays, release.stdin)
        release.stdin.flush()
        theirs, ours = pickle.load(release.stdout), (task.run(coadds) for task in tasks)
        found.append([sums(*theirs), *(sums(results.catalog, results.cells) for results in ours)])
    values, errors = with_errors(figures, found)
    for label, value, error in zip(("Release 439888b", *VARIANTS), values.T, errors.T, strict=True):
        ratios = [f"{value[n]:.3f} ± {error[n]:.3f}" if error[n] else "1" for n in (1, 2)]
        yield [
            f"``{name}``",
            label,
            f"{value[0]:.1f} ± {error[0]:.1f}",
            *ratios,
            *(f"{v:.1f}" for v in value[3:]),
        ]


def main(checkout, count):
    environment, pipe = os.environ | {"PYTHONPATH": str(checkout / "python")}, subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", RELEASE], stdin=pipe, stdout=pipe, env=environment
    ) as release:
        rows = [row for name in ("survey", "survey_deep") for row in compare(release, name, count)]
        pickle.dump(None, release.stdin)
    titles = (
        "n_eff (arcmin⁻²)",
        "Over the release's",
        "Sensitivity to PSF errors",
        "Usable area (%)",
        "Lost to seams (%)",
    )
    write_table("power", ("Case", "Estimator", *titles), rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(Path(sys.argv[1]), int(sys.argv[2]))
