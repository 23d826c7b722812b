"""A set of files is written all or nothing."""

import os
import signal
import subprocess
import sys

import pytest

from lsst.meas.fpfs.outputs import Outputs, check_outputs


@pytest.fixture(params=["nameless", "named"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "a").write_text("old")
    return tmp_path


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_files_appear_together(folder):
    (folder / "a").chmod(0o640)
    with Outputs() as outputs:
        outputs.open(folder / "a").write(b"new")
        with outputs.open(folder / "more" / "b") as stream:
            stream.write(b"closed")
        outputs.path(folder / "c").write_text("by name")
        assert (folder / "a").read_text() == "old"
    assert contents(folder) == {"a": "new", "more/b": "closed", "c": "by name"}
    assert (folder / "a").stat().st_mode & 0o777 == 0o640


def test_a_failure_keeps_the_earlier_files(folder):
    with pytest.raises(OSError, match=r"No space.*/b'"), Outputs() as outputs:
        outputs.open(folder / "a").write(b"new")
        outputs.path(folder / "b").write_text("half")
        raise OSError(28, "No space left on device")
    assert contents(folder) == {"a": "old"}


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="needs nameless files")
def test_a_kill_leaves_nothing(tmp_path):
    (tmp_path / "a").write_text("old")
    program = (
        "import os, sys; from lsst.meas.fpfs.outputs import Outputs\n"
        "with Outputs() as outputs: outputs.open(sys.argv[1]).write(bytes(10**5)); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path / "a"]).returncode == -signal.SIGKILL
    assert contents(tmp_path) == {"a": "old"}


def test_an_input_is_safe_under_any_name(folder):
    (folder / "soft").symlink_to("a")
    (folder / "hard").hardlink_to(folder / "a")
    for name in ("a", "soft", "hard"):
        with pytest.raises(ValueError, match="overwrite the input"), Outputs([None, folder / "a"]) as outputs:
            outputs.open(folder / name)
    with pytest.raises(ValueError, match="not a folder"):
        check_outputs([folder / "a" / "b"])
    with pytest.raises(ValueError, match="not an ordinary file"):
        check_outputs([folder])
