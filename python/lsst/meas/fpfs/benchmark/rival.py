"""The task against AnaCal, on the same pixels and one core. AnaCal is only called, never copied."""

from __future__ import annotations

__all__ = ["compare_whole_patch", "compare_with_anacal"]

import functools
import math
from collections.abc import Callable, Generator, Iterator, Mapping

import anacal
import numpy as np
import scipy.fft
from lsst.images.cells import CellCoadd, CellIJ

from ..estimator.window import RIM, plan_window
from ..kernels import fft
from ..kernels.jit import kernel
from ..kernels.lanes import HALF, WIDTH
from ..kernels.memory import aligned_zeros
from ..patch.image import measure_image
from .timing import DP2_SEEING, Row, best_times, make_task, simulate_patch

_CELL, _SCALE, _SIGMA = 150, 0.2, 0.52
# AnaCal's time does not depend on the size of the image, so it gets only this many cells a side.
_RIVAL_CELLS = 5
_STAMP = 48


def _anacal_job(coadds: Mapping[str, CellCoadd], cells: int, sigma: float) -> Callable[[], int]:
    """Prepare AnaCal's fastest run that gives shapes and responses; it gets no masks to deal with."""
    side = (cells + 2) * _CELL

    def stack(planes: list[np.ndarray]) -> np.ndarray:
        return np.ascontiguousarray(planes if len(planes) > 1 else planes[0])

    def psf(row: int, column: int) -> np.ndarray:
        stamps = [coadd.psf[CellIJ(row, column)].array for coadd in coadds.values()]
        return stack([np.pad(s, (_STAMP // 2 - len(s) // 2, _STAMP // 2 - len(s) // 2 - 1)) for s in stamps])

    images = stack([np.nan_to_num(coadd.image.array[:side, :side]) for coadd in coadds.values()])
    noises = stack([coadd.noise_realizations[0].array[:side, :side] for coadd in coadds.values()])
    variances = [float(np.median(coadd.variance.array[::10, ::10])) for coadd in coadds.values()]
    grid = anacal.geometry.get_cell_list(
        img_nx=side, img_ny=side, cell_nx=250, cell_ny=250, cell_overlap=100, scale=_SCALE
    )
    inner = [cell for cell in grid if all(_CELL < n < side - _CELL for n in (cell.xcen, cell.ycen))]
    inner = inner[: cells**2]
    if len(inner) != cells**2:
        raise RuntimeError(f"AnaCal laid out {len(inner)} inner cells, not {cells**2}.")
    for cell in inner:
        cell.psf_array = psf(cell.ycen // _CELL, cell.xcen // _CELL)
    task = anacal.task.Task(
        scale=_SCALE,
        sigma_arcsec=sigma / math.sqrt(2),
        snr_peak_min=12.0,
        omega_f=0.2,
        omega_v=0.02,
        stamp_size=_STAMP,
        num_epochs=0,
        force_size=True,
        force_center=True,
    )
    variance = variances if len(variances) > 1 else variances[0]
    return lambda: len(task.process_image(images, psf(1, 1), variance, inner, noise_array=noises))


@kernel
def _bare_ffts(strip: np.ndarray, plan: fft.FftPlan, forwards: int, inverses: int) -> None:
    for _ in range(forwards):
        fft.forward(strip, plan)
    for _ in range(inverses):
        fft.inverse(strip, plan)


def _fft_jobs(transforms: int) -> dict[str, Callable[[], object]]:
    window = plan_window(_CELL, _SIGMA / _SCALE)
    pruned, strip = 2 * len(window.wavenumbers) // HALF, aligned_zeros(window.size, WIDTH)
    forwards, inverses = (math.ceil(side / HALF) + pruned for side in (window.size, _CELL + 2 * RIM))
    square = np.zeros((window.size, window.size), dtype=np.complex64)

    def with_scipy() -> None:
        for _ in range(transforms):
            scipy.fft.ifft2(scipy.fft.fft2(square), overwrite_x=True)

    return {
        "floor": lambda: _bare_ffts(strip, window.fft, forwards * transforms, inverses * transforms),
        "scipy": with_scipy,
    }


def _image_job(coadd: CellCoadd, cells: int) -> Callable[[], object]:
    image, noise = np.nan_to_num(coadd.image.array), coadd.noise_realizations[0].array
    variance, arguments = float(np.median(coadd.variance.array[::10, ::10])), []
    for row, column in np.ndindex(cells, cells):
        box = np.s_[100 + row * _CELL : 350 + row * _CELL, 100 + column * _CELL : 350 + column * _CELL]
        arguments.append((image[box].copy(), coadd.psf[CellIJ(row + 1, column + 1)].array, noise[box].copy()))
    return lambda: [
        measure_image(pixels, psf, noise=plane, variance=variance) for pixels, psf, plane in arguments
    ]


def _per_cell(jobs: Mapping[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Time jobs, each with its cells on a side; return milliseconds a cell."""
    times = best_times({name: job for name, (job, _) in jobs.items()}, rounds=5)
    return {name: 1e3 * times[name] / cells**2 for name, (_, cells) in jobs.items()}


def _race(
    label: str, coadds: Mapping[str, CellCoadd], cells: int, **others: tuple[Callable[[], object], int]
) -> Generator[Row, None, dict[str, float]]:
    """Time survey.yaml's estimator and AnaCal with the same kernel, among other jobs; return ms a cell."""
    few, ours = min(cells, _RIVAL_CELLS), functools.partial(make_task("survey.py").run, coadds)
    results = ours()
    theirs = _anacal_job(coadds, few, float(np.nanmedian(results.cells["sigma_arcsec"])))
    counts = {"ours": len(results.catalog) / cells**2, "anacal": theirs() / few**2}
    bare = functools.partial(make_task("survey.py", psf_star_magnitude_limit=0.0).run, coadds)
    ms = _per_cell({"ours": (ours, cells), "bare": (bare, cells), "anacal": (theirs, few), **others})
    for name, program in (("ours", "FpfsShearTask.run"), ("anacal", f"AnaCal {anacal.__version__}")):
        yield Row(f"{label}: {program}", f"{ms[name]:.2f} ms a cell, {counts[name]:.1f} sources a cell")
    yield Row(
        f"{label}: AnaCal over ours",
        f"{ms['anacal'] / ms['ours']:.1f}x",
        f"{28 if len(coadds) > 1 else 20}x or more",
    )
    yield Row(f"{label}: the same, without the PSF stars", f"{ms['anacal'] / ms['bare']:.1f}x")
    return ms


def compare_whole_patch(cells: int = 20) -> Iterator[Row]:
    """Time a patch of Rubin's size, where its border and its tables count for less.

    Parameters
    ----------
    cells
        On a side of the patch.
    """
    patch = simulate_patch(cells)
    yield from _race(f"griz, {cells**2} cells", patch, cells)
    yield from _race(f"i, {cells**2} cells", {"i": patch["i"]}, cells)


def compare_with_anacal(cells: int) -> Iterator[Row]:
    """Time a patch in griz, in one band, and at DP2's seeing.

    Parameters
    ----------
    cells
        On a side of the patch.
    """
    patch, few = simulate_patch(cells), min(cells, _RIVAL_CELLS)
    ffts = {name: (job, few) for name, job in _fft_jobs(few**2 * len(patch)).items()}
    seams = functools.partial(make_task("survey.py").run, simulate_patch(cells, jumps=True))
    ms = yield from _race("griz", patch, cells, seams=(seams, cells), **ffts)
    yield Row("griz: time with seams to match, over that without", f"{ms['seams'] / ms['ours']:.2f}x")
    yield Row("griz: our bare FFTs", f"{ms['floor']:.2f} ms a cell (SciPy's, unpruned: {ms['scipy']:.2f})")

    ms = yield from _race("i", {"i": patch["i"]}, cells, image=(_image_job(patch["i"], few), few))
    yield Row("i: AnaCal over measure_image on 250 x 250", f"{ms['anacal'] / ms['image']:.1f}x", "5x or more")

    sharp = functools.partial(make_task("survey.py").run, patch)
    ms = yield from _race("DP2's seeing", simulate_patch(cells, DP2_SEEING), cells, sharp=(sharp, cells))
    yield Row("DP2's seeing: time over that at 0.8 arcsec", f"{ms['ours'] / ms['sharp']:.2f}x", "1x at most")
