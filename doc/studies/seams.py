"""What a PSF that jumps at every edge does, against skies in which it does not: seams.py SCENES."""

import logging
import sys

import numpy as np
from common import make_task, with_errors, write_table

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.sample import make_sample
from lsst.meas.fpfs.simulation.atmosphere import draw_coadd_psf
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.imaging import Band, render_each
from lsst.meas.fpfs.simulation.survey import Survey

TRACT, SHEAR, JUMPS = Tract(cells=14), 0.03, (0.1, 0.2, 0.28)
PLAIN = {"bands": ["i"], "artifact_masks": [], "star_source": "none", "psf_star_magnitude_limit": 0.0}
TASKS = [
    make_task("survey", **PLAIN, psf_wings="keep", subtract_sky=False, match_seams=match)
    for match in (False, True)
]
# This reflection keeps the noise of the value field, and reverses that of the response field.
COS, SIN = (float(function(2 * np.arctan(0.34))) for function in (np.cos, np.sin))


def sums(task, coadds, parities=(0, 1)):
    """Return the weighted ellipticity, its response and its variance, in cells of some parities."""
    rows = Columns(task.run(coadds).catalog)
    _, ellipticity, response = make_sample(
        rows, lambda each: np.isin((each["cell_x"] + each["cell_y"]) % 2, parities)
    )
    return np.array([ellipticity.sum(), np.trace(response).sum(), np.sum(ellipticity**2)])


def measure_scene(bands, seed):
    """Return the sums without seams, with them unmatched, and with them matched."""
    rng, totals = np.random.default_rng(seed), 0
    sky, (first, second) = Survey().draw_sky(rng, TRACT), bands[0].draw_noise(rng, TRACT.side)
    for sign, noise in ((1, [first, second]), (-1, [COS * first + SIN * second, SIN * first - COS * second])):
        renderings = (render_each([(sky, (sign * SHEAR,) * 2)], [band], TRACT)[0] for band in bands)
        chequered, *even = (rendering.observe(rng, 0, {"i": noise}) for rendering in renderings)
        twin = sum(sums(TASKS[0], coadds, [parity]) for parity, coadds in enumerate(even))
        totals += np.array([twin, *(sums(task, chequered) for task in TASKS)]) * [sign / SHEAR, 1, 1]
    return totals


def figures(totals):
    signal, response, variance = totals.T
    m, n_eff = signal / response - 1, signal**2 / variance
    return [*(1e3 * (m[1:] - m[0])), 100 * (n_eff[2] / n_eff[0] - 1)]


def main(count):
    for jump in JUMPS:
        psfs = [draw_coadd_psf(1.15 * np.exp(side * jump / 2), 0.03, 0.0)[0] for side in (1, -1)]
        grid = [
            [psfs[(row + column) % 2] for column in range(TRACT.cells + 2)] for row in range(TRACT.cells + 2)
        ]
        bands = [Band("i", psf, 2.0, stamp_size=83) for psf in (grid, *psfs)]
        values = zip(
            *with_errors(figures, [measure_scene(bands, seed) for seed in range(count)]), strict=True
        )
        yield [jump, *(f"{value:+.1f} ± {error:.1f}" for value, error in values)]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    titles = ("Jump in ln FWHM", "m [10⁻³], unmatched", "m [10⁻³], matched", "n_eff [%], matched")
    write_table("seams", titles, list(main(int(sys.argv[1]))))
