"""The package outside its checkout, and its cache of compiled kernels."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from repositories import read, run, small_coadds
from scenes import ROOT

from lsst.meas.fpfs.kernels import jit
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import (
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
)

pytestmark = pytest.mark.slow

TRACT = Tract(cells=2)
PARTS = ["python", "pipelines", "config", "bps", "ups", "pyproject.toml", "README.md", "SConstruct"]

# Counts what a process compiles, with one kernel or with the whole task.
COUNTED = """
import numpy as np
from numba.core import event
from lsst.meas.fpfs.kernels import fft
with event.install_recorder("numba:run_pass") as recorder:
    {}
print("compiled" if recorder.buffer else "cached")
"""
ONE_KERNEL = COUNTED.format("fft.forward(np.ones((2, 32), 'f4'), fft.plan_fft(2))")
WHOLE_TASK = COUNTED.format(
    "import repositories, scenes; coadds = repositories.small_coadds(scenes.TRACT, 0); "
    "[scenes.measure(coadds, noise_correction=name) for name in ('renoise', 'light')]"
)
# Lists the compiled functions that a sky like DP2's needs, beyond those that warming loaded.
NOT_WARMED = """
import gc
import numpy as np
from lsst.meas.fpfs.benchmark.timing import make_task
from lsst.meas.fpfs.cli import warm
from lsst.meas.fpfs.kernels.jit import _Cache
from lsst.meas.fpfs.simulation import coadds, patch, survey

def loaded():
    functions = (each for each in gc.get_objects() if type(each).__name__ == "CPUDispatcher")
    return {(f.__name__, s) for f in functions if isinstance(f._cache, _Cache) for s in f.signatures}

sky = patch.Patch(survey.DP2, coadds.Tract(6), np.random.default_rng(1))
bands = sky.observe(sky.render([(sky.sky, (0, 0))])[0])
warm.run()
before = loaded()
for config in ("survey.py", None):
    make_task(config).run(bands)
print("warmed", len(before) > 30, sorted(name for name, _ in loaded() - before))
"""
IN_THE_CHECKOUT = """\
from pathlib import Path

import lsst.meas.fpfs


def test_the_checkout_is_what_is_imported():
    assert Path(lsst.meas.fpfs.__file__).is_relative_to(Path(__file__).parent.parent)
"""


@pytest.fixture
def source(tmp_path):
    """Copy the package, with no compiled kernels."""
    folder = tmp_path / "meas_fpfs"
    folder.mkdir()
    for part in PARTS:
        if (ROOT / part).is_dir():
            shutil.copytree(
                ROOT / part,
                folder / part,
                ignore=shutil.ignore_patterns("__pycache__", "*.dist-info", "version.py"),
            )
        else:
            shutil.copy(ROOT / part, folder)
    return folder


@pytest.fixture(scope="module")
def warm_cache(tmp_path_factory):
    """Return a NUMBA_CACHE_DIR with the kernels that 'fpfs-shear warm' leaves."""
    run("fpfs-shear", "warm")
    folder = tmp_path_factory.mktemp("cache")
    (folder / "meas_fpfs").mkdir()
    for cache in jit.cache_folders():
        for path in cache.glob("*.nbc"):
            shutil.copy(path, folder / "meas_fpfs")
    return folder


def test_warming_reaches_what_a_survey_needs():
    pytest.importorskip("galsim")
    assert "warmed True []" in run(sys.executable, "-c", NOT_WARMED)


def files_in(site):
    return {
        path.relative_to(site): path.read_bytes() for path in (site / "lsst").rglob("*") if path.is_file()
    }


def test_installed_outside_the_checkout(source, warm_cache, tmp_path):
    pip, site = [sys.executable, "-m", "pip"], tmp_path / "site"
    run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test"],
    ):
        run("git", *command, cwd=source)
    for target, requirement in (
        (site, *tmp_path.glob("*.whl")),
        (tmp_path / "git", f"git+{source.as_uri()}"),
    ):
        run(*pip, "install", "--no-deps", "--no-compile", "--target", target, requirement)
    shutil.rmtree(source)
    assert files_in(tmp_path / "git") == files_in(site)
    assert (
        not (site / "lsst" / "__init__.py").exists() and not (site / "lsst" / "meas" / "__init__.py").exists()
    )

    with create_repository(tmp_path / "repo") as butler:
        register_tracts(butler, [TRACT])
        put_coadds(butler, small_coadds(TRACT, 0).values())
    variables = {"cwd": tmp_path, "PYTHONPATH": site, "MEAS_FPFS_DIR": None, "NUMBA_CACHE_DIR": warm_cache}
    assert str(site) in run(
        sys.executable, "-c", "import lsst.meas.fpfs as f; print(f.__file__)", **variables
    )
    override = ["-C", f"fpfsShear:{run('fpfs-shear', 'where', **variables).strip()}/config/paper.py"]
    assert str(site) in override[1]
    run(*pipetask_command(tmp_path / "repo", "out", "catalogs"), *override, **variables)
    assert len(read(tmp_path / "repo", "out", "object_fpfs_all", TRACT)) > 10


def test_scons_builds_and_tests(source):
    pytest.importorskip("lsst.sconsUtils")
    # One test stands for the rest, which would include this one.
    (source / "tests").mkdir()
    for name in ("SConscript", "conftest.py"):
        shutil.copy(ROOT / "tests" / name, source / "tests")
    (source / "tests" / "test_place.py").write_text(IN_THE_CHECKOUT)
    output = run("scons", cwd=source, MEAS_FPFS_DIR=None, PYTHONPATH=None, PYTEST_ADDOPTS=None)
    assert "1 passed" in output
    assert (source / "python/lsst/meas/fpfs/version.py").exists() and (source / "bin" / "fpfs-shear").exists()


def unwritable(source, tmp_path):
    """Block the default cache folders with files, which stops root too; return the environment."""
    (source / "python/lsst/meas/fpfs/__pycache__").touch()
    (tmp_path / "home").touch()
    return {
        "PYTHONPATH": os.pathsep.join([str(source / "python"), str(ROOT / "tests")]),
        "XDG_CACHE_HOME": tmp_path / "home",
    }


def test_a_warm_cache_serves_the_whole_task_and_is_not_written_to(source, warm_cache, tmp_path):
    def state():
        return {path: path.stat().st_mtime_ns for path in warm_cache.rglob("*")}

    before = state()
    assert run(
        sys.executable, "-c", WHOLE_TASK, NUMBA_CACHE_DIR=warm_cache, **unwritable(source, tmp_path)
    ).endswith("cached\n")
    assert state() == before


def test_many_jobs_start_at_once_on_a_read_only_installation(source, tmp_path):
    variables = unwritable(source, tmp_path)
    assert "No writable folder" in run(sys.executable, "-c", ONE_KERNEL, NUMBA_CACHE_DIR=None, **variables)

    def job(_=None):
        return run(sys.executable, "-c", ONE_KERNEL, NUMBA_CACHE_DIR=tmp_path / "cache", **variables).strip()

    with ThreadPoolExecutor(3) as pool:
        assert "compiled" in list(pool.map(job, range(3)))
    assert job() == "cached"
    (stored,) = (tmp_path / "cache").rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert job() == "compiled", "a damaged file is made again"
    with open(source / "python/lsst/meas/fpfs/kernels/lanes.py", "a") as lanes:
        lanes.write("# changed\n")
    assert job() == "compiled", "a change in another file that kernels call is noticed"
