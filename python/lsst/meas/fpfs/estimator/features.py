"""What the network sees, bounded numbers that no rotation changes, and the modes that it mixes."""

from __future__ import annotations

__all__ = ["apply_network", "describe_light", "spin_2_modes", "within_training"]

from collections.abc import Mapping, Sequence

from ..schema.objects import FEATURES
from .network import shipped_network
from .sheared import Sheared

# The network's slopes are arbitrary where the fit has few sources, and magnify the PSF's errors. So from S/N
# 1000 to 3000, which is this step in brightness, it gives way to the plain ellipticity, which is noisier,
# and the constant weight that suits that best at ten years' depth.
_BRIGHTEST, _BRIGHTEST_WIDTH, _BRIGHTEST_WEIGHT = 0.9837, 0.008, 0.4


def describe_light(modes: Mapping[str, Sheared], t1: Sheared, t3: Sheared) -> dict[str, Sheared]:
    """Return the features of maxima, from their `.shapelets` and `.third_moments` in units of sigma_0.

    Each scale is the sum of a part that keeps noise from dominating, and a part that grows with the flux.
    """
    m00, size = modes["m00"], modes["m00"] + modes["m20"]
    m22, m42, m44 = (modes[name + "c"] + modes[name + "s"] * 1j for name in ("m22", "m42", "m44"))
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


def spin_2_modes(modes: Mapping[str, Sheared], t1: Sheared, t3: Sheared) -> list[Sheared]:
    """Return M22 and the further complex modes that rotate as it does, in units of sigma_0.

    They are M42, and the products T1 T1, T3 conj(T1) and M44 conj(M22) over a scale that grows with the flux.
    Those tell how a neighbour or a knot has moved M22.
    """
    m22, m42, m44 = (modes[name + "c"] + modes[name + "s"] * 1j for name in ("m22", "m42", "m44"))
    scale = modes["m00"] * 0.3 + 10
    return [m22, m42, t1 * t1 / scale, t3 * t1.conj() / scale, m44 * m22.conj() / scale]


def within_training(brightness: Sheared, learned: Sheared, otherwise: float = _BRIGHTEST_WEIGHT) -> Sheared:
    """Fade one of the network's outputs to a constant, for sources that are brighter than it knows."""
    return learned - (learned - otherwise) * (brightness - _BRIGHTEST).step(_BRIGHTEST_WIDTH)


def apply_network(features: Mapping[str, Sheared], modes: Sequence[Sheared]) -> tuple[Sheared, Sheared]:
    """Return the learned weight and mixture, given `describe_light` and `spin_2_modes`."""
    weight, shares = shipped_network().evaluate(Sheared.stack([features[name] for name in FEATURES]))
    further = [mode * shares[:, n] for n, mode in enumerate(modes[1:])]
    mixture = modes[0] + within_training(features["brightness"], sum(further[1:], further[0]), 0.0)
    return within_training(features["brightness"], weight), mixture
