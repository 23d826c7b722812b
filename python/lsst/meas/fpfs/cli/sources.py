"""The tables that a subcommand reads, from a Butler repository or from files; and the user's functions."""

from __future__ import annotations

__all__ = ["load_function", "open_sources", "open_survey"]

import collections
import contextlib
import importlib
import logging
import runpy
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from ..analysis.columns import Columns, progress
from ..analysis.files import Kind, find_files, kind_of, read_schema
from .paths import companion

_LOG = logging.getLogger(__name__)
_DATASETS: dict[Kind, str] = {
    "catalog": "object",
    "cells": "cell",
    "psf_stars": "psf_star",
    "masks": "star_mask",
}
_ENDINGS: dict[Kind, str] = {"cells": "cells", "psf_stars": "psf_stars", "masks": "stars"}

type Files = dict[Kind, list[Path]]


def _is_repository(sources: list[str]) -> bool:
    first = Path(sources[0])
    if first.suffix == ".yaml" or (first / "butler.yaml").exists() or "://" in sources[0]:
        return True
    # The label of a repository is no file, folder or glob.
    return len(sources) == 2 and not (first.exists() or first.suffix or set("*?[") & set(sources[0]))


def _from_repository(repository: str, collection: str, kinds: list[Kind], folder: Path) -> Files:
    from lsst.daf.butler import Butler, MissingCollectionError, MissingDatasetTypeError

    if set("*?") & set(collection):
        raise ValueError(
            f"Name one collection, not the pattern {collection!r}: its matches may repeat a tract."
        )
    with Butler.from_config(repository, collections=collection) as butler:

        def find(dataset: str) -> list[Any]:
            try:
                return sorted(butler.query_datasets(dataset, limit=None, explain=False))
            except MissingDatasetTypeError:
                return []
            except MissingCollectionError as error:
                raise ValueError(f"{repository} has no shear catalogs in {collection!r}: {error}") from error

        def fetch(ref: Any) -> Path:
            if (uri := butler.getURI(ref)).isLocal and not uri.fragment:
                return Path(uri.ospath)
            pq.write_table(butler.get(ref), path := folder / f"{ref.id}.parquet")
            return path

        patches = {kind: find(f"{_DATASETS[kind]}_fpfs_patch") for kind in kinds}
        tracts = {kind: find(f"{_DATASETS[kind]}_fpfs_all") for kind in kinds}
        if len(skymaps := {ref.dataId["skymap"] for ref in patches["catalog"] + tracts["catalog"]}) != 1:
            raise ValueError(
                f"Collection {collection!r} must hold the shear catalogs of one skymap, not {len(skymaps)}."
            )
        # Only a tract's own table has the PSF correction. It is out of date if patches were added since.
        present = collections.defaultdict(set)
        for ref in patches["catalog"]:
            present[ref.dataId["tract"]].add(ref.dataId["patch"])
        stacked = {ref.dataId["tract"]: fetch(ref) for ref in progress(tracts["catalog"], "Finding", "tract")}
        for tract, path in list(stacked.items()):
            if present[tract] - set(Columns(path).recorded("patches") or present[tract]):
                _LOG.warning(
                    "Tract %d has patches that its stacked table lacks, so they are read one by one.", tract
                )
                del stacked[tract]
        loose = {kind: [ref for ref in patches[kind] if ref.dataId["tract"] not in stacked] for kind in kinds}
        if "cells" in kinds and (
            halves := {r.dataId for r in loose["cells"]} ^ {r.dataId for r in loose["catalog"]}
        ):
            raise ValueError(
                f"{len(halves)} patches have only one of their two tables, such as {min(halves)}."
            )
        files: Files = {"catalog": [*stacked.values(), *map(fetch, loose["catalog"])]}
        for kind in kinds[1:]:
            whole = [ref for ref in tracts[kind] if ref.dataId["tract"] in stacked]
            covered = {ref.dataId["tract"] for ref in whole}
            refs = whole + [ref for ref in patches[kind] if ref.dataId["tract"] not in covered]
            files[kind] = [fetch(ref) for ref in progress(refs, "Finding", "table")]
        return files


def _from_files(sources: list[str], kinds: list[Kind]) -> Files:
    found = [(kind_of(path), path) for source in sources for path in find_files(source)]
    files: Files = {kind: [path for own, path in found if own == kind] for kind in kinds}
    if not files["catalog"]:
        raise ValueError(f"There is no shear catalog in {' '.join(sources)}.")
    for kind in kinds[1:]:
        beside = [companion(path, _ENDINGS[kind]) for path in files["catalog"]]
        is_beside = not files[kind]
        files[kind] = files[kind] or [path for path in beside if path.exists() and kind_of(path) == kind]
        if kind == "cells" and is_beside and files[kind] != beside:
            raise ValueError(
                "A report needs a catalog and its cell table, named or beside it as NAME_cells.parquet."
            )
    return files


@contextlib.contextmanager
def open_sources(sources: list[str], kinds: list[Kind]) -> Iterator[Files]:
    """Find tables as local Parquet files, which last as long as the context.

    Parameters
    ----------
    sources
        A repository and a collection; or files, folders and globs.
    kinds
        Those wanted, starting with ``"catalog"``.
    """
    if not _is_repository(sources):
        yield _from_files(sources, kinds)
        return
    if len(sources) != 2:
        raise ValueError("Give a repository and one collection.")
    with tempfile.TemporaryDirectory() as folder:
        yield _from_repository(sources[0], sources[1], kinds, Path(folder))


@contextlib.contextmanager
def open_survey(sources: list[str], psf_correction: str) -> Iterator[tuple[dict[str, Any], list[Path]]]:
    """Yield the analysis's arguments ``catalog``, ``psf_stars`` and ``correct_psf``, and the files read."""
    with open_sources(sources, ["catalog", "psf_stars"]) as files:
        catalog = Columns.of(files["catalog"])
        lacking = [path for path in files["catalog"] if "psf_error_size" not in read_schema(path).names]
        # A patch's table lacks the errors that its settings ask for until its tract is consolidated.
        is_due = any(Columns(path).notes("correct_psf") for path in lacking)
        use_stars = psf_correction == "stars" or (psf_correction == "catalog" and is_due)
        if use_stars and not files["psf_stars"]:
            raise ValueError(
                "The PSF correction needs the table of PSF stars; give it, or --psf-correction none."
            )
        if lacking and psf_correction == "catalog" and not use_stars:
            _LOG.warning(
                "%d catalogs carry no PSF correction; --psf-correction stars makes one.", len(lacking)
            )
        stars = files["psf_stars"] if use_stars else None
        arguments = {"catalog": catalog, "psf_stars": stars, "correct_psf": psf_correction != "none"}
        yield arguments, files["catalog"] + files["psf_stars"]


def load_function(name: str | None) -> Callable[..., Any] | None:
    """Return the function that ``FILE.py:NAME`` or ``MODULE:NAME`` stands for."""
    if name is None:
        return None
    place, _, attribute = name.rpartition(":")
    if not place:
        raise ValueError(f"{name!r} must be FILE.py:FUNCTION or MODULE:FUNCTION.")
    names = runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
    if not callable(function := names.get(attribute)):
        raise ValueError(f"{place} has no function {attribute!r}.")
    return function
