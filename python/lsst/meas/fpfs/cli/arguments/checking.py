"""The arguments of the subcommands that show, check and set up the package."""

from __future__ import annotations

__all__ = ["declare"]

from pathlib import Path

from .common import Command, positive


def declare(command: Command) -> None:
    """Declare each subcommand."""
    add = command("demo", "Simulate a patch, run pipetask on it, and compare the shear with the truth.")
    add(
        "words",
        nargs="*",
        metavar="[cluster] [FOLDER]",
        help="'cluster' weighs a halo instead; the folder to write to (default: demo)",
    )

    add = command("benchmark", "Time this package and AnaCal on the same pixels.")
    add("--cells", type=positive(int), default=10, help="cells on a side of the patch (default: 10)")
    add(
        "--full", action="store_true", help="also measure whole quanta, memory, threads, start-up and a tract"
    )
    add(
        "--survey",
        action="store_true",
        help="also take 10 million sources through export, cosmic-shear and report",
    )
    add("--output", type=Path, help="a CSV file to write the results to")

    add = command("validate", "Measure the shear bias on simulations.")
    add(
        "--case",
        action="append",
        help="a case or a pattern such as 'light_*'; may be repeated. 'survey' tests survey.yaml "
        "(default: baseline, which tests the paper's estimator)",
    )
    add(
        "--minutes",
        type=positive(float),
        help="add batches for this long (default: reach each case's planned size)",
    )
    add(
        "--output",
        type=Path,
        default=Path("validation"),
        help="the folder of results; a later run adds to it (default: validation)",
    )
    add("--cores", type=positive(int), help="processes to use (default: all cores)")
    add(
        "--galaxy-catalog",
        type=Path,
        help="cosmos_fits.fits, or a CatSim file for the cases without knots or groups",
    )
    add("--spectra", type=Path, help="seds.npz, the templates of galaxies and stars for the survey cases")
    add("--star-catalog", type=Path, help="a DESC star file to draw stars from")

    command("where", "Print the folder that holds pipelines/, config/ and bps/.")
    command("warm", "Compile the kernels into the cache, so that batch jobs need not.")
