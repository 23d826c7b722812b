"""A PSF for each cell, and its exchange for the Gaussian under which profiles are drawn."""

from __future__ import annotations

__all__ = ["MARGIN", "WIDEST", "CellPsfs", "Psf", "PsfGrid"]

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import galsim
import numpy as np
from scipy.special import ndtr

from ..kernels.fft import FftPlan, fast_length, plan_fft
from ..kernels.filtering import filter_rows, invert_columns, transform_pair
from ..kernels.jit import kernel
from ..kernels.lanes import HALF, WIDTH
from ..kernels.memory import aligned_zeros, round_up
from .gaussians import BLUR
from .stamps import spectrum_of, to_stamp

type Psf = galsim.GSObject | np.ndarray
"""A profile in arcseconds, without the pixel; or an odd square stamp, with it."""
type PsfGrid = Psf | Sequence[Sequence[Psf]]
"""One PSF, or rows of them: one for each cell of a patch, its border cells included."""

MARGIN = 53
"""Pixels of sky that are needed all round an image."""
WIDEST = 83
"""The side of the stamp that holds a true PSF."""
_TILE = 150
_LEAST_BLUR = 1e-5  # Where the Gaussian's transform is less, rounding is all that is left.


@functools.lru_cache(maxsize=512)
def _draw_psf(psf: galsim.GSObject) -> np.ndarray:
    return to_stamp(spectrum_of(psf), WIDEST)


def _stamp(psf: Psf) -> np.ndarray:
    if not isinstance(psf, np.ndarray):
        return _draw_psf(psf)
    if psf.ndim != 2 or len(psf) != len(psf.T) or len(psf) % 2 == 0 or len(psf) > WIDEST:
        raise ValueError(f"A PSF stamp must be an odd square of at most {WIDEST} pixels, not {psf.shape}.")
    return psf if len(psf) == WIDEST else np.pad(psf, (WIDEST - len(psf)) // 2)


class CellPsfs:
    """The PSFs of one band. Cells that hold the same object share the work."""

    def __init__(self, psfs: PsfGrid) -> None:
        is_single = isinstance(psfs, galsim.GSObject) or getattr(psfs, "ndim", None) == 2
        rows = [[psfs]] if is_single else [list(row) for row in psfs]
        distinct = {id(psf): psf for row in rows for psf in row}
        numbers = {key: number for number, key in enumerate(distinct)}
        self._stamps = np.array([_stamp(psf) for psf in distinct.values()], dtype=np.float32)
        self._choice = np.array([[numbers[id(psf)] for psf in row] for row in rows])

    def stamps(self, size: int) -> np.ndarray:
        """Return each cell's stamp, cut to an odd size."""
        if size % 2 == 0 or size > WIDEST:
            raise ValueError(f"The stamps' size must be odd and at most {WIDEST}, not {size}.")
        kept = slice((WIDEST - size) // 2, (WIDEST + size) // 2)
        return np.asarray(self._stamps[:, kept, kept][self._choice])

    def convolve(self, padded: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Take images from `.draw_profiles`, with their `MARGIN`, to images with each cell's PSF."""
        side = len(padded[0]) - 2 * MARGIN
        tile = side // len(self._choice) if self._choice.size > 1 else min(side, _TILE)
        starts = np.minimum(np.arange(0, side, tile), side - tile).tolist()
        jobs: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        images = [np.empty((side, side), dtype=np.float32) for _ in padded]
        for y, x in itertools.product(starts, starts):
            choice = self._choice[y // tile, x // tile] if self._choice.size > 1 else 0
            jobs[choice] += [
                (source[y:, x:], image[y : y + tile, x : x + tile])
                for source, image in zip(padded, images, strict=True)
            ]
        exchange = _Exchange(tile)
        for choice, parts in jobs.items():
            transfer = _transfer(self._stamps[choice].tobytes(), exchange.size)
            for pair in itertools.batched(parts, 2):
                exchange.run(pair, transfer)
        return images


@functools.lru_cache(maxsize=512)
def _transfer(stamp: bytes, size: int) -> np.ndarray:
    """Return the PSF's transform over the Gaussian's, laid out as `filter_rows` takes it."""
    k = 2 * np.pi * np.arange(round_up(size // 2, HALF)) / size
    # In single precision, the pixels would depend on how many threads BLAS has.
    waves = np.exp(-1j * np.outer(k, np.arange(WIDEST) - WIDEST // 2))
    by_ky = np.frombuffer(stamp, dtype=np.float32).reshape(WIDEST, WIDEST).T @ waves.T
    blur = np.exp(-0.5 * BLUR**2 * (k[:, None] ** 2 + k**2))
    ratio = np.array([waves @ by_ky, waves.conj() @ by_ky]) * blur / (blur**2 + _LEAST_BLUR**2)
    ratio[..., size // 2 :] = 0
    transfer = aligned_zeros(2, *ratio.shape)
    transfer[:] = ratio.real, ratio.imag
    return transfer


class _Filtering(NamedTuple):
    """What the functions of `.filtering` need, for a single spectrum."""

    plan: FftPlan
    strip: np.ndarray
    block: np.ndarray
    spectra: np.ndarray
    reaches: np.ndarray
    weights: np.ndarray


@kernel
def _filter(pixels: np.ndarray, transfer: np.ndarray, own: _Filtering, out: np.ndarray) -> None:
    plan, limit = own.plan, own.reaches[0]
    transform_pair(pixels, plan, own.strip, own.spectra[0], None)
    filter_rows(transfer, transfer[:0], plan, own.reaches, own.spectra[0], None)
    invert_columns(own.spectra, own.weights, plan, limit, own.strip, own.block, out.shape[1], out, None)


class _Exchange:
    """The estimator's FFT, which filters two tiles for the price of one."""

    def __init__(self, tile: int) -> None:
        self._tile, self._reach, kept = tile, tile + 2 * MARGIN, max(tile, HALF)
        self.size = size = fast_length(kept + 2 * MARGIN)
        self._first = (size - kept) // 2 - MARGIN
        self._pixels, self._out = aligned_zeros(2, size, round_up(size, HALF)), aligned_zeros(2, kept, kept)
        groups = round_up(size // 2, HALF) // HALF
        self._filtering = _Filtering(
            plan=plan_fft(size),
            strip=aligned_zeros(size, WIDTH),
            block=aligned_zeros(HALF, WIDTH),
            spectra=aligned_zeros(1, 2, groups, size, WIDTH),
            reaches=np.full(groups, size // 2),
            weights=np.array([size**-2], dtype=np.float32),
        )
        # A bright star that a sharp edge cut in two would ring right across the tile.
        fade = ndtr((np.minimum(np.arange(self._reach), np.arange(self._reach)[::-1]) - 5) / 1.5)
        self._fade = np.outer(fade, fade).astype(np.float32)

    def run(self, parts: Sequence[tuple[np.ndarray, np.ndarray]], transfer: np.ndarray) -> None:
        """Filter the corner of one or two padded images, each into its target."""
        inside = slice(self._first, self._first + self._reach)
        for pixels, (source, _) in zip(self._pixels, parts, strict=False):
            np.multiply(source[: self._reach, : self._reach], self._fade, out=pixels[inside, inside])
        self._pixels[len(parts) :] = 0
        _filter(self._pixels, transfer, self._filtering, self._out)
        for out, (_, target) in zip(self._out, parts, strict=False):
            target[:] = out[: self._tile, : self._tile]
