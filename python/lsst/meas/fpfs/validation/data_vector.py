"""The cosmic-shear data vector of a Gaussian field of known power, applied to measured sources."""

from __future__ import annotations

__all__ = ["Realization", "realize"]

import math
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import hyp1f1

from ..analysis import cosmic_shear
from ..analysis.correlation import correlate, sky_points
from ..analysis.photo_z import in_bin
from ..analysis.selection import ShearedCatalog
from ..simulation.lensing import gaussian_field
from ..simulation.tiling import PIXELS_A_DEGREE, apply_shear, tile

_PLANES = 3
_RMS, _SCALE = 0.03, 6.0  # Of each lens plane's shear; the scale is in arcminutes.
_PROBES = 40_000


class Realization(NamedTuple):
    """Three data vectors in SACC's order, and the jackknife's covariance."""

    measured: np.ndarray
    own: np.ndarray
    """Of this field itself, without noise."""
    expected: np.ndarray
    """Of its power spectrum."""
    covariance: np.ndarray


def _colour(rows: ShearedCatalog | pa.Table) -> np.ndarray:
    blue, red = (np.asarray(rows[f"{band}_apflux"]) for band in "gi")
    return np.asarray(np.arctan2(red, blue))


def _one_plane(kind: str, low: float, high: float) -> float:
    """Return xi_plus or xi_minus of the power exp(-k^2 scale^2), averaged over an annulus."""
    s = np.linspace(low**2, high**2, 200) / (2 * _SCALE) ** 2
    return float(2 * _RMS**2 * np.mean(np.exp(-s) if kind.endswith("plus") else s**2 / 12 * hyp1f1(3, 5, -s)))


def realize(
    catalog: pa.Table, side: int, seed: int, degrees: float, count: int, **options: Any
) -> Realization:
    """Tile a measured patch, put its sources behind one, two or three lens planes, and bin them by colour.

    Parameters
    ----------
    catalog, side
        The patch's sources in g and i, and its width in pixels.
    seed
        Of the tiling and of the field.
    degrees, count
        The width of the square survey, and about how many sources it has.
    **options
        For `cosmic_shear`: ``min_sep``, ``max_sep``, ``nbins`` and ``patches``.
    """
    rng, copies = np.random.default_rng([22, seed]), math.ceil(degrees * PIXELS_A_DEGREE / side)
    share, width = count / copies**2 / len(catalog), copies * side / PIXELS_A_DEGREE
    sources = tile(catalog, side, copies, rng, corner=(30.0, -width / 2), share=share)
    edges = np.array([-4, *np.quantile(_colour(catalog), np.arange(1, _PLANES) / _PLANES) + 1e-9, 4])
    # A source's redshift is the number of planes in front of it. Shear moves some into a neighbouring bin.
    redshift = np.digitize(_colour(sources), edges)
    fields = [
        gaussian_field(rng, round(60 * width + 2 * options["max_sep"]), _RMS, _SCALE) for _ in range(_PLANES)
    ]
    y, x = (np.asarray(sources[axis]) * 60 / PIXELS_A_DEGREE for axis in "yx")
    planes = np.array([field(y, x, redshift) for field in fields])
    shear = np.cumsum(planes, axis=0)[redshift - 1, :, np.arange(len(x))].T
    sources = apply_shear(sources, shear).append_column("redshift", [redshift.astype(float)])

    bins = [in_bin(_colour, *edges[n : n + 2]) for n in range(_PLANES)]
    data = cosmic_shear(
        sources, bins, redshift="redshift", grid=np.arange(_PLANES + 1) + 0.5, num_threads=1, **options
    )
    # The share of each bin that lies behind each plane, by the file's own n(z).
    behind = {name: np.cumsum(tracer.nz[::-1])[::-1] for name, tracer in data.tracers.items()}
    probes = rng.permutation(len(x))[:_PROBES]
    places = [np.asarray(sources[name])[probes] for name in ("ra", "dec")]
    truth = {}
    for name, shares in behind.items():
        g1, g2 = np.tensordot(shares, planes[..., probes], 1)
        truth[name] = sky_points(*places, g1=g1, g2=g2)
    angles = {name: options[name] for name in ("min_sep", "max_sep", "nbins")} | {
        "bin_slop": None,
        "num_threads": 1,
    }
    own = {
        pair: correlate("GG", *(truth[n] for n in dict.fromkeys(pair)), **angles)
        for pair in data.get_tracer_combinations()
    }
    expected = [
        behind[point.tracers[0]]
        @ behind[point.tracers[1]]
        * _one_plane(point.data_type, point["theta_min"], point["theta_max"])
        for point in data.data
    ]
    flat = np.concatenate([getattr(xi, sign) for sign in ("xip", "xim") for xi in own.values()])
    return Realization(data.mean, flat, np.array(expected), data.covariance.dense)
