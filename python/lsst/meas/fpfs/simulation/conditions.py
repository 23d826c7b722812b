"""What a simulated survey looks like."""

from __future__ import annotations

__all__ = ["BANDS", "PIXEL_SCALE", "Conditions", "SimulatedBand"]

import dataclasses
from typing import NamedTuple

import numpy as np

from ..photometry import flux_of

PIXEL_SCALE = 0.2
BANDS = ("g", "r", "i", "z")
_TEN_YEAR_NOISE = np.array([1.14, 1.35, 2.16, 4.19])  # nJy a pixel
_ELECTRON = flux_of(np.array([32.325, 32.16, 31.825, 31.50]))  # nJy, in one visit
_SATURATION = 140_000 * _ELECTRON
_TEN_YEAR_VISITS = np.array([80, 184, 184, 160])


class SimulatedBand(NamedTuple):
    name: str
    mix: np.ndarray
    """Its weight on each of griz."""
    seeing: float
    sigma: float
    saturation: float
    photon_variance: float
    """The variance that one nJy of a source adds."""


@dataclasses.dataclass(frozen=True)
class Conditions:
    """The defaults are those of the paper's basic simulation."""

    bands: str = "griz"
    """Some of griz; or "stack" for what the paper measures, their inverse-variance sum, named i."""
    years: float = 10.0
    seeing: tuple[float, float, float, float] = (0.8, 0.8, 0.8, 0.8)
    """FWHM of the Moffat PSF in griz, in arcseconds."""
    psf_e: float = 0.0
    """The PSF has the distortion (e, -e)."""
    psf_stamp_size: int = 35
    """The side in pixels of the coadd's PSF stamps; the default is Rubin's."""
    psf_variation: float = 0.0
    """The rms of the PSF's shear and magnification from place to place."""
    stitched: bool = False
    """Each cell is off by 5% in seeing, 0.02 in PSF e1 and 10% in noise: all up or all down, at random."""
    noise_kernel: str = "white"
    """ "white", "lanczos3", or "gaussian" for a smoothing of 0.5 pixels."""
    noise_shear: float = 0.0
    """The shear that stretches the noise's correlation along x."""
    plane_shear: float | None = None
    """The same for the noise plane, if that is to be wrong."""
    plane_level: float = 1.0
    """The noise plane's variance over the image's."""
    star_density: float = 0.0
    """Per square arcminute."""
    artifacts: bool = False
    """Keep stars brighter than r = 18, with saturation and bleed trails; add cosmic rays and bad columns."""
    shape_sigma: float = 0.26
    """The scatter of the built-in galaxies' intrinsic shear, per component."""
    galaxy_magnitudes: tuple[float, float] = (18.0, 27.0)
    """The range of the built-in galaxies, in i."""
    galaxy_catalog: str | None = None
    """A CatSim file to draw galaxies from."""
    star_catalog: str | None = None
    """A DESC star file to draw stars from."""

    def simulated_bands(self) -> list[SimulatedBand]:
        sigmas = _TEN_YEAR_NOISE * (10 / self.years) ** 0.5
        photons = _ELECTRON / _TEN_YEAR_VISITS * 10 / self.years
        if self.bands == "stack":
            if len(set(self.seeing)) > 1:
                raise ValueError(
                    f"Bands can be stacked only if they share a PSF, but seeing = {self.seeing}."
                )
            precision = np.sum(sigmas**-2)
            mix = sigmas**-2 / precision
            return [
                SimulatedBand("i", mix, self.seeing[0], precision**-0.5, _SATURATION.min(), mix**2 @ photons)
            ]
        indices = [BANDS.index(name) for name in self.bands]
        return [
            SimulatedBand(BANDS[n], np.eye(4)[n], self.seeing[n], sigmas[n], _SATURATION[n], photons[n])
            for n in indices
        ]
