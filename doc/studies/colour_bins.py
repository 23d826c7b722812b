"""The additive bias of the colour bins of ``survey_deep``, with less shape noise: colour_bins.py SCENES.

Each scene is measured again with its sky and its noise turned by 90 degrees, under the same PSFs and defects.
"""

import multiprocessing
import sys

import numpy as np
from common import with_errors, write_table

from lsst.meas.fpfs.validation.designs import Trial
from lsst.meas.fpfs.validation.patches import NoiseBank, Patch, load_config
from lsst.meas.fpfs.validation.survey_cases import SURVEY_CASES
from lsst.meas.fpfs.validation.tally import TERMS, Tally

CASE = SURVEY_CASES["survey_deep"]
CONFIG = load_config(CASE.pipeline, CASE.settings)


def measure_scene(scene):
    rng = np.random.default_rng([18, scene])
    patch, tally = Patch(CASE.conditions, CASE.cells, rng), Tally(CASE.selections)
    trial = Trial(patch, CONFIG, NoiseBank(scene // 32), rng)
    noise = trial.draw_noise()
    turned = {band: [np.rot90(field).copy() for field in pair] for band, pair in noise.items()}
    images = patch.render([(patch.sky, (0, 0)), (patch.sky.spun(patch.tract.side), (0, 0))])
    for image, own in zip(images, (noise, turned), strict=True):
        tally.add(trial.measure(image, own), 1 / 2)
    return list(tally.sums.values())


def additive(total):
    return 1e5 * total[:, TERMS["ellipticity"]] / total[:, TERMS["response"]]


if __name__ == "__main__":
    with multiprocessing.Pool() as pool:
        values, errors = with_errors(additive, pool.map(measure_scene, range(int(sys.argv[1])), chunksize=16))
    lines = [
        (name, *(f"{value:+.0f} ± {error:.0f}" for value, error in zip(*found, strict=True)))
        for name, *found in zip(CASE.selections, values, errors, strict=True)
    ]
    write_table("colour_bins", ("Sample", "c₁ [10⁻⁵]", "c₂ [10⁻⁵]"), lines)
