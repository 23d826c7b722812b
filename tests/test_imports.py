"""Imports within the package point one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

PACKAGE = "lsst.meas.fpfs"
SOURCE = Path(__file__).parent.parent / "python" / "lsst" / "meas" / "fpfs"
# A folder or top-level module may import from those before it. A new one must be given a place.
ORDER = [
    *("outputs", "photometry", "flags", "schema", "kernels", "summary", "estimator", "analysis"),
    *("coadd", "noise", "masks", "psf", "patch", "readers", "tasks"),
    *("simulation", "validation", "benchmark", "cli"),
]


def imported_by(path):
    """Yield what a module imports, inside functions too, and each name that it takes as if a module."""
    folder = ".".join([PACKAGE, *path.relative_to(SOURCE).parent.parts])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), folder)
            yield from ((module, f"{module}.{alias.name}") for alias in node.names)


@pytest.fixture(scope="module")
def graph():
    paths = {
        ".".join([PACKAGE, *path.relative_to(SOURCE).with_suffix("").parts]).removesuffix(".__init__"): path
        for path in SOURCE.rglob("*.py")
        if path.name != "version.py"  # SCons writes it.
    }
    return {
        name: {member if member in paths else module for module, member in imported_by(path)} & paths.keys()
        for name, path in paths.items()
    }


def rank(module):
    """The package itself, which hands out the tasks, stands just above them."""
    return ORDER.index("tasks") + 0.5 if module == PACKAGE else ORDER.index(module.split(".")[3])


def test_no_folder_imports_from_a_later_one(graph):
    assert f"{PACKAGE}.noise.scan" in graph[f"{PACKAGE}.noise.band"]
    assert not [(name, other) for name in graph for other in graph[name] if rank(other) > rank(name)]


def test_no_modules_import_each_other_in_a_circle(graph):
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize(
    "study", sorted((SOURCE.parents[3] / "doc" / "studies").glob("*.py")), ids=lambda p: p.stem
)
def test_a_study_imports_only_what_exists(study):
    """The studies are too slow to run, so nothing else would notice."""
    for node in ast.walk(ast.parse(study.read_text())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(PACKAGE):
            exec(ast.unparse(node), {})
