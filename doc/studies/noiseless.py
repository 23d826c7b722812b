"""The bias that is not due to noise, source by source, on the sky of survey_exact: noiseless.py SCENES.

Each block of sky is sheared about its centre, positions included, so a blend changes as its response says.
What a source gains merely by moving is found from shifted skies, and taken out.
"""

import dataclasses
import logging
import sys

import numpy as np
from common import make_task, with_errors, write_table
from scipy.spatial import KDTree

from lsst.meas.fpfs.analysis.columns import Columns
from lsst.meas.fpfs.analysis.sample import make_sample
from lsst.meas.fpfs.patch.measure import measure_patch
from lsst.meas.fpfs.readers.cell_coadd import lay_out_patch
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import DP2_EXACT

# The simulated sky's level comes from a threshold, which would make it jump from one shear to the next.
SURVEY, TRACT, CONFIG = (
    dataclasses.replace(DP2_EXACT, subtract_sky=False),
    Tract(14),
    make_task("survey").config,
)
SHEAR, SHIFT, BLOCK, BORDER, NEAR_EDGE = 0.001, 0.07, 300, 25, 6
SIGNS = (1, -1, 1j, -1j)
OUTLIER = 3  # Times the mean response. A mask that changes between the skies can do that.


def measure(patch, rendering):
    blank = np.zeros((2, TRACT.side, TRACT.side), np.float32)
    layout, planes = lay_out_patch(patch.observe(rendering, dict.fromkeys("griz", blank)), CONFIG)
    planes = [dataclasses.replace(own, noiseless=True) for own in planes]
    rows = Columns(measure_patch(layout, planes, CONFIG).catalog)
    places = np.column_stack([rows["x_centroid"], rows["y_centroid"]]) - layout.padded_box.start[::-1]
    return places, *make_sample(rows, None)[1:]


def measure_scene(seed):
    """Sum each component's excess near the cells' edges, and elsewhere; the response; and the sources."""
    rng = np.random.default_rng(seed)
    patch, phase = Patch(SURVEY, TRACT, rng), rng.uniform(0, BLOCK, 2)
    anchor = patch.sky.anchor
    lever = ((np.column_stack([anchor.real, anchor.imag]) + phase) % BLOCK - BLOCK / 2) @ [1, -1j]
    changes = [(SHEAR * sign, 0) for sign in SIGNS] + [(0, SHIFT * sign) for sign in SIGNS]
    views = [
        (dataclasses.replace(patch.sky, anchor=anchor + g * lever + d), (g.real, g.imag)) for g, d in changes
    ]
    places, ellipticities, responses = zip(*(measure(patch, r) for r in patch.render(views)), strict=True)

    distances, matches = zip(*(KDTree(own).query(places[0]) for own in places), strict=True)
    places, e, r = (
        np.array([own[..., match] for own, match in zip(part, matches, strict=True)])
        for part in ([own.T for own in places], ellipticities, responses)
    )
    x, y = (places[0] + phase[:, None]) % BLOCK - BLOCK / 2
    along_x, along_y = (e[4::2] - e[5::2]) / (2 * SHIFT)
    motion = np.array([x, y]) * along_x + np.array([-y, x]) * along_y
    response = np.array([r[2 * i : 2 * i + 2, i, i].mean(axis=0) for i in range(2)])
    excess = np.einsum("iin->in", e[0:4:2] - e[1:4:2]) / (2 * SHEAR) - motion - response

    cells, within = np.divmod(places + 0.5, TRACT.cell_size)
    kept = (np.max(distances, axis=0) < 0.6) & (np.ptp(cells, axis=0) == 0).all(axis=0)
    kept &= np.maximum(abs(x), abs(y)) < BLOCK / 2 - BORDER
    smooth = kept & (abs(excess).max(axis=0) < OUTLIER * response.mean())
    near = np.minimum(within[0], TRACT.cell_size - within[0]).min(axis=0) < NEAR_EDGE
    return [
        excess @ (smooth & near),
        excess @ (smooth & ~near),
        response @ smooth,
        [smooth.sum(), kept.sum()],
    ]


def main(count):
    sums = [measure_scene(seed) for seed in range(count)]
    print("Sources that were used, and those with the outliers:", np.sum(sums, axis=0)[3])
    values, errors = with_errors(
        lambda total: 1e3 * np.array([*total[:2], total[0] + total[1]]) / total[2], sums
    )
    for name, *row in zip(
        (f"Within {NEAR_EDGE} pixels of an edge", "Elsewhere", "All"), values, errors, strict=True
    ):
        yield [name, *(f"{value:+.2f} ± {error:.2f}" for value, error in zip(*row, strict=True))]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    write_table("noiseless", ("Sources", "Their part in m₁ [10⁻³]", "In m₂"), list(main(int(sys.argv[1]))))
