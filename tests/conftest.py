"""The option ``--quick``, and skips for the optional packages that Rubin's conda environment lacks."""

import importlib.util
import os
import sys
from pathlib import Path
from unittest import mock

import pytest

os.environ["MEAS_FPFS_DIR"] = str(Path(__file__).parent.parent)
# Simulated skies must be the same for everyone; a test that wants outside data names its file.
os.environ.pop("FPFS_COSMOS_CATALOG", None)
os.environ.pop("FPFS_SPECTRA", None)

OPTIONAL = {"anacal", "clmm", "galsim", "healsparse", "parsl", "pyccl", "rail", "sklearn", "treecorr"}
OPTIONAL |= {"dask", "hats", "lsdb", "mpi4py", "piff", "sacc"}

# Rubin's weekly builds can lack lsst.images.cells, which all tests use but those of the stack itself.
if importlib.util.find_spec("lsst.images.cells") is None:
    collect_ignore = [p.name for p in Path(__file__).parent.glob("test_*.py") if "_stack_" not in p.name]

try:
    import hypothesis
except ImportError:
    # Only the property tests are skipped, and not the rest of their files.
    skip = pytest.mark.skip(reason="hypothesis is not installed")
    sys.modules["hypothesis"] = mock.MagicMock(given=lambda *_, **__: skip)
else:
    hypothesis.settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=15, database=None
    )
    hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--require-extras", action="store_true", help="stop if an optional package is absent")
    parser.addoption("--quick", action="store_true", help="leave out the tests that are marked slow")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes a second or so, and is left out by --quick")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


def pytest_sessionstart(session):
    absent = [name for name in (*OPTIONAL, "fastapi", "SCons") if importlib.util.find_spec(name) is None]
    if absent and session.config.getoption("--require-extras"):
        raise pytest.UsageError(f"{absent} are not installed, so their tests would be skipped.")


def skip_if_optional(error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in OPTIONAL:
            pytest.skip(f"{error.name} is not installed")
        error = error.__cause__


class Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            skip_if_optional(error)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ImportError as error:
        skip_if_optional(error)
        raise
