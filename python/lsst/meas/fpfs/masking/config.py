"""What is masked, and how widely."""

from __future__ import annotations

__all__ = ["MaskConfig", "modern_name"]

import math

from lsst.pex.config import ChoiceField, Config, DictField, Field, ListField

from ..estimator.config import bounded_field

_LEGACY_NAMES = {"INTRP": "INTERPOLATED", "CR": "COSMIC_RAY", "SAT": "SATURATED", "EDGE": "DETECTION_EDGE"}


def modern_name(plane: str) -> str:
    """Return the name that a mask plane has in ``lsst.images``."""
    return _LEGACY_NAMES.get(plane, plane)


class MaskConfig(Config):
    """The fields of `FpfsShearConfig` that concern masks."""

    mask_planes = ListField[str](
        "Mask planes whose pixels are set to zero; their legacy names count too.",
        default=["NO_DATA", "SATURATED", "INTERPOLATED", "COSMIC_RAY"],
    )
    star_source = ChoiceField[str](
        "Where bright stars come from.",
        default="auto",
        optional=False,
        allowed={
            "auto": "The reference catalog where it exists, and the image for any star that it lacks.",
            "catalog": "The reference catalog alone; it is an error if it is absent.",
            "image": "The image alone.",
            "none": "Mask no stars.",
        },
    )
    star_magnitude_limit = bounded_field("Stars brighter than this AB magnitude are masked.", 18.0, 0, 25)
    star_flux_column = Field[str](
        "The reference catalog's flux column, in nJy.", default="phot_g_mean_flux", check=bool
    )
    star_radii = DictField[float, float](
        "Mask radius in arcseconds by magnitude, interpolated in its logarithm and constant beyond the "
        "ends. If empty, and for saturated stars found in the image, a mask ends where the star meets "
        "1 sigma of the noise.",
        default={},
        keyCheck=math.isfinite,
        itemCheck=lambda radius: 0 < radius <= 180,
    )
    max_star_radius = bounded_field("The greatest radius of a star's mask, in arcseconds.", 90.0, 1, 180)

    @property
    def required_planes(self) -> list[str]:
        """The planes whose absence is reported."""
        return list(self.mask_planes)

    @property
    def planes_read(self) -> list[str]:
        """Every plane that is looked at."""
        return [*self.mask_planes, "SATURATED", "INEXACT_PSF"]
