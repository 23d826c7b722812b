"""The command line's entry point."""

from __future__ import annotations

__all__ = ["main"]

import importlib
import logging
import sys
from collections.abc import Sequence

from .arguments import make_parser

_EXTRAS = {
    "galsim": "simulation",
    "anacal": "benchmark",
    "clmm": "clusters",
    "pyccl": "clusters",
    "treecorr": "correlation",
    "sacc": "correlation",
    "mpi4py": "mpi",
    "hats": "hats",
    "lsdb": "hats",
    "piff": "psf",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit status."""
    arguments = vars(make_parser().parse_args(argv))
    name = arguments.pop("command")
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        importlib.import_module(f".{name}", __package__).run(**arguments)
    except ModuleNotFoundError as error:
        if error.name not in _EXTRAS:
            raise
        print(
            f"fpfs-shear {name}: needs {error.name}; install the extra [{_EXTRAS[error.name]}].",
            file=sys.stderr,
        )
        return 1
    except (OSError, ValueError) as error:
        print(f"fpfs-shear {name}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
