"""The pipelines, config files and BPS files that come with the package."""

import pytest
from lsst.pipe.base import Pipeline
from scenes import ROOT

from lsst.meas.fpfs.schema.felis import felis_yaml


def settings(pipeline, file=None):
    pipeline = Pipeline.from_uri(f"{ROOT}/pipelines/{pipeline}.yaml#fpfsShear")
    if file:
        pipeline.addConfigFile("fpfsShear", f"{ROOT}/config/{file}.py")
    return pipeline.to_graph().tasks["fpfsShear"].config.toDict()


@pytest.mark.parametrize("file", ["paper", "light", "survey"])
def test_an_estimators_file_gives_the_same_settings_on_either_pipeline(file):
    assert settings("shear", file) == settings("survey", file)


def test_the_survey_file_and_pipeline_agree():
    assert settings("shear", "survey") == settings("survey") != settings("shear")


@pytest.mark.parametrize("pipeline", ["shear", "survey"])
def test_the_dp2_file_keeps_the_pipelines_estimator(pipeline):
    plain, changed = settings(pipeline), settings(pipeline, "dp2")
    assert {name for name in plain if plain[name] != changed[name]} == {"background", "star_radii"}


@pytest.mark.parametrize(
    ("file", "pipeline", "site"),
    [
        ("shear", "shear", "loopback"),
        ("slurm", "shear", "slurm"),
        ("survey", "survey", "loopback"),
        ("survey_slurm", "survey", "slurm"),
    ],
)
def test_bps_files(file, pipeline, site):
    bps = pytest.importorskip("lsst.ctrl.bps")
    config = bps.BpsConfig(f"{ROOT}/bps/{file}.yaml", defaults=bps.BPS_DEFAULTS)
    assert config["pipelineYaml"] == f"eups://meas_fpfs/pipelines/{pipeline}.yaml"
    assert config["computeSite"] == site


def test_the_felis_schema_is_current():
    assert (ROOT / "schemas" / "fpfs.yaml").read_text() == felis_yaml(), "run python doc/make_reference.py"
