"""Tomographic samples as TreeCorr's patches on disk."""

from __future__ import annotations

__all__ = ["COLUMNS", "PatchFiles", "write_patches"]

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..columns import progress
from ..correlation import sky_points
from ..extras import import_extra
from .slim import RECORD
from .spill import append_groups

_AT_ONCE = 200_000
_POINTS_A_PATCH = 500
_LEAST_RESPONSE = 1e-12

COLUMNS = ("ra", "dec", "w", "wpos", "g1", "g2")
"""Of each patch's file, as TreeCorr names them."""


class PatchFiles(NamedTuple):
    """The result of `write_patches`."""

    paths: list[dict[int, Path]]
    """For each sample, the file of each patch in which it has sources."""
    centres: np.ndarray
    """Unit vectors. Each patch is near the one before it."""
    radii: np.ndarray
    """The chord from each centre to its patch's furthest source."""
    width: float
    """Of a typical patch, in arcminutes."""

    @property
    def npatch(self) -> int:
        return len(self.centres)


def _chunks(path: Path) -> Iterator[np.ndarray]:
    with path.open("rb") as file:
        while len(chunk := np.fromfile(file, RECORD, _AT_ONCE)):
            yield chunk


def _vectors(sources: np.ndarray) -> np.ndarray:
    ra, dec = np.radians([sources["ra"], sources["dec"]])
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _find_centres(samples: Sequence[Path], count: int) -> tuple[KDTree, float]:
    """Return the centres of patches that suit all the samples, and their typical width in arcminutes."""
    total, rng = sum(path.stat().st_size for path in samples) // RECORD.itemsize, np.random.default_rng(0)
    if total < 10 * count:
        raise ValueError(f"Cannot divide {total} sources into {count} patches; ask for fewer.")
    share = _POINTS_A_PATCH * count / total
    chunks = (chunk for path in samples for chunk in _chunks(path))
    some = np.concatenate([chunk[rng.random(len(chunk)) < share] for chunk in chunks])
    centres = sky_points(some["ra"], some["dec"], npatch=count, rng=rng).patch_centers
    distance, patch = KDTree(centres).query(_vectors(some))
    centres = centres[np.unique(patch)]
    width = 2.5 * float(np.median(distance))
    # They are numbered to and fro along rows across the field, so each shares most neighbours with the last.
    along, across = np.linalg.svd(np.cov(centres.T, ddof=0))[0].T[:2] @ centres.T
    row = np.floor(along / max(width, 1e-12))
    return KDTree(centres[np.lexsort([np.where(row % 2, across, -across), row])]), 60 * math.degrees(width)


def write_patches(samples: Sequence[Path], count: int) -> PatchFiles:
    """Divide samples among patches of the sky, and write each part as a file that TreeCorr reads.

    Parameters
    ----------
    samples
        Raw files of `slim_sources`. Each is replaced by a folder beside it.
    count
        Of the patches, which are found by k-means and shared by the samples.
    """
    (centres, width), paths = _find_centres(samples, count), []
    radii = np.zeros(centres.n)
    for sample in progress(samples, "Making patches", "bin"):
        folder = sample.with_suffix(".patches")
        for sources in _chunks(sample):
            distance, patch = centres.query(_vectors(sources))
            np.maximum.at(radii, patch, distance)
            append_groups(folder, sources, patch)
        sample.unlink()
        paths.append({n: folder / f"{n}.fits" for n in sorted(int(raw.name) for raw in folder.iterdir())})
        for path in paths[-1].values():
            sources = np.fromfile(path.with_suffix(""), RECORD)
            # With the response as weight, TreeCorr's weighted mean is sum(we we) / sum(R R) in a single pass.
            weight = np.where(
                np.abs(sources["response"]) > _LEAST_RESPONSE, sources["response"], _LEAST_RESPONSE
            )
            shear = (sources[name] / weight for name in ("we1", "we2"))
            columns = sources["ra"], sources["dec"], weight, np.ones_like(weight), *shear
            import_extra("fitsio").write(str(path), np.rec.fromarrays(columns, names=COLUMNS))
            path.with_suffix("").unlink()
    return PatchFiles(paths, centres.data, radii, width)
