"""The checks of many tracts together, made with only one in memory at a time."""

from __future__ import annotations

__all__ = ["combine", "examine", "thinned"]

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from astropy.table import Table, vstack

from ..calibration import Totals
from ..columns import Columns, TableLike, progress
from ..mean import mean_of_groups
from ..psf import PsfResiduals
from ..psf.forecast import PsfBias
from ..sample import group_rows, make_sample, sum_groups
from .b_modes import stack_modes
from .findings import Findings, blinded, calibrate_tract, centres_of, examine_tract
from .null_tests import MANY_PATCHES, annulus_test, binned_test, plan_bins, sum_annuli, sum_bins
from .star_trends import star_trends
from .tracts import Tract, open_tracts

_MOST_ENTRIES = 150_000  # Of each table, over all the tracts.
_PLACE = ("skymap_id", "tract", "x", "y", "ra", "dec")
_OF_CELLS = ("flags", "usable_area", "n_sources", "masked_fraction")
_OF_STARS = (
    "is_primary",
    "flux",
    *(f"residual_{m}{end}" for m in ("size", "e1", "e2") for end in ("", "_err")),
)


def thinned(found: Findings, tracts: int) -> Findings:
    """Keep only as much of one tract's tables as `combine` has room for, given the number of tracts."""

    def some(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        count = len(next(iter(table.values()), ()))
        kept = np.sort(np.random.default_rng(0).permutation(count)[: max(_MOST_ENTRIES // tracts, 1)])
        return {name: values[kept] for name, values in table.items()}

    cells, stars = Columns(some({name: found.cells[name] for name in _PLACE + _OF_CELLS})), found.stars
    if stars is not None:
        fluxes = tuple(name for name in stars.names if name.endswith("_flux"))
        stars = Columns(some({name: stars[name] for name in _PLACE + _OF_STARS + fluxes}))
    return dataclasses.replace(found, cells=cells, stars=stars, sources=some(found.sources))


def _joined(tables: Sequence[Columns]) -> Columns:
    names = [name for name in tables[0].names if all(name in table for table in tables)]
    return Columns({name: np.concatenate([table[name] for table in tables]) for name in names})


def _sum_again(
    whole: Findings, tracts: Sequence[Tract], each: Sequence[Findings], correct_psf: bool
) -> Totals:
    """Read the tracts again, for the mean shear and the null tests in bins that all of them share."""
    by, plan = "patch" if whole.counts["n_patches"] >= MANY_PATCHES else "cell", plan_bins(whole.sources)
    by_area = sorted(each, key=lambda found: found.counts["primary_area"])
    annuli = {name: edges for found in by_area for name, edges in found.annuli.items() if edges is not None}
    sums, means, totals = collections.defaultdict(list), [], Totals()
    for tract, found in progress(list(zip(tracts, each, strict=True)), "Combining", "tract"):
        objects = Columns(tract.catalog).joined()
        stars = PsfResiduals(Columns(tract.psf_stars), quiet=True) if found.bias else None
        calibration, corrected = calibrate_tract(objects, stars, correct_psf)
        weight, ellipticity, response, own = calibration.sample(objects, None, "pixel")
        means.append(sum_groups(objects, by, (weight, *ellipticity, *response[0], *response[1])))
        totals += own
        sample, group = make_sample(corrected), group_rows(objects, by)
        for name, (edges, _) in plan.items():
            sums[name].append(sum_bins(corrected, sample, name, edges, group))
        for name, (centres, reach) in centres_of(tract).items():
            if name in annuli:
                sums[name].append(sum_annuli(corrected, sample, centres, reach, group, annuli[name])[1])
    whole.mean = mean_of_groups(means, totals, whole.counts["primary_area"], by, "pixel", exact=False)
    whole.binned = [binned_test(name, np.dstack(sums[name]), reason) for name, (_, reason) in plan.items()]
    whole.patterns = [annulus_test(name, np.dstack(sums[name])) for name in sorted(annuli)]
    return totals


def _mean_bias(each: Sequence[Findings], totals: Totals) -> PsfBias | None:
    forecasts = [(f.bias, f.mean.count * np.trace(f.mean.response)) for f in each if f.bias and f.mean]
    if not forecasts:
        return None
    biases, weights = zip(*forecasts, strict=True)
    means = {
        n: np.average([getattr(b, n) for b in biases], 0, weights) for n in ("m", "m_error", "c", "c_error")
    }
    if totals.psf:  # Without it, the tracts' errors are taken to be wholly shared.
        means["m_error"], means["c_error"] = totals.psf_errors()
    caveats = [f"{found.title} has no forecast." for found in each if not found.bias]
    caveats += [caveat for bias in biases for caveat in bias.caveats]
    by_patch = vstack([bias.by_patch for bias in biases])
    return PsfBias(
        **means, n_stars=sum(bias.n_stars for bias in biases), by_patch=by_patch, caveats=tuple(caveats)
    )


def _mean_correlations(each: Sequence[Findings]) -> Table | None:
    if not (
        known := [(f.correlations, f.counts["primary_area"]) for f in each if f.correlations is not None]
    ):
        return None
    table = Table()
    for name in known[0][0].colnames:
        values = np.array([correlations[name] for correlations, _ in known])
        shares = np.array([[area] for _, area in known]) * np.isfinite(values)
        shares /= np.where(shares.any(axis=0), shares.sum(axis=0), np.nan)
        terms = shares * np.nan_to_num(values)
        table[name] = np.linalg.norm(terms, axis=0) if name.endswith("_error") else terms.sum(axis=0)
    return table


def combine(tracts: Sequence[Tract], each: Sequence[Findings], correct_psf: bool = True) -> Findings:
    """Make the checks for several tracts together, given the `thinned` findings of each."""
    names = ", ".join(tract.name for tract in tracts)
    whole = Findings(
        f"Tracts {names}" if len(names) < 40 else f"{len(tracts)} tracts", _joined([f.cells for f in each])
    )
    for found in each:
        for name in ("counts", "lost", "doubts"):
            getattr(whole, name).update(getattr(found, name))
    if stars := [found.stars for found in each if found.stars is not None and len(found.stars["x"])]:
        whole.stars = _joined(stars)
        whole.trends = star_trends(whole.stars)
    measured = [(tract, found) for tract, found in zip(tracts, each, strict=True) if found.mean is not None]
    if not measured:
        whole.skipped = each[0].skipped
        return whole
    tracts, each = zip(*measured, strict=True)
    whole.sources = {
        name: np.concatenate([found.sources[name] for found in each]) for name in each[0].sources
    }
    starts = np.cumsum([0, *(found.sources["group"].max() + 1 for found in each)])
    whole.sources["group"] += np.repeat(starts[:-1], [len(found.sources["group"]) for found in each])
    whole.is_corrected = any(found.is_corrected for found in each)
    whole.carries_correction = all(found.carries_correction for found in each if found.bias)
    whole.skipped = {
        topic: why for topic, why in each[0].skipped.items() if all(topic in f.skipped for f in each)
    }

    whole.bias = _mean_bias(each, _sum_again(whole, tracts, each, correct_psf))
    whole.correlations = _mean_correlations(each)
    if modes := [test for found in each for test in found.patterns if test.name == "b_modes"]:
        whole.patterns.append(stack_modes(modes))
    return whole


def examine(
    catalog: TableLike,
    cells: TableLike,
    psf_stars: TableLike | None = None,
    masks: TableLike | None = None,
    *,
    correct_psf: bool = True,
    blind: bool = False,
) -> Findings:
    """Make every check that the tables of one or more tracts allow.

    Parameters
    ----------
    catalog, cells, psf_stars, masks
        As for `open_tracts`.
    correct_psf
        Whether to check the shear after its PSF correction: the catalog's own, or else the stars'.
    blind
        Whether to leave out the lensing signal.
    """
    tracts = open_tracts(catalog, cells, psf_stars, masks)
    if len(tracts) == 1:
        found = examine_tract(tracts[0], correct_psf)
    else:
        each = [
            thinned(examine_tract(t, correct_psf), len(tracts)) for t in progress(tracts, "Checking", "tract")
        ]
        found = combine(tracts, each, correct_psf)
    return blinded(found) if blind else found
