"""One independent batch of a case: fresh galaxies, fresh scenes, and the production task on each."""

from __future__ import annotations

__all__ = ["Record", "is_current", "measure_scene", "run_batch", "sum_batch"]

import functools
import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.psf import PsfResiduals
from ..simulation.coadds import Tract
from ..simulation.patch import Patch
from ..tasks.shipped import resolve
from .designs import DESIGNS, Trial
from .patches import NoiseBank, load_config
from .survey_cases import Case
from .tally import Tally, quoted_errors

type Record = Mapping[str, Any]
"""A batch's result: ``code``; and by selection, each part's ``terms`` and any `.quoted_errors`."""

_SCENES_A_BANK, _SCENES_A_PART = 64, 4
_TRACT_IDS = (4000, 15000)


@functools.cache
def _code_version() -> str:
    """Return a digest of all that can change a batch: the sources, the fitted numbers and the pipelines."""
    package = Path(__file__).parents[1]
    files = sorted([*package.rglob("*.py"), *package.rglob("*.json")])
    files = [file for file in files if file.parent.name not in ("benchmark", "cli", "arguments", "config")]
    files += [Path(resolve(f"eups://meas_fpfs/pipelines/{name}.yaml")) for name in ("shear", "survey")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def is_current(record: Record) -> bool:
    """Say whether a batch was made by this code, and so can be pooled with new ones."""
    return record.get("code") == _code_version()


def measure_scene(case: Case, index: int, scene: int) -> Tally:
    """Simulate and measure one patch of a batch, whose scenes are the patches of one tract."""
    number, rng = index * case.scenes + scene, np.random.default_rng([case.seed, index, scene])
    # The tract's ID seeds any noise that the task makes for itself.
    tract_id = int(np.random.default_rng([index, case.seed]).integers(*_TRACT_IDS))
    tract = Tract(case.cells, math.isqrt(case.scenes - 1) + 1, id=tract_id)
    # Sharing the noise would hide from the error bar a scatter in c that only the rotated design can see.
    bank = NoiseBank(case.seed << 32 | index if case.design == "rotated" else number // _SCENES_A_BANK)
    config = load_config(case.pipeline, case.settings, psf_stars=case.conditions.psf != "moffat")
    trial = Trial(Patch(case.conditions, tract, rng, scene), config, bank, rng)
    return DESIGNS[case.design](trial, case.components[number // 2 % len(case.components)], (-1) ** number)


def sum_batch(case: Case, scenes: Sequence[Tally]) -> dict[str, Any]:
    """Reduce a batch's scenes to its `Record`. Errors come from parts with both signs of both shears."""
    quoted = {}
    if case.conditions.psf != "moffat":
        # All images of a scene take the stars of its first, as all the shears of a real field do.
        stars = PsfResiduals([scene.entries[0].measured.psf_stars for scene in scenes], quiet=True)
        scenes = [scene.with_psf_errors(stars) for scene in scenes]
        quoted = {name: quoted_errors(scenes, name) for name in case.selections}
    parts, corrected = list(itertools.batched(scenes, _SCENES_A_PART)), case.conditions.psf == "rubin"
    terms = {
        name: [np.sum([scene.sums(name, corrected) for scene in part], axis=0).tolist() for part in parts]
        for name in case.selections
    }
    return {"code": _code_version(), "terms": terms, "quoted": quoted}


def run_batch(case: Case, index: int) -> dict[str, Any]:
    """Measure one batch.

    Parameters
    ----------
    case, index
        With the code, these alone decide the result.

    Returns
    -------
    record : `Record`
        Plain lists, which JSON can hold.
    """
    return sum_batch(case, [measure_scene(case, index, scene) for scene in range(case.scenes)])
