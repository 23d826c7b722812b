"""The estimator against values that it did not compute."""

import numpy as np
import pytest
from scenes import DATA, measure_window, psf_stamp, total_response

from lsst.meas.fpfs import measure_image
from lsst.meas.fpfs.estimator.modes import shapelets
from lsst.meas.fpfs.estimator.window import plan_window

FIELD = dict(np.load(DATA / "reference_field.npz"))


def test_reference_field():
    arguments = {name: FIELD[name] for name in ("noise", "variance", "pixel_scale", "border")}
    rows = measure_image(FIELD["image"], FIELD["psf"], **arguments)
    expected = {name.removeprefix("expected_"): values for name, values in FIELD.items()}

    np.testing.assert_array_equal([rows["x"], rows["y"]], [expected["x"], expected["y"]])
    np.testing.assert_allclose(rows["wsel"], expected["wsel"], rtol=0, atol=2e-3)
    np.testing.assert_allclose(rows["fpfs_snr"], expected["fpfs_snr"], rtol=1e-4)
    for n in (1, 2):
        e = f"fpfs_e{n}"
        np.testing.assert_allclose(rows["wsel"] * rows[e], expected["wsel"] * expected[e], rtol=0, atol=2e-4)
        pairs = [(rows[name], expected[name]) for name in (f"fpfs_de{n}_dg{n}", f"dwsel_dg{n}")]
        for ours, theirs in [*pairs, (total_response(rows, n, n), total_response(expected, n, n))]:
            assert np.all(np.abs(ours - theirs) < 1e-2 * np.maximum(1, np.abs(theirs)))


def test_linear_modes_agree_with_anacal():
    anacal = pytest.importorskip("anacal")
    image, psf = FIELD["image"].astype(np.float32), psf_stamp(e1=0.05, e2=-0.03)
    window = plan_window(250, 2.6)
    _, measured = measure_window(
        image, 0 * image, psf, window, variance=1.69, first=50, noise_correction="none"
    )
    cell = measured.candidates
    ours = shapelets({index: cell.shape_derivatives[:, 1, 0, *index] for index in np.ndindex(5, 5)})

    wide = np.pad(psf, (47, 46))  # AnaCal transforms a stamp of this size about each position.
    task = anacal.fpfs.FpfsTask(npix=128, pixel_scale=0.2, sigma_shapelets=0.52, kmax=2.4, psf_array=wide)
    positions = np.array([tuple(peak + 50 + 64) for peak in cell.peaks], dtype=[("y", float), ("x", float)])
    theirs = task.run(np.pad(image.astype(float), 64), wide, det=positions)["data"]

    assert len(positions) > 50
    for name, modes in ours.items():
        # AnaCal's modes are per square arcsecond.
        np.testing.assert_allclose(
            modes, theirs[name] * 0.2**2, rtol=0, atol=0.02 * measured.noise.sigma_0, err_msg=name
        )
