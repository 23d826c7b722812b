"""The steps that learn one band's noise. Each has a module.

1. `.variance` estimates the variance where the coadd has none.
2. `.levels` takes each cell's sky variance, and `.depth` how it varies inside cells.
3. `.scan` masks bad pixels, and compares the noise realization with the sky.
4. `.realization` fills that realization's holes, and scales it as `.rescaling` finds. Its covariance comes
   from `.covariance`, or from `.sky_spectrum` where the coadd has no realization.
"""

from __future__ import annotations

__all__ = ["PatchBand", "learn_noise"]

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..coadd.planes import BandPlanes, PsfStamps
from ..estimator.deconvolution import as_stamps
from ..estimator.pixels import NO_FILLS, Band, Fills
from ..flags import CellFlag, flag_cells, has_flags
from .config import NoiseConfig
from .depth import find_patterns
from .levels import correct_levels, find_levels
from .realization import BandNoise, correct_noise
from .scan import CellScan, scan_band
from .variance import fill_variance


@dataclasses.dataclass(frozen=True)
class PatchBand:
    """A band that is ready to measure. Arrays have the shape of the padded image, or of its cells."""

    planes: BandPlanes
    in_shape: bool
    """False for a band that is measured for its flux alone."""
    image: np.ndarray
    """The pixels to measure, in nJy: those of `planes`, with any gaps filled."""
    masked: np.ndarray
    """uint8; pixels that are not zero here are set to zero."""
    psfs: PsfStamps
    levels: np.ndarray
    """The sky variance of each cell, in nJy squared; the patch's median where the cell has none."""
    noise: BandNoise
    scan: CellScan
    flags: np.ndarray
    """The `.CellFlag` bits of each cell."""
    noise_fills: Fills = NO_FILLS
    """Values that replace some of the realization's, where the image's gaps were filled."""
    typical_flux: float = 1.0
    """Of a galaxy, relative to the other bands."""

    @property
    def name(self) -> str:
        return self.planes.name

    @functools.cached_property
    def pixels(self) -> Band:
        """What the estimator takes."""
        return Band(
            self.image,
            self.noise.plane,
            self.masked,
            self.noise.covariance,
            as_stamps(self.psfs.stamps.reshape(-1, *self.psfs.stamps.shape[2:])),
            self.noise.depth.sigma,
            noise_fills=self.noise_fills,
            typical_flux=float(self.typical_flux),
        )

    def own_image(self) -> np.ndarray:
        """Return the image for a step to change: a copy, if it is still the caller's."""
        is_callers = self.image is self.planes.image and not self.planes.disposable
        return self.image.copy() if is_callers else self.image

    def has(self, flags: CellFlag) -> np.ndarray:
        """Return which cells have any of some flags, with shape (cell y, cell x).

        Parameters
        ----------
        flags
            One flag, or several joined by ``|``.
        """
        return has_flags(self.flags, flags)


def learn_noise(
    planes: BandPlanes,
    psfs: PsfStamps,
    config: NoiseConfig,
    mask_planes: Sequence[str],
    in_shape: bool = True,
) -> PatchBand:
    """Find a band's depth, mask its bad pixels, and complete its noise realization.

    Parameters
    ----------
    planes
        The band, on the padded image. It is left unchanged.
    psfs
        Its PSF images, one for each cell.
    config
        The settings.
    mask_planes
        The names of the mask planes whose pixels are set to zero.
    in_shape
        Whether the band gives shapes, and not only fluxes.

    Returns
    -------
    band
        With the noise's level, covariance and realization, and each cell's flags.
    """
    bad_bits = planes.bits(mask_planes)
    planes, estimated = fill_variance(planes, bad_bits)
    levels = find_levels(planes)
    patterns = find_patterns(planes, levels) if config.follow_depth else {}
    scan = scan_band(planes, planes.noise, levels, bad_bits)
    corrected = correct_levels(levels, planes, scan.cells.noise_over_variance, scan.masked, patterns)
    if corrected is not levels:
        levels, scan = corrected, scan_band(planes, planes.noise, corrected, bad_bits)
    noise = correct_noise(planes, psfs, levels, patterns, scan, config)

    own_flags = flag_cells(
        {
            CellFlag.NO_DATA: ~planes.present,
            CellFlag.BAD_PSF: planes.present & psfs.invalid,
            CellFlag.PSF_OFF_CENTRE: planes.present & psfs.off_centre,
            CellFlag.BAD_PIXELS: scan.cells.absurd > 0,
            CellFlag.VARIANCE_ESTIMATED: estimated,
            CellFlag.UNEVEN_DEPTH: planes.grid.mark(patterns),
        }
    )
    return PatchBand(
        planes=planes,
        in_shape=in_shape,
        image=planes.image,
        masked=scan.masked,
        psfs=psfs,
        levels=noise.levels,
        noise=noise,
        scan=scan.cells,
        flags=own_flags | noise.flags,
    )
