"""The calibrated sample from which every analysis starts."""

from __future__ import annotations

__all__ = ["calibrate"]

from .columns import Columns, TableLike
from .psf.forecast import corrected_sample
from .sample import Frame, Sample
from .selection import Selection


def calibrate(
    columns: Columns, select: Selection | None, frame: Frame, psf_stars: TableLike | None
) -> Sample:
    """Weigh the selected sources, correct them for the PSF's errors, and refuse an empty sample."""
    sample = corrected_sample(columns, select, frame, psf_stars)
    if not sample.weight.any():
        raise ValueError("No source is selected, so there is no shear to estimate.")
    return sample
