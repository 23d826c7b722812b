"""Running batches on every core, and keeping them in a folder."""

from __future__ import annotations

__all__ = ["load_batches", "run_campaign"]

import dataclasses
import heapq
import itertools
import json
import multiprocessing
import os
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any

from lsst.utils.threads import disable_implicit_threading
from tqdm import tqdm

from .batch import run_batch
from .cases import Case
from .survey_cases import SurveyCase


def _definition(case: Case | SurveyCase) -> dict[str, Any]:
    """Describe all that a batch's result depends on, as JSON would read it back."""
    definition: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(case)))
    del definition["batches"]
    if isinstance(case, SurveyCase):
        del definition["about"]
        definition["conditions"]["galaxy_catalog"] = (
            "COSMOS" if case.conditions.population.is_cosmos else "built-in"
        )
    return definition


def load_batches(output: Path, name: str, case: Case | SurveyCase) -> dict[int, dict[str, Any]]:
    """Return the finished batches of a case, by index."""
    batches, definition = {}, _definition(case)
    for path in sorted((output / "batches" / name).glob("*.json")):
        record = json.loads(path.read_text())
        if record["case"] != definition:
            raise ValueError(f"{path} is from another definition of {name!r}; use a new output folder.")
        batches[record["index"]] = record
    return batches


def _run_and_save(output: Path, name: str, case: Case | SurveyCase, index: int) -> None:
    record = {"case": _definition(case), "index": index, **run_batch(case, index)}
    path = output / "batches" / name / f"{index:07d}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.part")
    partial.write_text(json.dumps(record))
    partial.replace(path)  # An interruption never leaves half a batch.


def _pending(
    output: Path, name: str, case: Case | SurveyCase, endless: bool
) -> Iterator[tuple[float, str, int]]:
    done = load_batches(output, name, case)
    indices = itertools.count() if endless else range(case.batches)
    return ((index / case.batches, name, index) for index in indices if index not in done)


def run_campaign(
    cases: Mapping[str, Case | SurveyCase], output: Path, minutes: float | None, cores: int
) -> None:
    """Run each case to its planned size, or else add batches for a number of minutes.

    The cases advance together. However short the time, each core starts a batch, and each batch is finished.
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
    with (
        ProcessPoolExecutor(cores, context, disable_implicit_threading) as pool,
        tqdm(total=total, unit="batch", desc="Validating") as progress,
    ):
        running: set[Future[None]] = set()
        while True:
            for _, name, index in itertools.islice(jobs, cores - len(running)):
                running.add(pool.submit(_run_and_save, output, name, cases[name], index))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                future.result()
                progress.update()
