"""From the candidates of many cells to the catalog's sources."""

from __future__ import annotations

__all__ = ["Rows", "gather_rows"]

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Target
from ..coadd.pixels import MASKED
from ..estimator.cell import Candidates
from ..estimator.modes import gaussian_flux, linear_modes
from ..estimator.photons import photon_excess, raise_response_noise
from ..estimator.sheared import CAUSES, Sheared
from ..estimator.spurious import single_band_weight
from ..estimator.weights import as_columns, describe_maxima, maximum_columns, shear_columns
from ..masks.smoothed import smoothed_at, to_mask_value
from ..noise.band import PatchBand
from .cell_meter import MeasuredCell
from .config import PatchConfig


class Rows(NamedTuple):
    """The sources of many cells, in the cells' order; ``x`` and ``y`` are on the padded image."""

    target: np.ndarray
    """For each source, the index of its target."""
    columns: dict[str, np.ndarray]
    masked_counts: np.ndarray
    """For each target, how many sources were dropped for their mask value."""
    masked_in_band: np.ndarray
    """Of shape (source, band): whether a band that gave the source no shape is masked there."""


def _follow_photons(
    found: Candidates,
    bands: Sequence[PatchBand],
    y: np.ndarray,
    x: np.ndarray,
    sigma: np.ndarray,
    levels: np.ndarray,
    shares: np.ndarray,
    config: PatchConfig,
) -> None:
    """Raise the noise in the candidates' responses to the image's, given each band's sky variance."""
    excess = np.empty(levels.shape)
    for band, own, depth, out in zip(bands, levels, found.depths.T, excess, strict=True):
        photon_excess(band.planes.variance, y, x, sigma, own * depth, out)
    if not excess.any():
        return
    share = 1 / (1 + config.light_alpha**2) if config.noise_correction == "light" else 0.5
    raise_response_noise(
        found.shape_derivatives.reshape(len(x), 2, -1), np.sum(excess.T * shares, axis=1), share
    )
    for tables in (found.flux_derivatives, found.aperture_derivatives):
        raise_response_noise(tables.reshape(excess.size, 2, -1), excess.T.ravel(), share)


def gather_rows(
    cells: Sequence[MeasuredCell | None],
    targets: Sequence[Target],
    prepared: Sequence[PatchBand],
    bands: Sequence[str],
    pixel_scale: float,
    config: PatchConfig,
) -> Rows:
    """Weigh the candidates, and keep those with weight that are clear of the masks.

    Parameters
    ----------
    cells, targets
        Each target's measurement, or `None`, and its place. At least one must have been measured.
    prepared, bands
        The bands, and the names for their flux columns, or none. Those are NaN where a band was not measured.
    pixel_scale
        Arcseconds a pixel.
    config
        The measurement's settings.
    """
    measured = [cell for cell in cells if cell is not None]
    source = np.repeat(np.arange(len(measured)), [len(cell.mask_values) for cell in measured])
    target = np.flatnonzero([cell is not None for cell in cells])[source]
    members = zip(*(cell.candidates for cell in measured), strict=True)
    found = Candidates(*(np.ascontiguousarray(np.concatenate(member)) for member in members))
    sigma = np.array([cell.sigma for cell in measured])[source]
    weights, shares, band_sigmas, aperture_sigmas, sigma_0, sigma_q = (
        np.array(part)[source] for part in zip(*(cell.noise for cell in measured), strict=True)
    )
    local = np.sqrt(np.sum(shares * found.depths, axis=1))

    y, x = (found.peaks + np.array([(each.top, each.left) for each in targets])[target]).T.copy()
    columns = {"x": x, "y": y}
    if config.follow_photons:
        cell = tuple(np.transpose([each.cell for each in targets])[:, target])
        levels = np.array([band.levels[cell] for band in prepared])
        _follow_photons(found, prepared, y, x, sigma, levels, shares, config)
    maxima = (
        describe_maxima(found.shape_derivatives, sigma_0 * local) if config.detection == "maxima" else None
    )
    motion = np.zeros((2, len(CAUSES), len(x))) if maxima is None else maxima.motion * sigma

    # The masks of the bands that gave shapes cut the sources themselves.
    fractions = [
        smoothed_at(band.masked, MASKED, y, x, sigma * (weight == 0))
        for band, weight in zip(prepared, weights.T, strict=True)
    ]
    masked = to_mask_value(np.transpose(fractions)) > config.max_mask_value
    lacking = masked & [band.in_shape for band in prepared]

    photometry, aperture = {}, np.full(len(x), config.aperture_arcsec / pixel_scale)
    kinds = [
        ("flux", found.flux_derivatives, sigma, band_sigmas),
        ("apflux", found.aperture_derivatives, aperture, aperture_sigmas),
    ]
    for name, tables, width, sigmas in kinds if bands else []:
        errors = 2 * math.pi * width[:, None] ** 2 * sigmas * np.sqrt(found.depths)
        errors[lacking] = np.nan
        fluxes = gaussian_flux(tables, width, sigma, motion) * np.where(np.isnan(errors), np.nan, 1.0)
        photometry[name] = fluxes, errors

    if maxima is None:
        modes = linear_modes(found.shape_derivatives, sigma)
        columns |= shear_columns(modes, sigma_0 * local, sigma_q * local, config)
    else:
        colour_weight: Sheared | float = 1.0
        if config.reject_single_band and len(bands) > 1:
            # Only the bands for shapes are known to be unmasked at a source.
            fluxes, errors = photometry["flux"]
            colour_weight = single_band_weight(fluxes, np.where(weights > 0, errors**-2, 0), bands)
        roughness = (sigma * sigma_q / sigma_0) ** 2
        columns |= maximum_columns(maxima, sigma_0 * local, roughness, colour_weight, config)
    columns |= {
        "mask_value": np.concatenate([cell.mask_values for cell in measured]),
        "x_centroid": x + found.offsets[:, 1],
        "y_centroid": y + found.offsets[:, 0],
        "is_maximum": np.full(len(x), maxima is not None),
        "sigma_arcsec": sigma * pixel_scale,
    }
    for name, (fluxes, errors) in photometry.items():
        for index, band in enumerate(bands):
            columns |= as_columns(f"{band}_", {name: fluxes[:, index]})
            columns[f"{band}_{name}_err"] = errors[:, index]
    columns |= {f"{band}_weight": weights[:, index] for index, band in enumerate(bands)}

    weighted, clear = columns["wsel"] > 0, columns["mask_value"] <= config.max_mask_value
    keep = np.flatnonzero(weighted & clear)
    return Rows(
        target[keep],
        {name: column[keep] for name, column in columns.items()},
        np.bincount(target[weighted & ~clear], minlength=len(cells)),
        masked[keep],
    )
