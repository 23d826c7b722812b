"""Magnitudes of stars and galaxies, from power laws or from tables."""

from __future__ import annotations

__all__ = ["MAGNITUDES", "power_law_magnitudes", "read_columns", "star_magnitudes"]

import functools

import numpy as np
from astropy.table import Table

from .conditions import BANDS

MAGNITUDES = tuple(f"{band}_ab" for band in BANDS)
"""The columns of griz in CatSim's and DESC's files."""
_STAR_SLOPE, _STAR_RANGE = 0.13, (12.0, 28.0)


def power_law_magnitudes(
    rng: np.random.Generator, count: int, slope: float, limits: tuple[float, float]
) -> np.ndarray:
    """Draw one magnitude from each of ``count`` equal strata, so that a small sample is a fair one."""
    low, high = 10 ** (slope * np.array(limits))
    return np.log10(low + (high - low) * (np.arange(count) + rng.random(count)) / count) / slope


@functools.lru_cache(maxsize=3)
def read_columns(path: str, columns: tuple[str, ...]) -> np.ndarray:
    """Read a table's columns as one array, with a row for each of its rows."""
    table = Table.read(path)
    if absent := [name for name in columns if name not in table.colnames]:
        raise ValueError(f"{path} lacks the columns {absent}.")
    return np.array([table[name] for name in columns], dtype=float).T


def star_magnitudes(rng: np.random.Generator, count: int, catalog: str | None = None) -> np.ndarray:
    """Draw the griz magnitudes of stars, from a DESC star file or from a power law between r = 12 and 28."""
    if catalog:
        return np.asarray(rng.choice(read_columns(catalog, MAGNITUDES), count))
    r = power_law_magnitudes(rng, count, _STAR_SLOPE, _STAR_RANGE)
    return np.asarray(r[:, None] + rng.uniform(0.2, 1.0, (count, 1)) * (1.3, 0.0, -0.8, -1.2))
