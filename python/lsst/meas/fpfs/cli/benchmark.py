"""``fpfs-shear benchmark``."""

from __future__ import annotations

__all__ = ["run"]

import csv
import io
import itertools
import logging
import os
import platform
import re
from pathlib import Path

import llvmlite.binding
import numba
from lsst.utils.threads import disable_implicit_threading

from ..benchmark.options import compare_options
from ..benchmark.quantum import measure_quantum
from ..benchmark.rival import compare_whole_patch, compare_with_anacal
from ..benchmark.survey import measure_survey
from ..benchmark.timing import Row
from ..outputs import Outputs, check_outputs


def _describe_machine() -> Row:
    listing = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    software = f"Python {platform.python_version()}, numba {numba.__version__}"
    processor = f"{model[1] if model else platform.machine()} ({llvmlite.binding.get_host_cpu_name()})"
    return Row("Machine", f"{processor}, {os.cpu_count()} cores; {software}")


def run(cells: int, full: bool, output: Path | None = None, survey: bool = False) -> None:
    """Print each measure as it is made, and write them all to the file at the end."""
    disable_implicit_threading()
    logging.disable(logging.WARNING)
    print("Best of several rounds. AnaCal detects differently, so source counts match only roughly.")
    parts = [compare_with_anacal(cells), compare_options(cells)]
    parts += [compare_whole_patch(), measure_quantum()] if full else []
    parts += [measure_survey()] if survey else []
    check_outputs([output] if output else [])
    lines = io.StringIO()
    table = csv.writer(lines, lineterminator="\n")
    table.writerow(name.title() for name in Row._fields)
    for row in itertools.chain([_describe_machine()], *parts):
        table.writerow(row)
        print(f"{row.measure:56} {row.result}" + (f"   [{row.target}]" if row.target else ""), flush=True)
    if output:
        with Outputs() as outputs:
            outputs.open(output).write(lines.getvalue().encode())
