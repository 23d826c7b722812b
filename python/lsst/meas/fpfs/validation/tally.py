"""The sums from which a bias comes."""

from __future__ import annotations

__all__ = ["TERMS", "Entry", "Tally", "quoted_errors"]

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.psf import PsfResiduals, PsfUncertainty, psf_excess
from ..analysis.psf.correction import error_columns
from ..analysis.sample import make_sample, weigh_rows
from .patches import Measured
from .selections import SELECTIONS

TERMS = {
    "signal": slice(0, 2),  # The change in the sum of w e_i, for each unit of gamma_i that was applied.
    "expected": slice(2, 4),  # The response R_ii of those same images.
    "control": slice(4, 6),  # The control variate's part in that.
    "ellipticity": slice(6, 8),
    "response": slice(8, 10),
    "rows": slice(10, 11),
    "squares": slice(11, 12),  # Of each source's response.
    "scatter": slice(12, 13),  # The variance of the sum of w e_i.
    "area": slice(13, 14),
    "psf": slice(14, 15),  # The response to the PSF's error, averaged over the components.
    "forecast_m": slice(15, 16),  # What the stars say the PSF's errors add to the response, over both.
    "forecast_c": slice(16, 18),  # And to the sum of w e_i.
}
"""Where each lies in a selection's list of sums."""


class Entry(NamedTuple):
    """One image of a scene."""

    measured: Measured
    share: float
    """Its weight in the scene's averages; a scene's shares add up to 1."""
    slope: float = 0.0
    """Its weight in the finite difference by shear."""


class Tally(NamedTuple):
    """The measured images of one scene."""

    entries: Sequence[Entry]
    component: int | None = None
    """The index of the component of shear that differs between them, if any."""
    extra: Mapping[str, np.ndarray] = {}
    """Terms that the design has summed for itself."""

    def with_psf_errors(self, stars: PsfResiduals) -> Tally:
        """Give each catalog the columns that `.add_psf_errors` would."""

        def add(measured: Measured) -> Measured:
            return measured._replace(
                rows=measured.rows.replace(error_columns(stars.of_sources(measured.rows)))
            )

        return self._replace(entries=[entry._replace(measured=add(entry.measured)) for entry in self.entries])

    def sums(self, selection: str = "all", corrected: bool = False) -> np.ndarray:
        """Return the `TERMS` of a key of `.SELECTIONS`, with or without the PSF's correction."""
        sums = np.zeros(max(place.stop for place in TERMS.values()))
        for terms in (*(self._terms(entry, selection, corrected) for entry in self.entries), self.extra):
            for name, value in terms.items():
                sums[TERMS[name]] += value
        return sums

    def _terms(self, entry: Entry, selection: str, corrected: bool) -> dict[str, Any]:
        rows, cells, applied = entry.measured.rows, entry.measured.cells, np.arange(2) == self.component
        (weight, ellipticity, responses), control = make_sample(rows, SELECTIONS[selection]), np.zeros(2)
        if entry.measured.control is not None:
            control = np.einsum("iin->i", make_sample(entry.measured.control, SELECTIONS[selection]).response)
        forecast = {}
        if excess := psf_excess(rows, SELECTIONS[selection], "pixel"):
            forecast = {
                "forecast_m": np.trace(excess.response).sum(),
                "forecast_c": excess.ellipticity.sum(axis=-1),
            }
            if corrected:
                ellipticity, responses = ellipticity - excess.ellipticity, responses + excess.response
        response = np.einsum("iin->i", responses) + control
        averaged = forecast | {
            "expected": applied * response,
            "control": applied * control,
            "ellipticity": ellipticity.sum(axis=-1),
            "response": response,
            "rows": np.count_nonzero(weight),
            "squares": np.sum(responses.diagonal() ** 2) / 2,
            "area": cells["usable_area"].sum(),
        }
        if selection == "all":
            averaged["scatter"] = (
                len(cells["sum_we1"]) * np.var([cells["sum_we1"], cells["sum_we2"]], 1, ddof=1).mean()
            )
            averaged["psf"] = np.trace(weigh_rows(rows, None, "psf").response).sum() / 2
        terms = {name: entry.share * value for name, value in averaged.items()}
        return terms | {"signal": entry.slope * applied * ellipticity.sum(axis=-1)}


def quoted_errors(scenes: Sequence[Tally], selection: str) -> list[float]:
    """Return the uncertainties of m, c1 and c2 that the PSF's correction states for a tract's scenes."""
    select, catalogs = SELECTIONS[selection], [scene.entries[0].measured.rows for scene in scenes]
    excesses = (psf_excess(rows, select, "pixel") for rows in catalogs)
    uncertainty = sum((excess.uncertainty for excess in excesses if excess), PsfUncertainty())
    response = sum(np.einsum("iin->i", make_sample(rows, select).response) for rows in catalogs)
    m_error, c_error = uncertainty.errors(np.asarray(response))
    return [float(m_error.mean()), *c_error.tolist()]
