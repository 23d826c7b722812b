"""Recover a halo's reduced shear from blended, noisy COSMOS galaxies: strong_shear.py SCENES."""

import sys

import numpy as np
from common import make_task, with_errors, write_table

from lsst.meas.fpfs.analysis import tangential_shear
from lsst.meas.fpfs.analysis.strong_shear import stretch
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.imaging import render_each
from lsst.meas.fpfs.simulation.survey import Survey

TRACT, SURVEY = Tract(cells=20), Survey()
SHEARS, EDGES = np.array([0.4, 0.3, 0.2, 0.1]), np.array([30, 950, 1300, 1550, 2400])  # pixels
CENTRE = TRACT.projection.pixel_to_sky(x=1499.5, y=1499.5)


def halo(y, x, redshift):
    """Return a tangential shear that is level within each annulus, so that the truth needs no average."""
    offset = x + 1j * y - (1 + 1j) * (TRACT.side - 1) / 2
    shear = -SHEARS[np.digitize(abs(offset), EDGES[1:-1])] * np.exp(2j * np.angle(offset))
    return shear.real, shear.imag


def ring_sums(catalog):
    """Return each annulus's tangential ellipticity, its response across the radius, and half the trace."""
    rings = []
    for inner, outer in zip(EDGES[:-1] / 300, EDGES[1:] / 300, strict=True):
        arguments = {"ra": CENTRE.ra.deg, "dec": CENTRE.dec.deg, "min_sep": inner, "max_sep": outer}
        (exact,), (weak,) = (
            tangential_shear(catalog, **arguments, nbins=1, exact=exact, num_threads=1)
            for exact in (True, False)
        )
        terms = weak["gamma_t"] * weak["response"], exact["response"], weak["response"]
        rings.append(weak["npairs"] * np.array(terms))
    return np.transpose(rings)


def biases(sums):
    ellipticity, across, half_trace = sums
    ratio = ellipticity / across
    estimates = ratio * stretch(ratio), ellipticity / half_trace, ellipticity / (2 * half_trace - across)
    return np.array(estimates) / SHEARS - 1


task, sums, rows = make_task("survey"), [], 0
for scene in range(int(sys.argv[1])):
    rng = np.random.default_rng([12, scene])
    sky, bands = SURVEY.draw_sky(rng, TRACT), SURVEY.draw_bands(rng, TRACT)
    # Rotating the galaxies by thirds of a half circle cancels much of the noise of shapes and responses.
    images = render_each([(sky.rotated_in_place(angle), halo) for angle in (0, 60, 120)], bands, TRACT)
    catalogs = [task.run(image.observe(rng)).catalog for image in images]
    sums.append(ring_sums(catalogs))
    rows += sum(map(len, catalogs))


def in_percent(total):
    m = 100 * biases(total)
    return np.column_stack([m, np.average(m, axis=1, weights=SHEARS)])


names = "Exact: across the radius", "Half the trace", "Along the radius"
write_table(
    "strong_shear",
    [f"m in %, from {rows / 1e6:.1f} million rows", *(f"g = {g}" for g in SHEARS), "All, weighted by g"],
    [
        [name, *(f"{m:+.2f} ± {error:.2f}" for m, error in zip(values, errors, strict=True))]
        for name, values, errors in zip(names, *with_errors(in_percent, sums), strict=True)
    ],
)
