"""A report as one HTML file that needs nothing else."""

from __future__ import annotations

__all__ = ["badge", "html_page", "inline_image", "make_page"]

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .findings import Findings
from .verdicts import Status, headline, judge

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #202124; background: white;
       max-width: 72rem; margin: 1.5rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { margin: 2rem 0 0; font-size: 1.15rem; } p { margin: .3rem 0 .7rem; }
img { max-width: 100%; } summary { cursor: pointer; margin-top: 1rem; font-weight: 600; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
td, th { text-align: left; vertical-align: top; padding: .2rem .9rem .2rem 0; border-top: 1px solid #e3e3e3; }
details { overflow-x: auto; } #verdicts { width: 100%; }
@media (min-width: 50rem) { #verdicts th { white-space: nowrap; } }
.status { color: white; font-size: .75rem; font-weight: 600; padding: .1rem .45rem; border-radius: .3rem; }
"""
_MOST_PATCHES = 1000
_SECTIONS = {
    "psf_maps": ("PSF residuals on the sky", "The stars less the model. A right model leaves only noise."),
    "psf_trends": (
        "The stars against magnitude and colour",
        "Stars should lie on one level line at zero size, apart from the galaxies. "
        "A trend means that they and the galaxies have different PSFs.",
    ),
    "psf_correlations": (
        "Rho and tau statistics",
        "The term that the residuals add to ξ₊ should lie well below the signal. Open points are negative.",
    ),
    "patterns": ("Patterns that lensing cannot make", "All but the E modes should be zero."),
    "null_tests": ("Mean shear in bins", "Each should be level."),
    "maps": ("Coverage", "Sources, masks and flags, by cell."),
    "distributions": ("Weights and responses", "Long tails of the response make the calibration noisy."),
}


def badge(status: Status) -> str:
    """Return a verdict's coloured label."""
    return (
        ""
        if status is Status.NOTE
        else f'<span class="status" style="background: {status.value}">{status.name}</span>'
    )


def inline_image(figure: Figure, description: str) -> str:
    """Return a figure as an image that needs no file."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=80)
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
    )


def _folded_table(title: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    lines = "\n".join([line("th", heads), *(line("td", row) for row in rows)])
    return f"<details><summary>{title}</summary><table>{lines}</table></details>"


def _measurement(value: float, error: float) -> str:
    if np.isnan(value):
        return "not measured"
    return (
        f"{value:.8g}" if value % 1 == 0 else f"{value:.4g}" + ("" if np.isnan(error) else f" ± {error:.2g}")
    )


def make_page(found: Findings, report: Mapping[str, Any]) -> str:
    """Return the verdicts, then the pictures and the metrics of a `.Report`, given by name."""
    verdicts = judge(found)
    body = [f"<p>{headline(verdicts)}</p>", '<table id="verdicts">']
    for status, topic, finding in verdicts:
        body.append(
            f'<tr><td>{badge(status)}</td><th scope="row">{escape(topic)}</th><td>{escape(finding)}</td></tr>'
        )
    body.append("</table>")
    for name, (heading, advice) in _SECTIONS.items():
        figure = report[name]
        content = f"<p>{advice}</p>{inline_image(figure, heading)}"
        body.append(f"<h2>{heading}</h2>")
        body.append(content if figure.axes else f"<p>{escape(figure.texts[0].get_text())}</p>")
    if found.bias is not None and len(found.bias.by_patch) <= _MOST_PATCHES:
        patches = (
            [
                *(row[name] for name in ("tract", "patch", "n_stars")),
                *(_measurement(row[name][i], row[f"{name}_error"][i]) for name in "mc" for i in range(2)),
            ]
            for row in found.bias.by_patch
        )
        heads = "Tract", "Patch", "Stars", "m₁", "m₂", "c₁", "c₂"
        body.append(_folded_table("Forecast by patch", heads, patches))
    metrics = (
        (name, _measurement(*value), "" if unit == "1" else unit) for name, *value, unit in report["metrics"]
    )
    body.append(_folded_table("All metrics", ("Metric", "Value", "Unit"), metrics))
    return html_page(f"FPFS shear report: {found.title}{' (blinded)' * found.is_blind}", body)


def html_page(title: str, body: Sequence[str]) -> str:
    """Put a title and some lines of HTML into a page."""
    body = [f"<h1>{title}</h1>", *body]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style>'
    )
    return (
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{"\n".join(body)}\n</body></html>\n'
    )
