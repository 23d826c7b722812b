"""The nonlinear observables: those of the paper's section 2.1 for pixels, and their like for maxima."""

from __future__ import annotations

__all__ = ["Maxima", "as_columns", "describe_maxima", "maximum_columns", "shear_columns"]

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .config import EstimatorConfig
from .features import apply_network, describe_light, spin_2_modes
from .modes import Derivatives, LinearModes, follow_maximum, respond, shapelets, third_moments
from .sheared import CAUSES, Sheared
from .spurious import curvature_weight
from .stencils import MAX_ORDER

# The step in a maximum's sharpness, which is 1 for a round bright peak and 0 where it merges with a saddle.
_SHARPNESS_MIN, _SHARPNESS_WIDTH = 0.55, 0.35
# The size step widens with the flux, or bright sources would have huge responses.
_SIZE_WIDTH = 0.05


def as_columns(prefix: str, observables: Mapping[str, Sheared]) -> dict[str, np.ndarray]:
    """Name each observable's value and responses as the catalog does.

    Parameters
    ----------
    prefix
        Such as ``fpfs_``.
    observables
        By name; ``e1`` gives ``fpfs_e1``, ``fpfs_de1_dg1`` and so on.
    """
    columns = {}
    for name, observable in observables.items():
        columns[prefix + name] = observable.value
        columns |= zip((f"{prefix}d{name}_d{cause}" for cause in CAUSES), observable.response, strict=True)
    return columns


def _shape_columns(
    modes: Mapping[str, Sheared], sigma_0: np.ndarray, config: EstimatorConfig
) -> dict[str, np.ndarray]:
    denominator = modes["m00"] + config.c0 * sigma_0
    observables = {
        "e1": modes["m22c"] / denominator,
        "e2": modes["m22s"] / denominator,
        "m00": modes["m00"],
        "m20": modes["m20"],
        "snr": modes["m00"] / sigma_0,
    }
    return as_columns("fpfs_", observables)


def shear_columns(
    modes: LinearModes, sigma_0: np.ndarray, sigma_q: np.ndarray, config: EstimatorConfig
) -> dict[str, np.ndarray]:
    """Compute the weight and the ellipticity of pixels, with their responses.

    Parameters
    ----------
    modes
        From `.linear_modes`.
    sigma_0, sigma_q
        Of shape (source,): the noise of M00 and of a peak mode, in the image's unit.
    config
        The estimator's settings.

    Returns
    -------
    columns : `dict` [`str`, `numpy.ndarray`]
        ``wsel`` and ``fpfs_*`` in the pixel frame, named as in the catalog.
    """
    sides = (modes.q / sigma_q - config.q_min).step(config.omega_q)
    first_layer = sides[0] * sides[1] * sides[2] * sides[3]
    detection = (first_layer - config.w_min).step(config.omega_d)

    bright = (modes.m00 / sigma_0 - config.snr_min).step(config.omega_snr)
    resolved = ((modes.m20 + modes.m00 * (1 - config.r_min)) / sigma_0).step(config.omega_size)
    weight = detection * bright * resolved
    return as_columns("", {"wsel": weight}) | _shape_columns(modes._asdict(), sigma_0, config)


class Maxima(NamedTuple):
    """Maxima of the value field, which move when the sky is sheared."""

    derivatives: Derivatives
    """In units of sigma_0."""
    motion: np.ndarray
    """Of shape (x or y, cause, maximum), in units of sigma."""
    density: Sheared
    """One, with the response of the number of maxima per unit area."""


def describe_maxima(tables: np.ndarray, sigma_0: np.ndarray) -> Maxima:
    """Find how each maximum responds: it moves by -H^-1 times the response of the gradient.

    Parameters
    ----------
    tables
        The `.Candidates.shape_derivatives` of maxima.
    sigma_0
        Of shape (maximum,): the noise of M00 at each, in the image's unit.
    """
    # The fields have no more than single precision. Each term is laid out along the maxima.
    tables = np.moveaxis(np.divide(np.moveaxis(tables, 0, -1), sigma_0, dtype=np.float32, order="C"), -1, 0)
    d = respond(tables, MAX_ORDER - 2)
    xx, xy, yy = (d[term].value.astype(float) for term in ((2, 0), (1, 1), (0, 2)))
    inverse_xx, inverse_xy, inverse_yy = (np.array([yy, -xy, xx]) / (xx * yy - xy**2)).astype(np.float32)
    tilt_x, tilt_y = d[1, 0].response, d[0, 1].response
    motion = -np.array([inverse_xx * tilt_x + inverse_xy * tilt_y, inverse_xy * tilt_x + inverse_yy * tilt_y])

    # Shear moves the galaxy and not the noise, and a maximum follows only the galaxy's share of the
    # curvature. So maxima crowd or thin out by -tr(Gamma H_value^-1 H_response). A PSF's error moves nothing.
    xx, xy, yy = tables[:, 1, 2, 0], tables[:, 1, 1, 1], tables[:, 1, 0, 2]
    crowding = np.zeros_like(tilt_x)
    crowding[0] = inverse_yy * yy - inverse_xx * xx
    crowding[1] = -inverse_xy * (xx + yy) - (inverse_xx + inverse_yy) * xy
    return Maxima(follow_maximum(d, tables, motion), motion, Sheared(np.ones_like(xx), crowding))


def maximum_columns(
    maxima: Maxima,
    sigma_0: np.ndarray,
    roughness: np.ndarray,
    colour_weight: Sheared | float,
    config: EstimatorConfig,
) -> dict[str, np.ndarray]:
    """Compute the weight and the ellipticity of maxima, with their responses.

    Parameters
    ----------
    maxima
        From `describe_maxima`.
    sigma_0
        Of shape (maximum,): the noise of M00 at each, in the image's unit.
    roughness
        As for `.curvature_weight`.
    colour_weight
        A further factor on the envelope, from `.single_band_weight`.
    config
        The estimator's settings.

    Returns
    -------
    columns : `dict` [`str`, `numpy.ndarray`]
        ``wsel``, ``fpfs_*`` and ``feature_*``, named as in the catalog.
    """
    d = maxima.derivatives
    modes = shapelets(d)
    t1, t3 = third_moments(d)
    determinant = d[2, 0] * d[0, 2] - d[1, 1].square()
    sharpness = determinant * 4 / ((d[2, 0] + d[0, 2]).square() + (t1.dot(t1) + t3.dot(t3)) / 8 + 9)

    distinct = (sharpness - _SHARPNESS_MIN).step(_SHARPNESS_WIDTH)
    snr = modes["m00"]
    bright = (snr - config.snr_min).step(config.omega_snr)
    resolved = ((modes["m20"] + snr * (1 - config.r_min)) / (snr * _SIZE_WIDTH + config.omega_size)).step(1)
    envelope = maxima.density * distinct * bright * resolved * colour_weight
    if config.curvature_min:
        envelope *= curvature_weight(d, roughness.astype(np.float32), config.curvature_min)

    features, weight = describe_light(modes, t1, t3), envelope
    if config.weighting == "learned":
        factor, mixture = apply_network(features, spin_2_modes(modes, t1, t3))
        weight, modes = envelope * factor, modes | {"m22c": mixture.real, "m22s": mixture.imag}
    shape = {name: modes[name] * sigma_0 for name in ("m00", "m20", "m22c", "m22s")}
    stored = as_columns("feature_", {"envelope": envelope, **features})
    return (
        as_columns("", {"wsel": Sheared(weight.value.astype(float), weight.response.astype(float))})
        | _shape_columns(shape, sigma_0, config)
        | {name: column.astype(np.float32, copy=False) for name, column in stored.items()}
    )
