"""Galaxies of a disk, a bulge and an AGN, from a CatSim file such as the paper's ``OneDegSq.fits``."""

from __future__ import annotations

__all__ = ["draw_catsim", "is_catsim"]

import functools

import numpy as np
from astropy.table import Table

from ..photometry import flux_of
from .conditions import PIXEL_SCALE
from .gaussians import Profiles
from .population import MAGNITUDES, read_columns

_DENSITY = 240.0  # A square arcminute.
_SHARES = ("fluxnorm_disk", "fluxnorm_bulge", "fluxnorm_agn")
_SHAPES = ("a_d", "a_b", "b_d", "b_b", "pa_disk", "pa_bulge")


@functools.cache
def is_catsim(path: str) -> bool:
    """Say whether a table is in CatSim's format."""
    return _SHARES[0] in Table.read(path).colnames


def draw_catsim(rng: np.random.Generator, path: str, area: float) -> tuple[np.ndarray, Profiles, np.ndarray]:
    """Return the griz magnitudes, profiles and profiles' owners of an area in square arcminutes."""
    drawn = rng.choice(read_columns(path, (*MAGNITUDES, *_SHARES, *_SHAPES)), rng.poisson(_DENSITY * area))
    magnitudes, shares, *shapes = np.split(drawn, [4, 7, 9, 11], axis=1)
    owner, part = np.nonzero(shares)
    major, minor, degrees = (np.pad(shape, [(0, 0), (0, 1)])[owner, part] for shape in shapes)
    direction = np.exp(2j * (np.radians(degrees) + np.pi * rng.random(len(drawn))[owner]))
    trace, stretch = np.array([major**2 + minor**2, major**2 - minor**2]) / PIXEL_SCALE**2
    fluxes = flux_of(magnitudes[owner]) * (shares[owner, part] / shares.sum(axis=1)[owner])[:, None]
    return magnitudes, Profiles(0 * trace, trace, stretch * direction, 1.0 + 3 * part, fluxes), owner
