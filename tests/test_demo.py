"""The demos, from the command line."""

import re

import numpy as np
import pytest
from repositories import run

from lsst.meas.fpfs.cli.demo import SHEAR
from lsst.meas.fpfs.cli.main import main


def test_demo(tmp_path):
    output = run("fpfs-shear", "demo", tmp_path)
    assert "$ pipetask run" in output and "survey.yaml" in output
    assert re.search(r"[1-9] bright star", output)
    shear, error = np.array(re.findall(r"gamma\d = (\S+) \+/- (\S+)", output), dtype=float).T
    assert np.all(np.abs(shear - SHEAR) < 3 * error) and np.all(np.abs(shear) > 5 * error)
    assert (tmp_path / "demo.png").stat().st_size > 100_000
    assert "Forecast m" in (tmp_path / "report.html").read_text(encoding="utf-8")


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
