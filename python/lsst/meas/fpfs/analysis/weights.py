"""Fitting the weights of least variance to a catalog of maxima.

Any smooth weight is unbiased, since its response is known. So the fit needs no true shear: it maximizes
2 R - V, for the summed response R and the variance V of the summed ellipticity, which at the best scale is
R^2 / V, and so n_eff.
"""

from __future__ import annotations

__all__ = ["fit_network", "fit_weights"]

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..estimator.features import within_training
from ..estimator.network import Network, shipped_network
from ..estimator.sheared import CAUSES, Sheared
from ..estimator.weights import as_columns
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
# The price of a squared response to PSF errors that the stars cannot forecast, in a simulated catalog. It is
# paid by bright sources, since over faint ones that response averages away.
_UNSEEN_PENALTY, _UNSEEN_POWER = 0.01, 4
# How far the standardized features are moved to find a weight's response.
_STEP = 0.02


class _Sources(NamedTuple):
    """What the objective needs, by tile. The modes include the envelope and any selection."""

    features: np.ndarray
    modes: np.ndarray
    """The ellipticity and any further modes that are mixed into it, of shape (source, 2, mode)."""
    response: np.ndarray
    """Of each component of those to its own shear, and perhaps then to its own unseen PSF error."""
    motion: np.ndarray
    """The features' responses to the same causes, of shape (source, 2 or 4, feature)."""
    tile: np.ndarray


def _features(columns: Columns, cause: str = "") -> np.ndarray:
    names = [f"feature_d{name}_d{cause}" if cause else f"feature_{name}" for name in FEATURES]
    return np.stack([columns[name] for name in names], axis=1, dtype=np.float32)


def _gather(
    columns: Columns, select: Selection | None, psf_penalty: float, network: Network, prefixes: Sequence[str]
) -> tuple[_Sources, np.ndarray]:
    """Return the sources that count, and their indices. Each prefix names a mode's columns."""
    if "feature_envelope" not in columns:
        raise ValueError("Weights can be fitted only to a catalog that was measured with detection='maxima'.")
    causes = [*CAUSES, *(f"unseen{n}" for n in (1, 2) if f"feature_denvelope_dunseen{n}" in columns)]
    envelope = {"wsel": "feature_envelope"} | {f"dwsel_d{c}": f"feature_denvelope_d{c}" for c in causes}
    shapes = [f"e{i}" for i in (1, 2)] + [f"de{i}_d{cause}" for i in (1, 2) for cause in causes]

    def collect(cause: Any) -> _Sources:
        names = (envelope | {f"fpfs_{name}": prefix + name for name in shapes} for prefix in prefixes)
        views = (columns.replace({name: columns[own[name]] for name in own}) for own in names)
        samples = [weigh_rows(view, select, cause) for view in views]
        return _Sources(
            _features(columns),
            np.stack([sample.ellipticity.T for sample in samples], axis=2, dtype=np.float32),
            np.stack([sample.response.diagonal() for sample in samples], axis=2, dtype=np.float32),
            np.stack([_features(columns, f"{cause}{i}") for i in (1, 2)], axis=1),
            group_tiles(columns),
        )

    sources = collect("g")
    if psf_penalty:
        harm = collect("psf")
        price = float(psf_penalty * _weigh(network, sources)[1].sum() / _weigh(network, harm)[1].sum())
        sources = sources._replace(
            response=sources.response - price * harm.response, motion=sources.motion - price * harm.motion
        )
    if "unseen1" in causes:
        unseen, scale = collect("unseen"), sources.features[:, :1, None] ** _UNSEEN_POWER
        sources = sources._replace(
            response=np.hstack([sources.response, scale * unseen.response]),
            motion=np.hstack([sources.motion, scale * unseen.motion]),
        )
    used = np.flatnonzero(sources.modes.any(axis=(1, 2)) | sources.response.any(axis=(1, 2)))
    used = used[np.argsort(sources.tile[used], kind="stable")]
    return _Sources(*(part[used] for part in sources)), used


def _weigh(network: Network, sources: _Sources) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's weighted ellipticity and the response of each component, of shape (source, 2)."""
    weight, shares = network.evaluate(Sheared(sources.features, sources.motion[:, :2].swapaxes(0, 1)))
    factors = Sheared.stack([weight, *(weight * shares[:, n] for n in range(shares.value.shape[1]))])
    return (
        np.einsum("nk,nik->ni", factors.value, sources.modes),
        np.einsum("nk,nik->ni", factors.value, sources.response[:, :2])
        + np.einsum("ink,nik->ni", factors.response, sources.modes),
    )


def _tile_sums(tile: np.ndarray, ellipticity: np.ndarray) -> np.ndarray:
    """Give each source the sum over its tile, since neighbours share light and noise."""
    return np.stack([np.bincount(tile - tile[0], part) for part in ellipticity.T], axis=1)[tile - tile[0]]


def _totals(network: Network, sources: _Sources) -> tuple[float, float]:
    """Return R and V."""
    weighted, response = _weigh(network, sources)
    variance = np.sum(_tile_sums(sources.tile, weighted) * weighted + _SPIKE_PENALTY * response**2)
    return float(response.sum()), float(variance)


def _refit(sources: _Sources, starts: Sequence[Network]) -> Network:
    """Descend from the start that suits these ellipticities best."""
    totals = (_totals(start, sources) for start in starts)
    best = int(np.argmax([response / variance**0.5 for response, variance in totals]))
    return _descend(sources, starts[best], _REFIT_EPOCHS, _REFIT_RATE)


def _gradients(network: Network, batch: _Sources, gain: float) -> list[np.ndarray]:
    """Differentiate V - 2 R by the matrices and the biases. The weights' responses are finite differences."""
    speed = np.linalg.norm(batch.motion, axis=2, keepdims=True) / _STEP + 1e-12
    places = np.concatenate([batch.features[:, None], batch.features[:, None] + batch.motion / speed], axis=1)
    layers = network.activations(places.reshape(-1, places.shape[2]))
    outputs = layers[-1].reshape(*places.shape[:2], -1)
    weight, shares = (1 + outputs[..., :1]) / 2, 2 * outputs
    shares[..., 0] = 1
    (here, there), moving = (
        np.hsplit(weight * shares, [1]),
        np.tile(batch.modes, (1, speed.shape[1] // 2, 1)) * speed,
    )

    response = np.sum(here * batch.response + (there - here) * moving, axis=2, keepdims=True)
    by_response = gain * _SPIKE_PENALTY * response - 1
    by_response[:, 2:] = gain * _UNSEEN_PENALTY * response[:, 2:].sum(axis=1, keepdims=True) / 2
    by_ellipticity = gain * _tile_sums(batch.tile, np.sum(here * batch.modes, axis=2))[..., None]
    by_here = np.hstack([by_ellipticity * batch.modes, by_response * (batch.response - moving)]).sum(
        axis=1, keepdims=True
    )
    by_factor = np.concatenate([by_here, by_response * moving], axis=1, dtype=np.float32)
    seeds = 2 * weight * by_factor
    seeds[..., 0] = np.sum(by_factor * shares, axis=2) / 2
    slopes = network.slopes(layers, seeds.reshape(layers[-1].shape))
    by_matrix = [layer.T @ slope for layer, slope in zip(layers, slopes, strict=False)]
    return by_matrix + [slope.sum(axis=0) for slope in slopes]


def _descend(sources: _Sources, start: Network, epochs: float, rate: float) -> Network:
    """Minimize V - 2 R by Adam's method, on runs of whole tiles."""
    response, variance = _totals(start, sources)
    if not (gain := response / variance) > 0:
        return start

    centre, scale = sources.features.mean(axis=0), sources.features.std(axis=0) + np.float32(1e-3)
    sources = sources._replace(features=(sources.features - centre) / scale, motion=sources.motion / scale)
    network = start.with_inputs(-centre / scale, 1 / scale, np.float32)
    parameters = [*network.matrices, *network.biases]
    means, squares = ([np.zeros_like(part) for part in parameters] for _ in range(2))

    rng, steps = np.random.default_rng(0), math.ceil(epochs * len(sources.tile) / _BATCH)
    for step in range(steps):
        first = rng.integers(-_BATCH // 2, max(len(sources.tile) - _BATCH // 2, 1))
        gradients = _gradients(
            network, _Sources(*(part[max(first, 0) : first + _BATCH] for part in sources)), gain
        )
        pace = rate * min(1, 20 * (step + 1) / steps) * (1 - step / steps)
        for part, gradient, mean, square in zip(parameters, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += max(0.01, 1 / (step + 1)) * (gradient**2 - square)
            part -= pace * mean / (np.sqrt(square) + 1e-12)
    return network.with_inputs(centre, scale, float)


def fit_network(
    catalog: TableLike,
    prefixes: Sequence[str],
    widths: tuple[int, ...],
    epochs: float,
    rate: float,
    psf_penalty: float,
) -> Network:
    """Fit a new network to all the sources of a large catalog.

    Parameters
    ----------
    catalog, prefixes
        The sources, with each of `.spin_2_modes` over M00 + C in columns like ``fpfs_e1`` but for a prefix.
    widths, epochs, rate
        The hidden layers' sizes, the passes over the sources, and the greatest step.
    psf_penalty
        As for `fit_weights`.
    """
    rng, sizes = np.random.default_rng(0), [len(FEATURES), *widths, len(prefixes)]
    matrices = [0.7 * rng.standard_normal(shape) / shape[0] ** 0.5 for shape in itertools.pairwise(sizes)]
    # It starts near a constant 0.2, which leaves the best sources room to rise.
    blank = Network(
        (*matrices[:-1], 0.1 * matrices[-1]), (*map(np.zeros, widths), -0.7 * np.eye(sizes[-1])[0])
    )
    sources, _ = _gather(Columns.of(catalog), None, psf_penalty, blank, prefixes)
    start = blank.with_inputs(sources.features.mean(axis=0), sources.features.std(axis=0), np.float32)
    return _descend(sources, start, epochs, rate)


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
        The same sources and columns, with a new ``wsel`` and its responses. The ellipticities and the
        PSF's errors are kept, and later analyses correct the new weights for them.

    Raises
    ------
    ValueError
        If the sources are not maxima, or those selected lie in only one cell.
    """
    if not 0 <= psf_penalty < 1:
        raise ValueError(f"psf_penalty = {psf_penalty} must be at least 0 and below 1.")
    columns, starts = (
        Columns.of(catalog),
        [shipped_network().weight_alone(), shipped_network("unmixed_network")],
    )
    sources, used = _gather(columns, select, psf_penalty, starts[0], ["fpfs_"])
    group = group_rows(columns, "patch" if "tract" in columns else "cell")
    if len(np.unique(group[used])) < 2:
        group = group_rows(columns, "cell")
    if len(groups := np.unique(group[used])) < 2:
        raise ValueError(
            "The selected sources lie in fewer than two cells, so none can be held out of the fit."
        )

    fold = np.searchsorted(groups, group) % _FOLDS
    features = Sheared(_features(columns), np.array([_features(columns, cause) for cause in CAUSES]))
    weight = Sheared(np.empty(len(fold)), np.empty((len(CAUSES), len(fold))))
    for held_out in np.unique(fold):
        others, own = _Sources(*(part[fold[used] != held_out] for part in sources)), fold == held_out
        factor, _ = _refit(others, starts).evaluate(features[own])
        weight.value[own], weight.response[:, own] = factor.value, factor.response

    responses = np.array([columns[f"feature_denvelope_d{cause}"] for cause in CAUSES])
    new = as_columns(
        "",
        {"wsel": within_training(features[:, 0], weight) * Sheared(columns["feature_envelope"], responses)},
    )
    table = columns.to_arrow()
    for name, values in new.items():
        field = table.field(name)
        table = table.set_column(table.schema.get_field_index(name), field, pa.array(values, field.type))
    return with_notes(table, weighting="refitted")
