"""The simulator's options, and its noise."""

import numpy as np
import pytest
from astropy.table import Table
from scenes import columns, measure, shared_file, white_noise

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.noise_fields import rotate_total
from lsst.meas.fpfs.simulation.patch import simulate_patch
from lsst.meas.fpfs.simulation.survey import Survey


def test_galaxies_can_be_moved_by_the_shear_and_stars_are_not():
    sky = Survey(star_density=20).draw_sky(np.random.default_rng(0), Tract(cells=2))
    before, after = sky.anchor - 299.5 * (1 + 1j), sky.moved((0.02, 0.0), 600).anchor - 299.5 * (1 + 1j)
    stretch = np.where(sky.is_star, 1, np.sqrt(1.02 / 0.98))
    assert sky.is_star.any()
    np.testing.assert_allclose(after, before.real * stretch + 1j * before.imag / stretch)


def test_detections_are_matched_to_their_sources_in_any_patch():
    coadds, patch = simulate_patch(Survey(magnitudes=(20, 24)), Tract(cells=3, patches=2), 0, number=3)
    rows, truth = columns(measure(coadds).catalog), patch.sky.truth()
    distances = np.hypot(rows["x"][:, None] - 300 - truth["x"], rows["y"][:, None] - 300 - truth["y"])
    redshift = patch.redshifts_at(rows["y"], rows["x"], rows["sigma_arcsec"])
    assert len(distances) > 30 and np.mean(distances.min(axis=1) < 1.5) > 0.85
    assert np.mean(redshift == truth["redshift"][distances.argmin(axis=1)]) > 0.9


def test_each_band_has_its_seeing_and_the_realization_its_own_level_and_spectrum():
    noise = {"noise_kernel": "lanczos3", "noise_shear": 0.06, "plane_shear": -0.06, "plane_level": 1.2}
    survey = Survey("ri", seeing_by_band=(1, 1.25, 1, 1), magnitudes=(30, 30), **noise)
    coadds, patch = simulate_patch(survey, Tract(cells=4), 0)
    r, i = (band.model_stamps.max() for band in patch.bands)
    assert i / r == pytest.approx(1.25**2, rel=0.03)
    planes = coadds["i"].image.array / 2.16, coadds["i"].noise_realizations[0].array / 2.16
    for plane, level, long_axis in zip(planes, (1, 1.2), (1, 0), strict=True):
        along, across = (np.mean(plane * np.roll(plane, 1, axis)) for axis in (long_axis, 1 - long_axis))
        assert plane.var() == pytest.approx(level, abs=0.01) and along > across + 0.05 > 0.08


def test_rotated_noise_keeps_its_total_and_stays_white():
    first, second = white_noise(0, 2, 300, 300)
    k = np.fft.fftfreq(300)
    ratio = 0.3 + np.abs(k[:, None] + k) * 4 * (np.abs(k) < 0.5) * (np.abs(k[:, None]) < 0.5)
    new_first, new_second = rotate_total(first, second, ratio)
    old, new = (
        np.fft.ifft2((np.fft.fft2(a) + ratio * np.fft.fft2(b)) / np.hypot(1, ratio)).real
        for a, b in ((first, second), (new_first, new_second))
    )
    np.testing.assert_allclose(new, np.rot90(old), atol=1e-5)
    fields = [new_first, new_second, np.roll(new_first, 1, 0), np.roll(new_second, 1, 1)]
    np.testing.assert_allclose(np.cov(np.reshape(fields, (4, -1))), np.eye(4), atol=0.02)
    assert np.corrcoef(first.ravel(), new_first.ravel())[0, 1] < 0.5


def test_catsim_galaxies_keep_their_parts(tmp_path):
    row = {f"{band}_ab": 22.0 for band in "griz"} | {"fluxnorm_disk": 6.0, "fluxnorm_bulge": 3.0}
    row |= {
        "fluxnorm_agn": 1.0,
        "a_d": 1.0,
        "b_d": 0.4,
        "a_b": 0.4,
        "b_b": 0.2,
        "pa_disk": 10,
        "pa_bulge": 55,
    }
    Table([row]).write(path := str(tmp_path / "catsim.fits"))
    sky = Survey(galaxy_catalog=path).draw_sky(np.random.default_rng(0), Tract(cells=1))
    _, trace, stretch, index, fluxes = (column[:3] for column in sky.profiles)
    assert len(sky.anchor) == pytest.approx(240 * (530 / 300) ** 2, rel=0.15) and list(index[:2]) == [1, 4]
    assert trace == pytest.approx([29, 5, 0]) and stretch[1] / stretch[0] == pytest.approx(1j * 3 / 21)
    assert fluxes[:, 2] == pytest.approx(np.array([0.6, 0.3, 0.1]) * 10 ** (0.4 * 9.4))
    with pytest.raises(ValueError, match="needs the COSMOS catalog"):
        Survey(galaxy_catalog=path, clustering=True).draw_sky(np.random.default_rng(0), Tract(cells=1))


def test_outside_catalogs():
    catalogs = {"galaxy_catalog": "btk_sample_input_catalog.fits", "star_catalog": "stars_med_june2018.fits"}
    paths = {key: str(shared_file(name)) for key, name in catalogs.items()}
    coadds, _ = simulate_patch(Survey(star_density=10, **paths), Tract(cells=3), 0)
    assert 30 < len(measure(coadds).catalog) < 400
    with pytest.raises(ValueError, match="lacks the columns"):
        simulate_patch(Survey(galaxy_catalog=paths["star_catalog"]), Tract(cells=3), 0)
