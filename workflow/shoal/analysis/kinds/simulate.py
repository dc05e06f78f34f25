"""The course of a model over time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from shoal import limits
from shoal.analysis.base import Analysis, end_of_run, swept_columns
from shoal.analysis.fields import Over, Positive, Quantities
from shoal.analysis.profiles import histories
from shoal.analysis.result import Outline, Result
from shoal.analysis.self_check import Doubt, notes_of, path_doubts, refined, sample_of, sampled
from shoal.errors import AnalysisError, under
from shoal.expression.evaluate import Array
from shoal.expression.requirements import requirements_in
from shoal.expression.tree import name
from shoal.model.blueprint import Blueprint
from shoal.numerics import grids
from shoal.solvers.request import END, Probe
from shoal.solvers.runs import end_to_cover, run_model, whole_steps
from shoal.solvers.system import Changes, System
from shoal.solvers.underflow import Underflow

# The failed runs that get a note each.
_MOST_LISTED = 10
# By default an adaptive run is cut into at most this many intervals, enough to draw a smooth curve.
_DEFAULT_INTERVALS = 500


class Simulate(Analysis):
    """One run, or one for each point of `over`, with a row for each time."""

    takes_steps: ClassVar[bool] = True

    every: Positive | None = None
    """The time between rows: by default one step, or for the adaptive method about 1/500 of the run."""
    over: Over = {}
    """Names with grids, for several runs in one table. A state's column is then called `initial.NAME`."""
    keep: Quantities = ()
    """The states and variables to keep; by default all."""

    def system(self, blueprint: Blueprint) -> System:
        system = super().system(blueprint)
        return replace(system, stepping=replace(system.stepping, ledger=not self.over, tabulated=True))

    def _shown(self, system: System) -> tuple[str, ...]:
        # An imported model shows its constants too, and one of them may have a column already.
        varied = {system.blueprint.namespace.canonical(word) for word in (*self.for_each, *self.over)}
        return self.keep or tuple(
            key for key in system.stepped.shown if key not in varied & system.parameters.keys()
        )

    def _times(self, system: System) -> Array:
        model, end = system.stepped, end_of_run(system)
        every = self.every or system.blueprint.defaults.every
        if math.isnan(end + (every or 0) + model.dt) or end == model.start:
            return np.array([model.start])
        every = every or (
            model.dt if model.kind == "map" else grids.round_step(end - model.start, _DEFAULT_INTERVALS)
        )
        with under("every" if self.every else "until"):
            limits.TABLE_VALUES.check(
                (end - model.start) / every * len(self._shown(system)) * grids.cell_count(self.over)
            )
            times = grids.by_step(model.start, end, every)
            if model.kind == "map" and not model.stages:
                whole_steps(model, times, "the time")
        return times

    def check(self, system: System) -> None:
        self._times(system)

    def outline(self, system: System) -> Outline:
        shown = self._shown(system)
        summary = [*(f"final.{key}" for key in shown), *system.blueprint.remarks(system.stepping)]
        return Outline([*swept_columns(system, self.over), "time", *shown], () if self.over else summary)

    def run(self, system: System) -> Result:
        return self._many(system) if self.over else self._single(system)

    def _single(self, system: System) -> Result:
        shown, times = self._shown(system), self._times(system)
        remarks = system.blueprint.remarks(system.stepping)
        trees = [*map(name, shown), *remarks.values()]

        def attempt(changes: Changes) -> tuple[Array, list[Doubt]]:
            records, failures = system.trajectories(trees, times, changes)
            _check_some_ran(failures, 1)
            if failures:
                return records, [Doubt(math.inf, sensitive=True, text=f"{failures[0]}.")]
            return records, path_doubts(system, trees, times, changes, 1, records)

        records, notes = refined(system, attempt)
        keys = [*(f"final.{key}" for key in shown), *remarks]
        summary = dict(zip(keys, records[:, 0, -1].tolist(), strict=True))
        table = {"time": times, **dict(zip(shown, records[:, 0], strict=False))}
        notes += _gaps(system, shown, times, records[: len(shown), 0])
        return Result(table, summary, notes=system.blueprint.warnings(summary, system.stepping) + notes)

    def _many(self, system: System) -> Result:
        shown, times, cells = self._shown(system), self._times(system), grids.cell_count(self.over)
        points, trees = grids.product(self.over), [*map(name, shown)]
        records, failures = system.trajectories(trees, times, points, cells)
        _check_some_ran(failures, cells)
        swept = zip(swept_columns(system, self.over), points.values(), strict=True)
        table = {
            **{key: np.repeat(values, len(times)) for key, values in swept},
            "time": np.tile(times, cells),
            **{key: plane.ravel() for key, plane in zip(shown, records, strict=True)},
        }
        notes = []
        for cell in sorted(failures)[:_MOST_LISTED]:
            place = ", ".join(f"{key} = {values[cell]:g}" for key, values in points.items())
            verdict = "is wrong in part" if isinstance(failures[cell], Underflow) else "is left empty"
            notes.append(f"The run with {place} {verdict}: {failures[cell]}.")
        notes += [f"In all, {len(failures)} runs failed."] * (len(failures) > _MOST_LISTED)
        chosen = np.setdiff1d(sample_of(cells), list(failures))
        doubts = path_doubts(
            system, trees, times, sampled(points, chosen, cells), len(chosen), records[:, chosen]
        )
        return Result(table, notes=notes + notes_of(doubts))

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        states = [key for key in self._shown(system) if system.blueprint.namespace.roles.get(key) == "state"]
        chosen = [key for key in self._shown(system) if key in system.blueprint.chosen]
        shown = states + chosen if states else list(self._shown(system))
        is_single = not (self.over or self.cases or self.for_each)
        if panels := histories(name, system, shown, self._times(system), is_single):
            by = {"by": swept_columns(system, self.over)}
            return {name: {"panels": [own | by if own["x"] == "time" else own for own in panels]}}
        figure = {"kind": "lines", "from": name, "x": "time", "y": shown}
        return (
            {name: figure | ({"by": swept_columns(system, self.over)} if self.over else {})} if shown else {}
        )


def _gaps(system: System, shown: Sequence[str], times: Array, columns: Array) -> list[str]:
    """Why a variable that no state depends on has empty rows, if a requirement of it is unmet."""
    model = system.stepped
    for place in np.flatnonzero(np.isnan(columns).any(axis=1)).tolist():
        if requirements_in(trees := model.inline([name(shown[place])])):
            time = times[np.isnan(columns[place]).argmax()]
            values = system.values({END.value: end_to_cover(model, time)})
            for why in run_model(model, values, 1, [Probe("at", trees[0], END, END)]).failures.values():
                return [f"'{shown[place]}' is empty in some rows: {why}."]
    return []


def _check_some_ran(failures: Mapping[int, str], cells: int) -> None:
    if len(failures) == cells and not any(isinstance(why, Underflow) for why in failures.values()):
        raise AnalysisError(failures[0], "Check the equations and the parameters, or end the run earlier.")


KIND = Simulate
