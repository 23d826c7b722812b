"""The linear modes and their responses, from tables of derivatives (see `.stencils`)."""

from __future__ import annotations

__all__ = [
    "MAXIMUM_ORDERS",
    "PIXEL_ORDERS",
    "STEPS",
    "Derivatives",
    "LinearModes",
    "follow_maximum",
    "gaussian_flux",
    "linear_modes",
    "respond",
    "sample_modes",
    "shapelets",
    "third_moments",
]

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .sheared import Sheared
from .stencils import MAX_ORDER, new_stencils, sample

type Derivatives = dict[tuple[int, int], Sheared]
"""D[a, b], with its responses."""

STEPS = np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
"""The source's own pixel, then the four steps (dx, dy) of the peak modes."""
PIXEL_ORDERS, MAXIMUM_ORDERS = np.array([4, 2, 2, 2, 2]), np.array([MAX_ORDER])
"""The highest derivative that a response needs at each step; the photon noise needs both fields'."""
_ROOT_2, _ROOT_3, _ROOT_6 = math.sqrt(2), math.sqrt(3), math.sqrt(6)


def sample_modes(
    fields: np.ndarray, peaks: np.ndarray, offsets: np.ndarray, sigma: float, orders: np.ndarray
) -> np.ndarray:
    """Return tables of shape (source, field, step, a, b), given the arguments of `.sample`."""
    out = np.zeros((len(peaks), len(fields), len(orders), orders[0] + 1, orders[0] + 1))
    sample(fields, peaks, offsets, sigma, STEPS, orders, new_stencils(3), out)
    return out


def respond(tables: np.ndarray, order: int) -> Derivatives:
    """Return the derivatives up to an order at a fixed place, from tables of shape (..., 2, a, b).

    Values come from the value field, and responses from the response field.
    """
    values, r = np.moveaxis(tables, (-3, -2, -1), (0, 1, 2))

    def derivative(a: int, b: int) -> Sheared:
        # A shear stretches the galaxy, which is to stretch S and then give its Gaussian back its shape.
        stretch_1, stretch_2 = (a - b) * r[a, b], a * r[a - 1, b + 1] + b * r[a + 1, b - 1]
        blur_1, blur_2 = r[a + 2, b] - r[a, b + 2], 2 * r[a + 1, b + 1]
        return Sheared(
            values[a, b], np.array([-stretch_1 - blur_1, -stretch_2 - blur_2, blur_1 / 4, blur_2 / 4])
        )

    return {(a, b): derivative(a, b) for a in range(order + 1) for b in range(order + 1 - a)}


def follow_maximum(derivatives: Derivatives, tables: np.ndarray, motion: np.ndarray) -> Derivatives:
    """Add to each response what the place's own ``motion`` (x, y), in units of sigma, does to the value."""
    values = tables[..., 0, :, :]
    return {
        (a, b): Sheared(
            d.value, d.response + motion[0] * values[..., a + 1, b] + motion[1] * values[..., a, b + 1]
        )
        for (a, b), d in derivatives.items()
    }


def shapelets(d: Mapping[tuple[int, int], Any]) -> dict[str, Any]:
    """Combine derivatives into polar shapelets, up to the second order or the fourth.

    Parameters
    ----------
    d
        D[a, b] by (a, b), as arrays or as `Sheared`.

    Returns
    -------
    modes : `dict`
        ``m00``, ``m20``, ``m22c`` and ``m22s``; given D[4, 0], also ``m40``, ``m42c``, ``m42s``, ``m44c`` and
        ``m44s``. They are in the pixel frame and the derivatives' unit.
    """
    laplacian = d[2, 0] + d[0, 2]
    modes = {
        "m00": d[0, 0],
        "m20": d[0, 0] + laplacian,
        "m22c": (d[2, 0] - d[0, 2]) / _ROOT_2,
        "m22s": d[1, 1] * _ROOT_2,
    }
    if (4, 0) not in d:
        return modes
    return modes | {
        "m40": d[0, 0] + laplacian * 2 + (d[4, 0] + d[0, 4]) / 2 + d[2, 2],
        "m42c": (d[4, 0] - d[0, 4]) / _ROOT_6 + modes["m22c"] * _ROOT_3,
        "m42s": (d[3, 1] + d[1, 3]) * (2 / _ROOT_6) + modes["m22s"] * _ROOT_3,
        "m44c": (d[4, 0] - d[2, 2] * 6 + d[0, 4]) / (2 * _ROOT_6),
        "m44s": (d[3, 1] - d[1, 3]) * (2 / _ROOT_6),
    }


def third_moments(d: Derivatives) -> tuple[Sheared, Sheared]:
    """Return the complex third derivatives of spin 1 and of spin 3."""
    return d[3, 0] + d[1, 2] + (d[2, 1] + d[0, 3]) * 1j, d[3, 0] - d[1, 2] * 3 + (d[2, 1] * 3 - d[0, 3]) * 1j


class LinearModes(NamedTuple):
    """What a pixel's weight and ellipticity are made of."""

    m00: Sheared
    m20: Sheared
    m22c: Sheared
    m22s: Sheared
    q: Sheared
    """The four peak modes, on the first axis."""


def linear_modes(tables: np.ndarray, sigma: np.ndarray | float) -> LinearModes:
    """Return the linear modes of pixels.

    Parameters
    ----------
    tables
        Of shape (source, field, step, a, b).
    sigma
        The width of each source's smoothing kernel, in pixels.
    """
    by_step = np.moveaxis(tables, 2, 0)
    smooth = respond(by_step, 0)[0, 0]
    # A shear about the source also moves each neighbouring pixel.
    dx, dy = STEPS.T[:, :, None] / sigma
    slope_x, slope_y = by_step[..., 1, 1, 0], by_step[..., 1, 0, 1]
    smooth.response[:2] -= dx * slope_x - dy * slope_y, dy * slope_x + dx * slope_y
    return LinearModes(**shapelets(respond(by_step[0], 2)), q=smooth[:1] - smooth[1:])


def gaussian_flux(tables: np.ndarray, width: np.ndarray, sigma: np.ndarray, motion: np.ndarray) -> Sheared:
    """Return the flux under a Gaussian, 2 pi width^2 M00, which is total for a point source.

    Parameters
    ----------
    tables
        Of shape (source, band, field, 3, 3), under that Gaussian.
    width, sigma
        Of shape (source,): the widths of that Gaussian and of the smoothing kernel, in pixels.
    motion
        Of shape (x or y, cause, source): the response of the source's place, in pixels.

    Returns
    -------
    flux : `Sheared`
        Of shape (source, band), in the image's unit.
    """
    m00 = respond(tables, 0)[0, 0]
    m00.response[2:] *= (sigma / width)[:, None] ** 2  # A PSF's error is reckoned under the kernel.
    m00 = follow_maximum({(0, 0): m00}, tables, (motion / width)[..., None])[0, 0]
    return m00 * (2 * math.pi * width[:, None] ** 2)
