"""Planning each cell: the bands that it uses, their PSFs and depths, and its first smoothing kernel."""

from __future__ import annotations

__all__ = ["Plans", "plan_cells"]

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..coadd.grid import Target
from ..estimator.config import EstimatorConfig
from ..estimator.fields import CellBand
from ..estimator.kernel_widths import KernelWidths, band_shares
from ..estimator.plan import CellPlan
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

    cells: dict[int, CellPlan]
    """By the target's index, for those in which some band may give shapes."""

    flags: np.ndarray
    """Of shape (band, target): the band's own flags, and why it is left out."""

    shifts: np.ndarray
    """Of shape (target, band, 2): how far (dy, dx) each PSF is moved, in pixels."""

    def with_seams(self, bands: Sequence[PatchBand], size: int) -> Plans:
        """Return the plans with the filters that match each cell's neighbours; the targets must be cells."""
        seams = [find_filters(band, self.targets, size) for band in bands]
        if not any(each.stride for own in seams for each in own):
            return self
        cells = {
            number: plan._replace(
                bands={n: band._replace(seams=seams[n][number]) for n, band in plan.bands.items()}
            )
            for number, plan in self.cells.items()
        }
        return self._replace(cells=cells)

    def shifted(self, shifts: np.ndarray) -> Plans:
        """Return the plans with their PSFs moved by new `shifts`."""
        changed, cells = np.flatnonzero((shifts != self.shifts).any(axis=(0, 2))).tolist(), {}
        for number, plan in self.cells.items():
            own = {
                n: plan.bands[n]._replace(shift=tuple(shifts[number, n].tolist()))
                for n in changed
                if n in plan.bands
            }
            cells[number] = plan._replace(bands=plan.bands | own)
        moved = ~has_flags(self.flags, LEFT_OUT) & shifts.any(axis=2).T
        return self._replace(
            cells=cells, flags=self.flags | flag_cells({CellFlag.PSF_SHIFTED: moved}), shifts=shifts
        )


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
    steps = widths.first_steps(fwhms, shares)
    tolerances = widths.tolerance(steps, steps, fwhms, shares)

    used: list[dict[int, CellBand]] = [{} for _ in targets]
    for n, band in enumerate(bands):
        own = band.levels[rows, columns], in_shape[n], band.noise.depth.uneven[rows, columns], tolerances[n]
        levels, gives_shapes, uneven, limits = (column.tolist() for column in own)
        for at in np.flatnonzero(wanted[n]).tolist():
            stamp = band.psfs.stamps[targets[at].cell]
            used[at][n] = CellBand(stamp, levels[at], gives_shapes[at], uneven[at], limits[at])
    plans = zip(steps.tolist(), used, shares.T.tolist(), fwhms.T.tolist(), strict=True)
    cells = {number: CellPlan(widths, *plan) for number, plan in enumerate(plans) if any(plan[2])}
    window = functools.partial(plan_window, size, aperture=config.aperture_arcsec / pixel_scale)
    return Plans(targets, window, cells, flags, np.zeros((len(targets), len(bands), 2)))
