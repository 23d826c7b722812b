"""Learned weights: the shipped ones, and fitting them again."""

import functools
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from lsst.pex.config import FieldValidationError
from lsst.pipe.base import Pipeline
from scenes import (
    DATA,
    ROOT,
    assert_same_tables,
    columns,
    draw,
    make_task,
    psf_stamp,
    star,
    total_response,
    white_noise,
)

from lsst.meas.fpfs import FpfsShearConfig, measure_image
from lsst.meas.fpfs.analysis import fit_weights, mean_shear, weights
from lsst.meas.fpfs.estimator.network import Network, shipped_network
from lsst.meas.fpfs.schema import get_notes
from lsst.meas.fpfs.schema.objects import FEATURES
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.imaging import render
from lsst.meas.fpfs.simulation.survey import Survey

TRACT = Tract(cells=10, patches=2)
SURVEY = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
RESPONSES = ["wsel", "dwsel_dg1", "dwsel_dg2", "dwsel_dpsf1", "dwsel_dpsf2"]


@functools.cache
def catalog(weighting):
    """Four patches of the built-in galaxies."""
    rng, survey, task = (
        np.random.default_rng(1),
        Survey(sky_noise=1.3),
        make_task(**SURVEY | {"weighting": weighting}),
    )
    scenes = (render(survey.draw_sky(rng, TRACT), survey.draw_bands(rng, TRACT), TRACT) for _ in range(4))
    return pa.concat_tables(task.run(scene.observe(rng, patch)).catalog for patch, scene in enumerate(scenes))


def power(table, **arguments):
    return np.mean(mean_shear(table, **arguments).error ** -2)


def psf_sensitivity(table):
    rows = columns(table)
    harm = sum(
        rows["wsel"] * rows[f"fpfs_de{i}_dpsf{i}"] + rows[f"fpfs_e{i}"] * rows[f"dwsel_dpsf{i}"]
        for i in (1, 2)
    )
    return harm.sum() / (total_response(rows, 1, 1) + total_response(rows, 2, 2)).sum()


@pytest.mark.slow
def test_the_shipped_weights_gain_and_have_tame_responses():
    learned, plain = catalog("learned"), catalog("paper")
    rows = columns(learned)
    assert np.all((rows["wsel"] > 0) & (rows["wsel"] < 1))
    assert 0.7 < np.corrcoef(rows["fpfs_e1"], plain["fpfs_e1"])[0, 1] < 0.99
    assert power(learned) > 1.3 * power(plain)
    response = np.array([total_response(rows, 1, 1), total_response(rows, 2, 2)])
    assert response.std() < 2.5 * response.mean()


def test_the_mixture_of_modes_gains_over_the_plain_ellipticity():
    learned, plain = columns(catalog("learned")), columns(catalog("paper"))
    unmixed = learned | {name: plain[name] for name in plain if name.startswith(("fpfs_e", "fpfs_de"))}
    assert power(learned) > 1.05 * power(unmixed)


def test_the_fit_follows_the_gradient_of_its_objective():
    rng, count = np.random.default_rng(0), 300
    shapes = [(count, len(FEATURES)), (count, 2, 5), (count, 4, 5), (count, 4, len(FEATURES))]
    sources = weights._Sources(*map(rng.standard_normal, shapes), np.arange(count) // 3)
    network = Network(
        (rng.normal(0, 0.2, (len(FEATURES), 6)), rng.normal(0, 0.3, (6, 5))), (np.zeros(6), np.zeros(5))
    )

    def objective():
        ellipticity, response = weights._weigh(network, sources)
        unseen = sources._replace(response=sources.response[:, 2:], motion=sources.motion[:, 2:])
        variance = np.sum(ellipticity.reshape(-1, 3, 2).sum(axis=1) ** 2)
        variance += weights._SPIKE_PENALTY * np.sum(response**2)
        variance += weights._UNSEEN_PENALTY * np.sum(weights._weigh(network, unseen)[1].sum(axis=1) ** 2) / 2
        return 7.0 * variance / 2 - response.sum()

    for part, gradient in zip(
        (*network.matrices, *network.biases), weights._gradients(network, sources, 7.0), strict=True
    ):
        step, before = 1e-3 * gradient / np.linalg.norm(gradient), part.copy()
        part += step
        above, part[:] = objective(), before - step
        below, part[:] = objective(), before
        assert (above - below) / 2 == pytest.approx(np.sum(gradient * step), rel=0.01)


def test_stars_have_no_weight_to_speak_of():
    places, (sky, noise) = np.mgrid[40:560:30, 40:560:30].reshape(2, -1).T, white_noise(1, 2, 600, 600)
    fluxes = np.geomspace(300, 1e5, len(places))
    image = draw(
        [star(y + 0.3, x - 0.2, flux) for (y, x), flux in zip(places, fluxes, strict=True)], psf_stamp(), 600
    )
    rows = measure_image(image + sky, psf_stamp(), noise=noise, variance=1.0, border=20, **SURVEY)
    assert rows["wsel"].sum() / len(places) < 0.05 * np.mean(catalog("learned")["wsel"])


def test_the_stored_features_give_back_the_shipped_weights(monkeypatch):
    monkeypatch.setattr(weights, "_REFIT_EPOCHS", 0)
    refitted = fit_weights(catalog("learned"))
    for name in RESPONSES:
        np.testing.assert_allclose(
            refitted[name], catalog("learned")[name], rtol=1e-3, atol=1e-4, err_msg=name
        )


def test_plain_ellipticities_start_from_the_weights_that_were_fitted_to_them(monkeypatch):
    monkeypatch.setattr(weights, "_REFIT_EPOCHS", 0)
    rows = columns(catalog("paper"))
    features = np.column_stack([rows[f"feature_{name}"] for name in FEATURES])
    factor = (1 + shipped_network("unmixed_network").activations(features)[-1][:, 0]) / 2
    refitted, known = np.asarray(fit_weights(catalog("paper"))["wsel"]), rows["fpfs_snr"] < 1000
    np.testing.assert_allclose(refitted[known], (factor * rows["wsel"])[known], atol=1e-4)


def test_a_refit_changes_only_the_weights_and_loses_nothing():
    before, after = catalog("learned"), fit_weights(catalog("learned"))
    assert after.schema.equals(before.schema) and get_notes(after)["weighting"] == "refitted"
    assert_same_tables(after.drop_columns(RESPONSES), before.drop_columns(RESPONSES))
    assert not np.allclose(after["wsel"], before["wsel"], rtol=1e-3)
    assert power(after) > 0.97 * power(before)


def test_a_patch_has_no_say_in_its_own_weights():
    before = catalog("learned")
    own = pc.equal(before["patch"], 2)
    index = before.schema.get_field_index("fpfs_e1")
    changed = before.set_column(
        index, before.field(index), pc.if_else(own, pc.negate(before["fpfs_e1"]), before["fpfs_e1"])
    )
    same = np.equal(fit_weights(changed)["wsel"], fit_weights(before)["wsel"])
    assert same[np.asarray(own)].all() and same[~np.asarray(own)].mean() < 0.01


def test_a_penalty_trades_power_for_less_sensitivity_to_the_psf():
    free, careful = (fit_weights(catalog("learned"), psf_penalty=penalty) for penalty in (0.0, 0.7))
    assert psf_sensitivity(careful) < 0.97 * psf_sensitivity(free)


def test_a_fit_to_one_bin_of_one_patch():
    def faint(rows):
        return rows["i_mag"] > 24.5

    patch = catalog("learned").filter(pc.field("patch") == 0)
    refitted = fit_weights(columns(patch), select=faint)
    assert len(refitted) == len(patch) and not np.array_equal(refitted["wsel"], fit_weights(patch)["wsel"])


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(ValueError, match="detection='maxima'"):
        fit_weights(DATA / "schema_v1.parquet")
    with pytest.raises(ValueError, match="fewer than two cells"):
        fit_weights(catalog("learned")[:5])
    with pytest.raises(ValueError, match="psf_penalty"):
        fit_weights(catalog("learned"), psf_penalty=1.0)
    with pytest.raises(FieldValidationError, match="needs detection"):
        make_task(weighting="learned")


def test_a_network_names_its_features_and_a_catalog_its_network():
    network = shipped_network()
    stored = json.loads(network.to_json(made_by="a test"))
    assert stored["features"] == list(FEATURES)
    assert (
        Network.from_json(json.dumps(stored)).digest
        == network.digest
        == get_notes(catalog("learned"))["network"]
    )
    assert "network" not in make_task(detection="maxima").config.notes
    stored["biases"][0][0] += 1e-4
    assert Network.from_json(json.dumps(stored)).digest != network.digest
    with pytest.raises(ValueError, match="features"):
        Network.from_json(json.dumps(stored | {"features": stored["features"][::-1]}))


def test_the_survey_pipeline_is_the_survey_config():
    expected = FpfsShearConfig()
    expected.load(str(ROOT / "config" / "survey.py"))
    survey, plain = (Pipeline.from_uri(ROOT / "pipelines" / f"{name}.yaml") for name in ("survey", "shear"))
    assert survey.to_graph().tasks["fpfsShear"].config.compare(expected)
    assert {name: getattr(expected, name) for name in SURVEY} == SURVEY
    assert set(survey.task_labels) == set(plain.task_labels) and survey.subsets == plain.subsets
