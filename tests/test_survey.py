"""What a simulated survey adds to the sky: noise, stray light, masks and a subtracted background."""

import dataclasses

import numpy as np
import pytest

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render, render_each
from lsst.meas.fpfs.simulation.sky import draw_sky, stars_at
from lsst.meas.fpfs.simulation.stamps import moffat
from lsst.meas.fpfs.simulation.survey import DP2, Survey

TRACT = Tract(cells=3)


def test_noise_follows_the_variance_plane_and_the_realization_has_no_photons():
    rng = np.random.default_rng(0)
    (band,) = Survey("r", 1, depth_step=2, depth_scatter=0.2, photon_noise=True, plane_level=0.5).draw_bands(
        rng, TRACT
    )
    rendering = render(stars_at(*rng.uniform(0, 750, (2, 100)), 17.0), [band], TRACT)
    coadd, light, sigma = rendering.observe(rng)["r"], rendering.images["r"], band.sigma_by_pixel(750)
    variance = coadd.variance.array
    bright = variance > 3 * sigma**2
    assert bright.sum() > 3000 and sigma[:150, :150].max() == 2 * sigma[:150, :150].min()
    for where in (bright, ~bright):
        assert np.mean(((coadd.image.array - light) ** 2 / variance)[where]) == pytest.approx(1, abs=0.05)
        assert np.var((coadd.noise_realizations[0].array / sigma)[where]) == pytest.approx(0.5, abs=0.03)


def test_a_realization_and_a_variance_can_be_absent():
    band = Band("i", moffat(0.8), 1.0, plane_level=None, has_variance=False)
    coadd = render(stars_at(0, 0, 20.0), [band], TRACT).observe(np.random.default_rng(0))["i"]
    assert not coadd.noise_realizations and np.isnan(coadd.variance.array).all()
    assert np.isfinite(coadd.image.array).all()


def test_stray_light():
    star, bands = stars_at(375, 375, 13.0), [Band("i", moffat(1.0), 1.0)]
    bare, dressed = (
        r.images["i"] for r in render_each([(star, (0, 0)), (star.with_stray_light(), (0, 0))], bands, TRACT)
    )
    assert dressed.sum() / bare.sum() == pytest.approx(1.021, abs=0.002)
    assert dressed[446, 446] > 3 * dressed[375, 475] > 1 and np.abs(bare[:, 430:]).max() < 1e-6 * bare.max()


def test_a_rotated_sky_is_the_rotated_image():
    sky = draw_sky(np.random.default_rng(0), 750, Population(None), structure=True, clustering=True)
    first, second = render_each(
        [(sky, (0, 0)), (sky.rotated(750), (0, 0))], [Band("i", moffat(1.0), 1.0)], TRACT
    )
    np.testing.assert_allclose(second.images["i"], np.rot90(first.images["i"]), atol=2e-3)


def test_the_subtracted_sky_takes_a_gradient_and_faint_galaxies_but_not_bright_ones():
    band = Band("i", moffat(0.8), 4.0, subtract_sky=True)
    rendering = render(draw_sky(np.random.default_rng(0), 750, Population(None)), [band], TRACT)
    light, silence = rendering.images["i"].copy(), {"i": np.zeros((2, 750, 750), dtype=np.float32)}
    taken = light - rendering.observe(None, noise=silence)["i"].image.array
    assert 0.1 * light.mean() < taken.mean() < 0.5 * light.mean()
    rendering.images["i"][:] = np.linspace(-1, 1, 750)
    assert np.abs(rendering.observe(None, noise=silence)["i"].image.array[:, 65:-65]).max() < 1e-3


def test_everything_at_once():
    rng = np.random.default_rng(0)
    sky = (DP2.draw_sky(rng, TRACT) + stars_at(300, 300, 13.0)).with_stray_light()
    bands = DP2.draw_bands(rng, TRACT)
    coadds = render(sky, bands, TRACT).observe(rng)
    assert list(coadds) == list("griz") and len(np.unique(bands[0].true_psfs.stamps(1))) > 5
    coadd = coadds["r"]
    marked = coadd.mask.get("COSMIC_RAY") | coadd.mask.get("INTERPOLATED")
    spoilt = np.isinf(coadd.variance.array)
    assert coadd.mask.get("SATURATED")[300, 300] and (marked & spoilt).any()
    assert np.mean(marked & ~spoilt) == pytest.approx(0.005, rel=0.4)
    with pytest.raises(ValueError, match="griz"):
        dataclasses.replace(DP2, bands="gy").draw_bands(rng, TRACT)


def test_the_psf_varies_about_each_cells_centre():
    survey, rng = Survey(psf_variation=0.05), np.random.default_rng(0)
    stars = stars_at([375, 375], [375, 440], 20.0)
    smear, bands = survey.draw_smear(rng, TRACT, stars), survey.draw_bands(rng, TRACT)
    varied, plain = (render_each([(stars, (0, 0))], bands, TRACT, s)[0].images["i"] for s in (smear, None))
    change, offsets = (
        (varied - plain)[360:391, 425:456],
        np.arange(-15, 16) + 1j * np.arange(-15, 16)[:, None],
    )
    assert smear.trace[0] == 0 and abs(smear.stretch[1]) > 0.1
    assert np.sum(change * offsets**2) / 10 ** (0.4 * 11.4) == pytest.approx(smear.stretch[1], rel=0.05)
