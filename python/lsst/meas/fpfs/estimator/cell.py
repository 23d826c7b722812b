"""The estimator on one cell: its fields in, candidates out."""

from __future__ import annotations

__all__ = ["Candidates", "CellEstimator", "find_candidates", "new_candidates", "new_estimator"]

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.jit import inline
from .aperture import sample_aperture
from .band_spectra import sample_bands
from .config import EstimatorConfig
from .detection import PeakFinder, find_peaks, new_peak_finder
from .fields import FieldMaker, bound_depth, new_field_maker, sample_depth
from .maxima import MaximumFinder, find_maxima, new_maximum_finder
from .modes import MAXIMUM_ORDERS, PIXEL_ORDERS, STEPS
from .pixels import Band
from .stencils import new_stencils, sample
from .window import Scratch, Window


class Candidates(NamedTuple):
    """The places in a cell whose weight may be above zero, one on each first axis."""

    peaks: np.ndarray
    """The pixel (y, x), within the cell."""
    offsets: np.ndarray
    """From that pixel to the maximum; zero if the sources are pixels."""
    shape_derivatives: np.ndarray
    """Of shape (source, field, a, b); for pixels, with an axis for `.STEPS` after the field."""
    flux_derivatives: np.ndarray
    """Of shape (source, band, field, a, b)."""
    aperture_derivatives: np.ndarray
    """Likewise."""
    depths: np.ndarray
    """For each band, the sky variance here over the cell's."""


class CellEstimator(NamedTuple):
    """Measures cell after cell with one kernel. It owns its buffers, so each thread needs its own."""

    fields: FieldMaker
    peak_finder: PeakFinder
    maximum_finder: MaximumFinder
    at_maxima: bool
    sigma: float
    shape_orders: np.ndarray
    stencils: np.ndarray


def new_estimator(bands: Sequence[Band], window: Window, config: EstimatorConfig) -> CellEstimator:
    """Make an estimator.

    Parameters
    ----------
    bands
        Each band's pixels, on the padded image.
    window
        The geometry of a cell, with its smoothing kernel.
    config
        The estimator's settings.
    """
    scratch, at_maxima = Scratch(window), config.detection == "maxima"
    return CellEstimator(
        new_field_maker(bands, window, config, scratch),
        new_peak_finder(window, config, scratch),
        new_maximum_finder(window, config, scratch),
        at_maxima,
        float(window.sigma),
        MAXIMUM_ORDERS if at_maxima else PIXEL_ORDERS,
        new_stencils(3),
    )


def new_candidates(estimator: CellEstimator, room: int, flux_order: int) -> Candidates:
    """Allocate what `find_candidates` fills; its tables of shapes always have the axis for steps."""
    bands, orders, flux_side = len(estimator.fields.factors), estimator.shape_orders, flux_order + 1
    return Candidates(
        np.zeros((room, 2), np.int64),
        np.zeros((room, 2)),
        np.zeros((room, 2, len(orders), orders[0] + 1, orders[0] + 1)),
        np.zeros((room, bands, 2, flux_side, flux_side), np.float32),
        np.zeros((room, bands, 2, 3, 3), np.float32),
        np.zeros((room, bands)),
    )


@inline
def find_candidates(
    own: CellEstimator,
    cell: np.ndarray,
    weights: np.ndarray,
    sigmas: tuple[float, float],
    corner: tuple[int, int],
    out: Candidates,
    first: int,
) -> int:
    """Search the combined value field, and sample every field at what is found.

    Parameters
    ----------
    own
        With the cell's fields made.
    cell, weights, sigmas
        What `.adopt_cell` took, and the bands' weights, sigma_0 and sigma_q that it gave.
    corner
        The cell's first pixel on the padded image.
    out, first
        From `new_candidates`, and its first free row.

    Returns
    -------
    last : `int`
        The next free row, or -1 if there was too little room.
    """
    fields, peaks, offsets = own.fields, out.peaks[first:], out.offsets[first:]
    depths = bound_depth(fields, cell, weights, corner)
    if own.at_maxima:
        count = find_maxima(own.maximum_finder, fields.combined[0], sigmas[0] * depths[0], peaks, offsets)
    else:
        count = find_peaks(own.peak_finder, fields.combined[0], sigmas, depths, peaks)
    if count == len(peaks):
        return -1

    peaks, offsets, shapes = peaks[:count], offsets[:count], out.shape_derivatives[first:]
    sample(fields.combined, peaks, offsets, own.sigma, STEPS, own.shape_orders, own.stencils, shapes)
    sample_bands(fields.spectra, peaks, offsets, out.flux_derivatives[first:])
    sample_aperture(fields.aperture, peaks, offsets, out.aperture_derivatives[first:])
    sample_depth(fields, cell, corner, peaks, out.depths[first:])
    return first + count
