"""The forecast's sums, errors and refusals, on tables made without pixels."""

import numpy as np
import pytest
from catalogs import SIDE, galaxies, stars
from scenes import DATA

from lsst.meas.fpfs.analysis import mean_shear, psf_bias, psf_correlations, shear_correlation
from lsst.meas.fpfs.schema import with_notes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def uniform(rng, given=None, **residuals):
    return stars(rng, noise=0, residuals=lambda x, y: residuals, **given or {})


def test_a_uniform_error_is_forecast_and_corrected(rng):
    # P / R is 2, so m = -4 size and c = 2 epsilon.
    rows = galaxies(rng, fpfs_e1=0.4 * (0.96 * 0.05 + 0.004), fpfs_e2=0.4 * -0.002)
    found = uniform(rng, residual_size=0.01, residual_e1=0.002, residual_e2=-0.001)
    bias = psf_bias(rows, found)
    np.testing.assert_allclose([*bias.m, *bias.c], [-0.04, -0.04, 0.004, -0.002])
    np.testing.assert_allclose(mean_shear(rows, psf_stars=found).shear, [0.05, 0], atol=1e-12)
    assert mean_shear(rows, psf_stars=found).error[0] > bias.c_error[0] > 0
    halves = psf_bias([rows[:1000], rows[1000:]], [found[:30], found[30:]])
    np.testing.assert_allclose([halves.m, halves.m_error], [bias.m, bias.m_error], rtol=1e-3)


def test_kernels_bands_and_frames(rng):
    assert psf_bias(galaxies(rng, sigma_arcsec=1.2), uniform(rng, residual_size=0.01)).m == pytest.approx(
        [-0.01] * 2
    )
    # The g band has a quarter of the weight, but a blue galaxy gets half of its light from it.
    blue = galaxies(rng, g_weight=0.25, i_weight=0.75, g_flux=3.0, i_flux=1.0)
    assert psf_bias(blue, uniform(rng, g_residual_size=0.01)).m == pytest.approx([-0.02] * 2)
    rotated = galaxies(rng, sky_angle=45.0, fpfs_e1=0.4 * 0.004)
    found = uniform(rng, {"sky_angle": 45.0}, residual_e1=0.002)
    assert psf_bias(rotated, found, frame="sky").c == pytest.approx([0, 0.004])
    assert mean_shear(rotated, frame="sky", psf_stars=found).shear == pytest.approx([0, 0])


def test_a_wrong_fourth_moment_counts(rng):
    bias = psf_bias(
        galaxies(rng), uniform(rng, {"g_residual_fourth_size": 0.02, "i_residual_fourth_e2": 0.02})
    )
    np.testing.assert_allclose([*bias.m, *bias.c], [0.01, 0.01, 0, 0.02 * 6**0.5 / 12], atol=1e-12)


def test_a_selection_responds_to_the_psf(rng):
    # The weight i_flux is 0.5, and gains 4 for a unit of epsilon_1; that adds 4 x 0.1 to P = 0.5 x 0.8.
    rows = galaxies(rng, fpfs_e1=0.1, i_dflux_dpsf1=4.0, i_dflux_dpsf2=0.0)
    bias = psf_bias(rows, uniform(rng, residual_e1=0.002), select=lambda rows: rows["i_flux"])
    assert bias.c[0] == pytest.approx(0.002 * 0.8 / 0.2)
    own = galaxies(rng, z=1.0, dz_dg1=1.0, dz_dg2=0.0)
    with pytest.raises(ValueError, match="lacks dz_dpsf1"):
        psf_bias(own, stars(rng), select=lambda rows: rows["z"] > 0)


def test_an_error_that_varies_is_followed(rng):
    rows = galaxies(rng, patches=2)
    found = stars(rng, 200, 2, residuals=lambda x, y: {"residual_e1": 0.01 * np.sin(2 * np.pi * x / SIDE)})
    for low in np.arange(4) * SIDE / 2:
        bias = psf_bias(rows, found, select=lambda rows, low=low: abs(rows["x"] - low - 750) < 750)
        assert bias.c[0] == pytest.approx(0.04 / np.pi * (-1 if low % SIDE else 1), rel=0.15)
        assert bias.by_patch["patch"].tolist() == [low // SIDE]


@pytest.mark.slow
@pytest.mark.parametrize(("count", "noise"), [(15, 1.0), (80, 1.0), (80, 2.0)])
def test_the_errors_match_the_scatter(rng, count, noise):
    rows = galaxies(rng, 300)
    biases = [psf_bias(rows, stars(rng, count, noise=noise)) for _ in range(60)]
    pulls = np.ravel([[bias.m[0] / bias.m_error[0], *(bias.c / bias.c_error)] for bias in biases])
    assert abs(pulls.mean()) < 0.25 and 0.8 < pulls.std() < 1.2


def test_too_few_stars_never_give_zero(rng, caplog):
    rows, found = galaxies(rng, patches=2), uniform(rng, residual_size=0.01)
    bias = psf_bias(rows, found)
    assert bias.m == pytest.approx([-0.04] * 2) and "Patch 1 of tract 0" in caplog.text
    assert bias.by_patch["n_stars"].tolist() == [100, 0] and np.isnan(bias.by_patch["m"][1]).all()
    for use in (psf_bias, lambda rows, found: mean_shear(rows, psf_stars=found)):
        with pytest.raises(ValueError, match=r"Too few stars.* has 0.*No locus"):
            use(rows, with_notes(found[:0], psf_star_status="No locus."))
    with pytest.raises(ValueError, match="tract 7 in band g has 0"):
        psf_bias(galaxies(rng, tract=7), found)
    with pytest.raises(ValueError, match="earlier release"):
        psf_bias(DATA / "schema_v1.parquet", found)
    with pytest.raises(ValueError, match="must be the table"):
        psf_bias(rows, DATA / "schema_v1_stars.parquet")
    with pytest.raises(ValueError, match="No source"):
        psf_bias(rows, found, select=lambda rows: rows["x"] < 0)


@pytest.mark.slow
def test_rho_and_tau(rng):
    pytest.importorskip("treecorr")
    rows, bins = galaxies(rng, 500, fpfs_e1=0.4 * 0.004), {"min_sep": 1, "max_sep": 4, "nbins": 1}
    found = uniform(rng, {"psf_weighted_e1": 0.1}, residual_size=0.01, residual_e1=0.002)
    (result,) = psf_correlations(rows, found, **bins)
    # The kernel's area is 9/8 of the PSF's trace.
    p, w, gamma = 0.1, 0.1 * 0.01 * 9 / 8, 0.004
    q = 0.002 * 9 / 8 - w
    expected = [p * p, q * q, p * q, w * w, q * w, p * w, gamma * p, gamma * q, gamma * w, gamma**2, gamma**2]
    names = [*(f"rho{n}" for n in range(6)), "tau0", "tau2", "tau5", "xi_plus", "xi_plus_psf"]
    assert [result[name] for name in names] == pytest.approx(expected, rel=1e-3)
    assert shear_correlation(rows, psf_stars=found, **bins)["xi_plus"][0] == pytest.approx(0, abs=1e-12)
    (corner,) = psf_correlations(rows, found, select=lambda rows: rows["x"] < 1000, **bins)
    assert corner["tau0"] == pytest.approx(gamma * p, rel=1e-3)
    noisy = [psf_correlations(rows, stars(rng), **bins)[0] for _ in range(12)]
    assert 0.4 < np.sqrt(np.mean([(row["rho1"] / row["rho1_error"]) ** 2 for row in noisy])) < 1.7
