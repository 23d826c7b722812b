"""A whole tract, from ``bps submit`` to its catalog."""

from __future__ import annotations

__all__ = ["time_tract"]

import dataclasses
import subprocess
import tempfile
import time
from pathlib import Path

from lsst.daf.butler import Butler, DataCoordinate, DatasetRef, FileDataset

from ..simulation.coadds import Tract
from ..simulation.repository import COLLECTION, command_environment, create_repository, register_tracts
from ..tasks.shipped import resolve
from .timing import Row


def time_tract(source: Butler, patch: Tract, side: int = 10) -> Row:
    """Run a griz tract whose every patch is a link to the one in ``source``; real ones would fill 18 GB."""
    tract = dataclasses.replace(patch, patches=side)
    place = {"skymap": tract.skymap, "tract": tract.id}
    refs = source.query_datasets("deep_coadd", where="band IN ('g', 'r', 'i', 'z')")
    with tempfile.TemporaryDirectory() as folder, create_repository(root := Path(folder, "repo")) as butler:
        register_tracts(butler, [tract])
        for number in range(side**2):
            links = []
            for ref in refs:
                data_id = DataCoordinate.standardize(
                    ref.dataId.required, universe=ref.dimensions.universe, patch=number
                )
                links.append(
                    FileDataset(source.getURI(ref), DatasetRef(ref.datasetType, data_id, COLLECTION))
                )
            butler.ingest(*links, transfer="symlink", record_validation_info=False)
        query = f"skymap='{tract.skymap}' AND tract={tract.id}"
        command = ["bps", "submit", resolve("eups://meas_fpfs/bps/shear.yaml"), "-b", str(root)]
        command += ["-i", COLLECTION, "-o", "timed", "-d", query]
        environment = command_environment() | {"PWD": folder}  # BPS makes its submit folder in PWD.
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
        seconds = time.perf_counter() - start
        butler.registry.refresh()
        # BPS exits with 0 even if its jobs fail. The report refuses patches that are copies of one another.
        if done.returncode or not butler.exists("object_fpfs_all", place, collections="timed"):
            logs = [path.read_text()[-1000:] for path in Path(folder).glob("submit/**/*.stderr")]
            raise RuntimeError("\n".join(["The tract was not finished.", done.stderr[-2000:], *logs]))
    return Row(
        f"A tract of {side**2} patches, from bps submit to its catalog", f"{seconds:.0f} s on two cores"
    )
