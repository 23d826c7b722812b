"""The preparation of one band: checked, masked, and with a whole noise plane."""

from __future__ import annotations

__all__ = ["PatchBand", "learn_noise"]

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..coadd.planes import BandPlanes, PsfStamps
from ..estimator.fields import Band
from ..estimator.renoising import NO_FILLS, Fills
from ..flags import CellFlag, flag_cells, has_flags
from .config import NoiseConfig
from .depth import find_patterns
from .levels import find_levels
from .realization import BandNoise, correct_noise
from .scan import CellScan, scan_band
from .variance import fill_variance


@dataclasses.dataclass(frozen=True)
class PatchBand:
    """A band that is ready to measure. Arrays by cell cover the whole padded image."""

    planes: BandPlanes
    in_shape: bool
    """False for a band that is measured for its flux alone."""
    image: np.ndarray
    """The pixels to measure."""
    masked: np.ndarray
    """uint8; pixels that are not zero here are set to zero."""
    psfs: PsfStamps
    levels: np.ndarray
    """The sky variance of each cell; the patch's median where the cell has none."""
    noise: BandNoise
    scan: CellScan
    flags: np.ndarray
    noise_fills: Fills = NO_FILLS

    @property
    def name(self) -> str:
        return self.planes.name

    @property
    def pixels(self) -> Band:
        """What the estimator takes."""
        return Band(
            self.image,
            self.noise.plane,
            self.masked,
            self.noise.covariance,
            self.noise.depth.sigma,
            noise_fills=self.noise_fills,
        )

    def has(self, flags: CellFlag) -> np.ndarray:
        """Return which cells have any of the flags."""
        return has_flags(self.flags, flags)


def learn_noise(
    planes: BandPlanes,
    psfs: PsfStamps,
    config: NoiseConfig,
    mask_planes: Sequence[str],
    in_shape: bool = True,
) -> PatchBand:
    """Find a band's depth, mask its bad pixels, and make its noise realization whole."""
    bad_bits = planes.bits(mask_planes)
    planes, estimated = fill_variance(planes, bad_bits)
    levels = find_levels(planes)
    patterns = find_patterns(planes, levels) if config.follow_depth else {}
    scan = scan_band(planes, planes.noise, levels, bad_bits)
    if (
        corrected := levels.overruled(planes, scan.cells.noise_over_variance, scan.masked, patterns)
    ) is not levels:
        levels, scan = corrected, scan_band(planes, planes.noise, corrected, bad_bits)
    noise = correct_noise(planes, psfs, levels, patterns, scan, config)

    own_flags = flag_cells(
        {
            CellFlag.NO_DATA: ~planes.present,
            CellFlag.BAD_PSF: planes.present & psfs.invalid,
            CellFlag.PSF_OFF_CENTRE: planes.present & psfs.off_centre,
            CellFlag.BAD_PIXELS: scan.cells.absurd > 0,
            CellFlag.VARIANCE_ESTIMATED: estimated,
            CellFlag.UNEVEN_DEPTH: np.reshape(
                [cell in patterns for cell in np.ndindex(planes.grid.shape)], planes.grid.shape
            ),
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
