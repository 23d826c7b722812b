"""A cut that is biased without its selection response, on simulated truth."""

import dataclasses

import numpy as np
import pytest

from lsst.meas.fpfs.validation import batch, tally
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize

pytestmark = pytest.mark.slow


def is_round(rows):
    return np.hypot(rows["fpfs_e1"], rows["fpfs_e2"]) < 0.2


class Unsheared:
    """Hides the responses from a selection, as a plain cut does."""

    def __init__(self, rows):
        self._columns = rows._columns

    def __getitem__(self, name):
        return self._columns[name]


def test_the_selection_response_removes_the_bias_of_a_cut(monkeypatch):
    monkeypatch.setattr(
        tally, "SELECTIONS", {"with": is_round, "without": lambda rows: is_round(Unsheared(rows))}
    )
    case = dataclasses.replace(CASES["basic"], seed=101, selections=("with", "without"), cells=5, scenes=2)
    right, plain = summarize(
        {"cut": case}, {"cut": {index: batch.run_batch(case, index) for index in range(10)}}
    )
    assert abs(right["m"]) < 3 * right["m_err"]
    assert plain["m"] < -5 * plain["m_err"]
