"""The noise as it is: at the wrong level, absent, correlated, or uneven."""

import functools

import galsim
import numpy as np
import pytest
from scenes import (
    blur,
    columns,
    draw,
    make_task,
    measure,
    psf_stamp,
    random_galaxies,
    spectrum_of,
    white_noise,
)
from scipy import ndimage

from lsst.meas.fpfs import CellFlag, measure_image
from lsst.meas.fpfs.patch.measure import measure_patch
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

TRACT, PSF = Tract(cells=4), psf_stamp()
SKY, PLANE = white_noise(1, 2, TRACT.side, TRACT.side)
HALF_PIXEL = np.sinc(np.arange(6) - 2.5) * np.sinc((np.arange(6) - 2.5) / 3)
SHALLOW = np.broadcast_to(np.arange(TRACT.side) % 150 >= 90, SKY.shape)


@functools.cache
def galaxies():
    """A deep field, in which most galaxies are too faint to detect."""
    return draw(random_galaxies(2, 250, 0, 300, fluxes=(15, 1500)), PSF, 300)[
        np.ix_(*[np.arange(900) % 300] * 2)
    ]


def warp(noise):
    for axis in (0, 1):
        noise = ndimage.convolve1d(noise, HALF_PIXEL / HALF_PIXEL.sum(), axis, mode="wrap")
    return noise


def coadds(sky, plane, variance=1.0, light=True):
    return {"i": make_coadd(TRACT, 0, "i", sky + light * galaxies(), variance, plane, PSF)}


def added_noise(coadds, **settings):
    """Return each inner cell's added noise, after the rotation and the stencils' Gaussian."""
    config, found = make_task(**settings).config, []

    def observe(fields, mask, cell):
        added = ndimage.gaussian_filter((fields.combined[0] - fields.combined[1]) / 2, 1.4)
        found.append(added[12:162, 12:162])

    measure_patch(*lay_out_patch(coadds, config), config, observe=observe)
    return np.array(found)


@pytest.mark.parametrize("factor", [0.25, 0.5, 0.94, 1.06, 2.25, 4.0])
@pytest.mark.parametrize("colour", [np.asarray, warp])
def test_a_realization_is_scaled_to_the_sky(factor, colour):
    sky, plane = colour(SKY), colour(PLANE)
    right, found = (columns(measure(coadds(sky, plane * f**0.5, sky.var())).cells) for f in (1, factor))
    assert not right["flags"].any() and np.all(found["flags"] == CellFlag.NOISE_RESCALED)
    np.testing.assert_allclose(found["i_noise_scale"] * factor, 1, atol=0.02)
    np.testing.assert_allclose(found["sigma_0"], right["sigma_0"], rtol=0.01)


def test_one_loud_cell_is_scaled_by_itself():
    plane = PLANE.copy()
    plane[300:450, 300:450] *= 1.4
    cells = columns(measure(coadds(SKY, plane)).cells)
    np.testing.assert_allclose(cells["i_noise_scale"], np.where(np.arange(16) == 5, 1 / 1.4**2, 1), atol=0.06)
    assert np.flatnonzero(cells["flags"]).tolist() == [5]


def test_a_noiseless_sky_is_no_measure_of_the_noise():
    cells = columns(measure(coadds(0 * SKY, PLANE)).cells)
    assert np.all(cells["i_noise_scale"] == 1) and np.all(cells["flags"] == CellFlag.NOISE_LEVEL_MISMATCH)


@pytest.mark.parametrize("stated", [1, 1.3, np.nan])
@pytest.mark.parametrize("colour", [np.asarray, warp])
def test_absent_noise_is_drawn_like_the_skys(colour, stated):
    sky = colour(SKY)
    inputs = coadds(sky, None, stated * sky.var())
    cells, expected = (
        columns(measure(inputs).cells),
        columns(measure(coadds(sky, colour(PLANE), sky.var())).cells),
    )
    assert cells["sigma_0"].mean() == pytest.approx(expected["sigma_0"].mean(), rel=0.015)
    assert added_noise(inputs).std() == pytest.approx(expected["sigma_0"].mean() / 2**0.5, rel=0.03)
    assert np.all(cells["flags"] & CellFlag.NOISE_GENERATED) and not np.any(
        cells["flags"] & CellFlag.NOISE_LEVEL_MISMATCH
    )
    assert np.all((cells["flags"] & CellFlag.VARIANCE_ESTIMATED != 0) == np.isnan(stated))


def test_arrays_need_neither_noise_nor_variance():
    image = (warp(SKY) + galaxies())[:600, :600]
    found, expected = (
        measure_image(image, PSF, noise=noise, variance=variance, bands="i")
        for noise, variance in ((None, None), (warp(PLANE)[:600, :600], warp(SKY).var()))
    )
    assert np.median(found["i_flux_err"]) == pytest.approx(np.median(expected["i_flux_err"]), rel=0.025)


def test_a_cell_with_no_variance_is_measured_and_its_stars_are_found():
    inputs = coadds(warp(SKY), warp(PLANE), warp(SKY).var())
    inputs["i"].image.array[358:393, 358:393] += 1e6 * PSF
    expected = measure(inputs)
    inputs["i"].variance.array[300:450, 300:450] = np.nan
    found = measure(inputs)
    cells = columns(found.cells)
    assert np.flatnonzero(cells["flags"] & CellFlag.VARIANCE_ESTIMATED).tolist() == [5]
    assert found.stars["x"].to_pylist() == expected.stars["x"].to_pylist() != []
    np.testing.assert_allclose(cells["sigma_0"], expected.cells["sigma_0"], rtol=0.04)
    assert cells["n_sources"][5] == pytest.approx(expected.cells["n_sources"][5].as_py(), abs=3)


@pytest.mark.parametrize("plane", ["uneven", "even", "absent"])
@pytest.mark.parametrize("has_variance", [True, False])
def test_added_noise_follows_the_depth(plane, has_variance):
    sigma = np.where(SHALLOW, 2.0, 1.0)
    realization = {"uneven": PLANE * sigma, "even": PLANE, "absent": None}[plane]
    added = added_noise(coadds(SKY * sigma, realization, sigma**2 if has_variance else np.nan))
    deep, shallow, expected = (
        added[..., 15:75].std(),
        added[..., 105:135].std(),
        added_noise(coadds(SKY, PLANE)).std(),
    )
    np.testing.assert_allclose([deep, shallow], [expected, 2 * expected], rtol=0.06)


def test_the_papers_rotation_puts_noise_where_it_does_not_belong():
    sigma = np.where(SHALLOW, 2.0, 1.0)
    added = added_noise(coadds(SKY * sigma, PLANE * sigma, sigma**2), follow_depth=False)
    assert added[..., 15:75].std() == pytest.approx(added[..., 105:135].std(), rel=0.1)


@pytest.mark.parametrize("settings", [{}, {"noise_correction": "light", "detection": "maxima"}])
def test_the_cuts_and_errors_follow_the_depth(settings):
    sigma = np.where(SHALLOW, 3.0, 1.0)
    results = measure(coadds(SKY * sigma, PLANE * sigma, sigma**2), **settings)
    sources, even = columns(results.catalog), columns(measure(coadds(SKY, PLANE), **settings).catalog)
    assert np.all(columns(results.cells)["flags"] & CellFlag.UNEVEN_DEPTH)
    for middle, factor in ((45, 1), (120, 3)):
        here = np.abs(sources["x"] % 150 - middle) < 20
        assert here.sum() > 5
        np.testing.assert_allclose(sources["i_flux_err"][here], factor * even["i_flux_err"][0], rtol=0.03)
        np.testing.assert_allclose(
            sources["fpfs_snr"][here], (sources["i_flux"] / sources["i_flux_err"])[here], rtol=1e-4
        )


def test_the_sources_own_noise_is_not_depth():
    light = draw(random_galaxies(3, 150, 0, 900, fluxes=(1e3, 2e5)), PSF, 900)
    results = measure(
        {"i": make_coadd(TRACT, 0, "i", light + SKY, 1 + 0.01 * light, PLANE, PSF)}, artifact_masks=[]
    )
    assert not np.any(columns(results.cells)["flags"] & CellFlag.UNEVEN_DEPTH)


@pytest.mark.slow
@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_a_sources_photons_do_not_tie_the_response_to_the_value(correction):
    """M22c of the two fields gives e1 and the response of M00, whose errors must be independent."""
    size, comb = 1020, np.zeros((1020, 1020))
    comb[15::30, 15::30] = 1
    galaxy = galsim.Exponential(half_light_radius=2.5, flux=1500)
    light = blur(np.fft.rfft2(comb) * spectrum_of([galaxy], size), PSF)
    variance, correlations = 1 + light / light.max(), []
    settings = {"variance": variance, "border": 30, "noise_correction": correction, "detection": "maxima"}
    for follow in (True, False):
        sources = np.concatenate(
            [
                measure_image(
                    light + sky * variance**0.5, PSF, noise=noise, follow_photons=follow, **settings
                )
                for sky, noise in white_noise(0, 12, 2, size, size)
            ]
        )
        correlations.append(np.corrcoef(sources["fpfs_e1"], sources["fpfs_dm00_dg1"])[0, 1])
    assert abs(correlations[1]) > 8 / len(sources) ** 0.5 and abs(correlations[0]) < abs(correlations[1]) / 3
