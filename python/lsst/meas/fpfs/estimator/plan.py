"""What is decided about a cell before its pixels are touched: its bands, and the smoothing kernels to try."""

from __future__ import annotations

__all__ = ["CellPlan", "KernelChoice"]

from collections.abc import Callable
from typing import NamedTuple

from .fields import CellBand, FieldMaker
from .kernel_widths import KernelWidths

# A smoothing kernel is widened until it suits the bands that hold this share of the information.
_SERVED_SHARE = 0.75


class KernelChoice(NamedTuple):
    sigma: float
    """The width, in pixels."""

    bands: dict[int, CellBand]
    """What the estimator was given, by the band's index."""

    in_shape: list[int]
    """The bands that can give shapes with this kernel; perhaps none."""


class CellPlan(NamedTuple):
    """Serves the cell's galaxies and its stars alike."""

    widths: KernelWidths
    first_step: int
    bands: dict[int, CellBand]
    """Those that are not left out, by index, with their tolerances at that step."""

    shares: list[float]
    """Each band's share of the information on shear."""

    seeing: list[float]
    """Each band's FWHM, in pixels."""

    def choose_kernel(self, fields_for: Callable[[float], FieldMaker]) -> KernelChoice:
        """Find the narrowest smoothing kernel that suits the PSFs.

        Parameters
        ----------
        fields_for
            Returns the maker of fields for a width in pixels. That of the chosen width is left ready to
            make this cell's.
        """
        bands, widths = self.bands, self.widths
        for step in widths.further_steps(self.first_step):
            if step > self.first_step:
                tolerances = widths.tolerance(step, self.first_step, self.seeing, self.shares).tolist()
                bands = {n: band._replace(tolerance=tolerances[n]) for n, band in bands.items()}
            in_shape = fields_for(widths.sigma(step)).adopt(bands)
            if sum(self.shares[n] for n in in_shape) >= _SERVED_SHARE:
                break
        return KernelChoice(widths.sigma(step), bands, in_shape)
