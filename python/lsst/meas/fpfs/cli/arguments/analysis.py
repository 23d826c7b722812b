"""The arguments of the subcommands that read catalogs."""

from __future__ import annotations

__all__ = ["declare"]

from pathlib import Path

from .common import Command


def declare(command: Command) -> None:
    """Declare each subcommand."""
    add = command("report", "Make each tract's metrics and plots.")
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="REPO COLLECTION; or Parquet catalogs and their cell tables",
    )
    add("--output", required=True, type=Path, help="the folder to write to")
    add("--combine", action="store_true", help="also make one page for all the tracts together")
