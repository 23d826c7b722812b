"""The small numerical helpers, each against NumPy or SciPy."""

import warnings

import numba
import numpy as np
import pytest
import scipy.ndimage

from lsst.meas.fpfs.coadd.grid import greatest_around
from lsst.meas.fpfs.kernels.medians import median
from lsst.meas.fpfs.kernels.searching import indices_above
from lsst.meas.fpfs.masks import filling
from lsst.meas.fpfs.masks.points import cut_outs
from lsst.meas.fpfs.noise.covariance import estimate_covariance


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
