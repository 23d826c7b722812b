"""The plain demo: a uniform shear, a bright star and defects, in four bands."""

from __future__ import annotations

__all__ = ["SHEAR", "TRACT", "show", "simulate"]

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from lsst.images.cells import CellCoadd
from matplotlib.colors import AsinhNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from ..analysis import mean_shear
from ..outputs import Outputs
from ..simulation.coadds import Tract
from ..simulation.conditions import PIXEL_SCALE
from ..simulation.cosmos import Population
from ..simulation.imaging import render
from ..simulation.sky import draw_sky, stars_at
from ..simulation.survey import Survey
from .report import write_report

SHEAR = (0.08, -0.06)
TRACT = Tract(cells=12)
_SURVEY = Survey(bands="griz", seeing=(0.75, 0.85), psf_e=(0.02, -0.02), defects=True, bright_stars=True)
_STAR = (520.3, 480.6, 13.0)  # y, x and magnitude
_PLANES = {"SATURATED": "#d55e00", "COSMIC_RAY": "#009e73", "INTERPOLATED": "#0072b2"}
_VIEW = 600


def simulate() -> dict[str, CellCoadd]:
    """Draw the patch, at LSST's ten-year depth."""
    rng = np.random.default_rng(1)
    sky = draw_sky(rng, TRACT.side, Population(None), star_density=4.0) + stars_at(*_STAR)
    return render(sky, _SURVEY.draw_bands(rng, TRACT), TRACT, SHEAR).observe(rng)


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


def show(coadds: dict[str, CellCoadd], read: Callable[[str], pa.Table], folder: Path) -> None:
    """Compare the shear with the truth, and write a picture and the report."""
    catalog, cells = read("object_fpfs_patch"), read("cell_fpfs_patch")
    masks, psf_stars = read("star_mask_fpfs_patch"), read("psf_star_fpfs_patch")
    estimate = mean_shear(catalog, cells, psf_stars=psf_stars, exact=True)
    print(f"{estimate.count} sources in {len(cells)} cells; {len(masks)} bright star(s) masked.")
    for n, true in enumerate(SHEAR):
        print(f"gamma{n + 1} = {estimate.shear[n]:+.4f} +/- {estimate.error[n]:.4f}   (true {true:+.4f})")
    with Outputs() as outputs:
        _draw(coadds, catalog, masks).savefig(outputs.open(folder / "demo.png"), format="png")
    print(f"Picture: {folder / 'demo.png'}")
    tables = {"catalog": catalog, "cells": cells, "masks": masks, "psf_stars": psf_stars}
    write_report({kind: [table] for kind, table in tables.items()}, folder / "report.html")
