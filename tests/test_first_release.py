"""What release 1.0.0 stored or named keeps working."""

import re

import pyarrow.parquet as pq
import pytest
from lsst.daf.butler import DatasetType
from lsst.pex.config import Config
from lsst.utils import doImport
from repositories import execute
from scenes import DATA, assert_same_tables

from lsst.meas.fpfs import FpfsConsolidateTask
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import create_repository, register_tracts
from lsst.meas.fpfs.tasks.config import PATCH


def load(label):
    """Read a config that the release saved, as the Butler does."""
    text = (DATA / "configs_1.0.0" / f"{label}.txt").read_text()
    return Config._fromPython(text), text


@pytest.mark.parametrize(
    ("label", "task"),
    [
        ("fpfsShear", "FpfsShearTask"),
        ("fpfsShear", "tasks.shear.FpfsShearTask"),
        ("fpfsConsolidate", "FpfsConsolidateTask"),
        ("fpfsConsolidate", "tasks.consolidate.FpfsConsolidateTask"),
        ("fpfsReport", "FpfsReportTask"),
        ("fpfsReport", "tasks.report.FpfsReportTask"),
        ("fpfsValidate", "validation.tasks.FpfsValidationTask"),
        ("fpfsValidationSummary", "validation.tasks.FpfsValidationSummaryTask"),
    ],
)
def test_a_stored_config_makes_its_task(label, task):
    config, text = load(label)
    config.validate()
    assert type(doImport(f"lsst.meas.fpfs.{task}")(config=config).config) is type(config)
    settings = re.findall(r"^config\..*", text, re.MULTILINE)
    assert len(settings) > 3 and set(settings) <= set(config.saveToString().splitlines())


def test_the_site_of_its_bps_files():
    parsl = pytest.importorskip("lsst.ctrl.bps.parsl")
    assert issubclass(doImport("lsst.meas.fpfs.tasks.loopback.Loopback"), parsl.SiteConfig)


def test_its_patches_are_consolidated(tmp_path):
    tract = Tract()
    place = {"skymap": tract.skymap, "tract": tract.id}
    tables = {"object": "schema_v1.parquet", "cell": "schema_v1_cells.parquet"}
    tables = {kind: pq.read_table(DATA / name) for kind, name in tables.items()}
    with create_repository(tmp_path) as butler:
        register_tracts(butler, [tract])
        for kind, table in tables.items():
            dataset_type = DatasetType(f"{kind}_fpfs_patch", PATCH, "ArrowTable", universe=butler.dimensions)
            butler.registry.registerDatasetType(dataset_type)
            butler.put(table, dataset_type, **place, patch=0)
        results = execute(butler, "stacked", "fpfsConsolidate")
        for kind, table in tables.items():
            assert_same_tables(results.get(f"{kind}_fpfs_all", place), table)
        assert not results.exists("footprint_fpfs_all", place)
    stacked = FpfsConsolidateTask().run({0: tables["object"]}, {0: tables["cell"]}, patches=range(2))
    assert stacked.missing_patches == [1] and stacked.psf_stars is None
