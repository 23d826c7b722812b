"""Photo-z, tomographic bins, and the export to TXPipe."""

import numpy as np
import pytest
from astropy.table import Table
from catalogs import galaxies, stars
from scenes import DATA, measure
from scipy.spatial import KDTree
from scipy.stats import spearmanr
from test_docs import run_examples

from lsst.meas.fpfs.analysis import add_photo_z, mean_shear, psf_bias, to_txpipe, tomographic_bins
from lsst.meas.fpfs.photometry import magnitude_of
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import render
from lsst.meas.fpfs.simulation.sky import draw_sky
from lsst.meas.fpfs.simulation.survey import Survey


def catalog(**given):
    """Return rows whose aperture is twice the kernel, and whose fluxes respond as their shapes lie."""
    rng, count = np.random.default_rng(0), 3000
    shapes = rng.normal(0, 0.1, (2, count))
    columns = {"fpfs_e1": shapes[0], "fpfs_e2": shapes[1], "i_flux_err": 0.1}
    for band in "gi":
        flux = rng.uniform(100, 1000, count)
        columns |= {f"{band}_apflux": flux, f"{band}_apflux_err": 10.0}
        for n, shape in enumerate(shapes * (1 if band == "i" else 3), start=1):
            columns |= {f"{band}_dapflux_dg{n}": flux * shape, f"{band}_dapflux_dpsf{n}": -flux * shape / 16}
    return galaxies(rng, count, **columns | given)


def photo_z(rows):
    return np.round(1 + (rows["g_apmag"] - rows["i_apmag"]) / 3, 2)


def test_stored_versions_select_as_the_function_does():
    calls, rows = [], catalog()
    stored = add_photo_z(rows, lambda rows: calls.append(1) or photo_z(rows))
    assert len(calls) == 5 and "z" not in rows.column_names
    kept, fresh = (lambda rows: rows["z"] > 1), (lambda rows: photo_z(rows) > 1)
    ours = mean_shear(stored, select=kept).response
    np.testing.assert_array_equal(ours, mean_shear(rows, select=fresh).response)
    assert abs(ours[0, 0] - 0.4) > 0.005
    found = stars(np.random.default_rng(0), noise=0, residuals=lambda x, y: {"residual_size": 0.01})
    np.testing.assert_allclose(
        psf_bias(stored, found, select=kept).m, psf_bias(stored, found, select=fresh).m
    )
    with pytest.raises(ValueError, match="no shear response"):
        mean_shear(stored, select=lambda rows: rows["z_1p"] > 1)


def test_bad_photo_z_input():
    for estimator, options, message in (
        (lambda rows: 0.5, {}, "one a source"),
        (photo_z, {"name": "x"}, "already"),
        (photo_z, {"ebv": [0.1, 0.2]}, "ebv must be"),
        (photo_z, {"ebv": np.nan}, "ebv must be"),
        (photo_z, {"ebv": 0.1, "extinction": {"g": 3.0}}, "band 'i' is unknown"),
    ):
        with pytest.raises(ValueError, match=message):
            add_photo_z(catalog(), estimator, **options)


def test_dust_is_taken_out_of_what_the_estimator_sees():
    rows = Table(catalog().to_pydict())
    ebv, plain = np.linspace(0, 0.3, len(rows)), add_photo_z(rows, lambda rows: rows["g_apmag"])
    clean = add_photo_z(rows, lambda rows: rows["g_apmag"], ebv=ebv)
    for name in ("z", "z_2m"):
        np.testing.assert_allclose(plain[name] - clean[name], 3.64 * ebv, atol=1e-9)
    assert np.array_equal(clean["g_apflux"], rows["g_apflux"]) and "z" not in rows.colnames
    assert mean_shear(clean, select=lambda rows: rows["ebv"] < 0.15).count == len(rows) // 2
    errors = [add_photo_z(rows, lambda rows: rows["g_apmag_err"], ebv=dust)["z"] for dust in (None, ebv)]
    np.testing.assert_allclose(errors, [10.857 / rows["g_apflux"]] * 2, rtol=1e-4)


def test_bins_weigh_redshifts_by_response():
    true = np.tile([0.5, 1.5], 1500)
    rows = add_photo_z(catalog(fpfs_de1_dg1=true, fpfs_de2_dg2=true), photo_z)
    bins = tomographic_bins(rows, [0, 1, 3], redshift=true, grid=[0, 1, 2])
    for each in bins:
        assert each.mean_redshift == pytest.approx(1.25, abs=0.04)
        np.testing.assert_allclose(each.n_of_z, [0.25, 0.75], atol=0.04)
    # What one bin gains across their edge, the other loses.
    total = sum(each.estimate.response * each.estimate.count for each in bins) / len(rows)
    np.testing.assert_allclose(total, mean_shear(rows).response, atol=1e-12)
    densities = np.array([true < 1, true > 1]).T
    first = tomographic_bins(rows, [0, 1], redshift=densities, grid=[0, 1, 2])[0]
    np.testing.assert_allclose(first.n_of_z, bins[0].n_of_z)
    with pytest.raises(ValueError, match=r"No source has 5"):
        tomographic_bins(rows, [0, 5, 6])


def readers_columns(bands):
    valued = ["wsel", "esq", "lsst_i_s2n_fpfs1", *(f"fpfs_{name}" for name in ("e1", "e2", "m00", "m20"))]
    moved = ["dwsel", "desq", "lsst_i_ds2n_fpfs1", *(f"fpfs_d{name}" for name in ("e1", "e2", "m00", "m20"))]
    valued += [f"lsst_{band}_mag_gauss2{end}" for band in bands for end in ("", "_err")]
    moved += [f"lsst_{band}_dmag_gauss2{end}" for band in bands for end in ("", "_err")]
    versions = [f"zmode_{end}" for end in ("0", "1p", "1m", "2p", "2m")]
    valued += [
        f"lsst_{band}_ext_shapeHSM_HsmPsfMoments_{end}"
        for band in bands
        for end in ("xx", "yy", "xy", "flag")
    ]
    return {
        "ra",
        "dec",
        "mask_value",
        "n_mask_base",
        *valued,
        *versions,
        *(f"{name}_dg{n}" for name in moved for n in "12"),
    }


def test_txpipe_gets_every_column_from_a_catalog_of_the_first_schema(tmp_path):
    to_txpipe(DATA / "schema_v1.parquet", photo_z=lambda rows: rows["i_flux"] / 1e3).write(
        tmp_path / "a.fits"
    )
    exported = Table.read(tmp_path / "a.fits", hdu=1, mask_invalid=False)
    assert all(np.isfinite(exported[name]).all() for name in readers_columns("griz"))
    assert exported.meta["FLIP_G2"] is False


@pytest.mark.parametrize(("angle", "parity"), [(0.0, 1), (30.0, -1)])
def test_txpipes_responses_and_versions_share_the_sky_frame(angle, parity):
    rows = catalog(sky_angle=angle, sky_parity=parity, i_dflux_dg1=0.2)
    out = to_txpipe(
        rows, photo_z=lambda rows: rows["g_apmag"] + rows["g_apmag_err"] + rows["i_flux"], ebv=0.1
    )
    for n in (1, 2):
        expected = out[f"lsst_g_dmag_gauss2_dg{n}"] + out[f"lsst_g_dmag_gauss2_err_dg{n}"]
        expected += out[f"lsst_i_ds2n_fpfs1_dg{n}"] * out["i_flux_err"]
        np.testing.assert_allclose((out[f"zmode_{n}p"] - out[f"zmode_{n}m"]) / 0.02, expected, atol=2e-4)
        np.testing.assert_allclose(out[f"desq_dg{n}"], 0.8 * out[f"fpfs_e{n}"], atol=1e-12)
    stored = add_photo_z(rows, photo_z)
    if angle:
        with pytest.raises(ValueError, match="Give the function"):
            to_txpipe(stored, photo_z="z")
    else:
        assert np.array_equal(to_txpipe(stored, photo_z="z")["zmode_2m"], stored["z_2m"])


def test_txpipes_psf_moments_are_in_pixels_on_the_sky():
    psf = {"psf_weighted_size": 0.4, "psf_weighted_e1": 0.1, "sky_angle": 45.0, "mask_value": 20}
    row = to_txpipe(catalog(**psf))[0]
    moments = [row[f"lsst_g_ext_shapeHSM_HsmPsfMoments_{end}"] for end in ("xx", "yy", "xy", "flag")]
    assert [*moments, row["n_mask_base"]] == pytest.approx([4, 4, 0.4, False, 0.02])


def simulated(seed):
    """Measure a griz patch; return the results, and the redshift of the galaxy at each row."""
    rng, tract, survey = np.random.default_rng(seed), Tract(cells=8), Survey(bands="griz")
    sky = draw_sky(rng, tract.side, Population(None, magnitudes=(19, 25)))
    results = measure(render(sky, survey.draw_bands(rng, tract), tract).observe(rng), detection="maxima")
    truth, rows = sky.truth(), results.catalog
    distance, nearest = KDTree(np.c_[truth["x"], truth["y"]] - tract.cell_size).query(
        np.c_[rows["x"], rows["y"]]
    )
    return results, np.where(distance < 3, truth["redshift"][nearest], np.nan)


@pytest.mark.slow
def test_the_manual_with_a_rail_estimator_trained_on_a_simulation(tmp_path, monkeypatch):
    pytest.importorskip("rail.estimation.algos.k_nearneigh")
    monkeypatch.chdir(tmp_path)
    (known, redshifts), (results, true) = (simulated(seed) for seed in (0, 1))
    matched = np.isfinite(redshifts)
    training = {band: magnitude_of(np.fmax(known.catalog[f"{band}_apflux"], 23))[matched] for band in "griz"}
    given = {"catalog": results.catalog, "cells": results.cells, "known_redshift": true}
    names = run_examples("downstream.rst", training=training | {"redshift": redshifts[matched]}, **given)
    known_here = np.isfinite(true)
    assert spearmanr(np.asarray(names["catalog"]["z"])[known_here], true[known_here]).statistic > 0.5
    low, _, high = names["bins"]
    assert high.mean_redshift - low.mean_redshift > np.hypot(
        high.mean_redshift_error, low.mean_redshift_error
    )
    exported = Table.read("shear.fits", mask_invalid=False)
    assert readers_columns("griz") <= set(exported.colnames)
    assert 0 < np.mean(exported["zmode_1p"] != exported["zmode_1m"]) < 0.5
    np.testing.assert_array_equal(exported["zmode_0"], names["catalog"]["z"])
