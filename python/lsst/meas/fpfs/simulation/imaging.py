"""From a sky to noiseless images, and from those to coadds."""

from __future__ import annotations

__all__ = ["Band", "Noise", "Rendering", "draw_light", "render", "render_each"]

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
from lsst.images.cells import CellCoadd

from ..kernels.jit import kernel
from .artifacts import add_defects, mark_repairs, saturate
from .atmosphere import PsfErrors
from .background import estimate_sky
from .coadds import Tract, make_coadd
from .conditions import BANDS
from .gaussians import Profiles, Smear, draw_profiles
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
    plane_shear: float | None = None
    """The same for the noise realization, if that is to be wrong."""
    plane_level: float | None = 1.0
    """The noise realization's variance over the sky's; `None` for no realization."""
    has_variance: bool = True
    """If not, the variance plane is NaN."""
    photon_variance: float = 0.0
    """The variance that each nJy of a source adds to the image and its variance plane, in nJy^2."""
    saturation: float | None = None
    """In nJy a pixel; stars that pass it are clipped, and bleed."""
    defects: bool = False
    """Whether cosmic rays and bad columns spoil pixels, which are marked."""
    repaired: float = 0.0
    """The fraction of good pixels that are marked COSMIC_RAY or INTERPOLATED."""
    subtract_sky: bool = False
    """Whether a sky level is estimated from the image, and subtracted."""
    sky_error: float = 0.0
    """What is left of the sky's level after that, over the noise of a pixel."""
    errors: PsfErrors | None = None
    """How each source's own PSF differs from ``psf``."""
    _sigmas: dict[int, np.ndarray] = dataclasses.field(default_factory=dict, init=False, repr=False)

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
        """Return the sky's noise in each pixel of a patch."""
        if side not in self._sigmas:
            sigma = np.atleast_2d(np.asarray(self.sigma, dtype=np.float32))
            if sigma.shape != (len(sigma),) * 2 or side % len(sigma):
                raise ValueError(
                    f"Band {self.name}'s sigma, of shape {sigma.shape}, does not tile {side} pixels."
                )
            self._sigmas[side] = sigma.repeat(side // len(sigma), 1).repeat(side // len(sigma), 0)
        return self._sigmas[side]

    @property
    def noise_shears(self) -> tuple[float, float]:
        """Of the image's noise and of the realization."""
        return self.noise_shear, self.noise_shear if self.plane_shear is None else self.plane_shear

    def draw_noise(self, rng: np.random.Generator, side: int) -> list[np.ndarray]:
        """Draw squares of this band's noise and of its realization, at unit variance."""
        whites = rng.standard_normal((2, side, side), dtype=np.float32)
        amplitudes = (noise_amplitude(self.noise_kernel, shear, side) for shear in self.noise_shears)
        return list(map(colour, whites, amplitudes))


type Noise = Mapping[str, Sequence[np.ndarray]]
"""By band, the image's noise and the realization, each at unit variance."""


@kernel
def _expose(
    light: np.ndarray,
    noise: np.ndarray,
    sigma: np.ndarray,
    per_photon: float,
    image: np.ndarray,
    variance: np.ndarray,
) -> None:
    for n in range(len(light)):
        variance[n] = sigma[n] ** 2 + np.float32(per_photon) * max(light[n], np.float32(0))
        image[n] = light[n] + np.sqrt(variance[n]) * noise[n]


@dataclasses.dataclass(frozen=True)
class Rendering:
    """A patch without noise, which can be observed any number of times."""

    tract: Tract
    bands: Sequence[Band]
    images: dict[str, np.ndarray]
    """By band, in nJy."""
    stars: np.ndarray
    """The bright ones' positions, as x + iy."""

    def observe(
        self, rng: np.random.Generator, patch: int = 0, noise: Noise | None = None
    ) -> dict[str, CellCoadd]:
        """Add noise and defects, and make each band's coadd.

        Parameters
        ----------
        rng
            Generators with one seed give the same noise and the same defects.
        patch
            The patch's ID.
        noise
            To use in place of fresh noise.
        """
        coadds, side = {}, self.tract.side
        for band in self.bands:
            sky, plane = band.draw_noise(rng, side) if noise is None else noise[band.name]
            sigma = band.sigma_by_pixel(side)
            realization = None if band.plane_level is None else plane * sigma * band.plane_level**0.5
            image = np.empty_like(sigma)
            coadd = coadds[band.name] = make_coadd(
                self.tract, patch, band.name, image, 0.0, realization, band.model_stamps
            )
            image, variance = coadd.image.array, coadd.variance.array
            light = self.images[band.name]
            _expose(
                light.ravel(),
                sky.ravel(),
                sigma.ravel(),
                band.photon_variance,
                image.reshape(-1),
                variance.reshape(-1),
            )
            if band.subtract_sky:
                image -= estimate_sky(image, float(np.mean(band.sigma)))
            if band.sky_error:
                image += np.float32(band.sky_error * np.mean(band.sigma))
            self._spoil(coadd, band, rng)
        return coadds

    def _spoil(self, coadd: CellCoadd, band: Band, rng: np.random.Generator) -> None:
        if band.saturation is not None:
            for star in self.stars:
                saturate(coadd, star.imag, star.real, band.saturation)
        if band.defects:
            add_defects(coadd, rng)
        if band.repaired:
            mark_repairs(coadd, rng, band.repaired)
        if not band.has_variance:
            coadd.variance.array[...] = np.nan


def draw_light(profiles: Profiles, bands: Sequence[str], side: int, smear: Smear | None = None) -> np.ndarray:
    """Draw lensed profiles under the Gaussian of `.BLUR`.

    Parameters
    ----------
    profiles
        From `.Sky.lensed`.
    bands
        Some of griz.
    side
        Of the patch's image, in pixels.
    smear
        How each profile's PSF differs from its cell's.

    Returns
    -------
    light : `numpy.ndarray`
        In nJy a pixel, of shape (bands, y, x), with a `.MARGIN` all round.
    """
    moved = profiles._replace(
        position=profiles.position + MARGIN * (1 + 1j),
        fluxes=profiles.fluxes[:, [BANDS.index(name) for name in bands]],
    )
    return draw_profiles(moved, side + 2 * MARGIN, smear)


def _render_with_errors(
    views: Sequence[tuple[Sky, Profiles]], band: Band, errors: PsfErrors, side: int, smear: Smear | None
) -> list[np.ndarray]:
    """Draw one band, in which each source has its own PSF; ``views`` are skies and their lensed profiles."""
    layers = []
    for sky, profiles in views:
        amount, shift, own = errors.for_profiles(sky, band.name, side)
        flux = profiles.fluxes[:, BANDS.index(band.name)]
        moved = profiles._replace(
            position=profiles.position + shift + MARGIN * (1 + 1j),
            fluxes=np.column_stack([flux, flux * amount]),
        )
        own = own if smear is None else Smear(own.trace + smear.trace, own.stretch + smear.stretch)
        layers.append(draw_profiles(moved, side + 2 * MARGIN, own))
    light, coloured = zip(*layers, strict=True)
    images = band.true_psfs.convolve(light)
    for image, change in zip(images, errors.by_colour.convolve(coloured), strict=True):
        image += change
    return images


def render_each(
    views: Sequence[tuple[Sky, Shear]], bands: Sequence[Band], tract: Tract, smear: Smear | None = None
) -> list[Rendering]:
    """Render several skies, or one under several shears; that is faster than one at a time."""
    for band in bands:
        if (grid := band.true_psfs.stamps(1).shape[:2]) not in ((1, 1), (tract.cells + 2,) * 2):
            raise ValueError(f"Band {band.name} has {grid} PSFs, for {tract.cells + 2} cells a side.")
    lensed, images = [(sky, sky.lensed(shear)) for sky, shear in views], {}
    if plain := [band.name for band in bands if band.errors is None]:
        light = [draw_light(profiles, plain, tract.side, smear) for _, profiles in lensed]
    for band in bands:
        if band.errors is None:
            images[band.name] = band.true_psfs.convolve([view[plain.index(band.name)] for view in light])
        else:
            images[band.name] = _render_with_errors(lensed, band, band.errors, tract.side, smear)
    return [
        Rendering(tract, bands, dict(zip(images, own, strict=True)), sky.anchor[sky.is_bright_star])
        for (sky, _), own in zip(views, zip(*images.values(), strict=True), strict=True)
    ]


def render(sky: Sky, bands: Sequence[Band], tract: Tract, shear: Shear = (0.0, 0.0)) -> Rendering:
    """Lens a sky, and draw a patch of it in each band.

    Parameters
    ----------
    sky, bands, tract
        The sources, how each band sees them, and the patch's size and place.
    shear
        The reduced shear (g1, g2) in the pixel frame, or a field of it.
    """
    return render_each([(sky, shear)], bands, tract)[0]
