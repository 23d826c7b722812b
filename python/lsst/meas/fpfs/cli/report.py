"""``fpfs-shear report``."""

from __future__ import annotations

__all__ = ["run", "write_report"]

import gc
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..analysis.columns import TableLike
from ..analysis.report.combined import combine as combine_tracts
from ..analysis.report.combined import examine, thinned
from ..analysis.report.findings import Findings, blinded, examine_tract
from ..analysis.report.index import Entry, make_entry, make_index
from ..analysis.report.page import make_page
from ..analysis.report.plots import draw_report
from ..analysis.report.tracts import open_tracts
from ..analysis.report.verdicts import headline, judge
from ..outputs import Outputs, check_outputs
from .sources import open_sources

_PICTURES = ("maps", "null_tests", "distributions")


def _write(
    found: Findings, page: Path, inputs: list[Path], stem: str = "", pictures: Iterable[str] = ()
) -> Entry:
    """Write a page, and under a stem its metrics and pictures; print its headline."""
    report, verdicts = draw_report(found), judge(found)
    with Outputs(inputs) as outputs:
        outputs.open(page).write(make_page(found, report._asdict()).encode())
        if stem:
            report.metrics.write(outputs.path(page.with_name(f"{stem}_metrics.ecsv")))
        for name in pictures:
            getattr(report, name).savefig(outputs.open(page.with_name(f"{stem}_{name}.png")), format="png")
    print(f"{page}: {headline(verdicts)}", flush=True)
    return make_entry(found, verdicts, page.name)


def write_report(tables: Mapping[str, TableLike], page: Path) -> None:
    """Examine tables that are given as the arguments of `examine`, and write their page."""
    _write(examine(**{kind: parts for kind, parts in tables.items() if parts}), page, [])


def run(
    sources: list[str], output: Path, combine: bool = False, blind: bool = False, correct_psf: bool = True
) -> None:
    """Write a page, a table and three pictures for each tract; an index; and perhaps a page for them all."""
    with open_sources(sources, ["catalog", "cells", "psf_stars", "masks"]) as files:
        inputs = [path for paths in files.values() for path in paths]
        check_outputs([output / "index.html"], inputs)
        tracts, entries, kept, combined = (
            open_tracts(*(paths or None for paths in files.values())),
            [],
            [],
            None,
        )
        shown = blinded if blind else lambda found: found
        for number, tract in enumerate(tracts, start=1):
            print(f"[{number}/{len(tracts)}]", end=" ", flush=True)
            found = examine_tract(tract, correct_psf)
            page = output / f"{tract.image or f'tract_{tract.number}'}.html"
            entries.append(_write(shown(found), page, inputs, tract.name, _PICTURES))
            kept += [thinned(found, len(tracts))] if combine else []
            del found
            gc.collect()  # Figures hold their data in cycles.
        try:
            if combine:
                found = shown(combine_tracts(tracts, kept, correct_psf))
                combined = _write(found, output / "combined.html", inputs, "combined")
        finally:  # The tracts' pages need their index even if they cannot be combined.
            with Outputs(inputs) as outputs:
                outputs.open(output / "index.html").write(make_index(entries, combined, blind).encode())
    print(f"The index is {output / 'index.html'}")
