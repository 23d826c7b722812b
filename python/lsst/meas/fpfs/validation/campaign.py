"""Running batches on every core, and keeping them in a folder."""

from __future__ import annotations

__all__ = ["load_batches", "run_campaign", "save_batch"]

import dataclasses
import heapq
import itertools
import json
import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from lsst.utils.threads import disable_implicit_threading
from tqdm import tqdm

from ..outputs import Outputs
from .batch import Record, is_current, run_batch
from .survey_cases import Case

_LOG = logging.getLogger(__name__)


def _definition(case: Case) -> dict[str, Any]:
    """Describe all but the code that a batch's result depends on, as JSON would read it back."""
    definition: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(case)))
    del definition["batches"], definition["about"]
    definition["conditions"] |= case.conditions.sources
    return definition


def _read(output: Path, name: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in sorted((output / "batches" / name).glob("[0-9]*.json")):
        try:
            yield path, json.loads(path.read_text())
        except ValueError as error:
            raise ValueError(f"{path} is damaged; delete it. {error}") from error


def load_batches(output: Path, name: str, case: Case) -> dict[int, Record]:
    """Read the finished batches of a case. Those of other code are left out, with a warning.

    Parameters
    ----------
    output
        The campaign's folder.
    name, case
        The case.

    Returns
    -------
    batches : `dict`
        Each `.Record`, by its index.
    """
    found = dict(_read(output, name))
    batches: dict[int, Record] = {}
    for path, record in found.items():
        if is_current(record):
            if record["case"] != _definition(case):
                raise ValueError(f"{path} is from another definition of {name!r}; use a new output folder.")
            batches[record["index"]] = record
    if stale := len(found) - len(batches):
        _LOG.warning(
            "%d batches of %r were made by another version of the code, and are left out.", stale, name
        )
    return batches


def save_batch(output: Path, name: str, case: Case, index: int, record: Record) -> None:
    """Write a batch whole, or not at all. One that other code made is first moved to ``stale/``."""
    path = output / "batches" / name / f"{index:07d}.json"
    if path.exists() and not is_current(earlier := json.loads(path.read_text())):
        (path.parent / "stale").mkdir(exist_ok=True)
        path.rename(path.parent / "stale" / f"{path.stem}-{earlier.get('code', 'unknown')}.json")
    with Outputs() as outputs:
        outputs.open(path).write(json.dumps({"case": _definition(case), "index": index, **record}).encode())


def _pending(output: Path, name: str, case: Case, endless: bool) -> Iterator[tuple[float, str, int]]:
    done = load_batches(output, name, case)
    indices = itertools.count() if endless else range(case.batches)
    return ((index / case.batches, name, index) for index in indices if index not in done)


def _start_worker(parent: Connection) -> None:
    """End this process as soon as the pipe closes, as it does however the parent ends."""

    def watch() -> None:
        parent.poll(None)
        os._exit(1)

    disable_implicit_threading()
    threading.Thread(target=watch, daemon=True).start()


def run_campaign(cases: Mapping[str, Case], output: Path, minutes: float | None, cores: int) -> None:
    """Run batches of some cases, which advance together.

    Parameters
    ----------
    cases
        By name.
    output
        The folder to add to.
    minutes
        How long to go on starting batches; each core starts at least one, and each is finished.
        With `None`, each case is run to its planned size.
    cores
        The number of processes.
    """
    jobs: Iterator[tuple[float, str, int]] = heapq.merge(
        *(_pending(output, *item, minutes is not None) for item in cases.items())
    )
    if minutes is None:
        planned = list(jobs)
        jobs, total = iter(planned), len(planned)
    else:
        deadline, total = time.monotonic() + 60 * minutes, None
        first = list(itertools.islice(jobs, cores))
        jobs = itertools.chain(first, itertools.takewhile(lambda _: time.monotonic() < deadline, jobs))

    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with (
        watched,
        ProcessPoolExecutor(cores, context, _start_worker, (watched,)) as pool,
        held,  # It closes before the pool waits for its workers.
        tqdm(total=total, unit="batch", desc="Validating") as progress,
    ):
        running: dict[Future[dict[str, Any]], tuple[str, int]] = {}
        while True:
            for _, name, index in itertools.islice(jobs, cores - len(running)):
                running[pool.submit(run_batch, cases[name], index)] = name, index
            if not running:
                return pool.shutdown()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, index = running.pop(future)
                save_batch(output, name, cases[name], index, future.result())
                progress.update()
