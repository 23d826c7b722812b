"""The cosmic-shear data vector of tomographic bins, as a SACC object."""

from __future__ import annotations

__all__ = ["cosmic_shear"]

import contextlib
import itertools
import logging
import numbers
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..calibration import Calibration, Totals
from ..columns import Columns, TableLike
from ..correlation import angular_options, unit_of
from ..extras import import_extra
from ..jackknife import jackknife_covariance
from ..photo_z import Estimator, TomographicBin, redshift_grid, warn_beyond_grid
from ..selection import Selection, ShearedCatalog
from ..values import as_redshifts
from .patch_pairs import correlate_patches, leave_out_patches
from .patches import PatchFiles, write_patches
from .slim import slim_sources

_LOG = logging.getLogger(__name__)
_TYPES = ("galaxy_shear_xi_plus", "galaxy_shear_xi_minus")


def _default_redshift(columns: Columns) -> str | None:
    stored = [name.removesuffix("_1p") for name in columns.names if name.endswith("_1p")]
    return "z" if "z" in columns else stored[0] if len(stored) == 1 else None


def _spill_samples(
    calibration: Calibration,
    selections: Sequence[Selection | None],
    redshift: str | Estimator | None,
    grid: np.ndarray,
    paths: Sequence[Path],
) -> tuple[list[Totals], np.ndarray]:
    """Write each bin's sources to its file.

    Return each bin's totals, and its summed response in each step of the grid and then beyond the grid.
    """
    totals, histograms = [Totals()] * len(paths), np.zeros((len(paths), len(grid)))
    for piece in calibration.columns.pieces():
        count = len(piece["wsel"])
        given = (
            redshift(ShearedCatalog(piece, 1, 0.0))
            if callable(redshift)
            else piece[redshift]
            if redshift
            else np.nan
        )
        redshifts = np.broadcast_to(as_redshifts(given, "the redshifts for n(z)"), count)
        known = np.isfinite(redshifts)
        step = (np.digitize(redshifts, grid) - 1) % len(grid)
        for n, select in enumerate(selections):
            sources, used, own = slim_sources(calibration, piece, select)
            totals[n] += own
            histograms[n] += np.bincount(step[used], sources["response"] * known[used], len(grid))
            with paths[n].open("ab") as file:
                file.write(sources.tobytes())
    return totals, histograms


def _stage(
    calibration: Calibration,
    bins: Sequence[Selection | TomographicBin | None],
    redshift: str | Estimator | None,
    grid: np.ndarray,
    patches: int,
    m_error: float,
    folder: Path,
) -> tuple[Any, PatchFiles]:
    """Write the patches, and return them with a SACC object that has the tracers."""
    if (
        isinstance(redshift := redshift or _default_redshift(calibration.columns), str)
        and redshift not in calibration.columns
    ):
        raise ValueError(f"The catalog has no column {redshift!r} from which to make n(z).")
    selections = [each.select if isinstance(each, TomographicBin) else each for each in bins]
    paths, data = [folder / str(n) for n in range(len(bins))], import_extra("sacc").Sacc()
    totals, histograms = _spill_samples(calibration, selections, redshift, grid, paths)
    for n, (each, total, histogram) in enumerate(zip(bins, totals, histograms, strict=True)):
        if not (total.count and np.trace(total.response) > 0):
            raise ValueError(f"Bin {n} has {total.count} sources, and no positive response.")
        notes = total.psf_notes()
        notes |= {
            "m_mean": 0.0,
            "m_error": float(np.hypot(m_error, notes["psf_m_error"])),
            "n_sources": total.count,
        }
        name, options = f"source_{n}", {"quantity": "galaxy_shear", "metadata": notes}
        if isinstance(each, TomographicBin):
            data.add_tracer("NZ", name, each.redshift, each.n_of_z, **options)
        elif (inside := histogram[:-1].sum()) > 0:
            warn_beyond_grid(histogram[-1] / histogram.sum(), f"bin {n}")
            data.add_tracer(
                "NZ", name, (grid[1:] + grid[:-1]) / 2, histogram[:-1] / inside / np.diff(grid), **options
            )
        else:
            _LOG.warning("Bin %d has no redshifts, so its tracer has no n(z); give them as redshift.", n)
            data.add_tracer("Misc", name, **options)
        # A Misc tracer's own metadata does not survive in a file.
        data.metadata |= {f"{name}_{key}": notes[key] for key in ("m_mean", "m_error")}
    return data, write_patches(paths, patches)


def _add_points(data: Any, correlations: dict[tuple[int, int], Any], unit: str, files: PatchFiles) -> None:
    """Add the filled bins of each correlation, and their covariance."""
    each = list(correlations.values())
    left_out = np.array([leave_out_patches(xi, files.npatch) for xi in each])
    covariance = jackknife_covariance(left_out.reshape(-1, files.npatch))
    # Its order is pair, sign, angle; SACC's custom is sign, pair, angle.
    index, kept = np.arange(len(covariance)).reshape(len(each), 2, -1), []
    for (sign, kind), (p, (pair, xi)) in itertools.product(
        enumerate(_TYPES), enumerate(correlations.items())
    ):
        angles = u.Unit(unit).to("arcmin", np.array([xi.meanr, xi.left_edges, xi.right_edges]))
        for n in np.flatnonzero(xi.weight > 0):
            theta, low, high = angles[:, n].tolist()
            tags = {
                "theta": float(np.clip(theta, low, high)),
                "theta_min": low,
                "theta_max": high,
                "npair": xi.npairs[n],
            }
            data.add_data_point(kind, tuple(f"source_{b}" for b in pair), (xi.xip, xi.xim)[sign][n], **tags)
            kept.append(index[p, sign, n])
    if not kept:
        raise ValueError("No pair of sources lies between min_sep and max_sep.")
    data.add_covariance(covariance[np.ix_(kept, kept)])
    data.metadata |= {"covariance_method": "jackknife", "n_patches": files.npatch, "theta_unit": "arcmin"}

    if empty := len(covariance) - len(kept):
        _LOG.warning("%d points of the data vector have too few pairs, and are left out.", empty)
    if files.npatch <= len(kept) + 2:
        _LOG.warning(
            "The covariance of %d points from %d patches cannot be inverted whole.", len(kept), files.npatch
        )
    if (widest := angles.max()) > files.width:
        _LOG.warning(
            "The patches are about %.3g arcmin wide, so the jackknife is only rough out to %.3g.",
            files.width,
            widest,
        )


def cosmic_shear(
    catalog: TableLike,
    bins: Sequence[Selection | TomographicBin | None] = (None,),
    *,
    min_sep: float,
    max_sep: float,
    nbins: int,
    patches: int = 100,
    redshift: str | Estimator | None = None,
    grid: ArrayLike | None = None,
    m_error: float = 0.003,
    psf_stars: TableLike | None = None,
    correct_psf: bool = True,
    work_dir: str | os.PathLike[str] | None = None,
    comm: Any = None,
    **options: Any,
) -> Any:
    """Measure xi_plus and xi_minus for every pair of tomographic bins, with a jackknife covariance.

    The catalog is read a piece at a time, and TreeCorr works from patches on disk, so the memory needed
    is set by a patch and not by the survey. No value of the signal is logged.

    Parameters
    ----------
    catalog, psf_stars, correct_psf
        As for `mean_shear`.
    bins
        A selection for each bin, as for `calibrated_catalog`; or the results of `tomographic_bins`, whose
        n(z) are then used.
    min_sep, max_sep, nbins
        As for `shear_correlation`.
    patches
        The number of jackknife patches. To invert the covariance, it must exceed the number of points.
    redshift
        What n(z) is a distribution of: the name of a column, or a function as for `add_photo_z`; NaN where
        there is none. By default it is the column from `add_photo_z`, which gives too narrow an n(z).
    grid
        As for `tomographic_bins`.
    m_error
        The uncertainty of the estimator's own multiplicative bias, in each bin.
    work_dir
        Where to make a temporary folder for the patches, which take 40 bytes a source.
    comm
        An ``mpi4py`` communicator, among whose processes TreeCorr shares the pairs of patches. All must make
        this call, and see the same ``work_dir``.
    **options
        Further arguments of ``treecorr.GGCorrelation``, such as ``bin_slop`` and ``num_threads``.

    Returns
    -------
    data : ``sacc.Sacc`` or `None`
        With the tracers ``source_0``, ``source_1`` and so on, and ``theta`` in arcminutes. Each tracer's
        metadata has the bias that remains, ``m_mean``, and its ``m_error``, which adds that of the PSF
        correction. Neither is in the covariance. Under MPI, only the first process gets it.
    """
    import_extra("sacc"), import_extra("fitsio")
    # TreeCorr's own default, which moves a pair by at most a tenth of its separation.
    options = angular_options(
        {"bin_slop": None} | options | {"min_sep": min_sep, "max_sep": max_sep, "nbins": nbins}
    )
    if refused := sorted(options.keys() & {"npatch", "var_method", "patch_centers"}):
        raise ValueError(f"cosmic_shear always makes a jackknife; give patches, not {refused[0]}.")
    if not (isinstance(patches, numbers.Integral) and patches >= 2):
        raise ValueError(f"patches = {patches!r} must be a whole number, 2 or more.")
    if callable(bins) or not len(bins):
        raise ValueError("bins must be a list of one or more selections.")
    threads = import_extra("treecorr").set_omp_threads(options.get("num_threads"))  # For the k-means too.
    # TreeCorr tries every pair of two patches' top nodes, so there are only enough to share among threads.
    options.setdefault("max_top", max(threads.bit_length() + 2, options.get("min_top") or 0))
    is_first, steps = comm is None or comm.Get_rank() == 0, redshift_grid(grid)
    with contextlib.ExitStack() as cleanup:
        files = None
        try:
            if is_first:
                folder = Path(
                    cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fpfs-patches-", dir=work_dir))
                )
                calibration = Calibration(catalog, psf_stars, correct_psf)
                data, files = _stage(calibration, bins, redshift, steps, patches, m_error, folder.resolve())
        finally:  # Even on a failure, so that the others do not wait for ever.
            files = files if comm is None else comm.bcast(files)
        if files is None:
            raise ValueError("The first process could not make the patches; see its message.")
        if comm is not None and not all(comm.allgather(all(p.exists() for p in files.paths[0].values()))):
            raise ValueError(
                "Some processes cannot see the patches; give a work_dir that all machines share."
            )

        correlations = correlate_patches(files, comm, options)
    if not is_first:
        return None
    _add_points(data, correlations, unit_of(options), files)
    return data
