"""Simulated coadds in a real SQLite Butler repository."""

from __future__ import annotations

__all__ = [
    "COLLECTION",
    "command_environment",
    "create_repository",
    "pipetask_command",
    "put_coadds",
    "register_tracts",
    "roughen_variance",
]

import hashlib
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from lsst.daf.butler import Butler, Config, DatasetType
from lsst.images import Box
from lsst.images.cells import CellCoadd
from lsst.sphgeom import ConvexPolygon, LonLat, UnitVector3d

from ..patch.ids import LSST_CELLS
from .coadds import Tract

COLLECTION = "coadds"


def create_repository(root: Path, *, lossy: bool = False) -> Butler:
    """Make an empty repository with the bands ugrizy, and return a Butler that writes to `COLLECTION`.

    Parameters
    ----------
    root
        Its folder.
    lossy
        Whether coadds are compressed as in Rubin's releases.
    """
    config = Config()
    if lossy:
        formatter = {
            "formatter": "lsst.images.formatters.GenericFormatter",
            "parameters": {"recipe": "lossy16"},
        }
        config["datastore", "formatters", "CellCoadd"] = formatter
    Butler.makeRepo(root, config)
    butler = Butler.from_config(root, run=COLLECTION)
    # The Butler knows a band only through a filter that has it.
    butler.registry.insertDimensionData("instrument", {"name": "FpfsSim"})
    butler.registry.insertDimensionData(
        "physical_filter", *({"instrument": "FpfsSim", "name": f"sim_{b}", "band": b} for b in "ugrizy")
    )
    dimensions = ("skymap", "tract", "patch", "band")
    butler.registry.registerDatasetType(
        DatasetType("deep_coadd", dimensions, "CellCoadd", universe=butler.dimensions)
    )
    return butler


def _region(tract: Tract, box: Box) -> ConvexPolygon:
    x, y = np.array([[box.x.start, box.x.stop] * 2, [box.y.start] * 2 + [box.y.stop] * 2]) - 0.5
    corners = tract.projection.pixel_to_sky(x=x, y=y)
    return ConvexPolygon(
        [UnitVector3d(LonLat.fromDegrees(corner.ra.deg, corner.dec.deg)) for corner in corners]
    )


def register_tracts(butler: Butler, tracts: Sequence[Tract]) -> None:
    """Insert the dimension records of a skymap.

    Parameters
    ----------
    butler
        From `create_repository`.
    tracts
        All that the skymap has; they share its name and their size.
    """
    name, side = tracts[0].skymap, tracts[0].patches
    sizes = {"tract_max": LSST_CELLS.tract_max, "patch_nx_max": side, "patch_ny_max": side}
    butler.registry.insertDimensionData(
        "skymap", {"name": name, "hash": hashlib.sha1(name.encode()).digest(), **sizes}
    )
    for tract in tracts:
        outer = tract.projection.pixel_frame.bbox.dilated_by(tract.cell_size)
        butler.registry.insertDimensionData(
            "tract", {"skymap": name, "id": tract.id, "region": _region(tract, outer)}
        )
        for patch in map(tract.patch, range(side**2)):
            place = {
                "cell_x": patch.index.x,
                "cell_y": patch.index.y,
                "region": _region(tract, patch.outer_bbox),
            }
            butler.registry.insertDimensionData(
                "patch", {"skymap": name, "tract": tract.id, "id": patch.id, **place}
            )


def roughen_variance(coadds: Iterable[CellCoadd]) -> None:
    """Give each variance plane a real coadd's scatter, from which lossy compression takes its step size.

    Parameters
    ----------
    coadds
        They are changed in place.
    """
    rng = np.random.default_rng(0)
    for coadd in coadds:
        coadd.variance.array[...] *= 0.99 + 0.02 * rng.random(coadd.bbox.shape, dtype=np.float32)


def put_coadds(butler: Butler, coadds: Iterable[CellCoadd]) -> None:
    """Store coadds as ``deep_coadd``.

    Parameters
    ----------
    butler
        From `create_repository`, after `register_tracts`.
    coadds
        Each says where it belongs.
    """
    for coadd in coadds:
        butler.put(
            coadd, "deep_coadd", skymap=coadd.skymap, tract=coadd.tract, patch=coadd.patch.id, band=coadd.band
        )


def command_environment() -> dict[str, str]:
    """Return an environment that finds this Python's own commands, even if it was never activated."""
    return os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])}


def pipetask_command(root: Path, output: str, subset: str = "", pipeline: str = "shear") -> list[str]:
    """Return the words of the command that runs a shipped pipeline on such a repository.

    Parameters
    ----------
    root, output
        The repository's folder, and the output collection.
    subset
        A label or a subset; by default, every task.
    pipeline
        The file's name, without ``.yaml``.
    """
    uri = f"eups://meas_fpfs/pipelines/{pipeline}.yaml" + (f"#{subset}" if subset else "")
    places = ["-b", str(root), "-i", COLLECTION, "-o", output]
    return ["pipetask", "run", *places, "-p", uri, "--register-dataset-types"]
