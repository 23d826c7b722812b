"""The report's checks fail when they should, and its page opens in a browser."""

import os
import re
import shutil
import subprocess

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from catalogs import SIDE, filled, galaxies, places, stars
from scenes import DATA

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.report.b_modes import measure_modes
from lsst.meas.fpfs.analysis.report.findings import examine
from lsst.meas.fpfs.analysis.report.null_tests import run_null_tests, shear_about
from lsst.meas.fpfs.analysis.report.verdicts import Status, judge
from lsst.meas.fpfs.cli.report import run
from lsst.meas.fpfs.schema import cell_schema, star_schema
from lsst.meas.fpfs.simulation.lensing import gaussian_field

BRIGHT = {"tract": np.zeros(3, int), "x": np.array([500, 1500, 2400.0]), "y": np.array([700, 2300, 1100.0])}


def cells(**given):
    y, x = np.indices((20, 20)).reshape(2, -1) * 150 + 74.5
    where = {"x": x, "y": y, "ra": 10 - x / 18000, "dec": y / 18000, "bands": "g,i"}
    return filled(cell_schema(("g", "i")), where | {"usable_area": 0.25, "primary_area": 0.25} | given)


def sheared(seed, shear=lambda rows: 0.0, count=4000, **given):
    rng = np.random.default_rng(seed)
    rows = places(rng, count)
    by_cell = rng.normal(0, 0.03, (2, 20, 20))[:, rows["cell_y"], rows["cell_x"]]
    rows |= {"psf_weighted_e1": by_cell[0], "psf_e1": by_cell[1], "fpfs_snr": rng.uniform(12, 99, count)}
    rows |= {"psf_weighted_size": 0.4 + 1e-3 * by_cell[1], "cell_edge_distance": rng.uniform(0, 75, count)}
    shape = 0.4 * (shear(rows) + rng.normal(0, 0.25, 2 * count).view(complex))
    return galaxies(rng, count, **rows | {"fpfs_e1": shape.real, "fpfs_e2": shape.imag} | given)


def ring(offset, strength):
    return -strength * np.exp(2j * np.angle(offset))


def about_stars(rows):
    offsets = rows["x"] - BRIGHT["x"][:, None] + 1j * (rows["y"] - BRIGHT["y"][:, None])
    return np.sum(ring(offsets, 0.15) * (abs(offsets) < 400), axis=0)


def about_cells(rows):
    return ring(rows["x"] % 150 - 74.5 + 1j * (rows["y"] % 150 - 74.5), 0.03)


def field(turn):
    draw = gaussian_field(np.random.default_rng(5), SIDE, 0.05, 150)
    return lambda rows: turn * ([1, 1j] @ np.array(draw(rows["y"], rows["x"], None)))


def statuses(rows, psf_stars=None):
    return {topic: status for status, topic, _ in judge(examine(rows, cells(), psf_stars, BRIGHT))}


@pytest.mark.parametrize(
    ("shear", "topic"),
    [
        (lambda rows: rows["psf_weighted_e1"], "Shear against PSF e1"),
        (about_stars, "Shear about bright stars"),
        (about_cells, "Shear about cell centres"),
        (field(1j), "B modes"),
    ],
)
def test_each_pattern_fails_its_own_test(shear, topic):
    pytest.importorskip("treecorr")
    assert statuses(sheared(1, shear))[topic] is Status.FAIL


def test_lensing_fails_nothing():
    pytest.importorskip("treecorr")
    found = statuses(sheared(1, lambda rows: 0.05), stars(np.random.default_rng(1)))
    assert Status.FAIL not in found.values() and found["Shear against PSF size"] is Status.UNTESTED
    modes = measure_modes(Columns(sheared(1, field(1))), 0.4, 6.0)
    assert modes.shear[0].max() > 6 and modes.significance.p_value > 0.01


@pytest.mark.slow
def test_p_values_are_uniform_without_a_fault():
    pytest.importorskip("treecorr")
    p_values = []
    for seed in range(40):
        rows = Columns(sheared(seed, count=1500))
        tests = run_null_tests(rows)[0], shear_about(rows, BRIGHT, 600, "", ""), measure_modes(rows, 0.8, 6.0)
        p_values.append([test.significance.p_value for test in tests])
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.5, atol=3 / np.sqrt(12 * 40))


def test_no_slope_against_what_barely_varies():
    size = run_null_tests(Columns(sheared(0)))[2]
    assert size.name == "psf_size" and np.isnan(size.slope).all()


def test_verdicts_on_the_psf():
    rows, rng = sheared(0, count=300), np.random.default_rng(0)
    wide = stars(rng, residuals=lambda x, y: {"residual_size": 0.01})
    assert statuses(rows, wide)["Forecast m"] is Status.FAIL
    assert statuses(rows, stars(rng, 400))["Forecast m"] is Status.PASS
    assert statuses(rows, stars(rng, 6, noise=3))["Forecast c"] is Status.CHECK
    few = statuses(rows, wide[:2])
    assert "Forecast m" not in few and few["No forecast of m and c"] is Status.CHECK
    fatter = wide.set_column(
        wide.schema.get_field_index("residual_size"), "residual_size", [np.log(wide["flux"]) / 100]
    )
    assert statuses(rows, fatter)["PSF residuals against magnitude"] is Status.FAIL


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(0)
    tables = {
        "": lambda tract: sheared(tract, count=1500, tract=tract),
        "_cells": lambda tract: cells(tract=tract),
        "_psf_stars": lambda tract: stars(rng, tract=tract, psf_weighted_e1=0.02),
        "_stars": lambda tract: filled(star_schema(), BRIGHT | {"tract": tract}),
    }
    for ending, make in tables.items():
        both = [make(3), make(4)]
        both[1] = both[1].set_column(
            both[1].schema.get_field_index("dec"), both[1].field("dec"), [np.add(both[1]["dec"], 1 / 6)]
        )
        pq.write_table(pa.concat_tables(both), folder / f"cat{ending}.parquet")
    run([str(folder / "cat.parquet")], folder, combine=True)
    return folder


@pytest.mark.slow
def test_tracts_are_reported_apart_and_together(pages):
    one, both = ((pages / name).read_text(encoding="utf-8") for name in ("tract_3.html", "combined.html"))
    assert "100.0 arcmin²" in one and "200.0 arcmin²" in both and "Tracts 3, 4" in both
    assert one.index("Forecast m") < one.index("p = ") < one.index("<img")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', both))


@pytest.mark.slow
def test_the_page_in_a_browser(pages, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => { document.body.textContent = JSON.stringify([
        [...document.images].every(image => image.naturalWidth > 300) && document.images.length > 4,
        document.getElementById("verdicts").getBoundingClientRect().bottom < innerHeight,
        document.documentElement.scrollWidth <= innerWidth]) }</script>"""
    (page := tmp_path / "page.html").write_bytes((pages / "combined.html").read_bytes() + probe.encode())
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + ["--window-size=1280,900", "--dump-dom"]
    shown = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120)
    assert "<body>[true,true,true]" in shown.stdout, shown.stderr


def test_a_report_without_a_sky_or_from_the_first_schema():
    nowhere = {"ra": np.nan, "dec": np.nan, "sky_angle": np.nan}
    found = examine(sheared(0, **nowhere), cells(ra=np.nan), stars(np.random.default_rng(0), **nowhere))
    assert found.bias is not None and "no WCS" in found.skipped["B modes, rho and tau"]
    first = examine(DATA / "schema_v1.parquet", DATA / "schema_v1_cells.parquet", found.stars)
    assert "earlier release" in first.skipped["PSF forecast"]
