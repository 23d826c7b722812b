"""``survey.yaml``'s tables for a small griz field with stars and masks, against stored ones.

Run this file as a script to store new tables, after a change that is meant to alter the results.
"""

import galsim
import numpy as np
import pyarrow.parquet as pq
import pytest
from scenes import DATA, ROOT, blur, random_galaxies, spectrum_of, star, white_noise

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd

TRACT = Tract(cells=3)
STORED = DATA / "survey_reference"
TABLES = ("catalog", "cells", "masks", "psf_stars")


def moffat(fwhm):
    profile = galsim.Moffat(beta=3, fwhm=fwhm, trunc=3.3).shear(e1=0.03, e2=-0.02)
    return profile.drawImage(nx=37, ny=37, scale=0.2, dtype=float).array


def make_field():
    """The seeing jumps at x = 450; r has a trail, g has repaired pixels, and z lacks a strip."""
    side, rng = TRACT.side, np.random.default_rng(19)
    galaxies = random_galaxies(2, 260, 130, side - 130, fluxes=(150, 8000))
    places = 185 + 76 * np.indices((6, 6)).reshape(2, -1).T[::3] + rng.uniform(-9, 9, (12, 2))
    stars = [star(y, x, rng.uniform(1.5e4, 6e4)) for y, x in places]
    parts = [
        spectrum_of(profiles, side)
        for profiles in (galaxies[::2], galaxies[1::2], [*stars, star(375.3, 290.6, 2e6)])
    ]
    y, x = np.indices((side, side))
    coadds = {}
    for number, band in enumerate("griz"):
        spectrum = (0.5 + 0.3 * number) * parts[0] + (1.2 - 0.1 * number) * parts[1] + parts[2]
        sharp, blurred, sigma = moffat(0.85 - 0.03 * number), moffat(0.95 - 0.03 * number), 1 + 0.3 * number
        sky, noise = sigma * white_noise(ord(band), 2, side, side)
        image = np.where(x < 450, blur(spectrum, sharp), blur(spectrum, blurred)) + sky
        if band == "r":
            image += 12 * np.exp(-0.5 * ((y - 540 - 0.05 * x) / 2.5) ** 2)
        psfs = np.array([[sharp] * 3 + [blurred] * 2] * 5)
        coadds[band] = make_coadd(TRACT, 0, band, image, sigma**2, noise, psfs)
        coadds[band].mask.set("SATURATED", image > 3e4)
    coadds["g"].mask.set("COSMIC_RAY", rng.random((side, side)) < 0.003)
    coadds["z"].mask.set("NO_DATA", (abs(x - 220) < 6) & (y < 260))
    return coadds


def measure_field():
    config = FpfsShearConfig()
    config.load(ROOT / "config" / "survey.py")
    return FpfsShearTask(config=config).run(make_field())


@pytest.fixture(scope="module")
def results():
    return measure_field()


@pytest.mark.parametrize("name", TABLES)
def test_the_table_is_unchanged(results, name):
    stored, table = pq.read_table(STORED / f"{name}.parquet"), getattr(results, name)
    assert len(table) == len(stored) > 3
    for column in stored.column_names:
        expected, found = np.asarray(stored[column]), np.asarray(table[column])
        if expected.dtype.kind == "f":
            # Processors round float32 sums differently.
            scale = np.max(np.abs(expected), where=np.isfinite(expected), initial=0)
            np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3 * scale + 1e-6, err_msg=column)
        else:
            np.testing.assert_array_equal(found, expected, err_msg=column)
    for column in {"ra", "dec"} & set(stored.column_names):
        np.testing.assert_allclose(table[column], stored[column], rtol=0, atol=0.002 / 3600)


def test_the_field_has_each_feature(results):
    assert set(results.masks["kind"].to_pylist()) >= {"star", "trail"}
    assert np.any(results.cells["i_matched_seams"])
    assert results.cells["masked_area_pixels"].to_numpy().any()


if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    tables = measure_field()
    for name in TABLES:
        pq.write_table(getattr(tables, name), STORED / f"{name}.parquet", compression="zstd")
