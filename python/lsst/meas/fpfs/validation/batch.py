"""One independent batch of a case: fresh galaxies, fresh scenes, and the production task on each."""

from __future__ import annotations

__all__ = ["SHEAR", "run_batch"]

import itertools
from typing import Any

import numpy as np

from ..analysis.columns import Columns
from ..analysis.sample import make_sample
from ..noise.covariance import estimate_covariance
from ..patch.measure import measure_patch
from ..readers.cell_coadd import lay_out_patch
from ..simulation.coadds import Tract
from ..simulation.noise_fields import colour
from ..simulation.simulator import Simulator
from ..tasks.config import FpfsShearConfig
from .cases import SELECTIONS, Case
from .designs import DESIGNS, Trial
from .pairing import PAIRINGS
from .patches import NoiseBank, Patch, load_config
from .spikes import ControlVariate
from .survey_cases import SurveyCase
from .tally import Tally

SHEAR = 0.02
_COVARIANCE_SIDE = 1500
_BATCHES_A_BANK = 32


def _make_config(case: Case, simulator: Simulator, rng: np.random.Generator) -> FpfsShearConfig:
    config = FpfsShearConfig()
    config.update(**case.settings)
    config.bands = [band.name for band in simulator.bands]
    config.star_source = "image" if case.conditions.artifacts else "none"
    if case.pairing != "plain":
        # One cell of noise is repeated, which is too little to measure its covariance from. So the
        # task's own estimator is run on a patch's worth of the same noise instead.
        white = rng.standard_normal((_COVARIANCE_SIDE,) * 2, dtype=np.float32)
        plane = colour(white, simulator.noise_amplitudes(_COVARIANCE_SIDE)[1])
        covariance = estimate_covariance(plane, [(0, 0, 1.0)], plane.shape)
        config.update(noise_covariance=covariance.ravel().tolist(), noise_level_tolerance=1.0)
    config.validate()
    return config


def run_batch(case: Case | SurveyCase, index: int) -> dict[str, Any]:
    """Measure one batch; the result depends only on the case and the index."""
    return _run_survey(case, index) if isinstance(case, SurveyCase) else _run_pairs(case, index)


def _run_survey(case: SurveyCase, index: int) -> dict[str, Any]:
    """Return ``terms``: for each selection, the sums that `.TERMS` names."""
    config, tally = load_config(case.pipeline, case.settings), Tally(case.selections)
    # Sharing the noise would hide from the error bar a scatter in c that only the spun design can see.
    bank = NoiseBank(case.seed << 32 | index if case.design == "spun" else index // _BATCHES_A_BANK)
    for scene in range(case.scenes):
        rng = np.random.default_rng([case.seed, index, scene])
        trial = Trial(Patch(case.conditions, case.cells, rng), config, bank, rng)
        DESIGNS[case.design](trial, tally, index % 2, (-1) ** scene)
    return {"terms": {name: sums.tolist() for name, sums in tally.sums.items()}}


def _run_pairs(case: Case, index: int) -> dict[str, Any]:
    """Measure pairs of scenes of GalSim stamps.

    Returns
    -------
    sums
        For each selection and each sign of the shear (positive first), the sums
        of w e1, w e2, R11, R22, the row count, and the controls on R11 and R22; and the terms of n_eff.
    """
    rng = np.random.default_rng([case.seed, index])
    shear = (SHEAR, 0.0) if case.component == 1 else (0.0, SHEAR)
    simulator = Simulator(case.conditions, Tract(cells=case.cells), shear, rng, case.galaxies)
    config = _make_config(case, simulator, rng)
    variate = ControlVariate(config, rng)
    sums = {name: np.zeros((2, 7)) for name in case.selections}
    scatter = area = 0.0
    scenes = (PAIRINGS[case.pairing](simulator, config, rng) for _ in range(case.scenes))
    for sign, coadds in itertools.chain.from_iterable(scenes):
        results = measure_patch(*lay_out_patch(coadds, config), config, observe=variate)
        columns, controls = Columns(results.catalog), Columns(variate.take_rows())
        for name in case.selections:
            weight, (e1, e2), response = make_sample(columns, SELECTIONS[name])
            control = make_sample(controls, SELECTIONS[name]).response.sum(axis=-1).diagonal()
            sums[name][0 if sign > 0 else 1] += (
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
