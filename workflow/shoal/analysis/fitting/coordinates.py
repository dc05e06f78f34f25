"""The coordinates in which a fit moves: logarithms, or near-logarithms where the bounds take in zero."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from shoal.expression.evaluate import Array

# The linear width is a share of the larger bound if the bounds differ in sign, or if one of them is zero.
_WIDTH_IF_SIGNED, _WIDTH_FROM_ZERO = 1e-4, 1e-7
# Otherwise it is a share of the smaller bound, so that the whole interval is logarithmic.
_WIDTH_IF_ONE_SIGN = 1e-3
# It is at least this share of the larger bound, which limits the orders of magnitude to search.
_LEAST_WIDTH = 1e-30
# Every interval is at least this long in coordinates, so that a step means as much in a narrow one.
_LEAST_LENGTH = 3
SAME_PLACE = 0.05
"""Optima that differ by less than this in every coordinate count as one."""


class Coordinates:
    """A place is ``asinh(value / linear_width) / unit``: linear within that width of zero, logarithmic beyond."""

    def __init__(self, bounds: Iterable[tuple[float, float]]) -> None:
        self.least, self.most = np.array(list(bounds), dtype=np.float64).T
        near, far = np.sort(np.abs([self.least, self.most]), axis=0)
        self._signed = (self.least < 0) & (self.most > 0)
        width = np.where(
            self._signed,
            _WIDTH_IF_SIGNED * far,
            np.where(near > 0, _WIDTH_IF_ONE_SIGN * near, _WIDTH_FROM_ZERO * far),
        )
        self._linear_width = np.maximum(width, _LEAST_WIDTH * far)
        self._unit = np.minimum(
            (np.arcsinh(self.most / self._linear_width) - np.arcsinh(self.least / self._linear_width))
            / _LEAST_LENGTH,
            1,
        )
        self.low, self.high = self.places(self.least), self.places(self.most)

    def places(self, values: Array) -> Array:
        return np.asarray(
            np.arcsinh(np.clip(values, self.least, self.most) / self._linear_width) / self._unit
        )

    def values(self, places: Array) -> Array:
        inner: Array = np.clip(self._linear_width * np.sinh(places * self._unit), self.least, self.most)
        inner = np.where(places >= self.high, self.most, inner)
        return np.asarray(np.where(places <= self.low, self.least, inner))

    def value(self, axis: int, places: Array) -> Array:
        return self.values(places)[..., axis]

    def moved(self, places: Array, steps: Array) -> Array:
        return np.clip(places + steps, self.low, self.high)

    def slopes(self, places: Array) -> Array:
        """Of the values, by the places."""
        return np.asarray(self._linear_width * self._unit * np.cosh(places * self._unit))

    def bends(self, places: Array) -> Array:
        """The second derivatives of the values over the first, where the bounds differ in sign; else zero."""
        return np.asarray(self._signed * self._unit * np.tanh(places * self._unit))

    def moved_straight(self, places: Array, steps: Array) -> Array:
        """The same steps to first order, but along straight lines in the values."""
        return np.where(steps == 0, places, self.places(self.values(places) + self.slopes(places) * steps))

    def scatter(self, count: int, random: np.random.Generator) -> Array:
        """Random places, some spread evenly over the orders of magnitude and some over the values."""
        shares, choice = random.random((2, count, len(self.low)))
        by_value = choice < random.random((count, 1)) * np.where(self.least > 0, 0.5, 1.0)
        even = self.places(self.least + shares * (self.most - self.least))
        return np.where(by_value, even, self.low + shares * (self.high - self.low))
