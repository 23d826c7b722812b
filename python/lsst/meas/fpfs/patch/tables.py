"""From a patch's measured cells to its tables."""

from __future__ import annotations

__all__ = ["PatchTables", "make_tables"]

import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..coadd.planes import resize_stamps
from ..coadd.tract_region import InnerRegion, find_inner_region
from ..estimator.seams import count_neighbours
from ..flags import LEFT_OUT, CellFlag, flag_cells
from ..masks.search import PatchMasks
from ..masks.smoothed import smoothed_at
from ..noise.band import PatchBand
from ..psf.stamps import adaptive_moments
from ..psf.stars import PsfStars
from ..psf.table import psf_star_table
from ..psf.wings import Wings
from ..schema import cell_schema, get_notes, make_table, with_notes
from ..schema.objects import band_fields
from .cell_loop import MeasuredCells
from .cell_meter import MeasuredCell
from .config import PatchConfig
from .footprint import footprint_table, lost_areas
from .ids import SkyMapSize
from .rows import gather_rows

_LOG = logging.getLogger(__name__)
_AREA_SAMPLES = 30
_CORE_FWHMS = 3.5  # The adaptive weight ends well within this radius.


class PatchTables(NamedTuple):
    catalog: pa.Table
    cells: pa.Table
    stars: pa.Table
    masks: pa.Table
    footprint: pa.Table
    psf_stars: pa.Table


def make_tables(
    measured: MeasuredCells,
    bands: Sequence[PatchBand],
    masks: PatchMasks,
    wings: Sequence[Wings],
    psf_stars: PsfStars,
    layout: PatchLayout,
    skymap_size: SkyMapSize,
    config: PatchConfig,
) -> PatchTables:
    """Build the tables of a patch in which at least one cell was measured.

    Parameters
    ----------
    measured, bands, masks, wings, psf_stars
        What the steps of `measure_patch` returned.
    layout, skymap_size, config
        As for `measure_patch`.
    """
    inner_region = find_inner_region(layout, config.skymap_rings)
    if inner_region is None and not layout.skymap.startswith("image"):
        _LOG.warning(
            "The inner region of tract %d of skymap %r is unknown, so is_primary will not remove its "
            "overlaps with other tracts. If it is a rings skymap, add it to skymap_rings.",
            layout.tract,
            layout.skymap,
        )
    maker = _TableMaker(measured, bands, layout, inner_region, config)
    notes = get_notes(masks.table) | {"skymap": layout.skymap} | config.notes
    cells = with_notes(maker.cells(lost_areas(measured.cells, layout), wings), **notes)
    return PatchTables(
        catalog=with_notes(maker.objects(skymap_size), **notes),
        cells=cells,
        stars=masks.stars,
        masks=masks.table,
        footprint=with_notes(footprint_table(measured.cells, layout, inner_region), skymap=layout.skymap),
        psf_stars=psf_star_table(psf_stars, bands, cells, layout, inner_region, config.all_bands),
    )


class _TableMaker:
    """Builds the object table and the cell table, which share many columns."""

    def __init__(
        self,
        measured: MeasuredCells,
        bands: Sequence[PatchBand],
        layout: PatchLayout,
        inner_region: InnerRegion | None,
        config: PatchConfig,
    ) -> None:
        self._bands, self._layout, self._inner_region, self._config = bands, layout, inner_region, config
        results, self._band_flags, self._plans = measured
        self._inner = layout.rows, layout.columns
        self._is_measured = np.array([result is not None for result in results])
        self._measured = [result for result in results if result is not None]
        self._sources = gather_rows(
            results, layout.targets, bands, [band.name for band in bands], layout.nominal_scale, config
        )
        self._cell_of_source = self._sources.target
        self._weights = self._by_cell(lambda cell: cell.noise.band_weights, 0.0)

        self._shared = {
            "tract": np.full(len(results), layout.tract),
            "patch": np.full(len(results), layout.patch),
            "cell_x": layout.columns + layout.first_cell.j,
            "cell_y": layout.rows + layout.first_cell.i,
            "sigma_arcsec": self._by_cell(lambda cell: cell.sigma, np.nan) * layout.nominal_scale,
            **self._psf_columns(),
        }

    def objects(self, skymap_size: SkyMapSize) -> pa.Table:
        """Build ``object_fpfs_patch``."""
        layout, config, cell = self._layout, self._config, self._cell_of_source
        columns = self._sources.columns | {name: column[cell] for name, column in self._shared.items()}
        y, x, (top, left) = columns["y"], columns["x"], layout.padded_box.start
        place = self._place(columns["y_centroid"], columns["x_centroid"])
        columns |= place | {"x": x + left, "y": y + top, "x_centroid": place["x"], "y_centroid": place["y"]}
        columns["objectId"] = skymap_size.object_ids(config.release_id, layout.tract, layout.patch, len(cell))
        columns["shearObjectId"] = columns["objectId"]
        # Inner cells tile their patch, and patches their tract; only tracts overlap.
        columns["is_primary"] = columns["is_tract_inner"]
        columns["is_tract_known"] = np.full(len(cell), self._inner_region is not None)
        columns["sky_angle"] = np.angle(layout.step_on_sky(columns["y"], columns["x"], 0, 1), deg=True)
        columns["sky_parity"] = np.full(len(cell), layout.parity)
        within = np.stack([y, x]) % layout.cell_size + 0.5
        columns["cell_edge_distance"] = np.minimum(within, layout.cell_size - within).min(axis=0)

        columns["inexact_psf_fraction"] = np.zeros(len(cell))
        for index, band in enumerate(self._bands):
            weight, inexact = self._weights[cell, index], band.planes.bits(["INEXACT_PSF"])
            if (band.scan.any_bits & inexact).any():
                sigma = np.where(weight > 0, columns["sigma_arcsec"] / layout.nominal_scale, 0)
                columns["inexact_psf_fraction"] += weight * smoothed_at(
                    band.planes.mask, inexact, y, x, sigma
                )
            for flux in (f"{band.name}_flux", f"{band.name}_apflux"):
                columns[f"{flux}_flag"] = np.isnan(columns[flux]) | self._sources.masked_in_band[:, index]
        for name in self._absent_bands():
            for field in band_fields(name):
                columns[field.name] = np.full(len(cell), True if field.type == pa.bool_() else np.nan)
            columns[f"{name}_weight"] = np.zeros(len(cell))
        return make_table(config.object_schema, columns)

    def cells(self, mask_columns: Mapping[str, np.ndarray], wings: Sequence[Wings]) -> pa.Table:
        """Build ``cell_fpfs_patch``."""
        layout, size, count = self._layout, self._layout.cell_size, len(self._is_measured)
        columns = self._shared | self._place(
            (layout.rows + 0.5) * size - 0.5, (layout.columns + 0.5) * size - 0.5
        )
        pixel_area = (layout.pixel_scale / 60) ** 2
        usable_area = self._by_cell(lambda cell: cell.usable_pixels, 0) * pixel_area
        names = [band.name for band in self._bands]
        columns |= {
            **mask_columns,
            "flags": self._flags()
            | flag_cells({CellFlag.PIXELS_SHEARED: layout.is_sheared(columns["y"], columns["x"])}),
            "bands": [",".join(itertools.compress(names, own)) for own in (self._weights > 0).tolist()],
            "sigma_0": self._by_cell(lambda cell: cell.noise.sigma_0, np.nan),
            "sigma_q": self._by_cell(lambda cell: cell.noise.sigma_q, np.nan),
            "masked_fraction": self._by_cell(lambda cell: cell.masked_pixels, size**2) / size**2,
            "area": np.full(count, size**2 * pixel_area),
            "usable_area": usable_area,
            "primary_area": usable_area * self._share_in_tract(columns["y"], columns["x"]),
            "n_sources": np.bincount(self._cell_of_source, minlength=count),
            "n_masked_sources": self._sources.masked_counts,
            "n_bad_pixels": sum(band.scan.absurd[self._inner].astype(int) for band in self._bands),
        }
        rows = self._sources.columns
        terms = {"sum_w": rows["wsel"]} | {f"sum_we{i}": rows["wsel"] * rows[f"fpfs_e{i}"] for i in (1, 2)}
        for i, j in itertools.product((1, 2), repeat=2):
            terms[f"sum_r{i}{j}"] = (
                rows["wsel"] * rows[f"fpfs_de{i}_dg{j}"] + rows[f"fpfs_e{i}"] * rows[f"dwsel_dg{j}"]
            )
        columns |= {
            name: np.bincount(self._cell_of_source, term, minlength=count) for name, term in terms.items()
        }

        shifts = np.where(self._is_measured[:, None, None], self._plans["shift"], 0.0)
        is_used = self._is_measured[:, None] & self._plans["is_measured"]
        matched = count_neighbours(self._plans["seams"]) * is_used
        for index, band in enumerate(self._bands):
            own = {
                "flags": self._band_flags[index],
                "weight": self._weights[:, index],
                "noise_ratio": band.noise.ratio[self._inner],
                "noise_scale": band.noise.scale[self._inner],
                "psf_fwhm": np.where(band.psfs.invalid, np.nan, band.psfs.fwhm)[self._inner]
                * layout.pixel_scale,
                "psf_edge": wings[index].edge[self._inner] * layout.pixel_scale,
                "psf_wing_slope": wings[index].slope[self._inner],
                "psf_wing_flux": wings[index].added[self._inner],
                "psf_wing_stars": wings[index].stars[self._inner],
                "matched_seams": matched[:, index],
                "psf_shift_y": shifts[:, index, 0],
                "psf_shift_x": shifts[:, index, 1],
            }
            columns |= {f"{band.name}_{suffix}": values for suffix, values in own.items()}
        absent = dict.fromkeys(own, np.nan) | {
            "flags": CellFlag.NO_DATA.value,
            "weight": 0.0,
            "psf_wing_stars": 0,
            "matched_seams": 0,
        }
        for name in self._absent_bands():
            columns |= {f"{name}_{suffix}": np.full(count, fill) for suffix, fill in absent.items()}
        return make_table(cell_schema(self._config.all_bands), columns)

    def _psf_columns(self) -> dict[str, np.ndarray]:
        """Describe each cell's PSF, averaged over the bands with their weights."""
        psfs = [band.psfs for band in self._bands]
        side = min(
            max(own.stamps.shape[-1] for own in psfs),
            2 * math.ceil(_CORE_FWHMS * max(own.seeing.max() for own in psfs)) + 1,
        )
        stamps = np.zeros((len(self._weights), side, side), dtype=np.float32)
        for own, weight in zip(psfs, self._weights.T.astype(np.float32), strict=True):
            stamps += resize_stamps(own.stamps, side // 2)[self._inner] * weight[:, None, None]
        plain = np.einsum("nb,bnm->nm", self._weights, [own.moments[self._inner] for own in psfs])
        fwhms = np.einsum("nb,bn->n", self._weights, [own.fwhm[self._inner] for own in psfs])
        columns = {}
        for prefix, moments in (("psf", plain), ("psf_weighted", adaptive_moments(stamps, fwhms))):
            xx, yy, xy = np.where(self._is_measured[:, None], moments, np.nan).T
            with np.errstate(divide="ignore", invalid="ignore"):
                columns[f"{prefix}_size"] = np.sqrt((xx + yy) / 2) * self._layout.pixel_scale
                columns[f"{prefix}_e1"], columns[f"{prefix}_e2"] = (xx - yy) / (xx + yy), 2 * xy / (xx + yy)
        return columns

    def _absent_bands(self) -> set[str]:
        return set(self._config.all_bands) - {band.name for band in self._bands}

    def _by_cell(self, member: Callable[[MeasuredCell], Any], fill: float) -> np.ndarray:
        """Spread a member of the measurements over all the inner cells."""
        values = np.array([member(cell) for cell in self._measured])
        spread = np.full((len(self._is_measured), *values.shape[1:]), fill, dtype=values.dtype)
        spread[self._is_measured] = values
        return spread

    def _place(self, y: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
        y, x = y + self._layout.padded_box.y.start, x + self._layout.padded_box.x.start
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
