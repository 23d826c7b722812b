"""pipetask and BPS on a real repository of several patches."""

import os
import re
import signal
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table
from lsst.daf.butler import Butler
from repositories import ENVIRONMENT, execute, ingest_stars, read, run, shard_of, small_coadds, submit
from scenes import ROOT, assert_same_tables, make_task

from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.schema import SCHEMA_VERSION, VERSION_KEY, get_notes
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import (
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
)

pytestmark = pytest.mark.slow

# RA = 0 is an edge of the reference catalog's shards. It lies just west of patch 2's image.
TRACT = Tract(cells=2, patches=3, centre=(0.036, 0.3), id=1)
STARS = {"ra": np.array([359.999, 0.05]), "dec": np.array([0.283, 0.283]), "mag": np.array([4.0, 15.0])}
STACKED = ("object", "cell", "psf_star", "footprint")
MEASURED, MASKED, OTHER_BAND = [0, 1, 2, 4], 3, 5


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    with create_repository(folder / "repo") as butler:
        register_tracts(butler, [TRACT])
        for patch in [*MEASURED, MASKED, OTHER_BAND]:
            coadds = small_coadds(TRACT, patch, "y" if patch == OTHER_BAND else "ri")
            if patch == MASKED:
                for coadd in coadds.values():
                    coadd.mask.set("NO_DATA")
            put_coadds(butler, coadds.values())
        ingest_stars(butler, folder, *STARS.values())
        execute(butler, "whole", "fpfsShear,fpfsConsolidate,fpfsReport")
    return folder / "repo"


def assert_same_as_whole(root, collection):
    for name in (f"{kind}_fpfs_all" for kind in STACKED):
        assert_same_tables(read(root, collection, name, TRACT), read(root, "whole", name, TRACT))


def test_outputs(root):
    catalog = read(root, "whole", "object_fpfs_all", TRACT)
    assert sorted(set(catalog["patch"].to_pylist())) == MEASURED
    assert get_notes(catalog)["missing_patches"] == [3, 5, 6, 7, 8]
    assert get_notes(catalog)["star_source"] == "catalog+image"
    assert catalog.schema.metadata[VERSION_KEY] == str(SCHEMA_VERSION).encode()
    assert len(set(catalog["objectId"].to_pylist())) == len(catalog)
    for patch in MEASURED:
        expected = make_task().run(small_coadds(TRACT, patch), stars=STARS, skymap_size=(18938, 3, 3))
        for name, table in (("object", expected.catalog), ("cell", expected.cells)):
            stored = read(root, "whole", f"{name}_fpfs_patch", TRACT, patch=patch)
            assert_same_tables(stored.drop_columns(["ra", "dec"]), table.drop_columns(["ra", "dec"]))
    for kind in STACKED:
        patches = [read(root, "whole", f"{kind}_fpfs_patch", TRACT, patch=patch) for patch in MEASURED]
        assert_same_tables(read(root, "whole", f"{kind}_fpfs_all", TRACT), pa.concat_tables(patches))
    assert "star" in read(root, "whole", "mask_fpfs_patch", TRACT, patch=2)["kind"].to_pylist()
    with Butler.from_config(root, collections="whole") as butler:
        assert butler.get("object_fpfs_schema").equals(catalog.schema)
        for name in ("fpfs_metrics", "fpfs_maps_plot", "fpfs_null_tests_plot", "fpfs_distributions_plot"):
            assert butler.exists(name, skymap=TRACT.skymap, tract=TRACT.id)


def test_a_star_in_a_shard_that_the_patch_does_not_touch(root):
    with Butler.from_config(root) as butler:
        region = butler.registry.expandDataId(skymap=TRACT.skymap, tract=TRACT.id, patch=2).region
        shard = butler.registry.expandDataId(htm7=shard_of(STARS["ra"][0], STARS["dec"][0])).region
    assert not region.overlaps(shard)
    assert 4.0 in np.round(read(root, "whole", "star_mask_fpfs_patch", TRACT, patch=2)["mag"], 6)
    assert np.max(read(root, "whole", "cell_fpfs_patch", TRACT, patch=2)["masked_fraction"]) > 0.1


def test_a_quantum_in_a_process_of_its_own_with_two_threads(root):
    query = f"skymap='{TRACT.skymap}' AND tract={TRACT.id} AND patch=2"
    run(*pipetask_command(root, "own", "fpfsShear"), "-d", query, "-j", "2", "--cores-per-quantum", "2")
    assert_same_tables(*(read(root, name, "object_fpfs_patch", TRACT, patch=2) for name in ("own", "whole")))


def test_a_killed_run_finishes(root):
    command = pipetask_command(root, "killed", "catalogs")
    with subprocess.Popen(
        command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        next(line for line in process.stderr if "Executed 2 quanta" in line)
        os.killpg(process.pid, signal.SIGKILL)
    with Butler.from_config(root, collections="killed") as butler:
        assert 0 < len(butler.query_datasets("object_fpfs_patch")) < len(MEASURED)
    log = run(*command, "--skip-existing-in", "killed")
    assert 0 < len(re.findall(r"patch \d+: Measured ", log)) < len(MEASURED)
    assert_same_as_whole(root, "killed")


def test_bps(root, tmp_path):
    query = f"skymap='{TRACT.skymap}' AND tract={TRACT.id}"
    submit(ROOT / "bps" / "shear.yaml", root, "batch", query, tmp_path)
    assert_same_as_whole(root, "batch")
    jobs = sorted(path.name.split("_")[0] for path in tmp_path.glob("submit/**/fpfs*.stderr"))
    assert jobs == ["fpfsPatches", "fpfsTract"]


def test_report_from_a_repository(root, tmp_path):
    assert main(["report", str(root), "whole", "--output", str(tmp_path)]) == 0
    stored = read(root, "whole", "fpfs_metrics", TRACT)
    np.testing.assert_array_equal(
        Table.read(tmp_path / "1_metrics.ecsv")["value"], np.ma.filled(stored["value"], np.nan)
    )
    assert len(list(tmp_path.glob("1_*.png"))) == 3
    assert main(["report", str(root), "absent", "--output", str(tmp_path)]) == 1
