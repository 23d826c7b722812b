"""The command line's entry point."""

from __future__ import annotations

__all__ = ["main"]

import contextlib
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence

from .arguments import make_parser

_EXTRAS = {
    "galsim": "simulation",
    "anacal": "benchmark",
    "clmm": "clusters",
    "pyccl": "clusters",
    "treecorr": "correlation",
    "sacc": "correlation",
    "fitsio": "correlation",
    "mpi4py": "mpi",
    "hats": "hats",
    "lsdb": "hats",
    "piff": "psf",
}


def _describe(error: Exception) -> str:
    """Put an error into one line."""
    if isinstance(error, ModuleNotFoundError) and error.name in _EXTRAS:
        text = f"needs {error.name}; install the extra [{_EXTRAS[error.name]}]."
    elif isinstance(error, OSError | ValueError):
        text = str(error).partition("For more information see")[0]  # There pex_config lists source files.
    else:
        text = f"{type(error).__name__}: {error} (--debug shows the traceback)"
    return " ".join(" ".join([text, *getattr(error, "__notes__", ())]).split())


@contextlib.contextmanager
def _ending_in_order() -> Iterator[None]:
    """Let ``kill`` and a closed terminal end the run as Ctrl-C does, so that it cleans up after itself."""
    process = os.getpid()

    def end(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        if os.getpid() != process:  # A forked worker would take the exception for its job's.
            signal.raise_signal(number)
        raise SystemExit(128 + number)

    with contextlib.ExitStack() as restoring:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if (
                threading.current_thread() is threading.main_thread()
                and signal.getsignal(number) == signal.SIG_DFL
            ):
                restoring.callback(signal.signal, number, signal.signal(number, end))
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand.

    Parameters
    ----------
    argv : sequence of `str`, optional
        The words after ``fpfs-shear``; by default, those of the process.

    Returns
    -------
    status : `int`
        0, or 1 after an error, which is printed as one line. With ``--debug`` it is raised instead.
    """
    arguments = vars(make_parser().parse_args(argv))
    name, debug = arguments.pop("command"), arguments.pop("debug", False)
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        with _ending_in_order():
            importlib.import_module("." + name.replace("-", "_"), __package__).run(**arguments)
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            raise
        if isinstance(error, KeyboardInterrupt):
            return 130
        print(f"fpfs-shear {name}: {_describe(error)}", file=sys.stderr)
        return 1
    return 0
