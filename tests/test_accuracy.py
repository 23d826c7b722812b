"""Short seeded bias tests of the paper's estimator."""

import dataclasses

import numpy as np
import pytest
from scenes import blur, psf_stamp, random_galaxies, spectrum_of

from lsst.meas.fpfs import FpfsShearConfig
from lsst.meas.fpfs.patch.measure import measure_patch
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd
from lsst.meas.fpfs.validation.batch import run_batch
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.results import summarize
from lsst.meas.fpfs.validation.spikes import ControlVariate

pytestmark = pytest.mark.slow


def run_case(name, count, settings, **changes):
    case = dataclasses.replace(CASES[name], seed=100, selections=("all",), settings=settings, **changes)
    return summarize({name: case}, {name: {index: run_batch(case, index) for index in range(count)}})[0]


@pytest.mark.parametrize("correction", ["renoise", "none"])
def test_the_correction_removes_the_noise_bias(correction):
    # Loose cuts double the bias. The error is about 2.5 / sqrt(sources).
    result = run_case("baseline", 4, {"noise_correction": correction, "snr_min": 6.0, "c0": 1.0}, cells=10)
    assert (abs(result["m"]) < 3 * 2.5 / result["detections"] ** 0.5) == (correction != "none"), result["m"]


@pytest.mark.parametrize(("correction", "count"), [("renoise", 3), ("light", 1), ("none", 2)])
def test_the_correction_removes_the_leakage_of_the_psf(correction, count):
    result = run_case("additive_psf", count, {"noise_correction": correction})
    along_psf = (result["c1"] - result["c2"]) / 2
    assert (abs(along_psf) < 3e-4) == (correction != "none"), along_psf


def test_a_rotated_sky_cancels_under_a_round_psf():
    result = run_case("baseline", 1, {"noise_correction": "light"}, design="rotated", cells=5, scenes=1)
    assert result["detections"] > 500 and np.hypot(result["c1"], result["c2"]) < 1e-4


def test_the_control_variate_averages_to_zero_over_sub_pixel_shifts():
    tract, psf, steps = Tract(cells=1), psf_stamp(), 377
    # Blends that lie wholly inside the cell, faint enough for this lattice of shifts to resolve their spikes.
    spectrum = spectrum_of(random_galaxies(5, 70, 175, 275, fluxes=(100, 400)), tract.side)
    k, silence = 2j * np.pi * np.fft.fftfreq(tract.side), np.full((tract.side,) * 2, 1e-9)
    config = FpfsShearConfig()
    config.update(noise_correction="none", noise_covariance=[1.0], bands=["i"], star_source="none")
    variate, sums = ControlVariate(config, np.random.default_rng(0)), []
    for dy, dx in np.arange(steps)[:, None] * (1, 233) / steps % 1:  # A Fibonacci lattice.
        image = blur(spectrum * np.exp(k[:, None] * dy + k[: spectrum.shape[1]] * dx), psf)
        coadds = {"i": make_coadd(tract, 0, "i", image, 1.0, silence, psf)}
        measure_patch(*lay_out_patch(coadds, config), config, observe=variate)
        rows = variate.take_rows()
        # The control is the points between the pixels less those on them; each has the sign of its part.
        sums.append(
            np.hypot(rows["dwsel_dg1"], rows["dwsel_dg2"])
            @ np.array([rows["share"] > 0, rows["share"] < 0]).T
        )
    between, on_pixels = np.mean(sums, axis=0)
    assert between > 50 and on_pixels == pytest.approx(between, rel=0.03)
