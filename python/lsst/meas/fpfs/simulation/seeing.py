"""A PSF for each cell, and its exchange for the Gaussian under which profiles are drawn."""

from __future__ import annotations

__all__ = ["MARGIN", "CellPsfs", "Psf", "PsfGrid"]

import functools
from collections.abc import Sequence

import galsim
import numpy as np
import scipy.fft

from .gaussians import BLUR
from .stamps import draw_psf

type Psf = galsim.GSObject | np.ndarray
"""A profile in arcseconds, without the pixel; or an odd square stamp, with it."""
type PsfGrid = Psf | Sequence[Sequence[Psf]]
"""One PSF, or rows of them: one for each cell of a patch, its border cells included."""

MARGIN = 45
"""Pixels of sky that are needed all round an image."""
_WIDEST = 83  # The side of the stamp that holds a true PSF.
_LEAST_BLUR = 1e-5  # Where the Gaussian's transform is less, rounding is all that is left.

_draw_psf = functools.lru_cache(maxsize=512)(draw_psf)


def _stamp(psf: Psf) -> np.ndarray:
    if not isinstance(psf, np.ndarray):
        return _draw_psf(psf, _WIDEST)
    if psf.ndim != 2 or len(psf) != len(psf.T) or len(psf) % 2 == 0 or len(psf) > _WIDEST:
        raise ValueError(f"A PSF stamp must be an odd square of at most {_WIDEST} pixels, not {psf.shape}.")
    return np.pad(psf, (_WIDEST - len(psf)) // 2)


class CellPsfs:
    """The PSFs of one band. Cells that hold the same object share the work."""

    def __init__(self, psfs: PsfGrid) -> None:
        is_single = isinstance(psfs, galsim.GSObject) or getattr(psfs, "ndim", None) == 2
        rows = [[psfs]] if is_single else [list(row) for row in psfs]
        distinct = {id(psf): psf for row in rows for psf in row}
        numbers = {key: number for number, key in enumerate(distinct)}
        self._stamps = np.array([_stamp(psf) for psf in distinct.values()], dtype=np.float32)
        self._choice = np.array([[numbers[id(psf)] for psf in row] for row in rows])
        self._transfers: dict[int, np.ndarray] = {}

    def stamps(self, size: int) -> np.ndarray:
        """Return each cell's stamp, cut to an odd size."""
        if size % 2 == 0 or size > _WIDEST:
            raise ValueError(f"The stamps' size must be odd and at most {_WIDEST}, not {size}.")
        kept = slice((_WIDEST - size) // 2, (_WIDEST + size) // 2)
        return np.asarray(self._stamps[:, kept, kept][self._choice])

    def observe(self, canvas: np.ndarray) -> np.ndarray:
        """Take an image from `.draw_profiles`, with its `MARGIN`, to one with each cell's PSF."""
        side, count = len(canvas) - 2 * MARGIN, len(self._choice)
        cell, image = side // count, np.empty((side, side), dtype=np.float32)
        size = scipy.fft.next_fast_len(cell + 2 * MARGIN, real=True)
        transfers, inner = self._transfer(size), slice(MARGIN, MARGIN + cell)
        for (row, column), choice in np.ndenumerate(self._choice):
            y, x = row * cell, column * cell
            spectrum = scipy.fft.rfft2(canvas[y : y + size, x : x + size], s=(size, size))
            spectrum *= transfers[choice]
            lines = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[inner]
            image[y : y + cell, x : x + cell] = scipy.fft.irfft(lines, size)[:, inner]
        return image

    def _transfer(self, size: int) -> np.ndarray:
        if size not in self._transfers:
            centred = np.zeros((len(self._stamps), size, size), dtype=np.float32)
            places = np.arange(_WIDEST) - _WIDEST // 2
            centred[:, places[:, None], places] = self._stamps
            line = np.exp(-0.5 * (2 * np.pi * BLUR * np.fft.fftfreq(size)) ** 2).astype(np.float32)
            blur = np.outer(line, line[: size // 2 + 1])
            self._transfers[size] = scipy.fft.rfft2(centred) * (blur / (blur**2 + _LEAST_BLUR**2))
        return self._transfers[size]
