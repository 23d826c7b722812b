"""The stars that test the PSF model: their residuals, their errors, and who is let in."""

import functools

import galsim
import numpy as np
import pytest
from scenes import SCALE, assert_same_tables, columns, make_task, measure, white_noise

from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.psf.locus import is_stellar
from lsst.meas.fpfs.schema import get_notes, psf_star_schema
from lsst.meas.fpfs.schema.psf_stars import RESIDUALS
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

TRACT = Tract(cells=5)
_RNG = np.random.default_rng(0)
PLACES = (
    180 + 180j + 98 * np.add.outer(1j * np.arange(8), np.arange(8)) + _RNG.random((8, 16)).view(complex)
).ravel()
MAGNITUDES = _RNG.uniform(18.5, 21.5, len(PLACES))
MOFFAT = galsim.Moffat(beta=2.5, fwhm=0.8, trunc=3.3)


@functools.cache
def field(*profiles, magnitudes=tuple(MAGNITUDES)):
    """Draw the profiles in turn at `PLACES`."""
    image = galsim.ImageF(TRACT.side, TRACT.side, xmin=0, ymin=0, scale=SCALE)
    for n, (place, magnitude) in enumerate(zip(PLACES, magnitudes, strict=False)):
        profile = profiles[n % len(profiles)].withFlux(float(flux_of(magnitude)))
        stamp = profile.drawImage(
            nx=41, ny=41, scale=SCALE, center=(place.real, place.imag), method="no_pixel"
        )
        image[stamp.bounds] += stamp
    return image.array


def coadd(image, model=MOFFAT, band="i", sigma=1.3, variance=None, seed=0):
    sky, noise = white_noise([seed, ord(band)], 2, *image.shape)
    variance = sigma**2 if variance is None else variance
    stamp = model.drawImage(nx=35, ny=35, scale=SCALE, method="no_pixel").array
    return make_coadd(TRACT, 0, band, image + sky * np.sqrt(variance), variance, sigma * noise, stamp)


def stars_of(coadds, catalog=None, **settings):
    stars = columns(measure(coadds, catalog, **settings).psf_stars)
    distances = np.abs((stars["x"] + 1j * stars["y"] + 150 + 150j)[:, None] - PLACES)
    return stars | {"index": distances.argmin(axis=1), "offset": distances.min(axis=1)}


def catalog_of(indices):
    sky = TRACT.projection.pixel_to_sky(x=PLACES.real[indices] - 150, y=PLACES.imag[indices] - 150)
    return {"ra": sky.ra.deg, "dec": sky.dec.deg, "mag": MAGNITUDES[indices]}


def mean_of(stars, name):
    weights = stars[f"{name}_err"] ** -2
    return np.average(stars[name], weights=weights), weights.sum() ** -0.5


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_a_right_model_leaves_only_noise(correction):
    coadds = {band: coadd(field(MOFFAT), band=band, sigma=sigma) for band, sigma in (("r", 1.3), ("i", 2.5))}
    stars = stars_of(coadds, noise_correction=correction)
    assert len(set(stars["index"])) == len(stars["x"]) >= 36 and stars["offset"].max() < 0.1
    for prefix in ("", "r_", "i_"):
        names = [f"{prefix}residual_{name}" for name in RESIDUALS]
        pulls = np.array([stars[name] / stars[f"{name}_err"] for name in names])
        assert np.abs(pulls.mean(axis=1)).max() < 3.5 / len(stars["x"]) ** 0.5
        assert pulls.std() == pytest.approx(1, abs=0.15)
        np.testing.assert_allclose(stars[f"{prefix}flux"], flux_of(MAGNITUDES[stars["index"]]), rtol=0.02)
    assert np.isnan(stars["g_flux"]).all() and not stars["g_weight"].any()
    np.testing.assert_allclose(stars["r_weight"], 2.5**2 / (1.3**2 + 2.5**2), rtol=0.03)
    np.testing.assert_allclose(stars["i_psf_weighted_size"], stars["psf_weighted_size"], rtol=1e-4)


@pytest.mark.parametrize(
    "extra", [(0.002, 0.002, 0), (0.001, -0.001, 0.0015), (-0.015, -0.015, 0), (0.03, 0.03, 0)]
)
def test_the_residuals_of_a_known_error(extra):
    """A Gaussian with further moments (xx, yy, xy) in arcsec^2 comes out as the kernel with those added."""

    def gaussian(xx, yy, xy):
        shape = galsim.Shear(e1=(xx - yy) / (xx + yy), e2=2 * xy / (xx + yy))
        return galsim.Gaussian(sigma=(xx * yy - xy**2) ** 0.25).shear(shape)

    true = gaussian(*np.add(extra, (0.11, 0.11, 0)))
    stars = stars_of({"i": coadd(field(true), gaussian(0.11, 0.11, 0), sigma=0.3)})
    assert len(stars["x"]) >= 36
    xx, yy, xy = np.array(extra) / stars["sigma_arcsec"][0] ** 2
    (a, b), (_, c) = np.linalg.inv([[1 + xx, xy], [xy, 1 + yy]])
    expected = {"size": 2 - a - c, "e1": c - a, "e2": -2 * b}
    expected["fourth_size"] = 4 - 4 * (a + c) + 1.5 * (a * a + c * c) + a * c + 2 * b * b
    expected["fourth_e1"] = 3 * (a - c) * (a + c - 2) / 6**0.5
    for name, value in expected.items():
        mean, error = mean_of(stars, f"residual_{name}")
        assert abs(mean - value) < 4 * error + 0.003 * abs(value), name


def test_the_stars_agree_with_the_rows():
    """With no added noise and no cut on size, a star's row has the same modes."""
    coadds = {"i": coadd(field(MOFFAT.dilate(1.15)))}
    results = measure(coadds, noise_correction="none", detection="maxima", r_min=0.0)
    stars, rows = columns(results.psf_stars), columns(results.catalog)
    row = np.hypot(stars["x"][:, None] - rows["x_centroid"], stars["y"][:, None] - rows["y_centroid"]).argmin(
        1
    )
    assert len(row) >= 30
    np.testing.assert_allclose(stars["x"], rows["x_centroid"][row], atol=0.003)
    differences = stars["residual_size"] - (1 + rows["fpfs_m20"][row] / rows["fpfs_m00"][row])
    # They differ by the sky that is taken from under the star.
    assert np.abs(differences / stars["residual_size_err"]).max() < 1


def test_an_error_in_one_band():
    coadds = {"r": coadd(field(MOFFAT.dilate(1.01)), band="r"), "i": coadd(field(MOFFAT))}
    stars = stars_of(coadds)
    (r, error), (i, _), (both, _) = (mean_of(stars, f"{prefix}residual_size") for prefix in ("r_", "i_", ""))
    assert r > 0.01 and abs(i) < 3.5 * error and both == pytest.approx(r / 2, rel=0.05)


def test_an_error_that_varies_across_the_patch():
    profiles = [MOFFAT.dilate(1 + 0.005 * (column - 3.5)) for column in range(8)]
    stars = stars_of({"i": coadd(field(*profiles))})
    assert set(stars["index"] % 8) == set(range(8)) and len(stars["x"]) >= 36
    assert np.corrcoef(stars["x"], stars["residual_size"])[0, 1] > 0.99


def binary(separation, ratio):
    return MOFFAT + ratio * MOFFAT.shift(0.6 * separation, 0.8 * separation)


@functools.cache
def compact(radius, e=0.0):
    return galsim.Convolve(galsim.Exponential(half_light_radius=radius).shear(e1=e), MOFFAT)


@pytest.mark.parametrize("listed", [False, True])
def test_galaxies_and_binaries_are_kept_out(listed):
    others = compact(0.07), compact(0.15, 0.3), binary(0.2, 1.0), binary(1.0, 0.03)
    image = field(*[MOFFAT] * 5, *others)
    stars = stars_of({"i": coadd(image)}, catalog_of(np.arange(64)) if listed else None)
    assert len(stars["x"]) >= 20 and (stars["index"] % 9 < 5).all()
    assert (stars["from_catalog"] == listed).all()


def test_masked_stars_count_unless_they_are_saturated():
    magnitudes = (16.5, 17.0, 17.5, 16.0, *MAGNITUDES[4:20])
    coadds = {"i": coadd(field(MOFFAT, magnitudes=magnitudes))}
    coadds["i"].mask.set("SATURATED", coadds["i"].image.array > 45_000)
    assert len(measure(coadds).stars) == 4
    assert {0, 1, 2} == set(stars_of(coadds)["index"]) & {0, 1, 2, 3}


def test_a_few_catalog_stars_are_enough():
    coadds = {"i": coadd(field(MOFFAT, magnitudes=tuple(MAGNITUDES[:3])))}
    assert list(stars_of(coadds, catalog_of([0, 1]))["index"]) == [0, 1]


def test_the_sky_under_a_star_is_removed():
    stars = stars_of({"i": coadd(field(MOFFAT) + 0.5)})
    mean, error = mean_of(stars, "residual_size")
    least_if_left = 2 * 0.5 * 2 * np.pi * (stars["sigma_arcsec"][0] / SCALE) ** 2 / stars["flux"].max()
    assert abs(mean) < 3.5 * error < least_if_left


def test_the_errors_include_the_photons_of_the_star():
    image = field(MOFFAT)
    stars = stars_of({"i": coadd(image, variance=1.3**2 + 0.05 * image)})
    pulls = [stars[f"residual_{name}"] / stars[f"residual_{name}_err"] for name in ("size", "e1", "e2")]
    assert np.std(pulls) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("sky", ["galaxies", "three stars", "blank"])
def test_too_few_stars_are_reported(sky):
    galaxies = [compact(0.1 + 0.04 * n, 0.4 * np.cos(5 * n)) for n in range(16)]
    image = {
        "galaxies": lambda: field(*galaxies, magnitudes=tuple(MAGNITUDES[:16])),
        "three stars": lambda: field(MOFFAT, magnitudes=tuple(MAGNITUDES[:3])),
        "blank": lambda: 0 * field(MOFFAT),
    }[sky]()
    table = measure({"i": coadd(image)}).psf_stars
    assert len(table) == 0 and table.schema.equals(psf_star_schema(tuple("griz")))
    assert get_notes(table)["psf_star_status"].startswith("Too few stars")


def test_the_stars_change_nothing_else():
    coadds = {"i": coadd(field(MOFFAT, compact(0.3)))}
    results, without = measure(coadds), measure(coadds, psf_star_magnitude_limit=0.0)
    assert len(results.psf_stars) > 20 and len(results.catalog) > 20 and len(without.psf_stars) == 0
    assert_same_tables(results.catalog, without.catalog)
    assert_same_tables(results.psf_stars, make_task().run(coadds, num_cores=2).psf_stars)


@pytest.mark.parametrize(("count", "stars"), [(12, 0), (12, 3), (30, 3)])
def test_a_clump_of_galaxies_never_passes(count, stars):
    profiles = [MOFFAT] * stars + [compact(0.12 + 0.002 * (n % 4)) for n in range(count)]
    coadds = {"i": coadd(field(*profiles, magnitudes=tuple(MAGNITUDES[: len(profiles)])))}
    table = measure(coadds).psf_stars
    assert len(table) == 0 and "may be galaxies" in get_notes(table)["psf_star_status"]
    if stars:
        assert list(stars_of(coadds, catalog_of([0]))["index"]) == [0]


def test_a_few_stars_are_told_from_as_many_galaxies():
    profiles = [MOFFAT] * 6 + [compact(0.07 + 0.008 * n, 0.3 * (-1) ** n) for n in range(6)]
    stars = stars_of({"i": coadd(field(*profiles, magnitudes=(19.5,) * 12))})
    assert list(stars["index"]) == list(range(6))


def test_proper_motions_are_in_the_pixel_frame():
    catalog = catalog_of(np.arange(64)) | {"pm_ra": np.full(64, 3.0), "pm_dec": np.arange(64.0)}
    stars = stars_of({"i": coadd(field(MOFFAT))}, catalog)
    # +x is west, and +y north.
    np.testing.assert_allclose([stars["pm_x"] + 3, stars["pm_y"] - stars["index"]], 0, atol=0.01)


def test_a_broad_clump_is_trusted_only_about_the_model():
    rng, errors = np.random.default_rng(0), np.full((40, 3), 0.004)
    for _ in range(20):
        values = np.column_stack([rng.uniform(-0.05, 0.05, 40), *rng.normal(0, 0.02, (2, 40))])
        assert is_stellar(values, errors, 0) and not is_stellar(values + np.array([0.06, 0, 0]), errors, 0)
