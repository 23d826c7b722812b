"""Light that is not a galaxy: diffuse light, errors of the sky level, asteroids and faint spikes."""

import galsim
import numpy as np
import pytest
from artifacts import MIDDLE, observe, places, spiral, star_light
from scenes import (
    TRACT,
    assert_same_tables,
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
from test_maxima import PSF, SIZE, STEP, assert_responses, matched

from lsst.meas.fpfs import measure_image
from lsst.meas.fpfs.flags import CellFlag, has_flags
from lsst.meas.fpfs.photometry import flux_of

SURVEY = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
OFF = {"curvature_min": 0.0, "reject_single_band": False, "subtract_sky": False, "faint_spike_level": 0.0}
SIGMA, Z = 1.3, places(20)
DIFFUSE = {
    "pupil": 7.0 * ((abs(Z) > 15) & (abs(Z) < 25)),
    "box": 4.0 * ((abs(Z.real) < 35) & (abs(Z.imag) < 12)),
    "cluster": 25 * np.exp(-abs(Z) / 25),
    "cirrus": 3 * np.sin(Z.real / 5) * np.cos(Z.imag / 8),
}
"""In sigmas of a pixel."""


def grid_of_galaxies(flux, size=TRACT.side, step=50, g1=0.0):
    comb = np.zeros((size, size))
    comb[step // 2 :: step, step // 2 :: step] = 1
    galaxy = galsim.Exponential(half_light_radius=2.5, flux=flux).shear(g1=g1)
    return blur(np.fft.rfft2(comb) * spectrum_of([galaxy], size), psf_stamp())


def stray_light(name):
    return SIGMA * blur(np.fft.rfft2(DIFFUSE[name]), psf_stamp())


@pytest.mark.slow
@pytest.mark.parametrize("name", DIFFUSE)
def test_diffuse_light_gives_no_source_and_hides_no_galaxy(name):
    empty, galaxies = observe(stray_light(name)), grid_of_galaxies(1200)
    assert len(measure(empty, **SURVEY | OFF, artifact_masks=[]).catalog) > 50
    assert len(measure(empty, **SURVEY).catalog) <= 2
    clean, lit = (measure(observe(galaxies + light), **SURVEY) for light in (0, stray_light(name)))
    # Only the cluster's middle is as peaked as a galaxy.
    area = np.sum(lit.cells["usable_area"]) / 2.25
    assert area > (0.8 if name == "cluster" else 0.999)
    assert len(lit.catalog) / area == pytest.approx(len(clean.catalog), abs=4 if name == "cluster" else 1)
    responses = [total_response(columns(each.catalog), 1, 1).mean() for each in (clean, lit)]
    assert responses[1] == pytest.approx(responses[0], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [SURVEY, {}], ids=["survey", "pixels"])
@pytest.mark.parametrize(("level", "slope"), [(1.9, 0), (-1.9, 0), (0, 0.1), (300, 0)])
def test_a_sky_level_is_subtracted_and_reported(level, slope, settings, caplog):
    galaxies = grid_of_galaxies(1200)
    coadds = observe(galaxies + SIGMA * (level + slope * Z.real))
    pixels = coadds["i"].image.array.copy()
    clean, results = measure(observe(galaxies), **settings), measure(coadds, **settings)
    assert caplog.text.count("has a sky level") == 1 and np.array_equal(coadds["i"].image.array, pixels)
    assert has_flags(results.cells["flags"].to_numpy(), CellFlag.SKY_SUBTRACTED).all()
    assert not has_flags(clean.cells["flags"].to_numpy(), CellFlag.SKY_SUBTRACTED).any()
    before, after = columns(clean.catalog), columns(results.catalog)
    np.testing.assert_array_equal([before["x"], before["y"]], [after["x"], after["y"]])
    assert (np.abs(after["i_flux"] - before["i_flux"]) < 0.5 * before["i_flux_err"]).all()


def test_a_wide_hollow_in_the_sky_is_filled():
    galaxies = grid_of_galaxies(420)
    coadds = observe(galaxies - 3 * SIGMA * np.exp(-0.5 * (abs(Z) / 40) ** 2))
    counts = [len(measure(*case, **SURVEY).catalog) for case in ([observe(galaxies)], [coadds])]
    assert counts[0] == 81 and counts[1] >= 78 and len(measure(coadds, **SURVEY | OFF).catalog) < 50


@pytest.mark.parametrize(("level", "flux", "step"), [(-0.1, 1200, 50), (0, 1e5, 30)], ids=["slight", "crowd"])
def test_an_ordinary_sky_is_left_as_it_is(level, flux, step):
    coadds = observe(grid_of_galaxies(flux, step=step) + level * SIGMA)
    assert_same_tables(measure(coadds).catalog, measure(coadds, subtract_sky=False).catalog)


@pytest.mark.slow
def test_stars_and_large_galaxies_on_diffuse_light_get_their_usual_masks():
    image = np.roll(spiral(17.5, 3), 70, axis=0) + flux_of(16) * star_light(centre=MIDDLE - 70j)
    clean, lit = (
        columns(measure(observe(image + light), artifact_masks=["galaxy"]).masks)
        for light in (0, 7 * SIGMA * (abs(Z) < 42))
    )
    assert list(lit["kind"]) == list(clean["kind"]) == ["star", "galaxy"]
    np.testing.assert_allclose(lit["radius"], clean["radius"], rtol=0.25)


def weight_kept(ratios, bands="griz", sigmas=(1.0, 1.2, 1.9, 3.7)):
    """Return the share of their weight that sources of given colours keep, at ten years' relative depths."""
    sigmas = np.array(sigmas[: len(bands)])[:, None, None]
    ratios = np.array(ratios)[:, None, None]
    # Whatever its colour, each source has an S/N of about 25.
    flux = np.sum(sigmas**-2.0) ** 0.5 / np.sum(ratios / sigmas**2)
    sky, noise = sigmas * white_noise(7, 2, len(bands), 250, 250)
    image = flux * ratios * grid_of_galaxies(350, 250) + sky
    arguments = {"noise": noise, "variance": sigmas.ravel() ** 2, "border": 0, "bands": bands} | SURVEY
    on, off = (measure_image(image, psf_stamp(), **arguments, reject_single_band=b) for b in (True, False))
    assert len(off) == 25
    return on["wsel"].sum() / off["wsel"].sum()


@pytest.mark.parametrize("ratios", np.eye(4), ids=list("griz"))
def test_a_source_in_one_band_has_no_weight(ratios):
    assert weight_kept(ratios) < 0.01


@pytest.mark.parametrize(
    ("ratios", "bands"),
    [
        ((1.3, 1, 0.9, 0.8), "griz"),
        ((0.6, 1, 0.4, 0.45), "griz"),
        ((0.03, 0.25, 1, 2.7), "griz"),
        ((0, 0.5, 1, 1), "griz"),
        ((0, 0, 1, 1), "griz"),
        ((0, 0, 0.2, 1), "griz"),
        ((0.15, 1), "gr"),
        ((0, 1), "gz"),
        ((1, 0.2), ("F606W", "F814W")),
    ],
    ids=["blue", "line", "red", "g-dropout", "r-dropout", "i-z=1.75", "g-r=2", "far apart", "unknown"],
)
def test_galaxies_of_extreme_colours_keep_their_weight(ratios, bands):
    assert weight_kept(ratios, bands) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["g1", "g2", "psf1", "psf2"])
def test_finite_differences_equal_the_responses_inside_both_steps(cause):
    # Unequal shares of the second band give colours all through the step; the level is one of diffuse light.
    galaxies = random_galaxies(3, 45, 30, SIZE - 30, fluxes=(200, 1500))
    bands = [galsim.Sum(galaxies), galsim.Sum([g * (0.06 + 0.005 * n) for n, g in enumerate(galaxies)])]
    ky, kx = 2 * np.pi * 2.6 * np.fft.fftfreq(SIZE)[:, None], 2 * np.pi * 2.6 * np.fft.rfftfreq(SIZE)
    error = {"psf1": (ky**2 - kx**2) / 4, "psf2": -kx * ky / 2}.get(cause, 0)

    def run(step, **settings):
        shear = galsim.Shear(**{cause: step} if cause.startswith("g") else {"g1": 0})
        image = np.array(
            [blur(spectrum_of([b.shear(shear)], SIZE) * np.exp(step * error), PSF) for b in bands]
        )
        settings = {"detection": "maxima", "subtract_sky": False, "align_bands": False} | settings
        rows = measure_image(
            image + 0.2, PSF, noise=0 * image, variance=1.0, border=20, bands="ri", **settings
        )
        return rows, shear.getMatrix()

    rows, _ = run(0)
    places = np.array([rows["x_centroid"], rows["y_centroid"]])
    for name in ("curvature_min", "reject_single_band"):
        share = rows["wsel"] / matched(run(0, **{name: OFF[name]})[0], *places)["wsel"]
        assert np.count_nonzero((share > 0.05) & (share < 0.95)) >= 2, name
    step = STEP if cause.startswith("g") else 4 * STEP
    moved = [matched(found, *matrix @ places) for found, matrix in map(run, (step, -step))]
    assert_responses(rows, *moved, cause, step)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fluxes", "level", "name"), [((180, 180), 1.5, "curvature_min"), ((500, 85), 0, "reject_single_band")]
)
def test_the_shear_is_unbiased_for_noisy_galaxies_inside_each_step(fluxes, level, name):
    size, shear = 780, 0.04
    lights = [np.array([grid_of_galaxies(f, size, 30, g) + level for f in fluxes]) for g in (shear, -shear)]

    def run(light, trial, **settings):
        sky, noise = white_noise(trial, 2, 2, size, size)
        settings |= {"detection": "maxima", "subtract_sky": False, "align_bands": False}
        return measure_image(
            light + sky, psf_stamp(), noise=noise, variance=1, border=30, bands="ri", **settings
        )

    assert 0.2 < run(lights[0], 0)["wsel"].sum() / run(lights[0], 0, **{name: OFF[name]})["wsel"].sum() < 0.8
    sums = np.zeros((30, 2))
    for trial, total in enumerate(sums):
        for sign, light in zip((1, -1), lights, strict=True):
            rows = run(light, trial)
            total += sign * np.sum(rows["wsel"] * rows["fpfs_e1"]) / shear, total_response(rows, 2, 2).sum()
    ratio = sums[:, 0].sum() / sums[:, 1].sum()
    error = np.std(sums[:, 0] - ratio * sums[:, 1], ddof=1) / sums[:, 1].mean() / len(sums) ** 0.5
    assert abs(ratio * (1 + shear**2) - 1) < 3 * error < 0.06


def starry_sky(**shape):
    """Return six stars, and their places on the padded image."""
    centres = np.array([200 + 210j, 380 + 190j, 540 + 260j, 230 + 440j, 400 + 380j, 520 + 540j])
    star = flux_of(16.5) * star_light(centre=375.3 + 374.8j, halo=0.01, **shape)
    shifts = [(int(centre.imag) - 375, int(centre.real) - 375) for centre in centres]
    return sum(np.roll(star, shift, (0, 1)) for shift in shifts), centres


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "arms"), [(45, 2), (0, 2), (17, 3)])
def test_faint_spikes_are_found_together_and_their_pixels_are_kept(angle, arms):
    stars, centres = starry_sky(spikes=0.003 * arms, angle=angle, arms=arms)
    galaxy, on_spikes = galsim.Exponential(half_light_radius=2, flux=800), centres + 50 * 1j ** (angle / 90)
    galaxies = random_galaxies(5, 300, 0, 750, (300, 1000)) + [
        galaxy.shift(z.real, z.imag) for z in on_spikes
    ]
    coadds = observe(stars + draw(galaxies, psf_stamp(), 750))
    results, without = measure(coadds, **SURVEY), measure(coadds, **SURVEY, faint_spike_level=0.0)
    masks, rows, all_rows = columns(results.masks), columns(results.catalog), columns(without.catalog)
    added = ~np.isin(masks["angle"], without.masks["angle"])
    assert set(masks["kind"][added]) == {"spike"} and added.sum() >= 0.9 * 2 * arms * len(centres)
    errors = np.radians((masks["angle"] - angle + 90 / arms) % (180 / arms) - 90 / arms)
    assert (np.abs(errors) * masks["length"] < masks["radius"] / 2)[added].all()

    def on_spike(table):
        offsets = (table["x"] + 1j * table["y"] + 150 + 150j)[:, None, None] - centres[:, None]
        offsets = offsets * np.exp(-1j * (np.radians(angle) + np.pi * np.arange(arms) / arms))
        return ((abs(offsets.imag) < 6) & (abs(offsets.real) < 54)).any(axis=(1, 2))

    assert on_spike(all_rows).sum() >= 3 and not on_spike(rows).any()
    assert np.isin(rows["wsel"], all_rows["wsel"]).all()
    lost = np.sum(without.cells["usable_area"]) - np.sum(results.cells["usable_area"])
    gained = np.sum(results.cells["masked_area_spike"]) - np.sum(without.cells["masked_area_spike"])
    assert gained > lost > 0.1, "the spikes also take over some of the stars' rims"


def test_stars_without_spikes_get_none():
    galaxies = draw(random_galaxies(5, 200, 0, 750), psf_stamp(), 750)
    kinds = measure(observe(starry_sky()[0] + galaxies)).masks["kind"].to_pylist()
    assert kinds.count("star") == 6 and "spike" not in kinds
