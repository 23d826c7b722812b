"""One band of a patch: checked, masked, and with a whole noise plane."""

from __future__ import annotations

__all__ = ["PatchBand"]

import hashlib
import logging
import math

import numpy as np
from lsst.images.cells import CellCoadd
from numpy.lib.stride_tricks import sliding_window_view

from ..estimator.cell import Band
from ..estimator.noise import WHITE, draw_noise, estimate_covariance
from ..estimator.psf import prepare_psfs
from ..flags import CellFlag
from ..masking.pixels import MASKED, MAX_PSF_SIZE, SCAN_FIELDS, noise_holes, scan_cells, sky_variances
from .canvas import lay_out_planes, lay_out_psfs
from .config import FpfsShearConfig
from .layout import PatchLayout

_LOG = logging.getLogger(__name__)
_MAX_DEPTH_RATIO = 1e3
_MAX_DEPTH_STEP = 4.0
_MAX_NOISE_RATIO = 4.0
_CHANCE_ZEROS = 2  # A float32 deviate is exactly zero about once in a few hundred cells.
_MAX_VARIANCE_ERROR = 1.5
# The scatter of the noise ratio over one pixel: two sums of squared second differences.
_RATIO_SCATTER = 2.8
_SIGNIFICANCE = 6.0


def _robust_variance(values: np.ndarray) -> float:
    """Estimate the variance about zero from the median size of the finite values; NaN if there are none."""
    sizes = np.abs(values[np.isfinite(values)], dtype=float)
    return float(np.median(sizes) / 0.6745) ** 2 if len(sizes) else math.nan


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
        self.name, self._layout, self._config = name, layout, config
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
        noise, covariance = self._mend_noise(has_level)
        self.noise_ratio = self._check_noise_level(has_level)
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

    def _compare_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the log of the noise plane's variance over the variance plane's, and over the sky's."""
        found = self.found
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                np.log(found["noise_power"] / (self._layout.cell_size**2 - found["holes"])),
                np.log(found["noise_curvature"] / found["image_curvature"]),
            )

    def _correct_levels(self, has_level: np.ndarray) -> None:
        """Overrule a cell's variance where the noise plane and the sky agree against it.

        An error common to the whole patch is left for the covariance to take up.
        """
        against_variance, _ = self._compare_noise()
        if self.planes.noise is None or not (known := has_level & np.isfinite(against_variance)).any():
            return
        typical = np.median(against_variance[known])
        for row, column in np.argwhere(
            known & (np.abs(against_variance - typical) > math.log(_MAX_VARIANCE_ERROR))
        ):
            # The scan's own sums are clipped at the level that is in doubt, so look again.
            box = self._layout.cell_box(row, column)
            noise = np.where(self.planes.noise[box] == 0, np.nan, self.planes.noise[box])
            image = np.where(self.masked[box], np.nan, self.planes.image[box])
            with np.errstate(invalid="ignore", over="ignore"):
                sky, plane = (_robust_variance(np.diff(pixels, n=2)) for pixels in (image, noise))
            if sky / _MAX_VARIANCE_ERROR < plane < sky * _MAX_VARIANCE_ERROR:
                self.levels[row, column] = _robust_variance(noise) / np.exp(typical)
                self.flags[row, column] |= CellFlag.VARIANCE_MISMATCH.value
        if self.has(CellFlag.VARIANCE_MISMATCH).any():
            self.found = self._scan(self.planes.noise)

    def _mend_noise(self, has_level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the noise and its covariance; holes are filled, or a turn would put them on good pixels."""
        layout, found, noise = self._layout, self.found, self.planes.noise
        if noise is None:
            self.flag(CellFlag.NOISE_GENERATED)
            discard = holed = np.ones(layout.shape, dtype=bool)
            noise = np.empty(layout.canvas.shape, dtype=np.float32)
        else:
            against_variance, against_sky = self._compare_noise()
            discard = (
                ~(np.fmin(np.abs(against_variance), np.abs(against_sky)) < math.log(_MAX_NOISE_RATIO))
                | ~has_level
            )
            holed = discard | (found["holes"] > np.minimum(found["zeros"], _CHANCE_ZEROS))
            self.flag(CellFlag.NOISE_REPLACED, discard & has_level)
            self.flag(CellFlag.NOISE_HOLES, holed & ~discard)
            noise = noise.copy() if holed.any() else noise

        for row, column in np.argwhere(holed):
            cell = noise[layout.cell_box(row, column)]
            cell[() if discard[row, column] else noise_holes(cell, self.levels[row, column])] = 0
        covariance = self._find_covariance(noise, ~discard)
        for row, column in np.argwhere(holed):
            cell = noise[layout.cell_box(row, column)]
            drawn = draw_noise(
                self._generator(row, column), cell.shape, covariance * self.levels[row, column]
            )
            np.copyto(cell, drawn, where=cell == 0)
        if self.planes.noise is None:
            self.found = self._scan(noise)  # The variance plane set its level, which may be wrong too.
        return noise, covariance

    def _find_covariance(self, noise: np.ndarray, usable: np.ndarray) -> np.ndarray:
        if lags := list(self._config.noise_covariance):
            return np.reshape(lags, (math.isqrt(len(lags)), -1))
        size = self._layout.cell_size
        squares = [
            (row * size, column * size, self.levels[row, column])
            for row, column in np.argwhere(usable).tolist()
        ]
        return estimate_covariance(noise, squares, size) if squares else WHITE

    def _generator(self, row: int, column: int) -> np.random.Generator:
        layout = self._layout
        cell = (int(layout.first_cell.i + row), int(layout.first_cell.j + column))
        identity = repr((layout.skymap, int(layout.tract), int(layout.patch), str(self.name), cell))
        return np.random.default_rng(int.from_bytes(hashlib.sha256(identity.encode()).digest()))

    def _check_noise_level(self, has_level: np.ndarray) -> np.ndarray:
        """Flag cells, or the whole band, where the noise plane and the sky differ by more than chance."""
        usable = has_level & ~self.has(CellFlag.NOISE_REPLACED)
        noise, sky, count = (
            self.found[name] * usable for name in ("noise_curvature", "image_curvature", "sky_pixels")
        )

        def compare(noise: np.ndarray, sky: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(divide="ignore", invalid="ignore"):
                limit = np.maximum(
                    self._config.noise_level_tolerance, _SIGNIFICANCE * _RATIO_SCATTER / np.sqrt(count)
                )
                return noise / sky, np.abs(np.log(noise / sky)) > limit

        ratios, differs = compare(noise, sky, count)
        overall, all_differ = compare(noise.sum(), sky.sum(), count.sum())
        self.flag(CellFlag.NOISE_LEVEL_MISMATCH, usable & (differs | all_differ))
        if all_differ or differs.any():
            _LOG.warning(
                "The noise plane of band %s disagrees with the image's sky in %s, which biases the shear. "
                "Over the patch, it has %.3f times the sky's variance.",
                self.name,
                "the whole patch" if all_differ else f"{np.count_nonzero(differs)} cell(s)",
                overall,
            )
        return ratios
