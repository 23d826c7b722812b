"""The demos, from the command line."""

import re
import shlex
import textwrap

import numpy as np
import pytest
from lsst.daf.butler import Butler
from repositories import run
from scenes import measure
from test_docs import MANUAL, run_examples

from lsst.meas.fpfs.analysis import mean_shear
from lsst.meas.fpfs.cli.demo_shear import SHEAR, TRACT
from lsst.meas.fpfs.cli.main import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home") / "demo"
    return folder, run("fpfs-shear", "demo", folder)


@pytest.mark.slow
def test_demo(demo):
    folder, output = demo
    assert "$ pipetask run" in output and "survey.yaml" in output
    assert re.search(r"[1-9] bright star", output)
    shear, error = np.array(re.findall(r"gamma\d = (\S+) \+/- (\S+)", output), dtype=float).T
    assert np.all(np.abs(shear - SHEAR) < 3 * error) and np.all(np.abs(shear) > 5 * error)
    # Its own responses are known only to 2%, so test_strong_shear has the sharp test of the estimate.
    settings = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
    with Butler.from_config(folder / "repo", collections="shear") as butler:
        place = {"skymap": TRACT.skymap, "tract": TRACT.id, "patch": 0}
        results = measure({band: butler.get("deep_coadd", place, band=band) for band in "griz"}, **settings)
    expected = mean_shear(results.catalog, psf_stars=results.psf_stars, exact=True).shear
    np.testing.assert_allclose(shear, expected, atol=1e-4)
    assert (folder / "demo.png").stat().st_size > 100_000
    assert "Forecast m" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_walkthrough_runs_as_typed(demo, monkeypatch):
    pytest.importorskip("treecorr")
    monkeypatch.chdir(demo[0].parent)
    page = (MANUAL / "start" / "walkthrough.rst").read_text().replace("\\\n", "")
    commands = [
        shlex.split(line) for line in re.findall(r"^   ((?:pipetask|fpfs-shear report) .*)", page, re.M)
    ]
    assert len(commands) == 2
    for command in commands:
        run(*command)
    exec(
        textwrap.dedent(re.search(r"^   from lsst.daf.butler.*?tract=9813\)", page, re.M | re.S)[0]),
        names := {},
    )
    names = run_examples("walkthrough.rst", **names)
    assert np.all(np.abs(names["estimate"].shear - SHEAR) < 3 * names["estimate"].error)
    assert np.isfinite(names["profile"]["gamma_t"]).all() and list(demo[0].parent.glob("report/*.html"))


@pytest.mark.slow
def test_the_cluster_demo(tmp_path):
    for module in ("clmm", "pyccl", "treecorr"):
        pytest.importorskip(module)
    output = run("fpfs-shear", "demo", "cluster", tmp_path)
    mass, error, true = map(float, re.search(r"M200c = (\S+) \+/- (\S+) .*true (\S+)\)", output).groups())
    assert "Traceback" not in output
    assert abs(mass - true) < 3 * error and error < 0.25 * true
    assert float(re.search(r"S/N = (\S+)\.\n", output)[1]) > 6
    assert (tmp_path / "cluster.png").stat().st_size > 30_000


def test_the_demo_leaves_other_folders_alone(tmp_path, capsys):
    (tmp_path / "repo").mkdir()
    assert main(["demo", str(tmp_path)]) == 1
    assert (tmp_path / "repo").exists()
    assert main(["demo", "clutser", str(tmp_path / "new")]) == 1
    assert "[cluster] [FOLDER]" in capsys.readouterr().err
