"""What the guards against light that is not a galaxy do to m and n_eff.

Run as stray_light.py SURVEY_SCENES SPIKE_SCENES FOLDER. Each comparison is on the same pixels. Scenes are
kept in FOLDER, so a run can be stopped and continued.
"""

import dataclasses
import logging
import sys
from pathlib import Path

import numpy as np
from common import with_errors, write_table

from lsst.meas.fpfs.coadd.pixels import MASKED
from lsst.meas.fpfs.masks.regions import NO_SOURCES
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.imaging import render_each
from lsst.meas.fpfs.simulation.patch import Patch
from lsst.meas.fpfs.simulation.survey import DP2_EXACT
from lsst.meas.fpfs.validation.cases import CASES
from lsst.meas.fpfs.validation.designs import DESIGNS, Trial
from lsst.meas.fpfs.validation.patches import NoiseBank, load_config
from lsst.meas.fpfs.validation.tally import TERMS

OFF = {"curvature_min": 0.0, "reject_single_band": False, "subtract_sky": False, "faint_spike_level": 0.0}


class RenderedOnce(Patch):
    renderings = None

    def render(self, views):
        self.renderings = self.renderings or super().render(views)
        return self.renderings


class WithoutSpikes(Patch):
    def render(self, views):
        def halos_only(sky):
            is_spike = sky.is_star[sky.owner] & (sky.profiles.stretch != 0)
            fluxes = np.where(is_spike[:, None], 0, sky.profiles.fluxes)
            return dataclasses.replace(sky, profiles=sky.profiles._replace(fluxes=fluxes))

        return render_each(
            [(halos_only(sky.with_stray_light()), g) for sky, g in views], self.bands, self.tract
        )


def new_trial(patch, scene, settings):
    return Trial(
        patch, load_config("survey", settings), NoiseBank(scene // 32), np.random.default_rng([2, scene])
    )


def sums_of(tally):
    sums = tally.sums()
    return [sums[TERMS[term]].sum() for term in ("signal", "expected", "response", "scatter", "area", "psf")]


def survey_scene(scene):
    """Return the sums with the guards off, and on."""
    patch = RenderedOnce(DP2_EXACT, Tract(20), np.random.default_rng([23, scene]))
    trials = (new_trial(patch, scene, settings) for settings in (OFF, {}))
    return [sums_of(DESIGNS["sequence"](trial, scene % 2, (-1) ** (scene // 2))) for trial in trials]


def spike_scene(scene):
    """Return the sums for gamma_1 under fixed masks: with spikes and without, and their sources likewise."""
    conditions, sums, masked = CASES["basic_fixed_masks"].conditions, [], None
    for kind in (Patch, WithoutSpikes):
        patch = kind(conditions, Tract(14), np.random.default_rng([24, scene]))
        if masked is None:
            trial = new_trial(patch, scene + 1, {}).with_masks_of(patch.render([(patch.sky, (0, 0))])[0])
            masked, config = trial.masked, trial.config
        trial = new_trial(patch, scene, {})._replace(config=config, masked=masked & MASKED)
        tally = DESIGNS["sequence"](trial, 0, (-1) ** scene)
        sums += [
            sums_of(tally),
            sums_of(tally._replace(entries=[off_spikes(e, masked) for e in tally.entries])),
        ]
    return sums


def off_spikes(entry, masked):
    rows = entry.measured.rows
    kept = masked[rows["y"] + 150, rows["x"] + 150] & NO_SOURCES == 0
    rows = rows.replace({"is_primary": rows["is_primary"] & kept})
    return entry._replace(measured=entry.measured._replace(rows=rows))


def scenes(function, count):
    for scene in range(int(count)):
        path = Path(sys.argv[3]) / f"{function.__name__}_{scene}.npy"
        if not path.exists():
            np.save(path, function(scene))
        yield np.load(path)


def survey_changes(total):
    signal, expected, response, scatter, area, psf = total.T
    ratios = [each[1] / each[0] - 1 for each in (response**2 / scatter / area, area, psf / response)]
    return [1e3 * np.diff(signal / expected)[0], *(100 * np.array(ratios))]


def spike_changes(total):
    m = 1e3 * total[:, 0] / total[:, 1]
    return [*(m[:2] - m[2:]), 100 * (total[1, 2] / total[0, 2] - 1)]


LINES = {
    (survey_scene, survey_changes): (
        "``survey``: m [10⁻³]",
        "``survey``: n_eff [%]",
        "``survey``: usable area [%]",
        "``survey``: sensitivity to PSF errors [%]",
    ),
    (spike_scene, spike_changes): (
        "m₁ from spikes, with the sources on faint ones kept [10⁻³]",
        "m₁ from spikes, with those sources dropped [10⁻³]",
        "Summed response, when they are dropped [%]",
    ),
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    lines = [
        (name, f"{value:+.2f} ± {error:.2f}")
        for ((function, changes), names), count in zip(LINES.items(), sys.argv[1:3], strict=True)
        for name, value, error in zip(
            names, *with_errors(changes, list(scenes(function, count))), strict=True
        )
    ]
    write_table("stray_light", ("Quantity", "Change"), lines)
