"""Which bands give a cell its shapes, since a pixel that one of them lacks is lost to all."""

from __future__ import annotations

__all__ = ["find_costly_bands", "flag_masked_bands"]

from collections.abc import Sequence

import numpy as np

from ..coadd.grid import Target, greatest_around
from ..flags import LEFT_OUT, CellFlag, flag_cells
from ..noise.band import PatchBand

# The number of useful galaxies grows as about this power of the information in the pixels.
_DEPTH_POWER = 0.5
# A band is judged if its masks cover this much more of a cell than another band's do.
_LEAST_EXCESS = 0.02


def flag_masked_bands(bands: Sequence[PatchBand]) -> list[np.ndarray]:
    """Leave out a band that is mostly masked, which would take the same pixels from the others."""
    pixels = bands[0].planes.grid.cell_pixels
    usable = [np.where(band.has(LEFT_OUT), 0, pixels - band.scan.masked) for band in bands]
    best = np.max([count for band, count in zip(bands, usable, strict=True) if band.in_shape], axis=0)
    return [
        flag_cells({CellFlag.MASKED: (count < np.maximum(best / 2 * band.in_shape, 1)) & ~band.has(LEFT_OUT)})
        for band, count in zip(bands, usable, strict=True)
    ]


def _lost_blocks(masked: np.ndarray, block: int) -> np.ndarray:
    """Mark the blocks of pixels that have a masked one, and their neighbours, in which sources are lost."""
    starts = np.arange(0, len(masked), block)
    return greatest_around(np.maximum.reduceat(np.maximum.reduceat(masked, starts, 0), starts, 1) != 0)


def find_costly_bands(
    bands: Sequence[PatchBand], targets: Sequence[Target], size: int, fwhms: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Mark the bands whose masks, such as a gap between detectors, cost a cell more than their light adds.

    That depends on the masks and the depths alone, so it selects no galaxies by their shapes.

    Parameters
    ----------
    bands
        The prepared bands.
    targets, size
        The squares to measure, and their side in pixels.
    fwhms, shares
        Of shape (band, target): the seeing in pixels, and `.band_shares`.

    Returns
    -------
    costly : `numpy.ndarray`
        Of shape (band, target).
    """
    rows, columns = np.transpose([target.cell for target in targets])
    masked = np.array([band.scan.masked[rows, columns] / band.planes.grid.cell_pixels for band in bands])
    excess = np.where(shares > 0, masked, 0).max(axis=0) - np.where(shares > 0, masked, 1).min(axis=0)
    costly = np.zeros(shares.shape, dtype=bool)
    for number in np.flatnonzero(excess > _LEAST_EXCESS).tolist():
        (_, top, left), own = targets[number], shares[:, number]
        block = max(round(own @ fwhms[:, number]), 1)
        lost = np.array(
            [_lost_blocks(band.masked[top : top + size, left : left + size], block) for band in bands]
        )
        used = np.flatnonzero(own)
        # Bands are let go in the order of the area that not all lack, over their share.
        order = used[
            np.argsort(-np.mean(lost[used] & ~lost[used].all(axis=0), axis=(1, 2)) / own[used], kind="stable")
        ]
        kept = (order[n:] for n in range(len(order)))
        yields = [np.mean(~lost[some].any(axis=0)) * own[some].sum() ** _DEPTH_POWER for some in kept]
        costly[order[: np.argmax(yields)], number] = True
    return costly
