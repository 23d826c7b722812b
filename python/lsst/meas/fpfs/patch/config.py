"""The settings of a patch's measurement."""

from __future__ import annotations

__all__ = ["PatchConfig"]

import hashlib
import json
import math
import re
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from lsst.pex.config import DictField, Field, FieldValidationError, ListField

from ..estimator.config import EstimatorConfig, bounded_field
from ..masks.config import MaskConfig
from ..noise.config import NoiseConfig
from ..psf.config import PsfConfig
from ..schema import object_schema

# These change no shape and no weight, so they are left out of the note "settings".
_NOT_MEASUREMENT = {"release_id", "skymap_rings", "flux_only_bands", "correct_psf"}


def _is_band_name(name: str) -> bool:
    return re.fullmatch(r"[\w-]+", name) is not None


class PatchConfig(EstimatorConfig, NoiseConfig, MaskConfig, PsfConfig):
    """The fields of `FpfsShearConfig` that do not concern the Butler."""

    bands = ListField[str](
        "Bands to combine for detection and shapes; a patch uses those that it has.",
        default=["g", "r", "i", "z"],
        minLength=1,
        itemCheck=_is_band_name,
    )
    flux_only_bands = ListField[str](
        "Further bands, measured for their fluxes alone.", default=[], itemCheck=_is_band_name
    )
    align_bands = Field[bool](
        "Measure from the galaxies how far each band lies from where its PSF stamps say, and correct that.",
        default=True,
    )
    match_seams = Field[bool](
        "Where the PSF jumps between cells, bring the neighbours' pixels to each cell's own PSF, so that the "
        "seam mask need take only the greatest jumps. If None, that is done with learned weights.",
        default=None,
        optional=True,
    )
    background = Field[str](
        "The background to have subtracted: its name, 'none', or 'stored' to leave the pixels as they are.",
        default="stored",
        check=bool,
    )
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

    @property
    def matches_seams(self) -> bool:
        return self.weighting == "learned" if self.match_seams is None else self.match_seams

    @property
    def notes(self) -> dict[str, Any]:
        """The settings that the tables' notes record."""
        correct_psf = self.detection == "maxima" if self.correct_psf is None else self.correct_psf
        values = {
            name: repr(getattr(self, name)) for name in PatchConfig._fields if name not in _NOT_MEASUREMENT
        }
        digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]
        return super().notes | {"correct_psf": correct_psf, "settings": digest}

    @property
    def object_schema(self) -> pa.Schema:
        return object_schema(self.all_bands, self.detection == "maxima")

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
