"""A plain image's PSF from PSFEx, from Piff, and from its own stars."""

import dataclasses
import sys

import galsim
import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from scenes import columns, shared_file

from lsst.meas.fpfs.analysis import psf_bias
from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.readers.fits_image import read_plain_image
from lsst.meas.fpfs.readers.own_stars import find_own_stars
from lsst.meas.fpfs.readers.plain_tract import PlainTract

SHAPE = (600, 750)
HEADER = {
    **{"BAND": "i", "MAGZERO": 31.4, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"},
    **{
        "CRVAL1": 30.0,
        "CRVAL2": -20.0,
        "CRPIX1": 1.0,
        "CRPIX2": 1.0,
        "CD1_1": 0.2 / 3600,
        "CD2_2": 0.2 / 3600,
    },
}
# One in each cell, as (y, x).
PLACES = 150 * np.argwhere(np.ones((4, 5))) + np.random.default_rng(0).uniform(50, 100, (20, 2))


def true_psf(y, x):
    """In pixels. It is lopsided, and its size and shape vary."""
    seeing = galsim.Moffat(beta=3, fwhm=4 * (1 + 0.1 * x / 750)).shear(g1=0.02, g2=0.04 * y / 600)
    return 0.9 * seeing + 0.1 * seeing.dilate(1.5).shift(0.6, 0.3)


def draw(profile, half=30, **options):
    return profile.drawImage(nx=2 * half + 1, ny=2 * half + 1, scale=1, **options)


def store(sources, path="i.fits"):
    image = galsim.Image(np.random.default_rng(1).normal(size=SHAPE), xmin=0, ymin=0)
    for number, ((y, x), source) in enumerate(zip(PLACES, sources, strict=False)):
        stamp = draw(source.withFlux(2e4 * 1.1**number), 45, center=(x, y))
        image[stamp.bounds] += stamp
    fits.writeto(path, image.array.astype("f4"), fits.Header(HEADER), overwrite=True)
    return path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moments(stamp):
    fit = galsim.Image(np.array(stamp), scale=1).FindAdaptiveMom()
    return np.array([2 * np.log(fit.moments_sigma), fit.observed_shape.e1, fit.observed_shape.e2])


def errors_in_cells(image, origin=(0, 0)):
    """Return each cell's error in ln T, e1 and e2, from the stamps that the task is given."""
    tract = PlainTract([image])
    psf = tract.coadds(tract.patches[0])["i"].psf
    centres = 150 * np.argwhere(np.ones(np.array(image.image.shape) // 150)) + 74.5
    return np.array(
        [
            moments(psf.compute_kernel_image(x=x, y=y).array)
            - moments(draw(true_psf(y + origin[0], x + origin[1])).array)
            for y, x in centres
        ]
    )


def store_psfex(step=0.7, side=56, **cards):
    """Write PSFEx's layout: the terms 1, x, x², y, xy and y², centred on sample side // 2."""
    y, x = np.random.default_rng(2).uniform(0, 1, (2, 12)) * np.array(SHAPE)[:, None]
    options = {"nx": side, "ny": side, "scale": step, "method": "no_pixel", "use_true_center": False}
    samples = [
        galsim.Convolve(true_psf(*at), galsim.Pixel(1)).drawImage(**options).array
        for at in zip(y, x, strict=True)
    ]
    u, v = (x + 1 - 370) / 700, (y + 1 - 310) / 550
    basis = np.linalg.lstsq(np.transpose([u**0, u, u * u, v, u * v, v * v]), np.reshape(samples, (12, -1)))[0]
    column = fits.Column(
        "PSF_MASK", f"{basis.size}E", dim=f"({side},{side},6)", array=basis.reshape(1, 6, side, side)
    )
    header = {
        **{"POLNAXIS": 2, "POLNGRP": 1, "POLDEG1": 2, "POLNAME1": "XWIN_IMAGE", "POLNAME2": "YWIN_IMAGE"},
        **{"POLZERO1": 370.0, "POLSCAL1": 700.0, "POLZERO2": 310.0, "POLSCAL2": 550.0},
        **{"PSF_SAMP": step, "PSFAXIS1": side, "PSFAXIS2": side, "PSFAXIS3": 6},
    }
    fits.BinTableHDU.from_columns([column], fits.Header(header | cards), name="PSF_DATA").writeto("i.psf")
    return "i.psf"


def test_a_psfex_model_is_evaluated_for_each_cell():
    image = read_plain_image(store([]), store_psfex())
    np.testing.assert_allclose(errors_in_cells(image), 0, atol=3e-4)
    stamp = image.psf(300, 300)
    np.testing.assert_allclose(stamp / 0.7**2, draw(true_psf(300, 300), len(stamp) // 2).array, atol=2e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"POLNAME2": "FLUX_APER"}, "may vary only with x and y"),
        ({"POLZERO1": 5000.0}, "not a model of this image"),
        ({"side": 15}, "too small"),
    ],
)
def test_a_psfex_model_that_cannot_serve(options, message):
    with pytest.raises(ValueError, match=message):
        read_plain_image(store([]), store_psfex(**options))


@pytest.mark.slow
def test_a_piff_model_follows_the_sky_into_a_cutout():
    import piff

    pixels = fits.getdata(store(true_psf(*place) for place in PLACES))
    fits.BinTableHDU.from_columns(
        [fits.Column(name, "D", array=PLACES[:, n] + 1) for n, name in enumerate("yx")]
    ).writeto("stars.fits")
    config = {
        "input": {"image_file_name": "i.fits", "cat_file_name": "stars.fits", "stamp_size": 25, "noise": 1.0},
        "psf": {
            "model": {"type": "PixelGrid", "scale": 0.25, "size": 17},
            "interp": {"type": "BasisPolynomial", "order": 1},
        },
        "verbose": 0,
    }
    piff.process(config).write("i.piff")
    np.testing.assert_allclose(errors_in_cells(read_plain_image("i.fits", "i.piff")), 0, atol=0.006)

    fits.writeto("cut.fits", pixels[300:, 450:], fits.Header(HEADER | {"CRPIX1": -449.0, "CRPIX2": -299.0}))
    np.testing.assert_allclose(
        errors_in_cells(read_plain_image("cut.fits", "i.piff"), (300, 450)), 0, atol=0.006
    )
    for cards, message in (({"CRVAL1": 30.5}, "elsewhere on the sky"), ({"CD1_1": -0.2 / 3600}, "direction")):
        fits.writeto("other.fits", pixels, fits.Header(HEADER | cards), overwrite=True)
        with pytest.raises(ValueError, match=message):
            read_plain_image("other.fits", "i.piff")


@pytest.mark.slow
def test_a_fit_to_the_images_own_stars():
    from lsst.meas.fpfs.readers.psf_fit import fit_psf

    sources = [true_psf(*place) for place in PLACES]
    for number in (3, 11):
        sources[number] = galsim.Convolve(sources[number], galsim.Exponential(half_light_radius=0.7))
    image = fit_psf(read_plain_image(store(sources)), 150)
    assert "18 of its stars" in image.description
    # T varies by 0.16 between the cells, and e2 by 0.06.
    errors = errors_in_cells(image)
    assert np.abs(errors.mean(axis=0)).max() < 0.001 and np.abs(errors).max() < 0.01
    stamp = image.psf(*PLACES[7])
    truth = draw(true_psf(*PLACES[7]), len(stamp) // 2).array
    assert stamp[stamp.shape[0] // 2, stamp.shape[1] // 2] == pytest.approx(truth.max(), rel=0.01)


def test_stars_are_found_under_a_steep_gradient():
    sources = [galsim.Moffat(beta=3, fwhm=3.5 + x / 500).shear(g1=y / 4000 - 0.07) for y, x in PLACES]
    sources[7] = galsim.Convolve(sources[7], galsim.Exponential(half_light_radius=1))
    found = find_own_stars(fits.getdata(store(sources)), np.zeros(SHAPE, dtype=bool))
    expected = np.delete(PLACES[:, 1] + 1j * PLACES[:, 0], 7)
    np.testing.assert_allclose(np.sort(found.places), np.sort(expected), atol=0.05)


@pytest.mark.slow
def test_a_cells_model_has_not_seen_its_star():
    from lsst.meas.fpfs.readers.psf_fit import fit_psf

    # A wing that only the brightest star has, which changes neither its size nor the others'.
    image = read_plain_image(store([true_psf(0, 0)] * 20))
    y, x = PLACES[-1]
    radii = np.hypot(*(np.indices(SHAPE) - PLACES[-1, :, None, None]))
    changed = image.image + 20 * np.exp(-0.5 * ((radii - 14) / 2) ** 2)
    before, after = (
        fit_psf(dataclasses.replace(image, image=one), 150).psf for one in (image.image, changed)
    )
    own, other = (np.abs(after(*at) - before(*at)).sum() for at in ((y, x), PLACES[0]))
    assert own < 0.1 * other


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["empty", "compact galaxies and three stars", "galaxies of one size"])
def test_galaxies_do_not_pass_for_stars(capsys, kind):
    psf, galaxy = true_psf(0, 0), galsim.Exponential(half_light_radius=1)
    sources = {
        "empty": [],
        "compact galaxies and three stars": [galsim.Convolve(psf, galaxy)] * 17 + [psf] * 3,
        "galaxies of one size": [
            galsim.Convolve(psf, galaxy.dilate(3).shear(g=0.3, beta=60 * n * galsim.degrees))
            for n in range(20)
        ],
    }[kind]
    assert main(["measure", store(sources)]) == 1
    assert "too few stars to fit a PSF" in capsys.readouterr().err


def test_without_piff_the_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "piff", None)
    monkeypatch.delitem(sys.modules, "lsst.meas.fpfs.readers.psf_fit", raising=False)
    assert main(["measure", store([])]) == 1
    assert "install the extra [psf]" in capsys.readouterr().err


@pytest.mark.slow
def test_the_des_tile_needs_nothing_else():
    assert main(["measure", str(shared_file("real/des_g.fits"))]) == 0
    stars = columns(pq.read_table("catalog_psf_stars.parquet"))
    assert len(stars["x"]) > 100 and stars["residual_e1"].std() < 0.02, "one stamp leaves 0.023"
    bias = psf_bias("catalog.parquet", "catalog_psf_stars.parquet")
    assert np.all(np.abs(bias.m) < 2 * bias.m_error) and np.all(np.abs(bias.c) < 2 * bias.c_error)
