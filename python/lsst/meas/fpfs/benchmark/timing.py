"""What the benchmarks share: the pixels, and a fair clock."""

from __future__ import annotations

__all__ = ["Row", "best_times", "simulate_patch"]

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from lsst.images.cells import CellCoadd

from ..simulation.coadds import Tract
from ..simulation.conditions import Conditions
from ..simulation.simulator import Simulator

_CONDITIONS = Conditions(
    seeing=(0.9, 0.85, 0.8, 0.75),
    psf_e=0.02,
    psf_variation=0.005,
    noise_kernel="lanczos3",
    star_density=8,
    artifacts=True,
)


class Row(NamedTuple):
    """A line of the printed results."""

    measure: str
    result: str
    target: str = ""


def simulate_patch(cells: int) -> dict[str, CellCoadd]:
    """Draw griz at ten-year depth, with stars, artifacts, correlated noise and a new PSF in each cell."""
    simulator = Simulator(_CONDITIONS, Tract(cells=cells), (0.02, 0.0), np.random.default_rng(0))
    return simulator.render(simulator.new_scene())


def best_times(jobs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Time the jobs in turn, so that a busy spell slows them alike; return each one's least wall time."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
