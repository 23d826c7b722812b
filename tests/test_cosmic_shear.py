"""From a survey's catalogs to a slim table, a HATS catalog and a SACC file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from catalogs import galaxies, stars
from lsst.daf.butler import DatasetType
from scenes import DATA
from test_docs import run_examples

from lsst.meas.fpfs.analysis import (
    add_photo_z,
    add_psf_errors,
    calibrated_catalog,
    columns,
    cosmic_shear,
    mean_shear,
    shear_correlation,
    tomographic_bins,
)
from lsst.meas.fpfs.analysis.correlation import correlate, sky_points
from lsst.meas.fpfs.analysis.exports import hats, patch_pairs
from lsst.meas.fpfs.analysis.jackknife import jackknife_covariance
from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.schema import get_notes, with_notes
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import command_environment, create_repository, register_tracts
from lsst.meas.fpfs.simulation.tiling import apply_shear, tile

BINS = {"min_sep": 1.0, "max_sep": 4.0, "nbins": 2}
EXACT = {"bin_slop": 0, "angle_slop": 0, "num_threads": 1}
ARGUMENTS = ["--min-sep=1", "--max-sep=4", "--nbins=2", "--patches=6", "--bin-slop=0", "--angle-slop=0"]


def photo_z(rows):
    return np.arctan2(rows["i_apflux"], rows["g_apflux"])


def red(rows):
    return rows["z"] > 1.1


def blue(rows):
    return rows["z"] <= 1.1


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Return a folder with two tracts of measured sources under a shear of 0.03, and their PSF stars."""
    folder, rng = tmp_path_factory.mktemp("survey"), np.random.default_rng(0)
    measured = pq.read_table(DATA / "schema_v2.parquet")
    for tract in (1, 2):
        sources = tile(measured, 600, 5, rng, tract=tract, corner=(30 - tract / 6, 0.0))
        sources = add_photo_z(apply_shear(sources, np.tile([[0.03], [0.0]], len(sources))), photo_z)
        pq.write_table(sources, folder / f"{tract}.parquet", row_group_size=700)
        pq.write_table(stars(rng, tract=tract), folder / f"{tract}_psf_stars.parquet")
    return folder


def summed(slim):
    return np.array([np.sum(slim["we1"]), np.sum(slim["we2"])]) / np.sum(slim["response"])


@pytest.mark.parametrize("version", [1, 2])
def test_the_slim_table_sums_to_the_mean_shear(version):
    def bright(rows):
        return rows["fpfs_snr"] > 20

    slim = calibrated_catalog(path := DATA / f"schema_v{version}.parquet", select=bright)
    estimate = mean_shear(path, select=bright, frame="sky")
    np.testing.assert_allclose(summed(slim), estimate.shear, atol=1e-6)
    assert slim.nbytes <= 41 * len(slim) and np.count_nonzero(slim["weight"]) == estimate.count


def test_pieces_of_any_length_give_the_same_table(survey, monkeypatch):
    whole = calibrated_catalog(survey, select=red)
    assert 0 in whole["weight"].to_pylist(), "A source just outside the cut carries its response."
    monkeypatch.setattr(columns, "_PIECE", 500)
    for given in (survey, pa.concat_tables(pq.read_table(survey / f"{n}.parquet") for n in (1, 2))):
        assert calibrated_catalog(given, select=red).equals(whole)
    with pytest.raises(ValueError, match="calibrated already"):
        mean_shear(whole)


@pytest.mark.slow
def test_the_data_vector_is_that_of_each_bin_alone(survey, tmp_path, monkeypatch):
    sacc = pytest.importorskip("sacc")
    monkeypatch.setattr(patch_pairs, "_SOURCES_HELD", (1500, 1500))
    data = cosmic_shear(survey, bins=[blue, red], patches=4, work_dir=tmp_path, **BINS, **EXACT)
    assert not list(tmp_path.iterdir())
    data.save_fits(str(tmp_path / "xi.fits"))
    data = sacc.Sacc.load_fits(str(tmp_path / "xi.fits"))
    assert len(data) == 2 * 3 * 2 and data.covariance.dense.shape == (12, 12)
    alone = shear_correlation(survey, select=red, **BINS, **EXACT)
    for sign in ("plus", "minus"):
        theta, xi = data.get_theta_xi(f"galaxy_shear_xi_{sign}", "source_1", "source_1")
        np.testing.assert_allclose(xi, alone[f"xi_{sign}"], atol=2e-3 * alone["error"].min())
        assert 1 < theta[0] < 2 < theta[1] < 4
    tracer, (expected,) = data.tracers["source_1"], tomographic_bins(survey, [1.1, 4])
    np.testing.assert_allclose(tracer.nz, expected.n_of_z, atol=1e-5)
    assert (tracer.metadata["m_mean"], tracer.metadata["m_error"]) == (0, 0.003)


@pytest.mark.slow
def test_skipping_far_patches_loses_no_pair(survey):
    pytest.importorskip("sacc")
    degrees = {"min_sep": 0.005, "max_sep": 0.02, "nbins": 1, "sep_units": "deg", **EXACT}
    data = cosmic_shear(survey, bins=[red, red], patches=40, **degrees)
    (pairs,) = shear_correlation(survey, select=red, **degrees)["npairs"]
    assert data.get_tag("npair", "galaxy_shear_xi_plus") == [pairs, 2 * pairs, pairs]


def test_the_jackknife_is_treecorrs():
    pytest.importorskip("treecorr")
    ra, dec, g1, g2 = np.random.default_rng(0).uniform(0, 0.2, (4, 500))
    xi = correlate("GG", sky_points(ra, dec, g1=g1, g2=g2, npatch=5), num_threads=1, **BINS)
    ours = jackknife_covariance(patch_pairs.leave_out_patches(xi, 5).reshape(-1, 5))
    np.testing.assert_allclose(ours, xi.estimate_cov("jackknife", cross_patch_weight="match"), rtol=1e-6)


def test_the_data_vector_carries_the_psf_correction():
    pytest.importorskip("sacc")
    rng = np.random.default_rng(0)
    found = stars(rng, noise=5, residuals=lambda x, y: {"residual_size": 0.01})
    sources = add_psf_errors(galaxies(rng, 400, fpfs_e1=0.02), found)
    options = {"min_sep": 60 * u.arcsec, "max_sep": 0.05 * u.deg, "nbins": 1, "patches": 2, "m_error": 0.0}
    data, raw = (cosmic_shear(sources, correct_psf=correct, **options) for correct in (True, False))
    estimate = mean_shear(sources)
    assert [data.mean[0], raw.mean[0]] == pytest.approx([estimate.shear @ estimate.shear, 0.05**2], rel=2e-3)
    assert data.metadata["source_0_m_error"] > 5e-4 and raw.metadata["source_0_m_error"] == 0
    assert data.data[0]["theta_max"] == pytest.approx(3)


def test_bad_requests_for_a_data_vector(survey):
    pytest.importorskip("sacc")
    for options, message in (
        ({"bins": [red, lambda rows: rows["z"] > 9]}, "Bin 1 has 0 sources"),
        ({"bins": red}, "list of one or more"),
        ({"patches": 1}, "2 or more"),
        ({"patches": 5000}, "ask for fewer"),
        ({"npatch": 4}, "give patches"),
        ({"redshift": "zspec"}, "no column 'zspec'"),
        ({"max_sep": 0.5}, "Cannot make"),
    ):
        with pytest.raises(ValueError, match=message):
            cosmic_shear(survey / "1.parquet", **BINS | options)


@pytest.mark.slow
def test_a_gaussian_field_over_100_square_degrees():
    pytest.importorskip("sacc")
    from scipy.stats import chi2

    from lsst.meas.fpfs.validation.data_vector import realize

    measured = pq.read_table(DATA / "schema_v2.parquet")
    field = realize(measured, 600, 0, degrees=10, count=120_000, min_sep=6, max_sep=15, nbins=1, patches=50)
    precision = np.linalg.inv(field.covariance) * (50 - 12 - 2) / (50 - 1)
    assert field.expected @ precision @ field.expected > 10**2
    for truth in (field.own, field.expected):
        assert 0.001 < chi2.sf((field.measured - truth) @ precision @ (field.measured - truth), 12) < 0.999


@pytest.mark.slow
def test_two_mpi_processes_give_the_same_file(survey, tmp_path, capsys):
    sacc, _ = pytest.importorskip("sacc"), pytest.importorskip("mpi4py")
    # MPICH's simplest launcher forks, and opens no port.
    if not (launcher := shutil.which("mpiexec.gforker", path=Path(sys.prefix, "mpich/bin"))):
        pytest.skip("./run test installs MPICH only where it finds micromamba")
    command = ["cosmic-shear", str(survey), *ARGUMENTS, "--edges", "0", "1.1", "4", "--output"]
    assert main([*command, str(tmp_path / "one.fits")]) == 0
    assert "12 points" in capsys.readouterr().out
    script = "import sys; from lsst.meas.fpfs.cli.main import main; sys.exit(main())"
    launch = [launcher, "-n", "2", sys.executable, "-c", script, *command, tmp_path / "two.fits", "--mpi"]
    local = {"UCX_TLS": "self,sm", "UCX_NET_DEVICES": "lo", "FI_PROVIDER": "shm"}
    local["MPI4PY_LIBMPI"] = str(Path(launcher).parents[1] / "lib")
    ran = subprocess.run(
        launch, env=command_environment() | local, capture_output=True, text=True, timeout=300
    )
    assert ran.returncode == 0 and ran.stdout.count("Wrote") == 1, ran.stderr
    one, two = (sacc.Sacc.load_fits(str(tmp_path / f"{name}.fits")) for name in ("one", "two"))
    np.testing.assert_allclose(two.mean, one.mean, rtol=1e-8)
    np.testing.assert_allclose(two.covariance.dense, one.covariance.dense, rtol=1e-6)
    assert sorted(os.listdir(tmp_path)) == ["one.fits", "two.fits"]


@pytest.mark.slow
def test_lsdb_matches_the_export_to_another_catalog(survey, tmp_path, monkeypatch):
    lsdb = pytest.importorskip("lsdb")
    from hats.io.validation import is_valid_catalog

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hats, "_MOST_SOURCES", 600)
    (tmp_path / "cuts.py").write_text("def red(rows):\n    return rows['z'] > 1.1\n")
    for _ in range(2):  # The second replaces the first.
        assert main(["export", str(survey / "*.parquet"), "--select=cuts.py:red", "--output=shear_hats"]) == 0
    assert is_valid_catalog("shear_hats", strict=True) and sorted(os.listdir()) == ["cuts.py", "shear_hats"]
    leaves = list((tmp_path / "shear_hats").rglob("Npix=*"))
    assert (
        len(leaves) > 2 and get_notes(pq.read_table(leaves[0], partitioning=None))["psf_corrected"] is False
    )

    slim = calibrated_catalog(survey, select=red).to_pandas()
    others = slim[["ra", "dec"]].assign(dec=slim["dec"] + 0.01 / 3600, objectId=slim["objectId"] + 7)[::2]
    lsdb.from_dataframe(others, catalog_name="object", margin_threshold=5).write_catalog("object_hats")
    names = run_examples("survey.rst", catalogs=survey, object_table="object_hats")
    matched = names["matched"]
    assert (matched["objectId_object"] - matched["objectId_shear"] == 7).sum() == len(others)
    exported = lsdb.open_catalog("shear_hats").compute()
    np.testing.assert_allclose(summed(exported), mean_shear(survey, select=red, frame="sky").shear, atol=1e-6)
    assert len(names["data"].tracers) == 2


def test_an_export_replaces_nothing_but_an_export(survey, tmp_path, capsys):
    pytest.importorskip("hats")
    (tmp_path / "mine.txt").write_text("mine")
    (tmp_path / "none.py").write_text("def none(rows):\n    return rows['z'] > 9\n")
    for options, message in (
        ([f"--output={survey}"], "would overwrite the input"),
        ([f"--output={tmp_path}"], "not an earlier export"),
        ([f"--output={tmp_path / 'new'}", f"--select={tmp_path / 'none.py'}:none"], "No source is selected"),
    ):
        assert main(["export", str(survey), *options]) == 1 and message in capsys.readouterr().err
    assert sorted(os.listdir(tmp_path)) == ["mine.txt", "none.py"]


@pytest.mark.slow
def test_an_export_from_a_butler_is_corrected_with_or_without_consolidation(tmp_path, capsys):
    pytest.importorskip("hats")
    rng, tract = np.random.default_rng(0), Tract(patches=2)
    found = stars(
        rng, 200, patches=2, noise=0, residuals=lambda x, y: {"residual_size": 0.01}, tract=tract.id
    )
    sources = with_notes(galaxies(rng, 400, patches=2, fpfs_e1=0.02, tract=tract.id), correct_psf=True)
    place = {"skymap": tract.skymap, "tract": tract.id}

    def put(table, name, run, **patch):
        dimensions = (*place, *patch)
        butler.registry.registerDatasetType(
            DatasetType(name, dimensions, "ArrowTable", universe=butler.dimensions)
        )
        butler.collections.register(run)
        butler.put(table, name, run=run, **place, **patch)

    with create_repository(tmp_path / "repo") as butler:
        register_tracts(butler, [tract])
        put(add_psf_errors(sources, found), "object_fpfs_all", "stacked")
        put(
            with_notes(sources.filter(np.equal(sources["patch"], 0)), patches=[0]), "object_fpfs_all", "stale"
        )
        for patch in (0, 1):
            for table, name in ((sources, "object_fpfs_patch"), (found, "psf_star_fpfs_patch")):
                put(table.filter(np.equal(table["patch"], patch)), name, "stale", patch=patch)
    expected = mean_shear(sources, psf_stars=found, frame="sky").shear
    assert expected[0] > 0.0515
    for run in ("stacked", "stale"):
        assert main(["export", str(tmp_path / "repo"), run, f"--output={tmp_path / run}"]) == 0
        slim = pa.concat_tables(pq.ParquetFile(leaf).read() for leaf in (tmp_path / run).rglob("Npix=*"))
        assert len(slim) == 400 and summed(slim) == pytest.approx(expected, abs=1e-6)
    assert main(["export", str(tmp_path / "repo"), "*", f"--output={tmp_path / 'all'}"]) == 1
    assert "Name one collection" in capsys.readouterr().err
