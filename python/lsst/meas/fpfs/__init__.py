"""Weak-lensing shear with the renoised FPFS estimator.

The names in ``__all__`` here and in `lsst.meas.fpfs.analysis` are the public
interface. Each is imported on first use, so that a program pays only for what it needs.
"""

from __future__ import annotations

__all__ = [
    "CellFlag",
    "FpfsConsolidateConfig",
    "FpfsConsolidateTask",
    "FpfsReportConfig",
    "FpfsReportTask",
    "FpfsShearConfig",
    "FpfsShearTask",
    "measure_image",
    "run_pipeline",
]

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .flags import CellFlag
    from .patch.image import measure_image
    from .tasks.config import FpfsShearConfig
    from .tasks.consolidate import FpfsConsolidateConfig, FpfsConsolidateTask
    from .tasks.local_run import run_pipeline
    from .tasks.report import FpfsReportConfig, FpfsReportTask
    from .tasks.shear import FpfsShearTask

_MODULES = {
    "CellFlag": "flags",
    "FpfsConsolidateConfig": "tasks.consolidate",
    "FpfsConsolidateTask": "tasks.consolidate",
    "FpfsReportConfig": "tasks.report",
    "FpfsReportTask": "tasks.report",
    "FpfsShearConfig": "tasks.config",
    "FpfsShearTask": "tasks.shear",
    "measure_image": "patch.image",
    "run_pipeline": "tasks.local_run",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = importlib.import_module(f".{_MODULES[name]}", __name__)
    except AttributeError as error:  # Python would take it to mean that the name does not exist.
        raise ImportError(f"Cannot import {name}: {error}") from error
    return getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
