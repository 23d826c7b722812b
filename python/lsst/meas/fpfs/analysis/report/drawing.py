"""What the report's pictures share."""

from __future__ import annotations

__all__ = ["COLOURS", "CellMap", "draw_bins", "message", "panels", "plain_log_axis"]

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..columns import Columns
from .null_tests import NullTest

COLOURS = ("#0072b2", "#d55e00", "#009e73")
_MOST_SKY_PIXELS = 400


def message(text: str) -> Figure:
    """Return a figure that only says why it is empty."""
    figure = Figure(figsize=(8, 2))
    figure.text(0.5, 0.4, text, ha="center", wrap=True)
    return figure


def panels(count: int) -> tuple[Figure, list[Any]]:
    """Return a figure with rows of up to three panels."""
    columns, rows = min(count, 3), -(-count // 3)
    figure = Figure(figsize=(4.7 * columns, 3.6 * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def plain_log_axis(axis: Any) -> None:
    """Label a logarithmic axis at 1, 2 and 5."""
    axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")


def draw_bins(axes: Any, test: NullTest, labels: Sequence[str], ylabel: str) -> None:
    """Draw a test's components side by side, with its p-value."""
    axes.axhline(0, color="0.6", linewidth=0.8)
    for i, label in enumerate(labels):
        if np.isnan(test.shear[i]).all():  # Blinded.
            continue
        centres = test.centres + 0.012 * np.ptp(test.centres) * (i - (len(labels) - 1) / 2)
        axes.errorbar(centres, test.shear[i], test.error[i], fmt="os^"[i], color=COLOURS[i], label=label)
    axes.set(xlabel=test.label, ylabel=ylabel)
    if test.significance.dof:
        axes.set_title(f"p = {test.significance.p_value:.2g}", loc="right", fontsize="medium")
    axes.margins(y=0.3)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="small", loc="upper left")


class CellMap:
    """A grid over the cells: in pixels for one tract, and on the sky for several.

    Its squares are cells, unless that would make more than ``most`` of them on a side.
    """

    def __init__(self, cells: Columns, most: int | None = None) -> None:
        is_one = np.ptp(cells["tract"]) == np.ptp(cells["skymap_id"]) == 0
        self._on_sky = not is_one and np.isfinite(cells["ra"]).all()
        if self._on_sky:
            self._centre = np.degrees(np.angle(np.exp(1j * np.radians(cells["ra"])).sum())) % 360
            self._squeeze = np.cos(np.radians(np.abs(cells["dec"]).min()))
            # Wider than a cell, since these squares do not line up with the cells.
            step = 1.5 * np.sqrt(cells["usable_area"].max() or 0.25) / 60
            most = most or _MOST_SKY_PIXELS
        else:
            steps = np.concatenate([np.diff(np.unique(cells[name])) for name in "xy"])
            step = np.median(steps) if len(steps) else 150.0
        places = self._places(cells)
        span = np.ptp(places, axis=1) + step
        self._corner = places.min(axis=1) - step / 2
        self._size = np.rint(span / max(step, span.max() / (most or np.inf))).clip(1).astype(int)
        self._step = span / self._size

    def _places(self, table: Columns) -> np.ndarray:
        if not self._on_sky:
            return np.array([table["x"], table["y"]], dtype=float)
        return np.array([((table["ra"] - self._centre + 180) % 360 - 180) * self._squeeze, table["dec"]])

    def _squares(self, table: Columns) -> np.ndarray:
        x, y = ((self._places(table) - self._corner[:, None]) // self._step[:, None]).astype(int)
        return np.asarray(np.ravel_multi_index((y, x), self._size[::-1], mode="clip"))

    def mean(self, table: Columns, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Average over each square; NaN where there is nothing."""
        weights = np.nan_to_num(np.where(np.isfinite(values), weights, 0.0))
        top, bottom = (
            np.bincount(self._squares(table), term, self._size.prod())
            for term in (weights * np.nan_to_num(values), weights)
        )
        return np.asarray(top / np.where(bottom > 0, bottom, np.nan))

    def greatest(self, table: Columns, values: np.ndarray) -> np.ndarray:
        """Take the greatest value in each square."""
        grid = np.full(self._size.prod(), np.nan)
        np.fmax.at(grid, self._squares(table), values)
        return grid

    def draw(self, axes: Any, grid: np.ndarray, title: str, **style: Any) -> Any:
        """Show the result of `mean` or `greatest`."""
        (left, bottom), (right, top) = self._corner, self._corner + self._size * self._step
        axes.set(title=title, xlabel="Tract x [pixels]", ylabel="Tract y [pixels]")
        if self._on_sky:
            left, right = self._centre + np.array([left, right]) / self._squeeze
            style["aspect"] = 1 / self._squeeze
            axes.set(xlabel="RA [deg]", ylabel="Dec [deg]", xlim=(right, left))
            axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=5)
        image, extent = grid.reshape(self._size[::-1]), (left, right, bottom, top)
        return axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **style)
