"""The cluster demo: weigh a halo at the seeing and depth of Rubin's second data preview."""

from __future__ import annotations

__all__ = ["MASS", "TRACT", "show", "simulate", "weigh"]

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyccl  # noqa: F401  # Loaded after CLMM, it is torn down too soon and prints a traceback at exit.

# isort: split
import clmm
import numpy as np
import pyarrow as pa
from astropy.wcs.utils import proj_plane_pixel_scales
from lsst.images.cells import CellCoadd
from matplotlib.figure import Figure

from ..analysis import aperture_mass, fit_mass, tangential_shear, to_clmm
from ..analysis.exports.clusters import MassFit, nfw_shear
from ..analysis.report.drawing import COLOURS, plain_log_axis
from ..outputs import Outputs
from ..simulation.coadds import Tract
from ..simulation.conditions import PIXEL_SCALE
from ..simulation.cosmos import Population
from ..simulation.imaging import render
from ..simulation.sky import draw_sky
from ..simulation.survey import Survey

MASS, _CONCENTRATION, _REDSHIFT, _SOURCE_REDSHIFT = 1e15, 4.0, 0.3, 1.0
TRACT = Tract(cells=20)
_SURVEY = Survey(sky_noise=4.0, seeing=(1.1, 1.3), psf_e=(0.03, -0.02), noise_kernel="lanczos3")
_COSMOLOGY = {"H0": 70.0, "Omega_dm0": 0.25, "Omega_b0": 0.05}
_ANNULI: dict[str, Any] = {"min_sep": 0.6, "max_sep": 7.0, "nbins": 5}
_CORE = 0.3  # Arcminutes; within it the shear is held level, since strong lensing is not drawn.
_APERTURE = 6.0
_CENTRE = TRACT.projection.pixel_to_sky(**dict.fromkeys("xy", (TRACT.cells * TRACT.cell_size - 1) / 2))
_PLACE = float(_CENTRE.ra.deg), float(_CENTRE.dec.deg)


def _profile(arcmin: np.ndarray, mass: float) -> np.ndarray:
    return nfw_shear(
        np.radians(arcmin / 60),
        _SOURCE_REDSHIFT,
        mass,
        _REDSHIFT,
        _CONCENTRATION,
        clmm.Cosmology(**_COSMOLOGY),
    )


def _halo(y: np.ndarray, x: np.ndarray, redshift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offset = (x + 1j * y - (1 + 1j) * (TRACT.side - 1) / 2) * PIXEL_SCALE / 60
    shear = -_profile(np.maximum(np.abs(offset), _CORE), MASS) * np.exp(2j * np.angle(offset))
    return shear.real, shear.imag


def simulate(seed: int = 1, population: Population | None = None) -> dict[str, CellCoadd]:
    """Draw a patch with the halo at its centre, and every galaxy in one plane behind it."""
    rng = np.random.default_rng(seed)
    sky = draw_sky(rng, TRACT.side, population or Population(None), star_density=2.0)
    return render(sky, _SURVEY.draw_bands(rng, TRACT), TRACT, _halo).observe(rng)


def weigh(catalog: pa.Table) -> MassFit:
    """Fit the halo's mass."""
    cluster = to_clmm(catalog, *_PLACE, _REDSHIFT, source_redshift=_SOURCE_REDSHIFT, **_ANNULI)
    return fit_mass(cluster, clmm.Cosmology(**_COSMOLOGY), concentration=_CONCENTRATION)


def _draw_maps(figure: Figure, panels: list[Any], catalog: pa.Table) -> float:
    *maps, wcs = aperture_mass(catalog, radius=_APERTURE)
    step, peak = 60 * proj_plane_pixel_scales(wcs)[0], float(np.nanmax(maps[0]))
    x, y = (
        (np.array([0, length]) - 0.5 - centre) * step
        for length, centre in zip(maps[0].shape[::-1], wcs.world_to_pixel(_CENTRE), strict=True)
    )
    for axes, values, title in zip(panels, maps, ("E mode: the mass", "B mode: noise alone"), strict=True):
        shown = axes.imshow(values, origin="lower", extent=(*x, *y), cmap="magma", vmin=-3, vmax=peak)
        axes.plot(0, 0, "+", color="#56b4e9", markersize=11)
        axes.set(title=title, xlabel="West of the halo [arcmin]")
    panels[0].set_ylabel("North [arcmin]")
    figure.colorbar(shown, ax=panels, label="Aperture mass, S/N", shrink=0.85, pad=0.02)
    return peak


def _draw_profile(axes: Any, catalog: pa.Table, fit: MassFit) -> None:
    profile = tangential_shear(catalog, *_PLACE, **_ANNULI)
    theta = np.geomspace(_ANNULI["min_sep"], _ANNULI["max_sep"], 60)
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(theta, _profile(theta, MASS), "k--", label=f"True: {MASS / 1e14:.1f}")
    label = rf"Fitted: {fit.mass / 1e14:.1f} $\pm$ {fit.error / 1e14:.1f}"
    axes.plot(theta, _profile(theta, fit.mass), color=COLOURS[1], label=label)
    limits = (_profile(theta, fit.mass + sign * fit.error) for sign in (-1, 1))
    axes.fill_between(theta, *limits, color=COLOURS[1], alpha=0.2, linewidth=0)
    for name, label, style, shift in (
        ("gamma_t", "Tangential", {"fmt": "o", "color": COLOURS[0]}, 1.0),
        ("gamma_x", "Cross", {"fmt": "x", "color": "0.55"}, 1.04),
    ):
        axes.errorbar(shift * profile["theta"].value, profile[name], profile["error"], label=label, **style)
    axes.set(xscale="log", xlabel="Radius [arcmin]", ylabel="Reduced shear", title="The shear profile")
    plain_log_axis(axes.xaxis)
    axes.legend(title=r"$M_{200c}$ in $10^{14}\,M_\odot$", frameon=False)


def show(coadds: dict[str, CellCoadd], read: Callable[[str], pa.Table], folder: Path) -> None:
    """Compare the mass with the truth, and draw the maps and the profile."""
    catalog, figure = read("object_fpfs_patch"), Figure(figsize=(13.5, 4.1), layout="constrained")
    *maps, profile = figure.subplots(1, 3, width_ratios=(1, 1, 1.15))
    fit, peak = weigh(catalog), _draw_maps(figure, maps, catalog)
    _draw_profile(profile, catalog, fit)
    with Outputs() as outputs:
        figure.savefig(outputs.open(folder / "cluster.png"), format="png")
    print(f"{len(catalog)} sources behind a halo at z = {_REDSHIFT}; its map peaks at S/N = {peak:.1f}.")
    print(f"M200c = {fit.mass:.3g} +/- {fit.error:.2g} solar masses   (true {MASS:.3g})")
    print(f"Picture: {folder / 'cluster.png'}")
