"""The command line's arguments."""

from __future__ import annotations

__all__ = ["main"]

import argparse
import importlib
import logging
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

_EXTRAS = {
    "galsim": "simulation",
    "anacal": "benchmark",
    "clmm": "clusters",
    "pyccl": "clusters",
    "treecorr": "correlation",
}


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def positive(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise ValueError(text)
        return kind(text)

    return positive


def _magnitude(text: str) -> float:
    if not abs(float(text)) < 60:
        raise argparse.ArgumentTypeError(f"{text} is not a magnitude")
    return float(text)


def _add_settings(add: Callable[..., object]) -> None:
    add("-C", "--config-file", action="append", default=[], help="a config override file")
    add("-c", "--config", action="append", default=[], metavar="FIELD=VALUE", help="a config override")
    add("--cores", type=_positive(int), default=1, help="threads to use (default: 1)")


def _make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fpfs-shear", description="Weak-lensing shear with the renoised FPFS estimator."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Callable[..., object]:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    add = command("measure", "Measure cell coadds or plain FITS images, without a Butler.")
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="IMAGE.fits",
        help="cell coadds, of any bands and patches; or with --psf, plain images of one field, one a band",
    )
    add(
        "--output",
        type=Path,
        default=Path("catalog.parquet"),
        help="the catalog; NAME_cells and the other tables are written beside it (default: catalog.parquet)",
    )
    each = {"nargs": "+", "action": "extend", "default": []}
    add("--psf", **each, type=Path, metavar="PSF.fits", help="each plain image's PSF, on the image's pixels")
    add("--band", **each, help="each plain image's band (default: the header's)")
    add("--pixel-scale", type=_positive(float), help="in arcseconds, for plain images with no WCS")
    add(
        "--zero-point",
        **each,
        type=_magnitude,
        help="the AB magnitude of a pixel value of 1, for all plain images or each (default: the header's)",
    )
    add("--stars", type=Path, help="bright stars, with columns ra, dec and mag; FITS, Parquet, ECSV or CSV")
    _add_settings(add)

    add = command(
        "run", "Run the pipeline on a tract or a cone of any Butler, even a read-only one, into a folder."
    )
    add("repository", metavar="REPO", help="a Butler's label, address or folder")
    add("collections", nargs="+", metavar="COLLECTION", help="of the coadds, and of the reference stars")
    add("--tract", type=int, help="the tract to measure")
    add("--cone", type=float, nargs=3, metavar=("RA", "DEC", "RADIUS"), help="or a cone, in degrees")
    add("--skymap", help="needed only if the collections have coadds of several")
    add("--output", required=True, type=Path, help="the folder to write to; the same command resumes there")
    add("--pipeline", default="survey", help="survey, shear, or a pipeline's file (default: %(default)s)")
    _add_settings(add)

    add = command("report", "Make each tract's metrics and plots.")
    add(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="REPO COLLECTION; or Parquet catalogs and their cell tables",
    )
    add("--output", required=True, type=Path, help="the folder to write to")
    add("--combine", action="store_true", help="also make one page for all the tracts together")

    add = command("demo", "Simulate a patch, run pipetask on it, and compare the shear with the truth.")
    add(
        "words",
        nargs="*",
        metavar="[cluster] [FOLDER]",
        help="'cluster' weighs a halo instead; the folder to write to (default: demo)",
    )

    add = command("benchmark", "Time this package and AnaCal on the same pixels.")
    add("--cells", type=_positive(int), default=10, help="cells on a side of the patch (default: 10)")
    add(
        "--full", action="store_true", help="also measure whole quanta, memory, threads, start-up and a tract"
    )
    add("--output", type=Path, help="a CSV file to write the results to")

    add = command("validate", "Measure the shear bias on simulations.")
    add(
        "--case",
        action="append",
        help="a case or a pattern such as 'light_*'; may be repeated (default: baseline)",
    )
    add(
        "--minutes",
        type=_positive(float),
        help="add batches for this long (default: reach each case's planned size)",
    )
    add(
        "--output",
        type=Path,
        default=Path("validation"),
        help="the folder of results; a later run adds to it (default: validation)",
    )
    add("--cores", type=_positive(int), help="processes to use (default: all cores)")
    add(
        "--galaxy-catalog",
        type=Path,
        help="cosmos_fits.fits for the survey cases, or a CatSim file for the older ones",
    )
    add("--star-catalog", type=Path, help="a DESC star file to draw stars from")

    command("where", "Print the folder that holds pipelines/, config/ and bps/.")
    command("warm", "Compile the kernels into the cache, so that batch jobs need not.")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit status."""
    arguments = vars(_make_parser().parse_args(argv))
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
