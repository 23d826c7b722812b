"""The edges between cells across which the PSF jumps too far.

A cell is deconvolved by its own PSF, its neighbours' pixels included. Unless those are matched to it, a jump
of d in the logarithm of the FWHM gives up to m = 0.5 d^2, from sources within a PSF's width of the edge.
"""

from __future__ import annotations

__all__ = ["find_seams"]

from collections.abc import Iterator, Sequence

import numpy as np

from ..coadd.layout import PatchLayout
from ..estimator.kernel_widths import band_shares
from ..flags import LEFT_OUT
from ..noise.band import PatchBand
from .regions import Region

_LEAST_JUMP, _LEAST_MATCHED_JUMP = 0.05, 0.3
_HALF_WIDTH = 0.75  # Of the FWHM.


def find_seams(bands: Sequence[PatchBand], layout: PatchLayout, matched: bool) -> Iterator[Region]:
    """Find the inner cells' edges at which the rms jump, over the bands that matter there, is too great."""
    usable = np.array([band.in_shape & ~band.has(LEFT_OUT) for band in bands])
    fwhms = np.where(usable, [band.psfs.fwhm for band in bands], np.nan)
    shares = band_shares(fwhms, np.array([band.levels / band.typical_flux**2 for band in bands]), usable)
    inner, size = np.zeros(layout.shape, dtype=bool), layout.cell_size
    inner[layout.rows, layout.columns] = True
    limit = _LEAST_MATCHED_JUMP if matched else _LEAST_JUMP
    for step, before, after in (
        (1, np.s_[..., :-1], np.s_[..., 1:]),
        (1j, np.s_[..., :-1, :], np.s_[..., 1:, :]),
    ):
        weights = (shares[before] + shares[after]) / 2
        squared = np.nansum(weights * np.log(fwhms[after] / fwhms[before]) ** 2, axis=0)
        widths = np.nansum(shares[before] * fwhms[before] + shares[after] * fwhms[after], axis=0) / 2
        for row, column in np.argwhere((squared > limit**2) & (inner[before] | inner[after])).tolist():
            middle = (complex(column + 0.5, row + 0.5) + step / 2) * size - (0.5 + 0.5j)
            half = 1j * step * size / 2
            seam = Region.between(
                "seam", middle - half, middle + half, _HALF_WIDTH * widths.item(row, column)
            )
            yield seam._replace(zeroed=False)
