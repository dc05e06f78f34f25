"""The best choice in each state, by dynamic programming."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, WithJsonSchema

from shoal import limits
from shoal.analysis.base import Stage, check_columns
from shoal.analysis.fields import GRID_SCHEMA, INTERVAL_SCHEMA, Formula, Number, by_name, read_grid, read_with
from shoal.analysis.policy import checks
from shoal.analysis.policy.bellman import Bellman, Search, tries
from shoal.analysis.policy.following import Rule, RuleFinder, check_choosable, rule_trees
from shoal.analysis.policy.iteration import Solution, solve
from shoal.analysis.policy.jumps import jumping_cells
from shoal.analysis.policy.step import Choice, Step, build_step, following_choices
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.scope import Scope
from shoal.errors import StudyError, shorten, under
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import TIME, ZERO, Expr, names_in, number
from shoal.model.blueprint import Blueprint
from shoal.model.namespace import Role
from shoal.numerics import grids
from shoal.numerics.interpolation import Mesh
from shoal.solvers.request import describe_state
from shoal.solvers.runs import whole_steps
from shoal.solvers.system import System

_MOST_STATES, _MOST_CHOICES, _MOST_DRAWS = 3, 2, 6
# By the number of continuous choices: the points of the scan, and the tolerance of a choice without and with noise.
_SCANS, _TOLERANCES = (0, 33, 9), ((0.0, 0.0), (1e-9, 1e-5), (1e-6, 1e-3))
# By default a draw gets the most of these nodes that keep the outcomes of one case, and of all, within these bounds.
_NODES, _OUTCOMES_OF_CASE, _OUTCOMES_OF_ALL = (41, 21, 11, 9, 7, 5, 3), 130, 2e8
# A search for one choice takes about this many points besides its scan.
_REFINING = 15
# A discount this low is more likely a rate than a factor.
_LIKELY_RATE = 0.2
# Up to this many values of a second state are drawn as lines, and more as a heatmap.
_MOST_LINES = 6


def _by_element(
    read: Callable[[object, Scope], object], role: Role, entry: dict[str, Any], title: str
) -> Any:
    """The annotations of a mapping in which an indexed name stands for each of its elements."""

    def read_all(raw: object, scope: Scope) -> dict[str, Any]:
        found = by_name(read, role)(raw, scope)
        return {
            key: own for word, own in found.items() for key in scope.blueprint.namespace.elements(word, role)
        }

    return read_with(read_all), WithJsonSchema(
        {"title": title, "type": "object", "additionalProperties": entry}
    )


def _rising(raw: object, scope: Scope) -> Array:
    points = np.unique(read_grid(raw, scope), equal_nan=False)
    if len(points) < 2:
        raise StudyError(
            "this has only one value", "Give at least two, as in {from: 0, to: 100, count: 101}."
        )
    return points


def _bounds(raw: object, scope: Scope) -> tuple[Expr, Expr]:
    if not isinstance(raw, list) or len(raw) != 2:
        raise StudyError(
            f"found '{shorten(raw, 40)}'",
            "Write [low, high]. For a choice from a list of values, use 'among'.",
        )
    with under(0):
        low = scope.formula(raw[0])
    with under(1):
        return low, scope.formula(raw[1])


_STATES = _by_element(_rising, "state", GRID_SCHEMA, "name: grid")
_OPTIONS = _by_element(_rising, "parameter", GRID_SCHEMA, "name: grid")
_BOUNDS = _by_element(_bounds, "parameter", INTERVAL_SCHEMA, "name: [low, high]")


class Policy(RuleFinder):
    """The choice in each state that gives the largest expected sum of discounted rewards, and that sum as `value`.

    With `until`, choices are made at each step before that time, and the table has `time` too. An ODE is taken in
    steps of `dt`, by default with `rk4`, or with `noise` by `euler`. The summary has `initial.value` and
    `initial.CHOICE` for the initial state, and `grid_error`, the share by which half the points change the value.
    """

    stage: ClassVar[Stage] = "optimise"

    over: Annotated[dict[str, Array], _STATES[0], _STATES[1]]
    """One to three states, with grids."""
    bounds: Annotated[dict[str, tuple[Expr, Expr]], _BOUNDS[0], _BOUNDS[1]] = Field({}, alias="within")
    """The parameters that are chosen at each step, with bounds that may depend on the states, as in `[0, x]`."""
    among: Annotated[dict[str, Array], _OPTIONS[0], _OPTIONS[1]] = {}
    """Parameters that are chosen from a grid of values, which `within` may bound. Two choices in all are the most."""
    reward: Formula
    """What one step earns. For an ODE it is averaged over the step, so multiply a rate by the step."""
    discount: Number = 1.0
    """The factor by which a reward counts less for each step of waiting, such as `1/1.05`."""
    terminal: Formula | None = None
    """With `until`, the value of the state that is left at that time; by default zero."""
    scan: int | None = Field(None, ge=3, le=10_000)
    """The evenly spread values of each choice to try before refining: by default 33, or 9 for each of two."""
    nodes: int | None = Field(None, ge=2, le=500)
    """The quadrature's nodes for each draw: by default 41 for one draw, and fewer for several or a large grid."""

    def system(self, blueprint: Blueprint) -> System:
        method, own = self.method or blueprint.defaults.method, self
        if blueprint.kind != "map":
            if method == "gillespie":
                raise StudyError(
                    "a policy cannot be found under gillespie",
                    "Find it with 'method: rk4' and a 'dt'. A run that follows it may use gillespie.",
                    key=("method",) if self.method else (),
                )
            if self.method == "auto" or (self.dt or blueprint.defaults.dt) is None:
                raise StudyError(
                    "a policy takes a model in continuous time in fixed steps",
                    "Give 'dt', the time between choices, and leave out 'method: auto'.",
                    key=("method",) if self.method else (),
                )
            if method in (None, "auto") and not blueprint.noise:
                own = self.model_copy(update={"method": "rk4"})
        system = super(Policy, own).system(blueprint)
        # The model's own length of a run is no horizon.
        return replace(system, until=self.until, varied=None)

    @property
    def _chosen(self) -> list[str]:
        return [*(key for key in self.among if key not in self.bounds), *self.bounds]

    def _step(self, system: System) -> Step:
        bounds = {key: (number(own[0]), number(own[-1])) for key, own in self.among.items()} | self.bounds
        choices = [Choice(key, *bounds[key], self.among.get(key)) for key in self._chosen]
        signed = system.blueprint.signed or ()
        floored = [key for key, axis in self.over.items() if axis[0] >= 0 and key not in signed]
        terminal = ZERO if self.terminal is None else self.terminal
        return build_step(system, list(self.over), choices, self.reward, terminal, self.discount, floored)

    def _times(self, system: System) -> Array:
        """Those of the steps, then the horizon; without one, the start."""
        model = system.stepped
        if self.until is None or math.isnan(self.until + model.dt):
            return model.start + np.arange(1.0 if self.until is None else 2.0)
        with under("until"):
            if not (steps := int(whole_steps(model, self.until, "the horizon"))):
                raise StudyError("there is no step before this time", "Give a later one.")
            limits.POLICY_ROWS.check(steps * grids.cell_count(self.over))
        return grids.by_count(model.start, self.until, steps + 1)

    def check(self, system: System) -> None:
        self._check_sizes()
        self._check_horizon()
        check_columns(self._columns)
        check_choosable(
            system.blueprint, [*self._chosen, *following_choices(system.blueprint.parameters, self._chosen)]
        )
        step, times = self._step(system), self._times(system)
        if self.until is None and TIME.value in names_in(*step.trees):
            raise StudyError(
                "the model or the reward depends on time, so no one rule holds for ever",
                "Add a horizon with 'until', or make the season a state. Discounting belongs in 'discount'.",
            )
        if len(step.draws) > _MOST_DRAWS:
            raise StudyError(
                f"a step has {len(step.draws)} draws, and a policy can average over {_MOST_DRAWS}",
                "Merge some of them: a sum of normal draws is one normal draw.",
            )
        points = {TIME.value: times[0], **grids.product(self.over)}
        for choice in step.choices:
            known = set(names_in(choice.low, choice.high)) <= points.keys()
            if known and len(wrong := np.flatnonzero(evaluate(choice.low > choice.high, points))):
                place = describe_state(step.states, [points[key][wrong[0]] for key in step.states])
                raise StudyError(
                    f"at {place}, the low bound is above the high one",
                    "Write [low, high], and keep them in order with max(...).",
                    key=("within", choice.key),
                )

    def _check_sizes(self) -> None:
        if not self._chosen:
            raise StudyError(
                "nothing is chosen", "Add 'within' with a parameter and its bounds, as in {h: [0, x]}."
            )
        if len(self._chosen) > _MOST_CHOICES:
            key = ("within" if self.bounds else "among",)
            raise StudyError(f"there are {len(self._chosen)} choices", "Keep one or two.", key=key)
        with under("over"):
            if len(self.over) > _MOST_STATES:
                raise StudyError(f"{len(self.over)} states have grids", "Keep at most three.")
            limits.POLICY_ROWS.check(grids.cell_count(self.over))
            for word in self.over.keys() & {*self.freeze}:
                raise StudyError(f"'{word}' is frozen", "Remove its grid, or take it out of 'freeze'.")

    def _check_horizon(self) -> None:
        if self.discount <= 0 or self.discount > 1:
            raise StudyError(
                f"a discount of {self.discount:g} is not a factor above 0 and up to 1",
                "For an interest of 5% a step, write 1/1.05; for no discounting, write 1.",
                key=("discount",),
            )
        if self.until is None and self.discount == 1:
            raise StudyError(
                "with a discount of 1 and no horizon, the rewards have no finite sum",
                "Give a 'discount' below 1, such as 1/1.05, or a horizon with 'until'.",
                key=("discount",) if "discount" in self.model_fields_set else (),
            )
        if self.until is None and self.terminal is not None:
            raise StudyError(
                "without a horizon there is no last state",
                "Add 'until', or remove 'terminal'.",
                key=("terminal",),
            )

    @property
    def _columns(self) -> list[str]:
        return [*["time"] * (self.until is not None), *self.over, *self._chosen, "value"]

    def outline(self, system: System) -> Outline:
        return Outline(self._columns, [*(f"initial.{key}" for key in (*self._chosen, "value")), "grid_error"])

    def _bellman(self, step: Step) -> Bellman:
        continuous, draws = len(self.bounds.keys() - self.among.keys()), len(step.draws)
        scan = self.scan or _SCANS[continuous]
        room = min(
            _OUTCOMES_OF_CASE, _OUTCOMES_OF_ALL / grids.cell_count(self.over) / tries(step, scan + _REFINING)
        )
        nodes = self.nodes or next((count for count in _NODES if count**draws <= room), _NODES[-1])
        search = Search(scan, _TOLERANCES[continuous][bool(draws)], nodes)
        return Bellman(step, Mesh(list(self.over.values())), self.discount, search)

    def run(self, system: System) -> Result:
        step, times, values = self._step(system), self._times(system), system.values()
        initial = [np.reshape(values[key], 1) for key in self.over]
        with np.errstate(all="ignore"):
            solution, coarse = solve(self._bellman(step), times, endless=self.until is None)
            error, notes = checks.grid_error(solution, coarse, initial)
            notes += self._notes(system, solution)
            table = self._table(solution, times)
            summary = self._at_initial_state(solution, initial)
        if not all(axis[0] <= x[0] <= axis[-1] for axis, x in zip(self.over.values(), initial, strict=True)):
            place = describe_state(step.states, [x[0] for x in initial])
            notes.append(
                f"The initial state, {place}, lies beyond the grid, so it is given no value or choice."
            )
            summary = dict.fromkeys(summary, np.nan)
        return Result(table, summary | {"grid_error": error}, notes=notes)

    def _table(self, solution: Solution, times: Array) -> Columns:
        bellman, parts = solution.bellman, []
        for position, found in enumerate(solution.rules):
            own, rule = (
                bellman.nodes(times[position]),
                bellman.without_ties(found, solution.values[position + 1]),
            )
            for k, choice in enumerate(bellman.step.choices):
                low, high = bellman.bounds(
                    k, own
                )  # which matter where a state beside the node stood in for it
                chosen = np.fmax(np.fmin(rule[choice.key], high), low)
                own[choice.key] = np.where(np.isfinite(solution.values[position]), chosen, np.nan)
            time = np.full(bellman.mesh.size, times[position])
            parts.append(own | {"time": time, "value": checks.reported_values(solution, position)})
        return {key: np.concatenate([part[key] for part in parts]) for key in self._columns}

    def _at_initial_state(self, solution: Solution, initial: list[Array]) -> dict[str, float]:
        bellman = solution.bellman
        state = {TIME.value: solution.rules[0][TIME.value], **dict(zip(self.over, initial, strict=True))}
        cases, rank = bellman.choose(state, solution.values[1])
        found = {key: cases[key] for key in self._chosen}
        found["value"] = bellman.worth(cases, solution.values[1])
        return {f"initial.{key}": x[0] if rank[0] > -np.inf else np.nan for key, x in found.items()}

    def _notes(self, system: System, solution: Solution) -> list[str]:
        steps = sum(self.discount**k for k in range(len(solution.rules)))
        notes = [
            *checks.edge_notes(solution),
            *checks.valueless_notes(solution),
            *checks.requirement_notes(solution),
            *checks.overdraft_notes(solution),
            *checks.search_notes(solution, 1 / (1 - self.discount) if self.until is None else steps),
        ]
        stepping = system.stepping
        if stepping.dt and system.stepped.stages:
            half = self._step(replace(system, stepping=replace(stepping, dt=stepping.dt / 2)))
            notes += checks.step_notes(solution, half, stepping.dt)
        if self.discount <= _LIKELY_RATE:
            notes.append(
                f"'discount' is a factor, so a reward keeps only {100 * self.discount:g}% of its worth after one step. "
                f"For an interest of {100 * self.discount:g}% a step, write 1/{1 + self.discount:g}."
            )
        return notes

    def rule(self, system: System, table: Columns | None) -> Rule:
        step, times, over = self._step(system), self._times(system), self.over
        if table is None:
            over, jumps = dict.fromkeys(over, np.arange(2.0)), np.zeros(2, dtype=bool)
            table = dict.fromkeys(self._chosen, np.arange(2.0))
        else:
            jumps = self._jumps(replace(self._bellman(step), extend=True), times, table)
        trees = rule_trees(over, step.choices, table, None if self.until is None else times, jumps)
        return Rule(self.over, trees, system.stepping, self.until)

    def _jumps(self, bellman: Bellman, times: Array, table: Columns) -> NDArray[np.bool_]:
        """For each row of the table."""
        by_time = {key: table[key].reshape(-1, bellman.mesh.size) for key in (*self._chosen, "value")}
        later = [*np.fmax(by_time.pop("value"), -np.inf)]
        if self.until is not None:
            later = [*later[1:], bellman.terminal_values(times[-1])]
        rules = (
            bellman.nodes(times[k]) | {key: own[k] for key, own in by_time.items()} for k in range(len(later))
        )
        with np.errstate(all="ignore"):
            return np.concatenate([jumping_cells(bellman, *pair) for pair in zip(rules, later, strict=True)])

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        """With more than two of time and the states, it shows the first time, and one value of the shortest grid."""
        axes = dict(sorted(self.over.items(), key=lambda item: len(item[1]) <= _MOST_LINES))
        held = {}
        if self.until is not None and len(axes) == 1:
            axes["time"] = self._times(system)[:-1]
        elif self.until is not None:
            held["time"] = system.stepped.start
        if len(axes) > 2:
            key, axis = axes.popitem()
            held[key] = float(np.nan_to_num(axis[np.abs(axis - system.values()[key]).argmin()]))
        x, *other = axes
        figure: dict[str, Any] = {"from": name, "x": x}
        if held:
            figure["where"] = " and ".join(f"{key} == {value!r}" for key, value in held.items())
            figure["caption"] = f"At {describe_state(list(held), list(held.values()))}."
        shown = [*self._chosen, "value"]
        panels: list[dict[str, Any]]
        if other and len(axes[other[0]]) > _MOST_LINES:
            panels = [{"kind": "heatmap", "y": other[0], "colour": key} for key in shown]
        else:
            kind = "lines" if len(axes[x]) > _MOST_LINES else "points"
            panels = [{"kind": kind, "y": key, **({"by": other} if other else {})} for key in shown]
        return {name: figure | {"title": "The best choice in each state, and its value", "panels": panels}}


KIND = Policy
