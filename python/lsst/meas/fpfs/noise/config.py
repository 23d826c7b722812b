"""The settings of the noise's preparation."""

from __future__ import annotations

__all__ = ["NoiseConfig"]

import math

from lsst.pex.config import Config, Field, ListField

from ..estimator.config import bounded_field


class NoiseConfig(Config):
    """The fields of `FpfsShearConfig` that concern the noise's preparation."""

    noise_covariance = ListField[float](
        "The noise's covariance by lag over the sky variance, as the rows of an odd square. If empty, it is "
        "measured from the noise realization, or from the image where there is none.",
        default=[],
        itemCheck=math.isfinite,
    )
    noise_level_tolerance = bounded_field(
        "Fractional difference between the variances of the noise realization and the sky that is let be.",
        0.01,
        0,
    )
    rescale_noise = Field[bool](
        "Scale a noise realization whose level differs from the sky's; otherwise only flag it.", default=True
    )
    follow_depth = Field[bool](
        "Let the added noise and the cuts follow a depth that varies inside a cell or beside it.",
        default=True,
    )
    follow_photons = Field[bool](
        "Allow in the responses for each source's own photon noise, as far as the variance plane shows it.",
        default=True,
    )
