"""TreeCorr's correlations of samples that are patches on disk, and their jackknife."""

from __future__ import annotations

__all__ = ["correlate_patches", "leave_out_patches"]

import collections
import itertools
import os
from typing import Any

import astropy.units as u
import numpy as np

from ..columns import progress
from ..correlation import correlate, new_correlation, unit_of
from ..extras import import_extra
from .patches import COLUMNS, PatchFiles

# So many patches of every sample stay in memory, which lets each be loaded about twice. The bounds on the
# sources held, at 400 bytes each, yield to the two catalogs in hand.
_PATCHES_HELD, _SOURCES_HELD = 12, (1_000_000, 5_000_000)
_BYTES_A_SOURCE = 32


def _open_patches(files: PatchFiles) -> list[dict[int, Any]]:
    """Return each sample's TreeCorr catalogs by patch, of which only those last used stay in memory.

    TreeCorr's own ``low_mem`` drops a patch after every pair, and then spends longer on building trees
    than on counting pairs.
    """
    loaded: collections.OrderedDict[int, tuple[Any, int]] = collections.OrderedDict()
    sources = sum(os.path.getsize(path) for paths in files.paths for path in paths.values()) / _BYTES_A_SOURCE
    limit = np.clip(_PATCHES_HELD * sources / files.npatch, *_SOURCES_HELD)

    class Patch(import_extra("treecorr").Catalog):  # type: ignore[misc]
        def load(self) -> None:
            super().load()
            if id(self) in loaded:
                return loaded.move_to_end(id(self))
            loaded[id(self)] = self, os.path.getsize(self.file_name) // _BYTES_A_SOURCE
            while len(loaded) > 2 and sum(size for _, size in loaded.values()) > limit:
                loaded.popitem(last=False)[1][0].unload()

    options = {f"{name}_col": name for name in COLUMNS} | {"ra_units": "deg", "dec_units": "deg"}
    return [
        {n: Patch(str(path), patch=n, npatch=files.npatch, **options) for n, path in paths.items()}
        for paths in files.paths
    ]


def _near_pairs(files: PatchFiles, max_sep: float) -> list[list[int]]:
    """List once each pair of patches whose sources may be within a separation, in radians."""
    pairs = []
    for first, (centre, radius) in enumerate(zip(files.centres, files.radii, strict=True)):
        gaps = np.linalg.norm(files.centres[first:] - centre, axis=1) - files.radii[first:] - radius
        pairs += [[first, first + later] for later in np.flatnonzero(gaps <= max_sep).tolist()]
    return pairs


def correlate_patches(files: PatchFiles, comm: Any, options: dict[str, Any]) -> dict[tuple[int, int], Any]:
    """Return the ``GGCorrelation`` of each pair of samples, with its results by patch.

    Parameters
    ----------
    files
        From `write_patches`.
    comm, options
        As for `.correlate`; the options come from `.angular_options`.
    """
    samples = _open_patches(files)
    pairs = list(itertools.combinations_with_replacement(range(len(samples)), 2))
    if comm is not None:  # TreeCorr gives each process the same few patches of every sample.
        lists = [list(sample.values()) for sample in samples]
        return {
            pair: correlate("GG", *(lists[n] for n in sorted({*pair})), comm=comm, **options)
            for pair in (pairs if comm.Get_rank() else progress(pairs, "Correlating", "pair"))
        }
    # All samples are taken together, or each patch's tree would be built again for every pair of them.
    correlations = {pair: new_correlation("GG", **options) for pair in pairs}
    reach = u.Unit(unit_of(options)).to("rad", correlations[0, 0].right_edges.max())
    for i, j in progress(_near_pairs(files, reach), "Correlating", "pair"):
        for (a, b), correlation in correlations.items():
            for first, second in [(i, j), (j, i)] if a != b and i != j else [(i, j)]:
                if first in samples[a] and second in samples[b]:
                    one, other = samples[a][first], samples[b][second]
                    correlation.process(
                        [one], None if one is other else [other], initialize=False, finalize=False
                    )
    for correlation in correlations.values():
        correlation.finalize(1.0, 1.0)
    return correlations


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
