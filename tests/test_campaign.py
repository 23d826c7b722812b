"""The campaign's sums, and its runs on one machine and under pipetask and BPS."""

import dataclasses
import json

import pytest
from astropy.table import Table
from lsst.daf.butler import Butler
from repositories import run, submit
from scenes import ROOT

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, register_tracts
from lsst.meas.fpfs.validation.batch import run_batch
from lsst.meas.fpfs.validation.campaign import load_batches
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize

QUERY = "skymap='fpfs_sim' AND tract=0 AND patch<2"
SETTINGS = ["-c", "fpfsValidate:cases=[smoke]", "-c", "fpfsValidate:batches_per_quantum=1"]


def test_the_summary_by_hand():
    def record(e_plus, e_minus, control):
        return {
            "sums": {"all": [[e_plus, 1, 90, 100, 50, control, 0], [e_minus, 2, 90, 100, 50, control, 0]]},
            "scatter": 4.0,
            "area": 10.0,
        }

    case = dataclasses.replace(CASES["baseline"], selections=("all",))
    (row,) = summarize({"test": case}, {"test": {0: record(2.3, -1.9, 10), 1: record(2.2, -1.8, 10)}})
    assert [row["m1"], row["m1_err"], row["c1"], row["c2"]] == pytest.approx(
        [0.025, 0.025, 0.8 / 400, 6 / 400]
    )
    assert [row["m_plain"], row["n_eff"], row["detections"]] == pytest.approx(
        [8.2 / 7.2 - 1, (0.26 * 400) ** 2 / 160, 200]
    )


def test_validate_resumes_and_adds(tmp_path):
    def validate():
        run("fpfs-shear", "validate", "--case=smoke", "--minutes=1e-12", "--cores=2", "--output", tmp_path)
        return Table.read(tmp_path / "results.ecsv")

    results = validate()
    assert results["batches"].tolist() == [2]
    assert_is_the_smoke_case(results)
    first = tmp_path / "batches" / "smoke" / "0000000.json"
    lost = first.read_text()
    first.rename(first.with_suffix(".part"))  # As an interruption would leave it.
    assert validate()["batches"].tolist() == [3] and json.loads(first.read_text()) == json.loads(lost)
    assert (tmp_path / "bias.png").exists()
    with pytest.raises(ValueError, match="another definition"):
        load_batches(tmp_path, "smoke", dataclasses.replace(CASES["smoke"], seed=0))


def assert_is_the_smoke_case(results):
    expected = summarize(CASES, {"smoke": {index: run_batch(CASES["smoke"], index) for index in range(2)}})
    assert list(results["m1", "m1_err"][0]) == pytest.approx(list(expected["m1", "m1_err"][0]))


@pytest.mark.parametrize("runner", ["pipetask", "bps"])
def test_the_pipeline_gives_the_same_results(tmp_path, runner):
    root = tmp_path / "repo"
    with create_repository(root) as butler:
        register_tracts(butler, [Tract(id=0, patches=2)])
    if runner == "pipetask":
        places = ["-b", root, "-i", COLLECTION, "-o", "out", "-d", QUERY, "--register-dataset-types"]
        run("pipetask", "run", "-p", "eups://meas_fpfs/pipelines/validation.yaml", *places, *SETTINGS)
    else:
        overrides = {"includeConfigs": [str(ROOT / "bps" / "validation.yaml")]}
        (tmp_path / "smoke.yaml").write_text(
            json.dumps(overrides | {"extraQgraphOptions": " ".join(SETTINGS)})
        )
        submit(tmp_path / "smoke.yaml", root, "out", QUERY, tmp_path)
    with Butler.from_config(root, collections="out") as butler:
        assert_is_the_smoke_case(butler.get("fpfs_validation_results", skymap="fpfs_sim"))
