"""What a model predicts for the rows of a table, for many sets of parameters at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.fitting.grouping import GROUP, Grouping
from shoal.analysis.fitting.windows import is_window
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.tree import TIME, ZERO, Expr, dependents, name, names_in, number, replace_nodes, walk
from shoal.model.blueprint import Blueprint
from shoal.model.model import Model, Stepping, inline_definitions
from shoal.solvers.request import END, RTOL
from shoal.solvers.runs import end_to_cover, record
from shoal.solvers.stepper import OUT_OF_STEPS
from shoal.solvers.system import Changes, System

# Batches of all sizes share the kernel of one with this many cells.
_BATCH = 256


def column(word: str) -> Expr:
    """Stands for the value that a column has in the row being predicted."""
    return name(f"$column {word}")


def is_column(tree: Expr) -> bool:
    return tree.op == "name" and tree.value.startswith("$column ")


def by_row(times: Array, columns: Mapping[str, Array]) -> dict[str, Array]:
    """The inputs of a tree that change from row to row."""
    return {TIME.value: times, **{column(key).value: values for key, values in columns.items()}}


@dataclass(kw_only=True, eq=False)
class _Fed(Blueprint):
    """A model in which some parameters take their values from data."""

    plain: Blueprint
    feeds: Mapping[str, Expr]
    estimated: Collection[str]
    totals: Mapping[str, Expr]
    """Further states, each with the tree that it adds up."""
    keeps_noise: bool

    def lower(self, stepping: Stepping, values: Mapping[str, float]) -> Model:
        model = self.plain.lower(stepping, values)
        free = {key: tree for key, tree in model.parameters.items() if key not in self.estimated}
        whole = inline_definitions({**free, **self.feeds})
        varying = dependents(whole.values(), self.feeds.values())
        changes = {key: tree for key, tree in whole.items() if tree in varying}
        running = {
            key: name(key) + term if model.kind == "map" else term for key, term in self.totals.items()
        }
        parts = (
            model.variables,
            {**model.equations, **running},
            model.updates,
            {**model.initial, **dict.fromkeys(running, ZERO)},
        )
        for draw in walk(
            [
                *(tree for part in parts for tree in part.values()),
                *(tree for event in model.events for tree in event.trees),
            ]
        ):
            if draw.op == "random" and not self.keeps_noise:  # this pair gives each draw its median
                changes[draw] = number(0.25 if draw.args[-1].value % 2 else 0.5)
        variables, equations, updates, initial = (
            dict(zip(part, replace_nodes(part.values(), changes), strict=True)) for part in parts
        )
        at_start = replace_nodes(initial.values(), {TIME: number(model.start)})
        fed = {key.value: tree for key, tree in changes.items() if key.op == "name"}
        return replace(
            model,
            variables=fed | variables,
            equations=equations,
            updates=updates,
            events=tuple(event.mapped(lambda trees: replace_nodes(trees, changes)) for event in model.events),
            initial=dict(zip(initial, at_start, strict=True)),
        )


def fed_system(
    system: System,
    feeds: Mapping[str, Expr],
    estimated: Collection[str],
    totals: Mapping[str, Expr],
    *,
    keeps_noise: bool,
) -> System:
    shared = {field.name: getattr(system.blueprint, field.name) for field in fields(Blueprint)}
    fed = _Fed(
        **shared,
        plain=system.blueprint,
        feeds=feeds,
        estimated=estimated,
        totals=totals,
        keeps_noise=keeps_noise,
    )
    return replace(system, blueprint=fed)


class SolverOptions(NamedTuple):
    """How hard the adaptive method tries."""

    rtol: float
    steps: int
    """A run that needs more is given up, so that extreme parameter values cost little."""


class _Schedule(NamedTuple):
    times: Array
    """At which the runs are recorded."""
    ends: Array
    """By group."""
    positions: NDArray[np.intp]
    """By moment and row, among the records of all groups."""
    early: NDArray[np.bool_]
    """Likewise, whether the moment lies before the start."""


class Predictor:
    """The engine records the parts of the trees that hold states, and NumPy does the rest, row by row."""

    def __init__(self, system: System, trees: Sequence[Expr], grouping: Grouping) -> None:
        self.system, self.trees, self.grouping = system, system.stepped.inline(trees), grouping
        moving = dependents(self.trees, [*map(name, system.stepped.states), *system.stepped.lags])
        rowwise = dependents(self.trees, (n for n in walk(self.trees) if is_column(n) or is_window(n)))
        parts = walk(self.trees, lambda n: n not in rowwise or is_window(n))
        reads = {
            n: n.args if is_window(n) else (n, TIME)
            for n in parts
            if is_window(n) or (n in moving and n not in rowwise)
        }
        self._recorded = tuple(dict.fromkeys(tree for tree, _ in reads.values()))
        self._moments = Evaluator(dict.fromkeys(moment for _, moment in reads.values()))
        self._reads = [
            (self._recorded.index(tree), self._moments.roots.index(moment)) for tree, moment in reads.values()
        ]
        slots = {tree: name(f"$record {i}") for i, tree in enumerate(reads)}
        self._finish = Evaluator(replace_nodes(self.trees, slots))
        self._finish_inputs = names_in(*self._finish.roots)
        self.is_dynamic = bool(self._recorded)
        self._last: tuple[Array, Mapping[str, Array], _Schedule] | None = None
        self.unfinished = 0.0
        """The share of the last batch that ran out of steps."""

    @cached_property
    def _fixed_values(self) -> dict[str, Array]:
        return self.system.values()

    def _schedule(self, times: Array, columns: Mapping[str, Array], group: Any) -> _Schedule:
        """That of the last rows is kept, since a search asks for the same ones many times."""
        if self._last is None or self._last[0] is not times or self._last[1] is not columns:
            start, found = (
                self.system.stepped.start,
                self._moments({**self._fixed_values, **by_row(times, columns)}),
            )
            moments = np.array([np.broadcast_to(moment, times.shape) for moment in found])
            distinct, positions = np.unique(np.fmax(moments, start), return_inverse=True)
            ends = np.full(self.grouping.count, start)
            np.fmax.at(ends, np.broadcast_to(group, times.shape), moments.max(axis=0))
            positions = positions.reshape(moments.shape) + group * len(distinct)
            self._last = times, columns, _Schedule(distinct, ends, positions, ~(moments >= start))
        return self._last[2]

    def __call__(
        self, changes: Changes, cells: int, times: Array, columns: Mapping[str, Array], options: SolverOptions
    ) -> Array:
        """By cell, tree and row; NaN where a run fails."""
        count = self.grouping.count
        values = self.system.values({**self.grouping.by_run(changes, cells), RTOL.value: options.rtol})
        group: Any = columns[GROUP].astype(np.intp) if count > 1 else np.zeros(1, dtype=np.intp)
        inputs = {
            key: values[key].reshape(-1, count)[:, group] if values[key].ndim else values[key]
            for key in self._finish_inputs
            if key in values
        }
        inputs |= by_row(times, columns)
        failed: Any = np.zeros(cells, dtype=bool)
        if self.is_dynamic:
            distinct, ends, positions, early = self._schedule(times, columns, group)
            ends = np.tile(ends, cells) if count > 1 else ends[0]
            records, lost = self._run(values, ends, cells * count, distinct, options)
            records = records.reshape(len(records), cells, -1)
            for i, (tree, moment) in enumerate(self._reads):
                inputs[f"$record {i}"] = plane = records[tree][:, positions[moment]]
                plane[:, early[moment]] = np.nan
            failed = lost.reshape(cells, count).any(axis=1)
        predicted = np.empty((cells, len(self.trees), len(times)))
        for i, plane in enumerate(self._finish(inputs)):
            predicted[:, i] = plane
        predicted[failed] = np.nan
        return predicted

    def _run(
        self, values: dict[str, Array], ends: Array, runs: int, times: Array, options: SolverOptions
    ) -> tuple[Array, NDArray[np.bool_]]:
        """The records, and which runs failed."""
        model = self.system.stepped
        values[END.value] = np.asarray(end_to_cover(model, ends))
        solution, records = record(model, values, runs, (), self._recorded, times, options.steps, _BATCH)
        codes = solution.outputs["failure"]
        self.unfinished = float(np.mean(codes == OUT_OF_STEPS))
        return records, codes != 0
