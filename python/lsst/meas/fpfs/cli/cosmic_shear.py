"""``fpfs-shear cosmic-shear``."""

from __future__ import annotations

__all__ = ["run"]

import contextlib
import importlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..analysis.exports.data_vector import cosmic_shear
from ..analysis.photo_z import in_bin, rising
from ..outputs import Outputs, check_outputs
from .sources import load_function, open_survey


def _column_or_function(name: str) -> Any:
    return load_function(name) if ":" in name else name


@contextlib.contextmanager
def _processes(mpi: bool) -> Iterator[Any]:
    """Yield MPI's communicator, if it is wanted; a process that fails alone then ends the others."""
    try:
        yield importlib.import_module("mpi4py.MPI").COMM_WORLD if mpi else None
    except (MemoryError, OSError):
        if mpi:
            importlib.import_module("mpi4py.run").set_abort_status(1)
        raise


def run(
    sources: list[str],
    output: Path,
    edges: list[float] | None,
    photo_z: str,
    redshift: str | None,
    select: str | None,
    psf_correction: str,
    mpi: bool,
    cores: int,
    work_dir: Path | None,
    **options: Any,
) -> None:
    """Write the data vector as a SACC file, and print nothing of its values."""
    selection = load_function(select)
    binning, distribution = _column_or_function(photo_z), redshift and _column_or_function(redshift)
    bins = [selection]
    if edges:
        bins = [in_bin(binning, *ends, selection) for ends in itertools.pairwise(rising(edges, "--edges"))]
    # Every process opens the tables, so that all refuse bad ones together.
    with _processes(mpi) as comm, open_survey(sources, psf_correction) as (tables, inputs):
        check_outputs([output], inputs)
        if edges and isinstance(binning, str) and binning not in tables["catalog"]:
            raise ValueError(f"The catalog has no column {binning!r}; give --photo-z FILE.py:FUNCTION.")
        output.parent.mkdir(parents=True, exist_ok=True)
        data = cosmic_shear(
            **tables,
            bins=bins,
            redshift=distribution or (binning if edges else None),
            work_dir=work_dir or output.parent,
            comm=comm,
            num_threads=cores,
            **{name: value for name, value in options.items() if value is not None},
        )
    if data is None:
        return
    with Outputs(inputs) as outputs:
        data.save_fits(str(outputs.path(output)))
    for name, tracer in data.tracers.items():
        notes = tracer.metadata
        print(f"{name}: {notes['n_sources']:,} sources, m = {notes['m_mean']:g} +- {notes['m_error']:.4f}")
    print(f"Wrote {len(data)} points and their covariance to {output}")
