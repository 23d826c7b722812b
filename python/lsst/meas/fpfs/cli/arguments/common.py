"""What the arguments of several subcommands share."""

from __future__ import annotations

__all__ = ["Command", "add_settings", "positive"]

import math
from collections.abc import Callable

type Command = Callable[[str, str], Callable[..., object]]
"""Declares a subcommand from its name and summary, and returns its ``add_argument``."""


_RECOMMENDED = "eups://meas_fpfs/config/survey.py, the recommended estimator"


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """Make an argument type that takes only finite numbers above zero."""

    def positive(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive


def add_settings(add: Callable[..., object]) -> None:
    """Declare the config overrides and the number of threads."""
    add("-C", "--config-file", action="append", default=[], help=f"a config file, such as {_RECOMMENDED}")
    add("-c", "--config", action="append", default=[], metavar="FIELD=VALUE", help="a config override")
    add("--cores", type=positive(int), default=1, help="threads to use (default: 1)")
