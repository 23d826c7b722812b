"""Galaxies with the sizes, shapes and redshifts of the COSMOS Sérsic fits."""

from __future__ import annotations

__all__ = [
    "COSMOS_VARIABLE",
    "Galaxies",
    "Population",
    "colours",
    "draw_is_red",
    "find_cosmos",
    "sketch_spectrum",
]

import dataclasses
import functools
import logging
import os
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit

from .population import power_law_magnitudes, read_columns

COSMOS_VARIABLE = "FPFS_COSMOS_CATALOG"

_COLUMNS = ("mag", "half_light_radius", "sersic_n", "axis_ratio", "redshift")
_BRIGHT_END, _FAINT_END, _DENSITY = 17.5, 25.2, 53.0
_FAINT_SLOPE, _BRIGHT_SLOPE, _DENSITY_AT_BRIGHT_END = 0.31, 0.45, 0.04
_WAVELENGTHS = np.array([482.0, 622.0, 754.0, 869.0])  # griz, in nm


class Galaxies(NamedTuple):
    magnitude: np.ndarray
    """In i."""
    radius: np.ndarray
    """Of the circle with the area of the half-light ellipse, in arcseconds."""
    index: np.ndarray  # type: ignore[assignment]
    axis_ratio: np.ndarray
    redshift: np.ndarray


def find_cosmos() -> Path | None:
    """Return the path in ``$FPFS_COSMOS_CATALOG``; if that is not set, warn once and return `None`."""
    if os.environ.get(COSMOS_VARIABLE):
        return Path(os.environ[COSMOS_VARIABLE])
    _warn_of_lookalike()
    return None


@functools.cache
def _warn_of_lookalike() -> None:
    logging.getLogger(__name__).warning(
        "No COSMOS catalog was given, so galaxies come from a built-in population that resembles it. "
        "Set %s to use the real one.",
        COSMOS_VARIABLE,
    )


def _lookalike() -> np.ndarray:
    """Make a catalog with about the medians and scatters that COSMOS has at each magnitude."""
    rng, count = np.random.default_rng(0), 40_000
    magnitude = rng.permutation(power_law_magnitudes(rng, count, 0.32, (_BRIGHT_END, _FAINT_END)))

    def trend(*values: float) -> np.ndarray:
        return np.interp(magnitude, (18.5, 20.5, 22.5, 23.5, 25.0), values)

    def scattered(median: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        return np.asarray(median * np.exp(width * rng.standard_normal(count).clip(-3, 3)))

    mean_ratio = trend(0.62, 0.62, 0.58, 0.54, 0.46)
    return np.column_stack(
        [
            magnitude,
            scattered(trend(0.95, 0.55, 0.32, 0.245, 0.142), trend(0.45, 0.47, 0.5, 0.53, 0.57)),
            scattered(trend(2.5, 1.9, 1.25, 1.2, 1.25), 0.85).clip(0.1, 6),
            rng.beta(5 * mean_ratio, 5 * (1 - mean_ratio)).clip(0.05, 1),
            scattered(trend(0.22, 0.4, 0.67, 0.8, 1.13), trend(0.45, 0.45, 0.5, 0.58, 0.68)).clip(0, 5),
        ]
    )


@functools.cache
def _load(path: Path | None) -> np.ndarray:
    return _lookalike() if path is None else read_columns(str(path), _COLUMNS)


@dataclasses.dataclass(frozen=True)
class Population:
    """The galaxies to draw from."""

    path: Path | str | None = dataclasses.field(default_factory=find_cosmos)
    """Of ``cosmos_fits.fits``, or for `.draw_sky` of a CatSim file. With `None`, a lookalike is used."""
    half: Literal["all", "fit", "test"] = "all"
    """The two halves share no galaxy."""
    magnitudes: tuple[float, float] = (_BRIGHT_END, 27.0)
    """The range in i. Beyond the catalog's, its nearest galaxies are rescaled, and counts are power laws."""

    def __post_init__(self) -> None:
        if self.half not in ("all", "fit", "test"):
            raise ValueError(f"half = {self.half!r} must be 'all', 'fit' or 'test'.")

    def draw(self, rng: np.random.Generator, area: float) -> Galaxies:
        """Draw the galaxies of an area in square arcminutes."""
        rows = _load(None if self.path is None else Path(self.path))
        rows = rows if self.half == "all" else rows[int(self.half == "test") :: 2]
        bright, faint = self.magnitudes

        def extend(
            like: np.ndarray, density: float, slope: float, end: float, limit: float, shrink: float
        ) -> np.ndarray:
            count = rng.poisson(area * density * abs(10 ** (slope * (limit - end)) - 1))
            drawn = rng.choice(rows[like], count)
            magnitude = power_law_magnitudes(rng, count, slope, (end, limit))
            dimming, drawn[:, 0] = magnitude - drawn[:, 0], magnitude
            drawn[:, 1] *= 10 ** (-shrink * dimming)
            drawn[:, 4] *= 10 ** (shrink / 4 * dimming)
            return np.asarray(drawn)

        parts = [rng.choice(rows, rng.poisson(area * _DENSITY))]
        if faint > _FAINT_END:
            parts.append(extend(rows[:, 0] > 24.7, _DENSITY, _FAINT_SLOPE, _FAINT_END, faint, 0.1))
        if bright < _BRIGHT_END:
            parts.append(
                extend(rows[:, 0] < 19.5, _DENSITY_AT_BRIGHT_END, _BRIGHT_SLOPE, _BRIGHT_END, bright, 0.17)
            )
        drawn = np.concatenate(parts)
        return Galaxies(*drawn[(drawn[:, 0] >= bright) & (drawn[:, 0] <= faint)].T)


def draw_is_red(rng: np.random.Generator, galaxies: Galaxies) -> np.ndarray:
    """Mark the passive galaxies, which are most often concentrated and at low redshift."""
    chance = np.where(galaxies.index > 2.5, 0.6, 0.05) * expit(4 * (1.2 - galaxies.redshift))
    return np.asarray(rng.random(len(chance)) < chance)


def sketch_spectrum(age: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
    """Return AB magnitudes of a power law with a 4000 Å break and a Lyman break, fitted to no photometry.

    ``age`` runs from 0 for a starburst to 1 for a passive galaxy; ``wavelength`` is in nm, at rest.
    """
    rest = np.log(wavelength)
    return np.asarray(
        -(0.1 + 1.5 * age) * rest
        + (0.55 + 0.75 * age) * expit((np.log(390) - rest) / 0.05)
        + 2.0 * expit((np.log(110) - rest) / 0.06)
    )


def colours(rng: np.random.Generator, galaxies: Galaxies) -> np.ndarray:
    """Return griz magnitudes less i, of shape (galaxies, 4), from `sketch_spectrum`."""
    count, is_red = len(galaxies.redshift), draw_is_red(rng, galaxies)
    age = np.where(is_red, rng.normal(1.0, 0.1, count), rng.uniform(0.0, 0.45, count))[:, None]
    magnitudes = sketch_spectrum(age, _WAVELENGTHS / (1 + galaxies.redshift[:, None]))
    magnitudes += rng.normal(0, 0.04, (count, 4))
    return np.asarray(magnitudes - magnitudes[:, 2:3])
