"""The shear task's quanta: other datastores and types of input, failures and metadata."""

import numpy as np
import pytest
from lsst.daf.butler import Butler, Config, DatasetRef, DatasetType, FileDataset
from lsst.images.formatters import GenericFormatter
from lsst.pipe.base import AlgorithmError, NoWorkFound
from repositories import execute, ingest_stars, read, small_coadds
from scenes import assert_same_tables, make_task

from lsst.meas.fpfs import run_pipeline
from lsst.meas.fpfs.readers import stored_coadd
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


def test_the_config_can_leave_the_reading_to_the_butler(butler, monkeypatch):
    put_coadds(butler, small_coadds(TRACT, 0).values())
    monkeypatch.setattr(stored_coadd, "read_coadd", lambda *_: pytest.fail("our reader was used"))
    assert_measures(butler, None, fast_reader=False)


def test_counts_and_timings_are_in_the_metadata(butler):
    put_coadds(butler, small_coadds(TRACT, 0).values())
    outputs = execute(butler, "out")
    metadata = outputs.get("fpfsShear_metadata", PLACE)["fpfsShear"]
    assert metadata["n_sources"] == len(outputs.get("object_fpfs_patch", PLACE))
    assert metadata["n_cells"] == metadata["n_cells_NOISE_GENERATED"] == 4
    for stage in ("read", "run", "prepare", "psf", "cells", "tables"):
        assert metadata[f"{stage}EndCpuTime"] > metadata[f"{stage}StartCpuTime"]


@pytest.mark.slow
def test_a_patch_that_the_algorithm_fails_on(tmp_path):
    tract = Tract(cells=2, patches=2)
    good, bad, empty = (small_coadds(tract, patch, "i")["i"] for patch in range(3))
    for cell in bad.bounds.cell_indices():
        bad.psf[cell].array[:] = np.nan
    empty.mask.set("NO_DATA")
    with pytest.raises(NoWorkFound) as caught:
        make_task().run({"i": empty})
    assert not isinstance(caught.value, AlgorithmError)

    with create_repository(tmp_path / "repo") as butler:
        register_tracts(butler, [tract])
        put_coadds(butler, [good, bad, empty])
        with pytest.raises(AlgorithmError, match="BAD_PSF"):
            execute(butler, "stopped")
        pipeline = "eups://meas_fpfs/pipelines/shear.yaml#catalogs"
        catalog = run_pipeline(butler, COLLECTION, tmp_path / "out", tract=tract.id, pipeline=pipeline)
    assert set(catalog["patch"].to_pylist()) == {0}
    failure = read(tmp_path / "out" / "repo", "fpfs", "fpfsShear_metadata", tract, patch=1)[
        "fpfsShear.failure"
    ]
    assert failure["type"] == "lsst.meas.fpfs.tasks.errors.UnusablePatchError"
    assert failure["metadata"]["i_n_cells_BAD_PSF"] == 4
