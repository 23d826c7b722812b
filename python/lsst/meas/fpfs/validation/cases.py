"""All the cases: those of `.survey_cases`, and these, which try the paper's estimator on GalSim stamps."""

from __future__ import annotations

__all__ = ["CASES", "COMPARISONS", "SELECTIONS", "TUNED", "Case"]

import dataclasses
from typing import Any

from ..simulation.conditions import Conditions
from .selections import CUTS, MASK_CUTS, SELECTIONS
from .survey_cases import SURVEY_CASES, SURVEY_COMPARISONS, SurveyCase


@dataclasses.dataclass(frozen=True)
class Case:
    """A simulation and the settings to measure it with. Cases with one seed see the same scenes."""

    seed: int
    batches: int
    """The planned size."""
    conditions: Conditions
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Overrides of `FpfsShearConfig`."""
    selections: tuple[str, ...] = ("all",)
    """Keys of `SELECTIONS`; the first gives the case's own result."""
    component: int = 1
    """Which component of shear is applied."""
    pairing: str = "reflected"
    """A key of `.PAIRINGS`."""
    cells: int = 14
    scenes: int = 2
    galaxies: int = 300


def _sky(**changes: Any) -> Conditions:
    return dataclasses.replace(Conditions(bands="stack"), **changes)


_NONE = {"noise_correction": "none"}
_LIGHT = {"noise_correction": "light"}
_LOOSE = {"snr_min": 8.0, "r_min": 0.05}
_ANY_MASK = {"max_mask_value": 300}
TUNED: dict[str, Any] = {"sigma_arcsec": 0.47, "snr_min": 8.0, "c0": 16.0}
"""The best settings that `.tuning` finds, for both corrections."""

_ELLIPTICAL = _sky(psf_e=0.08)
_WIDE_STAMP = _sky(psf_e=0.08, psf_stamp_size=71)
_LANCZOS = _sky(noise_kernel="lanczos3", noise_shear=0.06)
_SMOOTH_NOISE = _sky(noise_kernel="gaussian", noise_shear=0.2)
# The noise plane is round, and the image's noise is not.
_WRONG_SPECTRUM = dataclasses.replace(_SMOOTH_NOISE, plane_shear=0.0)
_STARS = _sky(star_density=50)
_ARTIFACTS = _sky(star_density=18, artifacts=True)
_MIXED_SEEING = _sky(bands="griz", seeing=(0.95, 0.85, 0.75, 0.7))

CASES: dict[str, Case | SurveyCase] = {
    **SURVEY_CASES,
    "baseline": Case(1, 360, _sky(), selections=("all", *CUTS)),
    "gamma2": Case(2, 70, _sky(), component=2),
    "no_correction": Case(3, 60, _sky(), _NONE),
    "loose_cuts": Case(17, 50, _sky(), _LOOSE),
    "plain_pairs": Case(18, 30, _sky(), pairing="plain"),
    "psf_ellipticity": Case(4, 56, _ELLIPTICAL),
    # Three times the variance of a coadd of 100 exposures, each with an rms of 0.01.
    "psf_variation": Case(5, 50, _sky(psf_variation=0.01 * (3 / 100) ** 0.5)),
    "noise_shear": Case(6, 50, _LANCZOS),
    "stars": Case(7, 80, _STARS),
    "artifacts": Case(8, 80, _ARTIFACTS, _ANY_MASK, tuple(MASK_CUTS)),
    "stitched": Case(9, 40, _sky(stitched=True)),
    "mixed_seeing": Case(10, 28, _MIXED_SEEING),
    "wide_seeing": Case(16, 20, _sky(seeing=(1.2,) * 4)),  # Just inside the default kernel's limit.
    "tuned": Case(1, 24, _sky(), TUNED),
    "light_baseline": Case(1, 250, _sky(), _LIGHT),
    "light_psf_ellipticity": Case(4, 70, _ELLIPTICAL, _LIGHT),
    "light_noise_shear": Case(12, 44, _SMOOTH_NOISE, _LIGHT),
    "light_artifacts": Case(8, 70, _ARTIFACTS, _LIGHT),
    "light_stars": Case(7, 24, _STARS, _LIGHT),
    "light_stitched": Case(9, 30, _sky(stitched=True), _LIGHT),
    "light_mixed_seeing": Case(10, 16, _MIXED_SEEING, _LIGHT),
    "light_tuned": Case(1, 60, _sky(), TUNED | _LIGHT | {"light_alpha": 0.15}),
    "additive_no_correction": Case(19, 6, _ELLIPTICAL, _NONE, pairing="turned"),
    "additive_psf": Case(19, 20, _ELLIPTICAL, pairing="turned"),
    "additive_psf_wide_stamp": Case(19, 20, _WIDE_STAMP, pairing="turned"),
    "additive_noise": Case(20, 12, _LANCZOS, pairing="turned"),
    "additive_stars": Case(24, 6, _STARS, pairing="turned"),
    "additive_artifacts": Case(21, 30, _ARTIFACTS, _ANY_MASK, tuple(MASK_CUTS), pairing="turned"),
    "additive_light_psf": Case(19, 20, _ELLIPTICAL, _LIGHT, pairing="turned"),
    "additive_light_psf_wide_stamp": Case(19, 20, _WIDE_STAMP, _LIGHT, pairing="turned"),
    "additive_light_noise": Case(22, 12, _SMOOTH_NOISE, _LIGHT, pairing="turned"),
    "additive_light_artifacts": Case(21, 20, _ARTIFACTS, _LIGHT, pairing="turned"),
    "noise_level_low": Case(11, 28, _sky(plane_level=0.9)),
    "noise_level_high": Case(11, 28, _sky(plane_level=1.1)),
    "light_noise_level_low": Case(11, 10, _sky(plane_level=0.9), _LIGHT),
    "light_noise_level_high": Case(11, 10, _sky(plane_level=1.1), _LIGHT),
    # Far larger errors in the level, to pin down the slope.
    "noise_level_0.5": Case(15, 10, _sky(plane_level=0.5)),
    "noise_level_1.5": Case(15, 10, _sky(plane_level=1.5)),
    "light_noise_level_0.5": Case(15, 10, _sky(plane_level=0.5), _LIGHT),
    "light_noise_level_1.5": Case(15, 10, _sky(plane_level=1.5), _LIGHT),
    "right_spectrum": Case(12, 10, _SMOOTH_NOISE),
    "wrong_spectrum": Case(12, 10, _WRONG_SPECTRUM),
    "light_wrong_spectrum": Case(12, 10, _WRONG_SPECTRUM, _LIGHT),
    # On other scenes, to tell a bias from chance where a case above is far from zero.
    "tuned_repeat": Case(23, 100, _sky(), TUNED),
    "stars_repeat": Case(25, 80, _STARS),
    "light_stars_repeat": Case(25, 24, _STARS, _LIGHT),
    "additive_light_psf_repeat": Case(26, 40, _ELLIPTICAL, _LIGHT, pairing="turned"),
    # Too small to measure anything; it shows in seconds that a cluster is set up.
    "smoke": Case(14, 2, _sky(), cells=3, scenes=1, galaxies=30),
}

for _seeing in (0.6, 0.8):
    for _years in (1, 3, 10):
        CASES[f"depth_{_years}yr_{_seeing}"] = Case(
            13,
            52 if _years == 1 else 32,
            _sky(years=_years, seeing=(_seeing,) * 4),
            cells=8,
            scenes=1,
            galaxies=1000,
        )

COMPARISONS = [
    *SURVEY_COMPARISONS,
    ("noise_level_high", "noise_level_low"),
    ("light_noise_level_high", "light_noise_level_low"),
    ("noise_level_1.5", "noise_level_0.5"),
    ("light_noise_level_1.5", "light_noise_level_0.5"),
    ("light_baseline", "baseline"),
    ("tuned", "baseline"),
    ("light_tuned", "baseline"),
    ("light_tuned", "tuned"),
    ("wrong_spectrum", "right_spectrum"),
    ("light_wrong_spectrum", "light_noise_shear"),
]
"""Pairs of cases that share their scenes, so that their difference is better known than either."""
