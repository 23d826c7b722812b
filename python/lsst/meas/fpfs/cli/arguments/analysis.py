"""The arguments of the subcommands that read catalogs."""

from __future__ import annotations

__all__ = ["declare"]

from collections.abc import Callable
from pathlib import Path

from .common import Command, positive


def _add_sources(add: Callable[..., object], output: str) -> None:
    add("sources", nargs="+", metavar="SOURCE", help="REPO COLLECTION; or Parquet files, folders or globs")
    add("--output", required=True, type=Path, help=output)


def _add_sample(add: Callable[..., object]) -> None:
    add("--select", metavar="FILE.py:FUNCTION", help="a selection, as for mean_shear")
    add(
        "--psf-correction",
        choices=("catalog", "stars", "none"),
        default="catalog",
        help="take the PSF's errors from the catalog's columns (the default) or its stars, or leave them in",
    )


def declare(command: Command) -> None:
    """Declare each subcommand."""
    add = command("report", "Make each tract's metrics and plots, and an index.")
    _add_sources(add, "the folder to write to")
    add("--combine", action="store_true", help="also make one page for all the tracts together")
    add("--blind", action="store_true", help="show nothing of the lensing signal; every null test still runs")
    add("--no-psf-correction", dest="correct_psf", action="store_false", help="check the uncorrected shear")

    add = command("export", "Write the calibrated sources as a HATS catalog, for LSDB.")
    _add_sources(add, "the catalog's folder")
    _add_sample(add)

    add = command("cosmic-shear", "Write xi+ and xi- for all pairs of tomographic bins as a SACC file.")
    _add_sources(add, "the SACC file, in FITS")
    _add_sample(add)
    add("--edges", nargs="+", type=float, help="of the bins in photo-z (default: one bin of all sources)")
    add("--photo-z", default="z", help="a column from add_photo_z, or FILE.py:FUNCTION (default: z)")
    add("--redshift", help="the column or function that n(z) is made of (default: the photo-z)")
    add("--min-sep", type=positive(float), default=2.5, help="in arcminutes (default: 2.5)")
    add("--max-sep", type=positive(float), default=100.0, help="in arcminutes (default: 100)")
    add("--nbins", type=positive(int), default=10, help="logarithmic bins of separation (default: 10)")
    add("--patches", type=positive(int), default=100, help="for the jackknife (default: 100)")
    add("--m-error", type=float, help="the uncertainty of the estimator's own m (default: 0.003)")
    add("--bin-slop", type=float, help="TreeCorr's tolerance in separation")
    add("--angle-slop", type=float, help="TreeCorr's tolerance in direction")
    add("--work-dir", type=Path, help="where the patches go meanwhile (default: beside the output)")
    add("--cores", type=positive(int), default=1, help="threads in each process (default: 1)")
    add("--mpi", action="store_true", help="share the work among the processes of mpiexec")
