"""The figures of the page on maxima: python doc/studies/maxima.py search|refit.

Each study writes its table to the manual's results folder. The galaxies are the half of COSMOS that the
shipped weights were not fitted to.
"""

import functools
import logging
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
from astropy.table import Table

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.analysis import fit_weights
from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.sample import group_tiles, weigh_rows
from lsst.meas.fpfs.estimator.maxima import new_maximum_finder
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.imaging import render
from lsst.meas.fpfs.simulation.survey import Survey

RESULTS = Path(__file__).parent.parent / "lsst.meas.fpfs" / "results"
TRACT = Tract(cells=12, patches=10)


def observe(seed, seeing, noise, patches):
    """Yield patches of clustered galaxies with knots and offset bulges."""
    rng = np.random.default_rng(seed)
    survey = Survey(seeing=(seeing, seeing), sky_noise=noise, structure=True, clustering=True)
    for patch in range(patches):
        yield render(survey.draw_sky(rng, TRACT), survey.draw_bands(rng, TRACT), TRACT).observe(rng, patch)


def measure(coadds):
    """Return the survey pipeline's rows."""
    config = FpfsShearConfig()
    config.update(detection="maxima", weighting="learned", noise_correction="light", bands=["i"])
    config.update(artifact_masks=[], psf_star_magnitude_limit=0.0)
    return FpfsShearTask(config=config).run(coadds).catalog


def search():
    """Compare the search with one from 5 x 5 starts in every bright pixel."""
    thorough, rows = functools.partial(new_maximum_finder, lattice=5), []
    for seeing, noise in ((0.8, 0.8), (1.2, 4.0)):
        count = missed = total = lost = 0
        for coadds in observe(3000, seeing, noise, 12):
            usual = measure(coadds)
            with mock.patch("lsst.meas.fpfs.estimator.cell.new_maximum_finder", thorough):
                finer = measure(coadds)
            places = [np.asarray(each["y"]) * 100_000 + np.asarray(each["x"]) for each in (finer, usual)]
            absent, response = ~np.isin(*places), np.trace(weigh_rows(Columns(finer), None).response)
            count, missed = count + len(finer), missed + len(finer) - len(usual)
            total, lost = total + response.sum(), lost + np.abs(response[absent]).sum()
        rows.append((f"{seeing}″ and {noise} nJy", count, missed, f"{lost / total:.1g}"))
    return Table(rows=rows, names=("Seeing and noise", "Maxima", "Missed", "Share of the response missed"))


def refit():
    """Refit a catalog, for a bin and with penalties, and compare it with the shipped weights."""

    def faint(rows):
        return rows["i_mag"] > 24.5

    def score(table, select):
        columns = Columns(table)
        _, ellipticity, response = weigh_rows(columns, select)
        variance = sum(np.sum(np.bincount(group_tiles(columns), part) ** 2) for part in ellipticity)
        harm = np.trace(weigh_rows(columns, select, "psf").response).sum()
        return np.array([np.trace(response).sum() ** 2 / variance, harm / np.trace(response).sum()])

    catalog = pa.concat_tables(map(measure, observe(3001, 0.8, 1.3, 40)))
    trials = [("No options", {}), ("``select``: i > 24.5", {"select": faint})]
    trials += [(f"``psf_penalty={penalty}``", {"psf_penalty": penalty}) for penalty in (0.3, 0.6, 0.8)]
    rows = []
    for name, options in trials:
        select = options.get("select")
        ratios = score(fit_weights(catalog, **options), select) / score(catalog, select)
        rows.append((name, *(f"{ratio:.2f}" for ratio in ratios)))
    return Table(rows=rows, names=(f"Refit of {len(catalog)} rows", "n_eff", "Sensitivity to the PSF"))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    table = {"search": search, "refit": refit}[sys.argv[1]]()
    table.write(RESULTS / f"maxima_{sys.argv[1]}.csv", overwrite=True)
