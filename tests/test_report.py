"""The report's checks fail when they should, and its page opens in a browser."""

import os
import re
import shutil
import subprocess

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from catalogs import SIDE, filled, galaxies, null_test, places, stars
from scenes import DATA

from lsst.meas.fpfs.analysis import add_psf_errors, mean_shear
from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.report import combined
from lsst.meas.fpfs.analysis.report.b_modes import measure_modes
from lsst.meas.fpfs.analysis.report.combined import examine
from lsst.meas.fpfs.analysis.report.null_tests import annulus_test, sum_annuli
from lsst.meas.fpfs.analysis.report.plots import draw_report
from lsst.meas.fpfs.analysis.report.verdicts import Status, judge
from lsst.meas.fpfs.analysis.sample import group_rows, make_sample
from lsst.meas.fpfs.cli.report import run
from lsst.meas.fpfs.schema import cell_schema, star_schema
from lsst.meas.fpfs.simulation.lensing import gaussian_field
from lsst.meas.fpfs.summary import summarize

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


def field(rotation):
    draw = gaussian_field(np.random.default_rng(5), SIDE, 0.05, 150)
    return lambda rows: rotation * ([1, 1j] @ np.array(draw(rows["y"], rows["x"], None)))


def verdicts(rows, psf_stars=None, masks=BRIGHT):
    return {verdict.topic: verdict for verdict in judge(examine(rows, cells(), psf_stars, masks))}


def statuses(rows, psf_stars=None):
    return {topic: verdict.status for topic, verdict in verdicts(rows, psf_stars).items()}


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
    status, _, finding = verdicts(sheared(1, shear))[topic]
    assert status is Status.FAIL and "Likely cause: " in finding and "Next step: " in finding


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
        rows = Columns(table := sheared(seed, count=1500))
        _, sums = sum_annuli(
            rows, make_sample(rows), np.c_[BRIGHT["x"], BRIGHT["y"]], 600, group_rows(rows, "cell")
        )
        tests = null_test(table, "psf_e1"), annulus_test("", sums), measure_modes(rows, 0.8, 6.0)
        p_values.append([test.significance.p_value for test in tests])
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.5, atol=3 / np.sqrt(12 * 40))


def test_no_slope_against_what_barely_varies():
    size = null_test(sheared(0), "psf_size")
    assert "varies too little" in size.reason and np.isnan(size.slope).all()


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
    assert "100.0 arcmin² primary" in one and "200.0 arcmin² primary" in both and "Tracts 3, 4" in both
    assert one.index("Forecast m") < one.index("p = ") < one.index("<img")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', both))
    index = (pages / "index.html").read_text(encoding="utf-8")
    assert sorted(re.findall(r'<a href="([^"]*)', index)) == ["combined.html", "tract_3.html", "tract_4.html"]
    assert "on the sky" in index and not list(pages.glob(".*"))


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


def test_a_pass_says_what_it_would_have_detected():
    finding = verdicts(sheared(0, count=1500, ra=np.nan))["Shear against PSF e1"].finding
    slope = float(re.search(r"would have detected a slope in shear of (\S+) per", finding)[1])
    tests = [
        null_test(sheared(n, lambda rows: slope * rows["psf_weighted_e1"], 1500), "psf_e1") for n in range(30)
    ]
    # Nine in ten are expected; the scatter between cells, which the fault adds to, costs a little.
    assert 21 <= sum(test.significance.p_value < 0.01 for test in tests) < 30


def test_an_untested_check_gives_its_true_reason():
    few = sheared(0, count=8, psf_weighted_e2=np.nan)
    found = verdicts(few, stars(np.random.default_rng(0), g_flux=np.nan)[:2], masks=None)
    for topic, words in {
        "Shear against PSF e1": "Too few cells",
        "Shear against PSF e2": "no values",
        "Shear against mask value": "varies too little",
        "Shear about bright stars": "No table of masked stars",
        "PSF residuals against colour": "needs two of the bands",
        "PSF residuals against magnitude": "Only 2 primary stars",
    }.items():
        assert found[topic].status is Status.UNTESTED and words in found[topic].finding, topic
    no_stars = verdicts(few, masks=filled(star_schema(), BRIGHT)[:0])
    assert "No bright star was masked" in no_stars["Shear about bright stars"].finding


def test_the_report_and_the_log_lose_the_same_area():
    table = cells(
        area=0.25, usable_area=0.22, masked_area_seam=0.0275, masked_area_star=0.0025, masked_fraction=0.01
    )
    area = judge(examine(sheared(0, count=50, ra=np.nan), table))[0].finding
    assert "(12%)" in area and "(12%)" in str(summarize(table)) and "11.00 to seam masks" in area


def test_a_catalog_that_carries_its_correction_is_told_so():
    rows, rng = sheared(0, count=300, ra=np.nan), np.random.default_rng(0)
    wide = stars(rng, 400, residuals=lambda x, y: {"residual_size": 0.002})
    before, after = (verdicts(table, wide)["Forecast m"] for table in (rows, add_psf_errors(rows, wide)))
    assert before.status is Status.FAIL and "give psf_stars=" in before.finding
    assert after.status is Status.CHECK and "brings it within" in after.finding


@pytest.mark.slow
def test_blinding_hides_the_signal_and_keeps_every_test():
    pytest.importorskip("treecorr")
    rows, found = sheared(1, lambda rows: 0.3 + field(1)(rows)), stars(np.random.default_rng(1))
    plain, blind = (examine(rows, cells(), found, BRIGHT, blind=blind) for blind in (False, True))
    assert [v for v in judge(plain) if v.topic != "Mean shear"] == [
        v for v in judge(blind) if v.topic != "Mean shear"
    ]

    def shown(findings):
        report = draw_report(findings)
        labels = {
            label for figure in report[1:] for a in figure.axes for label in a.get_legend_handles_labels()[1]
        }
        levels = [np.max(line.get_ydata()) for axes in report.null_tests.axes for line in axes.lines]
        texts = " ".join(text.get_text() for text in report.verdicts.texts)
        assert report.psf_trends.axes[0].get_title() == "Size against magnitude"
        return [
            "E" in labels,
            "Measured" in labels,
            max(levels) > 0.2,
            "mean_gamma1" in report.metrics["metric"],
            "γ₁" in texts,
        ]

    assert all(shown(plain)) and not any(shown(blind))


@pytest.mark.slow
def test_tracts_together_find_what_none_finds_alone(monkeypatch):
    pytest.importorskip("treecorr")
    monkeypatch.setattr(combined, "_MOST_ENTRIES", 1000)
    catalogs = [sheared(n, lambda rows: 0.35 * rows["psf_weighted_e1"], 1500, tract=n) for n in range(12)]
    every = [cells(tract=n) for n in range(12)]
    found, alone = examine(catalogs, every), null_test(catalogs[0], "psf_e1")
    (leak, *_), expected = found.binned, mean_shear(catalogs, every)
    assert leak.significance.p_value < 0.001 < alone.significance.p_value
    assert abs(leak.slope[0] - 0.35) < 3 * leak.slope_error[0] < alone.slope_error[0]
    np.testing.assert_allclose([found.mean.shear, found.mean.error], [expected.shear, expected.error])
    assert len(found.cells["x"]) <= 1000 and found.counts["n_cells"] == 4800
