"""Planning each cell: the bands that it uses, their PSFs and depths, and its first smoothing kernel."""

from __future__ import annotations

__all__ = ["Plans", "plan_cells"]

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Target
from ..estimator.config import EstimatorConfig
from ..estimator.kernel_widths import KernelWidths, band_shares
from ..estimator.renoising import CELL_BAND
from ..estimator.window import Window, plan_window
from ..flags import LEFT_OUT, CellFlag, flag_cells, has_flags
from ..noise.band import PatchBand
from ..psf.matching import find_filters
from .band_choice import find_costly_bands, flag_masked_bands


class Plans(NamedTuple):
    """The squares to measure, and how."""

    targets: Sequence[Target]
    window: Callable[[float], Window]
    """Gives their window, for a smoothing kernel's width in pixels."""

    widths: KernelWidths
    first_steps: np.ndarray
    """For each target, that of the first kernel to try."""

    flags: np.ndarray
    """Of shape (band, target): the band's own flags, and why it is left out."""

    bands: np.ndarray
    """A `.CELL_BAND` for each target and band."""

    @property
    def numbers(self) -> np.ndarray:
        """The indices of the targets in which some band may give shapes."""
        return np.flatnonzero(self.bands["share"].any(axis=1))

    def with_seams(self, bands: Sequence[PatchBand], size: int) -> Plans:
        """Return the plans with the filters that match each cell's neighbours; the targets must be cells."""
        seams = [find_filters(band, self.targets, size) for band in bands]
        if not any(own["stride"].any() for own in seams):
            return self
        return self._changed("seams", np.stack(seams, axis=1))

    def shifted(self, shifts: np.ndarray) -> Plans:
        """Return the plans with their PSFs moved by (dy, dx) pixels, of shape (target, band, 2)."""
        moved = self.bands["is_measured"] & shifts.any(axis=2)
        return self._changed("shift", shifts)._replace(
            flags=self.flags | flag_cells({CellFlag.PSF_SHIFTED: moved.T})
        )

    def _changed(self, name: str, values: np.ndarray) -> Plans:
        bands = self.bands.copy()
        bands[name] = values
        return self._replace(bands=bands)


def plan_cells(
    bands: Sequence[PatchBand],
    targets: Sequence[Target],
    size: int,
    pixel_scale: float,
    config: EstimatorConfig,
) -> Plans:
    """Plan the measurement of some squares.

    Parameters
    ----------
    bands
        The prepared bands.
    targets, size
        The squares, and their side in pixels.
    pixel_scale
        Arcseconds a pixel.
    config
        The estimator's settings.
    """
    rows, columns = np.transpose([target.cell for target in targets])
    flags = (np.array([band.flags for band in bands]) | flag_masked_bands(bands))[:, rows, columns]
    wanted, widths = ~has_flags(flags, LEFT_OUT), KernelWidths(size, pixel_scale, config)
    fwhms = np.array([band.psfs.seeing[rows, columns] for band in bands])
    variances = np.array([band.levels[rows, columns] / band.typical_flux**2 for band in bands])
    in_shape = wanted & np.array([[band.in_shape] for band in bands])
    costly = find_costly_bands(bands, targets, size, fwhms, band_shares(fwhms, variances, in_shape))
    flags, in_shape = flags | flag_cells({CellFlag.FLUX_ONLY: costly}), in_shape & ~costly
    shares = band_shares(fwhms, variances, in_shape)

    used = np.zeros((len(targets), len(bands)), CELL_BAND)
    used["is_measured"], used["in_shape"] = wanted.T, in_shape.T
    used["share"], used["seeing"] = shares.T, fwhms.T
    for own, band in zip(used.T, bands, strict=True):
        own["psf"] = np.ravel_multi_index((rows, columns), band.levels.shape)
        own["variance"], own["uneven"] = band.levels[rows, columns], band.noise.depth.uneven[rows, columns]
    window = functools.partial(plan_window, size, aperture=config.aperture_arcsec / pixel_scale)
    return Plans(targets, window, widths, widths.first_steps(fwhms, shares), flags, used)
