"""The commands of our BPS files, on the graph of a whole tract."""

import shlex
import sys

import pytest
from lsst.daf.butler import Butler, DatasetRef, FileDataset
from lsst.pipe.base import Pipeline
from lsst.pipe.base.all_dimensions_quantum_graph_builder import AllDimensionsQuantumGraphBuilder
from repositories import run, small_coadds
from scenes import ROOT

from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, put_coadds, register_tracts

pytestmark = pytest.mark.slow

# Python's fault in zipfile shows only once the graph's index outgrows a buffer of 4 kB.
TRACT = Tract(cells=1, patches=13)


def test_a_job_reads_its_quantum_from_the_graph_of_a_whole_tract(tmp_path):
    bps = pytest.importorskip("lsst.ctrl.bps")
    root, file = tmp_path / "repo", tmp_path / "tract.qg"
    with create_repository(root) as butler:
        register_tracts(butler, [TRACT])
        put_coadds(butler, small_coadds(TRACT, 0, "i").values())
        (ref,) = butler.query_datasets("deep_coadd")
        others = [
            DatasetRef(ref.datasetType, {**ref.dataId.required, "patch": patch}, COLLECTION)
            for patch in range(1, TRACT.patches**2)
        ]
        butler.ingest(FileDataset(butler.getURI(ref), others), transfer="direct")
        pipeline = Pipeline.from_uri(f"{ROOT}/pipelines/shear.yaml#fpfsShear").to_graph()
        builder = AllDimensionsQuantumGraphBuilder(
            pipeline, butler, input_collections=[COLLECTION], output_run="out/run"
        )
        components = builder.finish(output="out")
        components.write(file)
        graph = components.assemble()
        graph.pipeline_graph.register_dataset_types(butler)
    (node,) = (key for place, key in graph.quanta_by_task["fpfsShear"].items() if place["patch"] == 0)

    config = bps.BpsConfig(f"{ROOT}/bps/survey.yaml", defaults=bps.BPS_DEFAULTS)
    values = {"butlerConfig": str(root), "qgraphFile": str(file), "qgraphNodeId": str(node)}
    for key, within in (("runQuantumCommand", None), ("command1", config["finalJob"])):
        _, command = config.search(key, opt={"curvals": values, "searchobj": within})
        run(*shlex.split(command))
    with Butler.from_config(root, collections="out") as butler:
        (found,) = butler.query_datasets("object_fpfs_patch")
        assert len(butler.get(found)) > 0


def test_importing_the_tasks_leaves_zipfile_alone():
    code = "import zipfile, lsst.meas.fpfs.tasks.batch_job; print(zipfile._SharedFile.seek.__module__)"
    assert run(sys.executable, "-c", code).strip() == "zipfile"
