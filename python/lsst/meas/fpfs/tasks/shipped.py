"""The pipelines, configs and BPS files that come with the package."""

from __future__ import annotations

__all__ = ["resolve"]

import os

from lsst.resources import ResourcePath


def resolve(file: str | os.PathLike) -> str:
    """Turn ``eups://meas_fpfs/...`` into a path, which is all that a config override takes.

    Parameters
    ----------
    file
        Such an address, or a path, which is returned as it is.

    Returns
    -------
    path : `str`
        The local file.
    """
    if not (name := os.fspath(file)).startswith("eups://"):
        return name
    with ResourcePath(name).as_local() as local:
        return local.ospath
