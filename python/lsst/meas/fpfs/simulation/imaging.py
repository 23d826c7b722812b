"""From a sky to noiseless images, and from those to coadds."""

from __future__ import annotations

__all__ = ["Band", "Rendering", "render"]

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from lsst.images.cells import CellCoadd

from .coadds import Tract, make_coadd
from .conditions import BANDS
from .gaussians import draw_profiles
from .lensing import Shear
from .noise_fields import colour, noise_amplitude
from .seeing import MARGIN, CellPsfs, PsfGrid
from .sky import Sky


@dataclasses.dataclass(frozen=True, eq=False)
class Band:
    """How one band was observed. Keep it between renderings: it holds its PSFs' transforms."""

    name: str
    """One of griz."""
    psf: PsfGrid
    """The true PSF."""
    sigma: float | np.ndarray
    """The sky's noise in nJy a pixel: one value, or a square of them by cell or by pixel."""
    model: PsfGrid | None = None
    """The PSF that the coadd claims, if that is to be wrong."""
    stamp_size: int = 35
    """The coadd's stamps are cut to this, as Rubin's are. The true PSF reaches 83."""
    noise_kernel: str = "white"
    """ "white", "lanczos3" as after warping, or "gaussian" for a smoothing of 0.5 pixels."""
    noise_shear: float = 0.0
    """The shear that stretches the noise's correlation along x."""
    plane_level: float | None = 1.0
    """The noise realization's variance over the sky's; `None` for no realization."""

    def __post_init__(self) -> None:
        if self.name not in BANDS:
            raise ValueError(f"The simulated bands are {', '.join(BANDS)}; there is no {self.name!r}.")

    @functools.cached_property
    def true_psfs(self) -> CellPsfs:
        return CellPsfs(self.psf)

    @functools.cached_property
    def model_stamps(self) -> np.ndarray:
        """By cell; the first two axes have length 1 if there is one PSF."""
        return (self.true_psfs if self.model is None else CellPsfs(self.model)).stamps(self.stamp_size)

    def sigma_by_pixel(self, side: int) -> np.ndarray:
        sigma = np.asarray(self.sigma, dtype=np.float32)
        return sigma.repeat(side // len(sigma), 0).repeat(side // len(sigma), 1) if sigma.ndim else sigma

    def draw_noise(self, rng: np.random.Generator, side: int) -> np.ndarray:
        """Draw a square of this band's noise, at unit variance."""
        white = rng.standard_normal((side, side), dtype=np.float32)
        if self.noise_kernel == "white":
            return white
        return colour(white, noise_amplitude(self.noise_kernel, self.noise_shear, side))


@dataclasses.dataclass(frozen=True)
class Rendering:
    """A patch without noise, which can be observed any number of times."""

    tract: Tract
    bands: Sequence[Band]
    images: dict[str, np.ndarray]
    """By band, in nJy."""

    def observe(self, rng: np.random.Generator, patch: int = 0) -> dict[str, CellCoadd]:
        """Add fresh noise. Generators with one seed give the same noise."""
        coadds, side = {}, self.tract.side
        for band in self.bands:
            sigma = band.sigma_by_pixel(side)
            image, plane = self.images[band.name] + sigma * band.draw_noise(rng, side), None
            if band.plane_level is not None:
                plane = sigma * band.plane_level**0.5 * band.draw_noise(rng, side)
            coadds[band.name] = make_coadd(
                self.tract, patch, band.name, image, sigma**2, plane, band.model_stamps
            )
        return coadds


def render(sky: Sky, bands: Sequence[Band], tract: Tract, shear: Shear = (0.0, 0.0)) -> Rendering:
    """Lens a sky, and draw a patch of it in each band."""
    for band in bands:
        if (grid := band.true_psfs.stamps(1).shape[:2]) not in ((1, 1), (tract.cells + 2,) * 2):
            raise ValueError(f"Band {band.name} has {grid} PSFs, for {tract.cells + 2} cells a side.")
    profiles = sky.lensed(shear)
    profiles = profiles._replace(
        position=profiles.position + MARGIN * (1 + 1j),
        fluxes=profiles.fluxes[:, [BANDS.index(band.name) for band in bands]],
    )
    canvases = draw_profiles(profiles, tract.side + 2 * MARGIN)
    images = {band.name: band.true_psfs.observe(one) for band, one in zip(bands, canvases, strict=True)}
    return Rendering(tract, bands, images)
