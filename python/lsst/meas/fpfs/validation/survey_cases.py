"""The campaign's cases on COSMOS galaxies. Each has a fixed seed and a planned size."""

from __future__ import annotations

__all__ = ["SURVEY_CASES", "SURVEY_COMPARISONS", "SurveyCase"]

import dataclasses
from dataclasses import replace
from typing import Any

from ..simulation.survey import DP2, Survey
from .selections import COLOUR_BINS, CUTS


@dataclasses.dataclass(frozen=True)
class SurveyCase:
    """A survey and the pipeline to measure it with. Cases with one seed see the same galaxies."""

    seed: int
    batches: int
    """The planned size."""
    about: str
    """A line for the table of results."""
    conditions: Survey
    pipeline: str = "survey"
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Overrides of the pipeline's `FpfsShearConfig`."""
    selections: tuple[str, ...] = ("all",)
    """Keys of `.SELECTIONS`; the first gives the case's own result."""
    reference: str | None = None
    """A larger case with the same seed, to whose m this case adds the difference on their shared scenes."""
    design: str = "ladder"
    """A key of `.DESIGNS`."""
    cells: int = 14
    scenes: int = 2


_BINS = ("all", *COLOUR_BINS)
_BASIC = Survey()
_ELLIPTICAL = Survey(psf_e=(0.08, -0.08))
_SHEARED_NOISE: dict[str, Any] = {"noise_kernel": "lanczos3", "noise_shear": 0.06}
_ARTIFACTS: dict[str, Any] = {"star_density": 18.0, "bright_stars": True, "defects": True}
_WARPED = Survey(noise_kernel="lanczos3")
_SHALLOW = Survey(sky_noise=4.0, seeing=(1.2, 1.2))

SURVEY_CASES = {
    "survey": SurveyCase(101, 100, "Everything at once, at DP2's depth", DP2, selections=_BINS),
    "survey_deep": SurveyCase(102, 100, "The same, at ten years", replace(DP2, years=10.0), selections=_BINS),
    "survey_paper": SurveyCase(103, 100, "As survey, with the paper's estimator", DP2, "shear"),
    "basic": SurveyCase(104, 100, "Round PSF, white noise", _BASIC, selections=("all", *CUTS)),
    "basic_psf_ellipticity": SurveyCase(105, 100, "PSF e = (0.08, −0.08)", _ELLIPTICAL),
    # Three times the variance of a coadd of 100 exposures, each with an rms of 0.01.
    "basic_psf_variation": SurveyCase(
        106, 100, "PSF varies within cells, by 0.0017", Survey(psf_variation=0.01 * (3 / 100) ** 0.5)
    ),
    "basic_noise_shear": SurveyCase(107, 100, "Lanczos-3 noise, sheared by 0.06", Survey(**_SHEARED_NOISE)),
    "basic_stars": SurveyCase(108, 100, "50 stars a square arcminute", Survey(star_density=50.0)),
    "basic_artifacts": SurveyCase(
        109, 100, "Bright stars, bleeds, cosmic rays, bad columns", Survey(**_ARTIFACTS)
    ),
    "basic_no_correction": SurveyCase(
        110, 4, "No noise correction: a control", _BASIC, settings={"noise_correction": "none"}
    ),
    "additive_survey": SurveyCase(
        111,
        100,
        "Elliptical PSF, sheared noise and DP2's masks",
        replace(
            _ELLIPTICAL, **_SHEARED_NOISE, star_density=2.0, bright_stars=True, defects=True, repaired=0.005
        ),
        design="spun",
        scenes=4,
    ),
    "field": SurveyCase(112, 100, "Amplitude of ξ₊ and ξ₋", Survey(clustering=True), design="field"),
}

_FAULTS = {
    "level_off": ("Realization's variance 10% high", replace(_WARPED, plane_level=1.1)),
    "level_double": ("Realization's rms doubled", replace(_WARPED, plane_level=4.0)),
    "absent": ("No realization; warped noise", replace(_WARPED, plane_level=None)),
    "no_variance": ("No realization and no variance", replace(_WARPED, plane_level=None, has_variance=False)),
    "depth_step": ("Noise 1.5 times greater in strips", Survey(depth_step=1.5)),
}
for _seed, (_name, (_about, _survey)) in enumerate(_FAULTS.items(), 120):
    SURVEY_CASES[f"noise_{_name}"] = SurveyCase(_seed, 100, _about, _survey)
    SURVEY_CASES[f"noise_{_name}_renoise"] = SurveyCase(
        _seed + 10,
        100,
        "The same, with the paper's renoising",
        _survey,
        settings={"noise_correction": "renoise"},
    )

SURVEY_COMPARISONS = []
"""Pairs of cases that share their scenes."""

_YIELDS = {
    "deep": ("0.8″ and 1.3 nJy", Survey(sky_noise=1.3)),
    "shallow": ("1.2″ and 4 nJy", _SHALLOW),
    "knots": ("0.8″ and 1.3 nJy, with knots and bulges", Survey(sky_noise=1.3, structure=True)),
}
for _seed, (_name, (_about, _survey)) in enumerate(_YIELDS.items(), 140):
    SURVEY_CASES[f"yield_{_name}"] = SurveyCase(_seed, 100, _about, _survey)
    SURVEY_CASES[f"yield_{_name}_paper"] = SurveyCase(
        _seed, 100, "The same, with the paper's estimator", _survey, "shear"
    )
    SURVEY_COMPARISONS.append((f"yield_{_name}", f"yield_{_name}_paper"))

SURVEY_CASES["cut_psf"] = SurveyCase(
    141, 100, "As yield_shallow, with a PSF model cut at 35 pixels", replace(_SHALLOW, stamp_size=35)
)
SURVEY_COMPARISONS.append(("cut_psf", "yield_shallow"))
