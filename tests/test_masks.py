"""Masks for artifacts: they give no sources, they are listed and counted, and galaxies are left alone."""

import galsim
import numpy as np
import pytest
from artifacts import MIDDLE, observe, places, rows_and_kinds, spiral, star_and_stamp, tracks, trail
from scenes import ROOT, SCALE, blur, columns, make_task, measure, patch_coadds, psf_stamp, spectrum_of

from lsst.meas.fpfs.coadd.pixels import MASKED
from lsst.meas.fpfs.masks.regions import KIND_SHIFT, NO_SOURCES, Region, draw, draw_masks
from lsst.meas.fpfs.photometry import flux_of
from lsst.meas.fpfs.schema.masks import KINDS
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.sky import draw_sky
from lsst.meas.fpfs.simulation.stamps import moffat


def check_masked(coadds, kinds, **settings):
    """The sky gives sources unless the kinds of mask are used, and then none."""
    assert rows_and_kinds(coadds, artifact_masks=[], **settings)[0] > 0
    assert rows_and_kinds(coadds, **settings) == (0, kinds)


@pytest.mark.parametrize(
    ("peak", "angle", "width", "length"),
    [
        (4, 135, 0.35, np.inf),
        (13, 0, 0.6, np.inf),
        (400, 100, 0.5, np.inf),
        (13, 33, 3, np.inf),
        (13, 60, 0.5, 15),
    ],
    ids=["faint", "level", "bright", "defocused", "short"],
)
def test_an_unmarked_trail(peak, angle, width, length):
    check_masked(observe(trail(peak, angle, width, length)), {"trail"})


def test_trails_are_listed_where_they_lie():
    masks = columns(measure(observe(trail(10, 20) + trail(40, -50, length=60))).masks)
    order = np.argsort(masks["length"])
    np.testing.assert_allclose(masks["angle"][order] % 180, [130, 20], atol=0.5)
    np.testing.assert_allclose(masks["length"][order], [66, 150 / np.cos(np.radians(20))], atol=8)
    assert abs(masks["x"][order[0]] + 1j * masks["y"][order[0]] + 150 + 150j - MIDDLE) < 8


def test_a_marked_trail():
    coadds = observe(trail(13, 5), STREAK=abs(places(5).imag) < 2.4)
    assert rows_and_kinds(coadds, artifact_masks=[]) == (0, set())
    assert rows_and_kinds(coadds, artifact_masks=[], mask_planes=["NO_DATA"])[0] > 10


@pytest.mark.parametrize(
    ("magnitude", "sigma", "shape"),
    [
        (13, 1.3, {"spikes": 0.015, "angle": 45}),
        (13, 1.3, {"spikes": 0.04, "arms": 6, "angle": 5}),
        (14, 0.4, {"spikes": 0.015, "halo": 0.01, "angle": 60}),
    ],
)
def test_spikes(magnitude, sigma, shape):
    star, stamp = star_and_stamp(magnitude, **shape)
    check_masked(observe(star, sigma, stamp, saturation=3e4), {"star", "spike"})


@pytest.mark.parametrize(("magnitude", "half", "sigma"), [(18.1, 17, 0.3), (18.5, 17, 0.15), (18.1, 12, 1.3)])
def test_the_halo_outside_the_stamp(magnitude, half, sigma):
    star, stamp = star_and_stamp(magnitude, half)
    check_masked(observe(star, sigma, stamp), {"ring"}, psf_wings="keep")
    assert rows_and_kinds(observe(star, sigma, stamp)) == (0, {"ring"})


def test_a_star_is_masked_to_the_depth_of_all_the_bands():
    star, stamp = star_and_stamp(16)
    masks = columns(measure(observe(star, 1.0, stamp, "griz")).masks)
    assert list(masks["kind"]) == ["star", "ring"]
    # One band has a noise of 1, and the four together of 0.5.
    expected = [SCALE * np.sqrt(np.count_nonzero(star > level) / np.pi) for level in (1.0, 0.9 * 0.5)]
    np.testing.assert_allclose(masks["radius"], expected, rtol=0.1)


@pytest.mark.parametrize(
    ("galaxy", "sigma"), [((16, 7), 0.3), ((16, 7), 5), ((18, 3), 1.3), ((16, 8, 0.2, 30), 1.3)], ids=str
)
def test_the_knots_of_a_large_galaxy(galaxy, sigma):
    check_masked(observe(spiral(*galaxy), sigma), {"galaxy"})


def test_a_bad_column_does_not_hide_a_large_galaxy():
    check_masked(observe(spiral(18, 3), NO_DATA=abs(places().real) < 0.5), {"galaxy"})


def test_the_paper_masks_no_artifact():
    task = make_task()
    config = type(task.config)()
    config.load(ROOT / "config" / "paper.py")
    results = type(task)(config=config).run(observe(spiral(16, 7) + trail(13, 20)))
    assert len(results.masks) == 0 and len(results.catalog) > 40


@pytest.mark.slow
@pytest.mark.parametrize(("fwhm", "sigma"), [(0.7, 0.4), (0.8, 1.3), (1.2, 4.0)])
def test_an_ordinary_field_is_left_alone(fwhm, sigma):
    """A mask must hold galaxies that add up to magnitude 20, and any source off it must stay."""
    rng, tract, rows = np.random.default_rng(0), Tract(cells=10), np.zeros(2)
    for _ in range(5):
        sky = draw_sky(rng, tract.side, Population(None), structure=True, clustering=True, star_density=0)
        coadds = render(sky, [Band("i", moffat(fwhm), sigma)], tract).observe(rng)
        results, whole = measure(coadds), columns(measure(coadds, artifact_masks=[]).catalog)
        rows += len(results.catalog), len(whole["x"])
        truth, clear = sky.truth(), np.ones(len(whole["x"]), dtype=bool)
        galaxies, fluxes = truth["x"] + 1j * truth["y"] - 150 - 150j, flux_of(truth["magnitudes"][:, 2])
        for mask in results.masks.to_pylist():
            centre, reach = complex(mask["x"], mask["y"]), (mask["radius"] + mask["length"] / 2) / SCALE
            assert mask["kind"] == "galaxy" and fluxes[np.abs(galaxies - centre) < reach / 2].sum() > flux_of(
                20
            )
            clear &= np.abs(whole["x"] + 1j * whole["y"] - centre) > reach + 20
        kept = columns(results.catalog)
        assert np.isin(whole["x"] + 1j * whole["y"], kept["x"] + 1j * kept["y"])[
            clear & (whole["wsel"] > 1e-3)
        ].all()
    assert rows[0] > 0.99 * rows[1] > 750


def test_the_noise_of_a_shallow_stripe_is_no_artifact():
    sigma = np.where(abs(places(30).imag) < 6, 8.0, 1.0)
    coadds = observe(trail(5, 100), sigma, COSMIC_RAY=tracks(0, 2000))
    results = measure(coadds)
    assert set(results.masks["kind"].to_pylist()) == {"trail"} and len(results.masks) <= 2
    assert np.sum(results.cells["masked_area_pixels"]) < 0.01


@pytest.mark.parametrize("flux", [1e3, 3e4, 1e5])
@pytest.mark.parametrize("step", [25, 30, 45, 64])
def test_a_grid_of_galaxies_is_no_artifact(step, flux):
    for first in (0, 7):
        comb = np.zeros((750, 750))
        comb[first::step, first::step] = flux
        galaxy = galsim.Exponential(half_light_radius=2.5)
        image = blur(np.fft.rfft2(comb) * spectrum_of([galaxy], 750), psf_stamp())
        assert rows_and_kinds(observe(image))[1] == set()


def test_a_slope_in_the_sky_is_no_galaxy():
    assert rows_and_kinds(observe(places(20).real / 10, 5.0)) == (0, set())


def test_the_lost_area_is_counted_by_kind():
    star, stamp = star_and_stamp(15, centre=250 + 500j)
    image = star + np.roll(spiral(17.5, 3), (-110, 100), (0, 1)) + np.roll(trail(13, 90), -20, axis=1)
    blank = np.zeros(image.shape, dtype=bool)
    blank[480:560, 480:580] = True
    results = measure(observe(image, psf=stamp, NO_DATA=blank))
    cells, masks = columns(results.cells), {row["kind"]: row for row in results.masks.to_pylist()}
    lost = {kind: cells[f"masked_area_{kind}"] for kind in (*KINDS, "pixels")}
    np.testing.assert_allclose(cells["usable_area"] + sum(lost.values()), 0.25, rtol=1e-4)

    rim = 2.03 * 0.52  # Where a straight edge has a mask value of 20.
    expected = {
        kind: np.pi * (masks[kind]["radius"] + rim) ** 2
        + 2 * (masks[kind]["radius"] + rim) * masks[kind]["length"]
        for kind in ("star", "galaxy")
    }
    expected["trail"] = 2 * (masks["trail"]["radius"] + rim) * 90
    expected["pixels"] = (80 * SCALE + 2 * rim) * (100 * SCALE + 2 * rim)
    for kind, area in expected.items():
        assert lost[kind].sum() * 3600 == pytest.approx(area, rel=0.06), kind
    assert not lost["spike"].any()


def test_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="artifact_masks"):
        measure(patch_coadds(), artifact_masks=["ghost"])


def test_regions_are_drawn_as_defined():
    rng, (y, x) = np.random.default_rng(0), np.indices((60, 70))
    for angle in (0, np.pi / 2, *rng.uniform(-4, 4, 40)):
        length = rng.choice([0, rng.uniform(0, 90)])
        region = Region("trail", *rng.uniform(-20, 90, 2), rng.uniform(0.5, 15), length, angle)
        masked = np.zeros(y.shape, dtype=np.uint8)
        draw(masked, region, 5)
        np.testing.assert_array_equal(masked, 5 * (region.distance(x + 1j * y) <= region.radius))


def test_a_pixel_has_the_first_kind_that_covers_it_and_the_effects_of_all():
    regions = [Region(kind, 0, 0, 1 + index, zeroed=kind != "seam") for index, kind in enumerate(KINDS)]
    for order in (regions, regions[::-1]):
        (line,) = draw_masks(order, (1, len(KINDS) + 2))[:, 1:]
        assert list(line >> KIND_SHIFT) == list(range(len(KINDS), -1, -1))
        assert list(line & (1 << KIND_SHIFT) - 1) == [MASKED | NO_SOURCES] * 5 + [NO_SOURCES, 0]
