"""Weigh many halos as the cluster demo does, with COSMOS galaxies: cluster_masses.py HALOS."""

import sys

import numpy as np
from common import make_task, write_table

from lsst.meas.fpfs.cli.demo_cluster import MASS, simulate, weigh
from lsst.meas.fpfs.simulation.cosmos import Population

task, population = make_task("survey"), Population(half="test")
fits = [weigh(task.run(simulate(100 + n, population)).catalog) for n in range(int(sys.argv[1]))]
masses, errors = np.transpose(fits) / MASS
scatter = masses.std(ddof=1)
write_table(
    "cluster_masses",
    ["Halos", "Mean fitted mass over the true one", "One halo's scatter", "Its mean stated error"],
    [
        [
            len(masses),
            f"{masses.mean():.3f} ± {scatter / len(masses) ** 0.5:.3f}",
            f"{scatter:.3f}",
            f"{errors.mean():.3f}",
        ]
    ],
)
