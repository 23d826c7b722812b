"""The shear task."""

from __future__ import annotations

__all__ = ["FpfsShearTask"]

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, cast

from lsst.daf.butler import DeferredDatasetHandle
from lsst.pipe.base import (
    AlgorithmError,
    AnnotatedPartialOutputsError,
    InputQuantizedConnection,
    NoWorkFound,
    OutputQuantizedConnection,
    PipelineTask,
    QuantumContext,
    Struct,
)
from lsst.utils.timer import timeMethod

from ..flags import count_flags
from ..patch.ids import LSST_CELLS, SkyMapSize
from ..patch.measure import NothingToMeasureError, PatchTables, measure_patch
from ..readers import legacy
from ..readers.cell_coadd import lay_out_patch
from ..readers.coadd_arrays import CoaddArrays
from ..schema import get_notes
from ..summary import log_summary
from .config import IMAGE_TYPE_ADVICE, FpfsShearConfig
from .errors import UnusablePatchError
from .reference_stars import read_shards
from .stored_files import local_file

if TYPE_CHECKING:  # afw inputs must work where lsst.images has no cells.
    from lsst.images.cells import CellCoadd


@contextlib.contextmanager
def _advising(handle: DeferredDatasetHandle) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.add_note(f"That is {handle.ref}. If it is of another type, {IMAGE_TYPE_ADVICE}.")
        raise


class FpfsShearTask(PipelineTask):
    """Measure weak-lensing shear on the cell coadds of one patch."""

    ConfigClass = FpfsShearConfig
    _DefaultName = "fpfsShear"
    config: FpfsShearConfig

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.config.validate()
        self.schema = self.config.object_schema

    def runQuantum(
        self,
        butlerQC: QuantumContext,
        inputRefs: InputQuantizedConnection,
        outputRefs: OutputQuantizedConnection,
    ) -> None:
        inputs = butlerQC.get(inputRefs)
        data_id: Any = butlerQC.quantum.dataId
        record = data_id.records["skymap"]
        cores, sky_map = butlerQC.resources.num_cores, inputs.get("sky_map")
        coadds: dict[str, CellCoadd | CoaddArrays] = {}
        overwrite = True
        with self.timer("read"):
            for handle in inputs["coadds"]:
                coadd = self._read_file(handle, cores)
                overwrite &= coadd is not None  # A datastore may hold what the Butler returns.
                coadds[handle.dataId["band"]] = self._get(handle, sky_map) if coadd is None else coadd
            stars = read_shards(inputs.get("reference_stars", ()), self.config.star_flux_column)
        size = (record.tract_max, record.patch_nx_max, record.patch_ny_max)
        try:
            results = self.run(coadds, stars=stars, skymap_size=size, num_cores=cores, overwrite=overwrite)
        except AlgorithmError as error:
            raise AnnotatedPartialOutputsError.annotate(error, self, log=self.log) from error
        butlerQC.put(results, outputRefs)

    def _read_file(self, handle: DeferredDatasetHandle, threads: int) -> CellCoadd | None:
        """Read a coadd without the Butler, if it is of the default type and has a file."""
        if self.config.image_type != "future" or not self.config.fast_reader:
            return None
        from ..readers.stored_coadd import read_coadd

        with local_file(handle) as file, _advising(handle):
            return read_coadd(file, threads) if file else None

    def _get(self, handle: DeferredDatasetHandle, sky_map: Any) -> CellCoadd | CoaddArrays:
        data_id: Any = handle.dataId
        if self.config.image_type == "future":
            with _advising(handle):
                return cast("CellCoadd", handle.get())
        tract_info = sky_map[data_id["tract"]]
        if self.config.image_type == "legacy":
            return legacy.from_multiple_cell_coadd(handle.get(), tract_info)
        return legacy.from_exposure(
            handle.get(), tract_info, data_id["skymap"], data_id["patch"], data_id["band"]
        )

    @timeMethod
    def run(
        self,
        coadds: Mapping[str, CellCoadd | CoaddArrays],
        *,
        stars: Any = None,
        skymap_size: tuple[int, int, int] = LSST_CELLS,
        num_cores: int = 1,
        overwrite: bool = False,
    ) -> Struct:
        """Measure every inner cell of a patch, leaving the inputs unchanged.

        Parameters
        ----------
        coadds
            The patch's coadds, by band. The adapters of ``readers.legacy`` convert afw's.
        stars
            A table of stars with the columns ``ra`` and ``dec`` in degrees, and ``mag``; and
            optionally ``pm_ra`` and ``pm_dec``, in mas a year towards the east and the north.
        skymap_size
            The skymap's ``tract_max``, ``patch_nx_max`` and ``patch_ny_max``, for packing IDs.
            The default is that of ``lsst_cells_v2``.
        num_cores
            How many threads to use. The results do not depend on it.
        overwrite
            Whether the coadds' pixels may be changed, which saves a copy of each image.

        Returns
        -------
        results : `lsst.pipe.base.Struct`
            The Arrow tables ``catalog``, ``cells``, ``stars``, ``masks``, ``footprint`` and ``psf_stars``.

        Raises
        ------
        lsst.pipe.base.NoWorkFound
            If every cell is masked or has no data.
        UnusablePatchError
            If there are pixels, but no cell can be measured. It is both an
            `~lsst.pipe.base.AlgorithmError` and a `~lsst.pipe.base.NoWorkFound`.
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
        used = {name: coadds[name] for name in config.all_bands if name in coadds}

        layout, planes = lay_out_patch(used, config, disposable=overwrite)
        try:
            tables = measure_patch(
                layout,
                planes,
                config,
                stars=stars,
                skymap_size=SkyMapSize(*skymap_size),
                threads=num_cores,
                timer=self.timer,
            )
        except NothingToMeasureError as reason:
            if reason.has_data:
                raise UnusablePatchError(str(reason), reason.counts) from None
            raise NoWorkFound(str(reason)) from None
        self._record_counts(tables)
        log_summary(tables.cells, f"Tract {layout.tract}, patch {layout.patch}")
        return Struct(**tables._asdict())

    def _record_counts(self, tables: PatchTables) -> None:
        self.metadata["star_source"] = get_notes(tables.catalog)["star_source"]
        self.metadata["n_sources"] = len(tables.catalog)
        self.metadata["n_psf_stars"] = len(tables.psf_stars)
        self.metadata["n_masks"] = len(tables.masks)
        self.metadata["n_cells"] = len(tables.cells)
        for name, count in count_flags(tables.cells["flags"].to_numpy()).items():
            self.metadata[f"n_cells_{name}"] = count
