"""What is masked, and how widely."""

from __future__ import annotations

__all__ = ["MaskConfig"]

import math

from lsst.pex.config import ChoiceField, Config, DictField, Field, ListField

from ..estimator.config import bounded_field
from ..schema.masks import KINDS

# Only older coadds have these, so their absence is not reported.
_OPTIONAL_PLANES = ("STREAK", "BAD")
_ARTIFACTS = [kind for kind in KINDS if kind != "star"]


class MaskConfig(Config):
    """The fields of `FpfsShearConfig` that concern masks."""

    mask_planes = ListField[str](
        "Mask planes whose pixels are set to zero; their legacy names count too.",
        default=["NO_DATA", "SATURATED", *_OPTIONAL_PLANES],
    )
    repaired_planes = ListField[str](
        "Mask planes that mostly mark good pixels. These are kept, and filled or masked only where they "
        "hold a hit or no value, or are too wide to check. A plane in mask_planes too is set to zero.",
        default=["INTERPOLATED", "COSMIC_RAY"],
    )
    artifact_masks = ListField[str](
        "What to find and mask, beside bright stars: any of " + ", ".join(_ARTIFACTS) + ".",
        default=_ARTIFACTS,
        itemCheck=_ARTIFACTS.__contains__,
    )
    large_galaxy_area = bounded_field(
        "A galaxy is masked if its effective area, (sum I)^2 / sum I^2 above 26 mag/arcsec^2, is this many "
        "arcsec^2, or if the area above that level is 6 times as many.",
        40.0,
        20,
    )
    faint_spike_level = bounded_field(
        "Sources are dropped along the spikes that the stars share, out to where those fall to this many "
        "sigmas of a pixel; 0 seeks none.",
        0.2,
        0,
        10,
    )
    subtract_sky = Field[bool](
        "Subtract a sky level or slope above 0.2 sigma of a pixel, and wide diffuse light above 0.5 sigma.",
        default=True,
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
    psf_star_magnitude_limit = bounded_field(
        "Stars brighter than this AB magnitude test the PSF model; 0 measures none.", 22.0, 0, 30
    )

    @property
    def required_planes(self) -> list[str]:
        """The planes whose absence is reported."""
        return [name for name in self.mask_planes if name not in _OPTIONAL_PLANES]

    @property
    def planes_read(self) -> list[str]:
        """Every plane that is looked at."""
        return [*self.mask_planes, *self.repaired_planes, "SATURATED", "INEXACT_PSF"]
