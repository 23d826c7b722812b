"""The short cuts of the compiled loop over cells, each against the long way."""

import numpy as np
import pytest
from scenes import make_task, measure_window, psf_stamp, white_noise

from lsst.meas.fpfs.estimator.deconvolution import as_stamps
from lsst.meas.fpfs.estimator.modes import sample_modes
from lsst.meas.fpfs.estimator.pixels import Band, Fills
from lsst.meas.fpfs.estimator.renoising import CELL_BAND
from lsst.meas.fpfs.estimator.window import plan_window
from lsst.meas.fpfs.kernels.packed import Packed
from lsst.meas.fpfs.noise.covariance import WHITE
from lsst.meas.fpfs.patch import cell_meter
from lsst.meas.fpfs.patch.shared_mask import share_masks

# Noise alone then gives plenty of maxima.
FAINT = {"detection": "maxima", "snr_min": 1.5, "omega_snr": 0.5}


def make_band(seed, side, **members):
    image, noise = white_noise(seed, 2, side, side)
    psfs = as_stamps(psf_stamp(0.55 + 0.05 * seed, 0.1, -0.05)[None])
    return Band(image, noise, np.zeros(image.shape, np.uint8), WHITE, psfs)._replace(**members)


def measure_cells(bands, window, starts=(0,), order=2, variance=1.0, in_shape=True, **settings):
    cells = np.zeros((len(starts), len(bands)), CELL_BAND)
    cells["is_measured"], cells["tolerance"] = True, np.inf
    cells["variance"], cells["in_shape"] = variance, in_shape
    meter = cell_meter.CellMeter(
        bands, window, make_task(**FAINT, **settings).config, order, share_masks(bands)
    )
    corners = np.add.outer(starts, [window.margin] * 2)
    return [cell for _, cell in meter.measure(corners, cells, np.zeros(len(starts)), None)]


@pytest.mark.parametrize(("cell_size", "sigma", "order"), [(150, 2.6, 2), (57, 3.1, 4)])
@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_each_bands_derivatives_are_those_of_its_own_fields(correction, cell_size, sigma, order):
    window, variances = plan_window(cell_size, sigma), [1.0, 0.5, 2.0]
    bands = [make_band(seed, window.size) for seed in range(3)]
    (cell,) = measure_cells(bands, window, [0], order, variances, [1, 1, 0], noise_correction=correction)
    found, wanted = cell.candidates, np.add.outer(*[range(order + 1)] * 2) <= order
    assert len(found.peaks) > 3
    combined = 0
    for n, (band, variance) in enumerate(zip(bands, variances, strict=True)):
        fields, _ = measure_window(
            *band[:2], band.psfs[0], window, variance=variance, noise_correction=correction
        )
        expected = sample_modes(fields, found.peaks, found.offsets, sigma, np.array([order]))[:, :, 0]
        np.testing.assert_allclose(
            found.flux_derivatives[:, n][..., wanted], expected[..., wanted], atol=1e-4
        )
        combined += cell.noise.band_weights[n] * expected[..., wanted]
    shapes = found.shape_derivatives[..., : order + 1, : order + 1]
    np.testing.assert_allclose(shapes[..., wanted], combined, atol=1e-4)


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_fills_are_as_if_they_were_in_the_noise(correction):
    window, rng = plan_window(57, 2.6), np.random.default_rng(0)
    band = make_band(0, window.size + 20)
    y, x = np.array(np.nonzero(rng.random(band.noise.shape) < 0.05), np.int32, order="C")
    fills, filled = Fills(y, x, rng.standard_normal(len(y), np.float32)), band.noise.copy()
    filled[y, x] = fills.values
    band.masked[40:44, 70:80] = 1  # Rotated noise then needs a copy of the window.
    found, expected = (
        measure_cells([each], window, [10], noise_correction=correction)[0].candidates
        for each in (band._replace(noise_fills=fills), band._replace(noise=filled))
    )
    assert len(found.peaks) > 3
    np.testing.assert_allclose(found.shape_derivatives, expected.shape_derivatives, atol=1e-4)


@pytest.mark.parametrize("room", [1, 30])
def test_no_candidate_is_lost_for_want_of_room(monkeypatch, room):
    window = plan_window(57, 2.6)
    arguments = [make_band(seed, window.size + 40) for seed in range(2)], window, range(0, 40, 4)
    expected = measure_cells(*arguments)
    assert sum(len(cell.mask_values) for cell in expected) > 3 * room
    monkeypatch.setattr(cell_meter, "_ROOM", room)
    for found, cell in zip(measure_cells(*arguments), expected, strict=True):
        np.testing.assert_equal(found.candidates, cell.candidates)


def test_a_window_that_leaves_the_image_is_refused():
    window = plan_window(57, 2.6)
    with pytest.raises(ValueError, match="leaves the image"):
        measure_cells([make_band(0, window.size)], window, [0, 1])


def test_packed_items_must_have_one_type():
    with pytest.raises(TypeError, match="one type"):
        Packed([(np.zeros(2), 1), (np.zeros(2, np.float32), 1)])
