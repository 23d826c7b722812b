"""``fpfs-shear export``."""

from __future__ import annotations

__all__ = ["run"]

from pathlib import Path

from ..analysis.calibration import Calibration
from ..analysis.exports.hats import write_hats
from .sources import load_function, open_survey


def run(sources: list[str], output: Path, select: str | None, psf_correction: str) -> None:
    """Write the calibrated sample as a HATS catalog."""
    selection = load_function(select)
    with open_survey(sources, psf_correction) as (tables, inputs):
        if inside := [path for path in inputs if path.resolve().is_relative_to(output.resolve())]:
            raise ValueError(
                f"The output {output} would overwrite the input {inside[0]}; choose another name."
            )
        print(f"Wrote {write_hats(Calibration(**tables), selection, output):,} sources to {output}")
