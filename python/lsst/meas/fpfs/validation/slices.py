"""A simulated catalog's response to the shear of only some of its galaxies.

Every response is linear in the response field. So the catalog is made again, from
its own value field and a response field that holds only those galaxies' light.
"""

from __future__ import annotations

__all__ = ["SlicedCatalog", "differentiate_light"]

import copy
from collections.abc import Mapping

import numpy as np
from lsst.images.cells import CellCoadd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.hermite_e import hermevander

from ..analysis.columns import Columns
from ..coadd.grid import Target
from ..estimator.fields import CellFields
from ..patch.cell_meter import MeasuredCell
from ..patch.measure import measure_patch, prepare_patch
from ..patch.rows import gather_rows
from ..readers.cell_coadd import lay_out_patch
from ..simulation.conditions import PIXEL_SCALE
from ..simulation.gaussians import BLUR
from ..simulation.imaging import draw_light
from ..simulation.seeing import MARGIN
from ..simulation.sky import Sky
from ..tasks.config import FpfsShearConfig

_REACH = 6.0  # Of a stencil, in its own sigmas.


def differentiate_light(light: np.ndarray, places: np.ndarray, sigma: float, order: int) -> np.ndarray:
    """Return tables of derivatives of the light under a Gaussian, of shape (place, band, a, b)."""
    width = np.sqrt(sigma**2 - BLUR**2)
    radius = int(_REACH * width)
    first = np.rint(places).astype(int) - radius
    t = (first[..., None] + np.arange(2 * radius + 1) - places[..., None]) / width
    gaussian = np.exp(-0.5 * t**2) / (np.sqrt(2 * np.pi) * width)
    taps = hermevander(t, order) * gaussian[..., None] * (sigma / width) ** np.arange(order + 1)
    along_y, along_x = taps.astype(np.float32).swapaxes(0, 1)
    squares = sliding_window_view(light, (2 * radius + 1,) * 2, (1, 2))[:, *(first + MARGIN).T]
    return np.asarray((along_y.mT @ squares @ along_x).transpose(1, 0, 3, 2))


class SlicedCatalog:
    """Measures the coadds of an unsheared sky, and keeps what is needed to make their catalog again."""

    def __init__(self, coadds: Mapping[str, CellCoadd], config: FpfsShearConfig) -> None:
        if config.detection != "maxima":
            raise ValueError("The response by redshift needs detection = 'maxima'.")
        seen: dict[tuple[int, int], MeasuredCell] = {}

        def keep(fields: CellFields, mask: np.ndarray, cell: MeasuredCell) -> None:
            seen[fields.corner] = cell

        patch = lay_out_patch(coadds, config)
        self.rows = Columns(measure_patch(*patch, config, observe=keep).catalog)
        self._prepared, _ = prepare_patch(*patch, config)
        self._cells, self._config = dict(sorted(seen.items())), copy.deepcopy(config)
        self._config.follow_photons = False  # The new response field has no noise to raise.
        self._bands, self._side = list(coadds), next(iter(coadds.values())).bbox.shape.x

    def responding_to(self, sky: Sky) -> Columns:
        """Return the catalog, with its responses to the shear of this part of its sky."""
        light, cells = draw_light(sky.lensed((0, 0)), self._bands, self._side), []
        for corner, cell in self._cells.items():
            found = cell.candidates
            places, order = found.peaks + found.offsets + corner, found.shape_derivatives.shape[-1] - 1
            shapes, fluxes, apertures = (
                tables.copy()
                for tables in (found.shape_derivatives, found.flux_derivatives, found.aperture_derivatives)
            )
            by_band = differentiate_light(light, places, cell.sigma, order)
            shapes[:, 1] = np.einsum("n,pnab->pab", cell.noise.band_weights, by_band)
            fluxes[:, :, 1] = by_band[..., :3, :3]
            apertures[:, :, 1] = differentiate_light(
                light, places, self._config.aperture_arcsec / PIXEL_SCALE, 2
            )
            found = found._replace(
                shape_derivatives=shapes, flux_derivatives=fluxes, aperture_derivatives=apertures
            )
            cells.append(cell._replace(candidates=found))
        targets = [Target((0, 0), *corner) for corner in self._cells]
        columns = gather_rows(cells, targets, self._prepared, self._bands, PIXEL_SCALE, self._config).columns
        if len(columns["x"]) != len(self.rows["x"]) or np.ptp(columns["x"] - self.rows["x"]):
            raise RuntimeError("The sources that were made again are not the catalog's.")
        return self.rows.replace({name: column for name, column in columns.items() if "_dg" in name})
