"""The sums of the analysis, against rows worked out by hand."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from catalogs import null_test, table
from lsst.daf.butler.formatters.parquet import arrow_to_astropy
from scenes import DATA, measure, patch_coadds

from lsst.meas.fpfs import CellFlag, schema
from lsst.meas.fpfs.analysis import mean_shear, shear_correlation, tangential_shear, to_txpipe
from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.report.plots import make_report
from lsst.meas.fpfs.schema import SCHEMA_VERSION, VERSION_KEY
from lsst.meas.fpfs.schema.psf_errors import PSF_ERROR_COLUMNS

ROWS = {
    "wsel": [1.0, 0.5, 1.0, 1.0],
    "dwsel_dg1": [0.0, 2.0, 0.0, 0.0],
    "dwsel_dg2": [0.0, -1.0, 0.0, 0.0],
    "fpfs_e1": [0.1, 0.2, -0.05, 9.0],
    "fpfs_e2": [0.0, -0.1, 0.1, 9.0],
    "fpfs_de1_dg1": [0.4, 0.6, 0.5, 9.0],
    "fpfs_de1_dg2": [0.0, 0.2, 0.0, 9.0],
    "fpfs_de2_dg1": [0.1, 0.0, 0.0, 9.0],
    "fpfs_de2_dg2": [0.3, 0.4, 0.4, 9.0],
    "fpfs_snr": [30.0, 20.01, 19.99, 50.0],
    "fpfs_dsnr_dg1": [0.0, 2.0, -2.0, 0.0],
    "g_flux": [-5.0, 0.0, np.nan, 1.0],
    "i_flux": [1000.0, 100.0, 10.0, 1.0],
    "i_flux_err": [10.0] * 4,
    "i_dflux_dg1": [100.0, 0.0, 0.0, 0.0],
    "is_primary": [True, True, True, False],
}


def test_mean_shear():
    # By row, w e1 = 0.1, 0.1, -0.05 and R11 = 0.4, 0.3 + 0.4, 0.5;
    # and w e2 = 0, -0.05, 0.1 and R22 = 0.3, 0.2 + 0.1, 0.4.
    estimate = mean_shear(table(**ROWS), {"primary_area": np.array([0.5, 1.5])})
    np.testing.assert_allclose(estimate.shear, [0.15 / 1.6, 0.05 / 1.0])
    np.testing.assert_allclose(estimate.response, np.array([[1.6, 0.1 - 0.2], [0.1 - 0.2, 1.0]]) / 2.5)
    left_out = np.array([[0.05 / 1.2, 0.05 / 0.9, 0.2 / 1.1], [0.05 / 0.7, 0.1 / 0.7, -0.05 / 0.6]])
    np.testing.assert_allclose(estimate.error, np.sqrt(2 * left_out.var(axis=1)))
    assert estimate.n_eff == pytest.approx(0.26**2 / np.mean(estimate.error**2) / 2.0)
    assert estimate.count == 3
    assert np.isnan(mean_shear(table(**ROWS), resample="patch").error).all()


def test_selection_response():
    # The second row passes at +0.01 and not at -0.01; the third does the opposite. Each counts w e1 / 0.02.
    estimate = mean_shear(table(**ROWS), select=lambda rows: rows["fpfs_snr"] > 20)
    assert estimate.shear[0] == pytest.approx(0.2 / (0.4 + 0.7 + 0.1 / 0.02 + 0.05 / 0.02))
    # A weight of flux / 1000 is 1, 0.1 and 0.01, and the first row's has a response of 0.1.
    weighted = mean_shear(table(**ROWS), select=lambda rows: rows["i_flux"] / 1000)
    assert weighted.shear[0] == pytest.approx((0.1 + 0.01 - 0.0005) / (0.4 + 0.1 * 0.1 + 0.07 + 0.005))


def test_magnitudes_of_fluxes_that_are_not_positive():
    assert mean_shear(table(**ROWS), select=lambda rows: rows["g_mag"] - rows["i_mag"] > 1).count == 2
    assert mean_shear(table(**ROWS), select=lambda rows: rows["i_mag"] < 24).count == 1


def test_a_selection_that_would_be_biased_is_refused():
    rows = table(**ROWS).append_column("z", [[0.2, 0.6, 0.7, 0.8]])
    with pytest.raises(ValueError, match="'z' has no shear response"):
        mean_shear(rows, select=lambda rows: rows["z"] > 0.5)
    with pytest.raises(ValueError, match="cut on wsel"):
        mean_shear(rows, select=lambda rows: rows["wsel"] > 0.5)
    with pytest.raises(TypeError, match="function"):
        mean_shear(rows, select=np.ones(4, dtype=bool))
    with pytest.raises(ValueError, match="No source"):
        mean_shear(rows, select=lambda rows: rows["fpfs_snr"] < 0)
    rows = rows.append_column("dz_dg1", [[0.0] * 4]).append_column("dz_dg2", [[0.0] * 4])
    assert mean_shear(rows, select=lambda rows: rows["z"] > 0.5).count == 2


def test_every_kind_of_table_gives_the_same(tmp_path, monkeypatch):
    rows = table(**ROWS)
    pq.write_table(rows, tmp_path / "rows.parquet")
    astropy_rows, read = arrow_to_astropy(rows), []
    original = pq.ParquetFile.read
    monkeypatch.setattr(
        pq.ParquetFile, "read", lambda self, names: read.extend(names) or original(self, names)
    )
    for kind in (astropy_rows, np.array(astropy_rows), tmp_path / "rows.parquet", [rows[:1], rows[1:]]):
        np.testing.assert_array_equal(mean_shear(kind).error, mean_shear(rows).error)
    assert len(set(read)) == 16 and len(read) < 20


def test_txpipe_export():
    exported = to_txpipe(table(**ROWS, sky_angle=[45.0] * 4))
    # Rotating by 45 degrees takes (e1, e2) to (-e2, e1), and likewise the components of shear.
    row = exported[1]
    assert [row["fpfs_e1"], row["fpfs_e2"], row["dwsel_dg1"], row["dwsel_dg2"]] == pytest.approx(
        [0.1, 0.2, 1.0, 2.0]
    )
    assert [row[f"fpfs_de{i}_dg{j}"] for i in "12" for j in "12"] == pytest.approx([0.4, 0.0, -0.2, 0.6])
    first = exported[0]
    assert [first["i_mag"], first["i_mag_err"], first["i_dmag_dg2"]] == pytest.approx(
        [23.9, 0.010857, -0.10857], rel=1e-4
    )
    assert exported["g_mag"].tolist() == [99.0] * 3


def test_correlations():
    pytest.importorskip("treecorr")
    # One row lies north of the centre, where tangential is +e1, and one north-east, where it is +e2.
    rows = table(
        ra=[10.0, 10.01],
        dec=[0.01, 0.01],
        fpfs_e1=[0.02, 0.01],
        fpfs_e2=[0.0, 0.04],
        fpfs_de1_dg1=[0.5, 0.2],
        fpfs_de2_dg2=[0.3, 0.4],
    )
    bins = {"min_sep": 0.1, "max_sep": 2, "nbins": 1}
    # Across the radius, the first responds with R22 and the second with R11.
    (exact,) = tangential_shear(rows, 10.0, 0.0, **bins)
    assert exact["gamma_t"] / (1 + exact["gamma_t"] ** 2) == pytest.approx(0.06 / 0.5, rel=1e-3)
    (profile,) = tangential_shear(rows, 10.0, 0.0, exact=False, **bins)
    assert [profile["gamma_t"], profile["gamma_x"]] == pytest.approx([0.06 / 0.7, -0.01 / 0.7], rel=1e-3)
    (xi,) = shear_correlation(rows, **bins)
    assert [xi["xi_plus"], xi["xi_minus"]] == pytest.approx([0.0002 / 0.12] * 2, rel=1e-3)


@pytest.mark.parametrize("parity", [1, -1])
def test_cross_shear_is_tangential_shear_rotated_from_west_towards_north(parity):
    pytest.importorskip("treecorr")
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)  # From west towards north.
    # Each source's long axis lies 45 degrees further on than the tangent; a mirrored image flips e2.
    axis = angle + np.pi / 2 + np.pi / 4
    shapes = {"fpfs_e1": 0.04 * np.cos(2 * axis), "fpfs_e2": parity * 0.04 * np.sin(2 * axis)}
    where = {"ra": 10 - np.cos(angle) / 60, "dec": np.sin(angle) / 60, "sky_parity": parity}
    rows = table(**shapes, **where, fpfs_de1_dg1=0.4, fpfs_de2_dg2=0.4)
    (profile,) = tangential_shear(rows, 10.0, 0.0, min_sep=0.5, max_sep=2, nbins=1)
    assert [profile["gamma_t"], profile["gamma_x"]] == pytest.approx([0, 0.1], abs=1e-4)


def random_rows(seed, count=6000, leakage=0.0):
    rng, cell = np.random.default_rng(seed), np.arange(count) // 15
    psf_e1 = rng.normal(0, 0.03, cell[-1] + 1)[cell]
    e1, e2 = rng.normal(0, 0.1, (2, count))
    response = np.full(count, 0.4)
    return table(
        cell_x=cell,
        ra=rng.uniform(0, 0.2, count),
        dec=rng.uniform(0, 0.2, count),
        psf_weighted_e1=psf_e1,
        fpfs_snr=rng.uniform(12, 99, count),
        fpfs_e1=e1 + 0.4 * leakage * psf_e1,
        fpfs_e2=e2,
        fpfs_de1_dg1=response,
        fpfs_de2_dg2=response,
    )


@pytest.mark.slow
def test_errors_match_the_scatter_between_catalogs():
    pytest.importorskip("treecorr")
    pulls = {"mean": [], "slope": [], "gamma_t": [], "xi_plus": []}
    for seed in range(100):
        rows = random_rows(seed, 1500, leakage=0.5)
        estimate, leak = mean_shear(rows), null_test(rows, "psf_e1")
        pulls["mean"].append(estimate.shear[1] / estimate.error[1])
        pulls["slope"].append((leak.slope[0] - 0.5) / leak.slope_error[0])
        bins = {"min_sep": 0.3, "max_sep": 1.5, "nbins": 1, "bin_slop": 0.3, "num_threads": 1}
        for name, (result,) in (
            ("gamma_t", tangential_shear(rows, 0.1, 0.1, **bins)),
            ("xi_plus", shear_correlation(rows, **bins)),
        ):
            pulls[name].append(result[name] / result["error"])
    for name, values in pulls.items():
        assert abs(np.mean(values)) < 0.35 and 0.75 < np.std(values) < 1.3, name
    assert mean_shear(random_rows(0), {"primary_area": np.array([100.0])}).n_eff == pytest.approx(
        60 * (0.26 / 0.25) ** 2, rel=0.2
    )


def test_report():
    coadds = patch_coadds()
    coadds["i"].psf._array[2, 2] = np.nan
    results = measure(coadds)
    report = make_report(results.catalog, results.cells)
    metrics = dict(report.metrics.iterrows("metric", "value"))
    assert metrics["mean_gamma1"] == mean_shear(results.catalog).shear[0]
    assert metrics[f"n_cells_{CellFlag.BAD_PSF.name}"] == 1
    for figure in report[1:]:
        assert all(axes.has_data() and (axes.get_xlabel() or axes.get_ylabel()) for axes in figure.axes)
    assert "No primary" in make_report(results.catalog[:0], results.cells).distributions.texts[0].get_text()


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_stored_catalogs_still_open(version):
    bands = tuple("griz")
    today = {
        "": pa.schema([*schema.object_schema(bands, maxima=True), *PSF_ERROR_COLUMNS]),
        "_cells": schema.cell_schema(bands),
        "_stars": schema.star_schema(),
    }
    if version > 1:
        today["_masks"], today["_footprint"] = schema.mask_schema(), schema.footprint_schema()
        today["_psf_stars"] = schema.psf_star_schema(bands)
    paths = [DATA / f"schema_v{version}{kind}.parquet" for kind in today]
    for path, fields in zip(paths, today.values(), strict=True):
        for stored in pq.read_schema(path):
            field = fields.field(stored.name)
            assert (stored.type, stored.metadata[b"unit"]) == (field.type, field.metadata[b"unit"])
    cells = Columns(paths[1])
    expected = [cells[f"sum_we{n}"].sum() / cells[f"sum_r{n}{n}"].sum() for n in (1, 2)]
    np.testing.assert_allclose(mean_shear(*paths[:2], correct_psf=False).shear, expected)
    assert np.allclose(mean_shear(*paths[:2]).shear, expected) == (version < 3)
    assert len(to_txpipe(paths[0])) == cells["n_sources"].sum()
    assert len(make_report(*paths[:2]).metrics) > 20


def test_a_newer_schema_is_refused():
    with pytest.raises(ValueError, match="schema version 99"):
        mean_shear(table(**ROWS).replace_schema_metadata({VERSION_KEY: "99"}))
