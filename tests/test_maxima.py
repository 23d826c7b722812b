"""Sources at true maxima: their responses, the search's completeness, and the cells' edges."""

import functools

import galsim
import numpy as np
import pytest
from scenes import (
    blur,
    columns,
    draw,
    measure,
    psf_stamp,
    random_galaxies,
    spectrum_of,
    total_response,
    white_noise,
)

from lsst.meas.fpfs import measure_image
from lsst.meas.fpfs.estimator.maxima import new_maximum_finder
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

SIZE, STEP = 160, 1e-3
PSF = psf_stamp(e1=0.08, e2=-0.08)
SCENE = galsim.Sum(random_galaxies(3, 45, 30, SIZE - 30, fluxes=(80, 800)))
WEIGHTINGS = pytest.mark.parametrize("weighting", ["paper", "learned"])


def measure_noiseless(image, psf=PSF, **settings):
    return measure_image(
        image, psf, noise=0 * image, variance=1.0, border=20, bands="i", detection="maxima", **settings
    )


def assert_responses(rows, plus, minus, cause, step=STEP):
    assert len(rows) == len(plus) == len(minus) > 15 and np.any(rows["wsel"] < 0.5)
    responses = [name for name in rows.dtype.names if name.endswith(f"_d{cause}")]
    assert len(responses) >= 8
    for response in responses:
        name = response.removesuffix(f"_d{cause}").replace("_d", "_", 1).removeprefix("d")
        scale = np.abs(rows[response]).max()
        np.testing.assert_allclose(
            (plus[name] - minus[name]) / (2 * step), rows[response], atol=3e-3 * scale, err_msg=name
        )


def matched(rows, x, y):
    return rows[np.hypot(rows["x_centroid"] - x[:, None], rows["y_centroid"] - y[:, None]).argmin(axis=1)]


@WEIGHTINGS
@pytest.mark.parametrize("component", [1, 2])
def test_finite_differences_equal_the_shear_responses(component, weighting):
    rows, sheared = measure_noiseless(draw([SCENE], PSF, SIZE), weighting=weighting), []
    for step in (STEP, -STEP):
        shear = galsim.Shear(**{f"g{component}": step})
        found = measure_noiseless(draw([SCENE.shear(shear)], PSF, SIZE), weighting=weighting)
        sheared.append(matched(found, *shear.getMatrix() @ [rows["x_centroid"], rows["y_centroid"]]))
    assert_responses(rows, *sheared, f"g{component}")


@pytest.mark.parametrize("detection", ["pixels", "maxima"])
@pytest.mark.parametrize("component", [1, 2])
def test_finite_differences_equal_the_psf_responses(component, detection):
    ky, kx = 2 * np.pi * 2.6 * np.fft.fftfreq(SIZE)[:, None], 2 * np.pi * 2.6 * np.fft.rfftfreq(SIZE)
    error = -(kx**2 - ky**2 if component == 1 else 2 * kx * ky) / 4

    def run(profiles, step):
        image = blur(spectrum_of(profiles, SIZE) * np.exp(step * error), PSF)
        return measure_image(
            image, PSF, noise=0 * image, variance=1.0, border=20, bands="i", detection=detection, r_min=-1.0
        )

    rows = run([SCENE], 0)
    changed = (
        matched(run([SCENE], step), rows["x_centroid"], rows["y_centroid"]) for step in (4 * STEP, -4 * STEP)
    )
    assert_responses(rows, *changed, f"psf{component}", 4 * STEP)
    # That error is one which leaves a star with this residual ellipticity, sqrt(2) M22 / M00.
    (row,) = run([galsim.DeltaFunction(flux=1e6).shift(80, 80)], STEP)
    assert 2**0.5 * row[f"fpfs_e{component}"] == pytest.approx(STEP, rel=0.01)


@pytest.mark.parametrize("place", [(80.0, 80.0), (79.5, 80.5), (80.31, 79.5), (79.77, 80.49)])
def test_one_source_at_the_exact_place(place):
    (row,) = measure_noiseless(
        draw(
            [galsim.Exponential(half_light_radius=2, flux=1e4).shear(g1=0.3, g2=0.2).shift(*place)], PSF, SIZE
        )
    )
    np.testing.assert_allclose([row["x_centroid"], row["y_centroid"]], place, atol=1e-4)
    assert max(abs(row["x"] - place[0]), abs(row["y"] - place[1])) <= 0.5


@pytest.mark.parametrize("fwhm", [0.7, 1.4])
@pytest.mark.slow
def test_a_far_finer_search_finds_no_more(fwhm, monkeypatch):
    psf, (sky, noise) = psf_stamp(fwhm), white_noise(4, 2, 600, 600)
    image = draw(random_galaxies(4, 2500, 0, 600, fluxes=(60, 3000)), psf, 600) + sky

    def run():
        return measure_image(
            image, psf, noise=noise, variance=1.0, border=20, detection="maxima", snr_min=6.0
        )

    usual = run()
    thorough = functools.partial(new_maximum_finder, lattice=5)
    monkeypatch.setattr("lsst.meas.fpfs.estimator.cell.new_maximum_finder", thorough)
    finer = run()
    assert len(finer) > 500 and np.sum(finer["wsel"] < 0.1) > 3
    np.testing.assert_array_equal(usual[["x", "y"]], finer[["x", "y"]])


@WEIGHTINGS
@pytest.mark.slow
def test_the_response_counts_how_maxima_crowd_in_noise(weighting):
    """Without the term that no noiseless test can see, m is -0.02 here."""
    size, shear, psf = 1020, 0.04, psf_stamp()
    comb = np.zeros((size, size))
    comb[15::30, 15::30] = 1
    galaxy = galsim.Exponential(half_light_radius=2.5, flux=400)
    plus, minus = (
        blur(np.fft.rfft2(comb) * spectrum_of([galaxy.shear(g1=g)], size), psf) for g in (shear, -shear)
    )
    sums = np.zeros((24, 2))
    for trial, total in enumerate(sums):
        sky, noise = white_noise(trial, 2, size, size)
        for sign, image in ((1, plus + sky), (-1, minus + sky)):
            rows = measure_image(
                image,
                psf,
                noise=noise,
                variance=1.0,
                border=30,
                detection="maxima",
                weighting=weighting,
            )
            total += sign * np.sum(rows["wsel"] * rows["fpfs_e1"]) / shear, total_response(rows, 2, 2).sum()
    ratios = sums[:, 0] / sums[:, 1] * (1 + shear**2)
    error = ratios.std(ddof=1) / len(ratios) ** 0.5
    assert abs(ratios.mean() - 1) < 3 * error < 0.015


@pytest.mark.slow
def test_a_galaxy_on_a_boundary_is_counted_once_on_average():
    """The two sides differ in kernel and in added noise, so they do not always agree who owns it."""
    tract, psf, rng, counts = Tract(cells=2), psf_stamp(), np.random.default_rng(5), []
    # A wider model and a narrower galaxy are the same pixels, so the right side gets a wider kernel.
    stamps = np.where((np.arange(4) < 2)[:, None, None], psf, psf_stamp(1.0))[None].repeat(4, axis=0)
    for trial in range(40):
        places = np.column_stack([299.5 + rng.uniform(-1, 1, 9), np.arange(180, 430, 30)])
        galaxies = [galsim.Exponential(half_light_radius=2.5, flux=900).shift(*place) for place in places]
        sky, noise = white_noise(trial, 2, 600, 600)
        coadd = make_coadd(tract, 0, "i", draw(galaxies, psf, 600) + sky, 1.0, noise, stamps)
        rows = columns(measure({"i": coadd}, detection="maxima", artifact_masks=[]).catalog)  # No seam.
        counts += [np.sum(np.abs(rows["y_centroid"] + 150 - y) < 3) for _, y in places]
    assert len(set(rows["sigma_arcsec"])) == 2 and set(counts) == {0, 1, 2}
    assert abs(np.mean(counts) - 1) < 3 * np.std(counts) / len(counts) ** 0.5 < 0.06
