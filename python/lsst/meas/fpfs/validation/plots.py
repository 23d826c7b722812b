"""The campaign's results against LSST's requirement."""

from __future__ import annotations

__all__ = ["plot_results"]

import re

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

_REQUIREMENT = 0.003
_DEPTH_CASE = re.compile(r"depth_(\d+)yr_([\d.]+)")


def plot_results(results: Table) -> dict[str, Figure]:
    """Return the figure ``bias``; and ``additive``, ``scans`` and ``n_eff`` if there are such cases.

    Parameters
    ----------
    results
        From `.summarize`.
    """

    def matching(pattern: str | re.Pattern[str]) -> np.ndarray:
        return np.array([bool(re.search(pattern, str(name))) for name in results["case"]])

    is_scan, is_additive, is_depth = matching(": "), matching("^additive_"), matching(_DEPTH_CASE)
    is_main = ~(is_scan | is_additive | is_depth | matching(" - "))
    is_scanned = np.isin(results["case"], [name.split(": ")[0] for name in results["case"][is_scan]])
    groups = {"additive": is_additive, "scans": (is_scan | is_scanned) & ~is_additive}
    figures = {"bias": _biases(results[is_main] if is_main.any() else results)}
    figures |= {name: _biases(results[rows]) for name, rows in groups.items() if rows.any()}
    if is_depth.any():
        figures["n_eff"] = _depths(results[is_depth])
    return figures


def _biases(results: Table) -> Figure:
    figure = Figure(figsize=(10, 1.6 + 0.27 * len(results)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    row = np.arange(len(results))
    left.axvspan(-1e3 * _REQUIREMENT, 1e3 * _REQUIREMENT, color="0.85", label="LSST: |m| < 0.003")
    left.errorbar(1e3 * results["m"], row, xerr=1e3 * results["m_err"], fmt="ko", markersize=4, capsize=2)
    for n, colour in ((1, "#0072b2"), (2, "#d55e00")):
        style = {"fmt": "os"[n - 1], "color": colour, "markersize": 4, "capsize": 2}
        right.errorbar(
            1e4 * results[f"c{n}"],
            row + 0.3 * (n - 1.5),
            xerr=1e4 * results[f"c{n}_err"],
            label=f"component {n}",
            **style,
        )
    for axes in (left, right):
        axes.axvline(0, color="0.4", linewidth=0.8)
    if np.nan_to_num(np.abs(results["m"])).max() > 0.02:
        left.set_xscale("symlog", linthresh=10, linscale=2)  # Or a control would squeeze the rest together.
        left.set_xticks([-30, -10, -5, 0, 5, 10, 30, 100], ["−30", "−10", "−5", "0", "5", "10", "30", "100"])
    if np.nanmax(np.abs(results["c1"]), initial=0) > 30 * np.median(np.nan_to_num(results["c1_err"], nan=1)):
        right.set_xscale("symlog", linthresh=1, linscale=1.5)
        right.xaxis.set_major_formatter("{x:g}")
    left.set_yticks(row, [str(name) for name in results["case"]])
    left.set(xlabel=r"$m\ [10^{-3}]$, with 1$\sigma$ errors", ylim=(len(results) - 0.4, -0.6))
    right.set(xlabel=r"$c\ [10^{-4}]$")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _depths(results: Table) -> Figure:
    years, seeing = np.array([re.findall(_DEPTH_CASE, name)[0] for name in results["case"]], dtype=float).T
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    axes = figure.subplots()
    for fwhm in np.unique(seeing):
        rows = seeing == fwhm
        axes.errorbar(
            years[rows],
            results["n_eff"][rows],
            results["n_eff_err"][rows],
            fmt="o-",
            capsize=2,
            label=f"{fwhm}″ seeing",
        )
    axes.set(xlabel="Depth [years of LSST griz]", ylabel=r"$n_\mathrm{eff}$ [arcmin$^{-2}$]", ylim=(0, None))
    axes.legend()
    return figure
