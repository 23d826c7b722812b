"""The true PSF of the simulated survey, and the model that the task is given."""

import dataclasses

import galsim
import numpy as np
import pytest
from scenes import shared_file

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import render
from lsst.meas.fpfs.simulation.patch import simulate_patch
from lsst.meas.fpfs.simulation.sky import stars_at
from lsst.meas.fpfs.simulation.spectra import load_spectra
from lsst.meas.fpfs.simulation.survey import DP2

pytestmark = pytest.mark.slow

TRACT = Tract(cells=1)
STEADY = dataclasses.replace(DP2, seeing=(1.2, 1.2), psf_e_scatter=0.0)


def moments(image):
    """T, (xx - yy) + 2i xy, and the centre."""
    found = galsim.Image(np.ascontiguousarray(image, float)).FindAdaptiveMom()
    e = complex(found.observed_shape.e1, found.observed_shape.e2)
    trace = 2 * found.moments_sigma**2 / np.sqrt(1 - abs(e) ** 2)
    return np.array([trace, trace * e, complex(found.moments_centroid.x, found.moments_centroid.y)])


def star_moments(band, g_minus_i, magnitude):
    chromatic = load_spectra(None).of_stars(np.array([g_minus_i])).chromatic
    star = dataclasses.replace(stars_at(200, 200, magnitude), chromatic=chromatic)
    return moments(render(star, [band], TRACT).images[band.name][183:218, 183:218]), chromatic[0]


def test_a_stars_psf_follows_its_colour_and_its_flux():
    g, _, i, _ = STEADY.draw_bands(np.random.default_rng(0), TRACT)
    (blue, of_blue), (red, of_red), (bright, _) = (
        star_moments(i, *star) for star in ((0.55, 22), (2.6, 22), (0.55, 16.5))
    )
    assert np.log(red[0] / blue[0]).real / (of_red - of_blue)[0, 2] == pytest.approx(-0.55, abs=0.1)
    assert (bright[0] / blue[0]).real - 1 == pytest.approx(0.0034, rel=0.1)
    # The mean visit has tan(zenith angle) = 0.54, at 70 degrees from x; a pixel is 0.2 arcseconds.
    change, (_, refraction, variance) = (
        star_moments(g, 2.6, 22)[0] - star_moments(g, 0.55, 22)[0],
        (of_red - of_blue)[:, 0],
    )
    assert refraction < -0.04 and change[2] == pytest.approx(2.7 * refraction * np.exp(1.22j), rel=0.05)
    assert variance < -0.002 and (change[1] * np.exp(-2.44j)).real < 0


def test_the_model_is_cut_and_the_twin_has_the_same_sky_and_noise():
    (coadds, patch), (exact, twin) = (
        simulate_patch(dataclasses.replace(STEADY, psf=psf), TRACT, 0) for psf in ("rubin", "exact")
    )
    model, whole = patch.bands[2].model_stamps[0, 0], twin.bands[2].model_stamps[0, 0]
    assert model.shape == (35, 35) and whole.shape == (83, 83) and model[0, 0] == 0 > model.min()
    assert galsim.Image(whole, scale=0.2).calculateFWHM() == pytest.approx(1.2, abs=0.03)
    radius = np.hypot(*(np.indices(model.shape) - 17))
    shares = [model[ring].sum() / whole[24:59, 24:59][ring].sum() for ring in (radius < 12, radius > 15.5)]
    assert 1.01 < shares[0] < 1.05 and shares[1] < 0.15
    change = coadds["i"].image.array - exact["i"].image.array
    assert 0 < np.nanmedian(np.abs(change)) < 0.01


def test_the_templates_give_real_colours():
    spectra, rng = load_spectra(str(shared_file("seds.npz"))), np.random.default_rng(0)
    sun, dwarf = spectra.of_stars(np.array([0.56, 2.5])).colours
    assert sun == pytest.approx([0.56, 0.14, 0, -0.03], abs=0.03) and dwarf[3] == pytest.approx(
        -0.56, abs=0.05
    )
    galaxies = Population(None, magnitudes=(18, 25)).draw(rng, 100)
    colours, chromatic = spectra.draw_galaxies(rng, galaxies)
    # The 4000 Å break leaves g at z = 0.4, and lies in i at z = 0.9.
    near, far = (np.abs(galaxies.redshift - z) < 0.05 for z in (0.2, 0.9))
    assert colours[far, 1].mean() > colours[near, 1].mean() + 0.2
    assert chromatic[far, 0, 0].mean() < chromatic[near, 0, 0].mean() - 0.01


def test_a_file_that_has_no_templates_is_refused(tmp_path):
    np.savez(tmp_path / "other.npz", wavelength=np.ones(3))
    with pytest.raises(ValueError, match="lacks the arrays"):
        load_spectra(str(tmp_path / "other.npz"))
