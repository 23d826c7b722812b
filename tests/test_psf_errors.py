"""The forecast against the bias that a wrong PSF model really gives, on the same pixels."""

import dataclasses
import functools

import numpy as np
import pytest
from astropy.io import fits
from scenes import measure, shared_file
from scipy.ndimage import convolve
from test_docs import run_examples

from lsst.meas.fpfs.analysis import mean_shear, psf_bias
from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.sample import weigh_rows
from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.cli.paths import companion
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.sky import draw_sky, stars_at
from lsst.meas.fpfs.simulation.stamps import moffat

TRACT, SHEAR = Tract(cells=8), 0.04
# The kernel is fixed, or the wrong model could tip its choice and add noise to the comparison.
SETTINGS = {"detection": "maxima", "weighting": "learned", "noise_correction": "light"}
SETTINGS |= {"sigma_arcsec": 0.65, "kernel_over_fwhm": 0.0}
RIGHT = [Band("r", moffat(1.0), 1.5, stamp_size=83), Band("i", moffat(0.9), 2.0, stamp_size=83)]


@functools.cache
def images():
    rng = np.random.default_rng(0)
    sky = draw_sky(rng, TRACT.side, Population(None, magnitudes=(21, 25)))
    sky += stars_at(*rng.uniform(0, TRACT.side, (2, 80)), rng.uniform(18, 21, 80))
    return [render(sky, RIGHT, TRACT, (sign * SHEAR, 0.0)) for sign in (1, -1)]


def m_and_c(pair, corrected=False):
    plus, minus = (
        mean_shear(one.catalog, psf_stars=one.psf_stars if corrected else None).shear[0] for one in pair
    )
    return np.array([(plus - minus) / (2 * SHEAR), (plus + minus) / 2])


@functools.cache
def measured_with(model):
    """Measure both signs of the shear, with a model of the r band's PSF."""
    bands = [dataclasses.replace(RIGHT[0], model=model), RIGHT[1]]
    pair = (dataclasses.replace(image, bands=bands).observe(np.random.default_rng(1)) for image in images())
    return [measure(coadds, **SETTINGS) for coadds in pair]


def test_a_right_model_forecasts_nothing():
    results = measured_with(None)[0]
    bias = psf_bias(results.catalog, results.psf_stars)
    assert np.all(np.abs([bias.m / bias.m_error, bias.c / bias.c_error]) < 3) and bias.m_error.max() < 0.002


@pytest.mark.slow
@pytest.mark.parametrize(("model", "which"), [(moffat(0.985), 0), (moffat(1.0, -0.01), 1)], ids=["m", "c"])
def test_a_model_that_is_wrong_in_one_band(model, which):
    right, wrong = measured_with(None), measured_with(model)
    measured, left = ((m_and_c(wrong, corrected) - m_and_c(right))[which] for corrected in (False, True))
    bias = psf_bias(wrong[0].catalog, wrong[0].psf_stars)
    assert (bias.m, bias.c)[which][0] == pytest.approx(measured, rel=0.15)
    assert abs(left) < 0.2 * abs(measured) and abs(measured) > 0.005


@pytest.mark.slow
def test_the_manual():
    pytest.importorskip("treecorr")
    results = measured_with(moffat(1.0, -0.01))[0]
    names = run_examples("psf.rst", catalog=results.catalog, psf_stars=results.psf_stars)
    overall = psf_bias(results.catalog, results.psf_stars)
    np.testing.assert_allclose(names["table"]["xi_plus_psf"], overall.c[0] ** 2, rtol=0.4)


@pytest.mark.slow
def test_widening_a_real_stamp_moves_the_forecast_as_expected(tmp_path):
    image, stamp = (shared_file(f"real/des_g{kind}.fits") for kind in ("", "_psf"))
    variance, kernel, forecasts = 0.08, 0.9, []  # Square pixels added along each axis; arcseconds.
    for added in (0.0, variance):
        blur = np.array([added / 2, 1 - added, added / 2])
        wider = convolve(np.pad(fits.getdata(stamp).astype(float), 1), np.outer(blur, blur))
        fits.writeto(psf := tmp_path / f"{added}.fits", wider)
        settings = SETTINGS | {"sigma_arcsec": kernel}
        options = [word for name, value in settings.items() for word in ("-c", f"{name}={value}")]
        output = psf.with_suffix(".parquet")
        assert (
            main(["measure", str(image), "--psf", str(psf), "--band", "g", "--output", str(output), *options])
            == 0
        )
        rows = Columns(output)
        to_psf, to_shear = (np.trace(weigh_rows(rows, None, cause).response).sum() for cause in ("psf", "g"))
        # Per unit of P / R, which the wider model changes too, m is -2 times the residual size.
        forecasts.append(psf_bias(output, companion(output, "psf_stars")).m.mean() * to_shear / to_psf)
    assert forecasts[1] - forecasts[0] == pytest.approx(4 * variance * (0.263 / kernel) ** 2, rel=0.15)
