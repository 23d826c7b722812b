"""Selections, and what they add to the shear response."""

from __future__ import annotations

__all__ = ["Selection", "ShearedCatalog", "evaluate_selection"]

from collections.abc import Callable

import numpy as np

from ..photometry import magnitude_of
from ..schema import object_schema
from .columns import Columns

_STEP = 0.01


class ShearedCatalog:
    """A catalog as it would be under a small extra shear; selections receive one.

    Index it by column name. It also has ``{band}_mag``, which is infinite where
    the flux is not positive, and ``size``, which is (M00 + M20) / M00.

    A column of your own, such as ``z``, needs its responses ``dz_dg1`` and
    ``dz_dg2`` beside it: zeros, if shear cannot change it.
    """

    def __init__(self, columns: Columns, component: int, shear: float) -> None:
        self._columns, self._component, self._shear = columns, component, shear

    def __len__(self) -> int:
        return len(self._columns["wsel"])

    def __getitem__(self, name: str) -> np.ndarray:
        columns = self._columns
        if name.endswith("_mag") and name.removesuffix("_mag") in columns.bands:
            return magnitude_of(self[name.removesuffix("_mag") + "_flux"])
        if name == "size" and name not in columns:
            return 1 + self["fpfs_m20"] / self["fpfs_m00"]
        if name == "wsel":
            raise ValueError(
                "A cut on wsel would be biased: it changes too fast with shear for its response to be found."
            )
        values = columns[name]
        prefix, separator, stem = name.rpartition("_")
        for response in (f"{prefix}{separator}d{stem}_dg{self._component}", f"d{name}_dg{self._component}"):
            if response in columns:
                return values + self._shear * columns[response]
        if name not in object_schema(tuple(columns.bands)).names or "_dg" in name:
            raise ValueError(
                f"Column {name!r} has no shear response, so a cut on it would be biased. "
                "Compute it inside the selection from the catalog's own columns, "
                f"or add d{name}_dg1 and d{name}_dg2 (zeros if shear cannot change it)."
            )
        return values.copy()


type Selection = Callable[[ShearedCatalog], np.ndarray]
"""Returns, for each row, a boolean or a weight."""


def evaluate_selection(columns: Columns, select: Selection) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's selection, and its two responses from shears of +-0.01."""
    if not callable(select):
        raise TypeError(
            "select must be a function of the catalog: a fixed list of rows has no shear response."
        )

    def at(component: int, shear: float) -> np.ndarray:
        catalog = ShearedCatalog(columns, component, shear)
        with np.errstate(invalid="ignore"):  # The colour of a source with no flux in either band is NaN.
            chosen = np.asarray(select(catalog), dtype=float)
        if chosen.shape != (len(catalog),) or not np.isfinite(chosen).all():
            raise ValueError(f"select must return {len(catalog)} booleans or finite weights, one a row.")
        return chosen

    return at(1, 0.0), np.stack([(at(n, _STEP) - at(n, -_STEP)) / (2 * _STEP) for n in (1, 2)])
