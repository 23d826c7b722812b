"""The sums from which a bias comes."""

from __future__ import annotations

__all__ = ["TERMS", "Entry", "Tally"]

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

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

    def sums(self, selection: str = "all") -> np.ndarray:
        """Return the sums of a key of `.SELECTIONS`, in the order of `TERMS`."""
        sums = np.zeros(max(place.stop for place in TERMS.values()))
        for terms in (*(self._terms(entry, selection) for entry in self.entries), self.extra):
            for name, value in terms.items():
                sums[TERMS[name]] += value
        return sums

    def _terms(self, entry: Entry, selection: str) -> dict[str, np.ndarray]:
        rows, cells, applied = entry.measured.rows, entry.measured.cells, np.arange(2) == self.component
        (weight, ellipticity, responses), control = make_sample(rows, SELECTIONS[selection]), np.zeros(2)
        if entry.measured.control is not None:
            control = np.einsum("iin->i", make_sample(entry.measured.control, SELECTIONS[selection]).response)
        response = np.einsum("iin->i", responses) + control
        averaged = {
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
