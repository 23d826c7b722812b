"""measure_image: its symmetries, its noise model, and what it accepts."""

import galsim
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import draw, psf_stamp, random_galaxies, shared_file, star, white_noise
from scipy import ndimage

from lsst.meas.fpfs import measure_image

PSF = psf_stamp(e1=0.04, e2=0.02)
CLEAN = draw(random_galaxies(2, 70, 0, 250), PSF, 250)
SKY, NOISE = white_noise(5, 2, 250, 250)
IMAGE = (CLEAN + SKY).astype(np.float32)
CORRECTIONS = st.sampled_from(["renoise", "light", "none"])


def run(image=IMAGE, psf=PSF, **arguments):
    return measure_image(image, psf, **({"noise": NOISE, "variance": 1.0} | arguments))


def assert_rows_match(rows, expected, **factors):
    rows, expected = np.sort(rows, order=["y", "x"]), np.sort(expected, order=["y", "x"])
    assert len(rows) == len(expected) > 10
    for name in expected.dtype.names:
        tolerance = {"rtol": 1e-2, "atol": 1e-2} if "_dg" in name else {"rtol": 1e-3, "atol": 2e-3}
        tolerance |= {"atol": 5e-2} if "dwsel" in name else {}
        factor = np.prod([value for part, value in factors.items() if part in name])
        np.testing.assert_allclose(rows[name] / factor, expected[name], err_msg=name, **tolerance)


@given(st.floats(-30, 25), CORRECTIONS)
def test_scaling_flux_and_noise_changes_only_the_fluxes(exponent, correction):
    scale = 10**exponent
    rows = run(IMAGE * scale, noise=NOISE * scale, variance=scale**2, noise_correction=correction)
    assert_rows_match(rows, run(noise_correction=correction), m00=scale, m20=scale)


@given(st.integers(-8, 8), st.integers(-8, 8))
def test_a_whole_pixel_shift_moves_the_sources(dy, dx):
    # The noise is turned before it is added, so it must be shifted the other way round.
    rows = run(np.roll(IMAGE, (dy, dx), (0, 1)), noise=np.roll(NOISE, (dx, -dy), (0, 1)), border=30)
    rows["x"] -= dx
    rows["y"] -= dy
    rows["x_centroid"] -= dx
    rows["y_centroid"] -= dy

    def middle(rows):
        return rows[(np.abs(rows["x"] - 125) < 75) & (np.abs(rows["y"] - 125) < 75)]

    assert_rows_match(middle(rows), middle(run(border=30)))


@given(st.integers(0, 1000), CORRECTIONS)
def test_a_quarter_turn_negates_the_ellipticity(seed, correction):
    noise, mask = white_noise(seed, 250, 250), white_noise(seed + 1, 250, 250) > 3.3
    rows = run(
        *map(np.rot90, (IMAGE, PSF)), noise=np.rot90(noise), mask=np.rot90(mask), noise_correction=correction
    )
    rows["x"], rows["y"] = 249 - rows["y"], rows["x"].copy()
    rows["x_centroid"], rows["y_centroid"] = 249 - rows["y_centroid"], rows["x_centroid"].copy()
    assert_rows_match(
        rows, run(noise=noise, mask=mask, noise_correction=correction), e1=-1, e2=-1, _dg=-1, _dpsf=-1
    )


def test_bands_are_weighted_by_their_noise():
    sigmas = np.array([1.0, 2.0, 0.5])[:, None, None]
    sky, noise = white_noise(6, 2, 3, 250, 250) * sigmas
    weights = sigmas**-2 / np.sum(sigmas**-2)
    stacked = run(
        np.sum((CLEAN + sky) * weights, 0), noise=np.sum(noise * weights, 0), variance=1 / np.sum(sigmas**-2)
    )
    assert_rows_match(run(CLEAN + sky, noise=noise, variance=sigmas.ravel() ** 2), stacked)


@pytest.mark.parametrize("correction", ["renoise", "light"])
@pytest.mark.parametrize("smoothing", [(0, 0), (0.5, 0.8)])
def test_fluxes_are_total_and_their_errors_match_their_scatter(correction, smoothing):
    psfs, size = [psf_stamp(0.6), psf_stamp(1.0, e1=0.05)], 1000
    places = np.arange(40, size - 30, 30)
    comb = np.zeros((size, size))
    comb[np.ix_(places, places)] = 1
    # Bright in the first band, so that the peaks stay put and no row is lost.
    images = [comb * 1e5, comb * 700.0]
    images = np.array(
        [np.fft.irfft2(np.fft.rfft2(a) * np.fft.rfft2(p, a.shape)) for a, p in zip(images, psfs, strict=True)]
    )
    sky, noise = ndimage.gaussian_filter(white_noise(7, 2, 2, size, size), (0, 0, *smoothing), mode="wrap")
    images = np.roll(images, (-17, -17), (1, 2)) + sky
    rows = run(
        images,
        psfs,
        noise=noise,
        variance=sky.var(),
        bands="gr",
        r_min=-1.0,
        border=25,
        noise_correction=correction,
    )
    assert len(rows) == len(places) ** 2
    for band, flux in (("g", 1e5), ("r", 700.0)):
        pulls = (rows[f"{band}_flux"] - flux) / rows[f"{band}_flux_err"]
        assert abs(pulls.mean()) < 4 / np.sqrt(len(rows))
        assert pulls.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(rows)))


def test_colours_do_not_depend_on_seeing():
    galaxy = galsim.Exponential(half_light_radius=3, flux=1e4).shear(g1=0.3).shift(125.2, 124.9)
    psfs = [psf_stamp(0.6), psf_stamp(1.1, e2=0.1)]
    images = np.array([draw([galaxy], psf, 250) for psf in psfs])
    (row,) = run(images, psfs, noise=0 * images, bands="gz")
    assert row["g_flux"] == pytest.approx(row["z_flux"], rel=2e-4)


def test_mask_value_is_the_papers():
    mask = np.zeros(IMAGE.shape, dtype=bool)
    mask[:, 100:200:17] = mask[120:140, 60:90] = True
    rows = run(mask=mask, max_mask_value=1000)
    expected = ndimage.gaussian_filter(mask * 1000.0, 2.6, truncate=3)[rows["y"], rows["x"]]
    np.testing.assert_array_equal(rows["mask_value"], expected.astype(int))
    assert np.any(rows["mask_value"] > 20) and np.any((rows["mask_value"] > 0) & (rows["mask_value"] <= 20))
    np.testing.assert_array_equal(run(mask=mask), rows[rows["mask_value"] <= 20])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30, -1e6, 1e6])
def test_a_bad_pixel_is_masked(value, caplog):
    image, mask = IMAGE.copy(), np.zeros(IMAGE.shape)
    image[90, 130], mask[90, 130] = value, 1
    np.testing.assert_array_equal(run(image), run(mask=mask))
    assert "Masking 1 " in caplog.text


def test_holes_in_the_noise_are_filled():
    holes = np.full_like(NOISE, np.nan)
    np.testing.assert_array_equal(run(noise=holes), run(noise=None))
    assert not np.array_equal(run(noise=None, seed=1), run(noise=None, seed=2))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(">f8"),
        lambda a: a.astype(">f4"),
        np.asfortranarray,
        lambda a: a.repeat(2, axis=1)[:, ::2],
        lambda a: a[None],
        np.ma.asarray,
        np.ndarray.tolist,
        read_only,
    ],
)
def test_any_layout(convert):
    np.testing.assert_array_equal(run(convert(IMAGE), convert(PSF), noise=convert(NOISE)), run())


def test_bands_with_stamps_of_different_sizes():
    images, noises = np.array([IMAGE, IMAGE]), np.array([NOISE, NOISE.T])
    assert_rows_match(run(images, [PSF, np.pad(PSF, 3)], noise=noises), run(images, noise=noises))


def test_integer_pixels_and_even_stamps():
    counts = np.rint(IMAGE).astype(np.int16)
    np.testing.assert_array_equal(run(counts), run(counts.astype(float)))
    for padding in ([(1, 0), (1, 0)], [(0, 0), (15, 14)]):
        assert_rows_match(run(psf=np.pad(PSF, padding)), run())


@pytest.mark.parametrize("shape", [(250, 141), (113, 250), (101, 250), (249, 249)])
def test_any_shape_finds_each_source_once(shape):
    whole = run(noise_correction="none", border=25)
    box = np.s_[: shape[0], : shape[1]]
    rows = run(IMAGE[box], noise=NOISE[box], noise_correction="none", border=25)
    inside = whole[(whole["y"] < shape[0] - 25) & (whole["x"] < shape[1] - 25)]
    assert sorted(rows[["x", "y"]].tolist()) == sorted(inside[["x", "y"]].tolist()) != []


def test_a_bright_star_does_not_disturb_its_cell():
    rows = run(IMAGE + draw([star(60.3, 60.6, 1e7)], PSF, 250))

    def far(rows):
        return rows[np.hypot(rows["x"] - 60, rows["y"] - 60) > 50]

    np.testing.assert_allclose(far(rows)["fpfs_e1"], far(run())["fpfs_e1"], atol=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": IMAGE[0]}, "image has shape"),
        ({"image": np.broadcast_to(0.0, (20000, 20000))}, "16384"),
        ({"image": IMAGE * 1j}, "complex"),
        ({"noise": NOISE[1:]}, "noise has shape"),
        ({"mask": NOISE[1:]}, "mask has shape"),
        ({"variance": 0}, "variance must be positive"),
        ({"variance": [1, 2]}, "variance has 2"),
        ({"border": 125}, "border"),
        ({"pixel_scale": np.nan}, "pixel_scale"),
        ({"pixel_scale": 0.5, "kernel_over_fwhm": 0.0}, "sigma_arcsec over the pixel scale"),
        ({"psf": PSF * np.nan}, "not finite"),
        ({"psf": PSF * 0}, "no positive flux"),
        ({"psf": np.roll(PSF, 3, 0)}, "centroid"),
        ({"psf": psf_stamp(2.5), "kernel_over_fwhm": 0.0}, "too wide"),
        ({"psf": np.pad(PSF, 120)}, "255"),
        ({"psf": [PSF, PSF]}, "psf must be"),
        ({"bands": "gr"}, "bands"),
        ({"snr_min": np.nan}, "snr_min"),
        ({"omega_d": 0.5}, "omega_d"),
        ({"noise_correction": "heavy"}, "noise_correction"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(**arguments)


def test_an_unknown_setting_is_refused():
    with pytest.raises(TypeError, match="snr_minimum"):
        run(snr_minimum=5)


@pytest.mark.parametrize("name", ["hsc_cosmos_35.npz", "testdata_3_0.npz"])
def test_real_cutouts(name):
    data = np.load(shared_file(name))
    listed = np.array(data["catalog"].tolist()) if "catalog" in data else data["centers"][:, ::-1]
    arguments = {"variance": data["variance"], "pixel_scale": 0.168, "border": 0}
    rows = measure_image(data["images"], data["psfs"], r_min=-1.0, **arguments)  # The lists hold stars too.
    assert all(np.isfinite(rows[column]).all() for column in rows.dtype.names)

    def found_in(y, x):
        return np.hypot(x - listed[:, :1], y - listed[:, 1:]).min(axis=1) <= 2

    # The other listed objects are shoulders on brighter ones, with no peak of their own at this resolution.
    weights = 1 / np.median(data["variance"], axis=(1, 2))
    smooth = ndimage.gaussian_filter(np.tensordot(weights, data["images"], 1), 2.5)
    has_peak = found_in(*np.nonzero(smooth == ndimage.maximum_filter(smooth, 3)))
    assert has_peak.sum() >= 5
    assert found_in(rows["y"], rows["x"])[has_peak].all()
