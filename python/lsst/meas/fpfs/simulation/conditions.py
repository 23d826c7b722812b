"""LSST's bands, depths and pixels."""

from __future__ import annotations

__all__ = ["BANDS", "PIXEL_SCALE", "SimulatedBand", "simulated_bands"]

from typing import NamedTuple

import numpy as np

from ..photometry import flux_of

PIXEL_SCALE = 0.2
BANDS = ("g", "r", "i", "z")
_TEN_YEAR_NOISE = np.array([1.14, 1.35, 2.16, 4.19])  # nJy a pixel
_ELECTRON = flux_of(np.array([32.325, 32.16, 31.825, 31.50]))  # nJy, in one visit
_SATURATION = 140_000 * _ELECTRON
_TEN_YEAR_VISITS = np.array([80, 184, 184, 160])


class SimulatedBand(NamedTuple):
    """The depth of one band, in nJy a pixel."""

    name: str
    sigma: float
    saturation: float
    photon_variance: float
    """The variance that one nJy of a source adds."""


def simulated_bands(bands: str, years: float) -> list[SimulatedBand]:
    """Return some of griz after years of LSST; or for "stack" their inverse-variance sum, named i."""
    sigmas, photons = _TEN_YEAR_NOISE * (10 / years) ** 0.5, _ELECTRON / _TEN_YEAR_VISITS * 10 / years
    if bands == "stack":
        precision = np.sum(sigmas**-2)
        return [SimulatedBand("i", precision**-0.5, _SATURATION.min(), sigmas**-4 @ photons / precision**2)]
    if not (bands and set(bands) <= set(BANDS)):
        raise ValueError(f"bands = {bands!r} must be 'stack' or some of 'griz'.")
    return [SimulatedBand(BANDS[n], sigmas[n], _SATURATION[n], photons[n]) for n in map(BANDS.index, bands)]
