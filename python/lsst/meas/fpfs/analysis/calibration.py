"""The calibrated sample from which every analysis starts.

A source is weighed, selected with its selection response, rotated, and corrected for the PSF's errors.
"""

from __future__ import annotations

__all__ = ["CalibratedSample", "Calibration", "Totals", "correct_columns"]

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .columns import Columns, TableLike
from .psf import PsfResiduals, PsfUncertainty, psf_excess
from .sample import Frame, Sample, make_sample
from .selection import Selection


@dataclasses.dataclass(frozen=True)
class Totals:
    """What is known of a sample as a whole. Add those of several tables with ``+``."""

    count: int = 0
    """Of the sources with a weight."""
    response: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((2, 2)))
    """Summed, with shape (2, 2)."""
    psf: PsfUncertainty | None = None
    """`None` if nothing was corrected."""
    tracts: frozenset[int] = frozenset()
    has_unknown_tract: bool = False

    def __add__(self, other: Totals) -> Totals:
        return Totals(
            self.count + other.count,
            self.response + other.response,
            self.psf + other.psf if self.psf and other.psf else self.psf or other.psf,
            self.tracts | other.tracts,
            self.has_unknown_tract or other.has_unknown_tract,
        )

    def psf_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Check the finished sample, and return the uncertainty of its PSF correction.

        Returns
        -------
        m_error, c_error : `numpy.ndarray`
            Each for the two components; zeros without a correction.

        Raises
        ------
        ValueError
            If the sample is empty, its tracts may overlap, or stars were given and corrected nothing.
        """
        if self.has_unknown_tract and len(self.tracts) > 1:
            raise ValueError(
                "These tracts' inner regions are unknown, so their overlaps would be counted twice."
            )
        if not self.count:
            raise ValueError("No source is selected, so there is no shear to estimate.")
        return self.psf.errors(np.diag(self.response)) if self.psf else (np.zeros(2), np.zeros(2))

    def psf_notes(self) -> dict[str, bool | float]:
        """Describe the PSF correction for a file's header; each number is the mean of two components."""
        m_error, c_error = self.psf_errors()
        removed = self.psf.excess[:2].sum() if self.psf else 0.0
        return {
            "psf_corrected": self.psf is not None and self.psf.corrected > 0,
            "psf_m_removed": float(removed / (np.trace(self.response) - removed)) if removed else 0.0,
            "psf_m_error": float(m_error.mean()),
            "psf_c_error": float(c_error.mean()),
        }


class CalibratedSample(NamedTuple):
    """A corrected `Sample`, and its totals. Sources are on the last axis."""

    weight: np.ndarray
    ellipticity: np.ndarray
    response: np.ndarray
    totals: Totals

    @property
    def counts(self) -> np.ndarray:
        """Whether each source adds to a sum; one just outside a cut does, through its response."""
        return np.asarray((self.weight != 0) | self.response.any(axis=(0, 1)) | self.ellipticity.any(axis=0))


class Calibration:
    """A catalog, and how its samples are to be corrected.

    Parameters
    ----------
    catalog, psf_stars, correct_psf
        As for `mean_shear`.
    """

    def __init__(
        self, catalog: TableLike, psf_stars: TableLike | None = None, correct_psf: bool = True
    ) -> None:
        self.columns, self._corrects = Columns.of(catalog), correct_psf
        self._stars = psf_stars
        if correct_psf and psf_stars is not None and not isinstance(psf_stars, PsfResiduals):
            if "skymap_id" in self.columns:
                raise ValueError(
                    "psf_stars needs each image's catalog by itself; these were joined into one."
                )
            self._stars = PsfResiduals(self.columns.companion(psf_stars, "psf_stars"))

    def sample(self, part: Columns, select: Selection | None, frame: Frame) -> CalibratedSample:
        """Calibrate one of the catalog's tables, or a piece of one.

        Parameters
        ----------
        part
            From ``columns.split()`` or ``columns.pieces()``.
        select, frame
            As for `mean_shear`.

        Returns
        -------
        sample : `CalibratedSample`
            With every source of the part. Call `Totals.psf_errors` on the sum of the parts' totals.
        """
        weight, ellipticity, response = make_sample(part, select, frame)
        if excess := psf_excess(part, select, frame, self._stars) if self._corrects else None:
            ellipticity, response = ellipticity - excess.ellipticity, response + excess.response
        totals = Totals(
            int(np.count_nonzero(weight)),
            response.sum(axis=-1),
            excess.uncertainty if excess else None,
            frozenset(np.unique(part["tract"]).tolist() if "tract" in part else ()),
            "is_tract_known" in part and not part["is_tract_known"].all(),
        )
        return CalibratedSample(weight, ellipticity, response, totals)

    def whole_sample(self, select: Selection | None, frame: Frame) -> CalibratedSample:
        """Calibrate all the tables, as `sample` does, and check the result."""
        *arrays, totals = zip(
            *(self.sample(part, select, frame) for part in self.columns.split()), strict=True
        )
        sample = Sample(*(np.concatenate(each, axis=-1) for each in arrays))
        (total := sum(totals, Totals())).psf_errors()
        return CalibratedSample(*sample, total)

    def corrected_columns(self, part: Columns, only: Collection[str] | None = None) -> Columns:
        """Correct one table's columns themselves, as `correct_columns` does, for cuts that are made later."""
        excess = psf_excess(part, None, "pixel", self._stars) if self._corrects else None
        return part if excess is None else correct_columns(part, excess.errors, only)


def correct_columns(columns: Columns, errors: np.ndarray, only: Collection[str] | None) -> Columns:
    """Take the PSF's errors out of each column that responds to them, and out of its response to shear.

    Parameters
    ----------
    columns
        An object table, in the pixel frame.
    errors
        Each source's residual size, e1 and e2, with shape (3, sources).
    only
        The columns to correct; by default, all.
    """
    changed = {}
    for name in columns.names if only is None else only:
        prefix, separator, stem = name.rpartition("_")
        for start in (f"{prefix}{separator}d{stem}", f"d{name}"):
            if f"{start}_dpsf1" in columns:
                slopes = np.array([columns[f"{start}_dpsf{n}"] for n in (1, 2)])
                changed[name] = columns[name] - np.sum(slopes * errors[1:], axis=0)
                for n, slope in enumerate(slopes, start=1):
                    changed[f"{start}_dg{n}"] = columns[f"{start}_dg{n}"] - 2 * errors[0] * slope
    return columns.replace(changed)
