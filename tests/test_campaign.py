"""The campaign's sums, and its runs on one machine and under pipetask and BPS."""

import dataclasses
import json
import signal
import subprocess
import time

import psutil
import pytest
from astropy.table import Table
from lsst.daf.butler import Butler
from repositories import run
from scenes import DATA, ROOT

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import (
    COLLECTION,
    command_environment,
    create_repository,
    register_tracts,
)
from lsst.meas.fpfs.validation.batch import run_batch
from lsst.meas.fpfs.validation.campaign import load_batches, save_batch
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.tasks import FpfsValidationSummaryTask

QUERY = "skymap='fpfs_sim' AND tract=0 AND patch<2"
SETTINGS = ["-c", "fpfsValidate:cases=[smoke]", "-c", "fpfsValidate:batches_per_quantum=1"]


def test_the_summary_by_hand():
    def part(signal):
        return [signal, 0, 200, 0, 20, 0, 0.4, 3, 200, 200, 100, 800, 4, 10, 0, 0, 0, 0]

    case = dataclasses.replace(CASES["baseline"], selections=("all",))
    (row,) = summarize({"test": case}, {"test": {0: {"terms": {"all": [part(210), part(200)]}}}})
    assert [row["m1"], row["m1_err"], row["c1"], row["c2"]] == pytest.approx(
        [0.025, 0.025, 0.8 / 400, 6 / 400]
    )
    assert [row["m_plain"], row["n_eff"], row["detections"]] == pytest.approx(
        [410 / 360 - 1, (0.26 * 400) ** 2 / 160, 200]
    )


@pytest.mark.slow
def test_every_case_of_earlier_releases_still_runs():
    names = (DATA / "case_names.txt").read_text().split()
    assert len(names) > 80 and set(names) <= set(CASES)
    for name in (
        "gamma2",
        "plain_pairs",
        "light_wrong_spectrum",
        "additive_artifacts",
        "mixed_seeing",
        "stitched",
    ):
        case = dataclasses.replace(CASES[name], cells=2, scenes=1)
        row = summarize({name: case}, {name: {0: run_batch(case, 0)}})[0]
        assert row["detections"] > 20 and abs(row["c1"]) < 0.3


def test_batches_of_other_code_are_kept_but_not_pooled(tmp_path, caplog):
    case = CASES["smoke"]
    current = run_batch(case, 0)
    for index, record in enumerate([current, current | {"code": "other"}, {"sums": {}}]):
        save_batch(tmp_path, "smoke", case, index, record)
    assert list(load_batches(tmp_path, "smoke", case)) == [0] and "2 batches of 'smoke'" in caplog.text
    save_batch(tmp_path, "smoke", case, 1, current)
    assert list(load_batches(tmp_path, "smoke", case)) == [0, 1]
    assert (tmp_path / "batches" / "smoke" / "stale" / "0000001-other.json").exists()
    task, old = FpfsValidationSummaryTask(), {"smoke": {1: {"sums": {}}}}
    assert task.run([{"smoke": {0: current}}, old]).results["batches"].tolist() == [1]
    with pytest.raises(ValueError, match="No batch"):
        task.run([old])


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_leaves_nothing_behind(tmp_path, ending):
    command = ["fpfs-shear", "validate", "--case=survey", "--cores=1", "--output", tmp_path]

    def heed_interrupts():  # A shell's background jobs ignore them, and so would the command.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with subprocess.Popen(
        command, env=command_environment(), stderr=subprocess.DEVNULL, preexec_fn=heed_interrupts
    ) as parent:
        children = []
        while len(children) < 2 and parent.poll() is None:  # A worker, and the tracker of its locks.
            time.sleep(0.1)
            children = psutil.Process(parent.pid).children()
        parent.send_signal(ending)

    def alive():
        return [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]

    deadline = time.monotonic() + 60
    while alive() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(children) == 2 and not alive() and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_validate_resumes_and_adds(tmp_path):
    def validate():
        said = run(
            "fpfs-shear", "validate", "--case=smoke", "--minutes=1e-12", "--cores=2", "--output", tmp_path
        )
        assert "smoke: the paper's estimator" in said
        return Table.read(tmp_path / "results.ecsv")

    results = validate()
    assert results["batches"].tolist() == [2]
    assert_is_the_smoke_case(results)
    first = tmp_path / "batches" / "smoke" / "0000000.json"
    lost = first.read_text()
    first.unlink()
    assert validate()["batches"].tolist() == [3] and json.loads(first.read_text()) == json.loads(lost)
    assert (tmp_path / "bias.png").exists()
    with pytest.raises(ValueError, match="another definition"):
        load_batches(tmp_path, "smoke", dataclasses.replace(CASES["smoke"], seed=0))


def assert_is_the_smoke_case(results):
    expected = summarize(CASES, {"smoke": {index: run_batch(CASES["smoke"], index) for index in range(2)}})
    assert list(results["m1", "m1_err"][0]) == pytest.approx(list(expected["m1", "m1_err"][0]))


@pytest.mark.slow
def test_the_pipeline_gives_the_same_results(tmp_path):
    root = tmp_path / "repo"
    with create_repository(root) as butler:
        register_tracts(butler, [Tract(id=0, patches=2)])
    places = ["-b", root, "-i", COLLECTION, "-o", "out", "-d", QUERY, "--register-dataset-types"]
    run("pipetask", "run", "-p", "eups://meas_fpfs/pipelines/validation.yaml", *places, *SETTINGS)
    with Butler.from_config(root, collections="out") as butler:
        assert_is_the_smoke_case(butler.get("fpfs_validation_results", skymap="fpfs_sim"))


def test_the_bps_file_runs_that_pipeline_at_the_site_that_is_tested():
    bps = pytest.importorskip("lsst.ctrl.bps")
    ours, tested = (bps.BpsConfig(str(ROOT / "bps" / f"{name}.yaml")) for name in ("validation", "shear"))
    assert ours["pipelineYaml"] == "eups://meas_fpfs/pipelines/validation.yaml"
    assert (
        ours["computeSite"] == tested["computeSite"] and ours["wmsServiceClass"] == tested["wmsServiceClass"]
    )
    assert ours[".pipetask.fpfsValidate.requestMemory"] >= 2048
