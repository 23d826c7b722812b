"""Each source's terms in the numerator and the denominator of a shear."""

from __future__ import annotations

__all__ = [
    "Frame",
    "GroupSums",
    "Sample",
    "check_tracts",
    "group_rows",
    "group_tiles",
    "make_sample",
    "sky_rotation",
    "sum_groups",
    "to_frame",
    "weigh_rows",
]

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .columns import Columns
from .selection import Cause, Selection, evaluate_selection

type Frame = Literal["pixel", "sky"]
type GroupSums = tuple[dict[str, np.ndarray], np.ndarray]
"""The place of each cell or patch, and its sums, with shape (terms, groups)."""

_TILE = 50  # pixels
_GROUPS = {
    "patch": ("skymap_id", "tract", "patch"),
    "cell": ("skymap_id", "tract", "patch", "cell_y", "cell_x"),
}


class Sample(NamedTuple):
    """Sources are on the last axis; one that the selection leaves out can still have a response."""

    weight: np.ndarray
    ellipticity: np.ndarray
    """The weighted ellipticity, with shape (2, rows)."""
    response: np.ndarray
    """Element [i, j] is the derivative of ellipticity[i] by gamma_j."""


def check_tracts(columns: Columns) -> None:
    """Refuse tracts whose overlaps cannot be removed."""
    if "is_tract_known" in columns and not columns["is_tract_known"].all() and np.ptp(columns["tract"]) > 0:
        raise ValueError("These tracts' inner regions are unknown, so their overlaps would be counted twice.")


def sky_rotation(columns: Columns, which: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return each source's 2 x 2 matrix that takes a spin-2 pair from the pixel frame to the sky's.

    Parameters
    ----------
    columns
        A table with ``sky_angle`` and ``sky_parity``.
    which
        The sources wanted; by default, all.

    Returns
    -------
    rotation : `numpy.ndarray`
        With shape (2, 2, sources). In the sky frame, x is west and y is north.
    """
    if np.isnan(columns["sky_angle"]).any():
        raise ValueError("This needs positions on the sky, and the images had no WCS.")
    angle, parity = 2 * np.radians(columns["sky_angle"][which]), columns["sky_parity"][which]
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -parity * sin], [sin, parity * cos]])


def weigh_rows(columns: Columns, select: Selection | None, cause: Cause = "g") -> Sample:
    """Weigh the primary sources that pass a selection, without any PSF correction.

    Parameters
    ----------
    columns, select
        An object table, and any selection.
    cause
        What the response is to: shear, or an error in the PSF's ellipticity.

    Returns
    -------
    sample : `Sample`
        Of every source, in the pixel frame.
    """
    if "wsel" not in columns:
        known = " It is calibrated already, and is only to be summed." * ("we1" in columns)
        raise ValueError(f"This is not a shear catalog: it has no column 'wsel'.{known}")
    check_tracts(columns)
    weight = columns["wsel"].astype(float)
    weight_response = np.array([columns[f"dwsel_d{cause}{j}"] for j in (1, 2)], dtype=float)
    if select is not None:
        chosen, chosen_response = evaluate_selection(columns, select, cause)
        weight, weight_response = weight * chosen, weight_response * chosen + weight * chosen_response
    if "is_primary" in columns:
        weight, weight_response = weight * columns["is_primary"], weight_response * columns["is_primary"]

    shape = np.array([columns["fpfs_e1"], columns["fpfs_e2"]], dtype=float)
    response = np.array([[columns[f"fpfs_de{i}_d{cause}{j}"] for j in (1, 2)] for i in (1, 2)], dtype=float)
    response *= weight
    response += shape[:, None] * weight_response
    ellipticity = weight * shape
    if not (np.isfinite(ellipticity).all() and np.isfinite(response).all()):
        raise ValueError("The catalog has values that are not finite in its shear columns.")
    return Sample(weight, ellipticity, response)


def to_frame(sample: Sample, columns: Columns, frame: Frame) -> Sample:
    """Rotate a sample from the pixel frame."""
    if frame not in ("pixel", "sky"):
        raise ValueError(f"frame = {frame!r} must be 'pixel' or 'sky'.")
    if frame == "pixel":
        return sample
    used = np.flatnonzero(sample.response.any(axis=(0, 1)) | sample.ellipticity.any(axis=0))
    rotation, rotated = sky_rotation(columns, used), Sample(sample.weight, *map(np.zeros_like, sample[1:]))
    rotated.ellipticity[:, used] = np.einsum("ijn,jn->in", rotation, sample.ellipticity[:, used])
    response = np.einsum("ijn,jkn->ikn", rotation, sample.response[..., used])
    rotated.response[..., used] = np.einsum("ikn,lkn->iln", response, rotation)
    return rotated


def make_sample(columns: Columns, select: Selection | None = None, frame: Frame = "pixel") -> Sample:
    """Weigh the primary sources that pass a selection, without any PSF correction.

    Parameters
    ----------
    columns, select
        An object table, and any selection.
    frame
        ``"pixel"`` for the image's axes, or ``"sky"`` for x west and y north.

    Returns
    -------
    sample : `Sample`
        Of every source, with its response to shear.
    """
    return to_frame(weigh_rows(columns, select), columns, frame)


def _number_groups(keys: Sequence[np.ndarray]) -> np.ndarray:
    """Give the sources that share all their keys one number, counting from 0."""
    if len(keys[0]) == 0:
        return np.zeros(0, dtype=int)
    # Sources come in runs of one cell, so only the first of each run needs sorting.
    is_first = np.concatenate([[True], np.any([key[1:] != key[:-1] for key in keys], axis=0)])
    firsts = [np.unique(key[is_first], return_inverse=True)[1] for key in keys]
    packed = np.ravel_multi_index(firsts, [key.max() + 1 for key in firsts])
    return np.unique(packed, return_inverse=True)[1][np.cumsum(is_first) - 1]


def group_rows(columns: Columns, by: str) -> np.ndarray:
    """Give each source the number of its ``"cell"`` or ``"patch"``, counting from 0."""
    if by not in _GROUPS:
        raise ValueError(f"resample = {by!r} must be one of {list(_GROUPS)}.")
    if "tract" not in columns and by == "cell":
        # Rubin's cells, for the output of measure_image.
        return _number_groups([columns["skymap_id"], columns["y"] // 150, columns["x"] // 150])
    return _number_groups([columns[name] for name in _GROUPS[by]])


def group_tiles(columns: Columns) -> np.ndarray:
    """Group the sources that may share a galaxy or a blend, and so their noise, but hardly any signal."""
    return _number_groups([group_rows(columns, "cell"), columns["y"] // _TILE, columns["x"] // _TILE])


def sum_groups(columns: Columns, by: str, terms: Iterable[np.ndarray]) -> GroupSums:
    """Reduce sources to each cell's or patch's place, and its sum of each term.

    Parameters
    ----------
    columns, by
        An object table, and ``"cell"`` or ``"patch"``.
    terms
        Arrays with a value for each source.
    """
    group = group_rows(columns, by)
    sums = np.array([np.bincount(group, term) for term in terms], dtype=float)
    member = np.zeros(sums.shape[1], dtype=int)
    member[group] = np.arange(len(group))
    names = ("tract", "patch", "cell_y", "cell_x", "is_tract_known") if "tract" in columns else ("y", "x")
    return {name: columns[name][member] for name in ("skymap_id", *(n for n in names if n in columns))}, sums
