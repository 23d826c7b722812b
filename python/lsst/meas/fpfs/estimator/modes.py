"""The linear modes and their shear responses.

Every mode is a sum of derivatives of S, the deconvolved and smoothed image. A
table of derivatives has D[a, b] = sigma^(a + b) d^a/dx^a d^b/dy^b S on its last axes.
"""

from __future__ import annotations

__all__ = ["LinearModes", "ModeSampler", "aperture_flux", "linear_modes", "make_stencils", "shapelets"]

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from ..kernels.jit import inline, kernel
from ..kernels.lanes import WIDTH, load, store, zero
from ..kernels.memory import aligned_zeros
from .sheared import Sheared
from .window import RIM, STENCIL_SIGMA

_RADIUS = RIM - 1
_ORDERS = 5
# The source's own pixel, then the four steps (dx, dy) of the peak modes.
_PLACES = np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
# The highest derivative needed at each place, of the value field and of the response field.
_SHAPE_ORDERS, _FLUX_ORDERS = np.array([[2, 0, 0, 0, 0], [4, 2, 2, 2, 2]]), np.array([[0], [2]])
_ROOT_2, _ROOT_3, _ROOT_6 = math.sqrt(2), math.sqrt(3), math.sqrt(6)


def make_stencils(sigma: float, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """Return Hermite-Gaussian taps of shape (..., order, tap), centred ``offset`` past the middle one."""
    t = (np.arange(-_RADIUS, _RADIUS + 1) - np.asarray(offset)[..., None]) / STENCIL_SIGMA
    gaussian = np.exp(-0.5 * t**2) / (math.sqrt(2 * math.pi) * STENCIL_SIGMA)
    stencils = (
        hermite_e.hermevander(t, _ORDERS - 1)
        * (sigma / STENCIL_SIGMA) ** np.arange(_ORDERS)
        * gaussian[..., None]
    )
    return np.ascontiguousarray(stencils.swapaxes(-1, -2), dtype=np.float32)


@inline
def _differentiate(
    field: np.ndarray,
    y: int,
    x: int,
    along_y: np.ndarray,
    along_x: np.ndarray,
    line: np.ndarray,
    order: int,
    out: np.ndarray,
) -> None:
    """Fill the table of derivatives up to a total ``order``, at one pixel of the cell."""
    width = field.shape[1]
    corner = (y + RIM - _RADIUS) * width + x + RIM - _RADIUS
    # The detection weight magnifies rounding in S, so sum differences from the middle row and add that back.
    middle = load(field, corner + _RADIUS * width)
    store(line, WIDTH, middle)
    for b in range(order + 1):
        total, weight = zero(), 0.0
        for tap in range(2 * _RADIUS + 1):
            total = total + (load(field, corner + tap * width) - middle) * along_y[b, tap]
            weight += along_y[b, tap]
        store(line, 0, total)
        for a in range(order + 1 - b):
            derivative = 0.0
            for tap in range(2 * _RADIUS + 1):
                derivative += (line[tap] + weight * line[WIDTH + tap]) * along_x[a, tap]
            out[a, b] = derivative


@kernel
def _sample(
    fields: np.ndarray,
    peaks: np.ndarray,
    orders: np.ndarray,
    stencils: np.ndarray,
    line: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[peak, field, place] to the order in orders[field % 2, place].

    ``stencils`` has shape (1 or peak, y or x, order, tap).
    """
    for peak in range(len(peaks)):
        along_y, along_x = stencils[peak % len(stencils), 0], stencils[peak % len(stencils), 1]
        for field in range(len(fields)):
            for place in range(orders.shape[1]):
                y, x = peaks[peak, 0] + _PLACES[place, 1], peaks[peak, 1] + _PLACES[place, 0]
                _differentiate(
                    fields[field],
                    y,
                    x,
                    along_y,
                    along_x,
                    line,
                    orders[field % 2, place],
                    out[peak, field, place],
                )


class ModeSampler:
    """Takes derivatives of fields at given pixels (y, x) of the cell."""

    def __init__(self, sigma: float) -> None:
        self._stencils = make_stencils(sigma, np.zeros((1, 2)))
        self._line = aligned_zeros(2 * WIDTH)

    def for_shapes(
        self, fields: np.ndarray, peaks: np.ndarray, stencils: np.ndarray | None = None
    ) -> np.ndarray:
        """Sample the two fields for `linear_modes`; a pair of ``stencils`` a peak moves it off the grid."""
        out = np.zeros((len(peaks), 2, len(_PLACES), _ORDERS, _ORDERS))
        _sample(
            fields, peaks, _SHAPE_ORDERS, self._stencils if stencils is None else stencils, self._line, out
        )
        return out

    def for_fluxes(self, fields: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        """Sample fields of shape (band, 2, y, x) for `aperture_flux`."""
        out = np.zeros((len(peaks), 2 * len(fields), 1, 3, 3))
        _sample(fields.reshape(-1, *fields.shape[2:]), peaks, _FLUX_ORDERS, self._stencils, self._line, out)
        return out.reshape(len(peaks), len(fields), 2, 3, 3)


def _m22(d: np.ndarray) -> np.ndarray:
    return np.stack([(d[..., 2, 0] - d[..., 0, 2]) / _ROOT_2, _ROOT_2 * d[..., 1, 1]])


def shapelets(d: np.ndarray) -> dict[str, np.ndarray]:
    """Turn tables of derivatives into polar shapelets; those with spin have (cosine, sine) in front."""
    m00, laplacian, m22 = d[..., 0, 0], d[..., 2, 0] + d[..., 0, 2], _m22(d)
    xxxx, xxxy, xxyy, xyyy, yyyy = (d[..., 4 - b, b] for b in range(_ORDERS))
    return {
        "m00": m00,
        "m20": m00 + laplacian,
        "m22": m22,
        "m40": m00 + 2 * laplacian + (xxxx + 2 * xxyy + yyyy) / 2,
        "m42": np.stack([xxxx - yyyy, 2 * (xxxy + xyyy)]) / _ROOT_6 + _ROOT_3 * m22,
        "m44": np.stack([xxxx - 6 * xxyy + yyyy, 4 * (xxxy - xyyy)]) / (2 * _ROOT_6),
    }


class LinearModes(NamedTuple):
    """What the weights and the ellipticity are made of."""

    m00: Sheared
    m20: Sheared
    m22c: Sheared
    m22s: Sheared
    q: Sheared
    """The four peak modes, on the first axis."""


def linear_modes(derivatives: np.ndarray, sigma: np.ndarray | float) -> LinearModes:
    """Take values from the value field and responses from the response field."""
    values, responses = derivatives[:, 0].swapaxes(0, 1), derivatives[:, 1].swapaxes(0, 1)
    value, response = shapelets(values[0]), shapelets(responses[0])
    round_part = (response["m00"] - response["m40"]) / _ROOT_2
    m44c, m44s = _ROOT_3 * response["m44"]

    # A shear about the source both distorts S at a neighbouring pixel and moves it.
    dx, dy = _PLACES.T[:, :, None] / sigma
    slope_x, slope_y = responses[..., 1, 0], responses[..., 0, 1]
    moved = np.stack([dx * slope_x - dy * slope_y, dy * slope_x + dx * slope_y])
    smooth = Sheared(values[..., 0, 0], -_ROOT_2 * _m22(responses) - moved)
    return LinearModes(
        m00=smooth[0],
        m20=Sheared(value["m20"], -_ROOT_6 * response["m42"]),
        m22c=Sheared(value["m22"][0], np.stack([round_part - m44c, -m44s])),
        m22s=Sheared(value["m22"][1], np.stack([-m44s, round_part + m44c])),
        q=smooth[:1] - smooth[1:],
    )


def aperture_flux(derivatives: np.ndarray, sigma: float) -> Sheared:
    """Return 2 pi sigma^2 M00, the total flux of a point source, with shape (source, band)."""
    return Sheared(derivatives[:, :, 0, 0, 0], -_ROOT_2 * _m22(derivatives[:, :, 1])) * (
        2 * math.pi * sigma**2
    )
