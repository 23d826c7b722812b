"""A piece of sky before the telescope: where each galaxy and star is, and what it is made of."""

from __future__ import annotations

__all__ = ["Sky", "draw_sky", "stars_at"]

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from ..photometry import flux_of
from .catsim import draw_catsim, is_catsim
from .conditions import PIXEL_SCALE
from .cosmos import Galaxies, Population, colours
from .gaussians import Profiles
from .lensing import Shear, shear_at
from .population import star_magnitudes
from .spectra import Spectra, draw_star_colours

_BEYOND = 40  # Pixels past the image's edge.
# The share of galaxies in groups of each richness. With the groups' sizes, w(theta) is
# near 0.5 (theta / 1")^-0.8 from 1" to 10", as for galaxies brighter than i = 25.
_RICHNESS, _SHARES = np.array([1, 2, 4, 8, 16, 32]), (0.55, 0.2, 0.12, 0.07, 0.04, 0.02)
_PAIR_SIGMA = 0.85 / PIXEL_SCALE
_RICHEST_SHEARED, _BRIGHT_MEMBER = 8, 24.3
_KNOTS, _FAINTEST_WITH_STRUCTURE = 6, 25.5
_REDDER = np.array([0.6, 0.85, 1.0, 1.1])
_BRIGHT_STAR = 18.0
# Gaussians: a sigma in pixels, a share of the star's light, and 0 for a halo or +-1 for a diagonal line.
_STRAY_LIGHT = np.array(
    [(15, 6e-3, 0), (30, 4e-3, 0), (60, 3e-3, 0), (120, 2e-3, 0)]
    + [(sigma, 0.04 / sigma, side) for sigma in (20, 50, 125, 300) for side in (1, -1)]
)


@dataclasses.dataclass(frozen=True)
class Sky:
    """Sources, and the profiles that they are made of. Points are complex array indices, x + iy.

    A random position stays random under a shear. So each group's anchor is taken to be
    its lensed position, and lensing shears all that lies about it: shapes, knots and separations.
    """

    anchor: np.ndarray
    offset: np.ndarray
    """Of each source from its anchor, before lensing; zero unless it is in a close group."""
    redshift: np.ndarray
    magnitudes: np.ndarray
    """In griz."""
    is_star: np.ndarray
    profiles: Profiles
    """With positions from their sources' centres, and fluxes in griz."""
    owner: np.ndarray
    """The source of each profile."""
    chromatic: np.ndarray
    """As in `.Photometry`; zero for a source that has no spectrum."""

    def __add__(self, other: Sky) -> Sky:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(self, name), getattr(other, name)])

        return Sky(
            **{name: joined(name) for name in ("anchor", "offset", "redshift", "magnitudes", "is_star")},
            profiles=_join(self.profiles, other.profiles),
            owner=np.concatenate([self.owner, other.owner + len(self.anchor)]),
            chromatic=joined("chromatic"),
        )

    @property
    def is_bright_star(self) -> np.ndarray:
        """For each source, whether it is a star brighter than r = 18."""
        return np.asarray(self.is_star & (self.magnitudes[:, 1] < _BRIGHT_STAR))

    def only(self, chosen: np.ndarray) -> Sky:
        """Return a sky in which only the sources with a true ``chosen`` shine; `truth` is unchanged."""
        kept = chosen[self.owner]
        profiles = Profiles(*(column[kept] for column in self.profiles))
        return dataclasses.replace(self, profiles=profiles, owner=self.owner[kept])

    def rotated(self, side: int) -> Sky:
        """Rotate the whole sky as `numpy.rot90` rotates an image.

        Parameters
        ----------
        side
            Of that image, in pixels.
        """
        return dataclasses.replace(self.rotated_in_place(-90), anchor=-1j * self.anchor + 1j * (side - 1))

    def rotated_in_place(self, degrees: float = 90.0) -> Sky:
        """Rotate each galaxy, or each group, about its anchor.

        Parameters
        ----------
        degrees
            From x towards y.
        """
        rotation, own = np.exp(1j * np.radians(degrees)), self.profiles
        profiles = own._replace(position=own.position * rotation, stretch=own.stretch * rotation**2)
        return dataclasses.replace(self, offset=self.offset * rotation, profiles=profiles)

    def moved(self, shear: Shear, side: int) -> Sky:
        """Move the anchors as a uniform shear does, for a test that does not take them as lensed already.

        Parameters
        ----------
        shear
            (g1, g2) in the pixel frame.
        side
            Of the image, whose centre stays, in pixels.
        """
        centre = (side - 1) / 2 * (1 + 1j)
        return dataclasses.replace(self, anchor=centre + _sheared(self.anchor - centre, self._shears(shear)))

    def with_stray_light(self, limit: float = _BRIGHT_STAR) -> Sky:
        """Give each bright star a halo with 1.5% of its light, and two diagonal spikes.

        Both fade about as the inverse square of the distance. Rotate the sky first, or the spikes rotate too.

        Parameters
        ----------
        limit
            The magnitude in r of the faintest such star.
        """
        stars = np.flatnonzero(self.is_star & (self.magnitudes[:, 1] < limit))
        owner = stars.repeat(len(_STRAY_LIGHT))
        sigma, share, stretch = np.tile(_STRAY_LIGHT, (len(stars), 1)).T
        trace = np.log(4) * sigma**2 * (2 - np.abs(stretch))
        fluxes = flux_of(self.magnitudes[owner]) * share[:, None]
        added = Profiles(0 * trace, trace, 1j * stretch * trace, 0 * trace, fluxes)
        return dataclasses.replace(
            self, profiles=_join(self.profiles, added), owner=np.concatenate([self.owner, owner])
        )

    def truth(self, shear: Shear = (0.0, 0.0)) -> dict[str, np.ndarray]:
        """Return each source's lensed ``y`` and ``x``, ``g1``, ``g2``, and the fields that describe it."""
        g = self._shears(shear)
        position = self.anchor + _sheared(self.offset, g)
        lensed = {"y": position.imag, "x": position.real, "g1": g.real, "g2": g.imag}
        return lensed | {name: getattr(self, name) for name in ("redshift", "magnitudes", "is_star")}

    def lensed(self, shear: Shear) -> Profiles:
        """Return the profiles as they appear. Lensing keeps areas and fluxes, and leaves stars alone."""
        g, own = self._shears(shear)[self.owner], self.profiles
        g_squared = np.abs(g) ** 2
        return own._replace(
            position=self.anchor[self.owner] + _sheared(self.offset[self.owner] + own.position, g),
            trace=(own.trace * (1 + g_squared) + 2 * (g.conj() * own.stretch).real) / (1 - g_squared),
            stretch=(own.stretch + 2 * g * own.trace + g**2 * own.stretch.conj()) / (1 - g_squared),
        )

    def _shears(self, shear: Shear) -> np.ndarray:
        return np.asarray(shear_at(shear, self.anchor.imag, self.anchor.real, self.redshift) * ~self.is_star)


def _join(*parts: Profiles) -> Profiles:
    return Profiles(*map(np.concatenate, zip(*parts, strict=True)))


def _sheared(points: np.ndarray, g: np.ndarray) -> np.ndarray:
    return np.asarray((points + g * points.conj()) / np.sqrt(1 - np.abs(g) ** 2))


def _normal_points(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.standard_normal(2 * count).view(complex)


def _uniform_points(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    return rng.uniform(-_BEYOND, side + _BEYOND, 2 * count).view(complex)


def _cluster(rng: np.random.Generator, galaxies: Galaxies, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Put galaxies of like redshift in groups; return their anchors and offsets.

    A galaxy that a shear moves over the noise adds noise to a test of m. So a group is anchored among its
    bright members, and one that is much wider than a blend is taken as it appears after lensing.
    """
    richness = rng.choice(_RICHNESS, len(galaxies.redshift), p=_SHARES)
    order = np.lexsort((galaxies.redshift, richness))
    rank, leader = np.arange(len(order)), np.empty_like(order)
    leader[order] = rank - (rank - np.searchsorted(richness[order], richness[order])) % richness[order]
    sigma = _PAIR_SIGMA * (richness / 2) ** 0.83 * (richness > 1)
    anchor, offset = _uniform_points(rng, len(order), side)[leader], sigma * _normal_points(rng, len(order))
    weight = 1 / (1 + np.exp((galaxies.magnitude - _BRIGHT_MEMBER) / 0.25))
    x, y, total = (np.bincount(leader, weight * part)[leader] for part in (offset.real, offset.imag, 1))
    offset -= (x + 1j * y) / total
    is_wide = richness > _RICHEST_SHEARED
    return anchor + offset * is_wide, offset * ~is_wide


def _profiles(
    rng: np.random.Generator, galaxies: Galaxies, fluxes: np.ndarray, structure: bool
) -> tuple[Profiles, np.ndarray]:
    """Orient the galaxies at random; with ``structure``, give each disk an offset bulge and knots."""
    count, radius, ratio = len(fluxes), galaxies.radius / PIXEL_SCALE, galaxies.axis_ratio
    direction = np.exp(2j * np.pi * rng.random(count))
    trace, stretch = radius**2 * (1 / ratio + ratio), radius**2 * (1 / ratio - ratio) * direction
    main = Profiles(np.zeros(count, dtype=complex), trace, stretch, galaxies.index, fluxes.copy())
    if not structure:
        return main, np.arange(count)

    disks = np.flatnonzero((galaxies.index < 2.5) & (galaxies.magnitude < _FAINTEST_WITH_STRUCTURE))
    knotted = disks.repeat(_KNOTS)
    shape = direction * (1 - ratio) / (1 + ratio)

    def scattered(owners: np.ndarray, width: float) -> np.ndarray:
        return _sheared(width * radius[owners] * _normal_points(rng, len(owners)), shape[owners])

    bulge = rng.uniform(0, 0.2, (len(disks), 1)) * _REDDER * fluxes[disks]
    knot = rng.uniform(0, 0.3 / _KNOTS, (len(disks), 1)) / _REDDER * fluxes[disks]
    main.fluxes[disks] -= bulge + _KNOTS * knot
    size = 0.2 * radius[disks] ** 2
    bulges = Profiles(scattered(disks, 0.2), size, size * shape[disks], np.full(len(disks), 4.0), bulge)
    points = np.zeros(len(knotted))
    knots = Profiles(scattered(knotted, 0.85), points, points, points, knot.repeat(_KNOTS, axis=0))
    return _join(main, bulges, knots), np.concatenate([np.arange(count), disks, knotted])


def stars_at(y: ArrayLike, x: ArrayLike, magnitudes: ArrayLike) -> Sky:
    """Make point sources, to add to a sky.

    Parameters
    ----------
    y, x
        Array indices, of shape (stars,).
    magnitudes
        AB; one for all, one for each, or of shape (stars, 4) for griz.
    """
    anchor = np.atleast_1d(np.asarray(x) + 1j * np.asarray(y))
    given, zeros = np.asarray(magnitudes, dtype=float), np.zeros(len(anchor))
    griz = np.zeros((len(anchor), 4)) + (given if given.ndim == 2 else given.reshape(-1, 1))
    profiles = Profiles(zeros, zeros, zeros, zeros, np.asarray(flux_of(griz)))
    return Sky(
        anchor,
        zeros,
        zeros,
        griz,
        zeros == 0,
        profiles,
        np.arange(len(anchor)),
        np.zeros((len(anchor), 3, 4)),
    )


def _draw_galaxies(
    rng: np.random.Generator,
    side: int,
    population: Population,
    structure: bool,
    clustering: bool,
    spectra: Spectra | None,
) -> Sky:
    if population.path and is_catsim(str(population.path)):
        if structure or clustering or spectra:
            raise ValueError(f"{population.path} is a CatSim file, but this sky needs the COSMOS catalog.")
        magnitudes, profiles, owner = draw_catsim(rng, str(population.path), _area(side))
        redshift, chromatic = np.zeros(len(magnitudes)), None
    else:
        galaxies = population.draw(rng, _area(side))
        own, chromatic = spectra.draw_galaxies(rng, galaxies) if spectra else (colours(rng, galaxies), None)
        magnitudes, redshift, owner = galaxies.magnitude[:, None] + own, galaxies.redshift, None
    zeros = np.zeros(len(redshift))
    anchor, offset = (
        _cluster(rng, galaxies, side) if clustering else (_uniform_points(rng, len(zeros), side), zeros)
    )
    if owner is None:
        profiles, owner = _profiles(rng, galaxies, np.asarray(flux_of(magnitudes)), structure)
    chromatic = np.zeros((len(zeros), 3, 4)) if chromatic is None else chromatic
    return Sky(anchor, offset, redshift, magnitudes, zeros != 0, profiles, owner, chromatic)


def _area(side: int) -> float:
    """Return the area over which sources are scattered, in square arcminutes."""
    return ((side + 2 * _BEYOND) * PIXEL_SCALE / 60) ** 2


def draw_sky(
    rng: np.random.Generator,
    side: int,
    population: Population | None = None,
    *,
    structure: bool = False,
    clustering: bool = False,
    star_density: float = 0.0,
    brightest_star: float = _BRIGHT_STAR,
    star_catalog: str | None = None,
    spectra: Spectra | None = None,
) -> Sky:
    """Scatter sources over a square image, and a little beyond it.

    Parameters
    ----------
    rng
        The source of every random number.
    side
        In pixels.
    population
        The galaxies; by default all of COSMOS, extended to i = 27.
    structure
        Whether disks have offset red bulges and blue knots, with up to 20% and 30% of their light in i.
    clustering
        Whether 45% of the galaxies are in groups, of 2 to 32.
    star_density, brightest_star
        Stars a square arcminute between r = 12 and 28, and the least r that is kept.
    star_catalog
        A DESC star file to draw their magnitudes from, in place of a power law.
    spectra
        The templates of the galaxies and stars. Without them, colours are a sketch and no PSF feels them.
    """
    sky = _draw_galaxies(rng, side, population or Population(), structure, clustering, spectra)
    stars = star_magnitudes(rng, rng.poisson(star_density * _area(side)), star_catalog)
    stars = stars[stars[:, 1] >= brightest_star]
    places = _uniform_points(rng, len(stars), side)
    if spectra is None:
        return sky + stars_at(places.imag, places.real, stars)
    own = spectra.of_stars(stars[:, 0] - stars[:, 2] if star_catalog else draw_star_colours(rng, stars[:, 1]))
    points = stars_at(places.imag, places.real, stars[:, 1:2] + own.colours - own.colours[:, 1:2])
    return sky + dataclasses.replace(points, chromatic=own.chromatic)
