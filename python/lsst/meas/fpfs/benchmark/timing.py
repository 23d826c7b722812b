"""What the benchmarks share: the pixels, and a fair clock."""

from __future__ import annotations

__all__ = ["DP2_SEEING", "Row", "best_times", "make_task", "simulate_patch"]

import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from lsst.images.cells import CellCoadd

from ..simulation.coadds import Tract
from ..simulation.patch import Patch
from ..simulation.survey import Survey
from ..tasks.config import FpfsShearConfig
from ..tasks.shear import FpfsShearTask
from ..tasks.shipped import resolve

DP2_SEEING = (1.21, 1.18, 1.16, 1.16)
"""The median FWHM in griz, in arcseconds."""

_SURVEY = Survey(
    "griz",
    seeing=(1.0, 1.02),
    psf_e=(0.02, -0.02),
    psf="rubin",
    noise_kernel="lanczos3",
    star_density=4.0,
    bright_stars=True,
    defects=True,
)
_JUMPS = (0.9, 1.1)  # The range of the factor on each cell's seeing.


class Row(NamedTuple):
    """A line of the printed results."""

    measure: str
    result: str
    target: str = ""


@functools.cache
def simulate_patch(
    cells: int, seeing: tuple[float, float, float, float] = (0.9, 0.85, 0.8, 0.75), jumps: bool = False
) -> dict[str, CellCoadd]:
    """Draw griz at ten-year depth, with stars, artifacts, correlated noise and a new PSF in each cell."""
    survey = dataclasses.replace(_SURVEY, seeing_by_band=seeing, seeing=_JUMPS if jumps else _SURVEY.seeing)
    patch = Patch(survey, Tract(cells), np.random.default_rng(0))
    return patch.observe(patch.render([(patch.sky, (0.02, 0.0))])[0])


def make_task(file: str | None = None, **settings: Any) -> FpfsShearTask:
    """Make the task, with one of the shipped config files and any settings."""
    config = FpfsShearConfig()
    if file is not None:
        config.load(resolve(f"eups://meas_fpfs/config/{file}"))
    config.update(**settings)
    return FpfsShearTask(config=config)


def best_times(
    jobs: Mapping[str, Callable[[], object]], rounds: int, clock: Callable[[], float] = time.process_time
) -> dict[str, float]:
    """Time the jobs alternately, so that a busy spell slows them alike; return each one's least time."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            job()
            best[name] = min(best[name], clock() - start)
    return best
