"""Running the pipeline from a Butler that cannot be written to, such as the Science Platform's."""

from __future__ import annotations

__all__ = ["run_pipeline"]

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
import pyarrow as pa
from astropy.coordinates import angular_separation
from lsst.daf.butler import Butler, MissingCollectionError, MissingDatasetTypeError
from lsst.pipe.base import Pipeline
from lsst.sphgeom import Angle, Circle, LonLat, UnitVector3d
from tqdm.auto import tqdm

from ..summary import patch_summaries_held_back, summarize
from .consolidate import stack_patches
from .shipped import resolve
from .workspace import LABEL, Workspace

_MAX_RADIUS = 10.0


@dataclasses.dataclass(frozen=True)
class _Cone:
    """In degrees."""

    ra: float
    dec: float
    radius: float

    def __post_init__(self) -> None:
        if not (abs(self.ra) <= 360 and abs(self.dec) <= 90 and 0 < self.radius <= _MAX_RADIUS):
            raise ValueError(
                f"A cone is RA, Dec and a radius of at most {_MAX_RADIUS:g}, all in degrees, and not "
                f"{dataclasses.astuple(self)}."
            )

    @property
    def region(self) -> Circle:
        return Circle(UnitVector3d(LonLat.fromDegrees(self.ra, self.dec)), Angle.fromDegrees(self.radius))

    def select(self, table: pa.Table) -> pa.Table:
        angles = map(np.radians, (table["ra"].to_numpy(), table["dec"].to_numpy(), self.ra, self.dec))
        return table.filter(np.degrees(angular_separation(*angles)) <= self.radius)


def _load_pipeline(name: str, files: Sequence[str | os.PathLike], values: Mapping[str, Any]) -> Pipeline:
    pipeline = Pipeline.from_uri(name if ".yaml" in name else f"eups://meas_fpfs/pipelines/{name}.yaml")
    for file in files:
        pipeline.addConfigFile(LABEL, resolve(file))
    for field, value in values.items():
        pipeline.addConfigOverride(LABEL, field, value)
    return pipeline


def _find_skymap(butler: Butler, coadd: str, wanted: str | None) -> str:
    names = [
        record.name
        for record in butler.query_dimension_records("skymap", explain=False)
        if butler.query_datasets(coadd, skymap=record.name, find_first=False, limit=1, explain=False)
    ]
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    advice = f"of the skymaps {names}; name one of those" if names else "of no skymap"
    raise ValueError(f"The collections {list(butler.collections.defaults)} have {coadd} {advice}.")


def run_pipeline(
    butler: Butler | str,
    collections: str | Sequence[str],
    folder: str | os.PathLike,
    *,
    tract: int | None = None,
    cone: Sequence[float] | None = None,
    skymap: str | None = None,
    pipeline: str = "survey",
    config: Mapping[str, Any] | None = None,
    config_files: Sequence[str | os.PathLike] = (),
    cores: int = 1,
    progress: bool = True,
) -> pa.Table:
    """Measure a tract or a cone into a local folder, and return its catalog.

    The Butler is only read. Coadds are fetched a patch at a time and not kept. A second call
    with the same folder measures only the patches that are not there yet.

    Parameters
    ----------
    butler
        A Butler, or its label, address or folder.
    collections
        Those of the coadds and of the reference stars.
    folder
        Its ``repo`` becomes a Butler repository, with all the outputs in the collection ``fpfs``.
    tract, cone
        One of the two. A cone is RA, Dec and radius, in degrees or as astropy quantities.
    skymap
        Needed only if the collections have coadds of several.
    pipeline
        ``"survey"``, ``"shear"``, or a pipeline's file.
    config, config_files
        Values by field, and override files such as ``eups://meas_fpfs/config/dp2.py``, for
        `FpfsShearConfig`. The values are applied last.
    cores
        How many threads to use.
    progress
        Whether to show a progress bar, and a summary at the end.

    Returns
    -------
    catalog : `pyarrow.Table`
        The sources of the tract, or those within the cone.

    Raises
    ------
    ValueError
        If nothing can be measured there, or the folder was begun with other inputs or settings.
    """
    if (tract is None) == (cone is None):
        raise ValueError("Give either a tract or a cone.")
    if cone is not None and len(cone) != 3:
        raise ValueError(f"A cone is RA, Dec and a radius, and not {cone}.")
    within = None if cone is None else _Cone(*(float(u.Quantity(part, u.deg).value) for part in cone))
    graph = _load_pipeline(os.fspath(pipeline), config_files, config or {}).to_graph()
    collections = [collections] if isinstance(collections, str) else list(collections)
    if patterns := [name for name in collections if set(name) & set("*?[")]:
        raise ValueError(
            f"Name the collections in the order to search them, and not by patterns: {patterns}."
        )
    if Path(folder, "butler.yaml").exists():
        raise ValueError(f"{folder} is a Butler repository. Choose another folder for the outputs.")
    with contextlib.ExitStack() as stack:
        try:
            if isinstance(butler, Butler):
                source = butler.clone(collections=collections)
            else:
                source = stack.enter_context(Butler.from_config(butler, collections=collections))
            skymap = _find_skymap(source, graph.tasks[LABEL].inputs["coadds"].dataset_type_name, skymap)
        except (MissingCollectionError, MissingDatasetTypeError) as error:
            raise ValueError(f"Cannot find coadds in {collections}: {error}") from error
        workspace = stack.enter_context(Workspace(Path(folder), source, graph, skymap, cores))
        if within is None:
            patches = workspace.plan("tract = :id", {"id": int(tract or 0)})
        else:
            patches = workspace.plan("patch.region OVERLAPS :cone", {"cone": within.region})
        if not patches:
            place = f"tract {tract}" if cone is None else f"the cone {tuple(cone)}"
            raise ValueError(f"The collections {collections} have no coadds in {place} of {skymap}.")

        waiting = [patch for patch in patches if not workspace.is_done(patch)]
        counts = {"initial": len(patches) - len(waiting), "total": len(patches)}
        with patch_summaries_held_back():
            for patch in tqdm(waiting, desc="Measuring", unit="patch", disable=not progress, **counts):
                workspace.measure(patch)
            workspace.finish_tracts(patches)
        catalogs, cells = (workspace.read(name, patches) for name in ("catalog", "cells"))

    if not catalogs:
        raise ValueError("No patch has anything to measure.")
    if progress:
        print(summarize(stack_patches(cells), unusable_patches=len(patches) - len(cells)))
    return stack_patches(catalogs if within is None else [within.select(table) for table in catalogs])
