"""Tables of PSF stars, matched to the tracts and images of a catalog."""

from __future__ import annotations

__all__ = ["CannotForecast", "PsfResiduals", "image_of"]

import logging

import numpy as np

from ..columns import Columns, TableLike
from .tract import FEWEST_STARS, SourceErrors, TractErrors, unknown_errors

_LOG = logging.getLogger(__name__)


class CannotForecast(ValueError):
    """There are too few stars, or the sources lack their responses."""


def image_of(table: Columns) -> str:
    """Return the identity of the plain image that one table is from; empty for coadds, or if it is lost."""
    return " ".join(sorted({name for name in table.notes("skymap") if str(name).startswith("image-")}))


def _one_image(table: Columns) -> str:
    if " " in (image := image_of(table)):
        raise ValueError("The stars need each image's tables by themselves; these were joined into one.")
    return image


def _shape_prefixes(rows: Columns, chosen: np.ndarray) -> tuple[str, ...]:
    """Return the prefixes of the bands that give some sources' shapes, or only "" if that is unknown."""
    weights = {f"{b}_": rows[f"{b}_weight"][chosen] for b in rows.bands if f"{b}_weight" in rows}
    if not np.allclose(sum(weights.values()), 1, atol=0.01):
        return ("",)
    return tuple(prefix for prefix, weight in weights.items() if weight.any())


class PsfResiduals:
    """The errors of the PSF model, wherever there are stars.

    Parameters
    ----------
    psf_stars
        ``psf_star_fpfs_patch`` or ``psf_star_fpfs_all``, in any form that a catalog can have.
    quiet
        Whether to log no warnings, for a caller that reports the caveats itself.

    Attributes
    ----------
    caveats, refusals : `list` [`str`]
        What the stars could not support in the tracts met so far, and why any of those has no correction.
    """

    def __init__(self, psf_stars: TableLike, quiet: bool = False) -> None:
        self.stars, self._quiet = Columns.of(psf_stars, "psf_stars"), quiet
        if "residual_size" not in self.stars:
            raise ValueError("psf_stars must be the table psf_star_fpfs_patch or psf_star_fpfs_all.")
        parts = [(_one_image(part), len(part["x"])) for part in self.stars.split()]
        self._images = list(dict.fromkeys(image for image, _ in parts))
        self._image_of_star = np.repeat([self._images.index(i) for i, _ in parts], [n for _, n in parts])
        # Only the last tract's fit is kept, since a survey's would fill the memory.
        self._last: tuple[tuple[object, ...], TractErrors] | None = None
        self.counts: dict[tuple[str, int, int], int] = {}
        """The stars that are used, by image, tract and patch."""
        self.caveats: list[str] = []
        self.refusals: list[str] = []

    @classmethod
    def of(cls, psf_stars: TableLike, catalog: Columns | None = None) -> PsfResiduals:
        """Wrap a table, unless it is wrapped already; refuse one from another run than the ``catalog``."""
        if isinstance(psf_stars, cls):
            return psf_stars
        return cls(psf_stars if catalog is None else catalog.companion(psf_stars, "psf_stars"))

    def explain(self, count: int, where: str) -> str:
        """Say that a place has too few stars, with the task's reasons."""
        reasons = {str(status) for status in self.stars.notes("psf_star_status")}
        reasons = {reason for reason in reasons if not reason[0].isdigit()}
        start = f"Too few stars to test the PSF model: {where} has {count}, and {FEWEST_STARS} are needed."
        return " ".join([start, *sorted(reasons)[:3]])

    def of_sources(self, rows: Columns) -> SourceErrors:
        """Return the PSF's error at each source of one object table."""
        errors, image = unknown_errors(rows["sigma_arcsec"]), _one_image(rows)
        for tract in np.unique(rows["tract"]).tolist():
            chosen = np.flatnonzero(rows["tract"] == tract)
            fit = self._fit(image, tract, _shape_prefixes(rows, chosen), tuple(rows.bands))
            if not fit.has_stars:
                band = fit.prefixes[0][:-1]
                where = (
                    f"tract {tract}"
                    + (f" of {image}" if image else "")
                    + (f" in band {band}" if band else "")
                )
                self._tell(self.refusals, self.explain(int(fit.band_counts[0]), where))
                continue
            for whole, part in zip(errors, fit.of_sources(rows, chosen), strict=True):
                whole[..., chosen] = part
            self.counts |= {(image, tract, patch): count for patch, count in fit.counts.items()}
            for caveat in fit.caveats:
                self._tell(self.caveats, f"Tract {tract}: {caveat}")
            patches = np.unique(rows["patch"][chosen]).tolist()
            if few := [str(patch) for patch in patches if fit.counts.get(patch, 0) < FEWEST_STARS]:
                names = f"Patch {few[0]}" if len(few) == 1 else f"Each of patches {', '.join(few)}"
                self._tell(
                    self.caveats, f"{names} of tract {tract} has too few stars, and takes the tract's mean."
                )
        return errors

    def _tell(self, said: list[str], sentence: str) -> None:
        if sentence not in said:
            said.append(sentence)
            _LOG.log(logging.DEBUG if self._quiet else logging.WARNING, "%s", sentence)

    def _fit(self, image: str, tract: int, prefixes: tuple[str, ...], bands: tuple[str, ...]) -> TractErrors:
        if self._last is None or self._last[0] != (image, tract, prefixes, bands):
            chosen = np.flatnonzero((self.stars["tract"] == tract) & self._in_image(image))
            self._last = (image, tract, prefixes, bands), TractErrors(self.stars, chosen, prefixes, bands)
        return self._last[1]

    def _in_image(self, image: str) -> np.ndarray | bool:
        if image in self._images:
            return np.asarray(self._image_of_star == self._images.index(image))
        if not image and len(self._images) > 1:
            raise ValueError(
                "The stars are from several images, and the catalog has lost the note that says which is its "
                "own. Give it as an Arrow table or a Parquet file, or give only its own stars."
            )
        return not image or self._images == [""]
