"""The masks that a patch's bands share: bright stars, the artifacts found in the image, and seams."""

from __future__ import annotations

__all__ = ["PatchMasks", "make_masks"]

import collections
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..coadd.layout import PatchLayout
from ..noise.band import PatchBand
from ..schema import make_table, mask_schema, star_schema, with_notes
from .artifacts import ArtifactSearch
from .config import MaskConfig
from .points import Points
from .regions import Region, draw_masks
from .seams import find_seams
from .stars import ListedStars, merge_stars, shows_stars

_LOG = logging.getLogger(__name__)


class PatchMasks(NamedTuple):
    masked: np.ndarray
    """uint8, on the padded image: the pixels that every band loses, as `.draw_masks` marks them."""
    regions: list[Region]
    points: Points
    """The bright sources that the search came across."""
    stars: pa.Table
    table: pa.Table


def make_masks(
    bands: Sequence[PatchBand],
    listed: ListedStars | None,
    found: Sequence[Region],
    layout: PatchLayout,
    config: MaskConfig,
    seams_matched: bool,
) -> PatchMasks:
    """Draw and list every mask.

    Parameters
    ----------
    bands
        Every band of the patch.
    listed
        From `.place_catalog`.
    found
        From `.find_stars`, for all the bands.
    layout
        The patch's geometry.
    config
        The masks' settings.
    seams_matched
        Whether the cells will be measured across their seams.

    Returns
    -------
    masks : `PatchMasks`
        Its tables are in tract pixels, and all else is on the padded image.
    """
    (regions, hidden), points = merge_stars(bands, listed, found, layout, config), Points.none()
    if shown := list(filter(shows_stars, bands)):
        search = ArtifactSearch(shown, layout, config)
        points = search.find_points()
        regions += search.find_artifacts(regions, hidden, points)
    if "seam" in config.artifact_masks:
        regions += find_seams(bands, layout, seams_matched)
    masked = draw_masks(regions, layout.padded_box.shape)

    used = {"catalog": listed is not None, "image": config.star_source in ("auto", "image")}
    notes = {
        "star_source": "+".join(name for name in used if used[name]) or "none",
        "unusable_catalog_stars": 0 if listed is None else listed.unusable,
    }
    _LOG.info(
        "Star source: %s. Masks: %s, of which %d are from the catalog.",
        notes["star_source"],
        dict(collections.Counter(region.kind for region in regions)),
        sum(region.from_catalog for region in regions),
    )
    columns = _describe(regions, layout)
    is_star = columns["kind"] == "star"
    stars = make_table(star_schema(), {name: columns[name][is_star] for name in star_schema().names})
    table = make_table(mask_schema(), {name: columns[name] for name in mask_schema().names})
    return PatchMasks(masked, regions, points, with_notes(stars, **notes), with_notes(table, **notes))


def _describe(regions: Sequence[Region], layout: PatchLayout) -> dict[str, Any]:
    y, x, radius, length, angle, magnitude, from_catalog = (
        np.array([region[1:8] for region in regions], dtype=float).reshape(-1, 7).T
    )
    y, x = y + layout.padded_box.y.start, x + layout.padded_box.x.start
    ra, dec = layout.to_sky(y, x)
    return {
        "tract": np.full(len(x), layout.tract),
        "patch": np.full(len(x), layout.patch),
        "kind": np.array([region.kind for region in regions], dtype=object),
        **{"x": x, "y": y, "ra": ra, "dec": dec},
        "radius": radius * layout.pixel_scale,
        "length": length * layout.pixel_scale,
        "angle": np.degrees(angle),
        "mag": magnitude,
        "from_catalog": from_catalog > 0,
    }
