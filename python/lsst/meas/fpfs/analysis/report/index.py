"""The page that lists a survey's tracts, with a map of their verdicts."""

from __future__ import annotations

__all__ = ["Entry", "make_entry", "make_index"]

import collections
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .drawing import message
from .findings import Findings
from .page import badge, html_page, inline_image
from .verdicts import Status, Verdict

_MARKERS = {Status.FAIL: "X", Status.CHECK: "D", Status.PASS: "s", Status.UNTESTED: "o"}
_MOST_LABELS = 40


class Entry(NamedTuple):
    """All that the index needs of one page."""

    page: str
    title: str
    ra: float
    dec: float
    status: Status
    """The worst of its verdicts."""
    topics: list[str]
    """Of the checks that failed, then of those to be looked at."""
    numbers: tuple[str, ...]


def _mean_ra(ra: np.ndarray) -> float:
    return float(np.degrees(np.angle(np.exp(1j * np.radians(ra)).sum())) % 360)


def make_entry(found: Findings, verdicts: Sequence[Verdict], page: str) -> Entry:
    """Sum up one page, given its file's name."""
    statuses = {verdict.status for verdict in verdicts}
    numbers = (
        f"{found.counts['primary_area']:,.1f}",
        f"{found.mean.n_eff:.1f}" if found.mean else "",
        f"{found.bias.m.mean():+.4f} ± {found.bias.m_error.mean():.4f}" if found.bias else "",
    )
    return Entry(
        page,
        found.title,
        _mean_ra(found.cells["ra"]),
        float(found.cells["dec"].mean()),
        next((status for status in _MARKERS if status in statuses), Status.UNTESTED),
        [v.topic for status in (Status.FAIL, Status.CHECK) for v in verdicts if v.status is status],
        numbers,
    )


def _sky_map(entries: Sequence[Entry]) -> Figure:
    if not (entries := [entry for entry in entries if np.isfinite(entry.dec)]):
        return message("There is no map, since the images had no WCS.")
    ra, dec = np.array([(entry.ra, entry.dec) for entry in entries]).T
    centre = _mean_ra(ra)
    ra = centre + (ra - centre + 180) % 360 - 180  # A field across RA = 0 stays in one piece.
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    axes = figure.subplots()
    size = np.clip(2e4 / len(entries), 4, 250)
    for status, marker in _MARKERS.items():
        if (chosen := np.array([entry.status is status for entry in entries])).any():
            axes.scatter(
                ra[chosen],
                dec[chosen],
                size,
                status.value,
                marker=marker,
                label=f"{status.name} ({chosen.sum()})",
            )
    for entry, x, y in zip(entries, ra, dec, strict=True) if len(entries) <= _MOST_LABELS else ():
        axes.annotate(
            entry.title.split()[-1], (x, y), (0, 11), textcoords="offset points", ha="center", size=8
        )
    axes.set_aspect(1 / max(np.cos(np.radians(dec.mean())), 0.1), adjustable="datalim")
    axes.set(xlabel="RA [deg]", ylabel="Dec [deg]", xinverted=True)
    axes.margins(0.12)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value % 360:g}")
    figure.legend(
        loc="outside right upper", frameon=False, title="Worst verdict", markerscale=(60 / size) ** 0.5
    )
    return figure


def make_index(entries: Sequence[Entry], combined: Entry | None, is_blind: bool) -> str:
    """Return the HTML of the index over some tracts' pages and any page for them all, the worst first."""
    counts = collections.Counter(entry.status for entry in entries)
    tally = ", ".join(f"{counts[status]} {status.name}" for status in _MARKERS)
    body = [f"<p>Tracts by their worst verdict: {tally}.{' The pages are blinded.' * is_blind}</p>"]
    if common := collections.Counter(topic for entry in entries for topic in entry.topics).most_common(5):
        listed = "; ".join(f"{escape(topic)} in {count}" for topic, count in common)
        body.append(
            f"<p>Most often in doubt: {listed}. By chance alone, each null test is in doubt in one tract of "
            "100, and fails in one of 1,000.</p>"
        )
    body.append(inline_image(_sky_map(entries), "The tracts on the sky, by their worst verdict"))
    heads = "", "Page", "Area [arcmin²]", "n_eff [arcmin⁻²]", "Forecast m", "Failed, or to check"
    body.append("<table><tr>" + "".join(f"<th>{head}</th>" for head in heads) + "</tr>")
    for entry in [combined] * bool(combined) + sorted(entries, key=lambda e: list(_MARKERS).index(e.status)):
        assert entry is not None
        link = f'<a href="{escape(entry.page)}">{escape(entry.title)}</a>'
        cells = badge(entry.status), link, *entry.numbers, escape("; ".join(entry.topics))
        body.append("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>")
    return html_page(
        f"FPFS shear report: {len(entries)} tract{'s' * (len(entries) > 1)}", [*body, "</table>"]
    )
