"""The estimator on one cell: masked pixels in, candidates out."""

from __future__ import annotations

__all__ = ["Candidates", "CellEstimator"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .config import EstimatorConfig
from .detection import PeakFinder
from .fields import Band, CellFields, FieldMaker
from .maxima import MaximumFinder
from .modes import ModeSampler
from .window import Scratch, Window


class Candidates(NamedTuple):
    """The places in a cell whose weight may be above zero, one on each first axis."""

    peaks: np.ndarray
    """The pixel (y, x), within the cell."""
    offsets: np.ndarray
    """From that pixel to the maximum; zero if the sources are pixels."""
    shape_derivatives: np.ndarray
    flux_derivatives: np.ndarray
    aperture_derivatives: np.ndarray
    depths: np.ndarray
    """For each band, the sky variance here over the cell's."""


class CellEstimator:
    """Measures cell after cell with one kernel. It owns its buffers, so each thread needs its own.

    Parameters
    ----------
    bands
        Each band's pixels, on the padded image.
    window
        The geometry of a cell, with its smoothing kernel.
    config
        The estimator's settings.
    """

    def __init__(self, bands: Sequence[Band], window: Window, config: EstimatorConfig) -> None:
        scratch = Scratch(window)
        self.fields = FieldMaker(bands, window, config, scratch)
        self._snr_floor = config.snr_min - config.omega_snr
        self._finder = (
            MaximumFinder(window, scratch)
            if config.detection == "maxima"
            else PeakFinder(window, config, scratch)
        )
        self._sampler = ModeSampler(window.sigma)

    def find_candidates(self, fields: CellFields) -> Candidates:
        """Search the combined value field, and sample every field at what is found.

        Parameters
        ----------
        fields
            From ``self.fields.make``.

        Returns
        -------
        candidates : `Candidates`
            In the cell's pixels and the image's unit.
        """
        noise, values = fields.noise, fields.combined[0]
        if isinstance(self._finder, MaximumFinder):
            peaks, offsets = self._finder.find(
                values, self._snr_floor * noise.sigma_0 * fields.depth_range[0]
            )
            shapes = self._sampler.for_maxima(fields.combined, peaks, offsets)
        else:
            peaks = self._finder.find(values, noise.sigma_0, noise.sigma_q, fields.depth_range)
            offsets = np.zeros(peaks.shape)
            shapes = self._sampler.for_shapes(fields.combined, peaks, offsets)
        if len(fields.by_band) == 1 and isinstance(self._finder, MaximumFinder):
            fluxes = shapes[:, None, :, :3, :3]
        else:
            fluxes = self._sampler.for_fluxes(fields.by_band, peaks, offsets)
        apertures = self.fields.sample_aperture(peaks + offsets)
        depths = self.fields.sample_depth(fields.corner, peaks)
        return Candidates(peaks, offsets, shapes, fluxes, apertures, depths)
