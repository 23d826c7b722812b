"""A calibrated sample as a HATS catalog, which LSDB reads."""

from __future__ import annotations

__all__ = ["write_hats"]

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from ..calibration import Calibration, Totals
from ..columns import progress
from ..extras import import_extra
from ..selection import Selection
from .slim import RECORD, slim_sources, slim_table
from .spill import append_groups

_BUILDER = "meas_fpfs"
_INDEX, _INDEX_ORDER = "_healpix_29", 29
_MOST_SOURCES = 500_000
_COARSEST, _FINEST = 5, 12


def _check_replaceable(folder: Path) -> None:
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        properties = folder / "hats.properties"
        if not (properties.is_file() and _BUILDER in properties.read_text()):
            raise ValueError(f"{folder} exists, and is not an earlier export; choose another name.")
        own = {"dataset", "hats.properties", "properties", "partition_info.csv"}
        if others := sorted({path.name for path in folder.iterdir()} - own):
            raise ValueError(
                f"{folder} holds {others[0]}, which a new export would delete; choose another name."
            )


def _partitions(
    sources: np.ndarray, index: np.ndarray, order: int
) -> list[tuple[int, int, np.ndarray, np.ndarray]]:
    """Divide one pixel's sorted sources into finer pixels, until none has too many."""
    if len(index) <= _MOST_SOURCES or order == _FINEST:
        return [(order, int(index[0] >> 2 * (_INDEX_ORDER - order)), sources, index)]
    cuts = np.flatnonzero(np.diff(index >> 2 * (_INDEX_ORDER - order - 1))) + 1
    quarters = zip(np.split(sources, cuts), np.split(index, cuts), strict=True)
    return [partition for quarter in quarters for partition in _partitions(*quarter, order + 1)]


def write_hats(calibration: Calibration, select: Selection | None, folder: Path) -> int:
    """Write the table of `calibrated_catalog` as a HATS catalog, all or nothing, and a piece at a time.

    Parameters
    ----------
    calibration, select
        The catalog, and the sample of it.
    folder
        Where the catalog goes. It must be new, empty, or an earlier export, which is replaced.

    Returns
    -------
    count : `int`
        Of the sources written.
    """
    hats, folder = import_extra("hats"), folder.resolve()
    index_of = hats.pixel_math.compute_spatial_index
    _check_replaceable(folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    # The next run takes over what a killed one has left.
    for stale in folder.parent.glob(".partial-*"):
        if stale.name.rpartition(".")[0] == f".partial-{folder.name}" and stale.is_dir():
            shutil.rmtree(stale)
    with tempfile.TemporaryDirectory(prefix=f".partial-{folder.name}.", dir=folder.parent) as name:
        spill, new, totals, pixels = Path(name, "spill"), Path(name, "new"), Totals(), []
        for piece in calibration.columns.pieces():
            sources, _, own = slim_sources(calibration, piece, select)
            totals += own
            if len(sources):
                append_groups(
                    spill, sources, index_of(sources["ra"].copy(), sources["dec"].copy(), _COARSEST)
                )
        totals.psf_errors()

        for path in progress(sorted(spill.iterdir()), "Writing", "pixel"):
            sources = np.fromfile(path, RECORD)
            path.unlink()
            index = np.asarray(index_of(sources["ra"].copy(), sources["dec"].copy()), dtype=np.int64)
            by_index = np.argsort(index, kind="stable")
            for order, number, members, indices in _partitions(sources[by_index], index[by_index], _COARSEST):
                pixels.append(hats.HealpixPixel(order, number))
                (leaf := Path(hats.io.paths.pixel_catalog_file(new, pixels[-1]))).parent.mkdir(
                    parents=True, exist_ok=True
                )
                pq.write_table(
                    slim_table(members, totals).add_column(0, _INDEX, [indices]), leaf, use_dictionary=False
                )

        count = int(hats.io.write_parquet_metadata(new))
        info = hats.catalog.PartitionInfo.from_healpix(pixels)
        info.write_to_file(catalog_path=new)
        hats.catalog.TableProperties(
            catalog_name=folder.name,
            catalog_type="object",
            total_rows=count,
            ra_column="ra",
            dec_column="dec",
            healpix_column=_INDEX,
            healpix_order=_INDEX_ORDER,
            hats_order=info.get_highest_order(),
            hats_builder=_BUILDER,
        ).to_properties_file(new)
        if folder.exists():
            folder.rename(Path(name, "old"))
        new.rename(folder)
    return count
