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

from ..schema import get_notes, with_notes

TRACT = ("skymap", "tract")


def stack_patches(tables: Sequence[pa.Table]) -> pa.Table:
    """Concatenate tables, and merge their notes: one that differs between them becomes a list."""
    notes = [get_notes(table) for table in tables]
    if any(not table.schema.equals(tables[0].schema) for table in tables):
        raise ValueError("The patches have different columns, so they were measured with different bands.")
    for key in ("skymap", "noise_correction"):
        if len(values := {note.get(key) for note in notes}) > 1:
            raise ValueError(f"The patches differ in {key}: {values}.")
    merged = {
        key: value if all(n.get(key) == value for n in notes) else [n.get(key) for n in notes]
        for key, value in notes[0].items()
    }
    return with_notes(pa.concat_tables(tables), **merged)


class FpfsConsolidateConnections(PipelineTaskConnections, dimensions=TRACT):
    catalogs = ct.Input(
        doc="Each patch's sources.",
        name="object_fpfs_patch",
        storageClass="ArrowTable",
        dimensions=(*TRACT, "patch"),
        multiple=True,
    )
    cell_tables = ct.Input(
        doc="Each patch's cells.",
        name="cell_fpfs_patch",
        storageClass="ArrowTable",
        dimensions=(*TRACT, "patch"),
        multiple=True,
    )
    catalog = ct.Output(
        doc="The tract's sources.", name="object_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )
    cells = ct.Output(
        doc="The tract's cells.", name="cell_fpfs_all", storageClass="ArrowTable", dimensions=TRACT
    )


class FpfsConsolidateConfig(PipelineTaskConfig, pipelineConnections=FpfsConsolidateConnections):
    """Configuration of `FpfsConsolidateTask`."""


class FpfsConsolidateTask(PipelineTask):
    """Stack the patches of a tract, and say which are missing."""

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
        catalogs, cells = (
            {ref.dataId["patch"]: butlerQC.get(ref) for ref in refs}
            for refs in (inputRefs.catalogs, inputRefs.cell_tables)
        )
        butlerQC.put(
            self.run(catalogs, cells, patches=range(record.patch_nx_max * record.patch_ny_max)), outputRefs
        )

    def run(
        self,
        catalogs: Mapping[int, pa.Table],
        cells: Mapping[int, pa.Table],
        *,
        patches: Iterable[int] = range(100),
    ) -> Struct:
        """Stack tables, in the order of their patches.

        Parameters
        ----------
        catalogs, cells
            The outputs of `FpfsShearTask`, by patch ID.
        patches
            The IDs of all the tract's patches.

        Returns
        -------
        results : `lsst.pipe.base.Struct`
            The Arrow tables ``catalog`` and ``cells``, and ``missing_patches``, which their notes hold too.
        """
        if halves := set(catalogs) ^ set(cells):
            raise ValueError(f"Patches {sorted(halves)} have only one of their two tables; run them again.")
        if not catalogs:
            raise NoWorkFound("No patch of this tract was measured.")
        present = sorted(catalogs)
        missing = sorted(set(patches) - set(present))
        if missing:
            self.log.warning("%d patches are missing from the tract: %s.", len(missing), missing)
        self.metadata["n_missing_patches"] = len(missing)
        catalog, all_cells = (
            with_notes(
                stack_patches([tables[patch] for patch in present]), patches=present, missing_patches=missing
            )
            for tables in (catalogs, cells)
        )
        return Struct(catalog=catalog, cells=all_cells, missing_patches=missing)
