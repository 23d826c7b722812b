"""The command line's arguments, which can be parsed without importing any subcommand."""

from __future__ import annotations

__all__ = ["make_parser"]

import argparse
from collections.abc import Callable

from . import analysis, checking, measuring


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of ``fpfs-shear``."""
    parser = argparse.ArgumentParser(
        prog="fpfs-shear", description="Weak-lensing shear with the renoised FPFS estimator."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Callable[..., object]:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    for subject in (measuring, analysis, checking):
        subject.declare(command)
    return parser
