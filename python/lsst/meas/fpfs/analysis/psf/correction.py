"""What the PSF's errors add to each source's sums, and how uncertain that is.

With P the response of a source's weighted ellipticity to a residual ellipticity epsilon, its ellipticity
gains P epsilon, and its response to shear gains -2 size P.
"""

from __future__ import annotations

__all__ = ["PsfExcess", "PsfUncertainty", "error_columns", "psf_excess"]

import dataclasses
import logging
from typing import Any, NamedTuple

import numpy as np

from ...schema.psf_errors import MOMENTS, UNCERTAINTIES
from ..columns import Columns, TableLike
from ..sample import Frame, sky_rotation, weigh_rows
from ..selection import Selection
from .residuals import CannotForecast, PsfResiduals, image_of
from .tract import SourceErrors

_LOG = logging.getLogger(__name__)

# Faint galaxies and binaries widen the stars, which leaves this much m however many there are.
_M_FLOOR = 3e-4
# The share of a bias by which its first-order forecast can miss.
_FORECAST_ERROR = 0.05

type Place = tuple[str, int, int]
"""A plain image's identity or "", a tract and a patch."""


@dataclasses.dataclass(frozen=True)
class PsfUncertainty:
    """The uncertainty of the correction of some sources' sums. Add those of several tables with ``+``."""

    moves: dict[Place, np.ndarray] = dataclasses.field(default_factory=dict)
    """For each patch, what one sigma of each of `UNCERTAINTIES` and `MOMENTS` adds to the sums of R11, R22,
    e1 and e2; of shape (3, 3, 4)."""

    excess: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(4))
    """What was taken out of those sums."""

    refusal: str | None = None
    """Why the stars that were given corrected no source; empty if they corrected some."""

    corrected: int = 0
    """How many sources had stars to correct them."""

    def __add__(self, other: PsfUncertainty) -> PsfUncertainty:
        moves = self.moves | {place: self.moves.get(place, 0) + own for place, own in other.moves.items()}
        refusals = [each.refusal for each in (self, other) if each.refusal is not None]
        return PsfUncertainty(
            moves,
            self.excess + other.excess,
            min(refusals, key=len, default=None),
            self.corrected + other.corrected,
        )

    def errors(self, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the standard errors of the corrected shear's m and c.

        Parameters
        ----------
        response
            The sources' summed responses R11 and R22.

        Returns
        -------
        m_error, c_error : `numpy.ndarray`
            Each for the two components.

        Raises
        ------
        CannotForecast
            If stars were given, and no tract had enough.
        """
        if self.refusal:
            raise CannotForecast(self.refusal)
        by_tract: dict[tuple[str, int], np.ndarray] = {}
        for (image, tract, _), moves in self.moves.items():
            by_tract[image, tract] = by_tract.get((image, tract), 0) + moves[1]
        patches = list(self.moves.values())
        independent: list[Any] = [
            *(own[0] for own in patches),
            *by_tract.values(),
            sum(own[2] for own in patches),
        ]
        variance = np.square(np.reshape(independent, (-1, 4))).sum(axis=0) if patches else np.zeros(4)
        error = np.sqrt(variance + (_FORECAST_ERROR * self.excess) ** 2) / np.abs(np.tile(response, 2))
        return np.hypot(error[:2], _M_FLOOR), error[2:]


class PsfExcess(NamedTuple):
    """What the PSF's errors have added; subtract the first from a sample, and add the second to it."""

    ellipticity: np.ndarray
    """To each source's weighted ellipticity, of shape (2, source)."""

    response: np.ndarray
    """To its true response to shear, of shape (2, 2, source)."""

    errors: np.ndarray
    """Each source's residual size, e1 and e2, selected or not, of shape (3, source). They are in the pixel
    frame, and in the unit that the columns ``..._dpsf1`` and ``..._dpsf2`` multiply."""

    uncertainty: PsfUncertainty


def error_columns(errors: SourceErrors) -> dict[str, np.ndarray]:
    """Name the sources' errors as the catalog does."""
    columns = {"psf_error_flag": errors.withheld}
    for m, moment in enumerate(MOMENTS):
        columns[f"psf_error_{moment}"] = errors.values[m]
        for n, suffix in enumerate(UNCERTAINTIES):
            columns[f"psf_error_{moment}_{suffix}"] = errors.uncertainties[n, m]
    return columns


def _stored_errors(rows: Columns) -> SourceErrors | None:
    if "psf_error_size" not in rows:
        return None
    errors = SourceErrors(
        np.array([rows[f"psf_error_{moment}"] for moment in MOMENTS], dtype=float),
        np.array(
            [[rows[f"psf_error_{m}_{suffix}"] for m in MOMENTS] for suffix in UNCERTAINTIES], dtype=float
        ),
        rows["psf_error_flag"],
    )
    if not np.isfinite(errors.values).all():
        raise ValueError("The catalog has values that are not finite in its psf_error columns.")
    if errors.withheld.any():
        tracts = np.unique(rows["tract"][errors.withheld]).tolist()
        _LOG.warning(
            "Sources of tracts %s are not corrected for the PSF's errors, for lack of stars.", tracts
        )
    return errors


def _excess(rows: Columns, select: Selection | None, frame: Frame, errors: SourceErrors) -> PsfExcess:
    response = weigh_rows(rows, select, "psf").response
    used = np.flatnonzero(response.any(axis=(0, 1)))  # A tomographic bin has few of the sources.
    to_shear = to_psf = response[..., used] / rows["sigma_arcsec"][used] ** 2
    values, uncertainties = errors.values[:, used], errors.uncertainties[..., used]
    if frame == "sky":  # The errors stay in the pixel frame.
        rotation = sky_rotation(rows, used)
        to_psf = np.einsum("ijn,jkn->ikn", rotation, to_psf)
        to_shear = np.einsum("ikn,lkn->iln", to_psf, rotation)
    levers = np.zeros((len(MOMENTS), 4, len(used)))
    levers[0, :2], levers[1:, 2:] = -2 * to_shear[[0, 1], [0, 1]], to_psf.swapaxes(0, 1)

    keys, patch = np.unique(
        rows["tract"][used].astype(np.int64) << 32 | rows["patch"][used], return_inverse=True
    )
    moves = np.zeros((len(keys), len(UNCERTAINTIES), len(MOMENTS), 4))
    for n, m, term in np.ndindex(moves.shape[1:]):
        if (term < 2) == (m == 0):
            moves[:, n, m, term] = np.bincount(patch, uncertainties[n, m] * levers[m, term], len(keys))
    places = [(image_of(rows), key >> 32, key & 0xFFFFFFFF) for key in keys.tolist()]
    excess = PsfExcess(
        np.zeros(response.shape[1:]),
        np.zeros(response.shape),
        errors.values / rows["sigma_arcsec"] ** 2,
        PsfUncertainty(
            dict(zip(places, moves, strict=True)),
            np.einsum("mtn,mn->t", levers, values),
            corrected=int(np.sum(~errors.withheld)),
        ),
    )
    excess.ellipticity[:, used] = np.einsum("ijn,jn->in", to_psf, values[1:])
    excess.response[..., used] = -2 * values[0] * to_shear
    return excess


def psf_excess(
    columns: Columns, select: Selection | None, frame: Frame, psf_stars: TableLike | None = None
) -> PsfExcess | None:
    """Work out what the PSF's errors add to the selected sources.

    Parameters
    ----------
    columns
        One object table or several.
    select, frame
        As for `mean_shear`.
    psf_stars
        If given, the errors come from these stars, and any in the catalog's columns are ignored. To fit each
        tract once for many calls, wrap them in `PsfResiduals.of`.

    Returns
    -------
    excess : `PsfExcess` or `None`
        `None` if there are neither stars nor columns. A tract with too few stars gets no correction, a
        warning and a wide uncertainty. Call ``uncertainty.errors`` once all tables are summed, even if the
        errors are not wanted: it refuses stars that corrected nothing.
    """
    residuals = None if psf_stars is None else PsfResiduals.of(psf_stars)
    parts, uncorrected = [], 0
    for rows in columns.split():
        if residuals is not None and "dwsel_dpsf1" not in rows:
            raise CannotForecast(
                "The catalog has no responses to PSF errors (dwsel_dpsf1 and the like). "
                "An earlier release made it; measure it again."
            )
        if residuals is not None and "tract" not in rows:
            raise ValueError("psf_stars needs a catalog from the task or from 'fpfs-shear measure'.")
        errors = _stored_errors(rows) if residuals is None else residuals.of_sources(rows)
        if errors is None:
            count, uncorrected = len(rows["wsel"]), uncorrected + 1
            parts.append(
                PsfExcess(
                    np.zeros((2, count)), np.zeros((2, 2, count)), np.zeros((3, count)), PsfUncertainty()
                )
            )
            continue
        excess = _excess(rows, select, frame, errors)
        if residuals is not None and len(errors.withheld):
            refusal = " ".join(residuals.refusals[-1:]) if errors.withheld.all() else ""
            excess = excess._replace(uncertainty=dataclasses.replace(excess.uncertainty, refusal=refusal))
        parts.append(excess)
    if uncorrected == len(parts):
        return None
    if uncorrected:
        _LOG.warning(
            "%d of the %d catalogs have no PSF errors, and are not corrected.", uncorrected, len(parts)
        )
    *arrays, uncertainties = zip(*parts, strict=True)
    ellipticity, response, values = (np.concatenate(each, axis=-1) for each in arrays)
    return PsfExcess(ellipticity, response, values, sum(uncertainties, PsfUncertainty()))
