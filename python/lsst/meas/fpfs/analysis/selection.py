"""Selections, and what they add to the responses."""

from __future__ import annotations

__all__ = [
    "MAGNITUDES_PER_E_FOLD",
    "STEP",
    "VERSIONS",
    "Cause",
    "Selection",
    "ShearedCatalog",
    "evaluate_selection",
]

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..photometry import magnitude_of
from ..schema import object_schema
from .columns import Columns
from .values import as_numbers

type Cause = Literal["g", "psf"]
"""What a response is to: shear, or an error in the PSF's ellipticity."""

STEP = 0.01
VERSIONS = {"1p": (1, STEP), "1m": (1, -STEP), "2p": (2, STEP), "2m": (2, -STEP)}
"""The suffixes of a column's sheared versions, with the component and the shear of each."""

MAGNITUDES_PER_E_FOLD = 2.5 / np.log(10)
_FLUX_OF = {"mag": "flux", "apmag": "apflux"}


class ShearedCatalog:
    """A catalog as it would be under a small extra shear; selections receive one.

    Index it by column name. It also has ``size``, which is (M00 + M20) / M00, and the magnitudes
    ``{band}_mag`` and ``{band}_apmag``, each with its ``_err``. These are infinite where the flux
    is not positive.

    A column of your own, such as ``z``, needs either its four sheared versions, which `add_photo_z`
    makes, or its responses ``dz_dg1`` and ``dz_dg2``: zeros, if shear cannot change it.
    """

    def __init__(self, columns: Columns, component: int, shear: float) -> None:
        self._columns, self._component, self._shear = columns, component, shear

    def __len__(self) -> int:
        return len(self._columns["wsel"])

    def __getitem__(self, name: str) -> np.ndarray:
        columns = self._columns
        band, _, kind = name.removesuffix("_err").rpartition("_")
        if kind in _FLUX_OF and band in columns.bands:
            return self._magnitude(f"{band}_{_FLUX_OF[kind]}", is_error=name.endswith("_err"))
        if name == "size" and name not in columns:
            return 1 + self["fpfs_m20"] / self["fpfs_m00"]
        if name == "wsel":
            raise ValueError(
                "A cut on wsel would be biased: it changes too fast with shear for its response to be found."
            )
        values = columns[name]
        if (moved := self._moved(name)) is not None:
            return moved
        is_fixed = (
            name in ("ebv", "skymap_id", "psf_error_flag")
            or name in object_schema(tuple(columns.bands)).names
        )
        if not is_fixed or "_dg" in name or "_dpsf" in name:
            raise ValueError(
                f"Column {name!r} has no shear response, so a cut on it would be biased. "
                "Compute it inside the selection from the catalog's own columns, use add_photo_z, "
                f"or add d{name}_dg1 and d{name}_dg2 (zeros if shear cannot change it)."
            )
        return values.copy()

    def _magnitude(self, name: str, is_error: bool) -> np.ndarray:
        flux = self[name]
        if not is_error:
            return magnitude_of(flux)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(MAGNITUDES_PER_E_FOLD * self[f"{name}_err"] / np.maximum(flux, 0.0))

    def _moved(self, name: str) -> np.ndarray | None:
        if (response := self._response(name, "g")) is not None:
            return np.asarray(self._columns[name] + self._shear * response)
        return self._version(name, self._shear)

    def _response(self, name: str, cause: Cause) -> np.ndarray | None:
        prefix, separator, stem = name.rpartition("_")
        for start in (f"{prefix}{separator}d{stem}", f"d{name}"):
            if (response := f"{start}_d{cause}{self._component}") in self._columns:
                return self._columns[response]
        return None

    def _version(self, name: str, shear: float) -> np.ndarray | None:
        if not all(f"{name}_{suffix}" in self._columns for suffix in VERSIONS):
            return None
        suffix = f"_{self._component}{'p' if shear > 0 else 'm'}" if shear else ""
        return self._columns[name + suffix].copy()


class _MisdeconvolvedCatalog(ShearedCatalog):
    """The catalog under a small error in the PSF's ellipticity, which may differ from source to source."""

    def __init__(self, columns: Columns, component: int, sign: float, step: np.ndarray) -> None:
        super().__init__(columns, component, sign)
        self._step = sign * step

    def _moved(self, name: str) -> np.ndarray | None:
        if (response := self._response(name, "psf")) is not None:
            return np.asarray(self._columns[name] + self._step * response)
        if (response := self._response(name, "g")) is not None and response.any():
            raise ValueError(f"Column {name!r} responds to shear, but lacks d{name}_dpsf1 and d{name}_dpsf2.")
        return self._columns[name].copy() if response is not None else self._version(name, -self._shear)


def _psf_step(columns: Columns) -> np.ndarray:
    """Return the PSF error that moves the fluxes as a shear of -STEP does.

    A photo-z's sheared versions then serve for PSF errors too. A Gaussian aperture's two responses
    are in the ratio -(sigma / aperture)^2 / 4, but for the move of the source's centre.
    """
    has_versions = any(name.endswith("_1p") for name in columns.names)
    for band in columns.bands if has_versions else ():
        if f"{band}_dapflux_dpsf1" in columns:
            area = columns["sigma_arcsec"] ** 2
            to_psf, to_shear = columns[f"{band}_dapflux_dpsf1"], columns[f"{band}_dapflux_dg1"]
            if (known := np.abs(to_psf) > 0).any():
                return np.asarray(-STEP * np.median((area * to_shear)[known] / to_psf[known]) / area)
    return np.array(4 * STEP)


type Selection = Callable[[ShearedCatalog], np.ndarray]
"""Returns, for each source, a boolean or a weight."""


def evaluate_selection(
    columns: Columns, select: Selection, cause: Cause = "g"
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's selection, and its two responses by central differences.

    Parameters
    ----------
    columns, select
        An object table, and a function of a `ShearedCatalog`.
    cause
        What the responses are to.

    Returns
    -------
    chosen, response : `numpy.ndarray`
        With shapes (sources,) and (2, sources), in the pixel frame.
    """
    if not callable(select):
        raise TypeError(
            "select must be a function of the catalog: a fixed list of sources has no shear response."
        )
    step = np.array(STEP) if cause == "g" else _psf_step(columns)

    def at(component: int, sign: int) -> np.ndarray:
        catalog = (
            ShearedCatalog(columns, component, sign * STEP)
            if cause == "g"
            else _MisdeconvolvedCatalog(columns, component, sign, step)
        )
        with np.errstate(invalid="ignore"):  # The colour of a source with no flux in either band is NaN.
            chosen = as_numbers(select(catalog), "What select returns")
        if chosen.shape != (len(catalog),) or not np.isfinite(chosen).all():
            raise ValueError(f"select must return {len(catalog)} booleans or finite weights, one a source.")
        return chosen

    return at(1, 0), np.stack([(at(n, 1) - at(n, -1)) / (2 * step) for n in (1, 2)])
