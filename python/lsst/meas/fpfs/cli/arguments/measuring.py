"""The arguments of the subcommands that make catalogs."""

from __future__ import annotations

__all__ = ["declare"]

import argparse
from pathlib import Path

from .common import Command, add_settings, positive


def _magnitude(text: str) -> float:
    if not abs(float(text)) < 60:
        raise argparse.ArgumentTypeError(f"{text} is not a magnitude")
    return float(text)


def declare(command: Command) -> None:
    """Declare each subcommand."""
    add = command("measure", "Measure cell coadds or plain FITS images, without a Butler.")
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="IMAGE.fits",
        help="cell coadds, of any bands and patches; or plain images of one field, one a band",
    )
    add(
        "--output",
        type=Path,
        default=Path("catalog.parquet"),
        help="the catalog; NAME_cells and the other tables are written beside it (default: catalog.parquet)",
    )
    each = {"nargs": "+", "action": "extend", "default": []}
    add(
        "--psf",
        **each,
        type=Path,
        metavar="PSF.fits",
        help="each plain image's PSF: a stamp on its pixels, or a model by Piff or PSFEx "
        "(default: fit one to its stars)",
    )
    add("--band", **each, help="each plain image's band (default: the header's)")
    add("--pixel-scale", type=positive(float), help="in arcseconds, for plain images with no WCS")
    add(
        "--zero-point",
        **each,
        type=_magnitude,
        help="the AB magnitude of a pixel value of 1, for all plain images or each (default: the header's)",
    )
    add(
        "--good-mask-value", type=int, metavar="N", help="what a plain mask holds at good pixels (default: 0)"
    )
    add(
        "--stars",
        type=Path,
        help="bright stars, with columns ra, dec and mag; FITS, Parquet, VOTable or text",
    )
    add_settings(add)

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
    add_settings(add)
