"""The fpfs-shear command."""

import csv
import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from lsst.images.serialization import write_archive
from repositories import run, small_coadds
from scenes import assert_same_tables, measure

from lsst.meas.fpfs.cli.main import main
from lsst.meas.fpfs.simulation.coadds import Tract

TRACT = Tract(cells=2, patches=2)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coadds")
    for patch in (0, 3):
        for band, coadd in small_coadds(TRACT, patch).items():
            write_archive(coadd, folder / f"{patch}{band}.fits")
    return sorted(map(str, folder.glob("*.fits")))


def test_measure_then_report(files, tmp_path, capsys):
    sky = TRACT.projection.pixel_to_sky(x=100.0, y=120.0)
    (tmp_path / "stars.csv").write_text(f"RA;Dec;Mag\n{sky.ra.deg};{sky.dec.deg};15\n")
    output = tmp_path / "new" / "cat.parquet"
    assert (
        main(
            [
                "measure",
                *files,
                "--output",
                str(output),
                "--stars",
                str(tmp_path / "stars.csv"),
                "-c",
                "snr_min=15",
                "-c",
                "bands=i,r",
            ]
        )
        == 0
    )
    printed = capsys.readouterr()
    assert "2/2" in printed.err and "in 8 of 8 cells" in printed.out
    stars = {"ra": [sky.ra.deg], "dec": [sky.dec.deg], "mag": [15.0]}
    expected = measure(small_coadds(TRACT, 0), stars, snr_min=15.0, bands=["i", "r"]).catalog
    found = pq.read_table(output, filters=[("patch", "=", 0)])
    assert_same_tables(found.drop_columns(["ra", "dec"]), expected.drop_columns(["ra", "dec"]))
    assert len(pq.read_table(output.with_name("cat_cells.parquet"))) == 8
    assert pq.read_table(output.with_name("cat_stars.parquet"))["mag"].to_pylist() == [15.0]

    assert main(["report", str(output), "--output", str(tmp_path / "report")]) == 0
    assert len(list((tmp_path / "report").glob("9813_*"))) == 4


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["absent.fits"], "absent.fits"),
        ([__file__], "test_cli.py"),
        (["-c", "snr=3"], "FIELD=VALUE"),
        (["-c", "snr_min=many"], "snr_min"),
        (["-c", "bands=i"], "is in band 'r'"),
        (["--stars", __file__], "star table"),
        (["--band", "i"], "not for cell coadds"),
        (["--output", "cat.csv"], ".parquet"),
    ],
)
def test_bad_input_gets_a_message(files, tmp_path, capsys, extra, message):
    assert main(["measure", "--output", str(tmp_path / "cat.parquet"), *files, *extra]) == 1
    assert message in capsys.readouterr().err


def test_a_truncated_or_repeated_file(files, tmp_path, capsys):
    with open(files[0], "rb") as whole:
        (tmp_path / "cut.fits").write_bytes(whole.read()[:100_000])
    for paths, message in (([str(tmp_path / "cut.fits")], "Cannot read"), (files[:1] * 2, "are both")):
        assert main(["measure", *paths, "--output", str(tmp_path / "cat.parquet")]) == 1
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_benchmark(tmp_path):
    pytest.importorskip("anacal")
    output = run("fpfs-shear", "benchmark", "--cells", "3", "--output", tmp_path / "speed.csv")
    ours, theirs = np.array(re.findall(r"(\S+) sources a cell", output), dtype=float).reshape(3, 2).T
    np.testing.assert_allclose(ours, theirs, rtol=0.4)
    rows = list(csv.DictReader((tmp_path / "speed.csv").read_text().splitlines()))
    assert len(rows) == len(output.splitlines()) - 1 and all(row["Result"] in output for row in rows)


@pytest.mark.parametrize("words", ["--debug measure absent.fits", "measure absent.fits --debug"])
def test_debug_gives_the_traceback(words):
    with pytest.raises(ValueError, match=r"absent\.fits"):
        main(words.split())


@pytest.mark.parametrize("setting", ["raise RuntimeError('one\\ntwo')", "config.bands = ['i', 'i']", "1 +"])
def test_any_error_is_one_line(tmp_path, capsys, setting):
    (tmp_path / "settings.py").write_text(setting)
    assert main(["measure", "absent.fits", "-C", str(tmp_path / "settings.py")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("fpfs-shear measure: ") and "absent" not in line
