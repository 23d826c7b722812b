"""The tables of a report, divided by tract without being read."""

from __future__ import annotations

__all__ = ["Tract", "open_tracts"]

from typing import NamedTuple

from ..columns import Columns, TableLike
from ..parts import Part


class Tract(NamedTuple):
    """The parts of the tables that hold one tract, or one plain image; `None` if a kind was not given."""

    number: int
    image: str
    """Empty unless there are several plain images, which are all tract 0."""
    catalog: list[Part]
    cells: list[Part]
    psf_stars: list[Part] | None
    masks: list[Part] | None

    @property
    def name(self) -> str:
        """For its files."""
        return self.image or str(self.number)

    @property
    def title(self) -> str:
        return self.image.replace("image-", "Image ") or f"Tract {self.number}"


def open_tracts(
    catalog: TableLike, cells: TableLike, psf_stars: TableLike | None = None, masks: TableLike | None = None
) -> list[Tract]:
    """Check that the tables belong together, and list their tracts.

    Parameters
    ----------
    catalog, cells, psf_stars
        As for `mean_shear`.
    masks
        ``star_mask_fpfs_patch``, in any form that a catalog can have.
    """
    objects = Columns.of(catalog)
    tables = [objects, objects.companion(cells, "cells")]
    stars = None if psf_stars is None else objects.companion(psf_stars, "psf_stars")
    bright = None if masks is None else objects.companion(masks, "masks")
    by_image = len({image for image, _ in tables[1].by_tract()}) > 1
    sources, places, of_stars, of_masks = (
        None if table is None else table.by_tract(by_image) for table in (*tables, stars, bright)
    )
    assert sources is not None and places is not None
    if not places:
        raise ValueError("The cell table is empty, so there is nothing to report.")
    if strays := sorted(image or str(number) for image, number in sources.keys() - places.keys()):
        raise ValueError(f"These tracts or images have sources but no cell table: {', '.join(strays)}.")
    return [
        Tract(
            number,
            image,
            sources.get((image, number), []),
            parts,
            # An empty table's notes say why it is empty.
            None if stars is None else (of_stars or {}).get((image, number)) or stars.empty_parts(image),
            None if of_masks is None else of_masks.get((image, number), []),
        )
        for (image, number), parts in places.items()
    ]
