"""Each task's peak memory under survey.yaml, on a whole tract at ten-year depth: python memory.py."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import write_table
from lsst.daf.butler import DatasetRef, FileDataset

from lsst.meas.fpfs.benchmark.processes import peak_gigabytes
from lsst.meas.fpfs.benchmark.timing import simulate_patch
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import (
    COLLECTION,
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
    roughen_variance,
)

TRACT, IN_A_JOB = dataclasses.replace(Tract(20), patches=10), 4
KINDS = ("object", "cell", "psf_star", "footprint", "star_mask")


def moved(table, patch):
    """Return the table of patch 0 as that of another."""
    start = TRACT.patch(patch).inner_bbox.start
    values = {"patch": np.full(len(table), patch)}
    if "x" in table.column_names and len(table):
        steps = {"x": start.x, "y": start.y, "x_centroid": start.x, "y_centroid": start.y}
        values |= {
            name: np.add(table[name], step) for name, step in steps.items() if name in table.column_names
        }
        sky = TRACT.projection.pixel_to_sky(x=1.0 * values["x"], y=1.0 * values["y"])
        values |= {"ra": sky.ra.deg, "dec": sky.dec.deg}
    for name, column in values.items():
        field = table.field(name)
        table = table.set_column(table.schema.get_field_index(name), field, pa.array(column).cast(field.type))
    return table


with tempfile.TemporaryDirectory() as folder, create_repository(root := Path(folder), lossy=True) as butler:
    register_tracts(butler, [TRACT])
    coadds = simulate_patch(TRACT.cells).values()
    roughen_variance(coadds)
    put_coadds(butler, coadds)
    for ref in butler.query_datasets("deep_coadd"):
        copies = [{**ref.dataId.required, "patch": patch} for patch in range(1, IN_A_JOB)]
        refs = [DatasetRef(ref.datasetType, data_id, COLLECTION) for data_id in copies]
        butler.ingest(FileDataset(butler.getURI(ref), refs), transfer="direct")
    peaks = {"fpfsShear": peak_gigabytes(*pipetask_command(root, "patches", "fpfsShear", "survey"))}

    butler.registry.refresh()
    place, counts = {"skymap": TRACT.skymap, "tract": TRACT.id}, {}
    for kind in KINDS:
        table = butler.get(f"{kind}_fpfs_patch", place, patch=0, collections="patches")
        counts[kind] = len(table) * TRACT.patches**2
        for patch in range(TRACT.patches**2):
            butler.put(moved(table, patch), f"{kind}_fpfs_patch", place, patch=patch)
    for label in ("fpfsConsolidate", "fpfsReport"):
        peaks[label] = peak_gigabytes(*pipetask_command(root, "tract", label, "survey"))

inputs = {
    "fpfsShear": f"{IN_A_JOB} griz patches, one after another",
    "fpfsConsolidate": f"{counts['object']:,} sources and {counts['psf_star']:,} stars",
    "fpfsReport": "The same",
}
rows = [(f"``{label}``", inputs[label], f"{peak:.1f}") for label, peak in peaks.items()]
write_table("memory", ("Task", "Input", "Peak memory (GB)"), rows)
