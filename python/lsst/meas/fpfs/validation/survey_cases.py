"""The campaign's cases that the manual reports. Each has a fixed seed and a planned size."""

from __future__ import annotations

__all__ = ["SURVEY_CASES", "SURVEY_COMPARISONS", "Case"]

import dataclasses
from dataclasses import replace
from typing import Any

from ..simulation.survey import DP2, DP2_EXACT, Survey
from .selections import COLOUR_BINS, CUTS, REDSHIFT_BINS


@dataclasses.dataclass(frozen=True)
class Case:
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
    design: str = "sequence"
    """A key of `.DESIGNS`."""
    cells: int = 14
    scenes: int = 2
    """The patches in a batch, which lie in one tract."""
    components: tuple[int, ...] = (0, 1)
    """The indices of the components of shear that are applied."""

    @property
    def estimator(self) -> str:
        """In words."""
        base = (
            "the paper's estimator (shear.yaml)"
            if self.pipeline == "shear"
            else "the estimator of survey.yaml"
        )
        return ", with ".join([base, *(f"{name} = {value!r}" for name, value in self.settings.items())])


def _variant(reference: str, batches: int, about: str, **changes: Any) -> Case:
    """Change the conditions of a case, and keep its scenes."""
    case = SURVEY_CASES[reference]
    conditions = replace(case.conditions, **changes)
    return replace(
        case, batches=batches, about=about, conditions=conditions, selections=("all",), reference=reference
    )


# A quarter of a tract, whose stars are pooled.
_TRACT: dict[str, Any] = {"selections": ("all", *COLOUR_BINS, *REDSHIFT_BINS), "cells": 20, "scenes": 24}
_ELLIPTICAL: dict[str, Any] = {"psf_e": (0.08, -0.08)}
_SHEARED_NOISE: dict[str, Any] = {"noise_kernel": "lanczos3", "noise_shear": 0.06}
_ARTIFACTS: dict[str, Any] = {"star_density": 18.0, "bright_stars": True, "defects": True}
_LOPSIDED = Survey(**_ELLIPTICAL, **_SHEARED_NOISE, defects=True, repaired=0.005)
_NO_PLANE = Survey(**_SHEARED_NOISE, plane_level=None)
_JUMPS = Survey(seeing=(0.9, 1.5))
_SEAMS_KEPT = {"artifact_masks": [], "match_seams": False}
_RENOISE = {"noise_correction": "renoise"}

SURVEY_CASES = {
    "survey": Case(101, 50, "Everything at once, one year deep", DP2, **_TRACT),
    "survey_exact": Case(101, 50, "The same with an exact PSF model, uncorrected", DP2_EXACT, **_TRACT),
    "survey_deep": Case(102, 60, "Ten years deep", replace(DP2, years=10.0), **_TRACT),
    "survey_deep_exact": Case(
        102, 60, "The same with an exact PSF model, uncorrected", replace(DP2_EXACT, years=10.0), **_TRACT
    ),
    "survey_paper": Case(
        103, 500, "One year deep, with an exact model and the paper's estimator", DP2_EXACT, "shear"
    ),
    "basic": Case(104, 128, "Round PSF, white noise", Survey(), selections=("all", *CUTS)),
}
SURVEY_CASES |= {
    "basic_psf_ellipticity": _variant("basic", 64, "PSF e = (0.08, −0.08)", **_ELLIPTICAL),
    # Three times the variance of a coadd of 100 exposures, each with an rms of 0.01.
    "basic_psf_variation": _variant("basic", 16, "PSF varies by 0.0017 rms", psf_variation=0.01 * 0.03**0.5),
    "basic_noise_shear": _variant("basic", 64, "Warped noise, sheared by 0.06", **_SHEARED_NOISE),
    "basic_stars": _variant("basic", 128, "50 stars a square arcminute", star_density=50.0),
    "basic_artifacts": _variant("basic", 40, "18 stars; bleeds, cosmic rays, bad columns", **_ARTIFACTS),
    "basic_fixed_masks": replace(
        _variant("basic", 128, "The same, with masks that are found once for each scene", **_ARTIFACTS),
        design="fixed masks",
    ),
    "basic_no_correction": Case(
        104, 6, "No noise correction: a control", Survey(), settings={"noise_correction": "none"}
    ),
    "seams": Case(115, 12, "Seeing of 0.9″ to 1.5″, drawn anew for each cell", _JUMPS),
    "seams_kept": Case(
        115, 12, "The same, with no seam matched or masked: a control", _JUMPS, settings=_SEAMS_KEPT
    ),
    "additive_survey": Case(
        105,
        20,
        "Elliptical PSF, sheared noise, cosmic rays, bad columns",
        _LOPSIDED,
        design="rotated",
        scenes=4,
    ),
    "additive_survey_stars": Case(
        114,
        64,
        "The same, with bright stars and their bleeds",
        replace(_LOPSIDED, star_density=2.0, bright_stars=True),
        design="rotated",
        scenes=4,
    ),
    "field": Case(
        106, 40, "Amplitude of ξ₊ and ξ₋ of a varying shear", Survey(clustering=True), design="field"
    ),
}
SURVEY_CASES |= {
    "noise_level_off": _variant("basic_noise_shear", 6, "Realization's variance 10% high", plane_level=1.1),
    "noise_level_double": _variant("basic_noise_shear", 6, "Realization's rms doubled", plane_level=4.0),
    "noise_depth_step": _variant("basic", 16, "Noise 1.5 times greater in strips", depth_step=1.5),
    "noise_absent": Case(107, 80, "Warped noise and no realization", _NO_PLANE),
}
SURVEY_CASES |= {
    "noise_no_variance": _variant("noise_absent", 6, "No variance either", has_variance=False),
    "renoise": Case(108, 30, "As basic, with the paper's renoising", Survey(), settings=_RENOISE),
}
SURVEY_CASES |= {
    "renoise_level_double": _variant("renoise", 6, "Realization's rms doubled", plane_level=4.0),
    "renoise_depth_step": _variant("renoise", 20, "Noise 1.5 times greater in strips", depth_step=1.5),
    "renoise_absent": Case(109, 40, "Warped noise and no realization", _NO_PLANE, settings=_RENOISE),
}

SURVEY_COMPARISONS = [
    ("survey", "survey_exact"),
    ("survey_deep", "survey_deep_exact"),
    ("cut_psf", "yield_shallow"),
]
"""Pairs of cases that share their scenes."""

_SHALLOW = Survey(sky_noise=4.0, seeing=(1.2, 1.2))
_YIELDS = {
    "deep": (110, "0.8″ and 1.3 nJy", Survey(sky_noise=1.3)),
    "deep_knots": (111, "0.8″ and 1.3 nJy; knots and bulges", Survey(sky_noise=1.3, structure=True)),
    "shallow": (112, "1.2″ and 4 nJy", _SHALLOW),
    "shallow_knots": (113, "1.2″ and 4 nJy; knots and bulges", replace(_SHALLOW, structure=True)),
}
for _name, (_seed, _about, _survey) in _YIELDS.items():
    SURVEY_CASES[f"yield_{_name}_paper"] = Case(
        _seed, 20, f"{_about}; the paper's estimator", _survey, "shear"
    )
    SURVEY_CASES[f"yield_{_name}"] = Case(_seed, 20, _about, _survey)
    SURVEY_COMPARISONS.append((f"yield_{_name}", f"yield_{_name}_paper"))
SURVEY_CASES["cut_psf"] = Case(
    112, 6, "1.2″ and 4 nJy; PSF model cut at 35 pixels", replace(_SHALLOW, stamp_size=35)
)
