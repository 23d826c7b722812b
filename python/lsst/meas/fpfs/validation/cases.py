"""All the cases: those of `.survey_cases`, and these, which try the paper's estimator on the paper's sky."""

from __future__ import annotations

__all__ = ["CASES", "COMPARISONS"]

from dataclasses import replace
from typing import Any

from ..simulation.survey import Survey
from .selections import CUTS, MASK_CUTS
from .survey_cases import SURVEY_CASES, SURVEY_COMPARISONS, Case


def _paper(seed: int, batches: int, sky: dict[str, Any], settings: Any = (), **options: Any) -> Case:
    conditions = replace(Survey(stamp_size=35), **sky)
    return Case(seed, batches, "", conditions, "shear", dict(settings), **options)


_NONE, _LIGHT = {"noise_correction": "none"}, {"noise_correction": "light"}
_TUNED: dict[str, Any] = {"sigma_arcsec": 0.47, "snr_min": 8.0, "c0": 16.0}
_ANY_MASK: dict[str, Any] = {"settings": {"max_mask_value": 300}, "selections": tuple(MASK_CUTS)}
_ELLIPTICAL: dict[str, Any] = {"psf_e": (0.08, -0.08)}
_WIDE_STAMP = _ELLIPTICAL | {"stamp_size": 71}
_LANCZOS = {"noise_kernel": "lanczos3", "noise_shear": 0.06}
_SMOOTH_NOISE = {"noise_kernel": "gaussian", "noise_shear": 0.2}
_WRONG_SPECTRUM = _SMOOTH_NOISE | {"plane_shear": 0.0}
_STARS, _ARTIFACTS = {"star_density": 50.0}, {"star_density": 18.0, "bright_stars": True, "defects": True}
_STITCHED = {"seeing": (0.76, 0.84), "psf_e_scatter": 0.014, "depth_scatter": 0.1}
_MIXED_SEEING = {"bands": "griz", "seeing": (1.0, 1.0), "seeing_by_band": (0.95, 0.85, 0.75, 0.7)}

CASES = SURVEY_CASES | {
    "baseline": _paper(1, 360, {}, selections=("all", *CUTS)),
    "gamma2": _paper(2, 70, {}, components=(1,)),
    "no_correction": _paper(3, 60, {}, _NONE),
    "loose_cuts": _paper(17, 50, {}, {"snr_min": 8.0, "r_min": 0.05}),
    "plain_pairs": _paper(18, 30, {}, design="moving galaxies"),
    "psf_ellipticity": _paper(4, 56, _ELLIPTICAL),
    "psf_variation": _paper(5, 50, {"psf_variation": 0.01 * 0.03**0.5}),
    "noise_shear": _paper(6, 50, _LANCZOS),
    "stars": _paper(7, 80, _STARS),
    "artifacts": _paper(8, 80, _ARTIFACTS, **_ANY_MASK),
    "stitched": _paper(9, 40, _STITCHED),
    "mixed_seeing": _paper(10, 28, _MIXED_SEEING),
    "wide_seeing": _paper(16, 20, {"seeing": (1.2, 1.2)}),
    "tuned": _paper(1, 24, {}, _TUNED),
    "right_spectrum": _paper(12, 10, _SMOOTH_NOISE),
    "wrong_spectrum": _paper(12, 10, _WRONG_SPECTRUM),
    "light_noise_shear": _paper(12, 44, _SMOOTH_NOISE, _LIGHT),
    "light_artifacts": _paper(8, 70, _ARTIFACTS, _LIGHT),
    "light_tuned": _paper(1, 60, {}, _TUNED | _LIGHT | {"light_alpha": 0.15}),
    "additive_no_correction": _paper(19, 6, _ELLIPTICAL, _NONE, design="rotated"),
    "additive_psf": _paper(19, 20, _ELLIPTICAL, design="rotated"),
    "additive_psf_wide_stamp": _paper(19, 20, _WIDE_STAMP, design="rotated"),
    "additive_noise": _paper(20, 12, _LANCZOS, design="rotated"),
    "additive_stars": _paper(24, 6, _STARS, design="rotated"),
    "additive_artifacts": _paper(21, 30, _ARTIFACTS, design="rotated", **_ANY_MASK),
    "additive_light_psf": _paper(19, 20, _ELLIPTICAL, _LIGHT, design="rotated"),
    "additive_light_psf_wide_stamp": _paper(19, 20, _WIDE_STAMP, _LIGHT, design="rotated"),
    "additive_light_noise": _paper(22, 12, _SMOOTH_NOISE, _LIGHT, design="rotated"),
    "additive_light_artifacts": _paper(21, 20, _ARTIFACTS, _LIGHT, design="rotated"),
    # Too small to measure anything; it shows in seconds that a cluster is set up.
    "smoke": _paper(14, 2, {}, cells=3, scenes=1, components=(0,)),
}
"""Every case, by name."""

_LEVELS = {"low": (11, 28, 0.9), "high": (11, 28, 1.1), "0.5": (15, 10, 0.5), "1.5": (15, 10, 1.5)}
for _name, (_seed, _size, _level) in _LEVELS.items():
    CASES[f"noise_level_{_name}"] = _paper(_seed, _size, {"plane_level": _level})
    CASES[f"light_noise_level_{_name}"] = _paper(_seed, 10, {"plane_level": _level}, _LIGHT)
_SIZES = {"baseline": 250, "psf_ellipticity": 70, "stars": 24, "stitched": 30, "mixed_seeing": 16}
for _name, _size in (_SIZES | {"wrong_spectrum": 10}).items():
    CASES[f"light_{_name}"] = replace(CASES[_name], batches=_size, settings=_LIGHT, selections=("all",))
# On other scenes, to tell a bias from chance.
_REPEATS = {"tuned": (23, 100), "stars": (25, 80), "light_stars": (25, 24), "additive_light_psf": (26, 40)}
for _name, (_seed, _size) in _REPEATS.items():
    CASES[f"{_name}_repeat"] = replace(CASES[_name], seed=_seed, batches=_size)
for _seeing in (0.6, 0.8):
    for _years, _size in ((1, 52), (3, 32), (10, 32)):
        _sky = {"years": _years, "seeing": (_seeing, _seeing)}
        CASES[f"depth_{_years}yr_{_seeing}"] = _paper(13, _size, _sky, cells=8, scenes=1)

COMPARISONS = [
    *SURVEY_COMPARISONS,
    *((f"{kind}noise_level_high", f"{kind}noise_level_low") for kind in ("", "light_")),
    *((f"{kind}noise_level_1.5", f"{kind}noise_level_0.5") for kind in ("", "light_")),
    *((name, "baseline") for name in ("light_baseline", "tuned", "light_tuned")),
    ("light_tuned", "tuned"),
    ("wrong_spectrum", "right_spectrum"),
    ("light_wrong_spectrum", "light_noise_shear"),
]
"""Pairs of cases that share their scenes, so that their difference is better known than either."""
