"""The fast route against NumPy in float64."""

import numpy as np
import pytest
from scenes import DATA, psf_stamp, white_noise

from lsst.meas.fpfs import measure_image
from lsst.meas.fpfs.estimator.aperture import new_low_modes
from lsst.meas.fpfs.estimator.detection import PeakFinder
from lsst.meas.fpfs.estimator.renoising import NO_FILLS, Renoiser
from lsst.meas.fpfs.estimator.seams import NO_SEAMS, Seams
from lsst.meas.fpfs.estimator.window import RIM, Scratch, plan_window
from lsst.meas.fpfs.kernels import fft
from lsst.meas.fpfs.kernels.memory import aligned_zeros


@pytest.mark.parametrize("length", [2, 3, 72, 128, 216, 243, 324, 512])
def test_fft(length):
    strip, plan = white_noise(length, length, 32), fft.plan_fft(length)
    original = strip.copy()
    fft.forward(strip, plan)
    expected = np.fft.fft(original[:, :16] + 1j * original[:, 16:].astype(float), axis=0)
    np.testing.assert_allclose((strip[:, :16] + 1j * strip[:, 16:])[plan.row_of], expected, atol=5e-5)
    fft.inverse(strip, plan)
    np.testing.assert_allclose(strip / length, original, atol=5e-6)


@pytest.mark.parametrize(("cell_size", "sigma"), [(150, 2.6), (57, 3.1), (30, 2.6)])
@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_fields_and_their_variance(correction, cell_size, sigma):
    window = plan_window(cell_size, sigma)
    size, alpha = window.size, 0.4
    psf = psf_stamp(0.6, 0.1, -0.05)
    psf = 0.8 * psf + 0.2 * np.roll(psf, (1, -1), (0, 1))  # Lopsided, so that its transform is complex.
    covariance = np.array([[0.05, 0.1, 0.0], [0.25, 1.0, 0.25], [0.0, 0.1, 0.05]])
    image, noise = white_noise(1, 2, size, size)
    masked = (white_noise(2, size, size) > 2.5).astype(np.uint8)

    renoiser = Renoiser(window, covariance, correction, alpha, Scratch(window))
    variances = renoiser.adopt(psf.astype(np.float32), 1.0)
    fields, even = aligned_zeros(2, *window.field_shape), np.zeros((0, 0), np.float32)
    renoiser.make_fields((image, noise, even, NO_FILLS), (0, 0), masked, new_low_modes(window), fields)

    def transform(stamp):
        padded = np.pad(stamp, (0, size - len(stamp)))
        return np.fft.fft2(np.roll(padded, -(len(stamp) // 2), (0, 1)))

    ky, kx = np.meshgrid(*[2 * np.pi * np.fft.fftfreq(size)] * 2, indexing="ij")
    inside = np.hypot(kx, ky) * size / (2 * np.pi) < window.annulus_count - 1e-9
    transfer = inside * np.exp(-0.5 * (kx**2 + ky**2) * (sigma**2 - 1.4**2)) / transform(psf)
    power = np.abs(transfer) ** 2 * np.exp(-(kx**2 + ky**2) * 1.4**2) * transform(covariance).real
    rotated = np.roll(np.rot90(power), 1, axis=0)
    first, kept = window.margin - RIM, cell_size + 2 * RIM

    def filtered(pixels, factor=1.0):
        return np.fft.ifft2(
            np.fft.fft2(pixels * np.outer(window.taper, window.taper)) * transfer * factor
        ).real[first:, first:][:kept, :kept]

    sky = filtered(image * (1 - masked))
    if correction == "renoise":
        lands = np.roll(np.rot90(masked, -1), -((size - cell_size) % 2), axis=1)
        added = np.rot90(filtered(noise * (1 - lands)))
        expected, total = [sky + added, sky - added], power + rotated
    elif correction == "light":
        total = (1 + alpha**2) * np.maximum(power, rotated)
        ratio = np.where(inside, total, 2) / np.where(inside, power, 1)
        added = filtered(noise * (1 - masked), np.sqrt(ratio - 1))
        scaled = filtered(noise * (1 - masked), np.sqrt(ratio - 1) * ratio / (ratio - 1))
        expected = [sky + added, sky + added - scaled]
    else:
        expected, total = [sky, sky], power
    np.testing.assert_allclose(fields[:, :kept, :kept], expected, atol=2e-4)
    steps = [1, 2 - 2 * np.cos(kx), 2 - 2 * np.cos(ky)]
    np.testing.assert_allclose(variances[:3], [np.mean(total * step) for step in steps], rtol=1e-4)


def test_detection_skips_only_pixels_of_zero_weight(monkeypatch):
    field = np.load(DATA / "reference_field.npz")
    arguments = {"noise": field["noise"], "variance": 1.69, "snr_min": 3.0, "border": 100}
    fast = measure_image(field["image"], field["psf"], **arguments)
    monkeypatch.setattr(PeakFinder, "find", lambda *_: np.argwhere(np.ones((150, 150))).copy())
    assert len(fast) > 20
    np.testing.assert_array_equal(measure_image(field["image"], field["psf"], **arguments), fast)


def test_a_seam_at_the_windows_side_reads_nothing_stale():
    window, fields = plan_window(6, 2.6, 2.6), []
    scratch, (image, noise) = Scratch(window), white_noise(1, 2, window.size, window.size)
    seams = Seams(np.full(NO_SEAMS.filters.shape, 0.01, np.float32), 2, 30, window.size - 20, 150)
    renoiser, even = Renoiser(window, np.ones((1, 1)), "none", 0.3, scratch), np.zeros((0, 0), np.float32)
    for stale in (0.0, 1e6):
        renoiser.adopt(psf_stamp(0.6).astype(np.float32), 1.0)
        fields.append(aligned_zeros(2, *window.field_shape))
        scratch.frames[:] = fields[-1][:] = stale
        planes, masked = (image, noise, even, NO_FILLS), np.zeros((0, 0), np.uint8)
        renoiser.make_fields(planes, (0, 0), masked, new_low_modes(window), fields[-1], seams)
    np.testing.assert_array_equal(*(each[:, : window.field_side, : window.field_side] for each in fields))
