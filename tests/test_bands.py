"""Which bands give a cell its shapes, and with what weights."""

import numpy as np
import pytest
from scenes import (
    TRACT,
    assert_same_tables,
    blur,
    columns,
    measure,
    psf_stamp,
    random_galaxies,
    spectrum_of,
    white_noise,
)

from lsst.meas.fpfs import CellFlag, measure_image
from lsst.meas.fpfs.simulation.coadds import make_coadd

SURVEY = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
SIGMAS = {"g": 1.0, "r": 1.2, "i": 1.9, "z": 3.7}
COLOURS = {"g": 0.68, "r": 1.0, "i": 1.34, "z": 1.65}
GAPS = (np.arange(TRACT.side) % 150 // 20 == 3) & np.ones((TRACT.side, 1), dtype=bool)


def planes():
    light = blur(spectrum_of(random_galaxies(1, 400, 0, TRACT.side), TRACT.side), psf_stamp())
    noises = {band: sigma * white_noise(ord(band), 2, *light.shape) for band, sigma in SIGMAS.items()}
    return {band: (COLOURS[band] * light + sky, plane) for band, (sky, plane) in noises.items()}


def griz(gaps=""):
    coadds = {
        band: make_coadd(TRACT, 0, band, image, SIGMAS[band] ** 2, plane, psf_stamp())
        for band, (image, plane) in planes().items()
    }
    for band in gaps:
        coadds[band].image.array[GAPS] = 0
        coadds[band].mask.set("NO_DATA", GAPS)
    return coadds


def test_gaps_in_a_weak_band_cost_no_area_and_its_fluxes_are_right_or_absent():
    results, whole = measure(griz("z"), **SURVEY), columns(measure(griz(), **SURVEY).catalog)
    rows, cells = columns(results.catalog), columns(results.cells)
    assert np.all(cells["usable_area"] == cells["area"]) and set(cells["bands"]) == {"g,r,i"}
    assert np.all(cells["z_flags"] & CellFlag.FLUX_ONLY.value)
    shapes = [name for name in rows if name.startswith(("fpfs_", "wsel", "dwsel"))]
    without = measure(griz(), bands=list("gri"), **SURVEY).catalog
    assert_same_tables(results.catalog.select(shapes), without.select(shapes))

    distance = np.abs(rows["x"] % 150 - 69.5) - 10
    for name in ("z_flux", "z_apflux", "z_dflux_dg1"):
        assert np.isnan(rows[name][distance < 0]).all() and np.isfinite(rows[name][distance > 10]).all()
    np.testing.assert_array_equal(rows["z_flux_flag"], np.isnan(rows["z_flux"]))
    assert np.sum(distance < 0) > 5
    colour = [np.nanmedian(each["z_flux"] / each["r_flux"]) for each in (rows, whole)]
    assert colour == pytest.approx([COLOURS["z"]] * 2, rel=0.02)


@pytest.mark.parametrize("gaps", ["griz", "gr"])
def test_gaps_that_much_of_the_light_shares_are_masked_in_every_band(gaps):
    cells = columns(measure(griz(gaps), **SURVEY).cells)
    assert set(cells["bands"]) == {"g,r,i,z"} and np.all(cells["usable_area"] < 0.85 * cells["area"])


def test_arrays_keep_a_weak_band_s_gaps_too():
    image, noise = np.swapaxes(list(planes().values()), 0, 1)
    mask, variance = np.array([GAPS & (band == "z") for band in SIGMAS]), np.square(list(SIGMAS.values()))
    rows = measure_image(image, psf_stamp(), noise=noise, variance=variance, mask=mask, bands=list(SIGMAS))
    in_gap = GAPS[0, rows["x"]]
    assert in_gap.sum() > 5 and np.isnan(rows["z_flux"][in_gap]).all() and np.isfinite(rows["r_flux"]).all()


@pytest.mark.parametrize(
    ("settings", "slope"),
    [({}, 0), (SURVEY, 1.5), (SURVEY | {"spectral_slope": 0.0}, 0), ({"spectral_slope": 3.0}, 3)],
)
def test_the_bands_are_weighed_for_a_spectrum_and_the_noise_is_that_of_their_sum(settings, slope):
    results = measure(griz(), **settings)
    rows, cells = columns(results.catalog), columns(results.cells)
    expected = np.array([483, 622, 755, 869.0]) ** slope / np.square(list(SIGMAS.values()))
    weights = np.array([rows[f"{band}_weight"] for band in SIGMAS])
    np.testing.assert_allclose(weights.mean(axis=1), expected / expected.sum(), rtol=0.02)
    fluxes, errors = (np.array([rows[f"{band}_flux{end}"] for band in SIGMAS]) for end in ("", "_err"))
    snr = np.sum(weights * fluxes, axis=0) / np.linalg.norm(weights * errors, axis=0)
    np.testing.assert_allclose(rows["fpfs_snr"], snr, rtol=1e-3)
    assert not np.any(cells["flags"] & CellFlag.FLUX_ONLY.value)


def test_a_gap_that_two_weak_bands_share_is_kept_too():
    cells = columns(measure(griz("iz")).cells)
    assert set(cells["bands"]) == {"g,r"} and np.all(cells["usable_area"] == cells["area"])
