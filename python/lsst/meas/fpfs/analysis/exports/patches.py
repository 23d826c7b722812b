"""Tomographic samples as TreeCorr's patches on disk."""

from __future__ import annotations

__all__ = ["PatchFiles", "leave_out_patches", "open_patches", "write_patches"]

import collections
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..columns import progress
from ..correlation import sky_points
from ..extras import import_extra
from .slim import RECORD
from .spill import append_groups

_AT_ONCE = 200_000
_POINTS_A_PATCH = 500
# A patch's neighbours span three rows of patches, so holding those lets each be loaded about once for a pair
# of samples. The bounds on the sources held, at 400 bytes each, yield to the two patches in hand.
_ROWS_HELD, _SOURCES_HELD = 4.5, (1_000_000, 5_000_000)
_LEAST_RESPONSE = 1e-12
_COLUMNS, _BYTES_A_SOURCE = ("ra", "dec", "w", "wpos", "g1", "g2"), 32


class PatchFiles(NamedTuple):
    """The result of `write_patches`."""

    paths: list[dict[int, Path]]
    """For each sample, the file of each patch in which it has sources."""
    npatch: int
    width: float
    """Of a typical patch, in arcminutes."""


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
    # TreeCorr takes the patches in order. Along a field's length, each shares most neighbours with the last.
    length = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
    return KDTree(centres[np.argsort(centres @ length)]), float(2.5 * 60 * np.degrees(np.median(distance)))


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
    for sample in progress(samples, "Making patches", "bin"):
        folder = sample.with_suffix(".patches")
        for sources in _chunks(sample):
            append_groups(folder, sources, centres.query(_vectors(sources))[1])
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
            import_extra("fitsio").write(str(path), np.rec.fromarrays(columns, names=_COLUMNS))
            path.with_suffix("").unlink()
    return PatchFiles(paths, centres.n, width)


def open_patches(files: PatchFiles) -> list[list[Any]]:
    """Return each sample's list of TreeCorr catalogs, of which only those last used stay in memory.

    TreeCorr's own ``low_mem`` drops a patch after every pair, and then spends longer on building trees
    than on counting pairs.
    """
    loaded: collections.OrderedDict[int, tuple[Any, int]] = collections.OrderedDict()
    typical = max(np.mean([*map(os.path.getsize, paths.values())]) for paths in files.paths) / _BYTES_A_SOURCE
    limit = np.clip(_ROWS_HELD * files.npatch**0.5 * typical, *_SOURCES_HELD)

    class Patch(import_extra("treecorr").Catalog):  # type: ignore[misc]
        def load(self) -> None:
            super().load()
            if id(self) in loaded:
                return loaded.move_to_end(id(self))
            loaded[id(self)] = self, os.path.getsize(self.file_name) // _BYTES_A_SOURCE
            while len(loaded) > 2 and sum(size for _, size in loaded.values()) > limit:
                loaded.popitem(last=False)[1][0].unload()

    options = {f"{name}_col": name for name in _COLUMNS}
    options |= {"ra_units": "deg", "dec_units": "deg"}
    return [
        [Patch(str(path), patch=n, npatch=files.npatch, **options) for n, path in paths.items()]
        for paths in files.paths
    ]


def leave_out_patches(correlation: Any, count: int) -> np.ndarray:
    """Return xi_plus and xi_minus without each patch, with shape (2, bins, patches).

    This is TreeCorr's jackknife with ``cross_patch_weight="match"`` (Mohammad and Percival 2022). Its own
    sums all the pairs of patches again for each patch, which can take longer than the correlation.
    """
    if not correlation.results:
        return np.zeros((2, correlation.nbins, count))
    first, second = np.transpose(list(correlation.results))
    sums = np.array([(part.xip, part.xim, part.weight) for part in correlation.results.values()])
    share = np.where(first == second, 0.5, count / (2 + 2**0.5 * (count - 1)))
    removed = np.zeros((count, *sums.shape[1:]))
    for patch in (first, second):
        np.add.at(removed, patch, share[:, None, None] * sums)
    plus, minus, weight = np.moveaxis(sums.sum(axis=0) - removed, 0, -1)
    return np.asarray(np.array([plus, minus]) / np.where(weight != 0, weight, np.inf))
