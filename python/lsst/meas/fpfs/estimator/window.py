"""The geometry of the square of pixels in which one cell is measured."""

from __future__ import annotations

__all__ = ["MAX_PSF_SIZE", "RIM", "STENCIL_SIGMA", "Scratch", "Window", "plan_window"]

import dataclasses
import functools
import math

import numpy as np

from ..kernels.fft import FftPlan, fast_length, plan_fft
from ..kernels.lanes import HALF, WIDTH
from ..kernels.memory import aligned_zeros, round_up

STENCIL_SIGMA = 1.4
"""The part of the Gaussian that real-space stencils apply, in pixels; the FFT applies the rest."""

RIM = 12
"""Pixels kept around a cell after filtering: the stencil's reach, and one step to a neighbour."""

MAX_PSF_SIZE = 255

_SIGMA_RANGE = (1.6, 16.0)
_MAX_CELL_SIZE = 2048
# Wavenumbers beyond this many 1 / sigma are dropped. The Gaussian is 9e-8 there.
_BAND_LIMIT = 5.7
_APERTURE_BAND_LIMIT = 4.6  # A flux needs only two derivatives.
# The margin is about twice the radius of Rubin's PSF stamps, and some widths of the aperture.
_MIN_MARGIN, _APERTURE_MARGIN = 33, 5.5
# The margin that keeps a bright object from ringing in, at some widths of the kernel. Wide PSFs need more
# widths, since their stamps end in a higher step.
_MARGIN_BY_SIGMA = ((4.0, 5.0, 16.0), (33, 62, 206))
# The share of the margin over which pixels fade out. A sharp edge through a bright source has power at
# every wavenumber, which the deconvolution would spread over the cell.
_TAPER = 0.4


@dataclasses.dataclass(frozen=True, eq=False)
class Window:
    """A cell and its margin, in pixels.

    Spectra of real fields have shape (2, modes, modes), indexed by the sign of
    kx (positive first), its size, and ky >= 0.
    """

    cell_size: int
    sigma: float
    aperture: float
    """The width of the fixed aperture's Gaussian."""
    size: int
    fft: FftPlan
    wavenumbers: np.ndarray
    annuli: np.ndarray
    """Each mode's annulus: the integer part of its distance from the origin."""
    annulus_count: int
    """How many of those annuli lie inside the band limit."""
    aperture_annuli: int
    """How many of them the aperture needs."""
    taper: np.ndarray
    """The factor on the pixels, along one axis."""
    gaussian: np.ndarray
    """The whole Gaussian, along one axis."""
    fourier_gaussian: np.ndarray
    """The part of it that the FFT applies."""
    aperture_gaussian: np.ndarray

    @functools.cached_property
    def margin(self) -> int:
        """Pixels before the cell's first; there is one more after its last if the sizes' parity differs."""
        return (self.size - self.cell_size) // 2

    @property
    def reach(self) -> int:
        """Pixels that must exist on every side of the cell."""
        return self.size - self.cell_size - self.margin

    @functools.cached_property
    def rotation_sum(self) -> int:
        """A rotation about the cell's centre takes the window's pixel (x, rotation_sum - y) to (y, x)."""
        return 2 * self.margin + self.cell_size - 1

    def check_inside(self, top: int, left: int, shape: tuple[int, ...]) -> None:
        """Refuse a cell whose window leaves the image, since compiled functions check no bounds.

        Parameters
        ----------
        top, left
            The cell's first pixel on the padded image.
        shape
            Of the padded image.
        """
        y, x = top - self.margin, left - self.margin
        if min(y, x) < 0 or y + self.size > shape[0] or x + self.size > shape[1]:
            raise ValueError(f"The window of the cell at y={top}, x={left} leaves the image.")

    def new_spectrum(self, *leading: int) -> np.ndarray:
        """Allocate spectra, with further axes in front."""
        return aligned_zeros(*leading, 2, len(self.wavenumbers), len(self.wavenumbers))

    @functools.cached_property
    def field_side(self) -> int:
        """Of the cell and its rim."""
        return self.cell_size + 2 * RIM

    @property
    def field_shape(self) -> tuple[int, int]:
        """The window, with rows padded to whole vectors; a field takes the first `field_side` of each."""
        return self.size, round_up(self.size, WIDTH)


def _gaussian(k: np.ndarray, sigma: float) -> np.ndarray:
    # The floor keeps products of two, and their squares, out of slow subnormal numbers.
    return np.maximum(np.exp(-0.5 * (k * sigma) ** 2), 1e-9).astype(np.float32)


@functools.lru_cache(maxsize=256)
def plan_window(cell_size: int, sigma: float, aperture: float = 5.0) -> Window:
    """Plan the window in which a square cell is measured.

    Parameters
    ----------
    cell_size
        Its side, in pixels.
    sigma, aperture
        The widths of the smoothing kernel and of the aperture, in pixels.
    """
    if not _SIGMA_RANGE[0] <= sigma <= _SIGMA_RANGE[1]:
        raise ValueError(
            f"sigma_arcsec over the pixel scale is {sigma:.3g} pixels; it must lie in {_SIGMA_RANGE}."
        )
    if cell_size > _MAX_CELL_SIZE:
        raise ValueError(f"Cells of {cell_size} pixels exceed the limit of {_MAX_CELL_SIZE}.")
    size = fast_length(
        cell_size
        + 2
        * math.ceil(max(_MIN_MARGIN, float(np.interp(sigma, *_MARGIN_BY_SIGMA)), _APERTURE_MARGIN * aperture))
    )
    annulus_count, aperture_annuli = (
        min(math.ceil(limit * size / (2 * math.pi)), size // 2)
        for limit in (
            max(_BAND_LIMIT / sigma, _APERTURE_BAND_LIMIT / aperture),
            _APERTURE_BAND_LIMIT / aperture,
        )
    )
    margin = (size - cell_size) // 2
    from_edge = margin + cell_size / 2 - np.abs(np.arange(size) + 0.5 - margin - cell_size / 2)
    fade = np.clip(from_edge / (_TAPER * margin), 0, 1)
    index = np.arange(max(WIDTH, round_up(annulus_count, HALF)))
    k = 2 * np.pi * index / size
    return Window(
        cell_size=cell_size,
        sigma=sigma,
        aperture=aperture,
        size=size,
        fft=plan_fft(size),
        wavenumbers=k,
        annuli=np.hypot(index[:, None], index).astype(np.int32),
        annulus_count=annulus_count,
        aperture_annuli=aperture_annuli,
        taper=(fade - np.sin(2 * np.pi * fade) / (2 * np.pi)).astype(np.float32),
        gaussian=_gaussian(k, sigma),
        fourier_gaussian=_gaussian(k, math.sqrt(sigma**2 - STENCIL_SIGMA**2)),
        aperture_gaussian=_gaussian(k[: round_up(aperture_annuli, HALF)], aperture)
        * (index < aperture_annuli)[: round_up(aperture_annuli, HALF)],
    )


class Scratch:
    """Working memory for one thread.

    `frames`, `fields` and `filters` overlap, since no step needs two of them, and
    a small total stays in the processor's cache.
    """

    def __init__(self, window: Window) -> None:
        modes = len(window.wavenumbers)
        shapes = [
            (2, *window.field_shape),
            (2, window.field_side, window.field_shape[1]),
            (3, 2, modes, modes),
        ]
        memory = aligned_zeros(max(map(math.prod, shapes)))
        self.frames, self.fields, self.filters = (
            memory[: math.prod(shape)].reshape(shape) for shape in shapes
        )
        self.indices = np.empty(window.size**2 + 1, dtype=np.uint32)
        self.strip = aligned_zeros(window.size, WIDTH)
        self.stamp_columns = aligned_zeros(modes // HALF, MAX_PSF_SIZE, WIDTH)
