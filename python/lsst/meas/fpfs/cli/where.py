"""``fpfs-shear where``."""

from __future__ import annotations

__all__ = ["run"]

from pathlib import Path

from lsst.resources import ResourcePath


def run() -> None:
    """Print what ``eups://meas_fpfs`` stands for, since pipetask's -C takes only a path."""
    with ResourcePath("eups://meas_fpfs/pipelines/shear.yaml").as_local() as pipeline:
        print(Path(pipeline.ospath).resolve().parent.parent)
