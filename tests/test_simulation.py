"""The simulator against GalSim's own drawing, and its noise."""

import galsim
import numpy as np
import pytest
from scenes import columns, measure, shared_file, white_noise

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.conditions import Conditions
from lsst.meas.fpfs.simulation.noise_fields import reflect, turn_total
from lsst.meas.fpfs.simulation.population import Source
from lsst.meas.fpfs.simulation.simulator import Simulator
from lsst.meas.fpfs.simulation.stamps import StampLibrary, draw_psf, moffat


def simulator(cells=2, **conditions):
    return Simulator(
        Conditions(**conditions), Tract(cells=cells), (0.02, 0.0), np.random.default_rng(0), galaxies=150
    )


@pytest.mark.parametrize(("y", "x"), [(50.0, 60.0), (49.37, 61.81), (3.5, -2.25), (98.9, 197.2)])
def test_a_painted_stamp_is_galsims(y, x):
    profile, psf = galsim.Exponential(half_light_radius=0.4).shear(g1=0.2, g2=0.1), moffat(0.8, 0.05, -0.05)
    lensing = galsim.Shear(g2=0.1)
    library = StampLibrary([Source(profile, np.full(4, 20.0), 0.5)], [lensing.getMatrix().ravel()], [psf])
    painted = np.zeros((100, 200), dtype=np.float32)
    library.paint(painted, 0, slice(0, 1), np.array([0]), np.array([y]), np.array([x]), np.array([[1.0]]))
    expected = galsim.ImageD(200, 100, xmin=0, ymin=0, scale=0.2)
    galsim.Convolve(profile.shear(lensing), psf).drawImage(expected, center=galsim.PositionD(x, y))
    np.testing.assert_allclose(painted, expected.array, atol=1e-5)  # The peak is 0.02.
    np.testing.assert_allclose(draw_psf(psf, 35), psf.drawImage(nx=35, ny=35, scale=0.2).array, atol=1e-5)


def test_positions_are_sheared_and_stars_are_not():
    sim = simulator(star_density=20)
    scene = sim.new_scene()
    truth = sim.truth(scene)
    stretch = np.where(truth["is_star"], 1, np.sqrt(1.02 / 0.98))
    np.testing.assert_allclose(
        [truth["x"], truth["y"]], [299.5 + (scene.x - 299.5) * stretch, 299.5 + (scene.y - 299.5) / stretch]
    )
    rows = columns(measure(sim.render(scene)).catalog)
    distances = np.hypot(rows["x"][:, None] + 150 - truth["x"], rows["y"][:, None] + 150 - truth["y"])
    assert truth["is_star"].any() and len(distances) > 30
    assert np.mean(distances[:, truth["magnitudes"][:, 2] < 26].min(axis=1) < 1.5) > 0.85


def test_stitching_variation_and_artifacts():
    sim = simulator(
        4, bands="ri", stitched=True, psf_variation=0.01, star_density=50, artifacts=True, plane_level=1.2
    )
    coadds = sim.render(sim.new_scene())
    assert all(coadds["i"].mask.get(plane).any() for plane in ("SATURATED", "COSMIC_RAY", "INTERPOLATED"))
    cells = columns(measure(coadds).cells)
    assert len(set(cells["psf_e2"])) == 16 and np.ptp(cells["sigma_0"]) > 0.2 * cells["sigma_0"].mean()
    assert np.nanmedian(cells["i_noise_ratio"]) == pytest.approx(1.2, abs=0.04)


def test_sheared_lanczos_noise():
    sim = simulator(4, bands="i", noise_kernel="lanczos3", noise_shear=0.06)
    noise = sim.render(sim.new_scene())["i"].noise_realizations[0].array / 2.16
    along_y, along_x = (np.mean(noise * np.roll(noise, 1, axis)) for axis in (0, 1))
    assert noise.var() == pytest.approx(1, abs=0.01)
    assert along_x > along_y + 0.05 > 0.08


@pytest.mark.parametrize(("rearrange", "turns"), [(reflect, 0), (turn_total, 1)])
def test_rearranged_noise_keeps_its_total_and_stays_white(rearrange, turns):
    first, second = white_noise(0, 2, 300, 300)
    k = np.fft.fftfreq(300)
    ratio = 0.3 + np.abs(k[:, None] + k) * 4 * (np.abs(k) < 0.5) * (np.abs(k[:, None]) < 0.5)
    new_first, new_second = rearrange(first, second, ratio)
    old, new = (
        np.fft.ifft2((np.fft.fft2(a) + ratio * np.fft.fft2(b)) / np.hypot(1, ratio)).real
        for a, b in ((first, second), (new_first, new_second))
    )
    np.testing.assert_allclose(new, np.rot90(old, turns), atol=1e-5)
    fields = [new_first, new_second, np.roll(new_first, 1, 0), np.roll(new_second, 1, 1)]
    np.testing.assert_allclose(np.cov(np.reshape(fields, (4, -1))), np.eye(4), atol=0.02)
    assert np.corrcoef(first.ravel(), new_first.ravel())[0, 1] < 0.5


def test_outside_catalogs():
    catalogs = {"galaxy_catalog": "btk_sample_input_catalog.fits", "star_catalog": "stars_med_june2018.fits"}
    sim = simulator(3, star_density=10, **{key: str(shared_file(name)) for key, name in catalogs.items()})
    assert 30 < len(measure(sim.render(sim.new_scene())).catalog) < 400
    with pytest.raises(ValueError, match="fluxnorm_disk"):
        simulator(galaxy_catalog=str(shared_file(catalogs["star_catalog"])))
