"""The manual's examples run, and its generated pages are current."""

import re
import runpy
import textwrap

import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from scenes import DATA, ROOT

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.flags import FLAG_DOCS

MANUAL = ROOT / "doc" / "lsst.meas.fpfs"


def run_examples(page, **names):
    (path,) = MANUAL.glob(f"*/{page}")
    blocks = re.findall(r"\.\. code-block:: python\n\n((?:(?:   .*)?\n)+)", path.read_text())
    exec(textwrap.dedent("".join(blocks)), names)
    return names


def test_analysis_examples(tmp_path, monkeypatch):
    pytest.importorskip("treecorr")
    monkeypatch.chdir(tmp_path)
    catalog, cells = (pq.read_table(DATA / f"schema_v1{kind}.parquet") for kind in ("", "_cells"))
    names = run_examples("analysis.rst", catalog=catalog, cells=cells)
    assert 0 < names["estimate"].count < len(catalog) == len(Table.read("shear.fits"))
    assert np.isfinite([names["profile"]["gamma_t"], names["xi"]["xi_plus"]]).all()


@pytest.mark.parametrize("page", ["walkthrough.rst", "maxima.rst"])
def test_examples_on_maxima(page, tmp_path, monkeypatch):
    pytest.importorskip("treecorr")
    monkeypatch.chdir(tmp_path)
    names = run_examples(page, catalog=pq.read_table(DATA / "schema_v2.parquet"))
    assert np.isfinite(names["estimate"].shear if "estimate" in names else names["profile"]["gamma_t"]).all()


def test_array_example():
    assert len(run_examples("running.rst", **np.load(DATA / "reference_field.npz"))["rows"]) == 58


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "doc" / "make_reference.py"))
    assert script["PAGE"].read_text() == script["make_page"](), "run python doc/make_reference.py"
    assert set(FLAG_DOCS) == set(CellFlag)
