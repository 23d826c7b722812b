"""What the stars of a tract teach of colour, brightness and motion, and what they cannot; without pixels."""

import functools
import json

import galsim
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from catalogs import filled, galaxies, places, stars
from scenes import DATA, shared_file

from lsst.meas.fpfs import FpfsConsolidateTask
from lsst.meas.fpfs.analysis import calibrated_catalog, mean_shear, psf_bias
from lsst.meas.fpfs.analysis.psf import add_psf_errors
from lsst.meas.fpfs.analysis.psf.colours import TEMPLATE_MOMENTS, galaxy_colour_terms
from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.schema import get_notes, object_schema, psf_star_schema, with_notes
from lsst.meas.fpfs.summary import summarize
from lsst.meas.fpfs.validation.colour_fit import fit_colours, observe_spectra

BANDS, WAVELENGTH = tuple("griz"), np.geomspace(250, 1150, 900)
SIGMA, SIZE = 0.6, 0.45  # The smoothing kernel's and the PSF's, in arcseconds.


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@functools.cache
def seds():
    return dict(np.load(shared_file("seds.npz")))


def cww(middle):
    """Return (flux, u, v) of GalSim's four templates, which the relation was not fitted to, over a bin."""
    names, redshifts = ("E", "Sbc", "Scd", "Im"), middle + np.linspace(-0.15, 0.15, 10)
    tables = [np.loadtxt(f"{galsim.meta_data.share_dir}/SEDs/CWW_{name}_ext.sed").T for name in names]
    spectra = [np.interp(10 * WAVELENGTH / (1 + z), *table) for z in redshifts for table in tables]
    observed = observe_spectra(WAVELENGTH, np.array(spectra))
    observed[0] /= observed[0, :, 2:4].mean(axis=1, keepdims=True)
    return observed[..., 1:5]


def true_errors(u, v):
    """Return the size, e1 and e2 of seeing that goes as wavelength^-0.25, refracted along x."""
    return np.array([-0.5 * 2 * SIZE**2 * (u - 0.01) + 0.4 * v, 0.4 * v, 0 * v])


def griz_stars(rng, count, errors, flux=None, patches=4, **given):
    """``errors`` is in square arcseconds, of shape (moment, star, band)."""
    flux = flux_of(rng.uniform(17, 21.5, (count, 1))) * np.ones(4) if flux is None else flux
    columns = places(rng, count, patches) | {"sigma_arcsec": SIGMA, "psf_weighted_size": SIZE} | given
    for b, band in enumerate(BANDS):
        noise = 1.4 * 30 / flux[:, b]
        columns |= {f"{band}_flux": flux[:, b], f"{band}_flux_err": 30.0}
        for m, moment in enumerate(("size", "e1", "e2")):
            columns[f"{band}_residual_{moment}"] = errors[m, :, b] / SIGMA**2 + rng.normal(0, noise)
            columns[f"{band}_residual_{moment}_err"] = noise
    return filled(psf_star_schema(BANDS), columns)


def griz_galaxies(rng, flux, patches=4):
    """As `catalogs.galaxies`: m is -4 times the residual size, and c twice the residual ellipticity."""
    diagonal = {f"fpfs_de{n}_d{to}{n}": size for n in (1, 2) for to, size in (("g", 0.4), ("psf", 0.8))}
    bands = {f"{band}_flux": flux[:, b] for b, band in enumerate(BANDS)} | {
        f"{b}_weight": 0.25 for b in BANDS
    }
    sizes = {"wsel": 1.0, "sigma_arcsec": SIGMA, "psf_weighted_size": SIZE}
    return filled(object_schema(BANDS), places(rng, len(flux), patches) | diagonal | bands | sizes)


@pytest.mark.parametrize("redshift", [0.1, 0.2, 0.5, 0.8, 1.1, 1.5])
@pytest.mark.parametrize("noise", [0.01, 0.15])
def test_fluxes_place_the_light_within_the_bands(rng, redshift, noise):
    flux, u, _ = (np.repeat(part, 200, axis=0) for part in cww(redshift))
    errors = noise * flux.mean(axis=1) * np.ones((4, 1))
    products, _ = galaxy_colour_terms(BANDS, rng.normal(flux.T, errors), errors)
    true = np.sum(flux * u) / flux.sum()
    assert abs(products[0].sum() / flux.sum() - true) < 0.002 < true / 2


def test_the_shipped_moments_are_those_of_the_fit():
    shipped, fitted = json.loads(TEMPLATE_MOMENTS.read_text()), fit_colours(seds())
    for name in ("star_mean", "star_covariance", "galaxy_products"):
        np.testing.assert_allclose(shipped[name], fitted[name], rtol=1e-5, atol=1e-12)
    assert np.dot(shipped["galaxy_group_weights"], shipped["galaxy_groups"]) == pytest.approx(
        np.dot(fitted["galaxy_group_weights"], fitted["galaxy_groups"]), rel=1e-3, abs=1e-6
    )


def test_colour_is_corrected_at_each_redshift(rng):
    flux, u, v = observe_spectra(seds()["wavelength"], seds()["stars"][rng.integers(4, 22, 600)])[..., 1:5]
    found = griz_stars(
        rng, 600, true_errors(u, v), flux / flux[:, 2:3] * flux_of(rng.uniform(17, 21, (600, 1)))
    )
    mean_star = true_errors(u, v)[0].mean() / SIGMA**2
    for redshift in (0.3, 0.8, 1.5):
        flux, u, v = cww(redshift)
        size, e1, _ = np.mean(np.sum(flux * true_errors(u, v), axis=2) / flux.sum(axis=1), axis=1) / SIGMA**2
        noisy = np.repeat(flux, 50, axis=0) + rng.normal(0, 0.1, (2000, 4))
        bias = psf_bias(griz_galaxies(rng, noisy), found)
        assert abs(bias.m[0] + 4 * size) < min(0.003, 2 * bias.m_error[0])
        assert abs(bias.c[0] - 2 * e1) < 2 * bias.c_error[0] < 0.001
        assert not bias.caveats
        assert 4 * abs(size - mean_star) > 0.004  # What the stars' mean would leave.


def test_galaxies_get_the_faint_limit(rng):
    flux = flux_of(rng.uniform(16.3, 21.5, (500, 1))) * np.ones(4)
    size = 0.0005 + 0.002 * flux / flux_of(16.5) - 0.004 * flux_of(21.3) / flux
    found = griz_stars(rng, 500, np.array([size, 0 * size, 0 * size]), flux)
    bias = psf_bias(griz_galaxies(rng, np.ones((200, 4))), found)
    assert abs(bias.m[0] + 4 * 0.0005 / SIGMA**2) < 2 * bias.m_error[0] < 0.0015


def test_stars_that_moved_are_corrected(rng):
    x, y = 8 * np.array([np.cos(angle := rng.uniform(0, 2 * np.pi, 400)), np.sin(angle)])
    errors = 100 / 12 * 1e-6 * np.array([x * x + y * y, x * x - y * y, 2 * x * y])[..., None] * np.ones(4)
    rows = griz_galaxies(rng, np.ones((200, 4)))
    known, unknown = (
        psf_bias(rows, griz_stars(rng, 400, errors, pm_x=factor * x, pm_y=factor * y))
        for factor in (1, np.nan)
    )
    assert unknown.m[0] < -0.005 and abs(known.m[0]) < 2 * known.m_error[0] < 0.002


def test_what_is_left_uncorrected_is_said(rng):
    rows, found = galaxies(rng), stars(rng)
    assert not psf_bias(rows, found).caveats
    one_band = psf_bias(galaxies(rng, g_weight=0.0, i_weight=1.0).drop_columns(["g_dflux_dg1"]), found)
    assert "colour is not corrected in i" in one_band.caveats[0] and "up to 0.008" in one_band.caveats[0]

    def rename(table):
        return table.rename_columns([f"w{n[1:]}" if n[:2] == "g_" else n for n in table.column_names])

    assert "not corrected in w, i" in psf_bias(rename(rows), rename(found)).caveats[0]


def test_a_correction_that_is_mostly_noise_is_shrunk(rng):
    rows, errors = griz_galaxies(rng, np.ones((50, 4)), 1), np.zeros((3, 6, 4))
    biases = [psf_bias(rows, griz_stars(rng, 6, errors, np.full((6, 4), 1200.0), 1)) for _ in range(20)]
    unshrunk = 4 * 1.4 * 30 / 1200 / 24**0.5
    assert np.std([bias.m[0] for bias in biases]) < 0.75 * unshrunk
    assert all("shrunk" in bias.caveats[-1] for bias in biases)


def test_a_patch_of_galaxies_is_left_out(rng):
    found = stars(rng, 200, 4, residuals=lambda x, y: {"residual_size": 0.1 * (x < 3000)})
    bias = psf_bias(galaxies(rng, patches=4), found)
    assert abs(bias.m[0]) < 3 * bias.m_error[0] < 0.01 and "patches [0]" in bias.caveats[0]
    listed = found.set_column(found.column_names.index("from_catalog"), "from_catalog", [np.ones(200, bool)])
    assert psf_bias(galaxies(rng, patches=4), listed).by_patch["m"][0, 0] == pytest.approx(-0.4, abs=0.02)


def uniform(rng, size, **given):
    return stars(rng, noise=0, residuals=lambda x, y: {"residual_size": size}, **given)


def test_a_tract_without_stars_stops_no_other(rng, caplog):
    rows = [
        galaxies(rng, tract=tract, fpfs_e1=0.4 * 0.05, objectId=np.arange(4000) + 4000 * tract)
        for tract in (0, 1)
    ]
    found = uniform(rng, 0.01)
    bias = psf_bias(rows, found)
    assert bias.m == pytest.approx([-0.02] * 2) and bias.m_error[0] > 0.01 and "tract 1" in bias.caveats[0]
    assert (
        mean_shear(rows, psf_stars=found).shear[0] == pytest.approx(0.05 / 0.98) and "tract 1" in caplog.text
    )
    assert add_psf_errors(rows[1], found)["psf_error_flag"].to_numpy().all()
    assert not get_notes(calibrated_catalog(add_psf_errors(rows[1], found)))["psf_corrected"]


def test_stars_of_different_images_do_not_mix(rng):
    rows = [with_notes(galaxies(rng), skymap=f"image-{n}") for n in "ab"]
    found = [
        with_notes(uniform(rng, size), skymap=f"image-{n}")
        for n, size in zip("ab", (0.01, -0.02), strict=True)
    ]
    assert [psf_bias(one, found).m[0] for one in rows] == pytest.approx([-0.04, 0.08])
    assert psf_bias(rows, found).by_patch["m"][:, 0].tolist() == pytest.approx([-0.04, 0.08])
    with pytest.raises(ValueError, match="Too few stars"):
        psf_bias(rows[0], found[1])
    with pytest.raises(ValueError, match="several images"):
        psf_bias(rows[0].replace_schema_metadata({}), found)


@pytest.mark.parametrize("wanted", [True, False])
def test_the_final_catalog_is_corrected_once(rng, wanted):
    rows, found = galaxies(rng, fpfs_e1=0.4 * 0.96 * 0.05), uniform(rng, 0.01)
    cells = pq.read_table(DATA / "schema_v2_cells.parquet")
    cells = cells.set_column(
        cells.column_names.index("flags"), "flags", pa.array([0] * len(cells), pa.int32())
    )
    rows, cells = (with_notes(table, correct_psf=wanted) for table in (rows, cells))
    results = FpfsConsolidateTask().run({0: rows}, {0: cells}, psf_stars={0: found})
    assert get_notes(results.catalog)["psf_correction"]["m"] == pytest.approx([-0.04] * 2)
    assert ("psf_error_size" in results.catalog.column_names) == wanted
    assert mean_shear(results.catalog).shear[0] == pytest.approx(0.05 if wanted else 0.048)
    assert mean_shear(results.catalog, psf_stars=found).shear[0] == pytest.approx(0.05)
    summary = summarize(results.cells)
    said = " ".join(summary.facts if wanted else summary.warnings)
    assert "100 stars forecast m = -0.0400" in said and ("is not corrected" in said) != wanted
    assert ("No measured cell has a flag" in str(summary)) == wanted


def test_stars_that_a_neighbour_widens_count_for_little(rng):
    errors = np.zeros((3, 400, 4))
    errors[0, ::8] = errors[1, ::16] = 0.002
    errors[1, 8::16] = -0.002
    found = griz_stars(rng, 400, errors, np.full((400, 4), 6e4))
    plain_mean = -4 * errors[0].mean() / SIGMA**2
    assert abs(psf_bias(griz_galaxies(rng, np.ones((200, 4))), found).m[0]) < abs(plain_mean) / 4


def test_one_odd_star_changes_little(rng):
    rows, motion = galaxies(rng, patches=2), np.r_[30.0, np.full(99, np.nan)]
    assert psf_bias(galaxies(rng), stars(rng, pm_x=motion, pm_y=motion)).m_error[0] < 0.004
    lone = uniform(rng, -0.02, count=2, patch=1)[:1]
    found = pa.concat_tables([uniform(rng, 0.015), lone])
    assert psf_bias(rows, found).m == pytest.approx([-0.06] * 2)


def test_joined_images_are_refused(rng):
    with pytest.raises(ValueError, match="joined into one"):
        add_psf_errors(with_notes(galaxies(rng), skymap=["image-a", "image-b"]), stars(rng))
    with pytest.raises(ValueError, match="joined into one"):
        psf_bias(galaxies(rng), with_notes(stars(rng), skymap=["image-a", "image-b"]))


def test_stars_near_saturation_do_not_bend_the_brightness_terms(rng):
    flux = flux_of(np.r_[rng.uniform(16.5, 21.5, 760), rng.uniform(14, 15.5, 40)])[:, None] * np.ones(4)
    errors = np.zeros((3, *flux.shape))
    errors[0] = 1.5e-3 * np.minimum(flux, flux_of(15.5)) / flux_of(16.5)
    bias = psf_bias(griz_galaxies(rng, np.ones((400, 4))), griz_stars(rng, 800, errors, flux))
    assert np.abs(bias.m).max() < 5e-4
