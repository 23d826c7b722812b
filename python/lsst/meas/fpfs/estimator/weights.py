"""The nonlinear observables of the paper's section 2.1."""

from __future__ import annotations

__all__ = ["shear_columns"]

import numpy as np

from .config import EstimatorConfig
from .modes import LinearModes


def shear_columns(
    modes: LinearModes, sigma_0: np.ndarray, sigma_q: np.ndarray, config: EstimatorConfig
) -> dict[str, np.ndarray]:
    """Compute the weight and the ellipticity with their responses, under their column names."""
    sides = (modes.q / sigma_q - config.q_min).step(config.omega_q)
    first_layer = sides[0] * sides[1] * sides[2] * sides[3]
    detection = (first_layer - config.w_min).step(config.omega_d)

    snr = modes.m00 / sigma_0
    bright = (snr - config.snr_min).step(config.omega_snr)
    resolved = ((modes.m20 + modes.m00 * (1 - config.r_min)) / sigma_0).step(config.omega_size)

    denominator = modes.m00 + config.c0 * sigma_0
    observables = {
        ("", "wsel"): detection * bright * resolved,
        ("fpfs_", "e1"): modes.m22c / denominator,
        ("fpfs_", "e2"): modes.m22s / denominator,
        ("fpfs_", "m00"): modes.m00,
        ("fpfs_", "m20"): modes.m20,
        ("fpfs_", "snr"): snr,
    }
    columns = {}
    for (prefix, name), observable in observables.items():
        columns[prefix + name] = observable.value
        columns[f"{prefix}d{name}_dg1"], columns[f"{prefix}d{name}_dg2"] = observable.response
    return columns
