"""From the candidates of many cells to rows."""

from __future__ import annotations

__all__ = ["Rows", "gather_rows"]

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimator.cell import Candidates
from ..estimator.config import EstimatorConfig
from ..estimator.modes import aperture_flux, linear_modes
from ..estimator.weights import shear_columns
from .cell_loop import MeasuredCell
from .grid import Target


class Rows(NamedTuple):
    """The rows of many cells, in the cells' order; ``x`` and ``y`` are on the canvas."""

    target: np.ndarray
    """For each row, the index of its target."""
    columns: dict[str, np.ndarray]
    masked_counts: np.ndarray
    """For each target, how many rows were dropped for their mask value."""


def gather_rows(
    cells: Sequence[MeasuredCell | None],
    targets: Sequence[Target],
    bands: Sequence[str],
    config: EstimatorConfig,
) -> Rows:
    """Weigh the candidates, and keep those with weight that are clear of the masks.

    At least one cell must have been measured. ``bands`` names the flux columns, which are NaN where the
    band was not measured.
    """
    measured = [cell for cell in cells if cell is not None]
    source = np.repeat(np.arange(len(measured)), [len(cell.mask_values) for cell in measured])
    target = np.flatnonzero([cell is not None for cell in cells])[source]
    found = Candidates(*map(np.concatenate, zip(*(cell.candidates for cell in measured), strict=True)))
    _, band_sigmas, sigma_0, sigma_q = (
        np.array(part)[source] for part in zip(*(cell.noise for cell in measured), strict=True)
    )
    sigma = measured[0].sigma

    y, x = (found.peaks + np.array([(each.top, each.left) for each in targets])[target]).T
    modes = linear_modes(found.shape_derivatives, sigma)
    columns = {"x": x, "y": y, **shear_columns(modes, sigma_0, sigma_q, config)}
    columns["mask_value"] = np.concatenate([cell.mask_values for cell in measured])

    errors = 2 * math.pi * sigma**2 * band_sigmas
    fluxes = aperture_flux(found.flux_derivatives, sigma) * np.where(np.isnan(errors), np.nan, 1.0)
    for index, band in enumerate(bands):
        columns[f"{band}_flux"], columns[f"{band}_flux_err"] = fluxes.value[:, index], errors[:, index]
        columns[f"{band}_dflux_dg1"], columns[f"{band}_dflux_dg2"] = fluxes.response[:, :, index]

    weighted, clear = columns["wsel"] > 0, columns["mask_value"] <= config.max_mask_value
    keep = weighted & clear
    return Rows(
        target[keep],
        {name: column[keep] for name, column in columns.items()},
        np.bincount(target[weighted & ~clear], minlength=len(cells)),
    )
