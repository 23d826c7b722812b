"""Compare a right and a wrong PSF model on the same pixels: psf_errors.py survey|paper SCENES [CASE ...]."""

import dataclasses
import functools
import sys

import galsim
import numpy as np
from common import make_task, write_table
from scipy.special import expit

from lsst.meas.fpfs.analysis import mean_shear, psf_bias
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.cosmos import Population
from lsst.meas.fpfs.simulation.imaging import Band, render
from lsst.meas.fpfs.simulation.sky import draw_sky, stars_at
from lsst.meas.fpfs.simulation.stamps import moffat

TRACT, SHEAR = Tract(cells=14), 0.03
SIDE, MIDDLE = TRACT.cells + 2, TRACT.cells * TRACT.cell_size / 2
PSF, STRIPES = moffat(1.0), [moffat(fwhm) for fwhm in (0.86, 1.02, 1.21, 1.38)]
WAVE = np.sin(2 * np.pi * (np.arange(SIDE) - 0.5) / TRACT.cells)


def band(psf, name="i", sigma=2.2):
    return Band(name, psf, sigma, stamp_size=83)


def in_stripes(psfs):
    return [[psfs[row // 4]] * SIDE for row in range(SIDE)]


ONE, WIDE, MIXED = (band(PSF),), (band(STRIPES[-1]),), (band(in_stripes(STRIPES)),)
TWO = band(moffat(1.05), "r", 2.6), band(PSF, "i", 3.5)


def claim(bands, model, **changes):
    """Return the true bands, and the same with another model of the first one's PSF."""
    return bands, (dataclasses.replace(bands[0], model=model, **changes), *bands[1:])


def lighter_wings():
    """Return a Moffat profile with beta = 2.6 for the true 2.5, and the same adaptive size."""
    trial = galsim.Moffat(beta=2.6, fwhm=1.0)
    true, found = (psf.drawImage(scale=0.05).FindAdaptiveMom().moments_sigma for psf in (PSF, trial))
    return trial.dilate(true / found)


# The truth is 0.5% wider than the model, which gives m; or has 0.004 more distortion, which gives c.
ERRORS = {
    "m": lambda psf, times: psf.dilate(1 / (1 + 0.005 * times)),
    "c": lambda psf, times: psf.shear(e1=-0.004 * times),
}
CASES = {"m cut": claim(WIDE, None, stamp_size=25), "m fourth": claim(ONE, lighter_wings())}
for symbol, wrong in ERRORS.items():
    CASES[f"{symbol} uniform"] = claim(ONE, wrong(PSF, 1))
    CASES[f"{symbol} band"] = claim(TWO, wrong(TWO[0].psf, 2))
    CASES[f"{symbol} wave"] = claim(ONE, [[wrong(PSF, 2 * height) for height in WAVE]] * SIDE)
    CASES[f"{symbol} kernels"] = claim(MIXED, in_stripes([wrong(psf, 1) for psf in STRIPES]))
ABOUT = {
    "cut": "Model cut at 25 pixels, in 1.4″ seeing",
    "fourth": "Right size, lighter wings",
    "uniform": "Uniform error",
    "band": "Twice that, in r but not in i",
    "wave": "A wave across the patch",
    "kernels": "Uniform, in 0.9″ to 1.4″ seeing",
}
SAMPLES = {
    "uniform": {"all": None, "bright": lambda rows: expit((23.5 - rows["i_mag"]) / 0.2)},
    "band": {"all": None, "blue": lambda rows: expit((rows["r_flux"] / rows["i_flux"] - 0.7) / 0.1)},
    "wave": {"left": lambda rows: rows["x"] < MIDDLE, "right": lambda rows: rows["x"] >= MIDDLE},
}


def sky_with_stars(rng):
    """Draw galaxies, and 1.5 stars a square arcminute from magnitude 18 to 22."""
    count = round(1.5 * (TRACT.side / 300) ** 2)
    stars = stars_at(*rng.uniform(0, TRACT.side, (2, count)), rng.uniform(18, 22, count))
    return draw_sky(rng, TRACT.side, Population(half="test")) + stars


def slope_and_offset(pair, select, corrected=False):
    plus, minus = (
        mean_shear(one.catalog, select=select, psf_stars=one.psf_stars if corrected else None).shear[0]
        for one in pair
    )
    return {"m": (plus - minus) / (2 * SHEAR), "c": (plus + minus) / 2}


def compare(estimator, scene, names):
    """Yield each sample's bias: as measured, as forecast, and as left by the correction."""
    sky = sky_with_stars(np.random.default_rng([13, scene]))
    image = functools.cache(lambda truth, sign: render(sky, truth, TRACT, (sign * SHEAR, 0.0)))

    @functools.cache
    def run(truth, claimed):
        # A wrong model could tip the choice of kernel, which would only add noise to the comparison.
        kernel = (
            {}
            if truth is MIXED
            else {"sigma_arcsec": 0.9 if truth is WIDE else 0.65, "kernel_over_fwhm": 0.0}
        )
        task, images = make_task(estimator, **kernel), (image(truth, sign) for sign in (1, -1))
        return [
            task.run(dataclasses.replace(one, bands=claimed).observe(np.random.default_rng([14, scene])))
            for one in images
        ]

    for name in names:
        (symbol, kind), (truth, claimed) = name.split(), CASES[name]
        for sample, select in SAMPLES.get(kind, {"all": None}).items():
            right, pair = slope_and_offset(run(truth, truth), select), run(truth, claimed)
            measured, left = (
                (slope_and_offset(pair, select, corrected)[symbol] - right[symbol])
                / (right["m"] if symbol == "m" else 1)
                for corrected in (False, True)
            )
            forecasts = [
                getattr(psf_bias(one.catalog, one.psf_stars, select=select), symbol)[0] for one in pair
            ]
            yield (name, sample), [measured, np.mean(forecasts), left]


def mean_and_error(values):
    """Format the mean over scenes of each column, in thousandths."""
    pairs = zip(np.mean(values, axis=0), np.std(values, axis=0, ddof=1) / len(values) ** 0.5, strict=True)
    return [f"{1e3 * mean:+.2f} ± {1e3 * error:.2f}" for mean, error in pairs]


estimator, scenes = sys.argv[1], range(int(sys.argv[2]))
tables = [dict(compare(estimator, scene, sys.argv[3:] or CASES)) for scene in scenes]
header = ["Bias", "The model's fault", "Sources", "Measured [10⁻³]", "Forecast", "After the correction"]
rows = [
    [name[0], ABOUT[name[2:]], sample, *mean_and_error([table[name, sample] for table in tables])]
    for name, sample in tables[0]
]
write_table(f"psf_{estimator}", header, rows)
