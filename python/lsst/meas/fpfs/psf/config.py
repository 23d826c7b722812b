"""The settings of the PSF's preparation and correction."""

from __future__ import annotations

__all__ = ["PsfConfig"]

from lsst.pex.config import ChoiceField, Config, Field


class PsfConfig(Config):
    """The fields of `FpfsShearConfig` that concern the PSF model's errors."""

    psf_wings = ChoiceField[str](
        "What to do with a PSF model that ends where the light may go on.",
        default="auto",
        optional=False,
        allowed={
            "auto": "Let the stars decide. Without any, continue a model that ends inside its stamp, within "
            "3 arcseconds.",
            "continue": "Continue it, at the slope that any stars give.",
            "keep": "Use it as it is.",
        },
    )
    correct_psf = Field[bool](
        "Give the final catalog each source's PSF error, from the stars of its tract or image, so that every "
        "analysis corrects it. If None, that is done where detection is 'maxima'.",
        default=None,
        optional=True,
    )
