"""``fpfs-shear benchmark``."""

from __future__ import annotations

__all__ = ["run"]

import itertools
import logging

from lsst.utils.threads import disable_implicit_threading

from ..benchmark.quantum import measure_quantum
from ..benchmark.rival import compare_with_anacal


def run(cells: int, full: bool) -> None:
    """Print each measure as it is made."""
    disable_implicit_threading()
    logging.disable(logging.WARNING)
    print("Best of several rounds. AnaCal detects differently, so source counts match only roughly.")
    for row in itertools.chain(compare_with_anacal(cells), measure_quantum() if full else ()):
        print(
            f"{row.measure:40} {row.result}" + (f"   [target {row.target}]" if row.target else ""), flush=True
        )
