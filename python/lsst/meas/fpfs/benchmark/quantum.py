"""What a batch job costs: a whole quantum, its memory, its threads and its start-up."""

from __future__ import annotations

__all__ = ["measure_quantum"]

import functools
import itertools
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from lsst.daf.butler import Butler
from lsst.images.cells import CellCoadd
from lsst.pipe.base import ExecutionResources, Pipeline
from lsst.pipe.base.simple_pipeline_executor import SimplePipelineExecutor
from lsst.resources import ResourcePath

from ..analysis.psf import PsfResiduals, add_psf_errors
from ..patch.band import prepare_band
from ..patch.cell_loop import CellLoop
from ..patch.planning import plan_cells
from ..patch.shared_mask import share_masks
from ..readers.cell_coadd import lay_out_patch
from ..readers.stored_coadd import read_coadd
from ..simulation.coadds import Tract
from ..simulation.repository import (
    COLLECTION,
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
    roughen_variance,
)
from ..tasks.config import FpfsShearConfig
from ..tasks.shipped import resolve
from .catalogs import measure_analysis
from .processes import peak_gigabytes, run_python
from .timing import Row, best_times, make_task, simulate_patch
from .tract import time_tract

_FULL = Tract(cells=20)
_RUNS = itertools.count()
_ROUNDS = 8  # Of a quantum and its rivals, whose times vary with the cost of fresh memory.

# Rubin's own imports come first and are not counted. A second run shows what the first owes to starting.
_START_UP = """
import time
import lsst.images.cells, lsst.pipe.base, numpy as np, pyarrow, astropy.wcs
start = time.perf_counter()
from lsst.meas.fpfs import FpfsShearTask
imports = time.perf_counter() - start
from lsst.meas.fpfs.simulation.coadds import Tract, make_coadd
image, noise = np.random.default_rng(0).standard_normal((2, 450, 450))
psf = np.exp(-np.sum(np.square(np.indices((21, 21)) - 10), axis=0) / 6)
coadds = {band: make_coadd(Tract(cells=1), 0, band, image, 1.0, noise, psf) for band in "ri"}
times = []
for _ in range(2):
    start = time.perf_counter()
    FpfsShearTask().run(coadds)
    times.append(time.perf_counter() - start)
print(imports + times[0] - times[1])
"""


def _as_band(coadd: CellCoadd, band: str) -> CellCoadd:
    names = ("mask", "variance", "noise_realizations", "psf", "patch")
    return CellCoadd(coadd.image, band=band, **{name: getattr(coadd, name) for name in names})


def _quanta(root: Path, cores: int) -> Callable[[], object]:
    """Return a job that runs the quantum alone, after a run's graph and configs have been made."""
    pipeline, quanta = Pipeline.from_uri("eups://meas_fpfs/pipelines/survey.yaml#fpfsShear"), []
    for _ in range(_ROUNDS):
        butler = SimplePipelineExecutor.prep_butler(str(root), [COLLECTION], f"timed{next(_RUNS)}")
        resources = ExecutionResources(num_cores=cores)
        executor = SimplePipelineExecutor.from_pipeline(pipeline, butler=butler, resources=resources)
        quanta.append(executor.as_generator(register_dataset_types=True, save_versions=False))
    return lambda: list(quanta.pop())


def _store(root: Path, coadds: Iterable[CellCoadd]) -> None:
    with create_repository(root, lossy=True) as butler:
        register_tracts(butler, [_FULL])
        put_coadds(butler, coadds)


def _over_get(times: Mapping[str, float]) -> str:
    return f"{times['ours'] / times['get']:.2f}x ({times['ours']:.1f} s over {times['get']:.1f} s)"


def _time_finite_variance(root: Path, coadds: list[CellCoadd]) -> Row:
    """Rubin's variance is infinite only where no visit is left, so few of its tiles escape quantization."""
    for coadd in coadds:
        variance = coadd.variance.array
        variance[np.isinf(variance) & ~coadd.mask.get("SATURATED")] = np.median(variance[::10, ::10])
    _store(root, coadds)
    with Butler.from_config(root, collections=COLLECTION) as butler:
        refs = butler.query_datasets("deep_coadd")
        times = best_times(
            {"get": lambda: [butler.get(ref) for ref in refs], "ours": _quanta(root, 1)}, _ROUNDS
        )
    return Row("The same, with a finite variance at cosmic rays and bad columns", _over_get(times))


def _time_quantum(root: Path, coadds: Mapping[str, CellCoadd]) -> Iterator[Row]:
    with Butler.from_config(root, collections=COLLECTION) as butler:
        refs = butler.query_datasets("deep_coadd", where="band IN ('g', 'r', 'i', 'z')")
        uris = [butler.getURI(ref) for ref in refs]
        corrected, uncorrected = (
            make_task("survey.py"),
            make_task("survey.py", psf_star_magnitude_limit=0.0, psf_wings="keep"),
        )
        results = corrected.run(coadds)
        jobs: dict[str, Callable[[], object]] = {
            "get": lambda: [butler.get(ref) for ref in refs],
            "ours": _quanta(root, 1),
            "run": lambda: corrected.run(coadds),
            "uncorrected": lambda: uncorrected.run(coadds),
            "errors": lambda: add_psf_errors(results.catalog, PsfResiduals(results.psf_stars, quiet=True)),
        }
        times = best_times(jobs, _ROUNDS)
    yield Row("A griz quantum over butler.get of its coadds", _over_get(times), "0.25x at most")
    yield _time_finite_variance(root.with_name("finite"), [coadd.copy() for coadd in coadds.values()])
    share = (times["run"] + times["errors"] - times["uncorrected"]) / times["ours"]
    yield Row("The PSF's corrections, as a share of that quantum", f"{share:.0%}", "15% at most")

    jobs = {f"read {n}": functools.partial(_read_all, uris, n) for n in (1, 2)}
    times = best_times(
        jobs | {f"all {n}": _quanta(root, n) for n in (1, 2)}, _ROUNDS, clock=time.perf_counter
    )
    yield Row("Reading those coadds", f"{times['read 1']:.2f} s")
    yield Row("One core over two, reading", f"{times['read 1'] / times['read 2']:.2f}x")
    yield Row("One core over two, a whole quantum", f"{times['all 1'] / times['all 2']:.2f}x")


def _read_all(uris: list[ResourcePath], threads: int) -> list[CellCoadd]:
    return [read_coadd(uri, threads) for uri in uris]


def _in_repository(coadds: Mapping[str, CellCoadd]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder) / "repo"
        roughen_variance(coadds.values())
        _store(root, [*coadds.values(), _as_band(coadds["g"], "u"), _as_band(coadds["z"], "y")])
        yield from _time_quantum(root, coadds)
        for bands, target in (("griz", 1.5), ("ugrizy", 2.0)):
            command = [*pipetask_command(root, bands, "fpfsShear"), "-c", f"fpfsShear:bands={list(bands)}"]
            command += ["-C", f"fpfsShear:{resolve('eups://meas_fpfs/config/survey.py')}"]
            yield Row(
                f"{bands} pipetask, peak memory",
                f"{peak_gigabytes(*command):.2f} GB",
                f"{target} GB at most",
            )
        with Butler.from_config(root, collections=COLLECTION) as butler:
            yield time_tract(butler, _FULL)


def _cell_loop(coadds: Mapping[str, CellCoadd]) -> Callable[[int], object]:
    config = FpfsShearConfig()
    layout, planes = lay_out_patch(coadds, config)
    bands = [prepare_band(own, config) for own in planes]
    plans = plan_cells(bands, layout.targets, layout.cell_size, layout.nominal_scale, config)
    return lambda threads: CellLoop(bands, config, share_masks(bands), threads).measure(plans)


def measure_quantum() -> Iterator[Row]:
    """Run the benchmarks that need a full patch."""
    full, small, task = simulate_patch(_FULL.cells), simulate_patch(6), make_task("survey.py")
    jobs = {
        "small": lambda: task.run(small),
        "one": lambda: task.run(full),
        "two": lambda: task.run(full, num_cores=2),
    }
    loop = _cell_loop(full)
    # Two cores are seldom both free on a shared machine, so their best time needs many rounds.
    times = best_times(
        jobs | {"loop one": lambda: loop(1), "loop two": lambda: loop(2)}, rounds=10, clock=time.perf_counter
    )
    yield Row("griz, 400 cells in memory", f"{times['one']:.2f} s")
    yield Row(
        "One core over two, measuring cells", f"{times['loop one'] / times['loop two']:.2f}x", "1.7x or more"
    )
    yield Row("One core over two, the whole of run", f"{times['one'] / times['two']:.2f}x")
    yield Row(
        "Time for ten times the area",
        f"{times['one'] / times['small'] * 10 / (400 / 36):.1f}x",
        "11x at most",
    )
    yield Row("Start-up of our own", f"{min(run_python(_START_UP) for _ in range(3)):.2f} s", "1 s at most")
    results = task.run(full)
    yield from measure_analysis(results.catalog, results.cells)
    yield from _in_repository(full)
