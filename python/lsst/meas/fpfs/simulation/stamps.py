"""A library of GalSim stamps, rendered once and then painted at any sub-pixel position."""

from __future__ import annotations

__all__ = ["StampLibrary", "draw_psf", "moffat", "spectrum_of", "to_stamp"]

from collections.abc import Sequence

import galsim
import numpy as np
import scipy.fft
from scipy.special import ndtr

from ..kernels.jit import kernel
from ..kernels.lanes import WIDTH, load, store
from ..kernels.memory import aligned_zeros, round_up
from ..kernels.smoothing import correlate
from .conditions import PIXEL_SCALE
from .population import Source

_PERIOD = 256
_SIZES = (21, 41, 73, 137)  # With their padding, these waste the least of whole vectors.
# A Kaiser-windowed sinc of 12 taps shifts a stamp to 1e-4 at every wavenumber that the estimator keeps.
_TAPS, _KAISER_BETA, _PHASES = 12, 8.0, 1024


def moffat(fwhm: float, e1: float = 0.0, e2: float = 0.0) -> galsim.GSObject:
    """Return the paper's PSF, without the pixel."""
    return galsim.Moffat(beta=2.5, fwhm=fwhm).shear(e1=e1, e2=e2)


def _spectrum(profile: galsim.GSObject, size: int) -> np.ndarray:
    bounds = galsim.BoundsI(0, size // 2, -size // 2, size // 2 - 1)
    image = galsim.ImageCD(bounds, scale=2 * np.pi / (size * PIXEL_SCALE))
    return (
        profile.drawKImage(image, recenter=False).array.real[np.arange(size) - size // 2].astype(np.float32)
    )


def _with_pixel(psf: galsim.GSObject) -> galsim.GSObject:
    return galsim.Convolve(psf, galsim.Pixel(PIXEL_SCALE))


def _to_stamps(spectra: np.ndarray, size: int) -> np.ndarray:
    kept = np.arange(size) - size // 2
    return np.asarray(scipy.fft.irfft2(spectra)[..., kept[:, None], kept])


def spectrum_of(profile: galsim.GSObject) -> np.ndarray:
    """Return a profile's transform on the pixels' grid.

    Parameters
    ----------
    profile
        In arcseconds.

    Returns
    -------
    spectrum : `numpy.ndarray`
        As `scipy.fft.rfft2` lays out that of a square of 256 pixels.
    """
    bounds = galsim.BoundsI(0, _PERIOD // 2, -_PERIOD // 2, _PERIOD // 2 - 1)
    image = galsim.ImageCD(bounds, scale=2 * np.pi / (_PERIOD * PIXEL_SCALE))
    return np.fft.ifftshift(profile.drawKImage(image, recenter=False).array, axes=0).astype(np.complex64)


def to_stamp(spectrum: np.ndarray, size: int, fade: bool = False) -> np.ndarray:
    """Draw a PSF through the pixel.

    Parameters
    ----------
    spectrum
        From `spectrum_of`.
    size
        The stamp's side in pixels, which is odd.
    fade
        Whether the wings fade out at 36 pixels, so that a bright star shows no square.
    """
    kept, k = np.arange(size) - size // 2, np.fft.fftfreq(_PERIOD)
    pixel = np.outer(np.sinc(k), np.sinc(k[: _PERIOD // 2 + 1])).astype(np.float32)
    stamp = scipy.fft.irfft2(spectrum * pixel)[kept[:, None], kept]
    return np.asarray(stamp * ndtr((36 - np.hypot(kept[:, None], kept)) / 2) if fade else stamp)


def draw_psf(psf: galsim.GSObject, size: int) -> np.ndarray:
    """Draw the stamp that a coadd would carry."""
    return to_stamp(spectrum_of(psf), size)


def _shift_filters() -> np.ndarray:
    distance = np.arange(_TAPS) - _TAPS // 2 + np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)))
    taps = np.sinc(distance) * window
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), dtype=np.float32)


_PAD = _TAPS - 1
_FILTERS = _shift_filters()


@kernel
def _paint(
    image: np.ndarray,
    stamps: np.ndarray,
    chosen: np.ndarray,
    first: int,
    y: np.ndarray,
    x: np.ndarray,
    amounts: np.ndarray,
    filters: np.ndarray,
    scratch: np.ndarray,
    shifted: np.ndarray,
) -> None:
    """Add sum_b amounts[n, b] stamps[chosen[n], first + b] with its centre at (y[n], x[n]), for each n."""
    (ny, nx), grown, pitch = image.shape, stamps.shape[2] - _PAD, stamps.shape[3]
    for n in range(len(chosen)):
        whole_y, whole_x = int(np.floor(y[n])), int(np.floor(x[n]))
        taps_y = filters[int((y[n] - whole_y) * _PHASES + 0.5)]
        taps_x = filters[int((x[n] - whole_x) * _PHASES + 0.5)]
        top, left = whole_y - grown // 2 + 1, whole_x - grown // 2 + 1
        for basis in range(amounts.shape[1]):
            correlate(stamps[chosen[n], first + basis], 0, grown, taps_y, taps_x, scratch, shifted)
            for j in range(max(0, -top), min(grown, ny - top)):
                if 0 <= left <= nx - pitch:
                    for i in range(0, grown, WIDTH):
                        at = (top + j) * nx + left + i
                        store(image, at, load(image, at) + load(shifted, j * pitch + i) * amounts[n, basis])
                else:
                    for i in range(max(0, -left), min(grown, nx - left)):
                        image[top + j, left + i] += shifted[j, i] * amounts[n, basis]


class StampLibrary:
    """Each source under each lensing and each PSF.

    Parameters
    ----------
    sources
        What to render.
    lensings
        Jacobians, as (dudx, dudy, dvdx, dvdy).
    psfs
        Without the pixel.
    """

    def __init__(
        self, sources: Sequence[Source], lensings: Sequence[Sequence[float]], psfs: Sequence[galsim.GSObject]
    ) -> None:
        # Stamps reach past the kernel, five half-light radii, and the PSF's wing down to about 0.02 nJy.
        wanted = [
            2 * max(5 * source.radius / PIXEL_SCALE, 3.5 * (2 * source.fluxes[1:3].max()) ** 0.2)
            for source in sources
        ]
        self._group = np.minimum(np.searchsorted(_SIZES, wanted), len(_SIZES) - 1)
        self._place = np.zeros(len(sources), dtype=np.int64)
        self._stamps = {}
        for group in np.unique(self._group).tolist():
            members, size = np.flatnonzero(self._group == group).tolist(), _SIZES[group]
            self._place[members] = np.arange(len(members))
            period = 2 * scipy.fft.next_fast_len(size // 2 + 16, real=True)
            blurs = np.array([_spectrum(_with_pixel(psf), period) for psf in psfs])
            shape = (
                len(lensings),
                len(members),
                len(psfs),
                size + 2 * _PAD,
                round_up(size + 2 * _PAD, WIDTH),
            )
            self._stamps[group] = stamps = aligned_zeros(*shape)
            for number, lensing in enumerate(lensings):
                spectra = np.array(
                    [_spectrum(sources[n].profile.transform(*lensing), period) for n in members]
                )
                stamps[number, ..., _PAD : _PAD + size, _PAD : _PAD + size] = _to_stamps(
                    spectra[:, None] * blurs, size
                )

    def paint(
        self,
        image: np.ndarray,
        lensing: int,
        psfs: slice,
        chosen: np.ndarray,
        y: np.ndarray,
        x: np.ndarray,
        amounts: np.ndarray,
    ) -> None:
        """Add the ``chosen`` sources; ``amounts`` is each one's flux in each of the PSFs."""
        for group, stamps in self._stamps.items():
            rows = np.flatnonzero(self._group[chosen] == group)
            rows = rows[np.lexsort((x[rows], y[rows] // 32))]  # Neighbours follow one another in memory.
            _paint(
                image,
                stamps[lensing],
                self._place[chosen[rows]],
                psfs.start,
                y[rows],
                x[rows],
                amounts[rows].astype(np.float32),
                _FILTERS,
                *aligned_zeros(2, *stamps.shape[-2:]),
            )
