"""Short seeded bias tests, and the campaign's machinery."""

import dataclasses
import json

import numpy as np
import pytest
from astropy.table import Table
from lsst.daf.butler import Butler
from repositories import run
from scenes import blur, psf_stamp, random_galaxies, spectrum_of

from lsst.meas.fpfs import FpfsShearConfig
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, register_tracts
from lsst.meas.fpfs.validation.batch import run_batch
from lsst.meas.fpfs.validation.campaign import load_batches
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.spikes import ProbedTask

# Three times the error of four baseline batches, which the full campaign puts at 0.019 each.
LIMIT = 3 * 0.019 / 4**0.5


@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_the_correction_removes_the_noise_bias(correction):
    case = dataclasses.replace(
        CASES["baseline"], seed=100, selections=("all",), settings={"noise_correction": correction}
    )
    (result,) = summarize({"test": case}, {"test": {index: run_batch(case, index) for index in range(4)}})
    assert (abs(result["m1"]) < LIMIT) == (correction != "none"), result["m1"]


def test_the_control_variate_averages_to_zero_over_sub_pixel_shifts():
    tract, psf, steps = Tract(cells=1), psf_stamp(), 610
    # Blends that lie wholly inside the cell, faint enough for this lattice of shifts to resolve their spikes.
    spectrum = spectrum_of(random_galaxies(5, 70, 175, 275, fluxes=(150, 900)), tract.side)
    k, silence = 2j * np.pi * np.fft.fftfreq(tract.side), np.full((tract.side,) * 2, 1e-9)
    config = FpfsShearConfig()
    config.update(noise_correction="none", noise_covariance=[1.0], bands=["i"], star_source="none")
    task, sums = ProbedTask(np.random.default_rng(0), config=config), []
    for dy, dx in np.arange(steps)[:, None] * (1, 377) / steps % 1:  # A Fibonacci lattice.
        image = blur(spectrum * np.exp(k[:, None] * dy + k[: spectrum.shape[1]] * dx), psf)
        task.run({"i": make_coadd(tract, 0, "i", image, 1.0, silence, psf)})
        rows = task.take_controls()
        sums.append(np.sum(rows["fpfs_e1"] * rows["dwsel_dg1"]))
    # Random shifts would leave this error on the mean, and a lattice leaves less.
    assert abs(np.mean(sums)) < 2 * np.std(sums) / steps**0.5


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


def test_validate_resumes_and_adds_and_pipetask_agrees(tmp_path):
    def validate():
        run(
            "fpfs-shear",
            "validate",
            "--case",
            "smoke",
            "--minutes",
            "0.001",
            "--output",
            tmp_path,
            "--cores",
            "2",
        )
        return Table.read(tmp_path / "results.ecsv")

    assert validate()["batches"].tolist() == [2]
    first = tmp_path / "batches" / "smoke" / "0000000.json"
    lost = first.read_text()
    first.rename(first.with_suffix(".part"))  # As an interruption would leave it.
    results = validate()
    assert results["batches"].tolist() == [3] and json.loads(first.read_text()) == json.loads(lost)
    assert (tmp_path / "bias.png").exists()
    with pytest.raises(ValueError, match="another definition"):
        load_batches(tmp_path, "smoke", dataclasses.replace(CASES["smoke"], seed=0))

    with create_repository(tmp_path / "repo") as butler:
        register_tracts(butler, [Tract(id=0, patches=2)])
    run(
        *[
            "pipetask",
            "run",
            "-b",
            tmp_path / "repo",
            "-i",
            COLLECTION,
            "-o",
            "out",
            "--register-dataset-types",
        ],
        *[
            "-p",
            "eups://meas_fpfs/pipelines/validation.yaml",
            "-d",
            "skymap='fpfs_sim' AND tract=0 AND patch<3",
        ],
        *["-c", "fpfsValidate:cases=['smoke']", "-c", "fpfsValidate:batches_per_quantum=1"],
    )
    with Butler.from_config(tmp_path / "repo", collections="out") as butler:
        stored = butler.get("fpfs_validation_results", skymap="fpfs_sim")
    assert [stored[name][0] for name in ("m1", "m1_err")] == pytest.approx(
        [results[name][0] for name in ("m1", "m1_err")]
    )
