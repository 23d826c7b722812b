"""The connections and configuration of the shear task."""

from __future__ import annotations

__all__ = ["IMAGE_TYPE_ADVICE", "FpfsShearConfig", "FpfsShearConnections", "table_output"]

import dataclasses
import functools
import importlib.util
from typing import Any

from lsst.daf.butler import StorageClassConfig
from lsst.pex.config import ChoiceField, Field
from lsst.pipe.base import NoWorkFound, PipelineTaskConfig, PipelineTaskConnections
from lsst.pipe.base import connectionTypes as ct

from ..patch.config import PatchConfig
from .reference_stars import find_shards

PATCH = ("skymap", "tract", "patch")
_STORAGE_CLASSES = {"future": "CellCoadd", "legacy": "MultipleCellCoadd", "exposure": "ExposureF"}
IMAGE_TYPE_ADVICE = "set image_type to " + ", ".join(
    f"{key!r} for {name}" for key, name in _STORAGE_CLASSES.items()
)


@functools.cache
def _has_cell_coadds() -> bool:
    return importlib.util.find_spec("lsst.images.cells") is not None and "CellCoadd" in StorageClassConfig()


def table_output(doc: str, name: str, dimensions: tuple[str, ...]) -> ct.Output:
    """Declare an output that is an Arrow table, given its description, dataset type and dimensions."""
    return ct.Output(doc=doc, name=name, storageClass="ArrowTable", dimensions=dimensions)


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
        deferGraphConstraint=True,  # Else the graph would be empty, and nothing could say why.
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
    catalog = table_output("The sources, ordered by cell.", "object_fpfs_patch", PATCH)
    cells = table_output("Every inner cell, measured or not.", "cell_fpfs_patch", PATCH)
    stars = table_output("The masked stars.", "star_mask_fpfs_patch", PATCH)
    masks = table_output("Every mask, with its kind.", "mask_fpfs_patch", PATCH)
    psf_stars = table_output("Stars that test the PSF model.", "psf_star_fpfs_patch", PATCH)
    footprint = table_output("The usable area.", "footprint_fpfs_patch", PATCH)
    schema = ct.InitOutput(
        doc="The schema of the sources.", name="object_fpfs_schema", storageClass="ArrowSchema"
    )

    config: FpfsShearConfig

    def __init__(self, *, config: FpfsShearConfig) -> None:
        super().__init__(config=config)
        self.coadds = dataclasses.replace(self.coadds, storageClass=_STORAGE_CLASSES[config.image_type])
        if config.image_type == "future":
            if not _has_cell_coadds():
                raise ValueError(
                    "image_type = 'future' needs CellCoadd, which this environment lacks. Upgrade "
                    "lsst-images and lsst-daf-butler to 30.0.10 or later, or the stack to a build that has "
                    "lsst.images.cells. For afw coadds, set image_type to 'legacy' or 'exposure'."
                )
            del self.sky_map
        if config.star_source in ("image", "none"):
            del self.reference_stars

    def adjustQuantum(self, inputs: Any, outputs: Any, label: str, data_id: Any) -> Any:
        connection, refs = inputs["coadds"]
        wanted = [ref for ref in refs if ref.dataId["band"] in self.config.all_bands]
        if not any(ref.dataId["band"] in self.config.bands for ref in wanted):
            raise NoWorkFound(f"{data_id} has no coadd in any of the bands {list(self.config.bands)}.")
        if "sky_map" in inputs and not inputs["sky_map"][1]:
            raise ValueError(
                f"image_type = {self.config.image_type!r} needs the dataset {self.sky_map.name}. Add its "
                "collection, usually 'skymaps', to the input collections (-i)."
            )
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
    fast_reader = Field[bool](
        "Decode CellCoadd files with our own reader, where it knows their version; else lsst.images does.",
        default=True,
    )
