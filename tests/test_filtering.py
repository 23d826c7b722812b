"""The fast route against NumPy in float64."""

import numpy as np
import pytest
from scenes import DATA, measure_window, psf_stamp, white_noise

from lsst.meas.fpfs import measure_image
from lsst.meas.fpfs.estimator import cell
from lsst.meas.fpfs.estimator.detection import new_peak_finder
from lsst.meas.fpfs.estimator.window import RIM, plan_window
from lsst.meas.fpfs.kernels import fft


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

    settings = {"noise_correction": correction, "light_alpha": alpha}
    fields, found = measure_window(image, noise, psf, window, masked, covariance, **settings)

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
    m00, qx, qy = (np.mean(total * step) for step in (1, 2 - 2 * np.cos(kx), 2 - 2 * np.cos(ky)))
    sigmas = found.noise.sigma_0, found.noise.sigma_q
    np.testing.assert_allclose(sigmas, [m00**0.5, (qx**0.5 + qy**0.5) / 2], rtol=5e-5)


def test_detection_skips_only_pixels_of_zero_weight(monkeypatch):
    field = np.load(DATA / "reference_field.npz")
    arguments = {"noise": field["noise"], "variance": 1.69, "snr_min": 3.0, "border": 100}
    fast = measure_image(field["image"], field["psf"], **arguments)
    every_pixel = {"snr_floor": -np.inf, "w_floor": -1.0}
    monkeypatch.setattr(
        cell, "new_peak_finder", lambda *given: new_peak_finder(*given)._replace(**every_pixel)
    )
    assert len(fast) > 20
    np.testing.assert_array_equal(measure_image(field["image"], field["psf"], **arguments), fast)


def test_a_seam_at_the_windows_side_reads_nothing_stale():
    window = plan_window(6, 2.6, 2.6)
    image, noise = white_noise(1, 2, window.size, window.size)
    seams = (0.01, 1.0, 2, 30, window.size - 20, 150)
    fields = [
        measure_window(
            image, noise, psf_stamp(0.6), window, seams=seams, stale=stale, noise_correction="none"
        )[0]
        for stale in (0.0, 1e6)
    ]
    np.testing.assert_array_equal(*(each[:, : window.field_side, : window.field_side] for each in fields))
