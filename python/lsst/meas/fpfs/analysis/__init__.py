"""From the tables to a calibrated signal. Nothing here needs the Butler."""

__all__ = [
    "ShearEstimate",
    "ShearedCatalog",
    "mean_shear",
    "shear_correlation",
    "tangential_shear",
    "to_txpipe",
]

from .correlation import shear_correlation, tangential_shear
from .mean import ShearEstimate, mean_shear
from .selection import ShearedCatalog
from .txpipe import to_txpipe
