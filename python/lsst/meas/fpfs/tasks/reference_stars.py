"""Bright stars from a sharded reference catalog, with or without afw."""

from __future__ import annotations

__all__ = ["find_shards", "read_shards"]

import math
from collections.abc import Iterable, Sequence

import astropy.io.fits
import numpy as np
from astropy.table import Table
from lsst.daf.butler import (
    DataCoordinate,
    DatasetRef,
    DatasetType,
    DeferredDatasetHandle,
    MissingDatasetTypeError,
    Registry,
)
from lsst.sphgeom import Angle

from ..photometry import magnitude_of
from .stored_files import local_file

# The greatest radius that the config allows a mask, since a star that far outside can reach in.
_REACH = Angle(math.radians(180 / 3600))
_COLUMNS = ("ra", "dec", "mag", "pm_ra", "pm_dec")
_MAS = math.degrees(3.6e6)  # In a radian.


def find_shards(
    dataset_type: DatasetType, registry: Registry, data_id: DataCoordinate, collections: Sequence[str]
) -> list[DatasetRef]:
    """Find the shards near a patch; the Butler by itself would find only those that overlap it."""
    try:
        registry.getDatasetType(dataset_type.name)
    except MissingDatasetTypeError:
        return []
    region = registry.expandDataId(data_id).region
    if region is None:
        raise ValueError(f"{data_id} has no region on the sky, so its reference stars cannot be found.")
    (name,) = dataset_type.dimensions.skypix
    pixelization = registry.dimensions.skypix_dimensions[name].pixelization
    ranges = pixelization.envelope(region.getBoundingCircle().dilatedBy(_REACH))
    found = (
        registry.findDataset(dataset_type, {name: index}, collections=collections)
        for begin, end in ranges
        for index in range(begin, end)
    )
    return [ref for ref in found if ref is not None]


def _read_shard(handle: DeferredDatasetHandle, flux_column: str) -> list[np.ndarray]:
    # A shard's file is a plain FITS table, which can be read without afw.
    with local_file(handle) as file:
        rows = Table(astropy.io.fits.getdata(file, 1, memmap=False)) if file else handle.get().asAstropy()
    if absent := [name for name in ("coord_ra", "coord_dec", flux_column) if name not in rows.colnames]:
        fluxes = [name for name in rows.colnames if name.endswith("_flux")]
        raise ValueError(f"{handle.ref} lacks {absent}. The choices for star_flux_column are {fluxes}.")
    ra, dec, flux = (np.asarray(rows[name], dtype=float) for name in ("coord_ra", "coord_dec", flux_column))
    motion = np.full((2, len(ra)), np.nan)
    if {"pm_ra", "pm_dec"} <= set(rows.colnames):
        motion = _MAS * np.array([rows["pm_ra"], rows["pm_dec"]], dtype=float)
        motion[:, ~motion.any(axis=0)] = np.nan  # Zeros stand for a motion that was not measured.
    return [np.degrees(ra), np.degrees(dec), magnitude_of(flux), *motion]


def read_shards(handles: Iterable[DeferredDatasetHandle], flux_column: str) -> dict[str, np.ndarray] | None:
    """Read the reference stars of some shards, taking magnitudes from a column of fluxes in nJy.

    Returns
    -------
    stars : `dict` [`str`, `numpy.ndarray`] or `None`
        ``ra`` and ``dec`` in degrees, ``mag``, and ``pm_ra`` and ``pm_dec`` in mas a year towards east and
        north; `None` if there are no shards.
    """
    parts = [_read_shard(handle, flux_column) for handle in handles]
    return dict(zip(_COLUMNS, np.concatenate(parts, axis=1), strict=True)) if parts else None
