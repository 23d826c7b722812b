"""PSF models that end where the light goes on, and those whose light ends with them."""

import functools

import astropy.units as u
import galsim
import numpy as np
import pytest
from scenes import SCALE, columns, measure, total_response, white_noise

from lsst.meas.fpfs import CellFlag, measure_image
from lsst.meas.fpfs.psf.model_edge import find_edge
from lsst.meas.fpfs.psf.stamps import prepare_psfs
from lsst.meas.fpfs.psf.wing_profile import fit_wings
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

TRACT, SHEAR = Tract(cells=4), 0.002
SETTINGS = {"detection": "maxima", "weighting": "learned", "noise_correction": "none"}
MOFFAT = galsim.Moffat(beta=3, fwhm=1.5).shear(e1=0.05)
KOLMOGOROV = galsim.Kolmogorov(fwhm=1.4).shear(e1=0.05)


def whole(profile, size=35):
    return profile.drawImage(nx=size, ny=size, scale=SCALE, dtype=float).array


def cut(stamp, rotations=6):
    """Average the model over visits that each keep a rotated square of 25 pixels, as Rubin's coadds do."""
    y, x = np.indices(stamp.shape) - len(stamp) // 2
    rotated = (x + 1j * y) * np.exp(1j * (0.2 + np.pi / 2 * np.arange(rotations) / rotations))[:, None, None]
    return stamp * np.clip(13 - np.maximum(abs(rotated.real), abs(rotated.imag)), 0, 1).mean(axis=0)


@functools.cache
def scene(psf, shear, stars):
    """Eight galaxies of a ring test in the lower cells, and stars in the upper ones."""
    image = galsim.ImageF(TRACT.side, TRACT.side, xmin=0, ymin=0, scale=SCALE)
    for n in range(8 + stars):
        galaxy = galsim.Exponential(half_light_radius=0.4, flux=6e3).shear(
            g=0.3, beta=n * 22.5 * galsim.degrees
        )
        source = galsim.Convolve(galaxy.shear(g1=shear), psf) if n < 8 else psf.withFlux(5e4)
        centre = 225 + 150 * (n % 4) + 0.3 * n % 1, 225 + 150 * (n // 4) + 0.43 * n % 1
        stamp = source.drawImage(nx=101, ny=101, scale=SCALE, center=centre)
        image[stamp.bounds] += stamp
    return image.array


def bias(pair):
    (up, up_response), (down, down_response) = (
        [
            np.sum(term[rows["y"] < rows["y"].min() + 200])
            for term in (rows["wsel"] * rows["fpfs_e1"], total_response(rows, 1, 1))
        ]
        for rows in pair
    )
    return (up - down) / (up_response + down_response) / SHEAR - 1, (up + down) / (
        up_response + down_response
    )


def run(psf, model, stars=8, **settings):
    """Return m, c, and the cell table."""
    images = (scene(psf, shear, stars) for shear in (SHEAR, -SHEAR))
    pair = [
        measure({"i": make_coadd(TRACT, 0, "i", image, 1.7, None, model)}, **SETTINGS | settings)
        for image in images
    ]
    return *bias([columns(one.catalog) for one in pair]), columns(pair[0].cells)


@pytest.mark.parametrize(("rotations", "size"), [(6, 35), (1, 35), (6, 61)])
def test_the_edge_is_found(rotations, size):
    for profile in (MOFFAT, KOLMOGOROV, galsim.Moffat(beta=2.5, fwhm=0.7)):
        stamp = cut(whole(profile, size), rotations)
        assert find_edge(stamp)[0] == 12
        assert find_edge(stamp + 2e-6 * white_noise(0, size, size))[0] in (11, 12)


def test_the_edge_is_found_in_noise():
    stamps = [cut(whole(KOLMOGOROV) + 2e-5 * noise) for noise in white_noise(0, 50, 35, 35)]
    assert min(map(np.min, stamps)) < 0 and {find_edge(stamp)[0] for stamp in stamps} <= {11, 12, 13}
    found = fit_wings(prepare_psfs(np.array([cut(whole(KOLMOGOROV)), *stamps])), 12).parameters
    assert np.all(np.abs(found[1:].mean(axis=0) - found[0]) < 3 * found[1:].std(axis=0) / 50**0.5)


def test_a_whole_model_has_no_edge():
    profiles = MOFFAT, KOLMOGOROV, galsim.Moffat(beta=9, fwhm=1.9).shear(e2=0.2), galsim.Gaussian(fwhm=1.8)
    for profile in profiles:
        assert (
            find_edge(whole(profile))[0] == find_edge(whole(profile) + 3e-5 * white_noise(1, 35, 35))[0] == 17
        )


def test_a_cut_model_is_continued_and_recorded():
    model = cut(whole(MOFFAT))
    assert run(MOFFAT, model, psf_wings="keep")[0] > 0.02
    m, c, cells = run(MOFFAT, model)
    assert abs(m) < 0.001 and abs(c) < 5e-5
    assert np.all(cells["flags"] & CellFlag.PSF_WINGS_CONTINUED) and np.all(cells["i_psf_wing_stars"] == 8)
    np.testing.assert_allclose(cells["i_psf_edge"], 2.4, rtol=1e-3)
    np.testing.assert_allclose(cells["i_psf_wing_flux"], 1 - model.sum(), rtol=0.15)
    # That of a Moffat profile at 4.8 arcseconds.
    np.testing.assert_allclose(cells["i_psf_wing_slope"], -6 / (1 + (1.47 / 4.8) ** 2), atol=0.2)
    assert np.isnan(cells["g_psf_edge"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", [cut(whole(KOLMOGOROV), 1), whole(KOLMOGOROV, 25)], ids=["square", "small"])
def test_the_stars_give_the_slope(model):
    m, c, cells = run(KOLMOGOROV, model)
    assert abs(m) < 0.002 and abs(c) < 1.5e-4
    np.testing.assert_allclose(cells["i_psf_wing_slope"], -3.9, atol=0.5)


@pytest.mark.slow
def test_stars_whose_light_ends_keep_the_model():
    truncated = galsim.Moffat(beta=2.5, fwhm=1.2, trunc=2.5)
    m, _, cells = run(truncated, whole(truncated))
    assert abs(m) < 0.001 and np.isnan(cells["i_psf_edge"]).all() and np.all(cells["i_psf_wing_stars"] == 8)
    assert abs(run(truncated, whole(truncated), psf_wings="continue")[0]) > 0.002


@pytest.mark.slow
def test_without_stars(caplog):
    m, c, cells = run(MOFFAT, cut(whole(MOFFAT)), stars=0)
    assert abs(m) < 0.001 and abs(c) < 5e-5 and not cells["i_psf_wing_stars"].any()
    assert np.isnan(run(MOFFAT, whole(MOFFAT, 25), stars=0)[2]["i_psf_edge"]).all()
    assert "psf_wings='continue'" in caplog.text


@pytest.mark.slow
def test_arrays_of_any_shape_and_unit():
    """The stamp is whole to its sides, so only the stars can tell."""
    images = (scene(MOFFAT, shear, 8)[:, 150:-150] * 1e-3 * u.uJy for shear in (SHEAR, -SHEAR))
    given = {"variance": 1.7 * u.nJy**2, "pixel_scale": 200 * u.mas, "border": 20 * u.pix}
    m, c = bias([measure_image(image, whole(MOFFAT, 25), **given, **SETTINGS) for image in images])
    assert abs(m) < 0.001 and abs(c) < 5e-5


def test_wrong_units_and_a_stamp_on_its_corners_are_refused():
    image = np.zeros((120, 120))
    with pytest.raises(ValueError, match=r"variance is in 'nJy2'.*plain numbers"):
        measure_image(image, whole(MOFFAT), variance=1 * u.nJy**2)
    with pytest.raises(ValueError, match="centroid"):
        measure_image(image, np.fft.ifftshift(whole(MOFFAT)), variance=1)


def test_a_stamp_that_cannot_be_continued_is_kept_with_a_warning(caplog):
    for size in (9, 127):
        stamp = whole(galsim.Moffat(beta=2.5, fwhm=0.7 if size == 9 else 1.4), size)
        measure_image(np.zeros((120, 120)), stamp, variance=1, psf_wings="continue")
        assert f"ends {size // 2} pixels out" in caplog.text
