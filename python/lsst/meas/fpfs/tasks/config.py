"""The connections and configuration of the shear task."""

from __future__ import annotations

__all__ = ["FpfsShearConfig", "FpfsShearConnections"]

import dataclasses
from typing import Any

from lsst.pex.config import ChoiceField
from lsst.pipe.base import NoWorkFound, PipelineTaskConfig, PipelineTaskConnections
from lsst.pipe.base import connectionTypes as ct

from ..patch.config import PatchConfig
from .reference_stars import find_shards

PATCH = ("skymap", "tract", "patch")
_STORAGE_CLASSES = {"future": "CellCoadd", "legacy": "MultipleCellCoadd", "exposure": "ExposureF"}


class FpfsShearConnections(PipelineTaskConnections, dimensions=PATCH):
    """The datasets of one patch."""

    coadds = ct.Input(
        doc="The coadd in each band.",
        name="deep_coadd",
        storageClass="CellCoadd",
        dimensions=(*PATCH, "band"),
        multiple=True,
        deferLoad=True,
    )
    sky_map = ct.Input(
        doc="The skymap; read for afw inputs only.",
        name="skyMap",
        storageClass="SkyMap",
        dimensions=("skymap",),
    )
    reference_stars = ct.PrerequisiteInput(
        doc="Shards of the catalog of bright stars.",
        name="the_monster_20250219",
        storageClass="SimpleCatalog",
        dimensions=("htm7",),
        multiple=True,
        deferLoad=True,
        minimum=0,
        lookupFunction=find_shards,
    )
    catalog = ct.Output(
        doc="The sources, ordered by cell.",
        name="object_fpfs_patch",
        storageClass="ArrowTable",
        dimensions=PATCH,
    )
    cells = ct.Output(
        doc="A row for every inner cell.", name="cell_fpfs_patch", storageClass="ArrowTable", dimensions=PATCH
    )
    stars = ct.Output(
        doc="The masked stars.", name="star_mask_fpfs_patch", storageClass="ArrowTable", dimensions=PATCH
    )
    schema = ct.InitOutput(
        doc="The schema of the sources.", name="object_fpfs_schema", storageClass="ArrowSchema"
    )

    config: FpfsShearConfig

    def __init__(self, *, config: FpfsShearConfig) -> None:
        super().__init__(config=config)
        self.coadds = dataclasses.replace(self.coadds, storageClass=_STORAGE_CLASSES[config.image_type])
        if config.image_type == "future":
            del self.sky_map
        if config.star_source in ("image", "none"):
            del self.reference_stars

    def adjustQuantum(self, inputs: Any, outputs: Any, label: str, data_id: Any) -> Any:
        connection, refs = inputs["coadds"]
        wanted = [ref for ref in refs if ref.dataId["band"] in self.config.all_bands]
        if not any(ref.dataId["band"] in self.config.bands for ref in wanted):
            raise NoWorkFound(f"{data_id} has no coadd in any of the bands {list(self.config.bands)}.")
        adjusted = {"coadds": (connection, wanted)}
        super().adjustQuantum({**inputs, **adjusted}, outputs, label, data_id)
        return adjusted, {}


class FpfsShearConfig(PipelineTaskConfig, PatchConfig, pipelineConnections=FpfsShearConnections):
    """Configuration of `FpfsShearTask`."""

    image_type = ChoiceField[str](
        "The type of the input coadds.",
        default="future",
        optional=False,
        allowed={
            "future": "lsst.images.cells.CellCoadd.",
            "legacy": "lsst.cell_coadds.MultipleCellCoadd; needs afw.",
            "exposure": "lsst.afw.image.ExposureF, which is cut into cells; needs afw.",
        },
    )
