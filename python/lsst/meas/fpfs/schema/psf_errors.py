"""The columns that a tract's stars add to its object table: each source's PSF error."""

from __future__ import annotations

__all__ = ["MOMENTS", "PSF_ERROR_COLUMNS", "UNCERTAINTIES"]

import pyarrow as pa

from .fields import BOOL, column

MOMENTS = {"size": "Ixx + Iyy", "e1": "Ixx - Iyy", "e2": "2 Ixy"}
"""The combinations of second moments in which a PSF's error is given, in the pixel frame."""

UNCERTAINTIES = {"err": "a patch", "tract_err": "a tract", "sys_err": "the whole survey"}
"""The suffix of each independent part of an error's uncertainty, and the sources that share it."""


def _moment(name: str, formula: str) -> list[pa.Field]:
    docs = {"": f"{formula} of the source's own PSF less that of the model, as its shape feels them."}
    for suffix, scope in UNCERTAINTIES.items():
        docs[f"_{suffix}"] = f"The uncertainty in psf_error_{name} that the sources of {scope} share."
    return [column(f"psf_error_{name}{end}", doc, "arcsec2", pa.float32()) for end, doc in docs.items()]


PSF_ERROR_COLUMNS = [
    *(field for name, formula in MOMENTS.items() for field in _moment(name, formula)),
    column("psf_error_flag", "True if the stars could not support a correction, so it is zero.", kind=BOOL),
]
"""Appended to ``object_fpfs_all`` where ``correct_psf`` asks for that."""
