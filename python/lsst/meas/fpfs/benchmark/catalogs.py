"""The cost of stacking and analysing a tract."""

from __future__ import annotations

__all__ = ["measure_analysis"]

import functools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from lsst.daf.butler import DatasetType

from ..analysis import mean_shear
from ..analysis.report.plots import make_report
from ..simulation.coadds import Tract
from ..simulation.repository import create_repository, pipetask_command, register_tracts
from ..tasks.config import PATCH
from .processes import peak_gigabytes
from .timing import Row, best_times

_PATCHES = 100


def _as_tract(patch: pa.Table, tract: int) -> pa.Table:
    table = pa.concat_tables([patch] * _PATCHES)
    for name, values in (
        ("tract", np.full(len(table), tract)),
        ("patch", np.arange(len(table)) // len(patch)),
    ):
        table = table.set_column(
            table.schema.get_field_index(name), table.field(name), pa.array(values, pa.int32())
        )
    return table


def _consolidation_memory(root: Path, catalog: pa.Table, cells: pa.Table) -> float:
    tract = Tract(patches=math.isqrt(_PATCHES))
    with create_repository(root) as butler:
        register_tracts(butler, [tract])
        for name, table in (("object_fpfs_patch", catalog), ("cell_fpfs_patch", cells)):
            butler.registry.registerDatasetType(
                DatasetType(name, PATCH, "ArrowTable", universe=butler.dimensions)
            )
            for patch in range(_PATCHES):
                butler.put(table, name, skymap=tract.skymap, tract=tract.id, patch=patch)
    return peak_gigabytes(*pipetask_command(root, "stacked", "fpfsConsolidate"))


def measure_analysis(catalog: pa.Table, cells: pa.Table) -> Iterator[Row]:
    """Time tracts that are made of copies of one patch, from Parquet files."""
    estimate = functools.partial(mean_shear, select=lambda rows: rows["r_mag"] - rows["i_mag"] > 0.3)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{tract}.parquet") for tract in range(10)]
        cell_path = Path(folder, "0_cells.parquet")
        for tract, path in enumerate(paths):
            pq.write_table(_as_tract(catalog, tract), path)
        pq.write_table(_as_tract(cells, 0), cell_path)
        times = best_times({"one": lambda: estimate(paths[0]), "ten": lambda: estimate(paths)}, rounds=2)
        times |= best_times({"report": lambda: make_report(paths[0], cell_path)}, rounds=1)
        yield Row(f"mean_shear with a cut, {_PATCHES * len(catalog)} sources", f"{times['one']:.2f} s")
        yield Row("Time for ten times the sources", f"{times['ten'] / times['one']:.1f}x")
        memory = peak_gigabytes("fpfs-shear", "report", str(paths[0]), "--output", folder)
        yield Row("A tract's report", f"{times['report']:.1f} s, peak memory {memory:.2f} GB")
        memory = _consolidation_memory(Path(folder, "repo"), catalog, cells)
        yield Row("A tract's consolidation, peak memory", f"{memory:.2f} GB")
