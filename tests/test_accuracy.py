"""Short seeded bias tests."""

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

# Three times the error of four baseline batches, which the full campaign puts at 0.019 each.
LIMIT = 3 * 0.019 / 4**0.5


def run_case(name, correction, count, **changes):
    settings = {"noise_correction": correction}
    case = dataclasses.replace(CASES[name], seed=100, selections=("all",), settings=settings, **changes)
    return summarize({name: case}, {name: {index: run_batch(case, index) for index in range(count)}})[0]


@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_the_correction_removes_the_noise_bias(correction):
    result = run_case("baseline", correction, 4)
    assert (abs(result["m1"]) < LIMIT) == (correction != "none"), result["m1"]


@pytest.mark.parametrize("correction", ["renoise", "light", "none"])
def test_the_correction_removes_the_leakage_of_the_psf(correction):
    result = run_case("additive_psf", correction, 1)
    along_psf = (result["c1"] - result["c2"]) / 2
    assert (abs(along_psf) < 3e-4) == (correction != "none"), along_psf


@pytest.mark.parametrize("correction", ["renoise", "light"])
def test_turned_pairs_cancel_under_a_round_psf(correction):
    result = run_case("baseline", correction, 1, pairing="turned", cells=4, scenes=1, galaxies=50)
    assert result["detections"] > 500 and np.hypot(result["c1"], result["c2"]) < 1e-4


def test_the_control_variate_averages_to_zero_over_sub_pixel_shifts():
    tract, psf, steps = Tract(cells=1), psf_stamp(), 610
    # Blends that lie wholly inside the cell, faint enough for this lattice of shifts to resolve their spikes.
    spectrum = spectrum_of(random_galaxies(5, 70, 175, 275, fluxes=(150, 900)), tract.side)
    k, silence = 2j * np.pi * np.fft.fftfreq(tract.side), np.full((tract.side,) * 2, 1e-9)
    config = FpfsShearConfig()
    config.update(noise_correction="none", noise_covariance=[1.0], bands=["i"], star_source="none")
    variate, sums = ControlVariate(config, np.random.default_rng(0)), []
    for dy, dx in np.arange(steps)[:, None] * (1, 377) / steps % 1:  # A Fibonacci lattice.
        image = blur(spectrum * np.exp(k[:, None] * dy + k[: spectrum.shape[1]] * dx), psf)
        coadds = {"i": make_coadd(tract, 0, "i", image, 1.0, silence, psf)}
        measure_patch(*lay_out_patch(coadds, config), config, observe=variate)
        rows = variate.take_rows()
        sums.append(np.sum(rows["fpfs_e1"] * rows["dwsel_dg1"]))
    # Random shifts would leave this error on the mean, and a lattice leaves less.
    assert abs(np.mean(sums)) < 2 * np.std(sums) / steps**0.5
