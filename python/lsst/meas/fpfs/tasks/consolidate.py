"""Stacking a tract's patches."""

from __future__ import annotations

__all__ = ["TRACT", "FpfsConsolidateConfig", "FpfsConsolidateTask", "stack_patches"]

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
from lsst.pipe.base import (
    InputQuantizedConnection,
    NoWorkFound,
    OutputQuantizedConnection,
    PipelineTask,
    PipelineTaskConfig,
    PipelineTaskConnections,
    QuantumContext,
    Struct,
)
from lsst.pipe.base import connectionTypes as ct
from lsst.utils.timer import timeMethod

from ..analysis.psf import correct_tables
from ..schema import get_notes, with_notes
from ..summary import log_summary
from .config import table_output

TRACT = ("skymap", "tract")
_OUTPUTS = ("catalog", "cells", "psf_stars", "footprint")
# With what each was before it was noted.
_UNMIXABLE_NOTES = {
    "skymap": None,
    "noise_correction": None,
    "detection": "pixels",
    "weighting": "paper",
    "correct_psf": None,
}


def stack_patches(tables: Sequence[pa.Table]) -> pa.Table:
    """Concatenate tables, and merge their notes: one that differs between them becomes a list.

    Parameters
    ----------
    tables
        Of one kind, and measured with the same bands and estimator.
    """
    notes = [get_notes(table) for table in tables]
    if any(not table.schema.equals(tables[0].schema) for table in tables):
        raise ValueError(
            "The patches have different columns, so they were measured with different bands or releases."
        )
    for key, default in _UNMIXABLE_NOTES.items():
        if len(values := {note.get(key, default) for note in notes}) > 1:
            raise ValueError(f"The patches differ in {key}: {values}.")
    merged = {
        key: value if all(n.get(key) == value for n in notes) else [n.get(key) for n in notes]
        for key, value in notes[0].items()
    }
    return with_notes(pa.concat_tables(tables), **merged)


def _patches(what: str, name: str, optional: bool = False) -> ct.Input:
    return ct.Input(
        doc=f"Each patch's {what}.",
        name=f"{name}_fpfs_patch",
        storageClass="ArrowTable",
        dimensions=(*TRACT, "patch"),
        multiple=True,
        minimum=0 if optional else 1,
        deferGraphConstraint=optional,
    )


class FpfsConsolidateConnections(PipelineTaskConnections, dimensions=TRACT):
    catalogs = _patches("sources", "object")
    cell_tables = _patches("cells", "cell")
    # Collections from before schema 2 lack these two.
    psf_star_tables = _patches("PSF stars", "psf_star", optional=True)
    footprints = _patches("usable area", "footprint", optional=True)
    catalog = table_output("The tract's sources.", "object_fpfs_all", TRACT)
    cells = table_output("The tract's cells.", "cell_fpfs_all", TRACT)
    psf_stars = table_output("The tract's PSF stars.", "psf_star_fpfs_all", TRACT)
    footprint = table_output("The tract's usable area.", "footprint_fpfs_all", TRACT)


class FpfsConsolidateConfig(PipelineTaskConfig, pipelineConnections=FpfsConsolidateConnections):
    """Configuration of `FpfsConsolidateTask`."""


class FpfsConsolidateTask(PipelineTask):
    """Stack the patches of a tract, say which are missing, and add each source's PSF error."""

    ConfigClass = FpfsConsolidateConfig
    _DefaultName = "fpfsConsolidate"

    def runQuantum(
        self,
        butlerQC: QuantumContext,
        inputRefs: InputQuantizedConnection,
        outputRefs: OutputQuantizedConnection,
    ) -> None:
        data_id: Any = butlerQC.quantum.dataId
        record = data_id.records["skymap"]
        catalogs, cells, psf_stars, footprints = (
            {ref.dataId["patch"]: butlerQC.get(ref) for ref in getattr(inputRefs, name)}
            for name in ("catalogs", "cell_tables", "psf_star_tables", "footprints")
        )
        patches = range(record.patch_nx_max * record.patch_ny_max)
        results = self.run(catalogs, cells, patches=patches, psf_stars=psf_stars, footprints=footprints)
        butlerQC.put(results, outputRefs)

    @timeMethod
    def run(
        self,
        catalogs: Mapping[int, pa.Table],
        cells: Mapping[int, pa.Table],
        *,
        patches: Iterable[int] = range(100),
        psf_stars: Mapping[int, pa.Table] | None = None,
        footprints: Mapping[int, pa.Table] | None = None,
    ) -> Struct:
        """Stack tables, in the order of their patches.

        Parameters
        ----------
        catalogs, cells, psf_stars, footprints
            The outputs of `FpfsShearTask`, by patch ID. The last two are optional.
        patches
            The IDs of all the tract's patches.

        Returns
        -------
        results : `lsst.pipe.base.Struct`
            The Arrow tables ``catalog``, ``cells``, ``psf_stars`` and ``footprint``, of which the last two
            may be `None`; and ``missing_patches``, which their notes hold too. If the patches' setting
            ``correct_psf`` asks for it, ``catalog`` gains the ``psf_error`` columns.
        """
        for tables in (cells, psf_stars or catalogs, footprints or catalogs):
            if halves := set(catalogs) ^ set(tables):
                raise ValueError(f"Patches {sorted(halves)} have only some of their tables; run them again.")
        if not catalogs:
            raise NoWorkFound("No patch of this tract was measured.")
        present = sorted(catalogs)
        missing = sorted(set(patches) - set(present))
        if missing:
            self.log.warning("%d patches are missing from the tract: %s.", len(missing), missing)
        self.metadata["n_missing_patches"] = len(missing)
        stacked = {
            name: with_notes(
                stack_patches([tables[patch] for patch in present]), patches=present, missing_patches=missing
            )
            for name, tables in zip(_OUTPUTS, (catalogs, cells, psf_stars, footprints), strict=True)
            if tables
        }
        if "psf_stars" in stacked:
            stacked["catalog"], stacked["cells"] = correct_tables(
                stacked["catalog"], stacked["cells"], stacked["psf_stars"]
            )
        correction = get_notes(stacked["cells"]).get("psf_correction", {})
        self.metadata["psf_corrected"] = bool(correction.get("applied"))
        self.metadata["n_sources"] = len(stacked["catalog"])
        self.metadata["n_primary_sources"] = int(stacked["catalog"]["is_primary"].to_numpy().sum())
        self.metadata["n_cells"] = len(stacked["cells"])
        self.metadata["n_psf_stars"] = len(stacked.get("psf_stars", ()))
        log_summary(stacked["cells"], f"Tract {stacked['cells']['tract'][0]}")
        return Struct(**(dict.fromkeys(_OUTPUTS) | stacked), missing_patches=missing)
