"""The conditions of a survey of COSMOS galaxies, and patches drawn from them."""

from __future__ import annotations

__all__ = ["DP2", "DP2_EXACT", "Survey"]

import dataclasses
import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .atmosphere import PsfErrors, cut_like_piff, draw_coadd_psf
from .coadds import Tract
from .conditions import BANDS, PIXEL_SCALE, SimulatedBand, simulated_bands
from .cosmos import Population, find_cosmos
from .gaussians import Smear
from .imaging import Band
from .noise_fields import draw_turbulence
from .seeing import CellPsfs, Psf
from .sky import Sky, draw_sky
from .spectra import SPECTRA_VARIABLE, Spectra, load_spectra
from .stamps import moffat

_PSF_POOL = 24
_VARIATION_GRID = 10  # Pixels.
_SIGMA_OVER_FWHM = 0.5  # Of the Gaussian that fits a Moffat profile's core.


@dataclasses.dataclass(frozen=True)
class Survey:
    """A sky and how it is observed. The defaults are the paper's basic simulation, with COSMOS galaxies."""

    bands: str = "stack"
    """Some of griz; or "stack", for one image in i with the noise of their inverse-variance sum."""
    years: float = 10.0
    """The depth, in years of LSST."""
    sky_noise: float | None = None
    """In nJy a pixel, in place of what ``years`` gives."""
    depth_scatter: float = 0.0
    """The rms of the noise's logarithm from cell to cell."""
    depth_step: float = 1.0
    """The noise is this many times greater in bands of 70 pixels in every 230, which cut through cells."""
    seeing: tuple[float, float] = (0.8, 0.8)
    """Each cell of each band has a PSF with a FWHM drawn from this range, in arcseconds."""
    seeing_by_band: tuple[float, float, float, float] = (1.0, 1.0, 1.0, 1.0)
    """Factors on that, for griz."""
    psf_e: tuple[float, float] = (0.0, 0.0)
    """The PSF's mean distortion."""
    psf_e_scatter: float = 0.0
    """Its rms from cell to cell, in each component."""
    psf_variation: float = 0.0
    """The rms of the PSF's shear and dilation from place to place; the model is right at a cell's centre."""
    stamp_size: int = 83
    """Of the PSF model, which is exact at 83 pixels. Rubin's have 35."""
    noise_kernel: str = "white"
    noise_shear: float = 0.0
    plane_shear: float | None = None
    plane_level: float | None = 1.0
    has_variance: bool = True
    defects: bool = False
    repaired: float = 0.0
    subtract_sky: bool = False
    """This and the seven before it are as in `.Band`."""
    photon_noise: bool = False
    structure: bool = False
    clustering: bool = False
    star_density: float = 0.0
    """This and the two before it are as in `.draw_sky`."""
    bright_stars: bool = False
    """Keep stars brighter than r = 18, with halos, spikes, saturation and bleed trails."""
    magnitudes: tuple[float, float] = (17.5, 27.0)
    half: Literal["all", "fit", "test"] = "test"
    """The learned weights were fitted to the other half of the catalog."""
    galaxy_catalog: str | None = None
    """The path of ``cosmos_fits.fits``, or of a CatSim file; by default ``$FPFS_COSMOS_CATALOG``."""
    star_catalog: str | None = None
    """A DESC star file to draw stars from."""
    psf: Literal["moffat", "exact", "rubin"] = "moffat"
    """With "rubin", the PSF is that of `.atmosphere`: it depends on each source's spectrum and flux, and
    the model is the mean star's, cut like Rubin's. With "exact", every source has the mean star's PSF,
    and the model is whole. Either gives the sources spectra."""
    spectra: str | None = None
    """The path of ``seds.npz``, for `.load_spectra`; by default ``$FPFS_SPECTRA``."""
    sky_error: float = 0.0
    """As in `.Band`."""

    def __post_init__(self) -> None:
        if self.psf not in ("moffat", "exact", "rubin"):
            raise ValueError(f"psf = {self.psf!r} must be 'moffat', 'exact' or 'rubin'.")

    @property
    def spectra_path(self) -> str | None:
        """The file of templates, if one is given and used."""
        return None if self.psf == "moffat" else self.spectra or os.environ.get(SPECTRA_VARIABLE) or None

    @property
    def sources(self) -> dict[str, str]:
        """The name of each outside file that is used, or else "built-in"."""
        paths = {
            "galaxy_catalog": self.population.path,
            "star_catalog": self.star_catalog,
            "spectra": self.spectra_path,
        }
        return {kind: os.path.basename(path) if path else "built-in" for kind, path in paths.items()}

    @property
    def _templates(self) -> Spectra | None:
        return None if self.psf == "moffat" else load_spectra(self.spectra_path)

    @property
    def population(self) -> Population:
        return Population(self.galaxy_catalog or find_cosmos(), self.half, self.magnitudes)

    def draw_sky(self, rng: np.random.Generator, tract: Tract) -> Sky:
        """Draw a patch of sky; `.Sky.with_stray_light` is left to the caller, who may first rotate it.

        Parameters
        ----------
        rng, tract
            The source of every random number, and the patch's size.
        """
        return draw_sky(
            rng,
            tract.side,
            self.population,
            structure=self.structure,
            clustering=self.clustering,
            star_density=self.star_density,
            brightest_star=-np.inf if self.bright_stars else 18.0,
            star_catalog=self.star_catalog,
            spectra=self._templates,
        )

    def draw_bands(self, rng: np.random.Generator, tract: Tract) -> list[Band]:
        """Draw the PSF and the depth of each cell of a patch, in each band.

        Parameters
        ----------
        rng, tract
            The source of every random number, and the patch's size.
        """
        names = ("noise_kernel", "noise_shear", "plane_level", "has_variance", "defects", "repaired")
        shared = {name: getattr(self, name) for name in (*names, "plane_shear", "subtract_sky", "sky_error")}
        return [
            Band(
                band.name,
                **self._draw_psfs(rng, tract, band.name),
                sigma=self._draw_depths(rng, tract, band),
                photon_variance=band.photon_variance * self.photon_noise,
                saturation=band.saturation if self.bright_stars else None,
                **shared,
            )
            for band in simulated_bands(self.bands, self.years)
        ]

    def draw_smear(self, rng: np.random.Generator, tract: Tract, sky: Sky) -> Smear | None:
        """Draw how each profile's PSF differs from that of its cell's centre."""
        if not self.psf_variation:
            return None
        field = self.psf_variation * draw_turbulence(rng, tract.side, _VARIATION_GRID)
        position = (sky.anchor + sky.offset)[sky.owner]
        here = np.array([position.imag, position.real])
        centre = (here // tract.cell_size + 0.5) * tract.cell_size
        at_source, at_centre = (field[:, *(p // _VARIATION_GRID).astype(int)] for p in (here, centre))
        g1, g2, dilation = at_source - at_centre
        moment = 4 * (_SIGMA_OVER_FWHM * np.mean(self.seeing) / PIXEL_SCALE) ** 2
        return Smear(moment * dilation, moment * (g1 + 1j * g2))

    def _draw_psfs(self, rng: np.random.Generator, tract: Tract, band: str) -> dict[str, Any]:
        """Return the fields of a `.Band` that describe its PSF."""
        low, high = (fwhm * self.seeing_by_band[BANDS.index(band)] for fwhm in self.seeing)
        pool, choice = [(low, complex(*self.psf_e))], np.zeros((1, 1), dtype=int)
        if low != high or self.psf_e_scatter:
            pool = _psf_pool((low, high), self.psf_e, self.psf_e_scatter)
            choice = rng.integers(len(pool), size=(tract.cells + 2,) * 2)

        def by_cell(psfs: Sequence[Psf]) -> list[list[Psf]]:
            return [[psfs[n] for n in row] for row in choice]

        if self._templates is None:
            psfs = [moffat(fwhm, e.real, e.imag) for fwhm, e in pool]
            return {"psf": by_cell(psfs), "stamp_size": self.stamp_size}
        variance = self._templates.mean_star[2, BANDS.index(band)]
        stamps, derivatives = zip(*(draw_coadd_psf(*psf, variance) for psf in pool), strict=True)
        if self.psf == "exact":
            return {"psf": by_cell(stamps), "stamp_size": self.stamp_size}
        (own,) = rng.spawn(1)  # This leaves the other random numbers as they are with an exact model.
        errors = PsfErrors(CellPsfs(by_cell(derivatives)), (low + high) / 2, int(own.integers(2**63)))
        return {
            "psf": by_cell(stamps),
            "model": cut_like_piff(own, np.array(stamps)[choice]),
            "errors": errors,
        }

    def _draw_depths(self, rng: np.random.Generator, tract: Tract, band: SimulatedBand) -> np.ndarray:
        scatter = np.exp(self.depth_scatter * rng.standard_normal((tract.cells + 2,) * 2))
        sigma = ((self.sky_noise or band.sigma) * scatter).astype(np.float32)
        if self.depth_step == 1:
            return sigma
        # Like the gaps between detectors, at any angle.
        pixels, angle = np.arange(tract.side, dtype=np.float32), rng.uniform(0, np.pi)
        across = np.add.outer(pixels * float(np.sin(angle)), pixels * float(np.cos(angle))) + rng.uniform(
            0, 230
        )
        sigma = sigma.repeat(tract.cell_size, 0).repeat(tract.cell_size, 1)
        return np.where(across - np.floor(across / 230) * 230 < 70, sigma * self.depth_step, sigma)


def _psf_pool(
    seeing: tuple[float, float], mean: tuple[float, float], scatter: float
) -> list[tuple[float, complex]]:
    """Return the FWHMs and distortions from which cells draw, four of each size about the mean shape."""
    sizes = np.linspace(*seeing, _PSF_POOL // 4).repeat(4)
    angles = np.arange(_PSF_POOL) / 4 + np.arange(_PSF_POOL) // 4 / _PSF_POOL
    shapes = complex(*mean) + scatter * 2**0.5 * np.exp(2j * np.pi * angles)
    return list(zip(sizes.tolist(), shapes.tolist(), strict=True))


DP2 = Survey(
    bands="griz",
    years=1.0,
    depth_scatter=0.1,
    seeing=(1.0, 1.4),
    psf_e=(0.03, -0.02),
    psf_e_scatter=0.03,
    noise_kernel="lanczos3",
    noise_shear=0.02,
    defects=True,
    repaired=0.005,
    subtract_sky=True,
    photon_noise=True,
    structure=True,
    clustering=True,
    star_density=4.0,
    bright_stars=True,
    magnitudes=(14.0, 27.0),
    psf="rubin",
    sky_error=-0.05,
)
"""Everything at once, much as in Rubin's second data preview."""
DP2_EXACT = dataclasses.replace(DP2, psf="exact")
"""The same sky, in which every source has the PSF of the model."""
