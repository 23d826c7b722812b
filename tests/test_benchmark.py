"""The benchmark's clock, and its comparison of the options."""

import pytest

from lsst.meas.fpfs.benchmark.options import compare_options
from lsst.meas.fpfs.benchmark.timing import best_times


def test_each_job_gets_its_least_time_and_the_jobs_alternate():
    ticks, calls = iter([0, 5, 5, 6, 6, 8, 8, 11]), []
    jobs = {name: lambda name=name: calls.append(name) for name in "ab"}
    assert best_times(jobs, 2, clock=lambda: next(ticks)) == {"a": 2, "b": 1} and calls == list("abab")


@pytest.mark.slow
def test_every_option_is_timed_without_anacal():
    rows = list(compare_options(2, rounds=1))
    assert "PSF stars" in rows[-1].measure and all(float(row.result[:-1]) > 0 for row in rows)
