"""The sharp checks, which need no statistics."""

import galsim
import numpy as np
import pytest
from scenes import draw, psf_stamp, random_galaxies, total_response

from lsst.meas.fpfs import measure_image

SIZE = 160
STEP = 3e-4  # Rounding grows at a smaller step, and the curvature of the weight at a larger one.
PSF = psf_stamp(e1=0.08, e2=-0.08)
RESPONSES = {
    "wsel": "dwsel",
    "i_flux": "i_dflux",
    "i_apflux": "i_dapflux",
    **{f"fpfs_{name}": f"fpfs_d{name}" for name in ("e1", "e2", "m00", "m20", "snr")},
}


def measure_noiseless(image, **settings):
    return measure_image(image, PSF, noise=0 * image, variance=1.0, border=30, bands=["i"], **settings)


@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_finite_differences_equal_the_responses(correction):
    scene = galsim.Sum(random_galaxies(3, 45, 30, SIZE - 30, fluxes=(80, 800)))
    rows = measure_noiseless(draw([scene], PSF, SIZE), noise_correction=correction)
    partial = rows[(rows["wsel"] > 0.02) & (rows["wsel"] < 0.98)]
    assert len(partial) >= 3, "the scene must exercise the weight's response"

    for row in [*partial, *rows[rows["wsel"] == 1][:3]]:
        for n in (1, 2):
            sheared = []
            for shear in (STEP, -STEP):
                moved = scene.shift(-row["x"], -row["y"]).shear(**{f"g{n}": shear}).shift(row["x"], row["y"])
                found = measure_noiseless(draw([moved], PSF, SIZE), noise_correction=correction)
                (same,) = found[(found["x"] == row["x"]) & (found["y"] == row["y"])]
                sheared.append(same)
            for name, response in RESPONSES.items():
                difference = (sheared[0][name] - sheared[1][name]) / (2 * STEP)
                # float32 rounding over so small a step sets the floor; the weight's steps magnify it.
                floor = {"wsel": 0.1, "fpfs_e1": 3e-3, "fpfs_e2": 3e-3, "fpfs_m20": 5e-3 * row["fpfs_m00"]}
                tolerance = floor.get(name, 3e-3 * abs(row[name]))
                assert difference == pytest.approx(row[f"{response}_dg{n}"], rel=5e-3, abs=tolerance), name


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_a_scene_and_its_rotation_have_no_additive_bias(correction):
    scene, centre = galsim.Sum(random_galaxies(4, 40, 30, SIZE - 30)), (SIZE - 1) / 2
    rotated = scene.shift(-centre, -centre).rotate(90 * galsim.degrees).shift(centre, centre)
    images = [draw([each], PSF, SIZE) for each in (scene, rotated)]
    rows = np.concatenate([measure_noiseless(image, noise_correction=correction) for image in images])
    assert len(rows) > 40
    for n in (1, 2):
        assert abs(np.sum(rows["wsel"] * rows[f"fpfs_e{n}"]) / total_response(rows, n, n).sum()) < 1e-6
