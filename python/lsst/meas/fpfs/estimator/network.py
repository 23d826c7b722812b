"""The small smooth function that learned weights are: a few layers of tanh."""

from __future__ import annotations

__all__ = ["Network", "shipped_network"]

import functools
import hashlib
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..schema.objects import FEATURES

_SHIPPED = Path(__file__).with_name("network.json")


class Network(NamedTuple):
    """Maps features of shape (source, feature) to weights between 0 and 1."""

    matrices: tuple[np.ndarray, ...]
    biases: tuple[np.ndarray, ...]

    def activations(self, features: np.ndarray) -> list[np.ndarray]:
        """Return the features and each layer's output; the weight is half of one plus the last.

        Parameters
        ----------
        features
            Of shape (source, feature), in the order of `FEATURES`.
        """
        layers = [features]
        for matrix, bias in zip(self.matrices, self.biases, strict=True):
            layers.append(np.tanh(layers[-1] @ matrix + bias))
        return layers

    def slopes(self, layers: list[np.ndarray], seeds: np.ndarray) -> list[np.ndarray]:
        """Return the derivatives of seeds * weight by the features, and then by each layer's input.

        Parameters
        ----------
        layers
            From `activations`.
        seeds
            Of shape (source,).
        """
        slopes = [seeds[:, None] / 2]
        for matrix, layer in zip(self.matrices[::-1], layers[:0:-1], strict=True):
            slopes[0] = slopes[0] * (1 - layer * layer)
            slopes.insert(0, slopes[0] @ matrix.T)
        return slopes

    def evaluate(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Apply the network.

        Parameters
        ----------
        features
            Of shape (source, feature), in the order of `FEATURES`.

        Returns
        -------
        weights, slopes : `numpy.ndarray`
            The weights, and their derivatives by the features.
        """
        layers = self.activations(features)
        return (1 + layers[-1][:, 0]) / 2, self.slopes(layers, np.ones(len(features), features.dtype))[0]

    def with_inputs(self, centre: np.ndarray, scale: np.ndarray, dtype: type) -> Network:
        """Return a copy that gives for x what this one gives for (x - centre) / scale.

        Parameters
        ----------
        centre, scale
            Of shape (feature,).
        dtype
            Of the copy's numbers.
        """
        first = self.matrices[0] / scale[:, None]
        layers = (first, *self.matrices[1:]), (self.biases[0] - centre @ first, *self.biases[1:])
        return Network(*(tuple(part.astype(dtype) for part in parts) for parts in layers))

    @property
    def digest(self) -> str:
        """Twelve hexadecimal digits that identify the features and the numbers."""
        return hashlib.sha256(self.to_json().encode()).hexdigest()[:12]

    @classmethod
    def from_json(cls, text: str) -> Network:
        """Read what `to_json` wrote, and refuse a network that takes other features than today's."""
        stored = json.loads(text)
        if stored.get("features") != list(FEATURES):
            raise ValueError(
                f"The network takes the features {stored.get('features')}, not {list(FEATURES)}."
            )
        return cls(*(tuple(map(np.array, stored[name])) for name in cls._fields))

    def to_json(self, **notes: str) -> str:
        """Write the features' names and the numbers, to five decimals, with notes on where they came from."""
        parts = {
            name: [part.astype(float).round(5).tolist() for part in parts]
            for name, parts in self._asdict().items()
        }
        return json.dumps({**notes, "features": list(FEATURES), **parts}) + "\n"


@functools.cache
def shipped_network() -> Network:
    """Return the network that was fitted to the COSMOS galaxies."""
    return Network.from_json(_SHIPPED.read_text())
