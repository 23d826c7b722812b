"""``fpfs-shear warm``."""

from __future__ import annotations

__all__ = ["run"]

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.jit import cache_folders
from ..patch.image import measure_image
from ..readers.tiles import warm_up
from ..simulation.artifacts import add_defects, saturate
from ..simulation.coadds import Tract, make_coadd
from ..tasks.config import FpfsShearConfig
from ..tasks.shear import FpfsShearTask

if TYPE_CHECKING:
    from lsst.images.cells import CellCoadd


def _draw(tract: Tract, band: str, rng: np.random.Generator) -> CellCoadd:
    """Draw a cell with what real ones have: a cut PSF, stars, photon noise, a step in depth and defects."""
    y, x = np.indices((tract.side, tract.side))

    def star(row: int, column: int) -> np.ndarray:
        return np.asarray(0.05 * (1 + ((y - row) ** 2 + (x - column) ** 2) / 9) ** -2.5)

    places = itertools.product((200, 240, 280), repeat=2)
    light = 1e7 * star(110, 110) + sum(3e4 * star(*place) for place in places)
    variance = np.where(x < 230, 1.0, 2.0)
    sky, noise = rng.standard_normal((2, tract.side, tract.side)) * variance**0.5
    psf = np.where(np.hypot(y - 17, x - 17) < 12.5, star(17, 17), 0)[:35, :35]
    coadd = make_coadd(tract, 0, band, light + sky, variance + light / 1e3, noise, psf)
    coadd.mask.set("INEXACT_PSF")
    saturate(coadd, 110, 110, 1e5)
    add_defects(coadd, rng)
    coadd.image.array[160, 290] = np.nan
    return coadd


def run() -> None:
    """Measure a small patch in ways that reach every compiled function."""
    tract, rng = Tract(cells=1), np.random.default_rng(0)
    coadds = {band: _draw(tract, band, rng) for band in "riy"}
    for correction, detection in (("renoise", "pixels"), ("light", "maxima")):
        config = FpfsShearConfig()
        config.update(noise_correction=correction, detection=detection, flux_only_bands=["y"])
        FpfsShearTask(config=config).run(coadds)
    warm_up()
    measure_image(rng.standard_normal((200, 200)), np.ones((1, 1)), variance=1.0)
    folders = [str(folder) for folder in cache_folders() if any(folder.glob("*.nbc"))]
    if not folders:
        raise OSError(f"None of {list(map(str, cache_folders()))} can be written to; set NUMBA_CACHE_DIR.")
    print(f"Compiled kernels are in {', '.join(folders)}")
