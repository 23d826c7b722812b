"""What each part of ``basic_fixed_masks`` adds to m: artifacts.py SCENES.

A scene gains one part at a time, under the same noise and masks, so each step has only its own part's error.
"""

import dataclasses
import sys

import numpy as np
from common import with_errors, write_table

from lsst.meas.fpfs.coadd.pixels import MASKED
from lsst.meas.fpfs.masks.smoothed import smoothed_at, to_mask_value
from lsst.meas.fpfs.simulation.coadds import PIXEL_SCALE
from lsst.meas.fpfs.simulation.imaging import render_each
from lsst.meas.fpfs.validation.designs import STEP, Trial, _reflected
from lsst.meas.fpfs.validation.patches import NoiseBank, Patch, load_config
from lsst.meas.fpfs.validation.survey_cases import SURVEY_CASES

PARTS = (
    "Setting the masked pixels to zero",
    "Filling cosmic rays and bad columns",
    "Stars, with their bleeds",
    "Their halos",
    "Their diagonal spikes",
)
CONFIG = load_config("survey", {})


def new_trial(case, scene):
    rng = np.random.default_rng([17, scene])
    return Trial(Patch(SURVEY_CASES[case].conditions, 14, rng), CONFIG, NoiseBank(scene // 32), rng)


def sums_outside(masked, rows, n):
    """Return the sums of w e_n and of its response, over the rows that a mask would keep."""
    y, x = (rows[name].astype(int) + 150 for name in "yx")
    near = smoothed_at(masked.view(np.uint8), MASKED, y, x, rows["sigma_arcsec"][0] / PIXEL_SCALE)
    kept, w, e = to_mask_value(near) <= CONFIG.max_mask_value, rows["wsel"], rows[f"fpfs_e{n}"]
    return kept @ (w * e), kept @ (w * rows[f"fpfs_de{n}_dg{n}"] + e * rows[f"dwsel_dg{n}"])


def with_halos(sky):
    """Add the stars' stray light, less their spikes."""
    sky = sky.with_stray_light()
    is_spike = sky.is_star[sky.owner] & (sky.profiles.stretch != 0)
    fluxes = np.where(is_spike[:, None], 0, sky.profiles.fluxes)
    return dataclasses.replace(sky, profiles=sky.profiles._replace(fluxes=fluxes))


def measure_scene(scene):
    """Return the ladder's signal and response by component, with no part and then with each added."""
    component, step = scene % 2, STEP * (-1) ** (scene // 2)
    shears = [tuple(g) for g in np.outer(np.tanh([0, step / 6**0.5, step]), np.eye(2)[component])]
    plain, full = new_trial("basic", scene), new_trial("basic_fixed_masks", scene)
    noise = full.draw_noise()
    noises, views = (noise, _reflected(full, noise), noise), [(full.patch.sky, g) for g in shears]
    galaxies, everything = (
        plain.patch.render([(plain.patch.sky, g) for g in shears]),
        full.patch.render(views),
    )
    full = full.with_masks_of(everything[0])
    steps = [
        (full._replace(masked=None), galaxies),
        (full, galaxies),
        (full, [dataclasses.replace(image, bands=full.patch.bands) for image in galaxies]),
        (full, render_each(views, full.patch.bands, full.patch.tract)),
        (full, render_each([(with_halos(sky), g) for sky, g in views], full.patch.bands, full.patch.tract)),
        (full, everything),
    ]
    found = np.zeros((len(steps), 2, 2))
    for own_sums, (trial, images) in zip(found, steps, strict=True):
        catalogs = (trial.measure(image, own).rows for image, own in zip(images, noises, strict=True))
        shapes, responses = np.transpose(
            [sums_outside(full.masked, rows, component + 1) for rows in catalogs]
        )
        own_sums[component] = (shapes[2] - shapes[0]) / step, responses @ [0.25, 0.5, 0.25]
    return found


def changes(total):
    m = 1e3 * total[..., 0] / total[..., 1]
    m = np.column_stack([m, m.mean(axis=1)])
    return [*np.diff(m, axis=0), m[-1] - m[0]]


values, errors = with_errors(changes, [measure_scene(scene) for scene in range(int(sys.argv[1]))])
lines = [
    (part, *(f"{value:+.2f} ± {error:.2f}" for value, error in zip(*found, strict=True)))
    for part, *found in zip((*PARTS, "All five"), values, errors, strict=True)
]
write_table("artifacts", ("Part", "Δm₁ [10⁻³]", "Δm₂ [10⁻³]", "Δm [10⁻³]"), lines)
