"""The command line's arguments, which can be parsed without importing any subcommand."""

from __future__ import annotations

__all__ = ["make_parser"]

import argparse
from collections.abc import Callable

from . import analysis, checking, measuring


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of ``fpfs-shear``."""
    # Without a default, --debug may stand before the subcommand or after it.
    shared = argparse.ArgumentParser(add_help=False, argument_default=argparse.SUPPRESS)
    shared.add_argument("--debug", action="store_true", help="show the traceback of an error")
    description = "Weak-lensing shear with the renoised FPFS estimator."
    parser = argparse.ArgumentParser(prog="fpfs-shear", description=description, parents=[shared])
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Callable[..., object]:
        return commands.add_parser(name, help=summary, description=summary, parents=[shared]).add_argument

    for subject in (measuring, analysis, checking):
        subject.declare(command)
    return parser
