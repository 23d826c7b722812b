"""``fpfs-shear report``."""

from __future__ import annotations

__all__ = ["run"]

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from lsst.daf.butler import Butler, MissingCollectionError, MissingDatasetTypeError

from ..analysis.columns import Columns
from ..analysis.plots import make_report
from .paths import companion

type _Tract = tuple[int, list[pa.Table], list[pa.Table]]


def _from_repository(repository: str, collection: str) -> Iterator[_Tract]:
    with Butler.from_config(repository, collections=collection) as butler:
        try:
            refs = butler.query_datasets("cell_fpfs_patch", limit=None, explain=False)
        except (MissingCollectionError, MissingDatasetTypeError) as error:
            raise ValueError(f"{repository} has no shear catalogs in {collection!r}: {error}") from error
        if len({ref.dataId["skymap"] for ref in refs}) != 1:
            raise ValueError(f"Collection {collection!r} must hold the shear catalogs of exactly one skymap.")
        for tract in sorted({int(ref.dataId["tract"]) for ref in refs}):
            patches = sorted(ref for ref in refs if ref.dataId["tract"] == tract)
            yield (
                tract,
                [butler.get("object_fpfs_patch", ref.dataId) for ref in patches],
                [butler.get(ref) for ref in patches],
            )


def _from_files(paths: list[Path]) -> Iterator[_Tract]:
    catalogs = [path for path in paths if "wsel" in Columns(path)]
    cells = [path for path in paths if "usable_area" in Columns(path)] or [
        companion(path, "cells") for path in catalogs
    ]
    if not catalogs or not all(path.exists() for path in cells):
        raise ValueError(
            "A report needs a catalog and its cell table, either named or beside it as NAME_cells.parquet."
        )
    tracts = set(Columns(cells)["tract"].tolist())
    if strays := set(Columns(catalogs)["tract"].tolist()) - tracts:
        raise ValueError(f"Tracts {sorted(strays)} have sources but no cell table.")
    for tract in sorted(tracts):
        where = pc.field("tract") == tract
        yield (
            tract,
            [pq.read_table(path, filters=where) for path in catalogs],
            [pq.read_table(path, filters=where) for path in cells],
        )


def run(sources: list[str], output: Path) -> None:
    """Write a table and three pictures for each tract."""
    is_repository = (
        Path(sources[0]).is_dir()
        or sources[0].endswith(".yaml")
        or (len(sources) == 2 and not Path(sources[0]).suffix)
    )
    if is_repository and len(sources) != 2:
        raise ValueError("Give a repository and one collection.")
    for tract, catalogs, cells in (
        _from_repository(*sources) if is_repository else _from_files(list(map(Path, sources)))
    ):
        metrics, *figures = report = make_report(catalogs, cells)
        output.mkdir(parents=True, exist_ok=True)
        metrics.write(output / f"{tract}_metrics.ecsv", overwrite=True)
        for name, figure in zip(report._fields[1:], figures, strict=True):
            figure.savefig(output / f"{tract}_{name}.png")
        print(f"Wrote {output / str(tract)}_*")
