"""Sets of images whose noise cancels in a bias test. Each image by itself is a fair draw."""

from __future__ import annotations

__all__ = ["PAIRINGS", "added_over_sky"]

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
from lsst.images.cells import CellCoadd

from ..estimator.config import EstimatorConfig
from ..simulation.noise_fields import reflect, turn_spectrum, turn_total
from ..simulation.simulator import Scene, Simulator
from ..simulation.stamps import draw_psf

type Whites = dict[str, tuple[np.ndarray, np.ndarray]]
"""By band, the white fields behind the image's noise and the noise plane."""
type Images = Iterator[tuple[int, dict[str, CellCoadd]]]
"""Coadds, each set with the sign of its shear."""


def added_over_sky(
    sky: np.ndarray, plane: np.ndarray, stamp: np.ndarray, correction: str, alpha: float
) -> np.ndarray:
    """Return, mode by mode, the amplitude of the noise that the estimator adds over that of the image's.

    ``sky`` and ``plane`` are the root spectra of the image's noise and of the realization.
    """
    psf = np.abs(scipy.fft.fft2(stamp.astype(float), s=sky.shape))
    sky, plane = (np.maximum(amplitude, 1e-6) / np.maximum(psf, 1e-9) for amplitude in (sky, plane))
    if correction == "renoise":
        return turn_spectrum(plane) / sky
    if correction == "light":
        total = (1 + alpha**2) * np.maximum(plane, turn_spectrum(plane)) ** 2
        return np.sqrt(total - plane**2) / sky
    return np.zeros(sky.shape)


def _draw_whites(simulator: Simulator, rng: np.random.Generator, size: int) -> Whites:
    fields = rng.standard_normal((len(simulator.bands), 2, size, size), dtype=np.float32)
    return {band.name: (sky, plane) for band, (sky, plane) in zip(simulator.bands, fields, strict=True)}


class _SharedNoise:
    """Rearranges a cell of noise between the image and the noise that the estimator will add."""

    def __init__(self, simulator: Simulator, config: EstimatorConfig) -> None:
        self._simulator, self._turns = simulator, int(config.noise_correction == "renoise")
        self._ratios = {
            band.name: added_over_sky(
                *simulator.noise_amplitudes(simulator.tract.cell_size),
                draw_psf(simulator.psf(band.seeing), simulator.conditions.psf_stamp_size),
                config.noise_correction,
                config.light_alpha,
            )
            for band in simulator.bands
        }

    def rearrange(self, whites: Whites, how: Callable[..., tuple[np.ndarray, np.ndarray]]) -> Whites:
        changed = {}
        for band, (sky, plane) in whites.items():
            new_sky, added = how(sky, np.rot90(plane, self._turns), self._ratios[band])
            changed[band] = new_sky, np.rot90(added, -self._turns)
        return changed

    def both_signs(self, scene: Scene, turned: bool, whites: Whites) -> Images:
        """Give both signs of shear the same lensed positions and the same total noise."""
        render = functools.partial(self._simulator.render, scene, turned=turned, move=False)
        yield 1, render(sign=1, whites=whites)
        yield -1, render(sign=-1, whites=self.rearrange(whites, reflect))


def _reflected(simulator: Simulator, config: EstimatorConfig, rng: np.random.Generator) -> Images:
    """Render a scene for m: as it is, and under new noise with each galaxy turned where it stands."""
    scene, noise = simulator.new_scene(), _SharedNoise(simulator, config)
    for turned in (False, True):
        yield from noise.both_signs(scene, turned, _draw_whites(simulator, rng, simulator.tract.cell_size))


def _turned(simulator: Simulator, config: EstimatorConfig, rng: np.random.Generator) -> Images:
    """Render a scene for c: as it is, and with the sky and the total noise turned under a fixed telescope."""
    scene, noise = simulator.new_scene(), _SharedNoise(simulator, config)
    whites = _draw_whites(simulator, rng, simulator.tract.cell_size)
    yield from noise.both_signs(scene, False, whites)
    turned_scene = scene._replace(y=simulator.tract.side - 1 - scene.x, x=scene.y)
    yield from noise.both_signs(turned_scene, True, noise.rearrange(whites, turn_total))


def _plain(simulator: Simulator, config: EstimatorConfig, rng: np.random.Generator) -> Images:
    """Render a scene as the paper does: shear moves the galaxies, and the noise does not repeat."""
    scene = simulator.new_scene()
    for turned in (False, True):
        whites = _draw_whites(simulator, rng, simulator.tract.side)
        for sign in (1, -1):
            yield sign, simulator.render(scene, sign=sign, turned=turned, whites=whites)


PAIRINGS = {"reflected": _reflected, "turned": _turned, "plain": _plain}
"""Each renders one new scene four times."""
