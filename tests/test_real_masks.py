"""Masks and PSF stars on real DES and HSC pixels, with default settings."""

import dataclasses
import functools

import numpy as np
import pytest
from scenes import columns, measure, shared_file
from scipy.signal import convolve2d

from lsst.meas.fpfs.readers.fits_image import read_plain_image
from lsst.meas.fpfs.readers.plain_tract import PlainTract
from lsst.meas.fpfs.schema import get_notes


def read(stem, **options):
    return read_plain_image(shared_file(f"real/{stem}.fits"), shared_file(f"real/{stem}_psf.fits"), **options)


def run(*images, **settings):
    tract = PlainTract(images)
    return measure(tract.coadds(tract.patches[0]), **settings)


def hsc_images():
    return [read(f"hsc_{band}", band=band, pixel_scale=0.168, zero_point=27.0) for band in "gri"]


@functools.cache
def des():
    return run(read("des_g"))


@functools.cache
def hsc():
    return run(*hsc_images())


def places(table):
    return np.asarray(table["x"]) + 1j * np.asarray(table["y"])


def lost_share(results):
    cells = columns(results.cells)
    lost = sum(cells[f"masked_area_{kind}"].sum() for kind in ("ring", "spike", "trail", "galaxy"))
    return lost / cells["usable_area"].sum()


@pytest.mark.slow
def test_the_saturated_stars_and_the_spikes_of_des():
    rows, stars, masks = places(des().catalog), places(des().stars), columns(des().masks)
    for star in (1330 + 987j, 1435 + 1142j, 1979 + 679j, 486 + 518j, 1221 + 1948j, 465 + 3612j):
        assert np.abs(stars - star).min() < 4
        # The spikes are diagonal, and the brightest star's reach 150 pixels.
        rotated = (rows - star) * np.exp(0.25j * np.pi)
        on_spike = np.minimum(abs(rotated.real), abs(rotated.imag)) < 4
        assert not (on_spike & (abs(rotated) < (150 if star == 1330 + 987j else 60))).any()
    angles = masks["angle"][masks["kind"] == "spike"]
    assert len(angles) >= 3 and np.abs(angles % 90 - 45).max() < 8


def test_the_large_galaxies_of_des():
    rows, masks = places(des().catalog), columns(des().masks)
    for galaxy in (87 + 1522j, 890 + 2782j, 620 + 3428j):
        assert np.abs(places(masks)[masks["kind"] == "galaxy"] - galaxy).min() < 15
        assert np.abs(rows - galaxy).min() > 20
    assert "trail" not in masks["kind"] and len(rows) > 600


@pytest.mark.slow
def test_the_faint_spikes_of_des_are_diagonal_and_cost_little():
    without = run(read("des_g"), faint_spike_level=0.0)
    assert lost_share(without) < 0.015 and lost_share(des()) - lost_share(without) < 0.01
    masks = columns(des().masks)
    added = masks["angle"][~np.isin(masks["angle"], without.masks["angle"])]
    np.testing.assert_allclose(np.unique(np.round(added % 180, 3)), [45, 135], atol=2)


def test_stars_that_are_saturated_without_a_flag():
    rows = places(hsc().catalog)
    for star, radius in ((934 + 914j, 50), (940 + 289j, 50), (391 + 162j, 28), (487 + 159j, 28)):
        assert np.abs(rows - star).min() > radius
    assert not {"trail", "spike"} & set(hsc().masks["kind"].to_pylist()) and len(rows) > 500


def test_the_repaired_pixels_of_hsc_are_kept():
    image = read("hsc_cutout_r")
    assert image.planes["CR"].sum() > 200
    results = run(image)
    unflagged = run(
        dataclasses.replace(image, planes=image.planes | dict.fromkeys(["CR", "INTRP"], image.planes["SAT"]))
    )
    assert results.catalog["wsel"] == unflagged.catalog["wsel"] and len(results.catalog) > 15
    assert get_notes(results.psf_stars)["psf_star_status"].startswith("Too few stars")


def test_the_stellar_locus_of_des():
    stars = columns(des().psf_stars)
    assert len(stars["x"]) > 100 and abs(np.median(stars["residual_size"])) < 0.03
    # The PSF varies over the tile, so stars agree with their neighbours better than with the rest.
    nearest = np.abs(places(stars)[:, None] - places(stars)).argsort(axis=1)[:, 1]
    assert np.corrcoef(stars["residual_size"], stars["residual_size"][nearest])[0, 1] > 0.5


def test_a_widened_stamp_moves_its_own_band():
    """A model with v more variance on each axis leaves stars smaller by about 2 v / sigma^2."""
    images, variance = hsc_images(), 0.1
    taps = np.array([variance / 2, 1 - variance, variance / 2])
    images[2] = dataclasses.replace(images[2], psf=convolve2d(images[2].psf, np.outer(taps, taps), "same"))
    before, after = columns(hsc().psf_stars), columns(run(*images).psf_stars)
    old, new = np.nonzero(np.abs(places(before)[:, None] - places(after)) < 1)
    assert len(old) >= 7
    sigma = before["sigma_arcsec"][0] / 0.168
    moved = {
        band: np.mean(after[f"{band}_residual_size"][new] - before[f"{band}_residual_size"][old])
        for band in "ri"
    }
    assert moved["i"] == pytest.approx(-2 * variance / sigma**2, rel=0.05) and abs(moved["r"]) < 2e-4
