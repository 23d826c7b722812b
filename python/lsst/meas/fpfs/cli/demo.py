"""``fpfs-shear demo``."""

from __future__ import annotations

__all__ = ["run"]

import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
from lsst.daf.butler import Butler
from lsst.images.cells import CellCoadd
from matplotlib.colors import AsinhNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from ..analysis import mean_shear
from ..photometry import flux_of
from ..simulation.artifacts import add_bright_star, saturate
from ..simulation.coadds import Tract
from ..simulation.conditions import PIXEL_SCALE, Conditions
from ..simulation.repository import (
    command_environment,
    create_repository,
    pipetask_command,
    put_coadds,
    register_tracts,
    roughen_variance,
)
from ..simulation.simulator import Simulator

SHEAR = (0.08, -0.06)
_TRACT = Tract(cells=10)
# For a clear detection in 25 square arcminutes, galaxies are four times rounder than real ones. The faintest,
# which add noise by blending, and the brightest, which put spikes in the response, are left out.
_CONDITIONS = Conditions(
    seeing=(0.85, 0.8, 0.75, 0.75),
    psf_e=0.02,
    artifacts=True,
    shape_sigma=0.065,
    galaxy_magnitudes=(22.5, 24.5),
)
_STAR = (520.3, 480.6, 13.0)  # y, x and magnitude
_MARKER = ".fpfs-demo"
_PLANES = {"SATURATED": "#d55e00", "COSMIC_RAY": "#009e73", "INTERPOLATED": "#0072b2"}
_VIEW = 600


def _simulate() -> dict[str, CellCoadd]:
    simulator = Simulator(_CONDITIONS, _TRACT, SHEAR, np.random.default_rng(1), galaxies=800)
    coadds = simulator.render(simulator.new_scene())
    y, x, magnitude = _STAR
    for band in simulator.bands:
        add_bright_star(
            coadds[band.name].image.array, simulator.psf(band.seeing), y, x, float(flux_of(magnitude))
        )
        saturate(coadds[band.name], y, x, band.saturation)
    roughen_variance(coadds.values())
    return coadds


def _draw(coadds: dict[str, CellCoadd], catalog: pa.Table, stars: pa.Table) -> Figure:
    box = coadds["i"].bbox
    style = {
        "origin": "lower",
        "extent": (box.x.start - 0.5, box.x.stop - 0.5, box.y.start - 0.5, box.y.stop - 0.5),
    }
    figure = Figure(figsize=(15, 5.4), layout="constrained")
    image, mask, sources = panels = figure.subplots(1, 3, sharey=True)
    for axes in (image, sources):
        shown = axes.imshow(
            coadds["i"].image.array, cmap="gray", norm=AsinhNorm(6, vmin=-4, vmax=300), **style
        )
    figure.colorbar(shown, label="nJy a pixel", ticks=[0, 10, 30, 100, 300], format="%g")
    for plane, colour in _PLANES.items():
        pixels = np.any([coadd.mask.get(plane) for coadd in coadds.values()], axis=0)
        mask.imshow(
            np.where(pixels, 1.0, np.nan), cmap=ListedColormap([colour]), interpolation="nearest", **style
        )
    for star in stars.to_pylist():
        mask.add_patch(Circle((star["x"], star["y"]), star["radius"] / PIXEL_SCALE, color="0.8", zorder=-1))
    keys = [Patch(color=colour, label=name) for name, colour in (_PLANES | {"bright star": "0.8"}).items()]
    mask.legend(handles=keys, loc="upper right", fontsize="small")
    sources.scatter(catalog["x"], catalog["y"], s=45, facecolors="none", edgecolors="#f0e442", linewidths=0.8)
    for axes, title in zip(
        panels, ("Part of the i-band coadd", "Masks of all bands", "Sources"), strict=True
    ):
        axes.set(title=title, xlabel="Tract x [pixels]", xlim=(0, _VIEW), ylim=(0, _VIEW))
    image.set_ylabel("Tract y [pixels]")
    return figure


def run(folder: Path) -> None:
    """Run the demo in a folder, which must be new, empty, or an earlier demo's."""
    repository = folder / "repo"
    if not (folder / _MARKER).exists() and folder.exists() and any(folder.iterdir()):
        raise FileExistsError(f"{folder} has other files in it; name another folder.")
    shutil.rmtree(repository, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()

    print(f"Drawing a griz patch with GalSim into {repository} ...", flush=True)
    environment = command_environment()
    # On a first run the kernels compile meanwhile; if that fails, pipetask compiles them or says why not.
    with subprocess.Popen(["fpfs-shear", "warm"], env=environment, stdout=subprocess.DEVNULL):
        coadds = _simulate()
        with create_repository(repository, lossy=True) as butler:
            register_tracts(butler, [_TRACT])
            put_coadds(butler, coadds.values())
    command = pipetask_command(repository, "shear", "catalogs")
    print(f"\n$ {shlex.join(command)}\n", flush=True)
    if status := subprocess.run(command, env=environment, check=False).returncode:
        raise ChildProcessError(f"pipetask failed with status {status}.")

    with Butler.from_config(repository, collections="shear") as butler:
        place = {"skymap": _TRACT.skymap, "tract": _TRACT.id}
        catalog, cells = butler.get("object_fpfs_all", place), butler.get("cell_fpfs_all", place)
        stars = butler.get("star_mask_fpfs_patch", place, patch=0)
    estimate = mean_shear(catalog, cells)
    print(f"\n{estimate.count} sources in {len(cells)} cells; {len(stars)} bright star(s) masked.")
    for n, (shear, error, true) in enumerate(
        zip(estimate.shear, estimate.error, SHEAR, strict=True), start=1
    ):
        print(f"gamma{n} = {shear:+.4f} +/- {error:.4f}   (true {true:+.4f})")
    _draw(coadds, catalog, stars).savefig(folder / "demo.png")
    print(f"Picture: {folder / 'demo.png'}")
