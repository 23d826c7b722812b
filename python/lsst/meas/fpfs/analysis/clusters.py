"""Moved."""

from .exports.clusters import MassFit as MassFit
from .exports.clusters import nfw_shear as nfw_shear
