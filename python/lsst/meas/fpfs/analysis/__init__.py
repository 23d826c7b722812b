"""From the tables to a calibrated signal. Nothing here needs the Butler."""

__all__ = [
    "ShearEstimate",
    "ShearedCatalog",
    "add_photo_z",
    "add_psf_errors",
    "aperture_mass",
    "calibrated_catalog",
    "cosmic_shear",
    "fit_mass",
    "fit_weights",
    "footprint",
    "mean_shear",
    "psf_bias",
    "psf_correlations",
    "shear_correlation",
    "tangential_shear",
    "to_clmm",
    "to_txpipe",
    "tomographic_bins",
]

from .correlation import shear_correlation
from .exports.clusters import fit_mass, to_clmm
from .exports.data_vector import cosmic_shear
from .exports.footprint import footprint
from .exports.slim import calibrated_catalog
from .exports.txpipe import to_txpipe
from .mass_map import aperture_mass
from .mean import ShearEstimate, mean_shear
from .photo_z import add_photo_z, tomographic_bins
from .psf import add_psf_errors
from .psf.forecast import psf_bias
from .psf.rho_tau import psf_correlations
from .selection import ShearedCatalog
from .stacking import tangential_shear
from .weights import fit_weights
