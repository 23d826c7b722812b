"""The failure of the measurement on a patch, as Rubin's campaigns expect to see it."""

from __future__ import annotations

__all__ = ["UnusablePatchError"]

from typing import Any

from lsst.pipe.base import AlgorithmError, NoWorkFound


class UnusablePatchError(AlgorithmError, NoWorkFound):
    """A patch has pixels, but no cell with a usable PSF and variance.

    It is a `~lsst.pipe.base.NoWorkFound` too, for callers that skip every patch with no catalog.

    Parameters
    ----------
    message
        What happened.
    counts
        For each band, the number of cells that each flag left out.
    """

    def __init__(self, message: str, counts: dict[str, dict[str, int]] | None = None) -> None:
        super().__init__(message)
        self.counts = counts or {}

    @property
    def metadata(self) -> dict[str, Any]:
        """The counts, as ``{band}_n_cells_{FLAG}``."""
        return {f"{band}_n_cells_{flag}": n for band, own in self.counts.items() for flag, n in own.items()}
