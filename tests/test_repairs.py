"""Planes that mark repaired pixels: the good ones are kept, and a hit is kept out of the catalog."""

import dataclasses

import galsim
import numpy as np
import pytest
from artifacts import observe, tracks
from scenes import assert_same_tables, columns, draw, measure, psf_stamp, random_galaxies, total_response

from lsst.meas.fpfs import CellFlag
from lsst.meas.fpfs.estimator.pixels import NO_FILLS
from lsst.meas.fpfs.masks.filling import GapFiller
from lsst.meas.fpfs.patch import band as patch_band

DEEP = 2000
"""Tracks on the scenes' patch after 560 visits; they cover 4% of it."""
Y, X = np.indices((750, 750))


def usable_share(results):
    return np.sum(results.cells["usable_area"]) / 2.25


@pytest.mark.parametrize("fwhm", [0.6, 0.8])
@pytest.mark.parametrize("plane", ["COSMIC_RAY", "INTERPOLATED"])
def test_good_pixels_are_left_alone(plane, fwhm):
    psf = psf_stamp(fwhm)
    image = draw(random_galaxies(1, 400, 0, 750), psf, 750)
    flagged = observe(image, psf=psf, **{plane: tracks(0, DEEP) | (X % 200 < 3)})
    results = measure(flagged)
    assert usable_share(results) > 0.99
    assert_same_tables(results.catalog, measure(observe(image, psf=psf)).catalog)
    assert usable_share(measure(flagged, mask_planes=[plane])) < 0.7


BLOBS = (Y % 50 - 25) ** 2 + (X % 50 - 25) ** 2
HITS = {
    "faint tracks": (7.0 * tracks(1, 300), tracks(1, 300)),
    "bright tracks": (130.0 * tracks(1, DEEP), tracks(1, DEEP)),
    "boxes": (13.0 * ((Y % 50 < 6) & (X % 50 < 6)), (Y % 50 < 6) & (X % 50 < 6)),
    "like galaxies": (50 * np.exp(-BLOBS / 18), BLOBS <= 64),
}


@pytest.mark.parametrize("name", HITS)
def test_hits_give_no_rows(name):
    image, flagged = HITS[name]
    coadds = observe(image, COSMIC_RAY=flagged)
    before = coadds["i"].image.array.copy()
    assert len(measure(coadds, repaired_planes=[]).catalog) > 5
    results = measure(coadds)
    assert len(results.catalog) == 0
    assert usable_share(results) > (0.99 if "tracks" in name else 0.7)
    np.testing.assert_array_equal(coadds["i"].image.array, before)


@pytest.mark.parametrize("value", [np.nan, 0.0, 500.0, -50.0, 1e30])
def test_filled_hits_keep_the_shear(value):
    """A fifth of a deep coadd's flags hold no sky, under a ring of galaxies with no noise."""
    psf, hit, shear, sums = psf_stamp(), tracks(2, DEEP // 5), 0.02, []
    for sign in (1, -1):
        tile = [
            galsim.Exponential(half_light_radius=2.25, flux=1450)
            .shear(g=0.25, beta=k * 22.5 * galsim.degrees)
            .shear(g1=sign * shear)
            .shift(19 + 37 * (k % 4), 19 + 37 * (k // 4))
            for k in range(16)
        ]
        coadds = observe(np.zeros(Y.shape), COSMIC_RAY=hit | tracks(3, DEEP))
        coadds["i"].image.array[:] = np.where(hit, value, np.tile(draw(tile, psf, 150), (5, 5)))
        results = measure(coadds, noise_correction="none")
        rows = columns(results.catalog)
        sums.append([sign * np.sum(rows["wsel"] * rows["fpfs_e1"]), total_response(rows, 1, 1).sum()])
        assert usable_share(results) > 0.98
        assert not (np.asarray(results.cells["flags"]) & CellFlag.BAD_PIXELS).any()
    signal, response = np.sum(sums, axis=0)
    assert abs(signal / response / shear - 1) < 0.002


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_the_added_noise_is_filled_as_the_image_is(correction, monkeypatch):
    """The image is made the noise plane as it will be added, so the two must still agree after the fill."""
    # The gaps stay clear of the cells' edges, across which a rotated plane is not continuous.
    hit, seen = tracks(4, 150) & (abs(Y % 150 - 74.5) < 70) & (abs(X % 150 - 74.5) < 70), []

    def as_added(plane):
        rotated = np.rot90(plane.reshape(5, 150, 5, 150), axes=(1, 3)).reshape(plane.shape)
        return rotated if correction == "renoise" else plane

    coadds = observe(np.zeros(Y.shape), COSMIC_RAY=hit)
    noise = as_added(coadds["i"].noise_realizations[0].array)
    coadds["i"].image.array[:] = np.where(hit, np.nan, noise)
    repair_band = patch_band.repair_band
    monkeypatch.setattr(
        patch_band,
        "repair_band",
        lambda *args, **options: seen.append(repair_band(*args, **options)) or seen[0],
    )
    measure(coadds, noise_correction=correction, rescale_noise=False)
    image, filled = seen[0].image, hit & (seen[0].masked == 0)
    assert filled.sum() > 0.95 * hit.sum() and np.std(image[filled] - noise[filled]) > 1
    plane, fills = seen[0].noise.plane.copy(), seen[0].noise_fills
    plane[fills.y, fills.x] = fills.values
    assert np.median(np.abs(as_added(plane) - image)[filled]) < 1e-4


@pytest.mark.parametrize("lost", [(X + Y) % 2 > 0, Y % 4 > 0], ids=["chequer", "stripes"])
def test_dense_gaps_are_masked(lost):
    lost = lost & (X < 300)
    cells = columns(measure(observe(np.where(lost, np.nan, 0), INTERPOLATED=lost)).cells)
    assert not cells["usable_area"][::3].any() and (cells["usable_area"].reshape(3, 3)[:, 1:] > 0.23).all()


@pytest.mark.parametrize("side, count", [(60, 6), (750, 3000)], ids=["few", "many"])
def test_a_fill_is_exact_for_polynomials(side, count):
    y, x = 2 * Y[:side, :side] / side - 1, 2 * X[:side, :side] / side - 1
    plane, gaps = 1 + x**3 * y**2 - 2 * y**4 + x * y, tracks(5, count, side)
    filler = GapFiller(np.flatnonzero(gaps), side)
    np.testing.assert_allclose(
        filler.values(np.where(gaps, np.nan, plane), gaps.view(np.uint8)), plane[gaps], atol=1e-9
    )
    np.testing.assert_allclose(filler.values(plane + 5 * gaps), plane[gaps], atol=1e-9)


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_listed_fills_act_as_if_written_into_the_noise(correction, monkeypatch):
    def written_in(*args, **options):
        band = repair_band(*args, **options)
        plane = band.noise.plane.copy()
        plane[band.noise_fills.y, band.noise_fills.x] = band.noise_fills.values
        assert np.count_nonzero(plane != band.noise.plane) > 1000
        return dataclasses.replace(band, noise=band.noise._replace(plane=plane), noise_fills=NO_FILLS)

    hit, repair_band = tracks(4, 150), patch_band.repair_band
    coadds = observe(np.where(hit, np.nan, 300.0 * np.cos(X / 9) ** 6 * np.cos(Y / 9) ** 6), COSMIC_RAY=hit)
    listed = columns(measure(coadds, noise_correction=correction).catalog)
    monkeypatch.setattr(patch_band, "repair_band", written_in)
    written = columns(measure(coadds, noise_correction=correction).catalog)
    assert len(listed["x"]) > 100
    monkeypatch.setattr(
        patch_band,
        "repair_band",
        lambda *args, **options: dataclasses.replace(repair_band(*args, **options), noise_fills=NO_FILLS),
    )
    unfilled = columns(measure(coadds, noise_correction=correction).catalog)
    effect = np.std(unfilled["fpfs_e1"] - written["fpfs_e1"])
    assert np.abs(listed["fpfs_e1"] - written["fpfs_e1"]).max() < 0.01 * effect
