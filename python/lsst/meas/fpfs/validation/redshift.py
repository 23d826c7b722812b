"""The effective redshift distribution, n_gamma(z): a bin's response to the shear at each redshift."""

from __future__ import annotations

__all__ = ["RedshiftResponse", "effective_redshifts"]

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from ..analysis.jackknife import jackknife_covariance
from ..analysis.sample import make_sample
from ..analysis.selection import Selection
from ..simulation.coadds import Tract
from ..simulation.lensing import in_slice
from ..simulation.patch import Patch
from ..simulation.survey import DP2_EXACT, Survey
from .designs import Trial
from .patches import NoiseBank, load_config
from .selections import COLOUR_BINS, SELECTIONS
from .slices import SlicedCatalog

_EDGES = (0.0, 0.3, 0.5, 0.7, 0.9, 1.1, 1.4, 2.0, np.inf)
_STEP = 0.02


class RedshiftResponse(NamedTuple):
    """Each column has its error beside it, by jackknife over the patches."""

    distributions: Table
    """By bin and slice: ``z_min``, ``z_max``, the mean ``z``, and the shares ``n_gamma`` and ``naive``."""
    bins: Table
    """For each bin: the mean redshifts ``z_gamma`` and ``z_naive``, and their difference, ``shift``.

    A check adds one slice's share by shearing it, ``direct``, as ``predicted``, and their ``difference``.
    """


def _sum_patch(
    trial: Trial,
    selections: Sequence[Selection | None],
    edges: Sequence[float],
    check: int | None,
    component: int,
) -> dict[str, np.ndarray]:
    """Return sums of responses by bin and slice; and for a check, those of one component by bin."""
    patch, sky, noise = trial.patch, trial.patch.sky, trial.draw_noise()
    shears: list[Any] = [(0, 0)]
    if check is not None:
        shears += [
            in_slice(tuple(g * np.eye(2)[component]), *edges[check : check + 2]) for g in (_STEP, -_STEP)
        ]
    unsheared, *sheared = patch.render([(sky, shear) for shear in shears])
    catalog = SlicedCatalog(patch.observe(unsheared, noise), trial.config)
    members = [
        ~sky.is_star & (sky.redshift >= low) & (sky.redshift < high)
        for low, high in itertools.pairwise(edges)
    ]
    responses = np.array(  # By slice, bin, source and component.
        [
            [make_sample(rows, select).response.diagonal() for select in selections]
            for rows in (catalog.responding_to(sky.only(member)) for member in members)
        ]
    )
    redshift = patch.redshifts_at(
        *(catalog.rows[name] for name in ("y_centroid", "x_centroid", "sigma_arcsec"))
    )
    matched = np.array([(redshift >= low) & (redshift < high) for low, high in itertools.pairwise(edges)])
    sums = {
        "n_gamma": responses.sum(axis=(2, 3)).T,
        "naive": responses.sum(axis=(0, 3)) @ matched.T,
        "count": matched.sum(axis=1),
        "redshift": matched @ np.nan_to_num(redshift),
    }
    if check is not None:
        high, low = (
            np.array([make_sample(rows, select).ellipticity[component].sum() for select in selections])
            for rows in (trial.measure(rendering, noise).rows for rendering in sheared)
        )
        own = responses[..., component].sum(axis=2)
        sums |= {"direct": (high - low) / (2 * _STEP), "predicted": own[check], "whole": own.sum(axis=0)}
    return sums


def _distributions(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    shares = {name: sums[name] / sums[name].sum(axis=1, keepdims=True) for name in ("n_gamma", "naive")}
    return shares | {"z": np.broadcast_to(sums["redshift"] / sums["count"], shares["naive"].shape)}


def _means(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    found = _distributions(sums)
    effective, naive = (np.sum(found[name] * found["z"], axis=1) for name in ("n_gamma", "naive"))
    means = {"z_gamma": effective, "z_naive": naive, "shift": effective - naive}
    if "direct" in sums:
        direct, predicted = sums["direct"] / sums["whole"], sums["predicted"] / sums["whole"]
        means |= {"direct": direct, "predicted": predicted, "difference": direct - predicted}
    return means


def _with_errors(
    parts: Sequence[Mapping[str, np.ndarray]],
    estimate: Callable[[Mapping[str, np.ndarray]], dict[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    total = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
    others = [estimate({name: total[name] - part[name] for name in total}) for part in parts]
    columns: dict[str, np.ndarray] = {}
    for name, values in estimate(total).items():
        covariance = jackknife_covariance(np.array([other[name].ravel() for other in others]).T)
        columns |= {name: values.ravel(), f"{name}_err": np.sqrt(covariance.diagonal())}
    return columns


def effective_redshifts(
    bins: Mapping[str, Selection | None] | None = None,
    survey: Survey = DP2_EXACT,
    *,
    edges: Sequence[float] = _EDGES,
    settings: Mapping[str, Any] | None = None,
    patches: int = 20,
    cells: int = 14,
    seed: int = 0,
    check: int | None = None,
) -> RedshiftResponse:
    """Simulate a survey, and find at which redshifts each bin of it responds to shear.

    Parameters
    ----------
    bins
        By name, each bin's ``select``, as for `.mean_shear`; `None` takes every source. By
        default, every source and the campaign's five bins of colour, which need griz.
    survey
        The conditions.
    edges
        Of the slices in redshift. Galaxies outside them are taken to be unsheared.
    settings
        Changes to the config of ``survey.yaml``.
    patches, cells
        How many patches to simulate, and the cells on a side of each.
    seed
        Of every random number.
    check
        The index of a slice that is also to be sheared in the images, which takes twice as long.

    Notes
    -----
    The naive distribution gives a source's whole response to the galaxy that adds most to its light.
    """
    if len(edges) < 2 or not np.all(np.diff(edges) > 0):
        raise ValueError(f"edges = {edges} must be two or more redshifts that rise.")
    if check is not None and not 0 <= check < len(edges) - 1:
        raise ValueError(f"check = {check} is not the index of one of the {len(edges) - 1} slices.")
    if patches < 2:
        raise ValueError(f"Errors need at least two patches, not {patches}.")
    bins = {name: SELECTIONS[name] for name in ("all", *COLOUR_BINS)} if bins is None else bins
    config, parts = load_config("survey", settings or {}), []
    for number in range(patches):
        rng = np.random.default_rng([seed, number])
        trial = Trial(Patch(survey, Tract(cells), rng), config, NoiseBank(seed), rng)
        parts.append(_sum_patch(trial, list(bins.values()), edges, check, number % 2))
    if not (counts := np.sum([part["count"] for part in parts], axis=0)).all():
        raise ValueError(
            f"No source is at a redshift in slice {counts.argmin()}; use wider slices or more patches."
        )
    slices = {
        "bin": np.repeat(list(bins), len(edges) - 1),
        "z_min": np.tile(edges[:-1], len(bins)),
        "z_max": np.tile(edges[1:], len(bins)),
    }
    return RedshiftResponse(
        Table(slices | _with_errors(parts, _distributions)),
        Table({"bin": list(bins)} | _with_errors(parts, _means)),
    )
