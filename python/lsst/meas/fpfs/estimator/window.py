"""The geometry of the square of pixels in which one cell is measured."""

from __future__ import annotations

__all__ = ["RIM", "STENCIL_SIGMA", "Scratch", "Window", "plan_window"]

import dataclasses
import functools
import math

import numpy as np

from ..kernels.fft import FftPlan, fast_length, plan_fft
from ..kernels.lanes import HALF, WIDTH
from ..kernels.memory import aligned_zeros, round_up

STENCIL_SIGMA = 1.4
"""The part of the Gaussian that real-space stencils apply, in pixels; the FFT applies the rest."""

RIM = 10
"""Pixels kept around a cell after filtering: the stencil's reach, and one step to a neighbour."""

_SIGMA_RANGE = (1.6, 16.0)
_MAX_CELL_SIZE = 2048
# Wavenumbers beyond this many 1 / sigma are dropped. The Gaussian is 9e-8 there.
_BAND_LIMIT = 5.7
# The margin in units of sigma: 33 pixels by default, twice the radius of Rubin's PSF stamps.
_MARGIN = 12.5


@dataclasses.dataclass(frozen=True, eq=False)
class Window:
    """A cell and its margin, in pixels.

    Spectra of real fields have shape (2, modes, modes), indexed by the sign of
    kx (positive first), its size, and ky >= 0.
    """

    cell_size: int
    sigma: float
    size: int
    fft: FftPlan
    wavenumbers: np.ndarray
    rings: np.ndarray
    """The integer part of the distance of each mode from the origin."""
    ring_count: int
    """How many rings lie inside the band limit."""
    gaussian: np.ndarray
    """The whole Gaussian, along one axis."""
    fourier_gaussian: np.ndarray
    """The part of it that the FFT applies."""

    @property
    def margin(self) -> int:
        """Pixels before the cell's first; there is one more after its last if the sizes' parity differs."""
        return (self.size - self.cell_size) // 2

    @property
    def reach(self) -> int:
        """Pixels that must exist on every side of the cell."""
        return self.size - self.cell_size - self.margin

    def corner(self, top: int, left: int, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return the window's first pixel, given the cell's; kernels check no bounds, so this does."""
        y, x = top - self.margin, left - self.margin
        if min(y, x) < 0 or y + self.size > shape[0] or x + self.size > shape[1]:
            raise ValueError(f"The window of the cell at y={top}, x={left} leaves the image.")
        return y, x

    def new_spectrum(self, *leading: int) -> np.ndarray:
        return aligned_zeros(*leading, 2, len(self.wavenumbers), len(self.wavenumbers))

    @property
    def field_shape(self) -> tuple[int, int]:
        """The cell and its rim, with rows padded to whole vectors."""
        size = self.cell_size + 2 * RIM
        return size, round_up(size, WIDTH)


@functools.lru_cache(maxsize=32)
def plan_window(cell_size: int, sigma: float) -> Window:
    """Plan the window for a square cell and a Gaussian of width ``sigma`` pixels."""
    if not _SIGMA_RANGE[0] <= sigma <= _SIGMA_RANGE[1]:
        raise ValueError(
            f"sigma_arcsec over the pixel scale is {sigma:.3g} pixels; it must lie in {_SIGMA_RANGE}."
        )
    if cell_size > _MAX_CELL_SIZE:
        raise ValueError(f"Cells of {cell_size} pixels exceed the limit of {_MAX_CELL_SIZE}.")
    size = fast_length(cell_size + 2 * max(33, math.ceil(_MARGIN * sigma)))
    ring_count = min(math.ceil(_BAND_LIMIT / sigma * size / (2 * math.pi)), size // 2)
    index = np.arange(max(WIDTH, round_up(ring_count, HALF)))
    k = 2 * np.pi * index / size
    return Window(
        cell_size=cell_size,
        sigma=sigma,
        size=size,
        fft=plan_fft(size),
        wavenumbers=k,
        rings=np.hypot(index[:, None], index).astype(np.int32),
        ring_count=ring_count,
        gaussian=np.exp(-0.5 * (k * sigma) ** 2).astype(np.float32),
        fourier_gaussian=np.exp(-0.5 * k**2 * (sigma**2 - STENCIL_SIGMA**2)).astype(np.float32),
    )


class Scratch:
    """Working memory for one thread.

    `pixels`, `fields` and `power` overlap, since no step needs two of them, and
    a small total stays in the processor's cache.
    """

    def __init__(self, window: Window) -> None:
        modes = len(window.wavenumbers)
        shapes = [
            (2, window.size, round_up(window.size, HALF)),
            (2, *window.field_shape),
            (2, 2, modes, modes),
        ]
        memory = aligned_zeros(max(map(math.prod, shapes)))
        self.pixels, self.fields, self.power = (memory[: math.prod(shape)].reshape(shape) for shape in shapes)
        self.strip = aligned_zeros(window.size, WIDTH)
        self.tile = aligned_zeros(HALF, WIDTH)
        self.spectrum = aligned_zeros(2, modes // HALF, window.size, WIDTH)
