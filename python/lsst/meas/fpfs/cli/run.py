"""``fpfs-shear run``."""

from __future__ import annotations

__all__ = ["run"]

from pathlib import Path

import pyarrow.parquet as pq

from ..outputs import Outputs, check_outputs
from ..tasks.local_run import run_pipeline
from .overrides import split_assignment


def run(
    repository: str,
    collections: list[str],
    output: Path,
    tract: int | None,
    cone: list[float] | None,
    skymap: str | None,
    pipeline: str,
    config_file: list[str],
    config: list[str],
    cores: int,
) -> None:
    """Run the pipeline into ``output/repo``, and write the sources to ``output/catalog.parquet``."""
    path = output / "catalog.parquet"
    check_outputs([path])
    print(f"Writing to {output / 'repo'} (collection fpfs) and {path}")
    catalog = run_pipeline(
        repository,
        collections,
        output,
        tract=tract,
        cone=cone,
        skymap=skymap,
        pipeline=pipeline,
        config=dict(map(split_assignment, config)),
        config_files=config_file,
        cores=cores,
    )
    with Outputs() as outputs:
        pq.write_table(catalog, outputs.open(path))
