"""The negative log-likelihood over batches of places, with its gradient and Gauss–Newton curvature."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from shoal.analysis.fitting.coordinates import Coordinates
from shoal.analysis.fitting.likelihood import ErrorModel, Points
from shoal.analysis.fitting.penalties import Penalties
from shoal.analysis.fitting.prediction import Predictor, SolverOptions
from shoal.expression.evaluate import Array

_VALUES_AT_ONCE = 2_000_000
# Steps of finite differences, in coordinates. A spread needs a second difference, and so a longer step.
_DIFFERENCE_STEP, _SPREAD_STEP = 1e-5, 2e-3
_RESOLUTION = 1e-9
# A larger derivative is dropped, so that its square cannot overflow in the curvature.
_LARGEST_DERIVATIVE = 1e100


@dataclass(frozen=True, eq=False)
class Objective:
    """What a fit minimises: the negative log-likelihood, and the penalties of any priors."""

    predictor: Predictor
    times: Array
    columns: Mapping[str, Array]
    data: Array
    """By series and row, with NaN for empty cells."""
    sizes: Array
    """Those of the data as ``Points``."""
    errors: Sequence[ErrorModel]
    names: Sequence[str]
    """Of the coordinates: parameters, initial values, and spreads that do not take their best value unasked."""
    coordinates: Coordinates
    options: SolverOptions
    penalties: Penalties = field(default_factory=Penalties)
    resolution: float = _RESOLUTION
    """Residuals below this share of the data's range count as a perfect fit."""
    central: bool = False
    """Whether slopes are central differences, which cost twice as much."""

    def on_rows(self, rows: Any) -> Self:
        columns = {key: values[rows] for key, values in self.columns.items()}
        return replace(
            self, times=self.times[rows], columns=columns, data=self.data[:, rows], sizes=self.sizes[:, rows]
        )

    def at_rows(self, times: Array, columns: Mapping[str, Array]) -> Self:
        """For predictions at other rows, which have no data."""
        shape = (len(self.data), len(times))
        return replace(self, times=times, columns=columns, data=np.full(shape, np.nan), sizes=np.ones(shape))

    def some_rows(self, most: int, random: np.random.Generator) -> Any:
        """Rows that stand for them all, with at most so many points of each series."""
        return np.unique(
            np.concatenate([random.permutation(np.flatnonzero(~np.isnan(s)))[:most] for s in self.data])
        )

    @property
    def is_rough(self) -> bool:
        """Whether it only has to show where the optima lie."""
        return self.resolution > _RESOLUTION

    @property
    def strays(self) -> bool:
        """Whether a run goes its own way, so that a small change may put its later part out of step with the data."""
        return self.predictor.is_dynamic

    @property
    def scales(self) -> list[str]:
        """The coordinates that say how far the data scatter, and not where they lie."""
        return [self.names[i] for i in self._spreads]

    @cached_property
    def _spreads(self) -> list[int]:
        return [i for i, key in enumerate(self.names) if any(key == model.spread for model in self.errors)]

    @cached_property
    def points(self) -> list[tuple[ErrorModel, Any, Points]]:
        """For each error model that has data: where its points lie among those of all series, and the points."""
        found = []
        for model in self.errors:
            member = np.isin(np.arange(len(self.data)), model.series)[:, None]
            if len(at := np.flatnonzero(member & ~np.isnan(self.data))):
                found.append((model, at, Points(self.data.ravel()[at], self.sizes.ravel()[at])))
        return found

    def named(self, places: Array) -> dict[str, Array]:
        return dict(zip(self.names, self.coordinates.values(places).T, strict=True))

    def changes(self, places: Array) -> dict[str, Array]:
        values = self.coordinates.values(places).T
        return {key: values[i] for i, key in enumerate(self.names) if i not in self._spreads}

    def spread_of(self, model: ErrorModel, places: Array) -> Array | None:
        """With a last axis of one; None unless it is a coordinate."""
        if model.spread not in self.names:
            return None
        return np.asarray(self.coordinates.values(places)[..., [self.names.index(model.spread)]])

    def fitted(self, places: Array, keys: Array | None = None) -> Array:
        """By place, series and row. If the model's runs are random, ``keys`` choose one for each place."""
        return self.predictor(self.changes(places), len(places), self.times, self.columns, self.options)

    def parts(self, places: Array, fitted: Array) -> Iterator[tuple[ErrorModel, Points, Array, Array | None]]:
        """Each error model with its data, their fitted values, and its spread if that is a coordinate."""
        flat = fitted.reshape(*places.shape[:-1], -1)
        for model, at, points in self.points:
            yield model, points, flat[..., at], self.spread_of(model, places)

    def _value(self, places: Array, fitted: Array) -> Array:
        total = np.zeros(len(places))
        for model, points, predicted, spread in self.parts(places, fitted):
            total += model.value(points, predicted, spread, self.resolution)
        return np.where(np.isfinite(total), total, np.inf)

    @property
    def _values_per_place(self) -> int:
        return self.data.size * self.predictor.grouping.count

    def pieces(self, count: int, runs_each: int = 1) -> list[slice]:
        """Parts of a batch of places that are small enough to hold."""
        size = max(_VALUES_AT_ONCE // (self._values_per_place * runs_each), 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def likelihood(self, places: Array, keys: Array | None = None) -> Array:
        """Its negative logarithm: infinite where the model fails or cannot give the data.

        Where it is an approximation, random ``keys`` ask for an unbiased estimate of the exact likelihood.
        """
        parts = (places[piece] for piece in self.pieces(len(places)))
        return np.concatenate([self._value(part, self.fitted(part)) for part in parts])

    def for_sampling(self, places: Array, keys: Array) -> Self:
        """One whose likelihood with keys is steady enough to be sampled at such places."""
        return self

    def __call__(self, places: Array) -> Array:
        return self.likelihood(places) + self.penalties(self.named, places)

    def linearised(self, places: Array) -> tuple[Array, Array]:
        """Gradients and curvature matrices."""
        found = [self._linearised(places[piece]) for piece in self.pieces(len(places), 2 * len(self.names))]
        gradient, curvature = (np.concatenate(parts) for parts in zip(*found, strict=True))
        self.penalties.add_slopes(self.names, self.coordinates, places, gradient, curvature)
        sound = np.isfinite(gradient).all(axis=1) & np.isfinite(curvature).all(axis=(1, 2))
        gradient[~sound], curvature[~sound] = 0.0, 0.0
        return gradient, curvature

    def _linearised(self, places: Array) -> tuple[Array, Array]:
        count, size = places.shape
        moving = [i for i in range(size) if i not in self._spreads]
        inwards = np.where(
            places + _DIFFERENCE_STEP > self.coordinates.high, -_DIFFERENCE_STEP, _DIFFERENCE_STEP
        )
        offsets = np.eye(size)[moving] * inwards[:, None]
        shifts = [np.zeros((count, 1, size)), offsets, *([-offsets] if self.central else [])]
        around = self.coordinates.moved(places[:, None], np.concatenate(shifts, axis=1))
        ahead, behind = 1 + np.arange(len(moving)), (1 + len(moving) + np.arange(len(moving))) * self.central
        widths = (around[:, ahead] - around[:, behind]).sum(axis=-1, keepdims=True)
        fitted = self.fitted(around.reshape(-1, size))
        gradient, curvature = np.zeros((count, size)), np.zeros((count, size, size))
        for model, points, predicted, spread in self.parts(around, fitted):
            residuals = model.residuals(points, predicted, spread)
            residuals /= model.sigma(
                points, residuals[:, :1], None if spread is None else spread[:, :1], self.resolution
            )
            slopes = np.zeros((count, size, len(points.values)))
            slopes[:, moving] = (residuals[:, ahead] - residuals[:, behind]) / widths
            slopes[~(np.abs(slopes) < _LARGEST_DERIVATIVE)] = 0.0
            gradient += np.einsum("cpn,cn->cp", slopes, residuals[:, 0])
            curvature += np.einsum("cpn,cqn->cpq", slopes, slopes)
        for i in self._spreads:  # the spread is orthogonal to the mean, so it needs no cross terms
            step = _SPREAD_STEP * np.eye(size)[i]
            low, high = self.coordinates.low, self.coordinates.high
            centre = np.clip(places, low + step, high - step)
            below, here, above = (
                self._value(centre + side * step, fitted[:: around.shape[1]]) for side in (-1, 0, 1)
            )
            gradient[:, i] = (above - below) / (2 * _SPREAD_STEP)
            second_derivative = (above - 2 * here + below) / _SPREAD_STEP**2
            curvature[:, i, i] = np.maximum(second_derivative, np.abs(gradient[:, i]) / 2)
        return gradient, curvature
