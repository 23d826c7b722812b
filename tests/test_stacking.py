"""Tangential shear about many lenses: weights, randoms, units, and errors that match the scatter."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from lsst.meas.fpfs.analysis import shear_correlation, tangential_shear

pytest.importorskip("treecorr")
BINS = {"min_sep": 2, "max_sep": 40, "nbins": 3, "num_threads": 1}


def scattered(rng, count):
    return 10 + rng.uniform(0, 1.1, count), rng.uniform(-0.55, 0.55, count)


def sources(rng, count=1500, shear=lambda ra, dec: 0.0, noise=0.25):
    ra, dec = scattered(np.random.default_rng(0), count)
    shape = 0.4 * (shear(ra, dec) + rng.normal(0, noise, 2 * count).view(complex))
    given = {
        "wsel": 1,
        "fpfs_de1_dg1": 0.4,
        "fpfs_de2_dg2": 0.4,
        "sky_parity": 1,
        "x": 150 * np.arange(count),
    }
    given |= {"ra": ra, "dec": dec, "fpfs_e1": shape.real, "fpfs_e2": shape.imag}
    zeros = dict.fromkeys(("dwsel_dg1", "dwsel_dg2", "fpfs_de1_dg2", "fpfs_de2_dg1", "sky_angle", "y"), 0)
    return {name: np.broadcast_to(values, count) for name, values in (zeros | given).items()}


def test_a_lens_given_many_times_adds_nothing():
    rows = sources(np.random.default_rng(1))
    once, often = (tangential_shear(rows, [10.5] * n, [0.0] * n, **BINS) for n in (1, 9))
    np.testing.assert_allclose(
        [often["gamma_t"], often["error"]], [once["gamma_t"], once["error"]], rtol=1e-5
    )
    np.testing.assert_allclose(once["error"][1:], 0.25 / np.sqrt(once["npairs"][1:]), rtol=0.1)


def test_a_weight_counts_as_that_many_lenses():
    rows = sources(np.random.default_rng(1))
    weighted = tangential_shear(rows, [10.5, 10.6, 10.1], [0.0, 0.1, 0.0], weights=[1, 2, 0], **BINS)
    repeated = tangential_shear(rows, [10.5, 10.6, 10.6], [0.0, 0.1, 0.1], **BINS)
    for name in ("gamma_t", "gamma_x", "error"):
        np.testing.assert_allclose(weighted[name], repeated[name], rtol=1e-5)
    for bad in ([1, 2], [1, -1, 1], [1, np.nan, 1]):
        with pytest.raises(ValueError, match="as many finite weights"):
            tangential_shear(rows, [10.5] * 3, [0.0] * 3, weights=bad, **BINS)


def test_randoms_take_out_what_an_edge_makes_of_a_uniform_shear():
    rng = np.random.default_rng(2)
    rows, options = sources(rng, shear=lambda ra, dec: 0.05, noise=0), BINS | {"min_sep": 20, "nbins": 1}
    (ra, dec), randoms = ((10 + rng.uniform(0, 1.1, n), rng.uniform(0.6, 0.8, n)) for n in (100, 400))
    (plain,) = tangential_shear(rows, ra, dec, **options)
    for given in (randoms, Table(randoms, names=("ra", "dec")), SkyCoord(*randoms, unit="deg")):
        (less,) = tangential_shear(rows, ra, dec, randoms=given, **options)
        assert plain["gamma_t"] > 0.015 and abs(less["gamma_t"]) < 0.1 * plain["gamma_t"]
        assert [less["gamma_t_random"] / plain["gamma_t"], less["boost"]] == pytest.approx([1, 1], abs=0.1)


def test_angles_in_any_unit():
    rows = sources(np.random.default_rng(1))
    plain = tangential_shear(rows, 10.5, 0.1, **BINS)
    in_degrees = BINS | {"min_sep": 2 / 60, "max_sep": 40 / 60, "sep_units": "deg"}
    with_units = BINS | {"min_sep": 120 * u.arcsec, "max_sep": (40 * u.arcmin).to("rad"), "nbins": "3"}
    for ra, dec, options in (
        (10.5, 0.1, in_degrees),
        (([10.5] * u.deg).to("rad"), [6 * u.arcmin], with_units),
        (Table({"ra": [0.7]}, units={"ra": "hourangle"})["ra"], ["0.1"], BINS),
    ):
        profile = tangential_shear(rows, ra, dec, **options)
        np.testing.assert_allclose(profile["theta"].quantity, plain["theta"].quantity)
        np.testing.assert_allclose([profile["gamma_t"], profile["error"]], [plain["gamma_t"], plain["error"]])
    assert shear_correlation(rows, **in_degrees | {"nbins": 1, "bin_slop": 1})["theta"].unit == "deg"
    for ra, dec, options, message in (
        (10.5 * u.Mpc, 0.1, {}, "must be numbers in deg"),
        (np.ma.masked_equal([10.5, 0], 0), [0.1, 0.1], {}, "1 of the centres are blank"),
        (10.5, -99, {}, "not on the sky"),
        ("10:30:00", 0.1, {}, "must be numbers"),
        (10.5, 0.1, {"min_sep": 1 * u.Mpc}, "min_sep must be"),
        (10.5, 0.1, {"var_method": "jacknife"}, "must be one of"),
    ):
        with pytest.raises(ValueError, match=message):
            tangential_shear(rows, ra, dec, **BINS | options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"var_method": "jackknife", "npatch": 20}])
@pytest.mark.parametrize("has_randoms", [False, True])
def test_errors_are_those_of_the_exact_sum_where_lenses_share_sources(options, has_randoms):
    rng = np.random.default_rng(3)
    rows, lenses, randoms = sources(rng), scattered(rng, 400), scattered(rng, 400)
    options = (
        options | BINS | {"bin_slop": 0.5, "angle_slop": 0.2, "randoms": randoms if has_randoms else None}
    )
    profile, edges = tangential_shear(rows, *lenses, **options), np.geomspace(2, 40, 4)

    def shares(ra, dec, n):
        offset = 60 * (rows["ra"][:, None] - ra + 1j * (rows["dec"][:, None] - dec))
        inside = (abs(offset) >= edges[n]) & (abs(offset) < edges[n + 1])
        return np.sum(inside * offset / offset.conj(), axis=1) / inside.sum()

    exact = [0.25 * np.linalg.norm(shares(*lenses, n) - has_randoms * shares(*randoms, n)) for n in range(3)]
    # Twenty patches give an error to about a quarter, since those at the edges count most.
    np.testing.assert_allclose(profile["error"], exact, rtol=0.5 if "npatch" in options else 0.07)
    assert has_randoms or exact[-1] > 2 * 0.25 / np.sqrt(profile["npairs"][-1])
    assert ("covariance" in profile.colnames) == ("npatch" in options)


def test_a_jackknife_sees_the_scatter_that_shape_noise_does_not():
    rows = sources(
        np.random.default_rng(4), shear=lambda ra, dec: 0.2 * np.exp(9j * ra) * (dec > 0), noise=0.02
    )
    options = {"min_sep": 2, "max_sep": 5, "nbins": 1, "bin_slop": 1}
    (shot,), (patched,) = (shear_correlation(rows, **options, **more) for more in ({}, {"npatch": 12}))
    assert (
        patched["xi_plus"] == pytest.approx(shot["xi_plus"], rel=0.02)
        and patched["error"] > 5 * shot["error"]
    )
