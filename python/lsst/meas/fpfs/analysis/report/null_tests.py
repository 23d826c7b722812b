"""Mean shear against quantities on which it must not depend, and about places that have no mass.

Each test has two steps: sums in bins over independent groups of sources, and their significance. So a
survey's tracts can be summed one at a time.
"""

from __future__ import annotations

__all__ = [
    "MANY_PATCHES",
    "NullTest",
    "annulus_test",
    "bin_edges",
    "binned_test",
    "fit_slopes",
    "plan_bins",
    "quantities_of",
    "sum_annuli",
    "sum_bins",
]

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..columns import Columns
from ..jackknife import jackknife
from ..sample import Sample, make_sample
from ..selection import Selection
from .significance import ChiSquare, chi_square_of_groups, chi_square_of_ratios

MANY_PATCHES = 50
"""With so many, patches are the independent groups, since their scatter holds most of the cosmic shear."""

_BINS = 6
_MIN_GROUPS_A_BIN = 5
_FEW_GROUPS = "Too few cells or patches hold sources for the errors to be known."


class _Quantity(NamedTuple):
    title: str
    label: str
    per: str
    least_spread: float = 0.0
    """With a smaller rms, a slope would mean nothing."""


_QUANTITIES = {
    "psf_e1": _Quantity("PSF e1", "PSF $e_1$", "per unit of e1", 0.001),
    "psf_e2": _Quantity("PSF e2", "PSF $e_2$", "per unit of e2", 0.001),
    "psf_size": _Quantity("PSF size", "PSF size [arcsec]", "per arcsecond", 0.002),
    "fpfs_snr": _Quantity("S/N", r"$\log_{10}$ S/N", "per dex"),
    "mask_value": _Quantity("mask value", "Mask value [1/1000]", "per unit of mask value"),
    "cell_edge_distance": _Quantity(
        "place in the cell", "Distance from the cell's edge [pixels]", "per pixel"
    ),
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
    reason: str = ""
    """Why there is no significance, if there is none."""
    fault: str = ""
    """A typical fault, with ``{}`` for its size."""
    fault_error: float = math.nan
    """The size of that fault which would add 1 to chi-square."""


def bin_edges(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Split at quantiles; a least value that most sources share gets a bin of its own."""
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


def fit_slopes(
    centres: np.ndarray, means: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a line to each component of some means, with shape (components, bins); return slopes and errors."""
    # The slope of a weighted line is a fixed sum over the bins, so their covariance carries over.
    precision, each = 1 / np.diag(covariance).reshape(means.shape), np.arange(len(means))
    offset = centres - np.average(np.broadcast_to(centres, means.shape), axis=1, weights=precision)[:, None]
    factors = precision * offset / np.sum(precision * offset**2, axis=1, keepdims=True)
    blocks = covariance.reshape(*means.shape, *means.shape)[each, :, each]
    return np.sum(factors * means, axis=1), np.sqrt(np.einsum("ia,iab,ib->i", factors, blocks, factors))


def quantities_of(columns: Columns) -> dict[str, np.ndarray]:
    """Return what the shear is binned against."""
    # The first schema has only unweighted moments, which follow the noise at a stamp's edge.
    return {
        name: columns[weighted if (weighted := name.replace("psf_", "psf_weighted_")) in columns else name]
        for name in _QUANTITIES
    }


def plan_bins(sources: dict[str, np.ndarray]) -> dict[str, tuple[np.ndarray, str]]:
    """Return each quantity's edges, and why it cannot be tested if so, from `quantities_of` and ``group``."""
    plan = {}
    for name, quantity in _QUANTITIES.items():
        known, one_bin = np.isfinite(sources[name]), np.array([-np.inf, np.inf])
        if not known.any():
            plan[name] = one_bin, "The catalog has no values of it."
        elif (spread := np.std(sources[name][known])) <= quantity.least_spread + 1e-9:
            plan[name] = one_bin, f"It varies too little: its rms is {round(spread, 9):.2g}."
        else:
            plan[name] = bin_edges(sources[name][known], sources["group"][known]), _FEW_GROUPS
    return plan


def _between(name: str, low: float, high: float) -> Selection:
    return lambda rows: (rows[name] >= low) & (rows[name] < high)


def _sum_in_bins(
    terms: list[np.ndarray], number: np.ndarray, bins: int, group: np.ndarray, groups: int
) -> np.ndarray:
    sums = [np.bincount(number * groups + group, term, bins * groups) for term in terms]
    return np.reshape(sums, (len(terms), bins, groups)).astype(float)


def sum_bins(columns: Columns, whole: Sample, name: str, edges: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Sum we1, we2, R11, R22, the weight and the weighted quantity, with shape (6, bins, groups)."""
    values, groups = quantities_of(columns)[name], group.max() + 1
    known = np.isfinite(values)

    def terms(sample: Sample, values: np.ndarray) -> list[np.ndarray]:
        weight, ellipticity, response = sample
        return [
            term[known] for term in (*ellipticity, response[0, 0], response[1, 1], weight, weight * values)
        ]

    if name != "fpfs_snr":
        number = np.digitize(values[known], edges) - 1
        return _sum_in_bins(terms(whole, values), number, len(edges) - 1, group[known], groups)
    # Shear moves sources between bins of S/N, so each has a selection response.
    samples = (make_sample(columns, _between(name, *ends)) for ends in itertools.pairwise(edges))
    logarithm = np.log10(np.maximum(values, 1e-3))
    return np.hstack(
        [_sum_in_bins(terms(each, logarithm), np.array(0), 1, group[known], groups) for each in samples]
    )


def binned_test(name: str, sums: np.ndarray, reason: str) -> NullTest:
    """Test whether the bins of `sum_bins` agree; ``reason`` is from `plan_bins`."""
    title, label, per, _ = _QUANTITIES[name]
    test, sums = (
        NullTest(name, f"Shear against {title}", label, reason=reason),
        sums[:, sums[4].sum(axis=1) > 0],
    )
    if not sums.size:
        return test
    top, bottom, centres = sums[:2], sums[2:4], sums[5].sum(axis=1) / sums[4].sum(axis=1)
    shear, covariance = jackknife(np.concatenate(top), np.concatenate(bottom))
    shear, error = shear.reshape(2, -1), np.sqrt(np.diag(covariance)).reshape(2, -1)
    test = test._replace(centres=centres, shear=shear, error=error)
    if len(centres) == 1 or not np.all(error > 0):
        return test
    slope, slope_error = fit_slopes(centres, shear, covariance)
    test = test._replace(slope=slope, slope_error=slope_error, significance=chi_square_of_ratios(top, bottom))
    return test._replace(fault=f"a slope in shear of {{}} {per}", fault_error=slope_error.max())


def sum_annuli(
    columns: Columns,
    whole: Sample,
    centres: np.ndarray,
    reach: float,
    group: np.ndarray,
    edges: np.ndarray | None = None,
) -> tuple[np.ndarray | None, np.ndarray]:
    """Sum one tract's shear by the distance to the nearest of some centres.

    Parameters
    ----------
    columns, whole, group
        The sources, their sample in the pixel frame, and the number of each one's group.
    centres, reach
        With shape (centres, 2), and the greatest distance; in the tract's pixels.
    edges
        Of the annuli; by default, quantiles.

    Returns
    -------
    edges : `numpy.ndarray` or `None`
        `None` if none were given and no source is within reach.
    sums : `numpy.ndarray`
        Of the tangential and cross terms, the response, 1 and the distance; with shape (5, annuli, groups).
    """
    weight, ellipticity, response = whole
    places = np.column_stack([columns["x"], columns["y"]])
    offset = (places - centres[KDTree(centres).query(places)[1]]) @ [1, 1j]
    # A uniform shear would not cancel around a circle that a mask or an edge has cut.
    diagonal = response[[0, 1], [0, 1]]
    with np.errstate(divide="ignore", invalid="ignore"):
        ellipticity = (
            ellipticity - diagonal * np.nan_to_num(ellipticity.sum(axis=1) / diagonal.sum(axis=1))[:, None]
        )
    used = (np.abs(offset) < reach) & (weight != 0)
    radius = np.abs(offset[used])
    if edges is None and not used.any():
        return None, np.zeros((5, 0, 0))
    edges = bin_edges(radius, group[used]) if edges is None else edges
    rotated = -([1, 1j] @ ellipticity[:, used]) * np.exp(-2j * np.angle(offset[used]))
    terms = [rotated.real, rotated.imag, diagonal[:, used].mean(axis=0), np.ones(len(radius)), radius]
    return edges, _sum_in_bins(
        terms, np.digitize(radius, edges) - 1, len(edges) - 1, group[used], group.max() + 1
    )


def annulus_test(name: str, sums: np.ndarray) -> NullTest:
    """Test whether the tangential and cross shear of `sum_annuli` are zero."""
    what = name.replace("_", " ")
    test = NullTest(
        name, f"Shear about {what}", f"Distance from {what} [pixels]", reason=f"No source is near the {what}."
    )
    along, across, response, count, radius = sums[:, sums[3].any(axis=1)]
    if not count.size:
        return test
    terms = np.vstack([along, across])
    shear, covariance = jackknife(terms, np.vstack([response, response]))
    error = np.sqrt(np.diag(covariance)).reshape(2, -1)
    with np.errstate(divide="ignore"):
        fault_error = np.sum(error[0] ** -2.0) ** -0.5
    return test._replace(
        centres=radius.sum(axis=1) / count.sum(axis=1),
        shear=shear.reshape(2, -1),
        error=error,
        significance=chi_square_of_groups(terms),
        reason=_FEW_GROUPS,
        fault="a tangential shear of {} at all these distances",
        fault_error=fault_error,
    )
