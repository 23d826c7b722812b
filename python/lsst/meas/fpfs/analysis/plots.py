"""The pictures of a tract's report."""

from __future__ import annotations

__all__ = ["Report", "make_report"]

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..flags import CellFlag
from .columns import Columns, TableLike
from .null_tests import NullTest, run_null_tests, summary_metrics
from .sample import make_sample

_COLOURS = ("#0072b2", "#d55e00")
# A cell shows the last of these that applies to it.
_STATUSES = {
    "good": ("#d9d9d9", 0),
    "noise generated": ("#56b4e9", CellFlag.NOISE_GENERATED | CellFlag.NOISE_REPLACED | CellFlag.NOISE_HOLES),
    "bad pixels": ("#009e73", CellFlag.BAD_PIXELS),
    "noise level wrong": ("#cc79a7", CellFlag.NOISE_LEVEL_MISMATCH),
    "band dropped": ("#e69f00", CellFlag.BAND_DROPPED),
    "not measured": ("#000000", CellFlag.NOT_MEASURED),
}


class Report(NamedTuple):
    metrics: Table
    maps: Figure
    null_tests: Figure
    distributions: Figure


def make_report(catalog: TableLike, cells: TableLike) -> Report:
    """Summarize one tract."""
    objects, cell_columns = Columns.of(catalog), Columns.of(cells)
    tracts = np.unique(cell_columns["tract"])
    if len(tracts) != 1:
        raise ValueError(f"A report covers one tract, but the cell table has {tracts.tolist()}.")
    tests = run_null_tests(objects)
    figures = _maps(cell_columns), _null_tests(tests), _distributions(objects)
    for figure in figures:
        figure.suptitle(f"Tract {tracts[0]}")
    return Report(summary_metrics(objects, cell_columns, tests), *figures)


def _message(text: str) -> Figure:
    figure = Figure(figsize=(6, 2))
    figure.text(0.5, 0.4, text, ha="center")
    return figure


def _maps(cells: Columns) -> Figure:
    x, y = cells["x"], cells["y"]
    steps = np.concatenate([np.diff(np.unique(x)), np.diff(np.unique(y))])
    size = steps.min() if len(steps) else 150.0
    rows, columns = np.rint((y - y.min()) / size).astype(int), np.rint((x - x.min()) / size).astype(int)
    extent = (x.min() - size / 2, x.max() + size / 2, y.min() - size / 2, y.max() + size / 2)
    figure = Figure(figsize=(15, 4.6), layout="constrained")
    panels = figure.subplots(1, 3)

    def draw(axes: Any, values: np.ndarray, title: str, **style: Any) -> Any:
        grid = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        grid[rows, columns] = values
        axes.set(title=title, xlabel="Tract x [pixels]", ylabel="Tract y [pixels]")
        return axes.imshow(grid, origin="lower", extent=extent, interpolation="nearest", **style)

    # A sliver of a cell would give a wild density.
    area = np.where(cells["usable_area"] > 0.2 * cells["usable_area"].max(), cells["usable_area"], np.nan)
    figure.colorbar(
        draw(panels[0], cells["n_sources"] / area, "Source density", vmin=0), label="Rows per usable arcmin²"
    )
    masked = cells["masked_fraction"]
    figure.colorbar(
        draw(panels[1], masked, "Masked fraction", cmap="magma", vmin=0, vmax=max(masked.max(), 0.01)),
        label="Fraction of pixels",
    )
    status = np.zeros(len(x))
    for number, (_, flags) in enumerate(_STATUSES.values()):
        status[cells["flags"] & int(flags) != 0] = number
    palette = ListedColormap([colour for colour, _ in _STATUSES.values()])
    draw(panels[2], status, "Cell status", cmap=palette, vmin=-0.5, vmax=len(_STATUSES) - 0.5)
    keys = [
        Patch(color=colour, label=f"{name} ({np.sum(status == n)})")
        for n, (name, (colour, _)) in enumerate(_STATUSES.items())
    ]
    panels[2].legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _null_tests(tests: list[NullTest]) -> Figure:
    varying = [test for test in tests if len(test.centres) > 1]
    if not varying:
        return _message("Too few sources for the null tests.")
    rows = [varying[:3], varying[3:]] if len(varying) > 3 else [varying]
    figure = Figure(figsize=(4.6 * len(rows[0]), 3.7 * len(rows) + 0.5), layout="constrained")
    grid = figure.add_gridspec(len(rows), 6)
    for number, row in enumerate(rows):
        for place, test in enumerate(row):
            span = 6 // len(row)
            axes = figure.add_subplot(grid[number, place * span : (place + 1) * span])
            axes.axhline(0, color="0.6", linewidth=0.8)
            for i, colour in enumerate(_COLOURS):
                label = rf"$\gamma_{i + 1}$: slope {test.slope[i]:.2g} $\pm$ {test.slope_error[i]:.2g}"
                axes.errorbar(
                    test.centres,
                    test.shear[i],
                    test.error[i],
                    fmt="os"[i],
                    color=colour,
                    capsize=2,
                    label=label,
                )
                x, y = (
                    np.average(values, weights=test.error[i] ** -2)
                    for values in (test.centres, test.shear[i])
                )
                axes.plot(test.centres, y + test.slope[i] * (test.centres - x), color=colour, linewidth=1)
            axes.set(xlabel=test.label, ylabel="Mean shear")
            axes.margins(y=0.3)
            axes.locator_params(axis="x", nbins=5)
            axes.legend(fontsize="small", loc="upper left")
    if constant := [test.label for test in tests if len(test.centres) == 1]:
        figure.supxlabel(f"Varies too little to test: {', '.join(constant)}", fontsize="small")
    return figure


def _distributions(objects: Columns) -> Figure:
    weight, _, response = make_sample(objects)
    used = weight > 0
    if not used.any():
        return _message("No primary sources.")
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.hist(weight[used], bins=np.linspace(0, 1, 41), log=True, color="0.4")
    left.set(xlabel="Weight wsel", ylabel="Rows")
    # The response has very long tails, which a linear axis would hide.
    reach = np.arcsinh(max(np.abs(response).max(), 1.0) / 0.5)
    for i, colour in enumerate(_COLOURS):
        values = response[i, i, used]
        label = f"$R_{{{i + 1}{i + 1}}}$: mean {values.mean():.3f}"
        right.hist(
            values,
            bins=0.5 * np.sinh(np.linspace(-reach, reach, 61)),
            histtype="step",
            log=True,
            color=colour,
            label=label,
        )
    right.set_xscale("symlog", linthresh=1)
    right.set(xlabel="Response of a row's weighted ellipticity", ylabel="Rows")
    right.legend()
    return figure
