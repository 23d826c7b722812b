"""Blended scenes as cell coadds, with their truth."""

from __future__ import annotations

__all__ = ["Scene", "Simulator"]

from collections.abc import Mapping
from typing import NamedTuple

import galsim
import numpy as np
from lsst.images.cells import CellCoadd

from .artifacts import add_bright_star, add_defects, saturate
from .coadds import Tract, make_coadd
from .conditions import PIXEL_SCALE, Conditions, SimulatedBand
from .noise_fields import colour, draw_turbulence, noise_amplitude
from .population import draw_galaxies, draw_stars, galaxy_density
from .stamps import StampLibrary, draw_psf, moffat

_BRIGHT_STAR_MAGNITUDE = 18.0
_VARIANTS = [(sign, turned) for turned in (False, True) for sign in (1, -1)]
_VARIATION_STEP, _VARIATION_GRID = 0.01, 10  # A shear or dilation; pixels.


class Scene(NamedTuple):
    """Where things are, before lensing; positions are indices of the patch's arrays."""

    chosen: np.ndarray
    """Indices of the simulator's sources."""
    y: np.ndarray
    x: np.ndarray
    psf_field: np.ndarray | None
    cell_states: np.ndarray
    defect_seed: int


class Simulator:
    """Renders a library of sources once, then any number of scenes from it.

    Parameters
    ----------
    conditions, tract
        What to simulate, and the size and place of a patch.
    shear
        The shear (g1, g2); a scene can be rendered with either sign of it.
    rng
        The source of every random number.
    galaxies
        The size of the library.
    """

    def __init__(
        self,
        conditions: Conditions,
        tract: Tract,
        shear: tuple[float, float],
        rng: np.random.Generator,
        galaxies: int = 600,
    ) -> None:
        self.conditions, self.tract, self.shear, self._rng = conditions, tract, shear, rng
        self.bands = conditions.simulated_bands()
        self._galaxy_count = galaxies
        stars = draw_stars(rng, galaxies // 3 if conditions.star_density else 0, conditions)
        sources = draw_galaxies(rng, galaxies, conditions) + stars
        self._magnitudes = np.array([source.magnitudes for source in sources])
        self._fluxes = np.array([source.fluxes for source in sources])
        self._is_bright_star = (np.arange(len(sources)) >= galaxies) & (
            self._magnitudes[:, 1] < _BRIGHT_STAR_MAGNITUDE
        )

        self._states = (-1, 1) if conditions.stitched else (0,)
        psfs: list[galsim.GSObject] = []
        self._psf_slices = {}
        for key in sorted({(band.seeing, state) for band in self.bands for state in self._states}):
            psf = self.psf(*key)
            varied = [
                psf.shear(g1=_VARIATION_STEP),
                psf.shear(g2=_VARIATION_STEP),
                psf.dilate(1 + _VARIATION_STEP),
            ]
            basis = [psf, *varied] if conditions.psf_variation else [psf]
            self._psf_slices[key] = slice(len(psfs), len(psfs) + len(basis))
            psfs += basis
        self._psf_stamps = np.array([draw_psf(psf, conditions.psf_stamp_size) for psf in psfs])
        quarter_turn = np.array([[0.0, -1.0], [1.0, 0.0]])
        lensings = [
            self._lensing(sign) @ (quarter_turn if turned else np.eye(2)) for sign, turned in _VARIANTS
        ]
        self._library = StampLibrary(sources, [matrix.ravel() for matrix in lensings], psfs)

    def psf(self, seeing: float, state: int = 0) -> galsim.GSObject:
        """Return the PSF of a cell in one of the states of stitching."""
        return moffat(
            seeing * (1 + 0.05 * state), self.conditions.psf_e + 0.02 * state, -self.conditions.psf_e
        )

    def new_scene(self) -> Scene:
        """Scatter galaxies and stars at random, a little beyond the patch."""
        rng, conditions, side = self._rng, self.conditions, self.tract.side
        beyond = 20 + side * float(np.hypot(*self.shear))
        area = ((side + 2 * beyond) * PIXEL_SCALE / 60) ** 2
        chosen = rng.integers(0, self._galaxy_count, rng.poisson(galaxy_density(conditions) * area))
        if conditions.star_density:
            stars = rng.integers(
                self._galaxy_count, len(self._fluxes), rng.poisson(conditions.star_density * area)
            )
            chosen = np.concatenate(
                [chosen, stars if conditions.artifacts else stars[~self._is_bright_star[stars]]]
            )
        y, x = rng.uniform(-beyond, side + beyond, (2, len(chosen)))
        states = rng.choice(self._states, (self.tract.cells + 2,) * 2)
        return Scene(chosen, y, x, self._draw_psf_field(), states, int(rng.integers(2**63)))

    def truth(self, scene: Scene, sign: int = 1, move: bool = True) -> dict[str, np.ndarray]:
        """Return each source's array indices ``y`` and ``x``, ``is_star``, and griz ``magnitudes``."""
        is_star, centre = scene.chosen >= self._galaxy_count, (self.tract.side - 1) / 2
        x, y = np.array([scene.x, scene.y])
        if move:
            x[~is_star], y[~is_star] = self._lensing(sign) @ (np.array([x, y])[:, ~is_star] - centre) + centre
        return {"y": y, "x": x, "is_star": is_star, "magnitudes": self._magnitudes[scene.chosen]}

    def render(
        self,
        scene: Scene,
        *,
        sign: int = 1,
        turned: bool = False,
        move: bool = True,
        whites: Mapping[str, tuple[np.ndarray, np.ndarray]] | None = None,
        patch: int = 0,
    ) -> dict[str, CellCoadd]:
        """Render a scene in each band.

        Parameters
        ----------
        scene
            From `new_scene`.
        sign
            Of the shear.
        turned
            Whether each galaxy is turned by 90 degrees about its centre before lensing.
        move
            Whether lensing moves the galaxies. If not, the scene's positions
            are taken as the lensed ones, which have the same distribution.
        whites
            For each band, squares of white noise to colour and tile into the
            image and the noise plane. By default they are fresh, and of the patch's size.
        patch
            The patch's ID.
        """
        conditions, tract = self.conditions, self.tract
        truth = self.truth(scene, sign, move)
        y, x, bright = truth["y"], truth["x"], self._is_bright_star[scene.chosen]
        centres = (np.indices(scene.cell_states.shape) + 0.5) * tract.cell_size
        at_sources, at_cells = self._psf_mix(scene, y, x), self._psf_mix(scene, *centres)
        depth = self._by_pixel(1 + 0.1 * scene.cell_states) if conditions.stitched else np.ones(())
        depth = depth.astype(np.float32)
        coadds = {}
        for number, band in enumerate(self.bands):
            fluxes = self._fluxes[scene.chosen] @ band.mix
            layers, psfs = [], 0.0
            for state in self._states:
                layer = np.zeros((tract.side, tract.side), dtype=np.float32)
                basis = self._psf_slices[band.seeing, state]
                amounts = (fluxes[:, None] * at_sources)[~bright]
                self._library.paint(
                    layer,
                    _VARIANTS.index((sign, turned)),
                    basis,
                    scene.chosen[~bright],
                    y[~bright],
                    x[~bright],
                    amounts,
                )
                for n in np.flatnonzero(bright):
                    add_bright_star(layer, self.psf(band.seeing, state), y[n], x[n], fluxes[n])
                layers.append(layer)
                psfs += np.tensordot(
                    at_cells * (scene.cell_states == state)[..., None], self._psf_stamps[basis], 1
                )
            image = (
                np.where(self._by_pixel(scene.cell_states < 0), *layers) if conditions.stitched else layers[0]
            )

            sky, plane = self._noise(band, None if whites is None else whites[band.name])
            if conditions.stitched:
                sky, plane = sky * depth, plane * depth
            image += sky
            coadd = coadds[band.name] = make_coadd(
                tract, patch, band.name, image, (band.sigma * depth) ** 2, plane, np.array(psfs)
            )
            if conditions.artifacts:
                for n in np.flatnonzero(bright):
                    saturate(coadd, y[n], x[n], band.saturation)
                add_defects(coadd, np.random.default_rng([scene.defect_seed, number]))
        return coadds

    def noise_amplitudes(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the root spectra of the image's noise and of the noise plane, for unit sky variance."""
        conditions = self.conditions
        plane_shear = conditions.noise_shear if conditions.plane_shear is None else conditions.plane_shear
        return (
            noise_amplitude(conditions.noise_kernel, conditions.noise_shear, size),
            noise_amplitude(conditions.noise_kernel, plane_shear, size) * conditions.plane_level**0.5,
        )

    def _noise(self, band: SimulatedBand, whites: tuple[np.ndarray, np.ndarray] | None) -> list[np.ndarray]:
        side = self.tract.side
        fields = self._rng.standard_normal((2, side, side), dtype=np.float32) if whites is None else whites
        size = len(fields[0])
        return [
            np.tile(colour(white, band.sigma * amplitude), (side // size,) * 2)
            for white, amplitude in zip(fields, self.noise_amplitudes(size), strict=True)
        ]

    def _lensing(self, sign: int) -> np.ndarray:
        return np.asarray(galsim.Shear(g1=sign * self.shear[0], g2=sign * self.shear[1]).getMatrix())

    def _by_pixel(self, cells: np.ndarray) -> np.ndarray:
        return cells.repeat(self.tract.cell_size, axis=0).repeat(self.tract.cell_size, axis=1)

    def _draw_psf_field(self) -> np.ndarray | None:
        """Draw two shears and a dilation."""
        if not self.conditions.psf_variation:
            return None
        return self.conditions.psf_variation * draw_turbulence(self._rng, self.tract.side, _VARIATION_GRID)

    def _psf_mix(self, scene: Scene, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the PSF at each position as weights on its basis, along the last axis."""
        if scene.psf_field is None:
            return np.ones((*y.shape, 1))
        rows, columns = (np.floor(np.array([y, x]) / _VARIATION_GRID).astype(int)) % scene.psf_field.shape[-1]
        steps = scene.psf_field[:, rows, columns] / _VARIATION_STEP
        return np.stack([1 - steps.sum(axis=0), *steps], axis=-1)
