"""The small filters that take a cell's PSF to its neighbours', for `.match_neighbours`."""

from __future__ import annotations

__all__ = ["find_filters"]

import functools
from collections.abc import Sequence

import numpy as np

from ..coadd.grid import Target
from ..estimator.seams import SEAMS, TAPS
from ..flags import NO_PSF
from ..noise.band import PatchBand

# A jump of d in ln(FWHM) that is left gives up to m = 0.5 d^2, so those below this give 0.00015 in the mean.
_LEAST_JUMP = 0.03
# A filter is fitted on these wavenumbers, times the usual smoothing kernel's width.
_WAVENUMBERS = np.arange(9) * 0.5
_SIGMA_OVER_FWHM, _STRIDES_A_FWHM, _MAX_STRIDE = 0.65, 1.9, 5
# It keeps down the filter's gain at high wavenumbers, whose noise the frame's edge would mix into low ones.
_RIDGE = 0.13
_LEAST_TRANSFORM, _GREATEST_RATIO = 1e-3, 4.0
_SEEING_POWER = 5 / 3  # ln P(k) grows as this power of the FWHM.

_KY, _KX = (
    part.ravel() for part in np.meshgrid(_WAVENUMBERS, [*_WAVENUMBERS, *-_WAVENUMBERS], indexing="ij")
)
# Half of a disk, with each wavenumber once, though both signs of kx list zero.
_USED = (np.hypot(_KY, _KX) <= _WAVENUMBERS[-1]) & (
    (_KX > 0) | ((_KY > 0) & ~np.signbit(_KX)) | (_KY * _KX < 0)
)
_K = np.hypot(_KY, _KX)[_USED].astype(np.float32)
# What each wavenumber adds to the modes of second order, and to those of fourth, which give the response.
_SHAPE_WEIGHTS = np.exp(-(_K**2) / 2) * (1 + _K**2 / 2)
_FIT_WEIGHTS = _SHAPE_WEIGHTS + np.exp(-(_K**2) / 2) * _K**4 / 8
# Where the first guess's error matters. The power is the one that left the least bias in rings of galaxies.
_ERROR_WEIGHTS = np.exp(-(_K**2) / 2) * _K**5


def _transforms(stamps: np.ndarray, sigma: float) -> np.ndarray:
    """Return the transform of each stamp's even part, on the last axis."""
    angles = np.outer(np.arange(stamps.shape[-1]) - stamps.shape[-1] // 2, _WAVENUMBERS / sigma)
    waves, count = np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32), len(_WAVENUMBERS)
    sums = waves.T @ (stamps.reshape(-1, len(waves)) @ waves).reshape(-1, len(waves), 2 * count)
    even, odd = sums[:, :count, :count], sums[:, count:, count:]
    transforms = np.concatenate([even - odd, even + odd], axis=2).reshape(*stamps.shape[:2], -1)
    return np.maximum(transforms[..., _USED], _LEAST_TRANSFORM)


@functools.lru_cache(maxsize=16)
def _least_squares(stride_over_sigma: float) -> np.ndarray:
    """Return the matrix that takes a filter's transform to its factors."""
    phases = stride_over_sigma * np.column_stack([_KY, _KX])[_USED] @ TAPS.T
    design = 2 * (np.cos(phases) - 1) * _FIT_WEIGHTS[:, None]
    inverse = np.linalg.solve(design.T @ design + _RIDGE * np.eye(len(TAPS)), design.T * _FIT_WEIGHTS)
    return np.asarray(inverse.T, dtype=np.float32)


def find_filters(band: PatchBand, targets: Sequence[Target], size: int) -> np.ndarray:
    """Fit the filters for the edges and corners across which a band's PSF jumps, in size or in shape.

    Parameters
    ----------
    band
        The prepared band, with its wings continued.
    targets, size
        Whole cells that have a neighbour on every side, and their side in pixels.

    Returns
    -------
    seams : `numpy.ndarray`
        Each target's `.SEAMS`.
    """
    seams = np.zeros(len(targets), SEAMS)
    if not (known := ~band.has(NO_PSF)).any():
        return seams
    sigma = _SIGMA_OVER_FWHM * float(np.median(band.psfs.fwhm[known]))
    rows, columns = np.transpose([target.cell for target in targets])[..., None, None]
    own, around = (rows, columns), (rows + np.arange(-1, 2)[:, None], columns + np.arange(-1, 2))

    transforms = _transforms(band.psfs.stamps, sigma)
    logarithms = np.log(transforms) * _SHAPE_WEIGHTS
    changes = logarithms[around]
    changes -= logarithms[own]
    least = _LEAST_JUMP * _SEEING_POWER * np.linalg.norm(logarithms[own], axis=-1)
    wanted = (np.sqrt(np.einsum("...k,...k", changes, changes)) > least) & known[around] & known[own]
    if not wanted.any():
        return seams
    ratios = np.clip((transforms[own] / transforms[around])[wanted], 1 / _GREATEST_RATIO, _GREATEST_RATIO)

    # A cell's filters share a stride, which suits the mean of the PSFs on both sides of its seams.
    fwhms, counts = wanted * (band.psfs.fwhm[own] + band.psfs.fwhm[around]) / 2, wanted.sum(axis=(1, 2))
    strides = np.rint(fwhms.sum(axis=(1, 2)) / np.maximum(counts, 1) / _STRIDES_A_FWHM)
    seams["stride"], seams["size"] = strides.clip(1, _MAX_STRIDE) * (counts > 0), size
    steps, of_seam = np.stack([ratios - 1, 1 - 1 / ratios], axis=1), seams["stride"].repeat(counts)
    filters = np.empty((len(steps), 2, len(TAPS)), np.float32)
    for stride in np.unique(of_seam).tolist():
        filters[of_seam == stride] = np.tensordot(steps[of_seam == stride], _least_squares(stride / sigma), 1)
    seams["filters"][wanted] = filters
    seams["relaxation"][wanted] = _ERROR_WEIGHTS.sum() / (1 / ratios @ _ERROR_WEIGHTS)
    seams["top"], seams["left"] = np.transpose([(target.top, target.left) for target in targets])
    return seams
