"""Each colour bin's effective redshifts, and a direct check of one slice: redshift.py PATCHES."""

import dataclasses
import logging
import sys

import numpy as np
from common import MANUAL, write_table
from matplotlib.figure import Figure

from lsst.meas.fpfs.simulation.survey import DP2_EXACT
from lsst.meas.fpfs.validation.redshift import effective_redshifts

logging.disable(logging.WARNING)
SURVEYS = {"One year": DP2_EXACT, "Ten years": dataclasses.replace(DP2_EXACT, years=10.0)}
DEEPEST = 3.0  # Where the plot ends the last slice.

figure, rows = Figure(figsize=(13, 4.6), layout="constrained"), []
panels = figure.subplots(2, 6, sharex=True, sharey=True)
for seed, (depth, survey) in enumerate(SURVEYS.items()):
    found = effective_redshifts(survey=survey, patches=int(sys.argv[1]), seed=seed, check=3)
    for row, axes in zip(found.bins, panels[seed], strict=True):
        shift, difference = (f"{row[n]:+.4f} ± {row[f'{n}_err']:.4f}" for n in ("shift", "difference"))
        rows.append(
            [depth, row["bin"], f"{row['z_naive']:.3f}", shift, f"{row['predicted']:.3f}", difference]
        )
        slices = found.distributions[found.distributions["bin"] == row["bin"]]
        edges = np.append(slices["z_min"], DEEPEST)
        axes.stairs(slices["naive"] / np.diff(edges), edges, fill=True, color="0.8", label="Naive")
        axes.stairs(slices["n_gamma"] / np.diff(edges), edges, color="#0072b2", label="Effective")
        axes.set_title(f"{depth}: {row['bin']}", fontsize="medium")
panels[0, 0].legend(frameon=False)
figure.supxlabel("Redshift")
figure.supylabel("Share of the response, per unit redshift")
figure.savefig(MANUAL / "figures" / "redshift.png", dpi=80)
header = [
    "Depth",
    "Bin",
    "Naive mean z",
    "Effective less naive",
    "The slice's share",
    "Direct less predicted",
]
write_table("redshift", header, rows)
