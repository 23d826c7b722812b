"""The sums from which a bias comes."""

from __future__ import annotations

__all__ = ["TERMS", "Tally"]

from collections.abc import Sequence

import numpy as np

from ..analysis.sample import make_sample
from .patches import Measured
from .selections import SELECTIONS

TERMS = {
    "signal": slice(0, 2),  # The change in the sum of w e_i, for each unit of gamma_i that was applied.
    "expected": slice(2, 4),  # The response R_ii of those same images.
    "control": slice(4, 6),  # The control variate's part in that.
    "ellipticity": slice(6, 8),
    "response": slice(8, 10),
    "rows": slice(10, 11),
    "squares": slice(11, 12),  # Of each row's response.
    "scatter": slice(12, 13),  # The variance of the sum of w e_i.
    "area": slice(13, 14),
    "psf": slice(14, 15),  # The response to the PSF's error, averaged over the components.
}
"""Where each lies in a selection's list of sums."""


class Tally:
    """Adds up catalogs, for each of some selections."""

    def __init__(self, selections: Sequence[str]) -> None:
        self.sums = {name: np.zeros(TERMS["psf"].stop) for name in selections}

    def add(self, measured: Measured, share: float, component: int | None = None, slope: float = 0.0) -> None:
        """Add one catalog of a scene.

        Parameters
        ----------
        measured
            The catalog.
        share
            Its weight in the scene's averages; a scene's shares add up to 1.
        component, slope
            The index of the component of shear that differs between the scene's
            catalogs, if any, and this one's weight in the finite difference.
        """
        rows, cells, applied = measured.rows, measured.cells, np.arange(2) == component
        scatter = len(cells["sum_we1"]) * (cells["sum_we1"].var(ddof=1) + cells["sum_we2"].var(ddof=1)) / 2
        psf = sum(
            np.sum(rows["wsel"] * rows[f"fpfs_de{n}_dpsf{n}"] + rows[f"fpfs_e{n}"] * rows[f"dwsel_dpsf{n}"])
            / 2
            for n in (1, 2)
        )
        for name, sums in self.sums.items():
            weight, ellipticity, responses = make_sample(rows, SELECTIONS[name])
            control = np.zeros(2)
            if measured.control is not None:
                control = make_sample(measured.control, SELECTIONS[name]).response.sum(axis=-1).diagonal()
            response = responses.sum(axis=-1).diagonal() + control
            sums[TERMS["signal"]] += slope * applied * ellipticity.sum(axis=-1)
            averaged = {
                "expected": applied * response,
                "control": applied * control,
                "ellipticity": ellipticity.sum(axis=-1),
                "response": response,
                "rows": np.count_nonzero(weight),
                "squares": np.sum(responses.diagonal() ** 2) / 2,
                "scatter": scatter if name == "all" else 0.0,
                "area": cells["usable_area"].sum(),
                "psf": psf if name == "all" else 0.0,
            }
            for term, value in averaged.items():
                sums[TERMS[term]] += share * value
