"""The bright-star masks of a patch."""

from __future__ import annotations

__all__ = ["PatchMasks", "find_stars", "mask_stars"]

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..flags import CellFlag
from ..masking.stars import Star, StarFinder, draw_circle, model_radii
from ..photometry import flux_of
from ..schema import make_table, star_schema, with_notes
from .band import PatchBand
from .config import PatchConfig
from .layout import PatchLayout

_LOG = logging.getLogger(__name__)
_NO_PSF = CellFlag.NO_DATA | CellFlag.BAD_PSF | CellFlag.PSF_OFF_CENTRE
# Stars closer than this many pixels are one star, seen in two bands or in both the image and the catalog.
_SAME_STAR = 5.0


class PatchMasks(NamedTuple):
    masked: np.ndarray
    """uint8, on the canvas: the pixels to set to zero in every band."""
    table: pa.Table
    cell_columns: dict[str, np.ndarray]
    """For the cell table."""


def _shows_stars(band: PatchBand) -> bool:
    return band.in_shape and not band.has(_NO_PSF).all()


def find_stars(band: PatchBand, layout: PatchLayout, config: PatchConfig) -> list[Star]:
    """Find the bright stars in one band's image, if the config asks for that."""
    wanted = config.star_source in ("auto", "image") and _shows_stars(band)
    return list(_from_image(band, layout, config)) if wanted else []


def mask_stars(
    bands: Sequence[PatchBand],
    catalog: Any,
    layout: PatchLayout,
    config: PatchConfig,
    found: Sequence[Star],
) -> PatchMasks:
    """Draw the stars' circles, and list them.

    ``catalog`` is `None`, or has the columns ``ra``, ``dec`` and ``mag``; ``found`` is from `find_stars`.
    """
    if config.star_source == "catalog" and catalog is None:
        raise ValueError(
            f"star_source = 'catalog', but tract {layout.tract}, patch {layout.patch} has no star catalog."
        )
    use_catalog = catalog is not None and config.star_source in ("auto", "catalog")
    use_image = config.star_source in ("auto", "image")
    shape_bands = list(filter(_shows_stars, bands))

    stars, unusable = _from_catalog(catalog, shape_bands, layout, config) if use_catalog else ([], 0)
    listed = len(stars)
    for star in sorted(found, key=lambda star: -star.radius):
        distances = [(math.hypot(star.y - other.y, star.x - other.x), other.radius) for other in stars]
        if not any(
            distance < _SAME_STAR or distance + star.radius <= radius for distance, radius in distances
        ):
            stars.append(star)
    masked = np.zeros(layout.canvas.shape, dtype=np.uint8)
    for star in stars:
        draw_circle(masked, star)

    source = (
        "+".join(name for name, used in (("catalog", use_catalog), ("image", use_image)) if used) or "none"
    )
    _LOG.info(
        "Star source: %s. Masked %d stars from the catalog and %d from the image.",
        source,
        listed,
        len(stars) - listed,
    )
    y, x, radius, magnitude = np.array(stars, dtype=float).reshape(-1, 4).T
    y, x = y + layout.canvas.y.start, x + layout.canvas.x.start
    ra, dec = layout.to_sky(y, x)
    columns = {
        "tract": np.full(len(x), layout.tract),
        "patch": np.full(len(x), layout.patch),
        **{"x": x, "y": y, "ra": ra, "dec": dec},
        "radius": radius * layout.pixel_scale,
        "mag": magnitude,
        "from_catalog": np.arange(len(x)) < listed,
    }
    table = with_notes(
        make_table(star_schema(), columns), star_source=source, unusable_catalog_stars=unusable
    )
    return PatchMasks(masked, table, {})


def _configured_radii(magnitudes: np.ndarray, layout: PatchLayout, config: PatchConfig) -> np.ndarray:
    knots, radii = zip(*sorted(config.star_radii.items()), strict=True)
    return (
        np.minimum(np.exp(np.interp(magnitudes, knots, np.log(radii))), config.max_star_radius)
        / layout.pixel_scale
    )


def _typical_psf(band: PatchBand) -> np.ndarray:
    return band.psfs.stamps[~band.has(_NO_PSF)].mean(axis=0)


def _from_catalog(
    catalog: Any, bands: Sequence[PatchBand], layout: PatchLayout, config: PatchConfig
) -> tuple[list[Star], int]:
    """Return the bright stars whose masks touch the canvas, and how many rows could not be used."""
    ra, dec, magnitude = (
        np.ma.filled(np.ma.asarray(catalog[name], dtype=float), np.nan) for name in ("ra", "dec", "mag")
    )
    usable = np.isfinite(ra) & (np.abs(dec) <= 90) & (magnitude > -np.inf)
    if unusable := int(np.count_nonzero(~usable)):
        _LOG.info("%d of the catalog's %d stars have no position or no magnitude.", unusable, len(ra))
    bright = usable & (magnitude < config.star_magnitude_limit)
    magnitude = magnitude[bright]
    y, x = layout.to_pixels(ra[bright], dec[bright])
    y, x = y - layout.canvas.y.start, x - layout.canvas.x.start
    if config.star_radii:
        radius = _configured_radii(magnitude, layout, config)
    else:
        radii = [
            model_radii(_typical_psf(band), flux_of(magnitude) / np.median(band.levels) ** 0.5)
            for band in bands
        ]
        radius = np.minimum(np.max(radii, axis=0, initial=0), config.max_star_radius / layout.pixel_scale)
    ny, nx = layout.canvas.shape
    touches = np.hypot(y - np.clip(y, 0, ny - 1), x - np.clip(x, 0, nx - 1)) <= radius
    return sorted(
        Star(*row) for row in np.stack(np.broadcast_arrays(y, x, radius, magnitude), axis=1)[touches]
    ), unusable


def _from_image(band: PatchBand, layout: PatchLayout, config: PatchConfig) -> Iterator[Star]:
    size, planes = layout.cell_size, band.planes
    flux_limit = float(flux_of(config.star_magnitude_limit))
    max_radius = round(config.max_star_radius / layout.pixel_scale)
    finder = StarFinder(planes.image, band.masked, flux_limit, max_radius)
    psfs = np.where(band.has(_NO_PSF)[..., None, None], _typical_psf(band), band.psfs.stamps)
    for row, column in np.argwhere(band.scan.brightest > finder.peak_threshold(psfs.max(axis=(2, 3)))):
        for star in finder.unsaturated(
            row * size, column * size, size, psfs[row, column], band.levels[row, column] ** 0.5
        ):
            if config.star_radii:
                yield star._replace(radius=float(_configured_radii(np.array(star.magnitude), layout, config)))
            else:
                yield star

    has_saturation = band.scan.any_bits & planes.bits(["SATURATED"]) != 0
    if has_saturation.any():
        from scipy import ndimage

        groups, _ = ndimage.label(has_saturation, np.ones((3, 3)))
        for group, cells in enumerate(ndimage.find_objects(groups), start=1):
            rows, columns = (slice(part.start * size, part.stop * size) for part in cells)
            saturated = planes.mask[rows, columns] & planes.bits(["SATURATED"]) != 0
            for row, column in np.argwhere(groups[cells] != group):
                saturated[layout.grid.cell_box(row, column)] = False
            yield from finder.saturated(
                rows.start, columns.start, saturated, float(np.median(band.levels[cells])) ** 0.5
            )
