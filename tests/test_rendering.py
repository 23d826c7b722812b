"""The fast renderer against GalSim, and the sky that it draws."""

import logging

import galsim
import numpy as np
import pytest
from scenes import shared_file
from scipy.spatial import KDTree

from lsst.meas.fpfs.simulation import cosmos
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Galaxies, Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.lensing import gaussian_field, halo, in_slice, shear_at
from lsst.meas.fpfs.simulation.sky import draw_sky, stars_at
from lsst.meas.fpfs.simulation.stamps import moffat

TRACT = Tract(cells=1)
BUILT_IN = Population(None)


class OneGalaxy:
    def __init__(self, *values):
        self.galaxies = Galaxies(*np.array(values)[:, None])

    path = None

    def draw(self, rng, area):
        return self.galaxies


def by_galsim(profile, y, x):
    image = galsim.ImageD(TRACT.side, TRACT.side, xmin=0, ymin=0, scale=0.2)
    exact = profile.withGSParams(maxk_threshold=1e-5, folding_threshold=1e-3)
    return exact.drawImage(image, center=galsim.PositionD(x, y)).array


@pytest.mark.parametrize(
    ("index", "radius", "tolerance"), [(0.5, 0.5, 1e-4), (1.0, 0.1, 2e-3), (1.0, 0.8, 5e-3), (4.0, 0.4, 5e-3)]
)
def test_a_lensed_galaxy_is_galsims(index, radius, tolerance):
    sky = draw_sky(np.random.default_rng(1), TRACT.side, OneGalaxy(20.0, radius, index, 0.4, 1.0))
    sky.anchor[:] = 200.3 + 251.8j
    psf, angle = moffat(0.8, 0.05, -0.1), np.angle(sky.profiles.stretch[0]) / 2 + np.radians(30)
    image = render(sky.rotated_in_place(30), [Band("i", psf, 1.0)], TRACT, (0.1, -0.3)).images["i"]
    galaxy = galsim.Sersic(index, half_light_radius=radius, flux=10 ** (0.4 * (31.4 - 20)))
    galaxy = galaxy.shear(q=0.4, beta=angle * galsim.radians).shear(g1=0.1, g2=-0.3)
    expected = by_galsim(galsim.Convolve(galaxy, psf), 251.8, 200.3)
    np.testing.assert_allclose(image, expected, atol=tolerance * expected.max())


def test_each_cell_has_its_own_psf_and_stars_are_not_lensed():
    narrow, wide = moffat(0.9), galsim.Kolmogorov(fwhm=1.3).shear(e2=0.1)
    band = Band("r", [[narrow, wide, narrow]] * 3, 1.0, model=narrow)
    rendering = render(stars_at(222.2, 148.6, 20.0), [band], TRACT, (0.3, 0.0))
    left, right = (by_galsim(psf * 10 ** (0.4 * 11.4), 222.2, 148.6) for psf in (narrow, wide))
    expected = np.where(np.arange(TRACT.side) // 150 == 1, right, left)
    np.testing.assert_allclose(rendering.images["r"], expected, atol=2e-4 * expected.max())
    np.testing.assert_allclose(
        band.model_stamps[0, 0], narrow.drawImage(nx=35, ny=35, scale=0.2).array, atol=1e-5
    )
    with pytest.raises(ValueError, match="4 cells a side"):
        render(stars_at(0, 0, 20.0), [band], Tract(cells=2))


def test_the_lookalike_resembles_cosmos_whose_halves_are_disjoint():
    path, rng = shared_file("cosmos_fits.fits"), np.random.default_rng(0)
    fit, test, fake = (
        population.draw(rng, 200)
        for population in (Population(path, "fit"), Population(path, "test"), BUILT_IN)
    )
    assert not set(zip(*fit, strict=True)) & set(zip(*test, strict=True))
    assert len(fit.radius) / 200 == pytest.approx(191, rel=0.02)
    for real, other in zip(fit, fake, strict=True):
        quartiles = [
            np.percentile(a[g.magnitude < 25], (25, 50, 75)) for a, g in ((real, fit), (other, fake))
        ]
        np.testing.assert_allclose(*quartiles, rtol=0.15)


def test_a_catalog_that_is_not_given_is_announced_and_one_that_is_absent_is_refused(tmp_path, caplog):
    cosmos._warn_of_lookalike.cache_clear()
    with caplog.at_level(logging.WARNING):
        galaxies = Population().draw(np.random.default_rng(0), 1.0)
    assert len(galaxies.radius) > 100 and "built-in" in caplog.text
    with pytest.raises(FileNotFoundError, match=r"absent\.fits"):
        Population(tmp_path / "absent.fits").draw(np.random.default_rng(0), 1.0)


def test_structure_keeps_the_flux_and_colours_follow_redshift():
    sky = draw_sky(np.random.default_rng(0), 1500, BUILT_IN, structure=True)
    assert len(sky.owner) > 2 * len(sky.anchor) and sky.profiles.fluxes.min() > 0
    totals = np.bincount(sky.owner, sky.profiles.fluxes[:, 0])
    np.testing.assert_allclose(31.4 - 2.5 * np.log10(totals), sky.magnitudes[:, 0])
    reddest = [
        np.diff(sky.magnitudes[abs(sky.redshift - z) < 0.05]).mean(0).argmin() for z in (0.4, 0.75, 1.1)
    ]
    assert reddest == [0, 1, 2]  # The 4000 Å break passes through g - r, r - i and i - z.


def test_groups_are_clustered_and_their_separations_are_sheared():
    sky = draw_sky(np.random.default_rng(0), 4000, BUILT_IN, clustering=True)
    truth, count = sky.truth((0.2, 0.0)), len(sky.anchor)
    points = np.column_stack([truth["x"], truth["y"]])
    pairs = KDTree(points).query_pairs(15, output_type="ndarray")
    excess = len(pairs) / (count**2 / 2 * np.pi * 15**2 / 4080**2) - 1
    assert excess == pytest.approx(0.5 * 3**-0.8 * 2 / 1.2, rel=0.3)
    one, other = pairs[sky.anchor[pairs[:, 0]] == sky.anchor[pairs[:, 1]]].T
    unlensed = sky.offset[one] - sky.offset[other]
    expected = np.column_stack([unlensed.real, unlensed.imag]) @ galsim.Shear(g1=0.2).getMatrix()
    np.testing.assert_allclose(points[one] - points[other], expected, atol=1e-9)


def test_shear_fields():
    rng = np.random.default_rng(0)
    y, x, redshift = rng.uniform(0, [[3000], [3000], [2]], (3, 20000))
    assert np.array_equal(
        shear_at(in_slice((0.1, 0), 0.5, 1), y, x, redshift) != 0, abs(redshift - 0.75) < 0.25
    )
    assert shear_at(halo(0, 0, 100), *np.array([[0, 200.0], [50, 0], [1, 1]])) == pytest.approx([-0.4, 0.2])
    g = shear_at(gaussian_field(rng, 3000, 0.03, 40), y, x, redshift)
    assert [g.real.std(), g.imag.std()] == pytest.approx([0.03, 0.03], rel=0.1)
    with pytest.raises(ValueError, match="under 1"):
        shear_at((0.8, 0.8), y, x, redshift)
