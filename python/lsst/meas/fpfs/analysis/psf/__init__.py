"""What the stars say of the PSF model, and what that does to a sample's shear."""

__all__ = [
    "CannotForecast",
    "PsfResiduals",
    "PsfUncertainty",
    "add_psf_errors",
    "correct_tables",
    "psf_excess",
]

from .correction import PsfUncertainty, psf_excess
from .final_tables import add_psf_errors, correct_tables
from .residuals import CannotForecast, PsfResiduals
