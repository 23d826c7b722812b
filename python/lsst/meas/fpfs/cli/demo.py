"""``fpfs-shear demo``."""

from __future__ import annotations

__all__ = ["run"]

import importlib
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from lsst.daf.butler import Butler

from ..simulation.repository import (
    command_environment,
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
    roughen_variance,
)

_MARKER = ".fpfs-demo"


def _claim(folder: Path) -> Path:
    """Return where the repository goes, in a folder that is new, empty, or an earlier demo's."""
    if not (folder / _MARKER).exists() and folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} has other files in it; name another folder.")
    shutil.rmtree(folder / "repo", ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    return folder / "repo"


def run(words: Sequence[str]) -> None:
    """Simulate a patch, run survey.yaml on it, and show the result; the words are [cluster] [FOLDER]."""
    name, folders = ("cluster", words[1:]) if "cluster" in words[:1] else ("shear", words)
    if len(folders) > 1:
        raise ValueError(f"The arguments are [cluster] [FOLDER], not {shlex.join(words)}.")
    demo = importlib.import_module(f".demo_{name}", __package__)
    folder = Path(folders[0] if folders else "demo")
    repository, environment = _claim(folder), command_environment()

    print(f"Drawing a patch into {repository} ...", flush=True)
    # On a first run the kernels compile meanwhile; if that fails, pipetask compiles them or says why not.
    with subprocess.Popen(["fpfs-shear", "warm"], env=environment, stdout=subprocess.DEVNULL):
        coadds = demo.simulate()
        roughen_variance(coadds.values())
        with create_repository(repository, lossy=True) as butler:
            register_tracts(butler, [demo.TRACT])
            put_coadds(butler, coadds.values())
    command = pipetask_command(repository, "shear", "catalogs", pipeline="survey")
    print(f"\n$ {shlex.join(command)}\n", flush=True)
    if status := subprocess.run(command, env=environment, check=False).returncode:
        raise ChildProcessError(f"pipetask failed with status {status}.")

    print()
    with Butler.from_config(repository, collections="shear") as butler:
        place = {"skymap": demo.TRACT.skymap, "tract": demo.TRACT.id, "patch": 0}
        demo.show(coadds, lambda dataset: butler.get(dataset, place), folder)
