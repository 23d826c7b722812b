"""The errors of one tract's PSF model, from its stars.

A residual times the smoothing kernel's area is an error in the PSF's second moments, which no longer depends
on the kernel. In each band it is the sum of trends that the tract shares, and a field over each patch.
"""

from __future__ import annotations

__all__ = ["FEWEST_STARS", "SourceErrors", "TractErrors", "felt_by_galaxies", "unknown_errors"]

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...photometry import flux_of
from ...schema.psf_errors import MOMENTS
from ..columns import Columns
from .colours import BANDS
from .interpolation import Field, fit_field
from .trends import TERMS, colour_range, fit_trends, galaxy_terms, star_terms

FEWEST_STARS = 5
"""A patch with fewer takes its tract's mean, and a tract with fewer is not corrected."""

# A star's size and ellipticity feel a PSF error at (k sigma)^2 = 4 and 6; a galaxy's shape feels it at
# 6 - 3 size, which is near 5. The fourth-order residuals give the slopes that lead from there to here.
_FOURTH_ORDER = {"size": -1 / 4, "e1": 6**0.5 / 12, "e2": 6**0.5 / 12}
_MOST_STARS = 200
# Near saturation a star's size is not linear in its flux, and a few such stars would set the brightness
# terms. So a band leaves out those above this magnitude, if it has so many others.
_BRIGHTEST, _ENOUGH_FAINTER = 16.0, 50
# The usual error of a survey's PSF model over a patch, in each moment and over the smoothing kernel's area.
_USUAL = np.array([0.005, 0.002, 0.002])
# Sources from the image are galaxies if they are this much wider than the tract's other patches' stars.
_WIDER = 0.03
# The m that galaxies' colours can give where a band is measured alone; the last is for any other band.
_COLOUR_BIAS = {"u": 0.03, "g": 0.03, "r": 0.012, "i": 0.008, "z": 0.005, "y": 0.005, "": 0.03}
_LEAST_COLOUR_RANGE = 0.08  # Magnitudes.
_FREEDOM, _MEDIAN_CHI_SQUARE = 2.0, 2.37  # Of Student's distribution; and for three moments.
_ONE_BAND = "Over 1% of the sources have only one band, and get the colour correction of the mean galaxy."
_POOLED = -1  # Stands for all the patches that have too few stars.


class SourceErrors(NamedTuple):
    """In arcsec^2 and the pixel frame, with sources on the last axis."""

    values: np.ndarray
    """For each of `MOMENTS`."""

    uncertainties: np.ndarray
    """For each of `UNCERTAINTIES`, and each moment."""

    withheld: np.ndarray


def unknown_errors(sigma: np.ndarray) -> SourceErrors:
    """Return no correction and the usual uncertainty, for smoothing kernels ``sigma`` arcseconds wide."""
    uncertainties = np.zeros((3, 3, len(sigma)))
    uncertainties[0] = np.outer(_USUAL, sigma**2)
    uncertainties[1, 0] = uncertainties[0, 0]  # An error in size has one sign over a tract.
    return SourceErrors(np.zeros((3, len(sigma))), uncertainties, np.ones(len(sigma), dtype=bool))


def felt_by_galaxies(stars: Columns, moment: str, prefix: str = "") -> np.ndarray:
    """Return the stars' residual size, e1 or e2, at the scale on which galaxies' shapes are measured."""
    fourth = stars[f"{prefix}residual_fourth_{moment}"]
    return np.asarray(stars[f"{prefix}residual_{moment}"] + _FOURTH_ORDER[moment] * fourth)


class _Fit(NamedTuple):
    """One moment in one band, over one patch."""

    stars: np.ndarray
    field: Field
    errors: np.ndarray

    def variance(self, factors: np.ndarray) -> float:
        """Return that of a sum of the values: from the stars' scatter, or their noise if that is more."""
        return float(max(factors**2 @ self.field.misses**2, factors**2 @ self.errors**2))


class _Level(NamedTuple):
    """One moment in one band, over the tract."""

    mean: float
    variance: float
    between_patches: float
    """The variance of the patches' true means."""

    kept: float
    """The share of the mean that is applied."""


class TractErrors:
    """Fits a tract's stars, and gives its sources' errors.

    Parameters
    ----------
    stars, chosen
        The table of PSF stars, and the indices of the tract's.
    prefixes
        Of the columns of the bands for shapes, such as ``"g_"``; or only ``""``, for the combined bands.
    flux_bands
        The bands in which the sources have fluxes.

    Attributes
    ----------
    counts : `dict` [`int`, `int`]
        The stars that are used, by patch.
    caveats : `list` [`str`]
        What the stars could not support, as sentences.
    """

    def __init__(
        self, stars: Columns, chosen: np.ndarray, prefixes: Sequence[str], flux_bands: Sequence[str]
    ) -> None:
        self.prefixes, self.caveats = list(prefixes), list[str]()
        chosen = self._without_galaxies(stars, chosen)
        self._patches, self._places = stars["patch"][chosen], stars["x"][chosen] + 1j * stars["y"][chosen]
        self.counts = dict(
            zip(*(a.tolist() for a in np.unique(self._patches, return_counts=True)), strict=True)
        )
        self._values, self._errors = np.full((2, 3, len(prefixes), len(chosen)), np.nan)
        area = stars["sigma_arcsec"][chosen] ** 2
        for (m, moment), (b, prefix) in itertools.product(enumerate(MOMENTS), enumerate(prefixes)):
            if f"{prefix}residual_{moment}" in stars:
                self._values[m, b] = area * felt_by_galaxies(stars, moment, prefix)[chosen]
                self._errors[m, b] = area * stars[f"{prefix}residual_{moment}_err"][chosen]
        self._usable = np.isfinite(self._values + self._errors).all(axis=0)
        for usable, prefix in zip(self._usable, prefixes, strict=True):
            if f"{prefix}flux" in stars:
                fainter = usable & ~(stars[f"{prefix}flux"][chosen] > flux_of(_BRIGHTEST))
                usable &= fainter | (fainter.sum() < _ENOUGH_FAINTER)
        self.band_counts = self._usable.sum(axis=1)
        self._usable[self.band_counts < FEWEST_STARS] = False
        if not self.has_stars:
            return

        self._usual = _USUAL * np.median(area)
        self._colour_bands = self._find_colour_bands(stars, chosen, flux_bands)
        terms, self._mean_colours = star_terms(stars, chosen, prefixes, self._colour_bands)
        # Terms count from the stars' weighted mean, where the slopes' errors are independent of the fields'.
        weights = np.where(self._usable, self._errors, np.inf)
        weights = 1 / (weights**2 + np.quantile(self._errors[:, self._usable], 0.25) ** 2 + 1e-18)
        self._mean_terms = np.einsum("mbs,mbst->mbt", weights, terms) / (
            weights.sum(axis=2)[..., None] + 1e-30
        )
        self._terms = terms - self._mean_terms[:, :, None]
        self._slopes = np.zeros(self._mean_terms.shape)
        # A trend would pass for noise in the fields' fit, so a first one is found with constant fields.
        for may_vary in (False, True):
            self._fit_fields(may_vary)
            self._fit_trends()
        self._discount_outliers()
        self._fit_trends()
        self._levels = {key: self._find_level(key[0], fits) for key, fits in self._fits.items()}
        self._add_caveats()

    @property
    def has_stars(self) -> bool:
        """Whether any band has enough."""
        return bool(self._usable.any())

    def of_sources(self, rows: Columns, chosen: np.ndarray) -> SourceErrors:
        """Return the errors of some of the tract's sources, given by their indices in an object table."""
        shares, terms, scatter = galaxy_terms(
            rows, chosen, self.prefixes, self._colour_bands, self._mean_colours
        )
        measured = sum(np.isfinite(rows[f"{band}_flux"][chosen]) for band in self._colour_bands)
        if self._colour_bands and np.mean(measured < 2) > 0.01 and _ONE_BAND not in self.caveats:
            self.caveats.append(_ONE_BAND)
        values, variances = np.zeros((3, len(chosen))), np.zeros((3, 3, len(chosen)))
        for m in range(3):
            # A galaxy has none of the later terms.
            offsets = -self._mean_terms[m, :, :, None] * shares[:, None]
            offsets[:, :2] += terms
            offsets = offsets.reshape(-1, len(chosen))
            values[m] = self._slopes[m].ravel() @ offsets
            variances[1, m] = np.sum(offsets * (self._covariance[m] @ offsets), axis=0).clip(0)
            # A redshift bin's mean can lie as far from the colour relation as one template does.
            variances[2, m] = np.einsum("bt,btn->n", self._slopes[m, :, :2] ** 2, scatter**2)
            variances[1, m] += (self._usual[m] * shares[~self._usable.any(axis=1)].sum(axis=0)) ** 2

        patches, x, y = (rows[name][chosen] for name in ("patch", "x", "y"))
        cells = rows["cell_y"][chosen].astype(np.int64) * 2**16 + rows["cell_x"][chosen]
        order = np.argsort(patches, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(patches[order])) + 1):
            cell = np.unique(cells[members], return_inverse=True)[1]
            centres = (np.bincount(cell, x[members]) + 1j * np.bincount(cell, y[members])) / np.bincount(cell)
            for m in range(3):
                found = self._in_patch(m, int(patches[members[0]]), centres, cell, shares[:, members])
                values[m, members] += found[0]
                variances[:2, m, members] += found[1:]
        withheld = ~(shares[self._usable.any(axis=1)] != 0).any(axis=0)
        return SourceErrors(values, np.sqrt(variances), withheld)

    def _in_patch(
        self, moment: int, patch: int, centres: np.ndarray, cell: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return the fields at a patch's sources, and the variances that the patch and the tract share."""
        values, noise, tract_variance = np.zeros((3, len(cell)))
        own_stars = np.flatnonzero(self._patches == patch)
        misses = np.zeros((len(shares), len(own_stars)))
        for band, share in enumerate(shares):
            if (level := self._levels.get((moment, band))) is None:
                continue
            if (fit := self._fits[moment, band].get(patch)) is None:
                values += share * level.kept * level.mean
                noise += share**2 * level.between_patches
                tract_variance += share**2 * level.variance
                continue
            field, factors = fit.field, fit.field.factors(centres)
            local, pull = factors @ field.values, factors.mean(axis=0)
            if not field.amplitude:
                # Noise that differs from patch to patch would add to the shear's correlations.
                total = level.between_patches + fit.variance(pull)
                local += (level.mean - local) * (1 - level.between_patches / total if total else 0)
            values += share * (local[cell] - (1 - level.kept) * level.mean)
            noise += share**2 * (pull**2 @ fit.errors**2)
            misses[band, np.searchsorted(own_stars, fit.stars)] = pull * field.misses
        # A star's misses are added over its bands, since a neighbour disturbs them all.
        scatter = np.sum(shares * (misses @ misses.T @ shares), axis=0)
        return np.array([values, np.maximum(noise, scatter), tract_variance])

    def _without_galaxies(self, stars: Columns, chosen: np.ndarray) -> np.ndarray:
        """Drop each patch whose stellar locus is wider than the others', unless a catalog vouches."""
        sizes, patches = stars["residual_size"][chosen], stars["patch"][chosen]
        groups = {patch: np.isfinite(sizes) & (patches == patch) for patch in np.unique(patches).tolist()}
        medians = {patch: np.median(sizes[members]) for patch, members in groups.items() if members.any()}
        if not (full := [size for patch, size in medians.items() if groups[patch].sum() >= FEWEST_STARS]):
            return chosen
        typical = np.quantile(full, 0.5, method="lower")
        spread = 1.48 * np.quantile(np.abs(np.array(full) - typical), 0.5, method="lower")
        dropped = [
            patch
            for patch, size in medians.items()
            if size - typical > max(_WIDER, 4 * spread)
            and not stars["from_catalog"][chosen][groups[patch]].any()
        ]
        if dropped:
            self.caveats.append(
                f"The stars of patches {dropped} are wider than the rest, like galaxies, and are not used."
            )
        return chosen[~np.isin(patches, dropped)]

    def _find_colour_bands(self, stars: Columns, chosen: np.ndarray, flux_bands: Sequence[str]) -> list[str]:
        known = [
            band
            for band in BANDS
            if band in flux_bands
            and f"{band}_flux" in stars
            and np.sum(stars[f"{band}_flux"][chosen] > 0) >= FEWEST_STARS
        ]
        known = (
            known
            if self.prefixes != [""] and colour_range(stars, chosen, known) > _LEAST_COLOUR_RANGE
            else []
        )
        if left := [prefix[:-1] for prefix in self.prefixes if prefix[:-1] not in known]:
            bound = max(_COLOUR_BIAS.get(band, _COLOUR_BIAS[""]) for band in left)
            self.caveats.append(
                f"The PSF's dependence on colour is not corrected in {', '.join(left) or 'any band'}: that "
                f"needs stars of several colours, in two or more of the bands {''.join(BANDS)}. It may leave "
                f"|m| up to {bound:g}, changing with redshift, which the quoted uncertainty does not include."
            )
        return known

    def _detrended(self, moment: int, band: int, stars: np.ndarray) -> np.ndarray:
        trend = self._terms[moment, band, stars] @ self._slopes[moment, band]
        return np.asarray(self._values[moment, band, stars] - trend)

    def _fit_fields(self, may_vary: bool) -> None:
        self._fits: dict[tuple[int, int], dict[int, _Fit]] = {}
        for band, usable in enumerate(map(np.flatnonzero, self._usable)):
            _, inverse, counts = np.unique(self._patches[usable], return_inverse=True, return_counts=True)
            groups = np.where(counts[inverse] < FEWEST_STARS, _POOLED, self._patches[usable])
            for patch, moment in itertools.product(np.unique(groups).tolist(), range(3)):
                stars = usable[groups == patch]
                stars = stars[np.argsort(self._errors[moment, band, stars], kind="stable")[:_MOST_STARS]]
                if len(stars) > 1:
                    places, errors = self._places[stars], self._errors[moment, band, stars]
                    varies = may_vary and patch != _POOLED
                    field = fit_field(places, self._detrended(moment, band, stars), errors, varies)
                    self._fits.setdefault((moment, band), {})[patch] = _Fit(stars, field, errors)

    def _discount_outliers(self) -> None:
        """Weigh down stars that a neighbour disturbs: it widens them, so a plain mean would be biased."""
        sums = np.zeros((2, 3, len(self._patches)))
        for (moment, _), fits in self._fits.items():
            for fit in fits.values():
                weights = np.diag(fit.field.precision)
                sums[:, moment, fit.stars] += weights * fit.field.misses, weights
        squares = sums[0] ** 2 / np.maximum(sums[1], 1e-300)
        chi_square = squares.sum(axis=0)
        chi_square /= max(np.median(chi_square[sums[1, 0] > 0]) / _MEDIAN_CHI_SQUARE, 0.25)
        factors = np.sqrt(np.maximum((_FREEDOM + chi_square) / (_FREEDOM + 3), 1))
        for fits in self._fits.values():
            for patch, fit in fits.items():
                fits[patch] = fit._replace(field=fit.field.with_noise(fit.field.noise * factors[fit.stars]))

    def _fit_trends(self) -> None:
        information, scores = np.zeros((*self._slopes.shape, len(TERMS))), np.zeros(self._slopes.shape)
        for key, fits in self._fits.items():
            # The weights have a floor, so a weighted sum has less variance than they imply.
            variances = [(fit.variance(w := np.diag(fit.field.precision)), w.sum()) for fit in fits.values()]
            true, nominal = np.sum(variances, axis=0)
            for fit in fits.values():
                terms = self._terms[key][fit.stars]
                weighted = terms.T @ fit.field.precision * nominal / (true + 1e-6 * nominal)
                information[key] += weighted @ terms
                scores[key] += weighted @ (self._values[key][fit.stars] - self._values[key][fit.stars[0]])
        self._slopes, self._covariance = fit_trends(information, scores)
        for key, fits in self._fits.items():
            for patch, fit in fits.items():
                fits[patch] = fit._replace(field=fit.field._replace(values=self._detrended(*key, fit.stars)))

    def _find_level(self, moment: int, fits: dict[int, _Fit]) -> _Level:
        """Combine the patches' means, with DerSimonian and Laird's estimate of how much they truly differ."""
        means = np.array([fit.field.mean_factors @ fit.field.values for fit in fits.values()])
        variances = np.array([fit.variance(fit.field.mean_factors) for fit in fits.values()]) + 1e-24
        weights, between = 1 / variances, 0.0
        if len(means) > 1:
            excess = weights @ (means - np.average(means, weights=weights)) ** 2 - (len(means) - 1)
            between = max(excess / (weights.sum() - weights @ weights / weights.sum()), 0.0)
        weights = 1 / (variances + between)
        mean, variance = np.average(means, weights=weights), 1 / weights.sum()
        # A mean that is neither precise nor significant would add more error than it takes away.
        noise = (weights * variance) ** 2 @ variances
        return _Level(mean, variance, between, min(max(self._usual[moment] ** 2, mean**2 / 4) / noise, 1.0))

    def _add_caveats(self) -> None:
        names = np.array([prefix[:-1] or "the combined bands" for prefix in self.prefixes])
        if len(lacking := names[~self._usable.any(axis=1)]):
            self.caveats.append(f"There are too few stars in {', '.join(lacking)}, which is not corrected.")
        if shrunk := sorted({band for (_, band), level in self._levels.items() if level.kept < 1}):
            self.caveats.append(
                f"The stars are few or faint in {', '.join(names[shrunk])}, so the correction was shrunk."
            )
