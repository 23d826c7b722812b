"""Mean shear against quantities on which it must not depend, and about places that have no mass."""

from __future__ import annotations

__all__ = ["NullTest", "bin_edges", "run_null_tests", "shear_about"]

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..columns import Columns
from ..jackknife import jackknife
from ..sample import Sample, group_rows, make_sample
from ..selection import Selection
from .significance import ChiSquare, chi_square_of_groups, chi_square_of_ratios

_BINS = 6
_MIN_GROUPS_A_BIN = 5
_MANY_PATCHES = 50


class _Quantity(NamedTuple):
    title: str
    label: str
    least_spread: float = 0.0
    """With a smaller rms, a slope would mean nothing."""


_QUANTITIES = {
    "psf_e1": _Quantity("PSF e1", "PSF $e_1$", 0.001),
    "psf_e2": _Quantity("PSF e2", "PSF $e_2$", 0.001),
    "psf_size": _Quantity("PSF size", "PSF size [arcsec]", 0.002),
    "fpfs_snr": _Quantity("S/N", r"$\log_{10}$ S/N"),
    "mask_value": _Quantity("mask value", "Mask value [1/1000]"),
    "cell_edge_distance": _Quantity("place in the cell", "Distance from the cell's edge [pixels]"),
}


class NullTest(NamedTuple):
    """Components in bins, of which there is one if the quantity does not vary, and none without data."""

    name: str
    """For the metrics."""
    title: str
    label: str
    """Of the bins' axis."""
    centres: np.ndarray = np.zeros(0)
    shear: np.ndarray = np.zeros((2, 0))
    """Shape (2, bins), as is `error`."""
    error: np.ndarray = np.zeros((2, 0))
    significance: ChiSquare = ChiSquare()
    slope: np.ndarray = np.full(2, np.nan)
    slope_error: np.ndarray = np.full(2, np.nan)


def _independent_groups(columns: Columns) -> np.ndarray:
    """Prefer patches where there are enough, since their scatter holds most of the cosmic shear."""
    patch = group_rows(columns, "patch") if "patch" in columns else np.zeros(1)
    return patch if patch.max() + 1 >= _MANY_PATCHES else group_rows(columns, "cell")


def bin_edges(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Split at quantiles; a least value that most rows share gets a bin of its own."""
    rounded = np.round(values, 5)
    above = rounded[rounded > rounded.min()]
    if len(above) == 0:
        return np.array([-np.inf, np.inf])
    if len(above) < len(values) / 2:
        cuts = np.quantile(above, [0, 0.5], method="lower")
    else:
        cuts = np.quantile(rounded, np.arange(1, _BINS) / _BINS, method="lower")
    edges = [-np.inf]
    for cut in np.unique(cuts) - 5e-6:
        sides = ((values >= edges[-1]) & (values < cut), values >= cut)
        if all(np.count_nonzero(np.bincount(group[side])) >= _MIN_GROUPS_A_BIN for side in sides):
            edges.append(cut)
    return np.array([*edges, np.inf])


def _between(name: str, low: float, high: float) -> Selection:
    return lambda rows: (rows[name] >= low) & (rows[name] < high)


def _slopes(centres: np.ndarray, shear: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # The slope of a weighted line is a fixed sum over the bins, so their covariance carries over.
    precision = 1 / np.diag(covariance).reshape(shear.shape)
    offset = centres - np.average(np.broadcast_to(centres, shear.shape), axis=1, weights=precision)[:, None]
    factors = precision * offset / np.sum(precision * offset**2, axis=1, keepdims=True)
    blocks = covariance.reshape(2, len(centres), 2, -1)[[0, 1], :, [0, 1]]
    return np.sum(factors * shear, axis=1), np.sqrt(np.einsum("ia,iab,ib->i", factors, blocks, factors))


def _null_test(columns: Columns, name: str, whole: Sample, group: np.ndarray) -> NullTest:
    # The first schema has only unweighted moments, which follow the noise at a stamp's edge.
    column = weighted if (weighted := name.replace("psf_", "psf_weighted_")) in columns else name
    values, (title, label, least_spread) = columns[column], _QUANTITIES[name]
    known = np.isfinite(values)
    used, edges = (whole.weight > 0) & known, np.array([-np.inf, np.inf])
    if not used.any():
        return NullTest(name, f"Shear against {title}", label)
    if np.std(values[used]) > least_spread:
        edges = bin_edges(values[used], group[used])
    centres, sums = [], []
    for low, high in itertools.pairwise(edges):
        weight, ellipticity, response = make_sample(columns, _between(column, low, high))
        inside = values[weight != 0]
        centres.append(
            np.average(np.log10(inside) if name == "fpfs_snr" else inside, weights=weight[weight != 0])
        )
        sums.append([np.bincount(group, term) for term in (*ellipticity, response[0, 0], response[1, 1])])
    terms: np.ndarray = np.array(sums).swapaxes(0, 1)
    top, bottom = terms[:2], terms[2:]
    shear, covariance = jackknife(np.concatenate(top), np.concatenate(bottom))
    shear, error = shear.reshape(2, -1), np.sqrt(np.diag(covariance)).reshape(2, -1)
    test = NullTest(name, f"Shear against {title}", label, np.array(centres), shear, error)
    if len(centres) == 1 or not error.all():
        return test
    slope, slope_error = _slopes(test.centres, shear, covariance)
    return test._replace(significance=chi_square_of_ratios(top, bottom), slope=slope, slope_error=slope_error)


def run_null_tests(columns: Columns) -> list[NullTest]:
    """Bin the primary rows, if there are any, with selection responses; test that the bins agree."""
    whole = make_sample(columns)
    if not whole.weight.any():
        return []
    group = _independent_groups(columns)
    return [_null_test(columns, name, whole, group) for name in _QUANTITIES]


def shear_about(
    columns: Columns, centres: dict[str, np.ndarray], reach: float, name: str, what: str
) -> NullTest:
    """Bin the tangential and cross shear by the distance in pixels to the nearest of some centres."""
    weight, ellipticity, response = make_sample(columns)
    group, offset = _independent_groups(columns), np.full(len(weight), np.inf, dtype=complex)
    for tract in np.unique(centres["tract"]):
        rows, near = columns["tract"] == tract, centres["tract"] == tract
        places, points = (
            np.column_stack([table["x"][chosen], table["y"][chosen]])
            for table, chosen in ((columns, rows), (centres, near))
        )
        offset[rows] = (places - points[KDTree(points).query(places)[1]]) @ [1, 1j]
    # A uniform shear would not cancel around a circle that a mask or an edge has cut.
    diagonal = response[[0, 1], [0, 1]]
    ellipticity = ellipticity - diagonal * (ellipticity.sum(axis=1) / diagonal.sum(axis=1))[:, None]

    used = (np.abs(offset) < reach) & (weight != 0)
    title, label = f"Shear about {what}", f"Distance from {what} [pixels]"
    if not used.any():
        return NullTest(name, title, label)
    radius, groups = np.abs(offset[used]), group.max() + 1
    ring = np.digitize(radius, bin_edges(radius, group[used])) - 1
    turned = -([1, 1j] @ ellipticity[:, used]) * np.exp(-2j * np.angle(offset[used]))
    along, across, responses = (
        np.bincount(ring * groups + group[used], term, (ring.max() + 1) * groups).reshape(-1, groups)
        for term in (turned.real, turned.imag, diagonal[:, used].mean(axis=0))
    )
    terms = np.vstack([along, across])
    shear, covariance = jackknife(terms, np.vstack([responses, responses]))
    error, radii = np.sqrt(np.diag(covariance)), np.bincount(ring, radius) / np.bincount(ring)
    return NullTest(
        name, title, label, radii, shear.reshape(2, -1), error.reshape(2, -1), chi_square_of_groups(terms)
    )
