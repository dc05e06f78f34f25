"""The objective of a state-space fit: Laplace's approximation of the likelihood, with the draws integrated out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.likelihood import ErrorModel
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.prediction import by_row, column
from shoal.analysis.fitting.state_space.equations import LAST, Equations, initial_input
from shoal.analysis.fitting.state_space.passes import Passes
from shoal.analysis.fitting.state_space.paths import HASTY, NEARBY, THOROUGH, Modes, Paths
from shoal.analysis.fitting.state_space.terms import term_of
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.tree import ONE, Expr, name, names_in
from shoal.solvers.request import Values

# Observations count as no more precise than this share of their usual change, which keeps rounding small. That
# moves a log-likelihood by about its square for each point.
LEAST_ERROR = 1e-4
# The step of the second differences, in coordinates, and a shorter one for the last digits of the estimates.
_STEP, _FINAL_STEP = 1e-3, 3e-4
# An estimate of the exact likelihood can be sampled if its logarithm is this steady in the middle 90% of tries.
_STEADY, _MIDDLE = 3.0, (0.05, 0.95)


def datum(series: int) -> Expr:
    return name(f"$datum {series}")


def size(series: int) -> Expr:
    return name(f"$size {series}")


def _spread(series: int) -> Expr:
    return name(f"$spread {series}")


class Series(NamedTuple):
    errors: ErrorModel
    is_logged: bool
    """Whether it has normal errors, or none, on a logarithmic scale."""
    has_sizes: bool
    least_error: float


def passes_for(equations: Equations, series: Sequence[Series], columns: Sequence[str], rows: int) -> Passes:
    terms, overshoots, fields = [], [], [column(key) for key in columns]
    for i, (one, tree) in enumerate(zip(series, equations.observed, strict=True)):
        errors = one.errors.errors if one.errors.counts else "lognormal" if one.is_logged else "normal"
        terms.append(term_of(errors, tree, datum(i), size(i) if one.has_sizes else ONE, _spread(i)))
        overshoots.append(errors != "normal" and not equations.is_multiplied(tree))
        fields += [datum(i), *[size(i)] * one.has_sizes]
    return Passes(equations, terms, overshoots, fields, rows)


def rows_within(times: Array, group: Array) -> Any:
    """For each row, how many rows before it have the same time and group."""
    order = np.lexsort([times, group])
    is_first = np.append(True, (np.diff(times[order]) != 0) | (np.diff(group[order]) != 0))
    found, each = np.empty(len(times), dtype=np.intp), np.arange(len(times))
    found[order] = each - np.maximum.accumulate(np.where(is_first, each, 0))
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class StateSpaceObjective(Objective):
    passes: Passes
    series: Sequence[Series]
    noise_scales: Sequence[str]
    """The coordinates that set the size of the process noise."""
    is_corrected: bool = True
    """Whether keys give random paths with their weights, or else only paths from the normal approximation."""
    source: StateSpaceObjective | None = None
    """The objective that has the data, if this one only has rows at which to predict."""

    def at_rows(self, times: Array, columns: Mapping[str, Array]) -> Self:
        return replace(super().at_rows(times, columns), source=self.source or self)

    def some_rows(self, most: int, random: np.random.Generator) -> Any:
        """The first ones, since the cost lies in the number of stages."""
        counts = np.cumsum(~np.isnan(self.data), axis=1)
        needed = (counts < np.minimum(counts[:, -1:], most)).sum(axis=1).max() + 1
        return np.arange(needed)

    @property
    def strays(self) -> bool:
        return False

    @property
    def scales(self) -> list[str]:
        return [*super().scales, *self.noise_scales]

    @cached_property
    def group(self) -> Any:
        return self.columns.get(GROUP, np.zeros(len(self.times))).astype(np.intp)

    @cached_property
    def stage(self) -> Any:
        return np.rint(self.times - self.passes.equations.start).astype(np.intp) + 1

    @cached_property
    def row_fields(self) -> dict[str, Array]:
        """The inputs of the terms, by row."""
        fields = by_row(self.stage + (self.passes.equations.start - 1), self.columns)
        for i, one in enumerate(self.series):
            fields[datum(i).value] = np.log(self.data[i]) if one.is_logged else self.data[i]
            fields[size(i).value] = self.sizes[i]
        return fields

    @cached_property
    def last_times(self) -> Array:
        """By group."""
        stages = np.ones(self.predictor.grouping.count)
        np.maximum.at(stages, self.group, self.stage)
        return self.source.last_times if self.source else stages + (self.passes.equations.start - 1)

    @cached_property
    def paths(self) -> Paths:
        if self.source:
            return self.source.paths
        passes = self.passes
        data = np.full((len(self.last_times), self.stage.max() + 2, passes.rows, len(passes.fields)), np.nan)
        rows = np.column_stack([self.row_fields[field.value] for field in passes.fields])
        data[self.group, self.stage, rows_within(self.stage, self.group)] = rows
        return Paths(passes, data)

    @property
    def _values_per_place(self) -> int:
        values = self.passes.path_size + self.passes.gain_rows[-1].stop
        return int(max(len(self.last_times) * self.paths.stages * values, self.data.size))

    def _spreads_at(self, places: Array) -> list[Array]:
        """By series, for each place."""
        found = []
        for one in self.series:
            spread = self.spread_of(one.errors, places)
            own = np.full(len(places), float(one.errors.errors != "none")) if spread is None else spread[:, 0]
            found.append(own if one.errors.counts else np.hypot(own, one.least_error))
        return found

    def inputs(self, places: Array) -> dict[str, Array]:
        """By run."""
        system, grouping = self.predictor.system, self.predictor.grouping
        values = system.values(grouping.by_run(self.changes(places), len(places)))
        values |= {initial_input(key): values[key] for key in system.stepped.states}
        for i, spread in enumerate(self._spreads_at(places)):
            values[_spread(i).value] = np.repeat(spread, grouping.count)
        last = np.tile(self.last_times, len(places)) if grouping.labels else self.last_times[0]
        return {GROUP: np.zeros(()), **values, LAST.value: np.asarray(last)}

    def _needed(self, inputs: Values) -> dict[str, Array]:
        return {key: inputs[key] for key in (GROUP, *self.passes.inputs) if key in inputs}

    def modes(self, inputs: Values, count: int, keys: Array | None = None) -> Modes:
        effort = NEARBY if keys is not None else HASTY if self.is_rough else THOROUGH
        return self.paths.modes(self._needed(inputs), count * len(self.last_times), effort)

    def _constants(self, places: Array) -> Array:
        """What the negative log-likelihood has beside half the deviance."""
        total = np.zeros(len(places))
        spreads = self._spreads_at(places)
        for model, _, points in self.points:
            if model.counts:
                total += model.at_own_mean(points, self.spread_of(model, places)).sum(axis=-1)
                continue
            total += len(points.values) * np.log(spreads[model.series[0]] * math.sqrt(2 * math.pi))
            total += np.log(points.sizes).sum()
            if model.errors == "none" and self.series[model.series[0]].is_logged:
                total += np.log(points.values).sum()
        return total

    def likelihood(self, places: Array, keys: Array | None = None) -> Array:
        found, groups = self._constants(places), len(self.last_times)
        keys = keys if self.is_corrected else None
        for piece in self.pieces(len(places)):
            inputs, count = self._needed(self.inputs(places[piece])), len(places[piece])
            modes = self.modes(inputs, count, keys)
            costs = (
                modes.laplace
                if keys is None
                else self.paths.drawn(inputs, modes, keys[piece].repeat(groups))[1]
            )
            found[piece] += costs.reshape(count, groups).sum(axis=1)
        return np.where(np.isfinite(found), found, np.inf)

    def for_sampling(self, places: Array, keys: Array) -> Self:
        errors = np.sort(self.likelihood(places, keys) - self.likelihood(places))
        low, high = errors[(np.array(_MIDDLE) * len(errors)).astype(np.intp)]
        return replace(self, is_corrected=bool(high - low < _STEADY))

    def _linearised(self, places: Array) -> tuple[Array, Array]:
        """By second differences. The curvature has the sizes of the Hessian's eigenvalues, so every step descends."""
        space, (count, length) = self.coordinates, places.shape
        step = _FINAL_STEP if self.central else _STEP
        pairs = np.array([*itertools.combinations(range(length), 2)], dtype=np.intp).reshape(-1, 2).T
        moves = step * np.vstack([np.eye(length), np.eye(length)[pairs].sum(axis=0)])
        centres = np.clip(places, space.low + step, space.high - step)
        around = centres[:, None] + np.vstack([np.zeros(length), moves, -moves])
        values = self.likelihood(around.reshape(-1, length)).reshape(count, -1)
        above, below = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        gradient, bends = (above - below)[:, :length] / (2 * step), (above + below) / step**2
        hessian, diagonal = np.zeros((count, length, length)), np.arange(length)
        hessian[:, *pairs] = hessian[:, *pairs[::-1]] = (bends[:, length:] - bends[:, pairs].sum(axis=1)) / 2
        hessian[:, diagonal, diagonal] = bends[:, :length]
        gradient += np.einsum("cij,cj->ci", hessian, places - centres)
        hessian[:, diagonal, diagonal] -= gradient * space.bends(places)
        sound = np.isfinite(hessian).all(axis=(1, 2))
        gradient[~sound], hessian[~sound] = np.nan, 0.0
        scale = np.sqrt(np.abs(hessian).max(axis=1, keepdims=True)) + np.finfo(float).tiny ** 0.25
        scale = scale * scale.transpose(0, 2, 1)
        sizes, axes = np.linalg.eigh(hessian / scale)
        return gradient, (axes * np.abs(sizes)[:, None]) @ axes.transpose(0, 2, 1) * scale

    def _path(self, inputs: Values, count: int, keys: Array | None) -> Array:
        """The most probable one, or a random one for each key."""
        modes = self.modes(inputs, count, keys if self.is_corrected else None)
        if keys is None:
            return modes.path
        draw = self.paths.drawn if self.is_corrected else self.paths.linearly_drawn
        return draw(self._needed(inputs), modes, keys.repeat(len(self.last_times)))[0]

    def read(self, trees: Sequence[Expr], places: Array, keys: Array | None = None) -> Array:
        """Trees of a stage's unknowns along each place's path, by place, tree and row."""
        evaluator, groups, used = Evaluator(trees), len(self.last_times), names_in(*trees)
        found = np.empty((len(places), len(trees), len(self.times)))
        for piece in self.pieces(len(places)):
            inputs, count = self.inputs(places[piece]), len(places[piece])
            path = self._path(inputs, count, None if keys is None else keys[piece])
            values = {
                key: value.reshape(-1, groups)[:, self.group] if value.ndim else value
                for key, value in inputs.items()
                if key in used
            }
            for unknown, plane in zip(self.passes.equations.unknowns, path, strict=False):
                values[unknown.value] = plane.reshape(count, groups, -1)[:, self.group, self.stage]
            for i, plane in enumerate(evaluator(values | self.row_fields)):
                found[piece, i] = plane
        return found

    def fitted(self, places: Array, keys: Array | None = None) -> Array:
        return self.read(self.passes.equations.observed, places, keys)
