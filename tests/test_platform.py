"""Running the pipeline from a read-only remote Butler."""

import astropy.units as u
import numpy as np
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from butler_server import TOKEN, serve
from lsst.daf.butler import Butler
from lsst.pipe.base import QuantumContext
from repositories import ingest_stars, read, small_coadds
from scenes import assert_same_tables

from lsst.meas.fpfs import FpfsShearConfig, FpfsShearTask
from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.schema import get_notes
from lsst.meas.fpfs.simulation.coadds import Tract
from lsst.meas.fpfs.simulation.repository import COLLECTION, create_repository, put_coadds, register_tracts
from lsst.meas.fpfs.tasks.local_run import run_pipeline
from lsst.meas.fpfs.tasks.shipped import resolve

pytestmark = pytest.mark.slow

TRACT = Tract(cells=2, patches=3, centre=(10.0, -40.0), id=1)
MEASURED, MASKED = [0, 1, 8], 6
STAR = TRACT.projection.pixel_to_sky(x=100.0, y=100.0)
STARS = {"ra": np.array([STAR.ra.deg]), "dec": np.array([STAR.dec.deg]), "mag": np.array([14.0])}
PAPER = "eups://meas_fpfs/config/paper.py"
CATALOGS = "eups://meas_fpfs/pipelines/shear.yaml#catalogs"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("platform")
    with create_repository(folder / "repo") as butler:
        register_tracts(butler, [TRACT])
        for patch in [*MEASURED, MASKED]:
            coadd = small_coadds(TRACT, patch, "i")["i"]
            if patch == MASKED:
                coadd.mask.set("NO_DATA")
            put_coadds(butler, [coadd])
        ingest_stars(butler, folder, *STARS.values())
    return folder / "repo"


@pytest.fixture(scope="module")
def address(root):
    with serve(root, root.parent) as client, pytest.MonkeyPatch.context() as patch:
        for name, value in TOKEN.items():
            patch.setenv(name, value)
        yield client


def assert_right(catalog, patch, file=None, **settings):
    config = FpfsShearConfig()
    if file:
        config.load(resolve(file))
    config.update(**settings)
    coadds = small_coadds(TRACT, patch, "i")
    expected = FpfsShearTask(config=config).run(coadds, stars=STARS, skymap_size=(18938, 3, 3)).catalog
    found = catalog.filter(np.equal(catalog["patch"], patch))
    assert_same_tables(found.drop_columns(["ra", "dec"]), expected.drop_columns(["ra", "dec"]))


def test_an_interrupted_tract_is_resumed(address, tmp_path, monkeypatch, capsys):
    written, put = [], QuantumContext.put

    def interrupt_the_second_patch(context, *arguments):
        put(context, *arguments)
        written.append(context.quantum.dataId.get("patch"))
        if len(written) == 2:
            raise KeyboardInterrupt

    with Butler.from_config(address) as butler, monkeypatch.context() as patch:
        assert type(butler).__name__ == "RemoteButler" and not butler.isWriteable()
        patch.setattr(QuantumContext, "put", interrupt_the_second_patch)
        with pytest.raises(KeyboardInterrupt):
            run_pipeline(butler, COLLECTION, tmp_path, tract=TRACT.id, pipeline="shear")
        assert not list(tmp_path.rglob("deep_coadd*.fits")), "an interruption leaves no copy of a coadd"
        catalog = run_pipeline(butler, COLLECTION, tmp_path, tract=TRACT.id, pipeline="shear")
    assert written == [0, 1, 1, 8, None, None]
    printed = capsys.readouterr()
    assert "4/4" in printed.err and "1 of the patches had no cell" in printed.out
    assert "catalog" in get_notes(catalog)["star_source"]
    for patch in MEASURED:
        assert_right(catalog, patch)
    assert_same_tables(read(tmp_path / "repo", "fpfs", "object_fpfs_all", TRACT), catalog)
    assert len(read(tmp_path / "repo", "fpfs", "fpfs_metrics", TRACT)) > 0
    assert not list(tmp_path.rglob("deep_coadd*.fits")), "the copies of the coadds are deleted"


def test_a_cone_by_command_and_then_its_tract(address, root, tmp_path):
    centre, radius = TRACT.projection.pixel_to_sky(x=790.0, y=780.0), 0.005
    cone = [str(value) for value in (centre.ra.deg, centre.dec.deg, radius)]
    options = ["--output", str(tmp_path), "--pipeline", CATALOGS, "-C", PAPER, "-c", "snr_min=15"]
    assert main(["run", address, COLLECTION, "--cone", *cone, *options]) == 0
    within = pq.read_table(tmp_path / "catalog.parquet")
    assert get_notes(read(tmp_path / "repo", "fpfs", "object_fpfs_all", TRACT))["patches"] == [8]

    same = {"pipeline": CATALOGS, "config": {"snr_min": 15.0}, "config_files": [PAPER]}
    angles = (centre.ra.to("rad"), centre.dec, 3600 * radius * u.arcsec)
    assert_same_tables(run_pipeline(str(root), COLLECTION, tmp_path, cone=angles, **same), within)

    same["tract"] = TRACT.id
    whole = run_pipeline(str(root), COLLECTION, tmp_path, **same)
    assert_right(whole, 8, PAPER, snr_min=15.0)
    near = SkyCoord(np.array(whole["ra"]), np.array(whole["dec"]), unit="deg").separation(centre).deg < radius
    assert 0 < len(within) < np.sum(np.equal(whole["patch"], 8))
    assert_same_tables(within, whole.filter(near))
    assert get_notes(read(tmp_path / "repo", "fpfs", "object_fpfs_all", TRACT))["patches"] == MEASURED
    with pytest.raises(ValueError, match=r"other settings.*snr_min"):
        run_pipeline(address, COLLECTION, tmp_path, **same | {"config": {}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("coadds", "either a tract or a cone"),
        ("coadds --cone 10 -40 60", "in degrees"),
        ("coadds --cone 100 0 0.1", "no coadds in the cone"),
        ("coadds --tract 2", "no coadds in tract 2"),
        ("absent --tract 1", "Cannot find coadds in ['absent']"),
        ("* --tract 1", "not by patterns: ['*']"),
        ("coadds --tract 1 --skymap other", "of the skymaps ['fpfs_sim']"),
        ("coadds --tract 1 -c image_type=exposure", "set image_type to 'future' for CellCoadd"),
    ],
)
def test_bad_input_gets_a_message(address, root, capsys, arguments, message):
    assert main(["run", address, *arguments.split(), "--output", str(root.parent / "refused")]) == 1
    assert message in capsys.readouterr().err


def test_another_repository_is_never_taken_for_the_folders(root):
    with pytest.raises(ValueError, match="holds other data"):
        run_pipeline(str(root), COLLECTION, root.parent, tract=TRACT.id)
    with pytest.raises(ValueError, match="is a Butler repository"):
        run_pipeline(str(root), COLLECTION, root, tract=TRACT.id)
