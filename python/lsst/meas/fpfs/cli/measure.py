"""``fpfs-shear measure``."""

from __future__ import annotations

__all__ = ["run"]

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from lsst.pipe.base import NoWorkFound
from lsst.pipe.base.configOverrides import ConfigOverrides
from tqdm import tqdm

from ..readers.star_table import read_star_table
from ..readers.stored_coadd import identify_coadd, read_coadd
from ..schema import with_notes
from ..tasks.config import FpfsShearConfig
from ..tasks.consolidate import stack_patches
from ..tasks.shear import FpfsShearTask
from .paths import companion

_LOG = logging.getLogger(__name__)


def _make_config(files: list[str], assignments: list[str]) -> FpfsShearConfig:
    config, overrides = FpfsShearConfig(), ConfigOverrides()
    for path in files:
        overrides.addFileOverride(path)
    for assignment in assignments:
        field, equals, value = assignment.partition("=")
        if not equals or field not in config:
            raise ValueError(
                f"--config {assignment!r} must be FIELD=VALUE, with one of the fields {', '.join(config)}."
            )
        overrides.addValueOverride(field, value)
    overrides.applyTo(config)
    return config


def _group_by_patch(paths: list[Path], config: FpfsShearConfig) -> dict[tuple[int, int], dict[str, Path]]:
    patches: dict[tuple[int, int], dict[str, Path]] = defaultdict(dict)
    for path in paths:
        tract, patch, band = identify_coadd(path)
        if band not in config.all_bands:
            raise ValueError(
                f"{path} is in band {band!r}; add it with -c bands=... or -c flux_only_bands=..."
            )
        if band in patches[tract, patch]:
            raise ValueError(
                f"{patches[tract, patch][band]} and {path} are both band {band} of patch {tract}/{patch}."
            )
        patches[tract, patch][band] = path
    return patches


def run(
    coadds: list[Path],
    output: Path,
    stars: Path | None,
    config_file: list[str],
    config: list[str],
    cores: int,
) -> None:
    """Measure each patch, and write the stacked tables."""
    task = FpfsShearTask(config=_make_config(config_file, config))
    star_table = None if stars is None else read_star_table(stars)
    if star_table is not None and (incomplete := np.isnan(list(star_table.values())).any(axis=0).sum()):
        _LOG.warning("%d stars in %s have no position or no magnitude, and are not used.", incomplete, stars)
    patches = _group_by_patch(coadds, task.config)
    if output.suffix.lower() not in (".parquet", ".parq", ".pq"):
        raise ValueError(f"--output {output} must end in .parquet.")
    output.parent.mkdir(parents=True, exist_ok=True)
    results, unusable = [], []
    for place, paths in tqdm(sorted(patches.items()), unit="patch", desc="Measuring"):
        try:
            results.append(
                task.run(
                    {band: read_coadd(path) for band, path in paths.items()},
                    stars=star_table,
                    num_cores=cores,
                )
            )
        except NoWorkFound as reason:
            _LOG.warning("Skipping tract %d, patch %d. %s", *place, reason)
            unusable.append(place)
    if not results:
        raise ValueError("No patch has anything to measure.")
    for name, path in (
        ("catalog", output),
        ("cells", companion(output, "cells")),
        ("stars", companion(output, "stars")),
    ):
        table = with_notes(
            stack_patches([getattr(result, name) for result in results]), unusable_tracts_and_patches=unusable
        )
        pq.write_table(table, path)
        print(f"Wrote {len(table)} rows to {path}")
