"""``fpfs-shear report``."""

from __future__ import annotations

__all__ = ["run", "write_report"]

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from lsst.daf.butler import Butler, MissingCollectionError, MissingDatasetTypeError

from ..analysis.columns import Columns
from ..analysis.report.findings import examine
from ..analysis.report.page import make_page
from ..analysis.report.plots import Report, draw_report
from ..analysis.report.verdicts import headline, judge
from .paths import companion

# For each argument of `examine`: its dataset, the end of its file's name, and columns that identify it.
_KINDS = {
    "catalog": ("object_fpfs_patch", "", {"wsel"}),
    "cells": ("cell_fpfs_patch", "cells", {"usable_area", "flags"}),
    "psf_stars": ("psf_star_fpfs_patch", "psf_stars", {"residual_size"}),
    "masks": ("star_mask_fpfs_patch", "stars", {"radius", "mag"}),
}
_PICTURES = ("maps", "null_tests", "distributions")

type _Tables = dict[str, list[pa.Table]]


def _from_repository(repository: str, collection: str) -> Iterator[tuple[int, _Tables]]:
    with Butler.from_config(repository, collections=collection) as butler:
        refs = {}
        for kind, (dataset, *_) in _KINDS.items():
            try:
                refs[kind] = sorted(butler.query_datasets(dataset, limit=None, explain=False))
            except (MissingCollectionError, MissingDatasetTypeError) as error:
                if kind in ("catalog", "cells"):
                    raise ValueError(
                        f"{repository} has no shear catalogs in {collection!r}: {error}"
                    ) from error
        if len({ref.dataId["skymap"] for ref in refs["cells"]}) != 1:
            raise ValueError(f"Collection {collection!r} must hold the shear catalogs of exactly one skymap.")
        if halves := {ref.dataId for ref in refs["cells"]} ^ {ref.dataId for ref in refs["catalog"]}:
            raise ValueError(
                f"{len(halves)} patches have only one of their two tables, such as {min(halves)}."
            )
        for tract in sorted({int(ref.dataId["tract"]) for ref in refs["cells"]}):
            yield (
                tract,
                {
                    kind: [butler.get(ref) for ref in refs[kind] if ref.dataId["tract"] == tract]
                    for kind in refs
                },
            )


def _from_files(paths: list[Path]) -> Iterator[tuple[int, _Tables]]:
    files: dict[str, list[Path]] = {}
    for kind, (_, ending, signature) in _KINDS.items():
        beside = [companion(path, ending) for path in files.get("catalog", ())]
        named = [path for path in paths if signature <= set(Columns(path).names)]
        files[kind] = named or [path for path in beside if path.exists()]
        if kind == "cells" and not (files["catalog"] and (named or files[kind] == beside)):
            raise ValueError(
                "A report needs a catalog and its cell table, named or beside it as NAME_cells.parquet."
            )
    tracts = set(Columns(files["cells"])["tract"].tolist())
    if strays := set(Columns(files["catalog"])["tract"].tolist()) - tracts:
        raise ValueError(f"Tracts {sorted(strays)} have sources but no cell table.")
    for tract in sorted(tracts):
        where = [("tract", "=", tract)]
        yield tract, {kind: [pq.read_table(path, filters=where) for path in files[kind]] for kind in files}


def write_report(tables: _Tables, page: Path) -> Report:
    """Examine the tables, write their page, and print its headline."""
    found = examine(**{kind: parts for kind, parts in tables.items() if parts})
    report = draw_report(found)
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(make_page(found, report._asdict()), encoding="utf-8")
    print(f"{page}: {headline(judge(found))}")
    return report


def run(sources: list[str], output: Path, combine: bool = False) -> None:
    """Write a page, a table and three pictures for each tract, and perhaps a page for them all."""
    is_repository = (
        Path(sources[0]).is_dir()
        or sources[0].endswith(".yaml")
        or (len(sources) == 2 and not Path(sources[0]).suffix)
    )
    if is_repository and len(sources) != 2:
        raise ValueError("Give a repository and one collection.")
    every: _Tables = {}
    for tract, tables in (
        _from_repository(*sources) if is_repository else _from_files(list(map(Path, sources)))
    ):
        report = write_report(tables, output / f"tract_{tract}.html")
        report.metrics.write(output / f"{tract}_metrics.ecsv", overwrite=True)
        for name in _PICTURES:
            getattr(report, name).savefig(output / f"{tract}_{name}.png")
        for kind, parts in tables.items() if combine else ():
            every.setdefault(kind, []).extend(parts)
    if combine:
        report = write_report(every, output / "combined.html")
        report.metrics.write(output / "combined_metrics.ecsv", overwrite=True)
