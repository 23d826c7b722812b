"""The pictures of a report."""

from __future__ import annotations

__all__ = ["Report", "draw_report", "make_report"]

import math
import textwrap
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..columns import TableLike
from .combined import examine
from .drawing import COLOURS, CellMap, draw_bins, message, panels
from .findings import CELL_STATUSES, Findings, cell_status
from .metrics import summary_metrics
from .null_tests import NullTest
from .psf_plots import draw_correlations, draw_residual_maps, draw_trends
from .verdicts import Status, Verdict, headline, judge

_STATUS_COLOURS = ("#d9d9d9", "#56b4e9", "#009e73", "#e69f00", "#cc79a7", "#000000")
_CELLS_A_SQUARE = 4


class Report(NamedTuple):
    metrics: Table
    maps: Figure
    null_tests: Figure
    distributions: Figure
    verdicts: Figure
    patterns: Figure
    psf_maps: Figure
    psf_trends: Figure
    psf_correlations: Figure


def make_report(
    catalog: TableLike,
    cells: TableLike,
    psf_stars: TableLike | None = None,
    masks: TableLike | None = None,
    **options: bool,
) -> Report:
    """Return the metrics and figures of one or more tracts; the arguments are those of `examine`."""
    return draw_report(examine(catalog, cells, psf_stars, masks, **options))


def draw_report(found: Findings) -> Report:
    """Draw what was found."""
    report = Report(
        summary_metrics(found),
        _maps(found),
        _null_tests(found.binned, found.is_blind),
        _distributions(found.sources),
        _verdicts(judge(found)),
        _patterns(found.patterns),
        draw_residual_maps(found),
        draw_trends(found),
        draw_correlations(found),
    )
    for figure in report[1:]:
        figure.suptitle(found.title)
    return report


def _verdicts(verdicts: list[Verdict]) -> Figure:
    wrapped = [textwrap.wrap(verdict.finding, 100) for verdict in verdicts]
    lines = sum(map(len, wrapped)) + 4
    figure, line = Figure(figsize=(13, 0.27 * lines)), 2
    figure.text(0.02, 1 - 1.4 / lines, headline(verdicts), weight="bold")
    for (status, topic, _), finding in zip(verdicts, wrapped, strict=True):
        height, line = 1 - line / lines, line + len(finding)
        if status is not Status.NOTE:
            figure.text(0.02, height, status.name, color=status.value, weight="bold", va="top")
        figure.text(0.11, height, topic, va="top")
        figure.text(0.33, height, "\n".join(finding), va="top")
    return figure


def _maps(found: Findings) -> Figure:
    cells = found.cells
    is_sample = len(cells["x"]) < found.counts["n_cells"]
    grid, figure = (
        CellMap(cells, math.isqrt(len(cells["x"]) // _CELLS_A_SQUARE) if is_sample else None),
        Figure(figsize=(15, 4.6), layout="constrained"),
    )
    left, middle, right = figure.subplots(1, 3)
    # A sliver of a cell would give a wild density.
    area = np.where(cells["usable_area"] > 0.2 * cells["usable_area"].max(), cells["usable_area"], np.nan)
    density, masked = grid.mean(cells, cells["n_sources"] / area), grid.mean(cells, cells["masked_fraction"])
    figure.colorbar(grid.draw(left, density, "Source density", vmin=0), label="Sources per usable arcmin²")
    figure.colorbar(
        grid.draw(middle, masked, "Masked fraction", cmap="magma", vmin=0, vmax=max(np.nanmax(masked), 0.01)),
        label="Fraction of pixels",
    )
    status, palette = cell_status(cells["flags"]), ListedColormap(_STATUS_COLOURS)
    grid.draw(
        right, grid.greatest(cells, status), "Cell status", cmap=palette, vmin=-0.5, vmax=palette.N - 0.5
    )
    keys = [
        Patch(color=colour, label=f"{name} ({found.counts[name]})")
        for name, colour in zip(CELL_STATUSES, _STATUS_COLOURS, strict=True)
    ]
    right.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _null_tests(tests: list[NullTest], is_blind: bool) -> Figure:
    varying = [test for test in tests if np.isfinite(test.slope).all()]
    if not varying:
        return message("No test could be made; the verdicts say why.")
    figure, each = panels(len(varying))
    for axes, test in zip(each, varying, strict=True):
        labels = [
            rf"$\gamma_{i + 1}$: slope {test.slope[i]:.2g} $\pm$ {test.slope_error[i]:.2g}" for i in range(2)
        ]
        draw_bins(axes, test, labels, "Shear less its mean" if is_blind else "Mean shear")
        for i, colour in enumerate(COLOURS[:2]):
            x, y = (
                np.average(values, weights=test.error[i] ** -2) for values in (test.centres, test.shear[i])
            )
            axes.plot(test.centres, y + test.slope[i] * (test.centres - x), color=colour, linewidth=1)
    if constant := [test.label for test in tests if not np.isfinite(test.slope).all()]:
        figure.supxlabel(f"Not tested: {', '.join(constant)}", fontsize="small")
    return figure


def _patterns(tests: list[NullTest]) -> Figure:
    if not (tests := [test for test in tests if len(test.centres)]):
        return message("No test could be made; the verdicts say why.")
    figure, each = panels(len(tests))
    for axes, test in zip(each, tests, strict=True):
        if test.name == "b_modes":
            draw_bins(axes, test, ["E", "B"], "Mode over its shape noise")
            axes.set_xticks(test.centres)
        else:
            draw_bins(axes, test, ["Tangential", "Cross"], "Shear")
    return figure


def _distributions(sources: dict[str, np.ndarray]) -> Figure:
    if not sources:
        return message("No primary sources.")
    weight, response = sources["weight"], np.array([sources["r11"], sources["r22"]])
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.hist(weight, bins=np.linspace(0, max(weight.max(), 1), 41), log=True, color="0.4")
    left.set(xlabel="Weight wsel", ylabel="Sources")
    # The response has very long tails, which a linear axis would hide.
    reach = np.arcsinh(max(np.abs(response).max(), 1.0) / 0.5)
    for i, colour in enumerate(COLOURS[:2]):
        values = response[i]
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
    right.set(xlabel="Response of a source's weighted ellipticity", ylabel="Sources")
    right.legend()
    return figure
