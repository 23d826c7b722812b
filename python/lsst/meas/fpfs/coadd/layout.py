"""Where a patch's cells lie, in pixels and on the sky."""

from __future__ import annotations

__all__ = ["CellIndex", "PatchIdentity", "PatchLayout", "TractWcs"]

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from lsst.images import Box

from ..estimator.config import EstimatorConfig
from ..estimator.kernel_widths import KernelWidths
from ..kernels.memory import round_up
from .grid import Grid, Target

# A tangent-plane tract distorts shapes by a tenth of this at its corners.
_MAX_DISTORTION = 1e-3


class PatchIdentity(NamedTuple):
    """A patch's data ID, without the band."""

    skymap: str
    tract: int
    patch: int


class CellIndex(NamedTuple):
    """A cell's place in a coadd's grid: ``i`` along y, and ``j`` along x."""

    i: int
    j: int


class TractWcs(NamedTuple):
    """A tract's WCS, from afw or ``lsst.images``. Its functions take and return 1-d arrays."""

    to_sky: Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]
    """From tract pixels (x, y) to (RA, Dec) in radians."""
    to_pixels: Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]
    """Its inverse."""
    box: Box
    """The tract's pixels."""


class PatchLayout:
    """The geometry that a patch's coadds share.

    All bands are laid on one padded image: the inner cells, and enough whole cells to hold their margins.

    Parameters
    ----------
    identity
        Which patch this is.
    inner
        The patch's inner region, in tract pixels; it is made of whole cells.
    cell_size
        The side of a cell, in pixels.
    grid_box
        The tract pixels that the coadd's grid of cells covers.
    wcs
        The tract's WCS.
    config
        The estimator's settings, which set the margin that a cell needs.

    Attributes
    ----------
    pixel_scale, nominal_scale
        In arcseconds: as measured at the patch, and rounded to three digits.
    parity
        1 if +y is a quarter circle from +x in the sense from west to north, and -1 if the image is mirrored.
    padded_box
        The padded image, in tract pixels.
    shape, grid
        The number of the padded image's cells along y and x, and their `.Grid`.
    border
        How many cells of the padded image lie on each side of the inner ones.
    rows, columns
        The place of each inner cell among the padded image's cells, in the order of the tables.
    first_cell
        The index of the padded image's first cell in the coadd's grid.
    """

    def __init__(
        self,
        identity: PatchIdentity,
        inner: Box,
        cell_size: int,
        grid_box: Box,
        wcs: TractWcs,
        config: EstimatorConfig,
    ) -> None:
        self.skymap, self.tract, self.patch = identity
        self.cell_size = size = cell_size
        self.wcs = wcs
        self.pixel_scale, self.parity = self._measure_pixels(inner)
        # Rounded, so that the projection's slight stretch does not change the smoothing kernel.
        self.nominal_scale = float(f"{self.pixel_scale:.3g}")
        self.border = round_up(KernelWidths(size, self.nominal_scale, config).reach(), size) // size
        self.padded_box = inner.dilated_by(self.border * size)
        self.shape = (self.padded_box.y.size // size, self.padded_box.x.size // size)
        self.grid = Grid(self.shape, (size, size))
        self.first_cell = CellIndex(*(np.subtract(self.padded_box.start, grid_box.start) // size).tolist())
        self.rows, self.columns = np.indices([n // size for n in inner.shape]).reshape(2, -1) + self.border

    @functools.cached_property
    def targets(self) -> list[Target]:
        """The inner cells."""
        cells = zip(self.rows.tolist(), self.columns.tolist(), strict=True)
        return [Target((row, column), row * self.cell_size, column * self.cell_size) for row, column in cells]

    def to_sky(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert tract pixels to sky coordinates.

        Parameters
        ----------
        y, x
            Tract pixels, in arrays of one shape.

        Returns
        -------
        ra, dec
            In degrees, with that shape; RA is in [0, 360).
        """
        if np.size(x) == 0:
            return np.zeros(np.shape(x)), np.zeros(np.shape(x))
        ra, dec = self.wcs.to_sky(np.ravel(x) * 1.0, np.ravel(y) * 1.0)
        return np.degrees(ra).reshape(np.shape(x)) % 360, np.degrees(dec).reshape(np.shape(x))

    def to_pixels(self, ra: np.ndarray, dec: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert sky coordinates to tract pixels.

        Parameters
        ----------
        ra, dec
            One-dimensional, in degrees.

        Returns
        -------
        y, x
            Tract pixels; NaN for the far side of the sky.
        """
        if len(ra) == 0:
            return np.zeros(0), np.zeros(0)
        pixels = self.wcs.to_pixels(np.radians(ra % 360), np.radians(dec))
        # AST marks a point that it cannot project with the most negative float.
        x, y = np.where(np.abs(pixels) < 1e15, pixels, np.nan)
        return y, x

    def step_on_sky(self, y: np.ndarray, x: np.ndarray, dy: float, dx: float) -> np.ndarray:
        """Project a small step in pixels onto the sky.

        Parameters
        ----------
        y, x
            Tract pixels, in arrays of one shape.
        dy, dx
            The step, in pixels.

        Returns
        -------
        steps
            At each position, west + i north, in arcseconds.
        """
        ra, dec = self.to_sky(np.stack([y - dy / 2, y + dy / 2]), np.stack([x - dx / 2, x + dx / 2]))
        east = ((ra[1] - ra[0] + 180) % 360 - 180) * np.cos(np.radians(dec.mean(axis=0)))
        return 3600 * (-east + 1j * (dec[1] - dec[0]))

    def is_sheared(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Say where the WCS shears the pixels by over 0.001, which adds to the measured shear.

        Parameters
        ----------
        y, x
            Tract pixels, in arrays of one shape.
        """
        along_x, along_y = self.step_on_sky(y, x, 0, 0.1), self.step_on_sky(y, x, 0.1, 0)
        return np.abs(along_x + 1j * self.parity * along_y) > _MAX_DISTORTION * 2 * np.abs(along_x)

    def _measure_pixels(self, inner: Box) -> tuple[float, int]:
        """Return the pixel scale in arcseconds, and the parity."""
        # Off the exact centre, which in a polar tract is the pole.
        y, x = np.array([inner.y.start + inner.y.size / 3]), np.array([inner.x.start + inner.x.size / 3])
        along_x, along_y = self.step_on_sky(y, x, 0, 0.1)[0] * 10, self.step_on_sky(y, x, 0.1, 0)[0] * 10
        area = (along_x.conjugate() * along_y).imag
        if not 0 < abs(area) < math.inf:
            raise ValueError(f"The sky projection is singular or undefined in the patch {inner}.")
        return math.sqrt(abs(area)), 1 if area > 0 else -1
