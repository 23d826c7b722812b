"""Fitting the weights of least variance to a catalog of maxima.

Any smooth weight is unbiased, since its response is known. So the fit needs no true shear: it maximizes
2 R - V, for the summed response R and the variance V of the summed ellipticity, which at the best scale is
R^2 / V, and so n_eff.
"""

from __future__ import annotations

__all__ = ["fit_network", "fit_weights"]

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..estimator.network import Network, shipped_network
from ..estimator.sheared import CAUSES
from ..schema import with_notes
from ..schema.objects import FEATURES
from .columns import Columns, TableLike
from .sample import group_rows, group_tiles, weigh_rows
from .selection import Selection

_FOLDS = 4
_BATCH = 2048
# A refit starts from the shipped weights and passes over its sources a fixed number of times. So a small
# catalog, whose noise it would otherwise learn, can move them only a little.
_REFIT_EPOCHS, _REFIT_RATE = 6, 0.003
# The price of each source's squared response, which keeps the calibration of a small field well known.
_SPIKE_PENALTY = 0.0045
# How far the standardized features are moved to find a weight's response.
_STEP = 0.02


class _Sources(NamedTuple):
    """What the objective needs, in the order of the tiles. All include the envelope and any selection."""

    features: np.ndarray
    ellipticity: np.ndarray
    """Of shape (source, 2)."""
    response: np.ndarray
    """Of each component to its own shear, with the learned factor held fixed."""
    motion: np.ndarray
    """Of shape (source, 2, feature): each component times the features' responses to its shear."""
    tile: np.ndarray


def _features(columns: Columns, cause: str = "") -> np.ndarray:
    names = [f"feature_d{name}_d{cause}" if cause else f"feature_{name}" for name in FEATURES]
    return np.stack([columns[name] for name in names], axis=1, dtype=np.float32)


def _gather(
    columns: Columns, select: Selection | None, psf_penalty: float, network: Network
) -> tuple[_Sources, np.ndarray]:
    """Return the sources that count, and their indices."""
    if "feature_envelope" not in columns:
        raise ValueError("Weights can be fitted only to a catalog that was measured with detection='maxima'.")
    names = {"wsel": "feature_envelope"} | {
        f"dwsel_d{cause}": f"feature_denvelope_d{cause}" for cause in CAUSES
    }
    bare = columns.replace({name: columns[source] for name, source in names.items()})
    _, ellipticity, response = weigh_rows(bare, select)

    def motion(kind: str) -> np.ndarray:
        parts = [ellipticity[i, :, None] * _features(columns, f"{kind}{i + 1}") for i in (0, 1)]
        return np.stack(parts, axis=1, dtype=np.float32)

    sources = _Sources(
        _features(columns), ellipticity.T, response.diagonal(), motion("g"), group_tiles(columns)
    )
    if psf_penalty:
        harm = sources._replace(
            response=weigh_rows(bare, select, "psf").response.diagonal(), motion=motion("psf")
        )
        price = psf_penalty * _responses(network, sources)[1].sum() / _responses(network, harm)[1].sum()
        sources = sources._replace(
            response=sources.response - price * harm.response, motion=sources.motion - price * harm.motion
        )
    used = np.flatnonzero(ellipticity.any(axis=0) | sources.response.any(axis=1))
    used = used[np.argsort(sources.tile[used], kind="stable")]
    return _Sources(*(part[used] for part in sources)), used


def _responses(network: Network, sources: _Sources) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's learned factor, and its two whole responses."""
    factor, slopes = network.evaluate(sources.features)
    return factor, factor[:, None] * sources.response + np.einsum("nf,nif->ni", slopes, sources.motion)


def _tile_sums(tile: np.ndarray, ellipticity: np.ndarray) -> np.ndarray:
    """Give each source the sum over its tile, since neighbours share light and noise."""
    return np.stack([np.bincount(tile - tile[0], part) for part in ellipticity.T], axis=1)[tile - tile[0]]


def _descend(sources: _Sources, start: Network, epochs: float, rate: float) -> Network:
    """Minimize V - 2 R by Adam's method, on runs of whole tiles."""
    factor, response = _responses(start, sources)
    weighted = factor[:, None] * sources.ellipticity
    variance = np.sum(_tile_sums(sources.tile, weighted) * weighted + _SPIKE_PENALTY * response**2)
    if not (gain := response.sum() / variance) > 0:
        return start

    centre, scale = sources.features.mean(axis=0), sources.features.std(axis=0) + np.float32(1e-3)
    features, motion = (sources.features - centre) / scale, (sources.motion / scale).astype(np.float32)
    speed = np.linalg.norm(motion, axis=2) / _STEP + 1e-12
    places = np.concatenate([features[:, None], features[:, None] + motion / speed[..., None]], axis=1)
    network = start.with_inputs(-centre / scale, 1 / scale, np.float32)
    parameters = [*network.matrices, *network.biases]
    means, squares = ([np.zeros_like(part) for part in parameters] for _ in range(2))

    rng, steps = np.random.default_rng(0), math.ceil(epochs * len(features) / _BATCH)
    for step in range(steps):
        first = rng.integers(-_BATCH // 2, max(len(features) - _BATCH // 2, 1))
        batch = slice(max(first, 0), first + _BATCH)
        layers = network.activations(places[batch].reshape(-1, len(centre)))
        here, there = np.hsplit((1 + layers[-1].reshape(-1, 3)) / 2, [1])
        shape, fixed = sources.ellipticity[batch], sources.response[batch]
        by_response = gain * _SPIKE_PENALTY * (here * fixed + (there - here) * speed[batch]) - 1
        by_here = gain * _tile_sums(sources.tile[batch], here * shape) * shape + by_response * (
            fixed - speed[batch]
        )
        seeds = np.column_stack([by_here.sum(axis=1), by_response * speed[batch]]).astype(np.float32)
        slopes = network.slopes(layers, seeds.ravel())[1:]
        gradients = [layer.T @ slope for layer, slope in zip(layers, slopes, strict=False)]
        gradients += [slope.sum(axis=0) for slope in slopes]
        pace = rate * min(1, 20 * (step + 1) / steps) * (1 - step / steps)
        for part, gradient, mean, square in zip(parameters, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += max(0.01, 1 / (step + 1)) * (gradient**2 - square)
            part -= pace * mean / (np.sqrt(square) + 1e-12)
    return network.with_inputs(centre, scale, float)


def fit_network(catalog: TableLike, widths: tuple[int, ...], epochs: float, rate: float) -> Network:
    """Fit a new network, with hidden layers of the given widths, to all the sources of a large catalog."""
    rng, sizes = np.random.default_rng(0), [len(FEATURES), *widths, 1]
    matrices = [0.7 * rng.standard_normal(shape) / shape[0] ** 0.5 for shape in itertools.pairwise(sizes)]
    # It starts near a constant 0.2, which leaves the best sources room to rise.
    blank = Network((*matrices[:-1], 0.1 * matrices[-1]), (*map(np.zeros, widths), np.array([-0.7])))
    sources, _ = _gather(Columns.of(catalog), None, 0.0, blank)
    return _descend(
        sources,
        blank.with_inputs(sources.features.mean(axis=0), sources.features.std(axis=0), float),
        epochs,
        rate,
    )


def fit_weights(catalog: TableLike, *, select: Selection | None = None, psf_penalty: float = 0.0) -> pa.Table:
    """Fit the learned weights again to a catalog of maxima, without its pixels.

    Each patch gets weights that were fitted to other patches, so its own noise does not bias them.
    If there is only one patch, cells are held out instead.

    Parameters
    ----------
    catalog
        As for `mean_shear`, measured with ``detection = "maxima"``.
    select
        A selection, such as a tomographic bin, for which the weights are to be best. Pass it to the analysis
        too, since every source is returned.
    psf_penalty
        From 0 to below 1. More gives up n_eff for less sensitivity to errors in the PSF model.

    Returns
    -------
    catalog : `pyarrow.Table`
        The same sources and columns, with a new ``wsel`` and its responses. The PSF's errors are kept, and
        later analyses correct the new weights for them.

    Raises
    ------
    ValueError
        If the sources are not maxima, or those selected lie in only one cell.
    """
    if not 0 <= psf_penalty < 1:
        raise ValueError(f"psf_penalty = {psf_penalty} must be at least 0 and below 1.")
    columns, start = Columns.of(catalog), shipped_network()
    sources, used = _gather(columns, select, psf_penalty, start)
    group = group_rows(columns, "patch" if "tract" in columns else "cell")
    if len(np.unique(group[used])) < 2:
        group = group_rows(columns, "cell")
    if len(groups := np.unique(group[used])) < 2:
        raise ValueError(
            "The selected sources lie in fewer than two cells, so none can be held out of the fit."
        )

    fold, features = np.searchsorted(groups, group) % _FOLDS, _features(columns)
    factor, slopes = np.empty(len(fold)), np.empty(features.shape)
    for held_out in np.unique(fold):
        others = _Sources(*(part[fold[used] != held_out] for part in sources))
        network = _descend(others, start, _REFIT_EPOCHS, _REFIT_RATE)
        factor[fold == held_out], slopes[fold == held_out] = network.evaluate(features[fold == held_out])

    envelope = columns["feature_envelope"]
    new = {"wsel": factor * envelope}
    for cause in CAUSES:
        moved = np.sum(slopes * _features(columns, cause), axis=1)
        new[f"dwsel_d{cause}"] = factor * columns[f"feature_denvelope_d{cause}"] + envelope * moved
    table = columns.to_arrow()
    for name, values in new.items():
        field = table.field(name)
        table = table.set_column(table.schema.get_field_index(name), field, pa.array(values, field.type))
    return with_notes(table, weighting="refitted")
