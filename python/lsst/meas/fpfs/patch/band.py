"""One band of a patch: checked, masked, and with a whole noise plane."""

from __future__ import annotations

__all__ = ["PatchBand"]

import logging
from collections.abc import Sequence

import numpy as np
from lsst.images.cells import CellCoadd
from numpy.lib.stride_tricks import sliding_window_view

from ..estimator.cell import Band
from ..estimator.psf import prepare_psfs
from ..flags import CellFlag
from ..masking.pixels import MASKED, MAX_PSF_SIZE, SCAN_FIELDS, scan_cells, sky_variances
from ..readers.cell_coadd import lay_out_planes, lay_out_psfs
from ..tasks.config import FpfsShearConfig
from .layout import PatchLayout
from .noise_checks import compare_with_sky, find_bad_noise, overrule_levels
from .noise_filling import fill_noise

_LOG = logging.getLogger(__name__)
_MAX_DEPTH_RATIO = 1e3
_MAX_DEPTH_STEP = 4.0


class PatchBand:
    """A coadd made ready to measure. Arrays by cell cover the whole canvas.

    Attributes
    ----------
    levels
        The sky variance of each cell; the patch's median where the cell has none.
    found
        What `scan_cells` found in each cell.
    noise_ratio
        The variance of the noise plane over that of the image's sky, by cell.
    """

    def __init__(self, name: str, coadd: CellCoadd, layout: PatchLayout, config: FpfsShearConfig) -> None:
        if coadd.band not in (None, name):
            raise ValueError(f"The coadd given as band {name!r} says that it is {coadd.band!r}.")
        if max(coadd.psf.kernel_bbox.shape) > MAX_PSF_SIZE:
            raise ValueError(
                f"PSF stamps of {coadd.psf.kernel_bbox.shape} exceed the limit of {MAX_PSF_SIZE} pixels."
            )
        self.name, self._layout = name, layout
        self.flags = np.zeros(layout.shape, dtype=np.int32)
        self.planes = lay_out_planes(coadd, layout.canvas, config.background, list(config.mask_planes))
        if self.planes.absent_planes:
            _LOG.warning("Band %s has no mask planes named %s.", name, self.planes.absent_planes)
            self.flag(CellFlag.MASK_PLANES_ABSENT)

        stamps, present = lay_out_psfs(coadd, layout)
        self.psfs = prepare_psfs(stamps)
        self.flag(CellFlag.BAD_PSF, present & self.psfs.invalid)
        self.flag(CellFlag.PSF_OFF_CENTRE, present & self.psfs.off_centre)
        self.flag(CellFlag.NO_DATA, ~present)
        self.levels, has_level = self._find_levels(present)
        self.flag(CellFlag.BAD_VARIANCE, present & ~has_level)

        self.masked = np.empty(layout.canvas.shape, dtype=np.uint8)
        self.found = self._scan(self.planes.noise)
        self._correct_levels(has_level)
        noise, covariance = self._mend_noise(has_level, config.noise_covariance)
        comparable = has_level & ~self.has(CellFlag.NOISE_REPLACED)
        self.noise_ratio, differs = compare_with_sky(
            name, self.found, comparable, config.noise_level_tolerance
        )
        self.flag(CellFlag.NOISE_LEVEL_MISMATCH, differs)

        for row, column in np.argwhere(~has_level):
            self.masked[layout.cell_box(row, column)] = MASKED
        self.found["masked"][~has_level] = layout.cell_size**2
        self.found["absurd"][~present] = 0
        neighbours = sliding_window_view(np.pad(self.levels * has_level, 1), (3, 3)).max(axis=(2, 3))
        self.flag(CellFlag.SHALLOW_NEIGHBOUR, has_level & (neighbours > _MAX_DEPTH_STEP * self.levels))
        self.flag(CellFlag.BAD_PIXELS, self.found["absurd"] > 0)
        self.pixels = Band(self.planes.image, noise, self.masked, covariance, in_shape=name in config.bands)

    def flag(self, flag: CellFlag, where: np.ndarray | tuple[()] = ()) -> None:
        """Set a flag on the cells that ``where`` selects; by default, all."""
        self.flags[where] |= flag.value

    def has(self, flags: CellFlag) -> np.ndarray:
        """Return which cells have any of the flags."""
        return self.flags & flags.value != 0

    def _find_levels(self, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = np.where(present, sky_variances(self.planes.variance, self._layout.cell_size), np.nan)
        known = np.sort(levels[levels > 0])
        typical = known[(len(known) - 1) // 2] if len(known) else 1.0
        has_level = (levels > typical / _MAX_DEPTH_RATIO) & (levels < typical * _MAX_DEPTH_RATIO)
        return np.where(has_level, levels, typical), has_level

    def _scan(self, noise: np.ndarray | None) -> dict[str, np.ndarray]:
        planes, found = self.planes, np.zeros((*self._layout.shape, len(SCAN_FIELDS)))
        noise = np.zeros((0, 0), dtype=np.float32) if noise is None else noise
        scan_cells(
            planes.image,
            planes.variance,
            noise,
            planes.mask,
            planes.bad_bits,
            self.levels,
            self.masked,
            found,
        )
        return dict(zip(SCAN_FIELDS, np.moveaxis(found, -1, 0), strict=True))

    def _correct_levels(self, has_level: np.ndarray) -> None:
        for cell, level in overrule_levels(self.planes, self.masked, self.found, has_level, self._layout):
            self.levels[cell] = level
            self.flags[cell] |= CellFlag.VARIANCE_MISMATCH.value
        if self.has(CellFlag.VARIANCE_MISMATCH).any():
            self.found = self._scan(self.planes.noise)

    def _mend_noise(self, has_level: np.ndarray, lags: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """Return a whole noise plane and its covariance."""
        layout, noise = self._layout, self.planes.noise
        if noise is None:
            self.flag(CellFlag.NOISE_GENERATED)
            discard = holed = np.ones(layout.shape, dtype=bool)
            noise = np.zeros(layout.canvas.shape, dtype=np.float32)
        else:
            wrong, holed = find_bad_noise(self.found, layout.cell_size)
            discard = wrong | ~has_level
            self.flag(CellFlag.NOISE_REPLACED, wrong & has_level)
            self.flag(CellFlag.NOISE_HOLES, holed & ~discard)
        noise, covariance = fill_noise(noise, discard, holed, self.levels, layout, self.name, lags)
        if self.planes.noise is None:
            self.found = self._scan(noise)  # The variance plane set its level, which may be wrong too.
        return noise, covariance
