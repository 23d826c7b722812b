"""``fpfs-shear measure``."""

from __future__ import annotations

__all__ = ["run"]

import logging
import uuid
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from lsst.pipe.base import NoWorkFound, Struct
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from ..analysis.psf import correct_tables
from ..outputs import Outputs, check_outputs
from ..patch.measure import PatchTables
from ..readers.star_table import read_star_table
from ..schema import with_notes
from ..summary import patch_summaries_held_back, summarize
from ..tasks.config import FpfsShearConfig
from ..tasks.consolidate import stack_patches
from ..tasks.shear import FpfsShearTask
from .inputs import Inputs, are_coadds, open_coadds, open_images
from .overrides import make_overrides
from .paths import companion

_LOG = logging.getLogger(__name__)


def _read_stars(path: Path) -> dict[str, np.ndarray]:
    stars = read_star_table(path)
    if incomplete := np.isnan([stars[name] for name in ("ra", "dec", "mag")]).any(axis=0).sum():
        _LOG.warning("%d stars in %s have no position or no magnitude, and are not used.", incomplete, path)
    if not len(stars["ra"]):
        _LOG.warning("%s holds no stars.", path)
    return stars


def _measure(
    task: FpfsShearTask, inputs: Inputs, stars: dict[str, np.ndarray] | None, cores: int
) -> tuple[list[Struct], list[tuple[int, int]]]:
    """Return the results, and the tracts and patches that had nothing to measure."""
    results, unusable = [], []
    for place, load in tqdm(sorted(inputs.patches.items()), unit="patch", desc="Measuring"):
        try:
            results.append(task.run(load(), stars=stars, skymap_size=inputs.skymap_size, num_cores=cores))
        except NoWorkFound as reason:
            _LOG.warning("Skipping tract %d, patch %d. %s", *place, reason)
            unusable.append(place)
    if not results:
        raise ValueError("No patch has anything to measure.")
    return results, unusable


def run(
    files: list[Path],
    output: Path,
    psf: list[Path],
    band: list[str],
    pixel_scale: float | None,
    zero_point: list[float],
    good_mask_value: int | None,
    stars: Path | None,
    config_file: list[str],
    config: list[str],
    cores: int,
) -> None:
    """Measure each patch, and write the stacked tables."""
    if output.suffix.lower() not in (".parquet", ".parq", ".pq"):
        raise ValueError(f"--output {output} must end in .parquet.")
    read = [*files, *psf, stars, *config_file]
    paths = {name: output if name == "catalog" else companion(output, name) for name in PatchTables._fields}
    check_outputs(paths.values(), read)
    settings = FpfsShearConfig()
    make_overrides(config_file, config).applyTo(settings)
    settings.validate()
    star_table = None if stars is None else _read_stars(stars)
    if psf or not are_coadds(files):
        inputs = open_images(files, psf, band, pixel_scale, zero_point, good_mask_value, settings)
    elif band or pixel_scale or zero_point or good_mask_value is not None:
        raise ValueError("--band, --pixel-scale, --zero-point and --good-mask-value are not for cell coadds.")
    else:
        inputs = open_coadds(files, settings, cores)
    if stars is not None and not inputs.has_sky:
        raise ValueError("--stars needs an image with a WCS; without it, stars are found in the image.")

    with patch_summaries_held_back(), logging_redirect_tqdm():
        results, unusable = _measure(FpfsShearTask(config=settings), inputs, star_table, cores)
    notes = {"unusable_tracts_and_patches": unusable, "run_id": uuid.uuid4().hex}
    tables = {
        name: with_notes(inputs.publish(stack_patches([getattr(one, name) for one in results])), **notes)
        for name in paths
    }
    tables["catalog"], tables["cells"] = correct_tables(
        tables["catalog"], tables["cells"], tables["psf_stars"]
    )
    with Outputs(read) as outputs:
        for name, path in paths.items():
            pq.write_table(tables[name], outputs.open(path))
    for name, path in paths.items():
        print(f"Wrote {len(tables[name])} rows to {path}")
    print(summarize(tables["cells"], unusable_patches=len(unusable)))
