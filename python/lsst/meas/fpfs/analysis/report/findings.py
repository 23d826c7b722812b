"""Every check of one tract, as numbers."""

from __future__ import annotations

__all__ = [
    "CELL_STATUSES",
    "Findings",
    "blinded",
    "calibrate_tract",
    "cell_status",
    "centres_of",
    "examine_tract",
]

import dataclasses
import importlib.util
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from astropy.table import Table

from ...flags import MAY_BIAS, CellFlag, count_flags
from ...photometry import magnitude_of
from ...summary import lost_areas
from ..calibration import Calibration
from ..columns import Columns
from ..mean import ShearEstimate, estimate_mean
from ..psf import CannotForecast, PsfResiduals
from ..psf.forecast import PsfBias, psf_bias
from ..psf.rho_tau import psf_correlations
from ..sample import Sample, group_rows, make_sample
from .b_modes import measure_modes
from .null_tests import (
    MANY_PATCHES,
    NullTest,
    annulus_test,
    binned_test,
    plan_bins,
    quantities_of,
    sum_annuli,
    sum_bins,
)
from .star_trends import star_trends
from .tracts import Tract

_STAR_REACH = 600  # pixels
_WIDEST, _RANGE = 40.0, 15.0  # Of the correlations: in arcminutes, and as a ratio.
_COARSE: dict[str, Any] = {
    "bin_slop": 0.6,
    "angle_slop": 0.3,
    "num_threads": 1,
    "verbose": 0,
}  # For a picture.
_CORRECTED = ("wsel", "fpfs_e1", "fpfs_e2", "fpfs_snr")

CELL_STATUSES = {
    "good": 0,
    "noise corrected": CellFlag.NOISE_GENERATED
    | CellFlag.NOISE_REPLACED
    | CellFlag.NOISE_HOLES
    | CellFlag.NOISE_RESCALED,
    "bad pixels": CellFlag.BAD_PIXELS,
    "band dropped": CellFlag.BAND_DROPPED,
    "may be biased": MAY_BIAS,
    "not measured": CellFlag.NOT_MEASURED,
}
"""A cell has the last of these that applies to it."""


@dataclasses.dataclass
class Findings:
    """What the tables of one or more tracts say; a check that could not be made is absent."""

    title: str
    cells: Columns
    """For the pictures, as are the next two; over many tracts, each is a sample."""
    stars: Columns | None = None
    sources: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    counts: Counter[str] = dataclasses.field(default_factory=Counter)
    """Numbers of cells and sources, and areas in square arcminutes."""
    lost: Counter[str] = dataclasses.field(default_factory=Counter)
    """The area that is not usable, by its cause."""
    doubts: Counter[str] = dataclasses.field(default_factory=Counter)
    """The usable cells with each flag that may bias the shear."""
    mean: ShearEstimate | None = None
    bias: PsfBias | None = None
    correlations: Table | None = None
    binned: list[NullTest] = dataclasses.field(default_factory=list)
    patterns: list[NullTest] = dataclasses.field(default_factory=list)
    """Shear about bright stars and cell centres, and B modes."""
    annuli: dict[str, np.ndarray | None] = dataclasses.field(default_factory=dict)
    """The edges of the first two of those."""
    trends: list[NullTest] = dataclasses.field(default_factory=list)
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    """Why each such check is absent."""
    is_corrected: bool = False
    """Whether the shear here is corrected for the PSF's errors."""
    carries_correction: bool = False
    """Whether the catalog has those errors as columns."""
    is_blind: bool = False

    @property
    def tests(self) -> list[NullTest]:
        return self.binned + self.patterns + self.trends


def cell_status(flags: np.ndarray) -> np.ndarray:
    """Return each cell's place in `CELL_STATUSES`."""
    return np.max([n * (flags & int(bits) != 0) for n, bits in enumerate(CELL_STATUSES.values())], axis=0)


def _count_cells(found: Findings) -> None:
    cells, flags = found.cells, found.cells["flags"]
    kept = cells["usable_area"] > 0
    counts = {
        name: cells[name].sum() for name in ("primary_area", "usable_area", "masked_fraction", "n_sources")
    }
    counts |= {
        "n_cells": len(flags),
        "n_lost_cells": np.sum(~kept),
        "n_patches": len(np.unique(cells["patch"])),
    }
    counts |= {f"n_cells_{name}": count for name, count in count_flags(flags).items()}
    counts |= dict(
        zip(CELL_STATUSES, np.bincount(cell_status(flags), minlength=len(CELL_STATUSES)), strict=True)
    )
    found.counts.update(counts)
    found.lost.update(lost_areas(pa.table({n: cells[n] for n in cells.names if "area" in n or n == "flags"})))
    found.doubts.update(count_flags(flags[kept] & MAY_BIAS.value))


def calibrate_tract(
    objects: Columns, stars: PsfResiduals | None, correct_psf: bool
) -> tuple[Calibration, Columns]:
    """Return a tract's calibration, which prefers the catalog's own errors, and its corrected columns."""
    calibration = Calibration(objects, None if "psf_error_size" in objects else stars, correct_psf)
    return calibration, calibration.corrected_columns(objects, _CORRECTED)


def centres_of(tract: Tract) -> dict[str, tuple[np.ndarray, float]]:
    """Return the places about which the shear should be zero, and how far to look; in pixels."""
    listed = {"bright_stars": (tract.masks, _STAR_REACH), "cell_centres": (tract.cells, np.inf)}
    return {
        name: (np.column_stack([Columns(parts)[axis] for axis in "xy"]), reach)
        for name, (parts, reach) in listed.items()
        if parts
    }


def _pictured_sources(columns: Columns, whole: Sample, group: np.ndarray) -> dict[str, np.ndarray]:
    light = [
        columns[f"{b}_weight"] * np.nan_to_num(columns[f"{b}_flux"])
        for b in columns.bands
        if f"{b}_weight" in columns
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        size = 1 + columns["fpfs_m20"] / columns["fpfs_m00"]
    sources = {"weight": whole.weight, "r11": whole.response[0, 0], "r22": whole.response[1, 1], "size": size}
    sources |= {"magnitude": magnitude_of(sum(light, np.zeros(len(size)))), "group": group}
    return {name: values[whole.weight > 0] for name, values in (sources | quantities_of(columns)).items()}


def _forecast(found: Findings, objects: Columns, is_given: bool) -> PsfResiduals | None:
    if "dwsel_dpsf1" not in objects:
        found.skipped["PSF forecast"] = "It needs responses that an earlier release did not measure."
        return None
    if found.stars is None:
        missing = "The table of PSF stars has none here" if is_given else "No table of PSF stars was found"
        found.skipped["PSF forecast"] = f"{missing}, so the PSF model is untested."
        return None
    try:
        found.bias = psf_bias(objects, residuals := PsfResiduals(found.stars, quiet=True))
    except CannotForecast as reason:
        found.skipped["PSF forecast"] = str(reason)
        return None
    return residuals


def _correlate(found: Findings, objects: Columns, corrected: Columns, stars: PsfResiduals | None) -> None:
    if np.isnan(objects["ra"]).any():
        found.skipped["B modes, rho and tau"] = "The images had no WCS."
        return
    if importlib.util.find_spec("treecorr") is None:
        found.skipped["B modes, rho and tau"] = "They need TreeCorr: pip install treecorr"
        return
    widest = min(0.6 * float(np.sqrt(found.counts["primary_area"])), _WIDEST)
    angles: Any = {"min_sep": max(widest / _RANGE, 0.1), "max_sep": max(widest, 0.5)}
    found.patterns.append(measure_modes(corrected, **angles))
    try:
        if stars is None:
            raise CannotForecast(found.skipped["PSF forecast"])
        found.correlations = psf_correlations(objects, stars, **angles, nbins=6, **_COARSE)
    except CannotForecast as reason:
        found.skipped["Rho and tau"] = str(reason)


def examine_tract(tract: Tract, correct_psf: bool = True) -> Findings:
    """Make every check that a tract's tables allow; ``correct_psf`` is as for `examine`."""
    found = Findings(tract.title, Columns(tract.cells), Columns(tract.psf_stars) if tract.psf_stars else None)
    _count_cells(found)
    if found.stars is not None and len(found.stars["x"]):
        found.trends = star_trends(found.stars)
    objects = Columns(tract.catalog).joined() if tract.catalog else None
    if objects is not None:
        found.counts.update(n_listed=len(objects["wsel"]), n_primary=int(objects["is_primary"].sum()))
    if objects is None or not np.any(objects["wsel"] * objects["is_primary"]):
        found.skipped["Every test"] = "There are no primary sources."
        return found

    stars = _forecast(found, objects, tract.psf_stars is not None)
    calibration, corrected = calibrate_tract(objects, stars, correct_psf)
    found.carries_correction = "psf_error_flag" in objects and not objects["psf_error_flag"].all()
    found.is_corrected = correct_psf and (found.carries_correction or stars is not None)
    found.mean = estimate_mean(calibration, found.cells)

    whole = make_sample(corrected)
    group = group_rows(objects, "patch" if found.counts["n_patches"] >= MANY_PATCHES else "cell")
    found.sources = _pictured_sources(corrected, whole, group)
    for name, (edges, reason) in plan_bins(found.sources).items():
        found.binned.append(binned_test(name, sum_bins(corrected, whole, name, edges, group), reason))
    for name, (centres, reach) in centres_of(tract).items():
        found.annuli[name], sums = sum_annuli(corrected, whole, centres, reach, group)
        found.patterns.append(annulus_test(name, sums))
    if not tract.masks:
        missing = (
            "No table of masked stars was found." if tract.masks is None else "No bright star was masked."
        )
        found.skipped["Shear about bright stars"] = missing
    _correlate(found, objects, corrected, stars)
    return found


def blinded(found: Findings) -> Findings:
    """Take the lensing signal out of some findings, so that nothing made from them can show it.

    That is the mean shear, its level in each null test's bins, the E modes and xi_plus.
    """
    mean = found.mean and dataclasses.replace(found.mean, shear=np.full(2, np.nan))
    binned = [
        test._replace(shear=test.shear - test.shear.sum(axis=1, keepdims=True) / max(len(test.centres), 1))
        for test in found.binned
    ]
    patterns = [
        test._replace(shear=test.shear * [[np.nan], [1]]) if test.name == "b_modes" else test
        for test in found.patterns
    ]
    correlations = found.correlations
    if correlations is not None:
        correlations = correlations[
            [name for name in correlations.colnames if name not in ("xi_plus", "xi_plus_error")]
        ]
    return dataclasses.replace(
        found, mean=mean, binned=binned, patterns=patterns, correlations=correlations, is_blind=True
    )
