"""What the campaign leaves out by not shearing the outlines of wide groups: groups.py SCENES."""

import dataclasses
import sys

import numpy as np
from common import with_errors

from lsst.meas.fpfs.simulation import sky
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import Survey
from lsst.meas.fpfs.validation.designs import DESIGNS, Trial
from lsst.meas.fpfs.validation.patches import NoiseBank, load_config
from lsst.meas.fpfs.validation.tally import TERMS

SURVEY = Survey(years=1, seeing=(1.2, 1.2), structure=True, clustering=True)
REACH = 5.0  # Pixels: a neighbour at d pulls a shape by about d^2 exp(-d^2 / 2 REACH^2).

sums = []
for scene in range(int(sys.argv[1])):
    rng = np.random.default_rng([16, scene])
    patch = Patch(SURVEY, Tract(14), rng)
    places = patch.sky.anchor + patch.sky.offset
    patch.sky = dataclasses.replace(patch.sky, anchor=places, offset=0 * places)
    tally = DESIGNS["sequence"](Trial(patch, load_config("survey", {}), NoiseBank(16), rng), scene % 2, 1)
    sums.append([tally.sums()[TERMS[term]].sum() for term in ("signal", "expected")])
(m,), (error,) = with_errors(lambda total: [total[0] / total[1] - 1], sums)

# A shear gives the separations in a Gaussian group a quadrupole of d^2 / 2 sigma^2.
d, richness = np.arange(0.0, 60.0)[:, None], sky._RICHNESS
variance = 2 * (sky._PAIR_SIGMA * (richness / 2) ** 0.83) ** 2
pairs = np.multiply(sky._SHARES, richness - 1) * np.exp(-(d**2) / (2 * variance)) / variance
pull = np.sum(pairs * d**2 / variance * d**3 * np.exp(-(d**2) / (2 * REACH**2)), axis=0)
share = pull[richness > sky._RICHEST_SHEARED].sum() / pull.sum()
print(f"With no group's separations sheared, m = {m:+.4f} +- {error:.4f}.")
print(f"The wide groups hold {share:.1%} of that, or {share * m:+.5f}.")
