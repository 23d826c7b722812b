"""Any seeing: the kernel follows the PSF, and the aperture does not."""

import galsim
import numpy as np
import pytest
from scenes import (
    TRACT,
    blur,
    columns,
    draw,
    measure,
    psf_stamp,
    random_galaxies,
    spectrum_of,
    star,
    total_response,
    white_noise,
)

from lsst.meas.fpfs import CellFlag, measure_image
from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

SHEAR = 0.005


def stamp_of(profile, size=35):
    stamp = profile.drawImage(nx=size, ny=size, scale=0.2, dtype=float).array
    return stamp / stamp.sum()


def measure_noiseless(image, psf, **settings):
    return measure_image(image, psf, noise=0 * image, variance=1.69, r_min=-1.0, **settings)


def ring(shear):
    galaxy = galsim.Exponential(half_light_radius=1.5, flux=flux_of(21))
    return [
        galaxy.shear(g=0.25, beta=45 * n * galsim.degrees)
        .shear(g1=shear)
        .shift(110 + 80 * (n % 2), 110 + 80 * (n // 2))
        for n in range(4)
    ]


@pytest.mark.parametrize("fwhm", [0.6, 0.8, 1.2, 1.6, 2.0])
@pytest.mark.parametrize(
    ("profile", "e1", "size"),
    [
        (galsim.Kolmogorov, 0.2, 35),
        (galsim.Kolmogorov, 0, 25),
        (lambda fwhm: galsim.Moffat(2.5, fwhm=fwhm), 0.2, 35),
    ],
)
def test_rings_are_unbiased(fwhm, profile, e1, size):
    psf = stamp_of(profile(fwhm=fwhm).shear(e1=e1), size)
    plus, minus = (measure_noiseless(draw(ring(g), psf, 300), psf, border=75) for g in (SHEAR, -SHEAR))
    high, low = (np.sum(rows["wsel"] * rows["fpfs_e1"]) for rows in (plus, minus))
    response = total_response(plus, 1, 1).sum() + total_response(minus, 1, 1).sum()
    assert abs((high - low) / response / SHEAR - 1) < 1e-3 and abs((high + low) / response) < 5e-5
    assert plus["sigma_arcsec"] == pytest.approx(max(0.52, 0.65 * fwhm), rel=1e-9 if fwhm <= 0.8 else 0.06)


@pytest.mark.parametrize("fwhm", [0.8, 1.1, 1.4, 1.7])
def test_a_bright_galaxy_on_the_windows_edge_does_not_ring(fwhm):
    psf, places = stamp_of(galsim.Kolmogorov(fwhm=fwhm)), np.mgrid[105:250:40, 105:250:40].reshape(2, -1).T
    faint = spectrum_of(
        [galsim.Exponential(half_light_radius=2, flux=flux_of(22.5)).shift(*at) for at in places], 350
    )

    def responses(spectrum):
        rows = measure_noiseless(blur(spectrum, psf), psf, border=100)
        return np.array(
            [total_response(rows, 1, 1)[np.hypot(rows["x"] - x, rows["y"] - y) < 2].sum() for x, y in places]
        )

    alone = responses(faint)
    for x in range(20, 70, 5):
        bright = spectrum_of([galsim.Gaussian(half_light_radius=3.5, flux=flux_of(18)).shift(x, 185)], 350)
        np.testing.assert_allclose(responses(faint + bright), alone, rtol=0.02)


def sky_coadd(band, psf, model=None, tract=TRACT, seed=1):
    sky, noise = white_noise([seed, ord(band)], 2, tract.side, tract.side)
    image = draw(random_galaxies(seed, 300, 0, tract.side), psf, tract.side) + sky
    return make_coadd(tract, 0, band, image, 1.0, noise, psf if model is None else model)


@pytest.mark.parametrize("noise", [0, 0.003, 0.02])
@pytest.mark.parametrize("size", [25, 35])
def test_every_cell_is_measured(size, noise):
    tract, fwhms = Tract(cells=4), np.linspace(0.6, 2.0, 16)
    stamps = np.array(
        [stamp_of(galsim.Kolmogorov(fwhm=f).shear(e2=0.2 * (n % 2)), size) for n, f in enumerate(fwhms)]
    )
    stamps += noise * stamps.max(axis=(1, 2), keepdims=True) * white_noise(1, *stamps.shape)
    stamps = np.pad(stamps.reshape(4, 4, size, size), [(1, 1), (1, 1), (0, 0), (0, 0)], mode="edge")
    sky, plane = white_noise(2, 2, tract.side, tract.side)
    results = measure({"i": make_coadd(tract, 0, "i", sky, 1.0, plane, stamps)})
    cells = columns(results.cells)
    assert not cells["flags"].any() and len(results.catalog) == 0
    np.testing.assert_allclose(cells["i_psf_fwhm"], fwhms, rtol=0.06)
    np.testing.assert_allclose(cells["sigma_arcsec"], np.maximum(0.52, 0.65 * fwhms), rtol=0.15)


def test_a_poor_band_keeps_its_colour_and_leaves_the_kernel_alone():
    coadds = {"i": sky_coadd("i", psf_stamp(0.75)), "g": sky_coadd("g", psf_stamp(1.9))}
    results, alone = measure(coadds), columns(measure({"i": coadds["i"]}).catalog)
    rows, cells = columns(results.catalog), columns(results.cells)
    assert np.all(cells["g_flags"] == CellFlag.PSF_TOO_WIDE)
    for name in ("x", "sigma_arcsec", "wsel", "fpfs_e1"):
        np.testing.assert_allclose(rows[name], alone[name], atol=1e-5)
    pulls = (rows["g_apflux"] - rows["i_apflux"]) / np.hypot(rows["g_apflux_err"], rows["i_apflux_err"])
    assert len(pulls) > 80 and 0.8 < np.sqrt(np.mean(pulls**2)) < 1.2
    assert rows["g_flux_flag"].all() and not rows["g_apflux_flag"].any()


def test_a_band_that_gives_a_flux_but_no_shapes_is_flagged():
    results = measure({"i": sky_coadd("i", psf_stamp(0.6)), "g": sky_coadd("g", psf_stamp(1.1))})
    cells = columns(results.cells)
    assert (
        np.all(cells["flags"] == CellFlag.PSF_TOO_WIDE | CellFlag.BAND_DROPPED)
        and not cells["g_weight"].any()
    )
    assert np.isfinite(results.catalog["g_flux"]).all()


@pytest.mark.parametrize("detection", ["pixels", "maxima"])
@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_an_aperture_as_wide_as_the_kernel_gives_its_flux(correction, detection):
    settings = {
        "noise_correction": correction,
        "detection": detection,
        "aperture_arcsec": 0.8,
        "sigma_arcsec": 0.8,
    }
    rows = columns(measure({"i": sky_coadd("i", psf_stamp(e1=0.1, e2=0.05))}, **settings).catalog)
    for name in ("flux", "flux_err", "dflux_dg1", "dflux_dg2", "dflux_dpsf1"):
        expected = rows[f"i_{name}"]
        np.testing.assert_allclose(
            rows[f"i_{name.replace('flux', 'apflux')}"], expected, atol=3e-3 * expected.max()
        )


def test_the_aperture_does_not_depend_on_seeing():
    scene = [galsim.Exponential(half_light_radius=3, flux=1e4).shift(125, 125), star(125, 190, 1e4)]
    found = [
        measure_noiseless(draw(scene, psf, 250), psf, bands="i") for psf in map(psf_stamp, (0.6, 1.2, 2.0))
    ]
    assert found[2]["i_flux"][0] > 1.5 * found[0]["i_flux"][0]
    for rows in found:
        np.testing.assert_allclose(rows["i_apflux"], [found[0]["i_apflux"][0], 1e4], rtol=1e-3)


MOFFAT = galsim.Moffat(beta=2.5, fwhm=0.8)
CENTRED, MOVED = stamp_of(MOFFAT), stamp_of(MOFFAT.shift(0.08, 0))
ONE_MOVED = np.where((np.arange(25) == 12).reshape(5, 5, 1, 1), MOVED, CENTRED)


@pytest.mark.parametrize(
    ("true", "model", "shift"),
    [
        (CENTRED, MOVED, -0.4),
        (MOVED, CENTRED, 0.4),
        (MOVED, MOVED, 0),
        (CENTRED, ONE_MOVED, -0.4 * (np.arange(9) == 4)),
    ],
    ids=["wrong stamp", "wrong image", "both moved", "one wrong stamp"],
)
@pytest.mark.slow
def test_bands_are_aligned(true, model, shift):
    def run(true, model):
        results = measure({"r": sky_coadd("r", CENTRED), "i": sky_coadd("i", true, model)})
        cells = columns(results.cells)
        return cells, cells["sum_we1"].sum() / (0.25 * cells["sum_w"].sum())

    (cells, found), (_, expected) = run(true, model), run(CENTRED, CENTRED)
    np.testing.assert_allclose(cells["i_psf_shift_x"] - cells["r_psf_shift_x"], shift, atol=0.03)
    np.testing.assert_array_equal(cells["flags"] & CellFlag.PSF_SHIFTED != 0, np.broadcast_to(shift, 9) != 0)
    if true is CENTRED:  # The same pixels, so no noise hides the bias of 0.005 that is cured.
        assert found == pytest.approx(expected, abs=3e-4)


def test_weighted_moments_are_the_adaptive_ones_and_ignore_noisy_wings():
    psf = psf_stamp(1.0, e1=0.19, e2=-0.05)
    expected = galsim.hsm.FindAdaptiveMom(galsim.Image(psf, scale=1))
    psf[17, [0, 1, -2, -1]] += 0.003
    cells = columns(measure({"i": sky_coadd("i", psf)}).cells)
    shape = expected.observed_shape
    np.testing.assert_allclose(
        [cells["psf_weighted_e1"][0], cells["psf_weighted_e2"][0]], [shape.e1, shape.e2], atol=1e-4
    )
    size = 0.2 * expected.moments_sigma * (1 - shape.e**2) ** -0.25
    assert cells["psf_weighted_size"][0] == pytest.approx(size, rel=1e-3) and cells["psf_e1"][0] > 0.25
