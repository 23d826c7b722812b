"""What each choice of mask costs in area and in bias, on the same COSMOS scenes: masks.py SCENES."""

import sys

import numpy as np
from common import with_errors, write_table
from scipy.ndimage import laplace

from lsst.meas.fpfs.simulation.artifacts import mark_repairs
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import Survey
from lsst.meas.fpfs.validation.designs import DESIGNS, Trial
from lsst.meas.fpfs.validation.patches import NoiseBank, load_config
from lsst.meas.fpfs.validation.tally import TERMS

SURVEY, VISITS, ZEROED = Survey(structure=True, clustering=True), 12, ["NO_DATA", "SATURATED"]
# One visit whose FWHM is 20% off moves a coadd's second moments by this many square pixels.
BLUR = 2 * 0.2 / VISITS * 2.0**2


def untouched(coadd, light, rng):
    pass


def repaired(coadd, light, rng):
    mark_repairs(coadd, rng, 0.04)


def hit(coadd, light, rng):
    mark_repairs(coadd, rng, 0.008)
    coadd.image.array[coadd.mask.get("COSMIC_RAY") | coadd.mask.get("INTERPOLATED")] = np.nan
    mark_repairs(coadd, rng, 0.032)


def lose_a_visit(coadd, light, rng, plane):
    """Deepen the noise and change the PSF in boxes of 15 x 60 pixels, which cover 5% of the image."""
    boxes = rng.choice([-1, 0, 1], (len(light) // 15, len(light) // 60), p=[0.025, 0.95, 0.025])
    sign, louder = boxes.astype(np.float32).repeat(15, 0).repeat(60, 1), (VISITS / (VISITS - 1)) ** 0.5
    inside, image = sign != 0, coadd.image.array
    image[inside] = (light + louder * (image - light) + sign * BLUR / 2 * laplace(light))[inside]
    coadd.variance.array[inside] *= louder**2
    if plane == "REJECTED":
        coadd.noise_realizations[0].array[inside] *= louder
    coadd.mask.set(plane, inside)


def clipped(*arguments):
    lose_a_visit(*arguments, "CLIPPED")


def rejected(*arguments):
    lose_a_visit(*arguments, "REJECTED")


CASES = {
    "No artifact masks": (untouched, {"artifact_masks": []}),
    "The default masks": (untouched, {}),
    "4% marked as repaired: kept": (repaired, {}),
    "The same, with a fifth of them blank: filled": (hit, {}),
    "4% marked as repaired: set to zero": (
        repaired,
        {"mask_planes": [*ZEROED, "COSMIC_RAY", "INTERPOLATED"]},
    ),
    "5% CLIPPED: kept": (clipped, {}),
    "5% REJECTED: kept": (rejected, {}),
    "5% CLIPPED: set to zero": (clipped, {"mask_planes": [*ZEROED, "CLIPPED"]}),
}


class SpoiltPatch(Patch):
    """Renders its views once, and spoils each observation of them in the same way."""

    renderings = spoil = seed = None

    def render(self, views):
        self.renderings = self.renderings or super().render(views)
        return self.renderings

    def observe(self, rendering, noise):
        coadds = super().observe(rendering, noise)
        self.spoil(coadds["i"], rendering.images["i"], np.random.default_rng(self.seed))
        return coadds


def sums_of(scene):
    patch = SpoiltPatch(SURVEY, Tract(8), np.random.default_rng([10, scene]))
    for spoil, settings in CASES.values():
        patch.spoil, patch.seed = spoil, [11, scene]
        trial = Trial(
            patch, load_config("survey", settings), NoiseBank(10), np.random.default_rng([12, scene])
        )
        tally = DESIGNS["sequence"](trial, scene % 2, (-1) ** (scene // 2))
        yield [tally.sums()[TERMS[term]].sum() for term in ("signal", "expected", "rows", "area")]


def changes(total):
    signal, expected, rows, area = total.T
    return np.array([area / area[0], rows / rows[0], signal / expected - signal[0] / expected[0]])


sums = [list(sums_of(scene)) for scene in range(int(sys.argv[1]))]
(area, rows, m), (_, _, m_error) = with_errors(changes, sums)
print(f"{np.sum(sums, axis=0)[0, 2]:.0f} sources")
write_table(
    "masks",
    ["Case", "Area", "Sources", "Change in m [10⁻³]"],
    [
        [name, f"{area[n]:.1%}", f"{rows[n]:.1%}", f"{1e3 * m[n]:+.1f} ± {1e3 * m_error[n]:.1f}"]
        for n, name in enumerate(CASES)
        if n
    ],
)
