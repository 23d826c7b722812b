"""The estimator on one cell: masked pixels in, candidates out."""

from __future__ import annotations

__all__ = ["Candidates", "CellEstimator"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .config import EstimatorConfig
from .detection import PeakFinder
from .fields import Band, CellFields, FieldMaker
from .modes import ModeSampler
from .window import Scratch, Window


class Candidates(NamedTuple):
    """The places in a cell whose weight may be above zero, one on each first axis."""

    peaks: np.ndarray
    """(y, x) within the cell."""
    shape_derivatives: np.ndarray
    flux_derivatives: np.ndarray


class CellEstimator:
    """Measures cells one after another. It owns its buffers, so each thread needs its own."""

    def __init__(self, bands: Sequence[Band], window: Window, config: EstimatorConfig) -> None:
        scratch = Scratch(window)
        self.fields = FieldMaker(bands, window, config, scratch)
        self._finder = PeakFinder(window, config, scratch)
        self._sampler = ModeSampler(window.sigma)

    def find_candidates(self, fields: CellFields) -> Candidates:
        """Search the combined value field, and sample every field at what is found."""
        peaks = self._finder.find(fields.combined[0], fields.noise.sigma_0, fields.noise.sigma_q)
        return Candidates(
            peaks,
            self._sampler.for_shapes(fields.combined, peaks),
            self._sampler.for_fluxes(fields.by_band, peaks),
        )
