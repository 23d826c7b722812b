"""``fpfs-shear warm``."""

from __future__ import annotations

__all__ = ["run"]

import numpy as np

from ..kernels.jit import cache_folders
from ..patch.image import measure_image
from ..readers.tiles import warm_up
from ..simulation.coadds import Tract, make_coadd
from ..tasks.config import FpfsShearConfig
from ..tasks.shear import FpfsShearTask


def run() -> None:
    """Measure a small patch in ways that reach every compiled function."""
    tract, rng = Tract(cells=1), np.random.default_rng(0)
    psf = np.exp(-np.sum(np.square(np.indices((21, 21)) - 10), axis=0) / 6)
    coadds = {}
    for band in "iy":
        image, noise = rng.standard_normal((2, tract.side, tract.side))
        image[200:221, 200:221] += 1e5 * psf  # A bright star.
        coadds[band] = make_coadd(tract, 0, band, image, 1.0, noise, psf)
        coadds[band].mask.set("INEXACT_PSF")
        coadds[band].mask.set("INTERPOLATED", noise > 3)
    for correction, detection in (("renoise", "pixels"), ("light", "maxima")):
        config = FpfsShearConfig()
        config.update(noise_correction=correction, detection=detection, flux_only_bands=["y"])
        FpfsShearTask(config=config).run(coadds)
    warm_up()
    measure_image(image, psf, variance=1.0)
    folders = [str(folder) for folder in cache_folders() if any(folder.glob("*.nbc"))]
    if not folders:
        raise OSError(f"None of {list(map(str, cache_folders()))} can be written to; set NUMBA_CACHE_DIR.")
    print(f"Compiled kernels are in {', '.join(folders)}")
