"""A band's noise realization, with its holes filled and its level matched to the sky's.

Renoising rotates the realization, which would move a hole onto good pixels.
"""

from __future__ import annotations

__all__ = ["BandNoise", "correct_noise"]

import logging
import math
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Cell, Grid
from ..coadd.planes import BandPlanes, PsfStamps
from ..estimator.depth import BLOCK
from ..flags import CellFlag, flag_cells
from .config import NoiseConfig
from .covariance import WHITE, draw_noise, estimate_covariance
from .depth import Depth, Patterns, even_depth, map_depth
from .levels import Levels
from .rescaling import SkyComparison, compare_with_sky, match_patterns
from .scan import Scan, noise_holes, scan_band
from .sky_spectrum import fit_sky_covariance

_LOG = logging.getLogger(__name__)
# Beyond this ratio of variances a realization is not noise, or the sky is a simulation's that has none.
_MAX_RATIO = 25.0
# The scan clips the pixels at the variance plane's level, so after a larger change it must look again.
_LARGE_CHANGE, _MAX_ROUNDS = 1.3, 4
_CHANCE_ZEROS = 2  # A float32 deviate is exactly zero about once in a few hundred cells.


class BandNoise(NamedTuple):
    """A band's noise. Arrays have the shape (cell y, cell x) unless they say otherwise."""

    plane: np.ndarray
    """An unrotated realization with no holes, in nJy, on the padded image."""
    covariance: np.ndarray
    """By lag (dy, dx), in units of a cell's sky variance."""
    levels: np.ndarray
    """That variance, in nJy squared."""
    depth: Depth
    ratio: np.ndarray
    """The variance of the realization, as it came, over that of the image's sky."""
    scale: np.ndarray
    """The factor that was applied to its variance."""
    flags: np.ndarray
    """`.CellFlag` bits."""


class _Completed(NamedTuple):
    """A realization with no holes, not yet scaled to the sky."""

    plane: np.ndarray
    covariance: np.ndarray
    generated: np.ndarray
    """The cells in which all of the noise was generated."""
    flags: np.ndarray


def _scale_blocks(noise: np.ndarray, grid: Grid, cell: Cell, blocks: np.ndarray) -> None:
    """Multiply a cell's noise by the root of a factor for each block."""
    box = grid.cell_box(*cell)
    y, x = (
        np.maximum(np.arange(pixels.start, pixels.stop) // BLOCK - own.start, 0)
        for pixels, own in zip(box, grid.block_box(*cell, BLOCK), strict=True)
    )
    noise[box] *= np.sqrt(blocks).astype(np.float32)[y][:, x]


def _measure_covariance(
    noise: np.ndarray, grid: Grid, usable: np.ndarray, levels: np.ndarray, patterns: Patterns
) -> np.ndarray:
    """Measure the covariance in the ``usable`` cells, with their depth divided out."""
    height, width = grid.cell_shape
    if patterns:
        noise = noise.copy()
        for cell, blocks in patterns.items():
            _scale_blocks(noise, grid, cell, 1 / blocks)
    boxes = [
        (row * height, column * width, levels[row, column]) for row, column in np.argwhere(usable).tolist()
    ]
    return estimate_covariance(noise, boxes, grid.cell_shape)


def _sky_covariance(
    planes: BandPlanes, psfs: PsfStamps, levels: Levels, patterns: Patterns, masked: np.ndarray
) -> np.ndarray:
    """Fit the covariance to the image, for a band with no usable realization."""
    blocks, (height, width) = map_depth(levels, patterns, planes.grid).sigma, planes.grid.cell_shape
    cells = np.sqrt(levels.variance).astype(np.float32)
    # The sharpest PSF lets the galaxies reach furthest.
    sharpest = np.where(psfs.invalid | ~planes.present, math.inf, psfs.fwhm).argmin()
    return fit_sky_covariance(
        planes,
        masked,
        psfs.stamps.reshape(-1, *psfs.stamps.shape[2:])[sharpest],
        lambda y, x: blocks[y // BLOCK, x // BLOCK] if blocks.size else cells[y // height, x // width],
    )


def _complete(
    planes: BandPlanes, psfs: PsfStamps, levels: Levels, patterns: Patterns, scan: Scan, config: NoiseConfig
) -> _Completed:
    """Generate noise in the realization's holes, and in the cells where it is absent or not like noise."""
    grid, cells = planes.grid, scan.cells
    fits_variance = abs(cells.noise_over_variance) < math.log(_MAX_RATIO)
    wrong = ~(fits_variance | (abs(cells.noise_over_sky) < math.log(_LARGE_CHANGE)))
    discard, holed = wrong | ~levels.known, cells.holes > np.minimum(cells.zeros, _CHANCE_ZEROS)
    damaged = [(row, column) for row, column in np.argwhere(discard | holed).tolist()]
    noise = np.zeros_like(planes.image) if planes.noise is None else planes.noise
    noise = noise.copy() if damaged else noise
    for cell in damaged:
        part = noise[grid.cell_box(*cell)]
        part[() if discard[cell] else noise_holes(part, levels.variance[cell])] = 0

    if lags := list(config.noise_covariance):
        covariance = np.reshape(lags, (math.isqrt(len(lags)), -1))
    elif discard.all():
        covariance = _sky_covariance(planes, psfs, levels, patterns, scan.masked)
    else:
        covariance = _measure_covariance(noise, grid, ~discard, levels.variance, patterns)

    for cell in damaged:
        part = noise[grid.cell_box(*cell)]
        kept = part.copy()
        part[:] = draw_noise(planes.generator(cell), part.shape, covariance * levels.variance[cell])
        if cell in patterns:
            _scale_blocks(noise, grid, cell, patterns[cell])
        np.copyto(part, kept, where=kept != 0)
    flags = {
        CellFlag.NOISE_GENERATED: planes.noise is None,
        CellFlag.NOISE_REPLACED: wrong & levels.known & (planes.noise is not None),
        CellFlag.NOISE_HOLES: holed & ~discard,
    }
    return _Completed(noise, covariance, discard, flag_cells(flags))


def _scale_cells(noise: np.ndarray, grid: Grid, factors: np.ndarray) -> np.ndarray:
    """Return the noise with each cell's variance multiplied by its factor."""
    rows = np.sqrt(factors).astype(np.float32).repeat(grid.cell_shape[1], axis=1)
    return (noise.reshape(grid.shape[0], grid.cell_shape[0], -1) * rows[:, None]).reshape(noise.shape)


class _Matched(NamedTuple):
    """A realization that is scaled to the sky."""

    plane: np.ndarray
    given: SkyComparison
    """Before the scaling."""
    scale: np.ndarray
    """The factor on each cell's variance."""
    common_scale: float
    """The part of that factor which the whole patch shares."""
    changed: np.ndarray
    """The cells that were scaled, whole or in part."""
    remaining: np.ndarray
    """The ratio to the sky that remains in each cell."""


def _match_sky(
    planes: BandPlanes,
    completed: _Completed,
    levels: Levels,
    patterns: Patterns,
    scan: Scan,
    config: NoiseConfig,
) -> _Matched:
    """Scale the noise to the sky: inside cells, then cell by cell."""
    grid, noise, tolerance = planes.grid, completed.plane, config.noise_level_tolerance

    def compare(noise: np.ndarray, trusted: bool = True) -> SkyComparison:
        cells = scan_band(planes, noise, levels, scan.bad_bits).cells
        return compare_with_sky(cells, levels.known, tolerance, trusted)

    # The variance plane set the level of what was generated, and may be wrong too.
    is_new = (completed.generated & levels.known).any()
    given = found = compare(noise) if is_new else compare_with_sky(scan.cells, levels.known, tolerance)
    scale, common, changed = np.ones(grid.shape), 1.0, np.zeros(grid.shape, dtype=bool)
    if not config.rescale_noise or given.common > _MAX_RATIO:
        return _Matched(noise, given, scale, common, changed, given.adopted)

    if reshaped := match_patterns(planes, noise, scan.masked, patterns, tolerance):
        noise = noise.copy()
        for cell, factors in reshaped.items():
            _scale_blocks(noise, grid, cell, factors)
            changed[cell] = np.any(factors != 1)
        found = compare(noise)
    for _ in range(_MAX_ROUNDS):
        ratios = np.where(found.adopted < _MAX_RATIO, found.adopted, 1.0)
        if np.any(ratios != 1):
            noise, scale, common = (
                _scale_cells(noise, grid, 1 / ratios),
                scale / ratios,
                common / found.common,
            )
        if np.abs(np.log(ratios)).max() < math.log(_LARGE_CHANGE):
            found = found._replace(adopted=found.adopted / ratios)
            break
        found = compare(noise, trusted=common == 1)
    return _Matched(noise, given, scale, common, changed | (scale != 1), found.adopted)


def correct_noise(
    planes: BandPlanes, psfs: PsfStamps, levels: Levels, patterns: Patterns, scan: Scan, config: NoiseConfig
) -> BandNoise:
    """Make a noise realization with no holes, at the sky's level, and find its covariance and depth.

    Parameters
    ----------
    planes
        The band, which is left unchanged.
    psfs
        Its PSF images, which say at what wavenumbers the sky has only noise.
    levels
        The sky variance of each cell.
    patterns
        The depth inside the uneven cells.
    scan
        Of the band with its own realization, at those levels.
    config
        The settings.
    """
    if planes.noiseless:
        ones = np.ones(planes.grid.shape)
        silence = np.zeros_like(planes.image)
        return BandNoise(silence, WHITE, levels.variance, even_depth(planes.grid), ones, ones, levels.flags)
    completed = _complete(planes, psfs, levels, patterns, scan, config)
    matched = _match_sky(planes, completed, levels, patterns, scan, config)
    # Generated noise that had to be scaled in a cell of its own shows that cell's variance to be wrong.
    levels = levels.times(np.where(completed.generated, matched.scale / matched.common_scale, 1.0))
    covariance = completed.covariance
    if completed.generated.all():
        covariance = covariance * matched.common_scale
    elif matched.changed.any() and not config.noise_covariance:
        covariance = _measure_covariance(
            matched.plane, planes.grid, ~completed.generated, levels.variance, patterns
        )

    if (mismatch := levels.known & (matched.remaining != 1)).any():
        _LOG.warning(
            "The noise plane of band %s disagrees with the image's sky in %d cell(s), which biases the "
            "shear. There it has typically %.3f times the sky's variance.",
            planes.name,
            np.count_nonzero(mismatch),
            np.median(matched.remaining[mismatch]),
        )
    flags = {CellFlag.NOISE_RESCALED: levels.known & matched.changed, CellFlag.NOISE_LEVEL_MISMATCH: mismatch}
    return BandNoise(
        plane=matched.plane,
        covariance=covariance,
        levels=levels.variance,
        depth=map_depth(levels, patterns, planes.grid) if config.follow_depth else even_depth(planes.grid),
        ratio=matched.given.measured,
        scale=matched.scale,
        flags=completed.flags | levels.flags | flag_cells(flags),
    )
