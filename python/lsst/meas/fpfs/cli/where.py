"""``fpfs-shear where``."""

from __future__ import annotations

__all__ = ["run"]

from pathlib import Path

from ..tasks.shipped import resolve


def run() -> None:
    """Print what ``eups://meas_fpfs`` stands for, since pipetask's -C takes only a path."""
    print(Path(resolve("eups://meas_fpfs/pipelines/shear.yaml")).resolve().parent.parent)
