"""Whether tables belong together: none given twice, all of one estimator, and companions of one run."""

from __future__ import annotations

__all__ = ["check_distinct", "check_same_run", "warn_of_mixed_settings"]

import collections
import logging
from collections.abc import Sequence

import numpy as np

from .parts import Part

_LOG = logging.getLogger(__name__)
_MEASURED = ("fpfs_e1", "sum_we1", "residual_e1")
_PLACE = ("patch", "cell_x", "cell_y", "x", "y", "ra", "dec")
_BY_CHANCE = 0.005  # The share of entries that may coincide, as in a table of round numbers.
# With what each was before it was noted.
_SETTINGS = {"noise_correction": None, "detection": "pixels", "weighting": "paper", "network": None}


def _fingerprints(part: Part, measured: str) -> np.ndarray:
    """Hash each entry's place and one of its measurements."""
    values = part.read(measured)
    hashes = np.zeros(len(values), np.uint64)
    for column in (values, *(part.read(name) for name in _PLACE if name in part.names)):
        hashes = (hashes ^ hashes >> 29 ^ column.astype(float).view(np.uint64)) * np.uint64(
            0x9E3779B97F4A7C15
        )
    return hashes[np.isfinite(values) & (values != 0)]


def _repeats_ids(part: Part) -> bool:
    if "objectId" not in part.names:
        return False
    ids = part.read("objectId")
    return bool((ids[1:] <= ids[:-1]).any() and 1 < len(np.unique(ids)) < len(ids))


def check_distinct(parts: Sequence[Part]) -> None:
    """Refuse tables that hold the same measurements, or one that holds them twice.

    Catalogs of different images share their IDs, so the test is by content. It holds one tract at a time.
    """
    measured = next((name for name in _MEASURED if all(name in part.names for part in parts)), None)
    if measured is None or not all("x" in part.names for part in parts):
        return
    by_tract = collections.defaultdict(list)
    for part in parts:
        if "tract" not in part.names:
            by_tract[0].append(part)
        for tract, span in part.tracts.items() if "tract" in part.names else ():
            by_tract[tract].append(part.within(span, tract))
    for members in by_tract.values():
        if len(members) == 1 and not _repeats_ids(members[0]):
            continue
        hashes = [_fingerprints(member, measured) for member in members]
        owner = np.repeat(np.arange(len(members)), list(map(len, hashes)))
        order = np.argsort(joined := np.concatenate(hashes), kind="stable")
        again = np.flatnonzero(np.diff(joined[order]) == 0)
        pairs = collections.Counter(
            zip(owner[order[again]].tolist(), owner[order[again + 1]].tolist(), strict=True)
        )
        for (first, second), count in pairs.items():
            if count > _BY_CHANCE * min(len(hashes[first]), len(hashes[second])):
                where = f"in {members[first]}" + (f" and in {members[second]}" if first != second else "")
                raise ValueError(
                    f"{count:,} measurements are given twice, {where}. That would make the errors too small; "
                    "give each tract or patch once."
                )


def _noted(part: Part, key: str, default: object = None) -> set[str]:
    note = part.notes.get(key, default)
    return {str(one) for one in (note if isinstance(note, list) else [note]) if one is not None}


def warn_of_mixed_settings(parts: Sequence[Part]) -> None:
    """Warn if catalogs were measured in different ways."""
    differences = [
        f"{key} is {' or '.join(sorted(values))}"
        for key, default in (_SETTINGS | {"settings": None}).items()
        if len(values := {value for part in parts if part.notes for value in _noted(part, key, default)}) > 1
    ]
    if len(bands := {"".join(n[0] for n in part.names if n.endswith("_dflux_dg1")) for part in parts}) > 1:
        differences.append(f"the bands are {' or '.join(sorted(bands))}")
    if 0 < sum("psf_error_size" in part.names for part in parts) < len(parts):
        differences.append("only some have the PSF's errors, so the others are not corrected by default")
    if differences:
        _LOG.warning("These catalogs were measured with different settings: %s.", "; ".join(differences))


def check_same_run(catalogs: Sequence[Part], others: Sequence[Part], what: str, may_have_more: bool) -> None:
    """Refuse tables, such as the cells, that another run of ``fpfs-shear measure`` wrote."""
    ours, theirs = ({run for part in parts for run in _noted(part, "run_id")} for parts in (catalogs, others))
    if not all(part.notes for part in (*catalogs, *others)):
        return  # Only Arrow keeps the notes.
    if ours - theirs or (theirs - ours and not may_have_more):
        strays = ", ".join(
            str(part) for part in (*catalogs, *others) if (_noted(part, "run_id") or {""}) - (ours & theirs)
        )
        raise ValueError(f"The catalog and its {what} come from different runs: {strays}.")
