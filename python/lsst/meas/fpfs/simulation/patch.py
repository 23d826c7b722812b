"""One patch of a survey, which can be rendered under any shear and observed under any noise."""

from __future__ import annotations

__all__ = ["Patch", "simulate_patch"]

from collections.abc import Sequence

import numpy as np
from lsst.images.cells import CellCoadd
from scipy.spatial import KDTree

from .coadds import Tract
from .conditions import PIXEL_SCALE
from .imaging import Noise, Rendering, render_each
from .lensing import Shear
from .sky import Sky
from .survey import Survey

_NEIGHBOURS = 6
_SATURATED = 14.5  # In r; brighter stars saturate in any seeing up to 1.4 arcseconds.


class Patch:
    """A patch's sky, its PSFs and depths, and its defects.

    Parameters
    ----------
    survey
        The conditions. Surveys that differ in one respect agree in all others, for one seed.
    tract
        The patch's size and place.
    rng
        The source of every random number but the noise.
    number
        The patch's ID in the tract.
    """

    def __init__(self, survey: Survey, tract: Tract, rng: np.random.Generator, number: int = 0) -> None:
        self.survey, self.tract, self.number = survey, tract, number
        for_sky, for_bands = rng.spawn(2)
        self.sky, self.bands = survey.draw_sky(for_sky, tract), survey.draw_bands(for_bands, tract)
        self._smear_seed, self._defect_seed = rng.integers(2**63, size=2)

    def render(self, views: Sequence[tuple[Sky, Shear]]) -> list[Rendering]:
        """Render versions of the sky without noise.

        Parameters
        ----------
        views
            Each is ``sky`` or a rotation of it, and the shear to apply in the pixel frame.
        """
        # Galaxies have no stray light here, so no star that could test their PSF may have any.
        limits = () if self.survey.psf == "moffat" else (_SATURATED,)
        views = [(sky.with_stray_light(*limits), shear) for sky, shear in views]
        smear = self.survey.draw_smear(np.random.default_rng(self._smear_seed), self.tract, views[0][0])
        return render_each(views, self.bands, self.tract, smear)

    def observe(self, rendering: Rendering, noise: Noise | None = None) -> dict[str, CellCoadd]:
        """Make the coadds, by band; the defects are the same each time.

        Parameters
        ----------
        rendering
            From `render`.
        noise
            By default the patch's own, which is also the same each time.
        """
        return rendering.observe(np.random.default_rng(self._defect_seed), self.number, noise)

    def redshifts_at(self, y: np.ndarray, x: np.ndarray, sigma_arcsec: np.ndarray) -> np.ndarray:
        """Find the true redshift of the source that adds most to each detection in i.

        Parameters
        ----------
        y, x
            The detections' places, in tract pixels.
        sigma_arcsec
            The width of the smoothing kernel of each.

        Returns
        -------
        redshift : `numpy.ndarray`
            NaN for a star.
        """
        truth, box = self.sky.truth(), self.tract.patch(self.number).outer_bbox
        places = np.column_stack([y - box.y.start, x - box.x.start])
        distance, near = KDTree(np.column_stack([truth["y"], truth["x"]])).query(places, _NEIGHBOURS)
        dimming = 1.086 * 0.5 * (distance * PIXEL_SCALE / sigma_arcsec[:, None]) ** 2
        best = near[np.arange(len(near)), np.argmin(truth["magnitudes"][near, 2] + dimming, axis=1)]
        return np.where(truth["is_star"][best], np.nan, truth["redshift"][best])


def simulate_patch(
    survey: Survey, tract: Tract, seed: int, shear: Shear = (0.0, 0.0), number: int = 0
) -> tuple[dict[str, CellCoadd], Patch]:
    """Simulate one patch. One seed gives the same sources, noise and defects under any shear and PSF model.

    Parameters
    ----------
    survey, tract, number
        As for `Patch`.
    seed
        With ``number``, of every random number.
    shear
        (g1, g2) in the pixel frame, or a field.

    Returns
    -------
    coadds : `dict`
        By band.
    patch : `Patch`
        The truth.
    """
    patch = Patch(survey, tract, np.random.default_rng([seed, number]), number)
    return patch.observe(patch.render([(patch.sky, shear)])[0]), patch
