"""One independent batch of a case: fresh galaxies, fresh scenes, and the production task on each."""

from __future__ import annotations

__all__ = ["SHEAR", "run_batch"]

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.fft
from lsst.images.cells import CellCoadd

from ..analysis.columns import Columns
from ..analysis.sample import make_sample
from ..estimator.noise import estimate_covariance
from ..simulation.coadds import Tract
from ..simulation.noise_fields import colour, reflect, turn_spectrum
from ..simulation.simulator import Simulator
from ..simulation.stamps import draw_psf
from ..tasks.config import FpfsShearConfig
from .cases import SELECTIONS, Case
from .spikes import ProbedTask

SHEAR = 0.02
_COVARIANCE_SIDE = 1500

_QUIET = logging.getLogger(__name__)
_QUIET.setLevel(logging.ERROR)


def _make_task(case: Case, simulator: Simulator, rng: np.random.Generator) -> ProbedTask:
    config = FpfsShearConfig()
    config.update(**case.settings)
    config.bands = [band.name for band in simulator.bands]
    config.star_source = "image" if case.conditions.artifacts else "none"
    # One cell of noise is repeated, which is too little to measure its covariance from. So the
    # task's own estimator is run on a patch's worth of the same noise instead.
    white = rng.standard_normal((_COVARIANCE_SIDE,) * 2, dtype=np.float32)
    plane = colour(white, simulator.noise_amplitudes(_COVARIANCE_SIDE)[1])
    config.noise_covariance = estimate_covariance(plane, [(0, 0, 1.0)], _COVARIANCE_SIDE).ravel().tolist()
    config.noise_level_tolerance = 1.0
    return ProbedTask(rng, config=config, log=_QUIET)


def _added_over_sky(simulator: Simulator, seeing: float, config: FpfsShearConfig) -> np.ndarray:
    """Return, mode by mode, the amplitude of the noise that the estimator adds over that of the image's."""
    size = simulator.tract.cell_size
    sky, plane = simulator.noise_amplitudes(size)
    psf = np.abs(scipy.fft.fft2(draw_psf(simulator.psf(seeing)), s=(size, size)))
    sky, plane = (np.maximum(amplitude, 1e-6) / np.maximum(psf, 1e-9) for amplitude in (sky, plane))
    if config.noise_correction == "renoise":
        return turn_spectrum(plane) / sky
    if config.noise_correction == "light":
        total = (1 + config.light_alpha**2) * np.maximum(plane, turn_spectrum(plane)) ** 2
        return np.sqrt(total - plane**2) / sky
    return np.zeros((size, size))


def paired_images(
    simulator: Simulator, config: FpfsShearConfig, case: Case, rng: np.random.Generator
) -> Iterator[tuple[int, dict[str, CellCoadd]]]:
    """Render a batch's scenes, each as it is and turned, with the shear positive (0) and negative (1).

    Both signs get the same total noise, shared in opposite ways between the image and the added noise.
    """
    ratios = {band.name: _added_over_sky(simulator, band.seeing, config) for band in simulator.bands}
    turns = int(config.noise_correction == "renoise")
    for _ in range(case.scenes):
        scene = simulator.new_scene()
        for turned in (False, True):
            pairs = {}
            for band, ratio in ratios.items():
                sky, plane = rng.standard_normal((2, *ratio.shape), dtype=np.float32)
                other_sky, other_added = reflect(sky, np.rot90(plane, turns), ratio)
                pairs[band] = (sky, plane), (other_sky, np.rot90(other_added, -turns))
            for side, sign in enumerate((1, -1)):
                whites = {band: pair[side] for band, pair in pairs.items()}
                yield side, simulator.render(scene, sign=sign, turned=turned, move=case.move, whites=whites)


def run_batch(case: Case, index: int) -> dict[str, Any]:
    """Measure one batch; the result depends only on the case and the index.

    Returns
    -------
    sums
        For each selection and each sign of the shear (positive first), the sums
        of w e1, w e2, R11, R22, the row count, and the controls on R11 and R22; and the terms of n_eff.
    """
    rng = np.random.default_rng([case.seed, index])
    shear = (SHEAR, 0.0) if case.component == 1 else (0.0, SHEAR)
    simulator = Simulator(case.conditions, Tract(cells=case.cells), shear, rng, case.galaxies)
    task = _make_task(case, simulator, rng)
    sums = {name: np.zeros((2, 7)) for name in case.selections}
    scatter = area = 0.0
    for side, coadds in paired_images(simulator, task.config, case, rng):
        results = task.run(coadds)
        columns, controls = Columns(results.catalog), Columns(task.take_controls())
        for name in case.selections:
            weight, (e1, e2), response = make_sample(columns, SELECTIONS[name])
            control = make_sample(controls, SELECTIONS[name]).response.sum(axis=-1).diagonal()
            sums[name][side] += (
                e1.sum(),
                e2.sum(),
                *response.sum(axis=-1).diagonal(),
                np.count_nonzero(weight),
                *control,
            )
        cells = Columns(results.cells)
        scatter += len(results.cells) * (cells["sum_we1"].var(ddof=1) + cells["sum_we2"].var(ddof=1)) / 2
        area += cells["usable_area"].sum()
    return {
        "sums": {name: values.tolist() for name, values in sums.items()},
        "scatter": float(scatter),
        "area": float(area),
    }
