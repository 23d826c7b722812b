"""Our pipeline, schema and adapters among Rubin's. ./run test-stack runs it."""

import importlib.util
import subprocess

import numpy as np
import pytest

pytest.importorskip("lsst.drp.tasks", reason="it is only in Rubin's full stack; see ./run test-stack")

import yaml
from lsst.afw.detection import GaussianPsf
from lsst.afw.image import ExposureF, PhotoCalib
from lsst.daf.butler import DataCoordinate, DimensionUniverse
from lsst.meas.base import SkyMapIdGeneratorConfig
from lsst.pipe.base import Pipeline
from lsst.skymap.discreteSkyMap import DiscreteSkyMap

from lsst.meas.fpfs import FpfsShearTask
from lsst.meas.fpfs.patch.ids import LSST_CELLS
from lsst.meas.fpfs.readers.legacy import from_exposure
from lsst.meas.fpfs.schema.felis import felis_yaml

COADD_TASKS = ["makeDirectWarp", "makePsfMatchedWarp", "selectDeepCoaddVisits", "assembleDeepCoadd"]
COADD_TASKS += ["assembleCellCoadd", "metadetectionShear"]


def test_the_graph_resolves_with_drps_coadd_tasks(tmp_path):
    # DRP's other tasks import packages that this environment lacks.
    drp = {"location": "$DRP_PIPE_DIR/pipelines/LSSTCam/DRP.yaml", "include": COADD_TASKS}
    pipeline = {
        "description": "DRP with FPFS.",
        "instrument": "lsst.obs.lsst.LsstCam",
        "imports": [drp | {"labeledSubsetModifyMode": "EDIT"}, "eups://meas_fpfs/pipelines/drp.yaml"],
        "parameters": {"release_id": 5},
        "tasks": {
            "fpfsShear": {
                "class": "lsst.meas.fpfs.FpfsShearTask",
                "config": {"release_id": "parameters.release_id"},
            }
        },
    }
    (tmp_path / "DRP.yaml").write_text(yaml.safe_dump(pipeline))
    graph = Pipeline.from_uri(tmp_path / "DRP.yaml").to_graph()
    graph.resolve(dimensions=DimensionUniverse(), visualization_only=True)
    coadd = graph.tasks["fpfsShear"].inputs["coadds"]
    assert graph.producer_of(coadd.dataset_type_name).label == "assembleCellCoadd"
    assert graph.dataset_types[coadd.dataset_type_name].storage_class_name == coadd.storage_class_name
    assert graph.get_task_step("assembleCellCoadd") == "step3a-coadd-tracts"
    assert graph.get_task_step("fpfsReport") == list(graph.steps)[-1] == "step5-fpfs-tracts"
    config = graph.tasks["fpfsShear"].config
    assert (config.release_id, config.detection) == (5, "maxima")


def test_cell_coadds_work_or_say_what_to_upgrade():
    pipeline = Pipeline.from_uri("eups://meas_fpfs/pipelines/survey.yaml")
    if importlib.util.find_spec("lsst.images.cells"):
        assert pipeline.to_graph().tasks["fpfsShear"].inputs["coadds"].storage_class_name == "CellCoadd"
    else:
        with pytest.raises(ValueError, match=r"Upgrade lsst-images and lsst-daf-butler.*'legacy'"):
            pipeline.to_graph()


@pytest.mark.parametrize("bands", ["griz", "ugrizy"])
def test_felis_accepts_the_schema(tmp_path, bands):
    (tmp_path / "fpfs.yaml").write_text(felis_yaml(tuple(bands)))
    command = [
        "felis",
        "validate",
        "--check-description",
        "--check-redundant-datatypes",
        tmp_path / "fpfs.yaml",
    ]
    done = subprocess.run(command, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr[-5000:]


@pytest.mark.parametrize(("release", "tract", "patch"), [(0, 0, 0), (5, 9813, 42), (63, 18937, 99)])
def test_ids_in_lsst_cells_v2(release, tract, patch):
    universe = DimensionUniverse()
    sizes = LSST_CELLS._asdict()
    records = {
        "skymap": universe["skymap"].RecordClass(name="v2", hash=b"0", **sizes),
        "tract": universe["tract"].RecordClass(skymap="v2", id=tract),
        "patch": universe["patch"].RecordClass(
            skymap="v2", tract=tract, id=patch, cell_x=patch % 10, cell_y=patch // 10
        ),
    }
    data_id = DataCoordinate.standardize(skymap="v2", tract=tract, patch=patch, universe=universe)
    generator = SkyMapIdGeneratorConfig(release_id=release).apply(data_id.expanded(records))
    np.testing.assert_array_equal(LSST_CELLS.object_ids(release, tract, patch, 3), generator.arange(1, 4))


def test_an_exposure_is_calibrated_and_cut_into_cells():
    config = DiscreteSkyMap.ConfigClass()
    config.update(raList=[150.0], decList=[2.0], radiusList=[0.1], pixelScale=0.2)
    config.tractBuilder["legacy"].update(patchInnerDimensions=[320, 320], patchBorder=100)
    tract = DiscreteSkyMap(config)[0]
    patch = tract[1, 1]
    exposure = ExposureF(patch.getOuterBBox(), tract.getWcs())
    y, x = np.indices(exposure.image.array.shape) + np.array(exposure.getXY0())[::-1, None, None]
    exposure.image.array[:] = np.random.default_rng(0).normal(0, 0.5, x.shape)
    exposure.image.array[:] += 100 * np.exp(-((x - 400) ** 2 + (y - 550) ** 2) / 18)
    exposure.variance.array[:] = 0.25
    exposure.setPhotoCalib(PhotoCalib(2.0))
    exposure.setPsf(GaussianPsf(35, 35, 1.7))
    coadd = from_exposure(exposure, tract, "test", patch.getSequentialIndex(), "i")
    np.testing.assert_allclose([coadd.image, coadd.variance], [2 * exposure.image.array, np.ones(x.shape)])
    results = FpfsShearTask().run({"i": coadd}, skymap_size=(1, *tract.getNumPatches()))
    assert (results.catalog["x"].to_pylist(), results.catalog["y"].to_pylist()) == ([400], [550])
    np.testing.assert_allclose(results.cells["psf_size"], [1.7 * 0.2] * 4, rtol=1e-3)
