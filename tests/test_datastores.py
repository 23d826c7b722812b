"""The shear task on inputs that are not plain files of the default type."""

import numpy as np
import pytest
from lsst.daf.butler import Butler, Config, DatasetRef, DatasetType, FileDataset
from lsst.images.formatters import GenericFormatter
from repositories import execute, ingest_stars, small_coadds
from scenes import assert_same_tables, make_task

from lsst.meas.fpfs import run_pipeline
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, put_coadds, register_tracts

TRACT = Tract(cells=2)
PLACE = {"skymap": TRACT.skymap, "tract": TRACT.id, "patch": 0}
STAR = TRACT.projection.pixel_to_sky(x=100.0, y=100.0)
STARS = {"ra": np.array([STAR.ra.deg]), "dec": np.array([STAR.dec.deg]), "mag": np.array([14.0])}


@pytest.fixture
def butler(tmp_path):
    with create_repository(tmp_path / "repo") as butler:
        register_tracts(butler, [TRACT])
        yield butler


def assert_measures(butler, stars, **settings):
    expected = make_task().run(small_coadds(TRACT, 0), stars=stars, skymap_size=(18938, 1, 1)).catalog
    found = execute(butler, "out", **settings).get("object_fpfs_patch", PLACE)
    assert_same_tables(found.drop_columns(["ra", "dec"]), expected.drop_columns(["ra", "dec"]))


@pytest.mark.slow
def test_zipped_coadds_and_shards(butler, tmp_path):
    put_coadds(butler, small_coadds(TRACT, 0).values())
    ingest_stars(butler, tmp_path, *STARS.values())
    refs = [*butler.query_datasets("deep_coadd"), *butler.query_datasets("the_monster_20250219")]
    archive = butler.retrieve_artifacts_zip(refs, tmp_path)
    butler.pruneDatasets(refs, purge=True, unstore=True, disassociate=True)
    butler.ingest_zip(archive, transfer="copy")
    assert all(butler.getURI(ref).fragment for ref in refs)
    assert_measures(butler, STARS)


def test_a_datastore_with_no_files(butler, tmp_path):
    config = Config({"datastore": {"cls": "lsst.daf.butler.datastores.inMemoryDatastore.InMemoryDatastore"}})
    config["registry", "db"] = f"sqlite:///{tmp_path}/repo/gen3.sqlite3"
    with Butler.from_config(config, run=COLLECTION) as in_memory:
        put_coadds(in_memory, small_coadds(TRACT, 0).values())
        assert_measures(in_memory, None, saveLogOutput=False)


@pytest.fixture
def exposures(butler, tmp_path):
    """Register an ExposureF coadd, which is never read."""
    dimensions = butler.get_dataset_type("deep_coadd").dimensions
    butler.registry.removeDatasetType("deep_coadd")
    butler.registry.registerDatasetType(dataset_type := DatasetType("deep_coadd", dimensions, "ExposureF"))
    (tmp_path / "coadd.fits").touch()
    ref = DatasetRef(dataset_type, PLACE | {"band": "i"}, run=COLLECTION)
    butler.ingest(FileDataset(tmp_path / "coadd.fits", ref, formatter=GenericFormatter), transfer="copy")
    return butler


@pytest.mark.slow
def test_another_storage_class_names_the_setting(exposures, tmp_path):
    with pytest.raises(ValueError, match=r"set image_type to .*'exposure' for ExposureF"):
        run_pipeline(exposures, COLLECTION, tmp_path / "out", tract=TRACT.id)


@pytest.mark.parametrize("registered", [False, True])
def test_a_missing_skymap_names_its_collection(exposures, registered):
    if registered:
        sky_map = DatasetType("skyMap", ["skymap"], "SkyMap", universe=exposures.dimensions)
        exposures.registry.registerDatasetType(sky_map)
    with pytest.raises(ValueError, match="usually 'skymaps', to the input collections"):
        execute(exposures, "out", image_type="exposure")
