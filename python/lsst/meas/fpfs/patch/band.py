"""The steps that each band takes by itself."""

from __future__ import annotations

__all__ = ["prepare_band"]

import dataclasses
import logging

from ..coadd.planes import BandPlanes
from ..flags import CellFlag
from ..masks.repairs import repair_band
from ..masks.sky import subtract_sky_plane
from ..noise.band import PatchBand, learn_noise
from ..psf.stamps import prepare_psfs
from .config import PatchConfig

_LOG = logging.getLogger(__name__)


def prepare_band(planes: BandPlanes, config: PatchConfig) -> PatchBand:
    """Check a band's PSFs and mask planes, learn its noise, and judge its repaired pixels.

    Parameters
    ----------
    planes
        The band, on the padded image.
    config
        The measurement's settings.
    """
    subtracted = False
    if config.subtract_sky:
        planes, subtracted = subtract_sky_plane(planes, config.mask_planes)
    band = learn_noise(
        planes, prepare_psfs(planes.psfs), config, config.mask_planes, planes.name in config.bands
    )
    band = dataclasses.replace(band, typical_flux=config.typical_flux(planes.name))
    if subtracted:
        band = dataclasses.replace(band, flags=band.flags | CellFlag.SKY_SUBTRACTED.value)
    if absent := [name for name in config.required_planes if not planes.bits([name])]:
        _LOG.warning("Band %s has no mask planes named %s.", planes.name, absent)
        band = dataclasses.replace(band, flags=band.flags | CellFlag.MASK_PLANES_ABSENT.value)
    return repair_band(band, config, rotated=config.noise_correction == "renoise")
