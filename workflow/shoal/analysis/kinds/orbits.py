"""The states that remain after a transient: an orbit diagram."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.analysis.base import swept_columns
from shoal.analysis.batch import Batched
from shoal.analysis.fields import Count, Over, Positive, Quantities, Whole
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.self_check import grid_sample, notes_of, path_doubts
from shoal.dynamics.seasons import long_run
from shoal.errors import StudyError, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import name
from shoal.numerics import grids
from shoal.solvers.request import select
from shoal.solvers.runs import whole_steps
from shoal.solvers.system import Changes, System


class Orbits(Batched):
    """For each point of a grid, the states that follow a transient, in the order of time."""

    takes_steps: ClassVar[bool] = True

    over: Over = {}
    """The parameter to vary, with its grid. A swept state's column is called `initial.NAME`."""
    transient: Whole = 1000
    """The number of steps to discard."""
    keep: Count = 100
    """The number of states to keep after them."""
    every: Positive | None = None
    """The time that one step takes: by default 1, or for an ODE with periodic forcing or events, their period
    at each point."""
    variables: Quantities = ()
    """Variables to keep beside the states."""

    def _shown(self, system: System) -> list[str]:
        return list(dict.fromkeys([*system.blueprint.namespace.having("state"), *self.variables]))

    def _steps(self, system: System, changes: Changes, cells: int) -> Array:
        """The time that a step takes in each cell."""
        model = system.model
        if self.every or model.kind == "map" or model.is_autonomous:
            return np.full(cells, self.every or 1.0)
        return np.nan_to_num(long_run(model).forcing_period(system.values(changes, model), cells), nan=1.0)

    def schedules(
        self, system: System, changes: Changes, cells: int
    ) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """The cells that share the times of their rows, and those times."""
        steps, counts = self._steps(system, changes, cells), self.transient + np.arange(1.0, self.keep + 1)
        for step in np.unique(steps):
            yield np.flatnonzero(steps == step), system.blueprint.start + step * counts

    def check(self, system: System) -> None:
        if not self._shown(system):
            raise StudyError("the model has no states, so it has no orbits", "Add 'initial' and 'equations'.")
        with under("keep"):
            limits.TABLE_VALUES.check(self.keep * self.cell_count(system) * len(self._shown(system)))
        with under("transient"):
            longest = self._steps(system, *grid_sample(self.over, self.chunk)).max()
            limits.STEPS.check((self.transient + self.keep) * longest / system.stepped.dt)
        if system.stepped.kind == "map":
            with under("every"):
                whole_steps(system.stepped, system.stepped.start + (self.every or 1), "the time")

    def outline(self, system: System) -> Outline:
        return Outline([*swept_columns(system, self.over), *self._shown(system)])

    def cell_count(self, system: System) -> int:
        return grids.cell_count(self.over)

    def row_grid(self) -> list[int]:
        return [*map(len, self.over.values()), self.keep]

    def compute(self, system: System, cells: range) -> Columns:
        points, shown = grids.product(self.over, cells), self._shown(system)
        records = np.empty((len(shown), len(cells), self.keep))
        for own, times in self.schedules(system, points, len(cells)):
            records[:, own], failures = system.trajectories(
                [*map(name, shown)], times, select(points, own), len(own)
            )
            records[:, own[list(failures)]] = np.nan
        columns = [
            *(np.repeat(point, self.keep) for point in points.values()),
            *(plane.ravel() for plane in records),
        ]
        return dict(zip(self.outline(system).columns, columns, strict=True))

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        trees, count = [*map(name, self._shown(system))], self.cell_count(system)
        empty = np.concatenate([np.isnan(part[trees[0].value][:: self.keep]) for part in parts])
        notes = []
        if empty.any():
            point = grids.at(self.over, np.flatnonzero(empty)[:1])
            ((_, times),) = self.schedules(system, point, 1)
            why = system.trajectories(trees, times, point)[1].get(0)
            notes.append(
                f"At {empty.sum():,} of {count:,} points the run failed, and its rows are empty. At the first, "
                f"{why or 'a state has no value'}."
            )
        changes, cells = grid_sample(self.over, self.chunk)
        # Chaos is what the diagram is for, and its points lie on the attractor however far the path has strayed.
        doubts = [
            doubt
            for own, times in self.schedules(system, changes, cells)
            for doubt in path_doubts(system, trees, times, select(changes, own), len(own))
            if not doubt.sensitive
        ]
        return Result(parts, notes=notes + notes_of(sorted(doubts)[-1:]))

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        shown, swept = self._shown(system), swept_columns(system, self.over)
        if not swept:
            return (
                {name: {"kind": "points", "from": name, "x": shown[0], "y": shown[1]}}
                if len(shown) > 1
                else {}
            )
        by: dict[str, Any] = {"by": swept[:-1]} if swept[1:] else {}
        panels = [{"kind": "points", "from": name, "x": swept[-1], "y": key, **by} for key in shown[:4]]
        return {name: panels[0] if len(panels) == 1 else {"panels": panels}}


KIND = Orbits
