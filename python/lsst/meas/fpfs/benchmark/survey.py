"""The time and memory that a whole survey's catalogs take: the export, the data vector and the report."""

from __future__ import annotations

__all__ = ["measure_survey"]

import itertools
import math
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..analysis import add_photo_z, add_psf_errors, calibrated_catalog
from ..analysis.extras import import_extra
from ..analysis.photo_z import in_bin
from ..simulation.tiling import PIXELS_A_DEGREE, tile
from .processes import peak_gigabytes
from .timing import DP2_SEEING, Row, make_task, simulate_patch

_CELLS, _SIDE = 20, 3000
_SMALL, _A_TRACT = 1_000_000, 250_000
_EDGES = np.linspace(0, 1.25, 6)
_BINNING = {"min_sep": 2.5, "max_sep": 30.0, "nbins": 5}


def measure_patch() -> dict[str, pa.Table]:
    """Return a patch's tables by the endings of their files, with PSF errors and a photo-z that is a rank."""
    results = make_task("survey.py").run(simulate_patch(_CELLS, DP2_SEEING))
    catalog = add_psf_errors(results.catalog, results.psf_stars)
    colours = np.sort(np.arctan2(catalog["i_apflux"], catalog["g_apflux"]))
    ranks = np.linspace(0, 0.999 * _EDGES[-1], len(colours))
    catalog = add_photo_z(
        catalog, lambda rows: np.interp(np.arctan2(rows["i_apflux"], rows["g_apflux"]), colours, ranks)
    )
    unread = [name for name in catalog.column_names if name.startswith("feature_")]
    return {"": catalog.drop_columns(unread), "_cells": results.cells, "_psf_stars": results.psf_stars}


def write_survey(tables: dict[str, pa.Table], folder: Path, sources: int) -> list[Path]:
    """Write tracts that fill a square of sky, and return their catalogs."""
    copies = round(math.sqrt(_A_TRACT / len(tables[""])))
    count = round(sources / copies**2 / len(tables[""]))
    rng, width, across = (
        np.random.default_rng(0),
        copies * _SIDE / PIXELS_A_DEGREE,
        math.ceil(math.sqrt(count)),
    )
    for tract, (ending, table) in itertools.product(range(count), tables.items()):
        corner = 30 - width * (tract % across), width * (tract // across - across / 2)
        tiled = tile(table, _SIDE, copies, rng, tract=tract, corner=corner)
        pq.write_table(tiled, folder / f"{tract}{ending}.parquet", use_dictionary=False)
    return [folder / f"{tract}.parquet" for tract in range(count)]


def run_command(name: str, catalogs: list[Path], output: Path) -> tuple[float, float]:
    """Return a subcommand's processor time in seconds, and its peak memory in gigabytes."""
    binning = [f"--{key.replace('_', '-')}={value}" for key, value in _BINNING.items()]
    options = {"cosmic-shear": [*binning, "--edges", *map(str, _EDGES)], "report": ["--combine"]}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = peak_gigabytes(
        "fpfs-shear", name, *map(str, catalogs), f"--output={output}", *options.get(name, ())
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, peak


def time_treecorr(catalogs: list[Path]) -> float:
    """Return TreeCorr's seconds on calibrated sources in memory, with no patches and no responses."""
    treecorr, samples = import_extra("treecorr"), []
    for edges in itertools.pairwise(_EDGES):
        slim = calibrated_catalog(catalogs, select=in_bin("z", *edges))
        names = {"ra": "ra", "dec": "dec", "g1": "we1", "g2": "we2"}
        samples.append({key: np.asarray(slim[name]) for key, name in names.items()})
    start = time.process_time()
    points = [treecorr.Catalog(**sample, ra_units="deg", dec_units="deg") for sample in samples]
    for a, b in itertools.combinations_with_replacement(points, 2):
        correlation = treecorr.GGCorrelation(**_BINNING, sep_units="arcmin", verbose=0)
        correlation.process(a, None if a is b else b, num_threads=1)
    return time.process_time() - start


def measure_survey(sources: int = 10_000_000) -> Iterator[Row]:
    """Compare a survey of so many sources with one of a million; it takes 1 kB of disk for each."""
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(1) as pool:
        folder, tables = Path(name), measure_patch()
        (folder / "small").mkdir()
        small, large = write_survey(tables, folder / "small", _SMALL), write_survey(tables, folder, sources)
        count = sum(pq.read_metadata(path).num_rows for path in large)
        for command in ("export", "cosmic-shear", "report"):
            _, least = run_command(command, small, folder / command)
            running = pool.submit(run_command, command, large, folder / command)
            # The two run at once, so that a busy spell slows them alike.
            bare = time_treecorr(large) if command == "cosmic-shear" else None
            seconds, peak = running.result()
            yield Row(f"{command}, {count:,} sources", f"{seconds:.0f} s, {peak:.2f} GB", "3 GB at most")
            yield Row(
                f"{command}, peak memory over that of a million", f"{peak / least:.2f}x", "1.5x at most"
            )
            if bare:
                yield Row("cosmic-shear over bare TreeCorr", f"{seconds / bare:.2f}x", "1.3x at most")
