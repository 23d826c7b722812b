"""The small smooth function that gives learned weights and ellipticities: a few layers of tanh."""

from __future__ import annotations

__all__ = ["Network", "shipped_digest", "shipped_network"]

import functools
import hashlib
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..schema.objects import FEATURES
from .sheared import Sheared

_AT_ONCE = 1024  # Sources whose layers fit in the processor's cache.


class Network(NamedTuple):
    """Maps features of shape (source, feature) to outputs between -1 and 1.

    The weight is half of one plus the first. Twice each further one is the share in the ellipticity of one
    of the further `.spin_2_modes`.
    """

    matrices: tuple[np.ndarray, ...]
    biases: tuple[np.ndarray, ...]

    def activations(self, features: np.ndarray) -> list[np.ndarray]:
        """Return the features and each layer's output.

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
        """Return the derivatives of the sum of seeds * outputs by each layer's input.

        Parameters
        ----------
        layers
            From `activations`.
        seeds
            Of shape (source, output).
        """
        slopes = [seeds * (1 - layers[-1] ** 2)]
        for matrix, layer in zip(self.matrices[:0:-1], layers[-2:0:-1], strict=True):
            slopes.insert(0, slopes[0] @ matrix.T * (1 - layer * layer))
        return slopes

    def evaluate(self, features: Sheared) -> tuple[Sheared, Sheared]:
        """Apply the network.

        Parameters
        ----------
        features
            Of shape (source, feature), in the order of `FEATURES`.

        Returns
        -------
        weight : `Sheared`
            From 0 to 1, of shape (source,).
        shares : `Sheared`
            Of shape (source, further mode).
        """
        single = Network(*(tuple(part.astype(np.float32) for part in parts) for parts in self))
        shape = (*features.response.shape[:2], len(self.biases[-1]))
        outputs = Sheared(np.empty(shape[1:], np.float32), np.empty(shape, np.float32))
        for start in range(0, len(features.value), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            layers = single.activations(features.value[some].astype(np.float32))
            response = features.response[:, some].astype(np.float32)
            for matrix, layer in zip(single.matrices, layers[1:], strict=True):
                response = response @ matrix
                response *= 1 - layer * layer
            outputs.value[some], outputs.response[:, some] = layers[-1], response
        return (outputs[:, 0] + 1) / 2, outputs[:, 1:] * 2

    def weight_alone(self) -> Network:
        """Return a copy that leaves the ellipticity as it is."""
        return Network(
            (*self.matrices[:-1], self.matrices[-1][:, :1]), (*self.biases[:-1], self.biases[-1][:1])
        )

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
def shipped_network(name: str = "network") -> Network:
    """Return the network that was fitted to the COSMOS galaxies; ``unmixed_network`` weighs M22 alone."""
    return Network.from_json(Path(__file__).with_name(f"{name}.json").read_text())


@functools.cache
def shipped_digest() -> str:
    """Return the `Network.digest` of the shipped network."""
    return shipped_network().digest
