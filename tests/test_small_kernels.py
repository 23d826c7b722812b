"""The small numerical helpers, each against NumPy or SciPy."""

import warnings

import numba
import numpy as np
import pytest
import scipy.ndimage

from lsst.meas.fpfs.coadd.grid import Grid, greatest_around
from lsst.meas.fpfs.coadd.planes import BandPlanes
from lsst.meas.fpfs.estimator.deconvolution import as_stamps
from lsst.meas.fpfs.estimator.modes import MAXIMUM_ORDERS, sample_modes
from lsst.meas.fpfs.estimator.window import Scratch, plan_window
from lsst.meas.fpfs.kernels import elementary
from lsst.meas.fpfs.kernels.medians import median
from lsst.meas.fpfs.kernels.memory import aligned_zeros
from lsst.meas.fpfs.kernels.searching import indices_above
from lsst.meas.fpfs.kernels.smoothing import correlate, gaussian_taps
from lsst.meas.fpfs.kernels.stamp_transform import transform_stamp
from lsst.meas.fpfs.masks import filling
from lsst.meas.fpfs.masks.binned import bin_bands
from lsst.meas.fpfs.masks.hits import flagged_pixels
from lsst.meas.fpfs.masks.points import cut_outs
from lsst.meas.fpfs.masks.star_finder import _largest_square
from lsst.meas.fpfs.noise.covariance import estimate_covariance
from lsst.meas.fpfs.noise.levels import Levels
from lsst.meas.fpfs.noise.scan import scan_band


def test_a_search_finds_each_index_once_in_any_range():
    search = numba.njit(lambda row, start, stop: [int(x) for x in indices_above(row, start, stop, 0.3)])
    row = np.random.default_rng(0).standard_normal(100, dtype=np.float32)
    row[::7], row[[31, 32, 63, 99]] = np.nan, np.inf
    for stop in range(len(row) + 1):
        for start in (0, 1, 31, 40):
            assert search(row, start, stop) == [x for x in range(start, stop) if row[x] > 0.3]


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("lost", [0.0, 0.6])
def test_a_median_skips_what_is_nan(axis, lost):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((4, 5, 6)) < lost, np.nan, rng.standard_normal((4, 5, 6)))
    with warnings.catch_warnings(action="ignore"):
        expected = np.nanmedian(values, axis)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(median(values, axis), expected)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (5, 3)])
def test_the_greatest_of_the_neighbours(shape):
    values = np.random.default_rng(0).standard_normal(shape)
    assert np.array_equal(greatest_around(values), scipy.ndimage.maximum_filter(values, 3, mode="nearest"))


def test_cut_outs_lose_masked_pixels_and_stay_inside():
    image = np.arange(42, dtype=np.float32).reshape(6, 7)
    masked = (image % 5 == 0).view(np.uint8)
    squares = cut_outs(image, np.array([1, 4]), np.array([5, 1]), 1, masked)
    expected = np.where(masked, np.nan, image)
    np.testing.assert_array_equal(squares, [expected[:3, 4:], expected[3:, :3]])
    for y, x in ((0, 3), (3, 6)):
        with pytest.raises(IndexError):
            cut_outs(image, np.array([y]), np.array([x]), 1)


def test_no_gaps_need_no_values():
    assert filling.GapFiller(np.zeros(0, dtype=int), 20).values(np.ones((20, 20))).shape == (0,)


@pytest.mark.parametrize("share", [0.01, 0.25], ids=["apart", "joined"])
def test_a_fill_minimizes_the_roughness(share):
    rng, stencil = np.random.default_rng(0), filling._roughness()
    plane, gaps = rng.standard_normal((120, 130)), np.pad(rng.random((112, 122)) < share, 4)
    plane[gaps] = filling.GapFiller(np.flatnonzero(gaps), 130).values(plane)
    roughness = scipy.ndimage.correlate(plane, stencil)
    assert np.abs(roughness[gaps]).max() < 1e-10 * roughness[~gaps].std()


def test_the_covariance_is_the_mean_product_at_each_lag():
    noise = scipy.ndimage.uniform_filter(np.random.default_rng(0).standard_normal((90, 80), "f4"), (3, 2))
    found, used = estimate_covariance(noise, [(0, 0, 0.5)], noise.shape), noise[:85, 5:69]
    for dy, dx in ((0, 0), (0, 1), (1, -1), (2, 5), (5, -5)):
        expected = np.mean(used * noise[dy : 85 + dy, 5 + dx : 69 + dx]) / 0.5
        assert found[5 + dy, 5 + dx] == found[5 - dy, 5 - dx] == pytest.approx(expected, abs=1e-6)


def test_the_exponential_and_the_logarithm_keep_their_promises():
    x = np.linspace(-60, 60, 20001, dtype=np.float32)
    powers = np.array(numba.njit(lambda values: [elementary.exp(value) for value in values])(x), "f4")
    logarithms = numba.njit(lambda values: [elementary.log(value) for value in values])(powers)
    assert np.all(np.abs(powers / np.exp(x, dtype=float) - 1) < 2e-7 * (1 + np.abs(x)))
    assert np.all(np.abs(logarithms - np.log(powers, dtype=float)) < 2e-7 * (1 + np.abs(x)))
    assert numba.njit(lambda x: (elementary.exp(-x), elementary.exp(x)))(np.float32(1e4)) == (
        2.0**-100,
        2.0**100,
    )


@pytest.mark.parametrize(
    "side", [17, 35, 59, 151], ids=["small", "usual", "continued", "wider than the window"]
)
def test_a_stamps_transform_is_the_direct_sum(side):
    window, stamp = plan_window(6, 2.6, 2.6), np.random.default_rng(0).standard_normal((side, side), "f4")
    scratch, found = Scratch(window), window.new_spectrum(2)
    transform_stamp(as_stamps(stamp), window.fft, scratch.strip, scratch.stamp_columns, found)
    waves = np.exp(-1j * np.outer(window.wavenumbers, np.arange(side) - side // 2))
    expected = [along_x @ stamp.T @ waves.T for along_x in (waves, waves.conj())]
    np.testing.assert_allclose(found[0] + 1j * found[1], expected, atol=2e-6 * side)


@pytest.mark.parametrize("shape", [(1, 1), (3, 9), (7, 31), (40, 33), (66, 150)])
@pytest.mark.parametrize("share", [0.02, 0.001, 0.0], ids=["few clean rows", "most", "all"])
def test_a_scan_sees_every_pixel_once_at_any_size(shape, share):
    rng = np.random.default_rng(0)
    image, noise = rng.standard_normal((2, *shape), "f4")
    flagged, no_variance, no_value, zero, loud = rng.random((5, *shape)) < share
    image[no_value], noise[zero], noise[loud & ~zero] = np.nan, 0, np.inf
    variance, mask = np.where(no_variance, np.inf, 1).astype("f4"), (2 * flagged + 4).astype("u2")
    grid = Grid((2, 3), (33, 50)) if shape == (66, 150) else Grid((1, 1), shape)
    ones = np.ones(grid.shape)
    planes = BandPlanes("i", grid, image, variance, noise, mask, {}, None, ones > 0, None)
    scan = scan_band(planes, noise, Levels(ones, ones > 0, 0 * ones), 2)

    def by_cell(values):
        return values.reshape(grid.shape[0], -1, grid.shape[1], grid.cell_shape[1]).swapaxes(1, 2)

    bad = flagged | no_variance | no_value
    np.testing.assert_array_equal(scan.masked, bad)
    sums = {"masked": bad, "absurd": bad & ~flagged, "holes": zero | loud, "zeros": zero}
    for name, values in (sums | {"noise_power": np.where(zero | loud, 0, noise**2)}).items():
        np.testing.assert_allclose(getattr(scan.cells, name), by_cell(values).sum(axis=(2, 3)), rtol=1e-5)
    brightest = by_cell(np.where(bad, 0, image)).max(axis=(2, 3), initial=0)
    np.testing.assert_array_equal(scan.cells.brightest, brightest)
    np.testing.assert_array_equal(scan.cells.any_bits, by_cell(mask).max(axis=(2, 3)))
    np.testing.assert_array_equal(flagged_pixels(mask, 2, 1), np.flatnonzero(flagged))


@pytest.mark.parametrize("share", [0.01, 0.0005, 0.0])
def test_a_scan_compares_the_sky_with_the_noise_on_blank_pixels(share):
    rng, grid, ones = np.random.default_rng(0), Grid((1, 1), (60, 150)), np.ones((1, 1))
    image, noise = 1.5 * rng.standard_normal((2, 60, 150), "f4")
    flagged = rng.random(image.shape) < share
    planes = BandPlanes(
        "i", grid, image, np.ones_like(image), noise, flagged.astype("u2"), {}, None, ones > 0, None
    )
    found = scan_band(planes, noise, Levels(ones, ones > 0, 0 * ones), 1).cells

    def six_pixels(plane):
        return np.array([plane[y::3, x : x + 146] for y in (0, 2) for x in (0, 2, 4)])

    high_pass = np.tensordot([1, -2, 1, -1, 2, -1], np.stack([six_pixels(image), six_pixels(noise)], 1), 1)
    light = np.array([six_pixels(image).sum(axis=0), six_pixels(noise).sum(axis=0)])
    blank = ((np.abs(light) < 7) & (np.abs(high_pass) < 25)).all(axis=0) & ~six_pixels(flagged).any(axis=0)
    assert 0.5 < blank.mean() < 0.95
    assert found.sky_pixels.item() == blank.sum()
    sums = found.image_high_pass.item(), found.noise_high_pass.item()
    np.testing.assert_allclose(sums, np.sum(high_pass**2 * blank, axis=(1, 2)), rtol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (70, 3), (9, 45)])
def test_a_separable_filter_of_any_box(shape):
    source, scratch, out = aligned_zeros(3, 90, 64)
    source[:], taps = np.random.default_rng(0).standard_normal(source.shape), gaussian_taps(2.0, 4)
    correlate(source, 3, shape, taps, taps, scratch, out)
    expected = scipy.ndimage.gaussian_filter(source, 2.0, radius=4)[7:, 7:]
    np.testing.assert_allclose(out[: shape[0], : shape[1]], expected[: shape[0], : shape[1]], atol=1e-6)


@pytest.mark.parametrize("share", [0.3, 0.8, 0.97, 1.0])
def test_a_blobs_largest_square_gives_its_depth(share):
    blob = np.random.default_rng(0).random((30, 17)) < share
    side = _largest_square(blob, np.zeros((31, 18), np.int32))
    assert (side + 1) // 2 == scipy.ndimage.distance_transform_cdt(np.pad(blob, 1)).max()


def test_the_low_derivatives_from_few_pixels_are_those_from_all():
    rng = np.random.default_rng(0)
    fields = aligned_zeros(2, *plan_window(30, 2.6).field_shape)
    fields[:] = 5 + rng.standard_normal(fields.shape)
    peaks, offsets = rng.integers(30, size=(200, 2)), rng.uniform(-0.5, 0.5, (200, 2))
    every, few = (
        sample_modes(fields, peaks, offsets, 2.6, orders) for orders in (MAXIMUM_ORDERS, np.array([2]))
    )
    np.testing.assert_allclose(few, every[..., :3, :3] * np.tri(3)[::-1], atol=1e-5)


@pytest.mark.parametrize(("side", "factor"), [(12, 3), (33, 1), (77, 5)])
def test_a_bin_is_the_mean_of_its_pixels(side, factor):
    rng, count = np.random.default_rng(0), side // factor
    image, masked = rng.standard_normal((side, side), "f4"), (rng.random((side, side)) < 0.005).view("u1")
    found = bin_bands([(image, masked)], np.ones((1, 1, 1)), factor).values
    pixels = np.where(masked, np.nan, image)[: count * factor, : count * factor]
    means = pixels.reshape(count, factor, count, factor).mean(axis=(1, 3))
    np.testing.assert_allclose(found, means - np.nanmedian(means), atol=1e-6)
