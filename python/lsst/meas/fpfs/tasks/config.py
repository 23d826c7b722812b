"""The connections and configuration of the shear task."""

from __future__ import annotations

__all__ = ["FpfsShearConfig", "FpfsShearConnections"]

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any

from lsst.pex.config import ChoiceField, DictField, Field, FieldValidationError, ListField
from lsst.pipe.base import NoWorkFound, PipelineTaskConfig, PipelineTaskConnections
from lsst.pipe.base import connectionTypes as ct

from ..estimator.config import EstimatorConfig, bounded_field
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


def _is_band_name(name: str) -> bool:
    return re.fullmatch(r"[\w-]+", name) is not None


class FpfsShearConfig(PipelineTaskConfig, EstimatorConfig, pipelineConnections=FpfsShearConnections):
    """Configuration of `FpfsShearTask`."""

    bands = ListField[str](
        "Bands to combine for detection and shapes; a patch uses those that it has.",
        default=["g", "r", "i", "z"],
        minLength=1,
        itemCheck=_is_band_name,
    )
    flux_only_bands = ListField[str](
        "Further bands, measured for their fluxes alone.", default=[], itemCheck=_is_band_name
    )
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
    background = Field[str](
        "The background to have subtracted: its name, 'none', or 'stored' to leave the pixels as they are.",
        default="stored",
        check=bool,
    )
    mask_planes = ListField[str](
        "Mask planes whose pixels are set to zero; their legacy names count too.",
        default=["NO_DATA", "SATURATED", "INTERPOLATED", "COSMIC_RAY"],
    )
    noise_covariance = ListField[float](
        "The noise's covariance by lag over the sky variance, as the rows of an odd square. If empty, it is "
        "measured from the noise realization, and generated noise is white where there is none.",
        default=[],
        itemCheck=math.isfinite,
    )
    noise_level_tolerance = bounded_field(
        "Fractional difference between the variances of the noise realization and the sky that is reported.",
        0.02,
        0,
    )

    star_source = ChoiceField[str](
        "Where bright stars come from.",
        default="auto",
        optional=False,
        allowed={
            "auto": "The reference catalog where it exists, and the image for any star that it lacks.",
            "catalog": "The reference catalog alone; it is an error if it is absent.",
            "image": "The image alone.",
            "none": "Mask no stars.",
        },
    )
    star_magnitude_limit = bounded_field("Stars brighter than this AB magnitude are masked.", 18.0, 0, 25)
    star_flux_column = Field[str](
        "The reference catalog's flux column, in nJy.", default="phot_g_mean_flux", check=bool
    )
    star_radii = DictField[float, float](
        "Mask radius in arcseconds by magnitude, interpolated in its logarithm and constant beyond the "
        "ends. If empty, and for saturated stars found in the image, a mask ends where the star meets "
        "1 sigma of the noise.",
        default={},
        keyCheck=math.isfinite,
        itemCheck=lambda radius: 0 < radius <= 180,
    )
    max_star_radius = bounded_field("The greatest radius of a star's mask, in arcseconds.", 90.0, 1, 180)

    skymap_rings = DictField[str, int](
        "The number of rings of each rings skymap with raStart = 0, from which tracts' inner regions follow.",
        default={"lsst_cells_v1": 120, "lsst_cells_v2": 120, "hsc_rings_v1": 120},
        itemCheck=lambda rings: rings > 0,
    )
    release_id = bounded_field("The data release, packed into objectId.", 0, 0, 63)

    @property
    def all_bands(self) -> tuple[str, ...]:
        """The bands that have columns."""
        return (*self.bands, *self.flux_only_bands)

    def validate(self) -> None:
        super().validate()
        for name, problem in self._find_problems():
            raise FieldValidationError(getattr(type(self), name), self, problem)

    def _find_problems(self) -> Iterable[tuple[str, str]]:
        if len(set(self.bands)) != len(self.bands):
            yield "bands", f"{list(self.bands)} names a band twice."
        if len(set(self.all_bands)) != len(self.all_bands):
            yield "flux_only_bands", f"{list(self.flux_only_bands)} repeats a band, or one that is in bands."
        if lags := list(self.noise_covariance):
            side = math.isqrt(len(lags))
            if side**2 != len(lags) or side % 2 == 0 or side > 31:
                yield "noise_covariance", f"{len(lags)} values do not make an odd square of side 31 or less."
            peak = lags[len(lags) // 2]
            if not 0 < peak == max(lags) or any(
                abs(a - b) > 1e-6 * peak for a, b in zip(lags, lags[::-1], strict=True)
            ):
                yield (
                    "noise_covariance",
                    "It must be symmetric about its centre, and greatest and positive there.",
                )
