"""The report's pictures of the PSF model's errors."""

from __future__ import annotations

__all__ = ["draw_correlations", "draw_residual_maps", "draw_trends"]

import math
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...photometry import magnitude_of
from ..columns import Columns
from ..psf.rho_tau import star_weights
from .drawing import COLOURS, CellMap, draw_bins, message, panels, plain_log_axis
from .findings import Findings

_RESIDUALS = {"size": "Size", "e1": r"$\epsilon_1$", "e2": r"$\epsilon_2$"}
_STARS_A_SQUARE = 4
_MOST_POINTS = 5000
_NO_STARS = "There are no PSF stars."
_CORRELATIONS = {
    r"$\xi_+$": {"xi_plus": "Measured", "xi_plus_psf": "Added by PSF errors"},
    r"$\rho$": {f"rho{n}": rf"$\rho_{n}$" for n in range(6)},
    r"$\tau$": {f"tau{n}": rf"$\tau_{n}$" for n in (0, 2, 5)},
}


def draw_residual_maps(found: Findings) -> Figure:
    """Map the stars' mean residuals."""
    stars = found.stars
    if stars is None or not np.isfinite(stars["residual_size"]).any():
        return message(_NO_STARS)
    grid = CellMap(found.cells, most=np.clip(math.isqrt(len(stars["x"]) // _STARS_A_SQUARE), 3, 60))
    figure, three = panels(3)
    for axes, (name, title) in zip(three, _RESIDUALS.items(), strict=True):
        means = grid.mean(stars, stars[f"residual_{name}"], star_weights(stars[f"residual_{name}_err"]))
        reach = max(np.nanquantile(np.abs(means), 0.9), 1e-4)
        axes.set_facecolor("0.8")
        shown = grid.draw(axes, means, title, cmap="RdBu_r", vmin=-reach, vmax=reach)
        figure.colorbar(shown, label="Mean residual (grey: no star)")
    return figure


def _draw_locus(axes: Any, stars: Columns, sources: dict[str, np.ndarray]) -> None:
    """Plot the size after deconvolution, which is zero for a point source, against magnitude."""
    step = len(sources.get("size", ())) // _MOST_POINTS + 1
    if sources and np.isfinite(sources["magnitude"]).any():
        axes.plot(
            sources["magnitude"][::step], sources["size"][::step], ".", color="0.7", ms=2, label="Sources"
        )
    step = len(stars["x"]) // _MOST_POINTS + 1
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(
        magnitude_of(stars["flux"][::step]),
        stars["residual_size"][::step],
        ".",
        color=COLOURS[1],
        ms=4,
        label="PSF stars",
    )
    axes.set_yscale("symlog", linthresh=0.05)
    axes.set(
        title="Size against magnitude",
        xlabel="Magnitude of the combined bands",
        ylabel="Size after deconvolution",
        ylim=(-0.3, 2),
    )
    axes.set_yticks([-0.2, -0.05, 0, 0.05, 0.2, 1], labels=["−0.2", "−0.05", "0", "0.05", "0.2", "1"])
    axes.legend(fontsize="small", loc="lower left")


def draw_trends(found: Findings) -> Figure:
    """Plot each star's size against its magnitude, and the mean residuals against magnitude and colour."""
    trends = [trend for trend in found.trends if len(trend.centres)]
    if found.stars is None or not trends:
        return message(_NO_STARS)
    figure, (first, *others) = panels(1 + len(trends))
    _draw_locus(first, found.stars, found.sources)
    for axes, trend in zip(others, trends, strict=True):
        draw_bins(axes, trend, list(_RESIDUALS.values()), "Mean residual")
    return figure


def _draw_sizes(axes: Any, table: Table, labels: dict[str, str]) -> None:
    """Plot absolute values on a log scale, with open points where they are negative."""
    for number, (name, label) in enumerate(labels.items()):
        if name not in table.colnames:  # Blinded.
            continue
        theta, values = np.asarray(table["theta"]) * 1.03**number, np.asarray(table[name])
        sizes = np.where(values != 0, np.abs(values), np.nan)
        if np.isfinite(sizes).any():
            line, *_ = axes.errorbar(theta, sizes, table[f"{name}_error"], fmt="o-", lw=0.8, label=label)
            axes.plot(
                theta[values < 0], sizes[values < 0], "o", color=line.get_color(), mfc="white", zorder=3
            )
    if axes.has_data():
        axes.set(xscale="log", yscale="log")
        plain_log_axis(axes.xaxis)
        axes.margins(y=0.25)
        axes.legend(fontsize="small", ncols=3, loc="upper center")


def draw_correlations(found: Findings) -> Figure:
    """Plot the signal beside the PSF's term, and rho and tau."""
    if found.correlations is None:
        reasons = [text for topic, text in found.skipped.items() if "tau" in topic or "Every" in topic]
        return message(" ".join(reasons))
    figure, three = panels(3)
    for axes, (symbol, labels) in zip(three, _CORRELATIONS.items(), strict=True):
        _draw_sizes(axes, found.correlations, labels)
        axes.set(xlabel="Separation [arcmin]", ylabel=f"|{symbol}|")
    return figure
