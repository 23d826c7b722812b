"""The shear task."""

from __future__ import annotations

__all__ = ["FpfsShearTask"]

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from lsst.daf.butler import DeferredDatasetHandle
from lsst.images.cells import CellCoadd
from lsst.pipe.base import (
    InputQuantizedConnection,
    NoWorkFound,
    OutputQuantizedConnection,
    PipelineTask,
    QuantumContext,
    Struct,
)

from ..estimator.cell import CellEstimator
from ..estimator.window import Window
from ..flags import CellFlag
from ..masking.stars import Star
from ..patch.band import PatchBand
from ..patch.cell_loop import LEFT_OUT, measure_cells, run_in_threads
from ..patch.ids import LSST_CELLS, SkyMapSize
from ..patch.layout import PatchLayout
from ..patch.masks import find_stars, mask_stars
from ..patch.tables import TableMaker
from ..patch.tract_region import find_inner_region
from ..readers import legacy
from ..readers.stored_coadd import read_coadd
from ..schema import get_notes, object_schema, with_notes
from .config import FpfsShearConfig
from .reference_stars import read_shards


def _count_flags(flags: np.ndarray) -> dict[str | None, int]:
    return dict(Counter(flag.name for value in flags.ravel().tolist() if value for flag in CellFlag(value)))


class FpfsShearTask(PipelineTask):
    """Measure weak-lensing shear on the cell coadds of one patch."""

    ConfigClass = FpfsShearConfig
    _DefaultName = "fpfsShear"
    config: FpfsShearConfig

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config.validate()
        self.schema = object_schema(self.config.all_bands)

    def runQuantum(
        self,
        butlerQC: QuantumContext,
        inputRefs: InputQuantizedConnection,
        outputRefs: OutputQuantizedConnection,
    ) -> None:
        inputs = butlerQC.get(inputRefs)
        data_id: Any = butlerQC.quantum.dataId
        record = data_id.records["skymap"]
        results = self.run(
            {handle.dataId["band"]: self._read(handle, inputs.get("sky_map")) for handle in inputs["coadds"]},
            stars=read_shards(inputs.get("reference_stars", ()), self.config.star_flux_column),
            skymap_size=(record.tract_max, record.patch_nx_max, record.patch_ny_max),
            num_cores=butlerQC.resources.num_cores,
        )
        butlerQC.put(results, outputRefs)

    def _read(self, handle: DeferredDatasetHandle, sky_map: Any) -> CellCoadd:
        data_id: Any = handle.dataId
        if self.config.image_type == "future":
            uri = handle.butler.getURI(handle.ref)
            # A fragment names part of a file, such as a member of a zip archive; only the Butler reads those.
            return handle.get() if uri.fragment else read_coadd(uri)
        tract_info = sky_map[data_id["tract"]]
        if self.config.image_type == "legacy":
            return legacy.from_multiple_cell_coadd(handle.get(), tract_info)
        return legacy.from_exposure(
            handle.get(), tract_info, data_id["skymap"], data_id["patch"], data_id["band"]
        )

    def _new_estimator(self, band_count: int, window: Window) -> CellEstimator:
        return CellEstimator(band_count, window, self.config)

    def run(
        self,
        coadds: Mapping[str, CellCoadd],
        *,
        stars: Any = None,
        skymap_size: tuple[int, int, int] = LSST_CELLS,
        num_cores: int = 1,
    ) -> Struct:
        """Measure every inner cell of a patch, leaving the inputs unchanged.

        Parameters
        ----------
        coadds
            The patch's coadds, by band.
        stars
            A table of stars with the columns ``ra`` and ``dec`` in degrees, and ``mag``.
        skymap_size
            The skymap's ``tract_max``, ``patch_nx_max`` and ``patch_ny_max``, for packing IDs.
            The default is that of ``lsst_cells_v2``.
        num_cores
            How many threads to use. The results do not depend on it.

        Returns
        -------
        results : `lsst.pipe.base.Struct`
            The Arrow tables ``catalog``, ``cells`` and ``stars``.

        Raises
        ------
        lsst.pipe.base.NoWorkFound
            If no cell can be measured.
        ValueError
            If the coadds do not belong together, are in an unknown unit, or exceed the size limits.
        """
        config = self.config
        if ignored := [name for name in coadds if name not in config.all_bands]:
            self.log.warning(
                "Ignoring the bands %s, which are in neither bands nor flux_only_bands.", ignored
            )
        if not any(name in coadds for name in config.bands):
            raise NoWorkFound(f"There is no coadd in any of the bands {list(config.bands)}.")
        coadds = {name: coadds[name] for name in config.all_bands if name in coadds}

        layout = PatchLayout(coadds, config.sigma_arcsec)

        def prepare(name: str) -> tuple[PatchBand, list[Star]]:
            band = PatchBand(name, coadds[name], layout, config)
            return band, find_stars(band, layout, config)

        bands, found = zip(*run_in_threads(prepare, coadds, num_cores), strict=True)
        star_table = mask_stars(bands, stars, layout, config, [star for part in found for star in part])
        results = measure_cells(
            bands, layout, lambda: self._new_estimator(len(bands), layout.window), num_cores
        )
        if not any(result is not None and result.usable_pixels for result in results):
            reasons = {
                band.name: _count_flags(band.flags[layout.rows, layout.columns] & LEFT_OUT.value)
                for band in bands
            }
            raise NoWorkFound(
                f"Every cell of tract {layout.tract}, patch {layout.patch} is masked or unusable: {reasons}."
            )

        inner_region = find_inner_region(layout, config.skymap_rings)
        if inner_region is None:
            self.log.warning(
                "The inner region of tract %d of skymap %r is unknown, so is_primary will not remove its "
                "overlaps with other tracts. If it is a rings skymap, add it to skymap_rings.",
                layout.tract,
                layout.skymap,
            )
        maker = TableMaker(results, bands, layout, inner_region, config)
        notes = get_notes(star_table) | {
            "skymap": layout.skymap,
            "noise_correction": config.noise_correction,
        }
        catalog = with_notes(maker.objects(SkyMapSize(*skymap_size)), **notes)
        cells = with_notes(maker.cells(), **notes)
        flag_counts = _count_flags(cells["flags"].to_numpy())
        self.log.info(
            "Measured %d rows in %d cells; cells by flag: %s.", len(catalog), len(cells), flag_counts
        )
        self.metadata["star_source"] = notes["star_source"]
        for name, count in flag_counts.items():
            self.metadata[f"n_cells_{name}"] = count
        return Struct(catalog=catalog, cells=cells, stars=star_table)
