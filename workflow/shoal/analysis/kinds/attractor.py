"""The fixed point or cycle that a map reaches, with its stability."""

from __future__ import annotations

from typing import Any

import numpy as np

from shoal import limits
from shoal.analysis.base import Analysis, check_columns, check_one_structure, swept_columns
from shoal.analysis.fields import Count, Over, States
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.shown import shown_names
from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.conservation import running_total_notes
from shoal.dynamics.finder import Lengths
from shoal.dynamics.fixed_points import FixedPointProblem, check_autonomous, problem_of
from shoal.dynamics.orbits import Orbits, refine
from shoal.dynamics.patterns import patterns
from shoal.dynamics.segments import run_ranges, with_scale
from shoal.dynamics.steady_state import underflow_notes
from shoal.errors import StudyError, under
from shoal.expression.evaluate import Array
from shoal.numerics import grids
from shoal.numerics.eigenvalues import eigenvalues
from shoal.solvers.request import Values, select
from shoal.solvers.system import System

_VERDICT = ("attractor", "period", "multiplier", "stable")
_EIGENVALUE = ("rank", "real", "imaginary", "modulus")
_APERIODIC_POINTS = 64
# An orbit with no period is followed for at least this many steps for its lowest and highest values.
_RANGE_STEPS = 100_000
_LONGEST_PERIOD = 1024
# A multiple of the usual periods, and enough steps for a start that is far off.
_AVERAGED_POINTS, _NEWTON_STEPS = 60, 50


class Attractor(Analysis):
    """What a map reaches from its initial state, refined by Newton's method if it has a period up to 64.

    `attractor` is `fixed-point`, `in-phase` or `out-of-phase` (2-cycles of several states), `period-K`,
    `aperiodic`, `extinct` or `diverged`. `multiplier` is the spectral radius of the Jacobian over one period.
    The table `points` has the orbit, from its point with the lowest first state, and `eigenvalues` those of
    that Jacobian. Without `over`, the summary has the same values, and each state's `lowest` and `highest`.
    """

    over: Over = {}
    """Parameters, or states for their initial values, with grids. A state's column is called `initial.NAME`."""
    period: Count | None = None
    """Look for a cycle of this least period, stable or not, starting Newton's method from the orbit reached."""
    transient: Count = 5000
    """The number of steps to discard."""
    compare: States = ()
    """The states whose rises and falls decide the phase, and whose loss is extinction; by default all."""

    def check(self, system: System) -> None:
        if system.model.kind != "map" or system.model.stages:
            raise StudyError(
                "this analysis is for maps", "For an ODE, use 'regimes', 'equilibria' or 'continuation'."
            )
        check_autonomous(system.model)
        check_one_structure(system, self.over)
        if (self.period or 0) > _LONGEST_PERIOD:
            raise StudyError(f"this passes the limit of {_LONGEST_PERIOD} steps in a period", key=("period",))
        outline = self.outline(system)
        for columns in (outline.columns, *outline.more.values()):
            check_columns(columns)
        with under("transient"):
            limits.STEPS.check(self.transient)
        with under("over"):
            size = len(system.model.states)
            limits.TABLE_VALUES.check(grids.cell_count(self.over) * size * max(size, _APERIODIC_POINTS))

    def outline(self, system: System) -> Outline:
        swept, states = swept_columns(system, self.over), shown_names(system.model)
        ranges = [f"{end}.{state}" for end in ("lowest", "highest") for state in states]
        more = {"points": [*swept, "step", *states], "eigenvalues": [*swept, *_EIGENVALUE]}
        return Outline([*swept, *_VERDICT], () if self.over else [*_VERDICT, *ranges], more)

    def run(self, system: System) -> Result:
        cells, grid = grids.cell_count(self.over), grids.product(self.over)
        model, states, problem = system.model, shown_names(system.model), problem_of(system.model)
        values = with_scale(model, system.values(grid, model), cells)
        found = find_attractors(model, values, cells, Lengths(self.transient, self.transient))
        orbits = found.orbits
        if self.period:
            orbits = _with_period(problem, orbits, values, self.period)
        words = patterns(model, orbits, values, [model.states.index(key) for key in self.compare or states])
        if self.period:
            words[words == "diverged"] = "none"
        verdict = dict(zip(_VERDICT, (words, orbits.period, orbits.multiplier, orbits.stable), strict=True))
        swept = dict(zip(swept_columns(system, self.over), grid.values(), strict=True))
        more = {}
        for key, (cell, columns) in (
            ("points", _points(problem, orbits, values)),
            ("eigenvalues", _eigenvalues(problem, orbits, values)),
        ):
            more[key] = {name: column[cell] for name, column in swept.items()} | columns
        summary = {} if self.over else {key: column[0] for key, column in verdict.items()}
        if not self.over:
            seen = np.column_stack([more["points"][state] for state in states])
            if orbits.aperiodic[0]:  # the listed points may be a small part of a slow cycle
                whole = run_ranges(model, values, orbits.point, max(found.window[0], _RANGE_STEPS))
                ends = np.vstack([*whole.range("early"), *whole.range("late")])
                seen = np.vstack([seen, ends[:, [*map(model.states.index, states)]]])
            for end, pick in (("lowest", min), ("highest", max)):
                summary |= {
                    f"{end}.{key}": pick(own, default=None) for key, own in zip(states, seen.T, strict=True)
                }
        lost = np.count_nonzero(words == "none")
        notes = [f"No cycle of period {self.period} was found at {lost} of {cells} points."] if lost else []
        notes += running_total_notes(model, None) if (words == "diverged").any() else []
        return Result(swept | verdict, summary, more=more, notes=notes + underflow_notes(found))

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        states, swept = shown_names(system.model), swept_columns(system, self.over)
        if len(system.model.states) == 1 and not swept:
            return {name: {"kind": "cobweb", "from": name}}
        if len(swept) > 1:
            cells = {"kind": "heatmap", "from": name, "x": swept[0], "y": swept[1], "colour": "attractor"}
            return {name: cells} if len(swept) == 2 else {}
        points = {"kind": "points", "from": f"{name}.points"}
        if not swept:
            x, y = states[:2] if states[1:] else ("step", states[0])
            return {name: points | {"x": x, "y": y}}
        stability = {
            "kind": "points",
            "from": name,
            "y": "multiplier",
            "by": "attractor",
            "where": "period > 0",
        }
        return {name: {"x": swept[0], "panels": [points | {"y": states[0]}, stability]}}


def _with_period(problem: FixedPointProblem, reached: Orbits, values: Values, period: int) -> Orbits:
    """Tries the means of every ``period``-th point of the orbit reached, that orbit itself, then the start."""
    cells = len(reached.period)
    middle = problem.orbit(reached.point, values, period * _AVERAGED_POINTS)[::period].mean(axis=0)
    found = Orbits.missing(*reached.point.shape)
    for guess in (middle, reached.point, problem.initial(values, cells)):
        left = np.flatnonzero(~found.periodic)
        tried = refine(problem, Orbits.of(guess[left], period), select(values, left), _NEWTON_STEPS)
        found[left[tried.period == period]] = tried[tried.period == period]
    return found


def _points(problem: FixedPointProblem, orbits: Orbits, values: Values) -> tuple[Any, Columns]:
    """The cell of each row, and the columns."""
    length = np.where(orbits.aperiodic, _APERIODIC_POINTS, np.nan_to_num(orbits.period))
    points = problem.orbit(orbits.point, values, int(length.max(initial=1))).swapaxes(0, 1)
    points[np.arange(points.shape[1]) >= length[:, None]] = np.nan
    first = np.argmin(np.nan_to_num(points[:, :, 0], nan=np.inf), axis=1) * orbits.periodic
    cell, step = np.nonzero(np.arange(points.shape[1]) < length[:, None])
    rows: Array = points[cell, (first[cell] + step) % length[cell].astype(int)]
    columns = dict(zip(problem.model.states, rows.T, strict=True))
    return cell, {"step": step + 1, **{key: columns[key] for key in shown_names(problem.model)}}


def _eigenvalues(problem: FixedPointProblem, orbits: Orbits, values: Values) -> tuple[Any, Columns]:
    cells = np.flatnonzero(orbits.periodic)
    loose = eigenvalues(
        problem.linearise(orbits.point[cells], select(values, cells), orbits.period[cells])[1]
    )
    loose = loose[usable := np.isfinite(loose).all(axis=1)]
    found = np.take_along_axis(loose, np.lexsort((-loose.imag, -np.abs(loose))), axis=1)
    row, rank = (index.ravel() for index in np.indices(found.shape))
    columns = (rank + 1, found.real.ravel(), found.imag.ravel(), np.abs(found).ravel())
    return cells[usable][row], dict(zip(_EIGENVALUE, columns, strict=True))


KIND = Attractor
