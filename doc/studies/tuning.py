"""The scan of n_eff over the settings: tuning.py OUTPUT.ecsv.

Its scenes are apart from the campaign's. The response is the difference between
the two signs of shear, which is far less noisy than the catalog's own.
"""

import itertools
import sys
from collections import defaultdict

import numpy as np
from astropy.table import Table

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.mean import SHAPE_NOISE
from lsst.meas.fpfs.estimator.sheared import Sheared
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import Survey
from lsst.meas.fpfs.tasks.config import FpfsShearConfig
from lsst.meas.fpfs.tasks.shear import FpfsShearTask

_SEED, _SHEAR = 1000, 0.02
_CORRECTIONS = [("renoise", 1.0), ("light", 0.15), ("light", 0.3), ("light", 0.5)]
_SIGMAS = (0.42, 0.47, 0.52, 0.6)
# These two are applied afterwards, to the sources of a run with the loosest cut.
_SNR_CUTS, _C0S = (6.0, 8.0, 10.0, 12.0, 15.0), (2.0, 4.0, 8.0, 16.0, 32.0)
_BLOCK = 50  # Pixels; sums over blocks include the correlation between neighbouring detections.


def _make_task(correction: str, alpha: float, sigma: float) -> FpfsShearTask:
    config = FpfsShearConfig()
    config.update(noise_correction=correction, light_alpha=alpha, sigma_arcsec=sigma, snr_min=_SNR_CUTS[0])
    config.update(bands=["i"], star_source="none")
    return FpfsShearTask(config=config)


def _weighted_shapes(rows: Columns, config: FpfsShearConfig, snr_min: float, c0: float) -> np.ndarray:
    snr = rows["fpfs_snr"]
    new, old = (
        Sheared(snr - cut, np.zeros(1)).step(config.omega_snr).value for cut in (snr_min, config.snr_min)
    )
    return (
        np.array([rows["fpfs_e1"], rows["fpfs_e2"]])
        * rows["wsel"]
        * new
        / old
        * (snr + config.c0)
        / (snr + c0)
    )


def scan_settings(scenes: int = 8, cells: int = 12) -> Table:
    """Measure n_eff on a grid of settings, all on the same images."""
    rng, tract = np.random.default_rng(_SEED), Tract(cells=cells)
    tasks = {(*pair, sigma): _make_task(*pair, sigma) for pair in _CORRECTIONS for sigma in _SIGMAS}
    sums: dict[tuple[object, ...], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for _ in range(scenes):
        patch = Patch(Survey(), tract, rng)
        for sign in (1, -1):
            coadds = patch.observe(patch.render([(patch.sky, (sign * _SHEAR, 0.0))])[0])
            for key, task in tasks.items():
                results = task.run(coadds)
                rows, area = Columns(results.catalog), Columns(results.cells)["usable_area"].sum()
                block = rows["y"] // _BLOCK * tract.side + rows["x"] // _BLOCK
                for cuts in itertools.product(_SNR_CUTS, _C0S):
                    shapes = _weighted_shapes(rows, task.config, *cuts)
                    scatter = np.mean([np.sum(np.bincount(block, part) ** 2) for part in shapes])
                    sums[*key, *cuts] += sign * shapes[0].sum() / _SHEAR, scatter, area
    return Table(
        rows=[
            (*key, round((SHAPE_NOISE * response) ** 2 / (scatter * area), 2))
            for key, (response, scatter, area) in sums.items()
        ],
        names=("noise_correction", "light_alpha", "sigma_arcsec", "snr_min", "c0", "n_eff"),
    )


if __name__ == "__main__":
    scan_settings().write(sys.argv[1], overwrite=True)
