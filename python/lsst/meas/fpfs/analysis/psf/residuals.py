"""From the stars' residuals to what they add to each row's sums.

A residual times its kernel's area is an error in the PSF's second moments, which no longer depends on
the kernel. That is interpolated over each patch and band. With P the response of a row's weighted
ellipticity to a residual ellipticity, the row's ellipticity gains P epsilon, and its response -2 size P.
"""

from __future__ import annotations

__all__ = ["CannotForecast", "Excess", "PsfResiduals", "felt_by_galaxies"]

import logging
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..columns import Columns, TableLike
from ..sample import Frame, Sample, group_rows, sky_rotation, to_frame, weigh_rows
from ..selection import Selection
from .interpolation import Field, fit_field

_LOG = logging.getLogger(__name__)
_MOMENTS = ("size", "e1", "e2")
# A star's size and ellipticity feel a PSF error at (k sigma)^2 = 4 and 6; a galaxy's shape feels it at
# 6 - 3 size, which is near 5. The fourth-order residuals give the slopes that lead from there to here.
_FOURTH_ORDER = {"size": -1 / 4, "e1": 6**0.5 / 12, "e2": 6**0.5 / 12}
_FEWEST, _BORROWED, _MOST = 5, 30, 200

type Patch = tuple[int, int]


class CannotForecast(ValueError):
    """There are too few stars, or the rows lack their responses."""


class Excess(NamedTuple):
    """What the PSF's errors add to some rows."""

    sample: Sample
    """Its ellipticity and response are the parts that are due to them."""
    influence: dict[Patch, csr_array]
    """How each star's noise and scatter move a patch's sums of R11, R22, e1 and e2."""


class _Fit(NamedTuple):
    stars: np.ndarray
    field: Field
    errors: np.ndarray


def felt_by_galaxies(stars: Columns, moment: str, prefix: str = "") -> np.ndarray:
    """Return the stars' residual size, e1 or e2, at the scale on which galaxies' shapes are measured."""
    fourth = stars[f"{prefix}residual_fourth_{moment}"]
    return np.asarray(stars[f"{prefix}residual_{moment}"] + _FOURTH_ORDER[moment] * fourth)


def _band_shares(rows: Columns) -> dict[str, np.ndarray]:
    """Return each band's part in the light of each row, by the prefix of the stars' columns."""
    bands = [band for band in rows.bands if f"{band}_weight" in rows]
    weights = np.array([rows[f"{band}_weight"] for band in bands])
    if not bands or not np.allclose(weights.sum(axis=0), 1, atol=0.01):
        return {"": np.ones(len(rows["wsel"]))}
    light = np.where(weights > 0, weights * [rows[f"{band}_flux"] for band in bands], 0.0)
    light = np.where(light.sum(axis=0) > 0, light, weights)
    return {f"{band}_": share for band, share in zip(bands, light / light.sum(axis=0), strict=True)}


class PsfResiduals:
    """The errors of the PSF model, wherever there are stars."""

    def __init__(self, psf_stars: TableLike) -> None:
        self.stars = Columns.of(psf_stars)
        if "residual_size" not in self.stars:
            raise ValueError("psf_stars must be the table psf_star_fpfs_patch or psf_star_fpfs_all.")
        self._prefixes = [
            name.removesuffix("residual_size") for name in self.stars.names if name.endswith("residual_size")
        ]
        self._fits: dict[tuple[Patch, str, str], _Fit] = {}
        self.starved: set[Patch] = set()
        """The patches that have had to borrow their neighbours' stars."""

    @classmethod
    def of(cls, psf_stars: TableLike) -> PsfResiduals:
        """Wrap a table, unless it is wrapped already."""
        return psf_stars if isinstance(psf_stars, cls) else cls(psf_stars)

    def count(self, patch: Patch) -> int:
        """Return the number of a patch's own stars."""
        return int(np.sum((self.stars["tract"] == patch[0]) & (self.stars["patch"] == patch[1])))

    def require(self, count: int, where: str) -> None:
        """Refuse too small a number of stars, with the task's reasons."""
        if count < _FEWEST:
            reasons = {str(status) for status in self.stars.notes("psf_star_status")}
            raise CannotForecast(
                f"Too few stars to test the PSF model: {where} has {count}, and {_FEWEST} are needed. "
                + " ".join(sorted(reasons)[:3])
            )

    def excess(self, rows: Columns, select: Selection | None, frame: Frame) -> Excess:
        """Work out what the PSF's errors add to the selected rows."""
        if "dwsel_dpsf1" not in rows:
            raise CannotForecast(
                "The catalog has no responses to PSF errors (dwsel_dpsf1 and the like). "
                "An earlier release made it; measure it again."
            )
        weight, _, response = weigh_rows(rows, select, "psf")
        response = response / rows["sigma_arcsec"] ** 2
        turned = to_frame(Sample(weight, response[0], response), rows, frame).response
        if frame == "sky":  # The stars' ellipticities stay in the pixel frame.
            response = np.einsum("ijn,jkn->ikn", sky_rotation(rows), response)
        levers = np.zeros((len(_MOMENTS), 4, len(weight)))
        levers[0, :2], levers[1:, 2:] = -2 * turned[[0, 1], [0, 1]], response.swapaxes(0, 1)

        shares, cell, patch_number = _band_shares(rows), group_rows(rows, "cell"), group_rows(rows, "patch")
        patch_number[~response.any(axis=(0, 1))] = -1
        order = np.argsort(patch_number, kind="stable")
        moments, influence = np.zeros((len(_MOMENTS), len(weight))), {}
        for members in np.split(order, np.flatnonzero(np.diff(patch_number[order])) + 1):
            if len(members) and patch_number[members[0]] >= 0:
                patch = int(rows["tract"][members[0]]), int(rows["patch"][members[0]])
                moments[:, members], influence[patch] = self._in_patch(
                    patch,
                    np.unique(cell[members], return_inverse=True)[1],
                    np.array([rows["x"][members], rows["y"][members]]),
                    {prefix: share[members] for prefix, share in shares.items() if share[members].any()},
                    levers[..., members],
                )
        ellipticity = np.einsum("ijn,jn->in", response, moments[1:])
        return Excess(Sample(weight, ellipticity, -2 * moments[0] * turned), influence)

    def variance(self, influence: csr_array) -> np.ndarray:
        """Return the variance of each sum: from the stars' scatter, or their noise if that is more."""
        squares, first_noise = influence.power(2), len(_MOMENTS) * len(self.stars["x"])
        return np.asarray(
            np.maximum(squares[:, :first_noise].sum(axis=1), squares[:, first_noise:].sum(axis=1))
        )

    def _in_patch(
        self,
        patch: Patch,
        cell: np.ndarray,
        places: np.ndarray,
        shares: dict[str, np.ndarray],
        levers: np.ndarray,
    ) -> tuple[np.ndarray, csr_array]:
        centres = [1, 1j] @ np.array([np.bincount(cell, place) for place in places]) / np.bincount(cell)
        moments, count = np.zeros((len(_MOMENTS), len(cell))), len(self.stars["x"])
        indices, moves = [], []
        for prefix, share in shares.items():
            for number, moment in enumerate(_MOMENTS):
                fit = self._fit(patch, prefix, moment, centres.mean())
                factors = fit.field.factors(centres)
                moments[number] += share * (factors @ fit.field.values)[cell]
                pull = np.array([np.bincount(cell, share * lever) for lever in levers[number]]) @ factors
                # A star's bands share one slot for their misses, since a neighbour disturbs them all.
                for slot, size in ((0, fit.field.misses), (1 + self._prefixes.index(prefix), fit.errors)):
                    indices.append((slot * len(_MOMENTS) + number) * count + fit.stars)
                    moves.append(pull * size)
        sums, sources = np.broadcast_arrays(np.arange(4)[:, None], np.concatenate(indices))
        shape = 4, (1 + len(self._prefixes)) * len(_MOMENTS) * count
        return moments, csr_array((np.hstack(moves).ravel(), (sums.ravel(), sources.ravel())), shape=shape)

    def _fit(self, patch: Patch, prefix: str, moment: str, centre: complex) -> _Fit:
        if (key := (patch, prefix, moment)) in self._fits:
            return self._fits[key]
        stars, name = self.stars, f"{prefix}residual_{moment}"
        where = f"tract {patch[0]}" + (f" in band {prefix[:-1]}" if prefix else "")
        if name not in stars:
            self.require(0, where)
        values = felt_by_galaxies(stars, moment, prefix)
        usable = np.flatnonzero((stars["tract"] == patch[0]) & np.isfinite(values + stars[f"{name}_err"]))
        self.require(len(usable), where)
        chosen = usable[stars["patch"][usable] == patch[1]]
        if is_starved := len(chosen) < _FEWEST:
            distance = np.abs(stars["x"][usable] + 1j * stars["y"][usable] - centre)
            chosen = usable[np.argsort(distance)[:_BORROWED]]
            if patch not in self.starved:
                _LOG.warning("Patch %d of %s has too few stars; using the nearest.", patch[1], where)
                self.starved.add(patch)
        chosen = chosen[np.argsort(stars[f"{name}_err"][chosen])[:_MOST]]
        area = stars["sigma_arcsec"][chosen] ** 2
        points = stars["x"][chosen] + 1j * stars["y"][chosen]
        errors = area * stars[f"{name}_err"][chosen]
        # Borrowed stars give only their mean: a slope must not be carried beyond them.
        field = fit_field(points * (not is_starved), area * values[chosen], errors)
        self._fits[key] = _Fit(chosen, field, errors)
        return self._fits[key]
