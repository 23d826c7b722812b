"""Quantities that carry their shear responses through arithmetic."""

from __future__ import annotations

__all__ = ["CAUSES", "Sheared"]

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

CAUSES = ("g1", "g2", "psf1", "psf2")
"""What a response is to: the two components of shear, and of the stars' residual ellipticity."""


@dataclasses.dataclass(frozen=True, slots=True)
class Sheared:
    """A value and its derivatives by each of the `CAUSES`.

    Each operator applies the chain rule. Plain numbers and arrays do not respond to shear.
    """

    value: np.ndarray
    response: np.ndarray
    """Has one more axis than `value`, in front."""

    def __getitem__(self, index: Any) -> Sheared:
        return Sheared(self.value[index], self.response[:, *np.index_exp[index]])

    def __add__(self, other: Sheared | np.ndarray | float) -> Sheared:
        if isinstance(other, Sheared):
            return Sheared(self.value + other.value, self.response + other.response)
        return Sheared(self.value + other, self.response)

    def __sub__(self, other: Sheared | np.ndarray | float) -> Sheared:
        if isinstance(other, Sheared):
            return Sheared(self.value - other.value, self.response - other.response)
        return Sheared(self.value - other, self.response)

    def __mul__(self, other: Sheared | np.ndarray | complex) -> Sheared:
        if isinstance(other, Sheared):
            response = self.response * other.value
            response += self.value * other.response
            return Sheared(self.value * other.value, response)
        return Sheared(self.value * other, self.response * other)

    def __truediv__(self, other: Sheared | np.ndarray | float) -> Sheared:
        if isinstance(other, Sheared):
            inverse = 1 / other.value
            response = other.response * (-self.value * inverse)
            response += self.response
            response *= inverse
            return Sheared(self.value * inverse, response)
        return self * (1 / other)

    def square(self) -> Sheared:
        return Sheared(self.value**2, self.response * (2 * self.value))

    def sqrt(self) -> Sheared:
        """Take the root of a positive quantity."""
        root = np.sqrt(self.value)
        return Sheared(root, self.response / (2 * root))

    def conj(self) -> Sheared:
        return Sheared(self.value.conj(), self.response.conj())

    @property
    def real(self) -> Sheared:
        return Sheared(self.value.real, self.response.real)

    @property
    def imag(self) -> Sheared:
        return Sheared(self.value.imag, self.response.imag)

    @classmethod
    def stack(cls, parts: Sequence[Sheared]) -> Sheared:
        """Join quantities along a new last axis."""
        values, responses = (
            np.array([part.value for part in parts]),
            np.array([part.response for part in parts]),
        )
        return cls(np.moveaxis(values, 0, -1), np.moveaxis(responses, 0, -1))

    def dot(self, other: Sheared) -> Sheared:
        """Return the real part of this complex quantity times the other's conjugate."""
        return self.real * other.real + self.imag * other.imag

    def step(self, half_width: float) -> Sheared:
        """Apply the paper's smoothstep, which rises from 0 at ``-half_width`` to 1 at ``half_width``."""
        t = np.clip(0.5 + self.value / (2 * half_width), 0.0, 1.0)
        slope = 15 * (t * (1 - t)) ** 2 / half_width
        return Sheared(t * t * t * (10 + t * (6 * t - 15)), self.response * slope)
