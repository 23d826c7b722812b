"""Short seeded runs of the survey cases, and the sums behind their table."""

import csv
import importlib
import json
from dataclasses import replace

import numpy as np
import pytest
from scenes import ROOT
from test_docs import run_examples

from lsst.meas.fpfs.analysis import mean_shear, psf_bias
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import Survey
from lsst.meas.fpfs.validation.batch import measure_scene, run_batch, sum_batch
from lsst.meas.fpfs.validation.campaign import load_batches, save_batch
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.designs import Trial
from lsst.meas.fpfs.validation.patches import NoiseBank, load_config
from lsst.meas.fpfs.validation.redshift import effective_redshifts
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.selections import COLOUR_BINS


def run_case(name, count=1, **changes):
    case = replace(CASES[name], seed=0, **{"cells": 6} | changes)
    return summarize({name: case}, {name: {index: run_batch(case, index) for index in range(count)}})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["basic", "basic_no_correction"])
def test_the_shear_sequence_sees_the_noise_bias_unless_it_is_corrected(name):
    result = run_case(name, 2, cells=12)[0]
    # The campaign's error is 1 / sqrt(sources).
    assert (abs(result["m"]) < 3 / result["detections"] ** 0.5) == (name == "basic"), result["m"]
    assert np.isfinite([result["m1"], result["m2"]]).all()


@pytest.mark.parametrize("correction", ["light", "none"])
def test_a_rotated_sky_sees_the_leakage_of_the_psf_unless_it_is_corrected(correction):
    (result,) = run_case("additive_survey", scenes=1, settings={"noise_correction": correction})
    assert (abs(result["c1"] - result["c2"]) / 2 < 6e-4) == (correction == "light"), result["c1", "c2"]


def test_fixed_masks_take_the_same_area_from_every_image_of_a_scene():
    rng, config = np.random.default_rng(0), load_config("survey", {})
    survey = replace(CASES["basic_fixed_masks"].conditions, defects=False)
    trial = Trial(Patch(survey, Tract(6), rng), config, NoiseBank(0), rng)
    images = trial.patch.render([(trial.patch.sky, (0, 0)), (trial.patch.sky, (0.04, 0))])

    def areas(trial):
        return [trial.measure(image, trial.draw_noise()).cells["usable_area"].sum() for image in images]

    fixed, free = areas(trial.with_masks_of(images[0])), areas(trial)
    assert fixed[0] == fixed[1] and free[0] != free[1]
    assert fixed[0] == pytest.approx(free[0], rel=0.1) and fixed[0] < 0.95 * 36 * 0.25


@pytest.mark.slow
def test_a_varying_shear_is_recovered():
    pytest.importorskip("treecorr")
    (result,) = run_case("field", scenes=8)
    # The campaign's error is 4 / sqrt(sources).
    assert abs(result["m"]) < 3 * 4 / result["detections"] ** 0.5


@pytest.mark.slow
def test_a_survey_is_corrected_as_a_user_would_correct_it_and_its_bins_share_it_out():
    sky = replace(
        CASES["survey"].conditions,
        star_density=40.0,
        bright_stars=False,
        seeing=(1.2, 1.2),
        psf_e_scatter=0.0,
    )
    case = replace(CASES["survey"], conditions=sky, cells=4, scenes=2)
    scenes = [measure_scene(case, 0, scene) for scene in range(2)]
    terms = {name: np.array(sums[0][:10]) for name, sums in sum_batch(case, scenes)["terms"].items()}
    np.testing.assert_allclose(
        sum(terms[name] for name in COLOUR_BINS), terms["all"], atol=1e-4 * terms["all"][2]
    )

    firsts = [scene._replace(entries=[scene.entries[0]._replace(share=1.0)]) for scene in scenes]
    row = summarize({"survey": case}, {"survey": {0: sum_batch(case, firsts)}})[0]
    catalog, stars = zip(
        *((s.entries[0].measured.rows, s.entries[0].measured.psf_stars) for s in scenes), strict=True
    )
    catalog = [{name: rows[name] for name in rows.names} for rows in catalog]
    bias, estimate = psf_bias(catalog, list(stars)), mean_shear(catalog, psf_stars=list(stars))
    assert [row["c1"], row["c2"]] == pytest.approx(estimate.shear, abs=1e-6)
    assert row["m_forecast"] == pytest.approx(bias.m.mean(), rel=0.05) and abs(row["m_forecast"]) > 1e-3
    assert row["c1_quoted"] == pytest.approx(bias.c_error[0], rel=0.1)


def test_a_case_borrows_its_references_precision():
    def batches(*biases):
        rest = [0, 100, 0, 0, 0, 0, 0, 100, 100, 50, 400, 1, 1, 0, 0, 0, 0]
        return {n: {"terms": {"all": [[100 + bias, *rest]]}} for n, bias in enumerate(biases)}

    cases = {name: replace(CASES[name], selections=("all",)) for name in ("basic", "basic_stars")}
    basic, stars = summarize(cases, {"basic": batches(5, 1, -5, -1), "basic_stars": batches(7, 3)})
    assert [basic["m"], stars["m"], stars["m_plain"]] == pytest.approx([0, 0.02, 0.05])
    assert stars["m_err"] == pytest.approx(basic["m_err"])
    noisy = summarize(cases, {"basic": batches(0, 0, 0, 0), "basic_stars": batches(7, 3)})[1]
    assert [noisy["m"], noisy["m_err"]] == pytest.approx([0.05, 0.02])
    (alone,) = summarize(cases, {"basic_stars": batches(7, 3)})
    assert [alone["m"], alone["m_err"]] == pytest.approx([0.05, 0.02])


@pytest.mark.slow
def test_the_page_is_made_from_the_batches_of_one_population(tmp_path, monkeypatch):
    case = replace(CASES["basic"], cells=2)
    monkeypatch.syspath_prepend(ROOT / "doc" / "studies")
    study = importlib.import_module("accuracy")
    monkeypatch.setattr("accuracy.SURVEY_CASES", {"basic": case})
    for module in ("accuracy", "common"):
        monkeypatch.setattr(f"{module}.MANUAL", tmp_path)
    (tmp_path / "results").mkdir()
    with pytest.raises(ValueError, match="no batch"):
        study.main(tmp_path)
    for index in range(2):
        save_batch(tmp_path, "basic", case, index, run_batch(case, index))
    study.main(tmp_path)
    header, first, *cuts = csv.reader(
        (tmp_path / "results" / "simple_cases.csv").read_text("utf-8").splitlines()
    )
    (expected, *_) = summarize({"basic": case}, {"basic": load_batches(tmp_path, "basic", case)})
    printed = float(first[header.index("m [10⁻³]")].split()[0].replace("−", "-"))
    assert printed == pytest.approx(1e3 * expected["m"], abs=0.5) and len(cuts) == 6
    assert not (tmp_path / "results" / "survey.csv").exists()

    path = tmp_path / "batches" / "basic" / "0000000.json"
    record = json.loads(path.read_text())
    record["case"]["conditions"]["galaxy_catalog"] = "cosmos_fits.fits"
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match="another definition"):
        study.main(tmp_path)


@pytest.mark.slow
def test_n_gamma_predicts_the_shear_of_one_slice():
    bins = {"all": None, "red": lambda rows: 1 / (1 + (rows["r_apflux"] / rows["i_apflux"]) ** 8)}
    sparse = Survey("ri", magnitudes=(17.5, 23.5))
    found = effective_redshifts(bins, sparse, edges=(0, 0.5, 0.9, np.inf), patches=3, cells=6, check=1)
    shares = found.distributions["n_gamma"].reshape(2, 3)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    # With few blends, a detection answers to its own galaxy's shear alone.
    np.testing.assert_allclose(found.distributions["naive"], shares.ravel(), atol=0.05)
    np.testing.assert_allclose(found.bins["direct"], found.bins["predicted"], atol=0.05)
    assert shares[1, 1] > shares[0, 1] > 0.2


@pytest.mark.slow
def test_the_manual_on_redshift():
    found = run_examples("redshift.rst")["found"]
    assert found.distributions["n_gamma"].sum() == pytest.approx(1) and 0.3 < found.bins["z_gamma"][0] < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges": (1, 0.5)}, "rise"),
        ({"check": 8}, "8 slices"),
        ({"patches": 1}, "two patches"),
        ({"settings": {"detection": "pixels", "weighting": "paper"}, "cells": 1}, "maxima"),
        ({"edges": (0, 9, 10), "patches": 2, "cells": 1, "bins": {"all": None}}, "slice 1"),
    ],
)
def test_n_gamma_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        effective_redshifts(survey=Survey(), **arguments)
