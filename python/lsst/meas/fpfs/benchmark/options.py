"""What each of the task's options costs."""

from __future__ import annotations

__all__ = ["compare_options"]

import functools
from collections.abc import Iterator

from .timing import Row, best_times, make_task, simulate_patch


def compare_options(cells: int, rounds: int = 7) -> Iterator[Row]:
    """Time a griz patch with each option, over the defaults.

    Parameters
    ----------
    cells
        On a side of the patch.
    rounds
        How many times each is run.
    """
    tasks = {
        "default": make_task(),
        "light": make_task(noise_correction="light"),
        "maxima": make_task(detection="maxima"),
        "survey": make_task("survey.py"),
        "no stars": make_task(psf_star_magnitude_limit=0.0),
    }
    patch = simulate_patch(cells)
    jobs = {name: functools.partial(t.run, patch) for name, t in tasks.items()}
    times = best_times(jobs, rounds)
    for measure, job, base, target in (
        ("Light renoising over the default", "light", "default", "1.3x at most"),
        ("Maxima over pixels", "maxima", "default", "1.5x at most"),
        ("survey.py over the default", "survey", "default", "1.5x at most"),
        ("With PSF stars over without", "default", "no stars", "1.15x at most"),
    ):
        yield Row(measure, f"{times[job] / times[base]:.2f}x", target)
