"""What learned weights depend on: bounded, smooth numbers that do not change when a source is rotated."""

from __future__ import annotations

__all__ = ["describe_light", "learned_weight"]

from collections.abc import Mapping

import numpy as np

from ..schema.objects import FEATURES
from .modes import Derivatives, shapelets, third_moments
from .network import shipped_network
from .sheared import Sheared


def describe_light(d: Derivatives) -> dict[str, Sheared]:
    """Return the features of maxima, from their derivatives in units of sigma_0.

    Each scale is the sum of a part that keeps noise from dominating, and a part that grows with the flux.
    """
    modes = shapelets(d)
    m00, size = modes["m00"], modes["m00"] + modes["m20"]
    m22, m42, m44 = (modes[name + "c"] + modes[name + "s"] * 1j for name in ("m22", "m42", "m44"))
    t1, t3 = third_moments(d)
    power_22, power_42, power_44, power_1, power_3 = (mode.dot(mode) for mode in (m22, m42, m44, t1, t3))
    even, odd, linear = (size * 0.15).square() + 9, (m00 * 0.3).square() + 100, m00 * 0.1 + 3
    return {
        "brightness": m00 / (m00 + 25),
        "resolution": size / (m00 + 4),
        "peakedness": modes["m40"] / (m00 + 4),
        "elongation": power_22 / (power_22 + even),
        "outskirts": power_42 / (power_42 + even),
        "boxiness": power_44 / (power_44 + even),
        "lopsidedness": power_1 / (power_1 + odd),
        "trefoil": power_3 / (power_3 + odd),
        # How far each distortion lies along the ellipticity tells a neighbour from a galaxy's own shape.
        "outskirtsalong": m42.dot(m22) / (power_22 + power_42 + even),
        "boxinessalong": m44.dot(m22 * m22) / ((power_22 + even) * linear),
        "lopsidednessalong": (t1 * t1).dot(m22) / ((power_1 + odd) * linear),
        "trefoilalong": t3.dot(t1 * m22) / ((power_1 + power_3 + odd) * linear),
    }


def learned_weight(features: Mapping[str, Sheared]) -> Sheared:
    """Apply the shipped network to the features of `describe_light`."""
    value, slopes = shipped_network().evaluate(np.stack([features[name].value for name in FEATURES], axis=1))
    return Sheared(value, np.einsum("nf,fcn->cn", slopes, [features[name].response for name in FEATURES]))
