"""The galaxies and stars that scenes are made of."""

from __future__ import annotations

__all__ = [
    "Source",
    "draw_galaxies",
    "draw_stars",
    "galaxy_density",
    "power_law_magnitudes",
    "read_columns",
    "star_magnitudes",
]

import functools
from typing import NamedTuple

import galsim
import numpy as np
from astropy.table import Table

from ..photometry import flux_of
from .conditions import BANDS, Conditions

# 46 x 10^(0.31 (i - 25)) galaxies a square arcminute are brighter than i.
_GALAXY_COUNT, _GALAXY_SLOPE = 46, 0.31
_CATSIM_DENSITY = 240.0
_STAR_SLOPE, _STAR_RANGE = 0.13, (12.0, 28.0)


class Source(NamedTuple):
    profile: galsim.GSObject
    """Of unit flux, before lensing."""
    magnitudes: np.ndarray
    """In griz."""
    radius: float
    """The greatest half-light semi-major axis of its parts, in arcseconds; zero for a star."""

    @property
    def fluxes(self) -> np.ndarray:
        return flux_of(self.magnitudes)


def power_law_magnitudes(
    rng: np.random.Generator, count: int, slope: float, limits: tuple[float, float]
) -> np.ndarray:
    """Draw one magnitude from each of ``count`` equal strata, so that a small sample is a fair one."""
    low, high = 10 ** (slope * np.array(limits))
    return np.log10(low + (high - low) * (np.arange(count) + rng.random(count)) / count) / slope


def _part(kind: type, flux: float, major: float, ratio: float, angle: float) -> galsim.GSObject:
    return kind(half_light_radius=major * ratio**0.5, flux=flux).shear(q=ratio, beta=angle * galsim.radians)


def _galaxy(
    magnitudes: np.ndarray,
    shares: np.ndarray,
    disk: tuple[float, float, float],
    bulge: tuple[float, float, float],
) -> Source:
    """Add a disk, a bulge and an AGN; a shape is a semi-major axis, an axis ratio and an angle."""
    disk_flux, bulge_flux, agn_flux = shares / shares.sum()
    parts = [galsim.DeltaFunction(flux=agn_flux)] if agn_flux else []
    radius = 0.0
    for kind, flux, shape in (
        (galsim.Exponential, disk_flux, disk),
        (galsim.DeVaucouleurs, bulge_flux, bulge),
    ):
        if flux:
            parts.append(_part(kind, flux, *shape))
            radius = max(radius, shape[0])
    return Source(parts[0] if len(parts) == 1 else galsim.Sum(parts), magnitudes, radius)


@functools.lru_cache(maxsize=2)
def read_columns(path: str, columns: tuple[str, ...]) -> np.ndarray:
    """Read a table's columns as one array, with a row for each of its rows."""
    table = Table.read(path)
    if absent := [name for name in columns if name not in table.colnames]:
        raise ValueError(f"{path} lacks the columns {absent}.")
    return np.array([table[name] for name in columns], dtype=float).T


_MAGNITUDES = tuple(f"{band}_ab" for band in BANDS)
_CATSIM = (
    *_MAGNITUDES,
    "fluxnorm_disk",
    "fluxnorm_bulge",
    "fluxnorm_agn",
    "a_d",
    "b_d",
    "pa_disk",
    "a_b",
    "b_b",
    "pa_bulge",
)


def galaxy_density(conditions: Conditions) -> float:
    """Return the number of galaxies a square arcminute; the few beyond the bright limit are drawn fainter."""
    if conditions.galaxy_catalog:
        return _CATSIM_DENSITY
    return _GALAXY_COUNT * 10 ** (_GALAXY_SLOPE * (conditions.galaxy_magnitudes[1] - 25))


def draw_galaxies(rng: np.random.Generator, count: int, conditions: Conditions) -> list[Source]:
    """Draw galaxies with random orientations."""
    angles = rng.uniform(0, np.pi, count)
    if conditions.galaxy_catalog:

        def shape(major: float, minor: float, degrees: float, angle: float) -> tuple[float, float, float]:
            return major, minor / major if major else 1.0, np.radians(degrees) + angle

        rows = rng.choice(read_columns(conditions.galaxy_catalog, _CATSIM), count)
        return [
            _galaxy(
                row[:4],
                row[4:7],
                shape(row[7], row[8], row[9], angle),
                shape(row[10], row[11], row[12], angle),
            )
            for row, angle in zip(rows, angles, strict=True)
        ]

    i = power_law_magnitudes(rng, count, _GALAXY_SLOPE, conditions.galaxy_magnitudes)
    g_r, r_i, i_z = rng.normal((0.55, 0.35, 0.2), (0.35, 0.25, 0.2), (count, 3)).T
    magnitudes = np.stack([i + r_i + g_r, i + r_i, i, i - i_z], axis=1)
    radius = np.interp(i, (20.5, 22.5, 24.0), (0.6, 0.34, 0.25)) * 10 ** rng.normal(0, 0.2, count).clip(
        -0.5, 0.5
    )
    shear = np.minimum(rng.rayleigh(conditions.shape_sigma, count), 0.8)
    disk_ratio, bulge_ratio = (1 - shear) / (1 + shear), (2 - shear) / (2 + shear)
    bulge = (rng.random(count) < 0.3) * rng.uniform(0.1, 0.7, count)
    agn = (rng.random(count) < 0.05) * rng.uniform(0.0, 0.2, count)
    return [
        _galaxy(
            magnitudes[n],
            np.array([1 - bulge[n] - agn[n], bulge[n], agn[n]]),
            (radius[n] / disk_ratio[n] ** 0.5, disk_ratio[n], angles[n]),
            (0.6 * radius[n] / bulge_ratio[n] ** 0.5, bulge_ratio[n], angles[n]),
        )
        for n in range(count)
    ]


def star_magnitudes(rng: np.random.Generator, count: int, catalog: str | None = None) -> np.ndarray:
    """Draw the griz magnitudes of stars, from a DESC star file or from a power law between r = 12 and 28."""
    if catalog:
        return np.asarray(rng.choice(read_columns(catalog, _MAGNITUDES), count))
    r = power_law_magnitudes(rng, count, _STAR_SLOPE, _STAR_RANGE)
    return np.asarray(r[:, None] + rng.uniform(0.2, 1.0, (count, 1)) * (1.3, 0.0, -0.8, -1.2))


def draw_stars(rng: np.random.Generator, count: int, conditions: Conditions) -> list[Source]:
    """Draw stars of all magnitudes."""
    magnitudes = star_magnitudes(rng, count, conditions.star_catalog)
    return [Source(galsim.DeltaFunction(), row, 0.0) for row in magnitudes]
