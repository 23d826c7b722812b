"""From a patch's measured cells to its two tables."""

from __future__ import annotations

__all__ = ["TableMaker"]

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..analysis.columns import Columns
from ..analysis.sample import make_sample
from ..flags import LEFT_OUT, CellFlag
from ..masking.pixels import MASKED
from ..masking.smoothed import smoothed_at, to_mask_value
from ..schema import cell_schema, make_table, object_schema
from .band import PatchBand
from .cell_loop import MeasuredCell, MeasuredCells
from .config import PatchConfig
from .ids import SkyMapSize
from .layout import PatchLayout
from .rows import gather_rows
from .tract_region import InnerRegion

_AREA_SAMPLES = 30


class TableMaker:
    """Builds the tables of a patch in which at least one cell was measured."""

    def __init__(
        self,
        measured: MeasuredCells,
        bands: Sequence[PatchBand],
        layout: PatchLayout,
        inner_region: InnerRegion | None,
        config: PatchConfig,
    ) -> None:
        self._bands, self._layout, self._inner_region, self._config = bands, layout, inner_region, config
        results, self._band_flags = measured
        self._inner = layout.rows, layout.columns
        self._is_measured = np.array([result is not None for result in results])
        self._measured = [result for result in results if result is not None]
        self._sources = gather_rows(results, layout.targets, [band.name for band in bands], config)
        self._cell_of_source = self._sources.target
        self._weights = self._by_cell(lambda cell: cell.noise.band_weights, 0.0)

        moments = sum(band.psfs.moments[self._inner] * self._weights[:, [n]] for n, band in enumerate(bands))
        xx, yy, xy = np.where(self._is_measured[:, None], moments, np.nan).T
        with np.errstate(divide="ignore", invalid="ignore"):
            self._shared = {
                "tract": np.full(len(results), layout.tract),
                "patch": np.full(len(results), layout.patch),
                "cell_x": layout.columns + layout.first_cell.j,
                "cell_y": layout.rows + layout.first_cell.i,
                "psf_size": np.sqrt((xx + yy) / 2) * layout.pixel_scale,
                "psf_e1": (xx - yy) / (xx + yy),
                "psf_e2": 2 * xy / (xx + yy),
            }

    def objects(self, skymap_size: SkyMapSize) -> pa.Table:
        """Build ``object_fpfs_patch``."""
        layout, config, cell = self._layout, self._config, self._cell_of_source
        columns = self._sources.columns | {name: column[cell] for name, column in self._shared.items()}
        y, x = columns["y"], columns["x"]
        columns |= self._place(y, x)
        columns["objectId"] = skymap_size.object_ids(config.release_id, layout.tract, layout.patch, len(cell))
        # Inner cells tile their patch, and patches their tract; only tracts overlap.
        columns["is_primary"] = columns["is_tract_inner"]
        columns["is_tract_known"] = np.full(len(cell), self._inner_region is not None)
        columns["sky_angle"] = np.angle(layout.step_on_sky(columns["y"], columns["x"], 0, 1), deg=True)
        columns["sky_parity"] = np.full(len(cell), layout.parity)
        within = np.stack([y, x]) % layout.cell_size + 0.5
        columns["cell_edge_distance"] = np.minimum(within, layout.cell_size - within).min(axis=0)

        columns["inexact_psf_fraction"] = np.zeros(len(cell))
        for index, band in enumerate(self._bands):
            if (band.scan.any_bits & (inexact := band.planes.bits(["INEXACT_PSF"]))).any():
                fraction = smoothed_at(band.planes.mask, inexact, y, x, self._measured[0].sigma)
                columns["inexact_psf_fraction"] += self._weights[cell, index] * fraction
            flag = np.isnan(columns[f"{band.name}_flux"])
            if not band.in_shape:
                flag |= (
                    to_mask_value(smoothed_at(band.masked, MASKED, y, x, self._measured[0].sigma))
                    > config.max_mask_value
                )
            columns[f"{band.name}_flux_flag"] = flag
        for name in self._absent_bands():
            for suffix in ("flux", "flux_err", "dflux_dg1", "dflux_dg2"):
                columns[f"{name}_{suffix}"] = np.full(len(cell), np.nan)
            columns[f"{name}_flux_flag"] = np.ones(len(cell), dtype=bool)
        return make_table(object_schema(config.all_bands), columns)

    def cells(self, mask_columns: Mapping[str, np.ndarray]) -> pa.Table:
        """Build ``cell_fpfs_patch``."""
        layout, size, count = self._layout, self._layout.cell_size, len(self._is_measured)
        columns = self._shared | self._place(
            (layout.rows + 0.5) * size - 0.5, (layout.columns + 0.5) * size - 0.5
        )
        usable_area = self._by_cell(lambda cell: cell.usable_pixels, 0) * (layout.pixel_scale / 60) ** 2
        names = np.array([band.name for band in self._bands])
        columns |= {
            **mask_columns,
            "flags": self._flags(),
            "bands": [",".join(names[weights > 0]) for weights in self._weights],
            "sigma_0": self._by_cell(lambda cell: cell.noise.sigma_0, np.nan),
            "sigma_q": self._by_cell(lambda cell: cell.noise.sigma_q, np.nan),
            "masked_fraction": self._by_cell(lambda cell: cell.masked_pixels, size**2) / size**2,
            "usable_area": usable_area,
            "primary_area": usable_area * self._share_in_tract(columns["y"], columns["x"]),
            "n_sources": np.bincount(self._cell_of_source, minlength=count),
            "n_masked_sources": self._sources.masked_counts,
            "n_bad_pixels": sum(band.scan.absurd[self._inner].astype(int) for band in self._bands),
        }
        weight, ellipticity, response = make_sample(Columns(self._sources.columns))
        terms = {"sum_w": weight, "sum_we1": ellipticity[0], "sum_we2": ellipticity[1]}
        terms |= {f"sum_r{i + 1}{j + 1}": response[i, j] for i, j in np.ndindex(2, 2)}
        columns |= {
            name: np.bincount(self._cell_of_source, term, minlength=count) for name, term in terms.items()
        }

        by_band = {
            band.name: (self._band_flags[index], self._weights[:, index], band.noise.ratio[self._inner])
            for index, band in enumerate(self._bands)
        }
        absent = np.full(count, CellFlag.NO_DATA.value), np.zeros(count), np.full(count, np.nan)
        for name in self._config.all_bands:
            columns[f"{name}_flags"], columns[f"{name}_weight"], columns[f"{name}_noise_ratio"] = by_band.get(
                name, absent
            )
        return make_table(cell_schema(self._config.all_bands), columns)

    def _absent_bands(self) -> set[str]:
        return set(self._config.all_bands) - {band.name for band in self._bands}

    def _by_cell(self, member: Callable[[MeasuredCell], Any], fill: float) -> np.ndarray:
        """Spread a member of the measurements over all the inner cells."""
        values = np.array([member(cell) for cell in self._measured])
        spread = np.full((len(self._is_measured), *values.shape[1:]), fill, dtype=values.dtype)
        spread[self._is_measured] = values
        return spread

    def _place(self, y: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
        y, x = y + self._layout.canvas.y.start, x + self._layout.canvas.x.start
        ra, dec = self._layout.to_sky(y, x)
        inner = np.ones(len(x), dtype=bool) if self._inner_region is None else self._inner_region(ra, dec)
        return {"x": x, "y": y, "ra": ra, "dec": dec, "is_tract_inner": inner}

    def _share_in_tract(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Find each cell's share in the tract's inner region, sampling finely where its corners differ."""
        if (region := self._inner_region) is None:
            return np.ones(len(x))

        def sample(cells: np.ndarray | slice, steps: np.ndarray) -> np.ndarray:
            dy, dx = np.reshape(np.meshgrid(steps, steps), (2, -1)) * self._layout.cell_size
            ra, dec = self._layout.to_sky(y[cells, None] + dy, x[cells, None] + dx)
            return region(ra.ravel(), dec.ravel()).reshape(ra.shape).mean(axis=1)

        share = sample(slice(None), np.array([-0.5, 0.5]))
        cut = (share > 0) & (share < 1)
        share[cut] = sample(cut, (np.arange(_AREA_SAMPLES) + 0.5) / _AREA_SAMPLES - 0.5)
        return share

    def _flags(self) -> np.ndarray:
        flags = np.bitwise_or.reduce(self._band_flags[[band.in_shape for band in self._bands]])
        flags[self._is_measured & (flags & LEFT_OUT.value != 0)] |= CellFlag.BAND_DROPPED.value
        flags[~self._is_measured] |= CellFlag.NOT_MEASURED.value
        flags[self._by_cell(lambda cell: cell.usable_pixels, 1) == 0] |= CellFlag.MASKED.value
        if self._inner_region is None:
            flags |= CellFlag.TRACT_INNER_UNKNOWN.value
        return flags
