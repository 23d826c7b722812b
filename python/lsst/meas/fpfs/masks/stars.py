"""The circles around a patch's bright stars, from a catalog and from the image."""

from __future__ import annotations

__all__ = ["ListedStars", "find_stars", "merge_stars", "place_catalog", "shows_stars", "typical_psf"]

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..coadd.layout import PatchLayout
from ..flags import NO_PSF
from ..noise.band import PatchBand
from ..photometry import flux_of
from .config import MaskConfig
from .regions import Region
from .star_finder import StarFinder, model_radii

_LOG = logging.getLogger(__name__)
# Stars closer than this many pixels are one star, seen in two bands or in both the image and the catalog.
_SAME_STAR = 5.0
# Sirius is at -1.5, so a magnitude below this, such as -99, means that there is none.
_BRIGHTEST = -2.0


class ListedStars(NamedTuple):
    """A catalog's usable stars, on the padded image's pixels."""

    y: np.ndarray
    x: np.ndarray
    magnitude: np.ndarray
    unusable: int
    """How many entries had no position or no magnitude."""
    proper_motion: np.ndarray
    """Of shape (star, 2), in mas/yr towards east and north; NaN where the catalog gives none."""


def _column(catalog: Any, name: str, unit: str = "") -> np.ndarray:
    """Return a column with NaN for its masked values; it is converted if it has a unit of its own."""
    column = catalog[name]
    values = np.ma.filled(np.ma.asarray(getattr(column, "value", column), dtype=float), np.nan)
    own = getattr(column, "unit", None)
    return np.asarray(values) * (1.0 if own is None or not (unit and str(own)) else own.to(unit))


def _has_proper_motions(catalog: Any) -> bool:
    try:
        catalog["pm_ra"], catalog["pm_dec"]
    except (KeyError, ValueError):  # NumPy's records raise the second.
        return False
    return True


def place_catalog(catalog: Any, layout: PatchLayout, config: MaskConfig) -> ListedStars | None:
    """Put a table of stars on the padded image.

    Parameters
    ----------
    catalog
        Any table with ``ra`` and ``dec`` in ICRS degrees and ``mag`` in AB magnitudes, or `None`. It may have
        ``pm_ra`` and ``pm_dec`` in mas/yr. Columns that carry units are converted.
    layout
        The patch's geometry.
    config
        The masks' settings.

    Returns
    -------
    listed : `ListedStars` or `None`
        `None` if there is no table, or ``star_source`` does not use it.
    """
    if config.star_source == "catalog" and catalog is None:
        raise ValueError(
            f"star_source = 'catalog', but tract {layout.tract}, patch {layout.patch} has no star catalog."
        )
    if catalog is None or config.star_source not in ("auto", "catalog"):
        return None
    ra, dec, magnitude = (
        _column(catalog, "ra", "deg"),
        _column(catalog, "dec", "deg"),
        _column(catalog, "mag"),
    )
    motion = np.full((len(ra), 2), np.nan)
    if _has_proper_motions(catalog):
        motion = np.stack([_column(catalog, name, "mas/yr") for name in ("pm_ra", "pm_dec")], axis=1)
    usable = (np.abs(ra) <= 360) & (np.abs(dec) <= 90) & (magnitude > _BRIGHTEST)
    if unusable := int(np.count_nonzero(~usable)):
        _LOG.info("%d of the catalog's %d stars have no position or no magnitude.", unusable, len(ra))
    y, x = layout.to_pixels(ra[usable], dec[usable])
    top, left = layout.padded_box.start
    return ListedStars(y - top, x - left, magnitude[usable], unusable, motion[usable])


def shows_stars(band: PatchBand) -> bool:
    """Say whether a band gives shapes, and has a PSF in some cell."""
    return band.in_shape and not band.has(NO_PSF).all()


def typical_psf(band: PatchBand) -> np.ndarray:
    """Return the mean of a band's usable PSF images."""
    usable = ~band.has(NO_PSF)
    return np.tensordot(np.float32(usable / usable.sum()), band.psfs.stamps, 2)


def find_stars(band: PatchBand, layout: PatchLayout, config: MaskConfig) -> list[Region]:
    """Find the bright stars and nuclei in one band's image, if the config asks for that.

    Parameters
    ----------
    band
        On the padded image.
    layout
        The patch's geometry.
    config
        The masks' settings.

    Returns
    -------
    circles : `list` [`Region`]
        In the padded image's pixels.
    """
    wanted = config.star_source in ("auto", "image") and shows_stars(band)
    return list(_from_image(band, layout, config)) if wanted else []


def merge_stars(
    bands: Sequence[PatchBand],
    listed: ListedStars | None,
    found: Sequence[Region],
    layout: PatchLayout,
    config: MaskConfig,
) -> tuple[list[Region], list[Region]]:
    """List each star once, at the greatest of its radii; ``found`` is from `find_stars`.

    The second list has the stars that lie wholly in another's circle, whose spikes may reach out of it.
    """
    hidden: list[Region] = []
    stars = [] if listed is None else _from_catalog(listed, list(filter(shows_stars, bands)), layout, config)
    for star in sorted(found, key=lambda star: (star.kind != "star", -star.radius)):
        if star.kind != "star" and "galaxy" not in config.artifact_masks:
            continue
        for index, other in enumerate(stars):
            distance = abs(star.centre - other.centre)
            if distance < _SAME_STAR and star.kind == "star":
                stars[index] = other._replace(radius=max(other.radius, star.radius))
                break
            if distance + (star.radius if star.kind == "star" else 0) <= other.radius:
                if star.kind == "star" and all(abs(star.centre - h.centre) >= _SAME_STAR for h in hidden):
                    hidden.append(star)
                break
        else:
            stars.append(star)
    return stars, hidden


def _finder(band: PatchBand, layout: PatchLayout, config: MaskConfig) -> StarFinder:
    flux_limit = float(flux_of(config.star_magnitude_limit))
    return StarFinder(band.image, band.masked, flux_limit, round(config.max_star_radius / layout.pixel_scale))


def _configured_radii(magnitudes: np.ndarray, layout: PatchLayout, config: MaskConfig) -> np.ndarray:
    knots, radii = zip(*sorted(config.star_radii.items()), strict=True)
    return (
        np.minimum(np.exp(np.interp(magnitudes, knots, np.log(radii))), config.max_star_radius)
        / layout.pixel_scale
    )


def _from_catalog(
    listed: ListedStars, bands: Sequence[PatchBand], layout: PatchLayout, config: MaskConfig
) -> list[Region]:
    """Return the bright stars whose masks touch the padded image."""
    bright = listed.magnitude < config.star_magnitude_limit
    y, x, magnitude = listed.y[bright], listed.x[bright], listed.magnitude[bright]
    if config.star_radii:
        radius = _configured_radii(magnitude, layout, config)
    else:
        radii = [
            model_radii(typical_psf(band), flux_of(magnitude) / np.median(band.levels) ** 0.5)
            for band in bands
        ]
        radius = np.minimum(np.max(radii, axis=0, initial=0), config.max_star_radius / layout.pixel_scale)
    ny, nx = layout.padded_box.shape
    outside = np.hypot(y - np.clip(y, 0, ny - 1), x - np.clip(x, 0, nx - 1))
    rows = np.stack(np.broadcast_arrays(y, x, radius, magnitude), axis=1)[outside <= radius].tolist()
    stars = [
        Region("star", row[0], row[1], row[2], magnitude=row[3], from_catalog=True) for row in sorted(rows)
    ]
    for band in bands:
        finder = _finder(band, layout, config)
        for index, star in enumerate(stars):
            pixel = round(star.y), round(star.x)
            # As in the image, a configured radius stands unless the star is saturated.
            if 0 <= pixel[0] < ny and 0 <= pixel[1] < nx and (not config.star_radii or band.masked[pixel]):
                cell = pixel[0] // layout.cell_size, pixel[1] // layout.cell_size
                measured = finder.radius(*pixel, band.levels[cell] ** 0.5)
                stars[index] = star._replace(radius=max(star.radius, measured))
    return stars


def _from_image(band: PatchBand, layout: PatchLayout, config: MaskConfig) -> Iterator[Region]:
    size, finder = layout.cell_size, _finder(band, layout, config)
    yield from (saturated := list(_saturated(band, finder, layout)))
    psfs = band.psfs.stamps
    if (lacking := band.has(NO_PSF)).any():
        psfs = np.where(lacking[..., None, None], typical_psf(band), psfs)
    for row, column in np.argwhere(
        band.scan.brightest > finder.peak_threshold(psfs.max(axis=(2, 3)))
    ).tolist():
        sigma = band.levels[row, column] ** 0.5
        for star in finder.unsaturated(row * size, column * size, size, psfs[row, column], sigma, saturated):
            if config.star_radii and star.kind == "star" and math.isfinite(star.magnitude):
                yield star._replace(radius=float(_configured_radii(np.array(star.magnitude), layout, config)))
            else:
                yield star


def _saturated(band: PatchBand, finder: StarFinder, layout: PatchLayout) -> Iterator[Region]:
    size, bits = layout.cell_size, band.planes.bits(["SATURATED"])
    if not (has_saturation := band.scan.any_bits & bits != 0).any():
        return
    from scipy import ndimage

    groups, _ = ndimage.label(has_saturation, np.ones((3, 3)))
    for group, cells in enumerate(ndimage.find_objects(groups), start=1):
        rows, columns = (slice(part.start * size, part.stop * size) for part in cells)
        saturated = band.planes.mask[rows, columns] & bits != 0
        for row, column in np.argwhere(groups[cells] != group):
            saturated[layout.grid.cell_box(row, column)] = False
        sigma = float(np.median(band.levels[cells])) ** 0.5
        yield from finder.saturated(rows.start, columns.start, saturated, sigma)
