"""A model that follows a rule: its choices become variables, read from the table of a ``policy`` analysis."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.base import Analysis
from shoal.analysis.policy.step import Choice, following_choices
from shoal.analysis.result import Columns
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    LookupTable,
    add_up,
    apply,
    lookup,
    maximum,
    minimum,
    name,
    names_in,
    number,
    replace_nodes,
    required,
    walk,
    where,
)
from shoal.model.blueprint import Blueprint
from shoal.model.model import Event, Model, Stepping, inline_definitions
from shoal.model.namespace import Role
from shoal.numerics.interpolation import Mesh
from shoal.solvers.discrete import ON_STEP
from shoal.solvers.system import System

# A run is beyond the grid once it has passed an end by this share of the grid's length.
_BEYOND = 1e-6


@dataclass(frozen=True)
class Rule:
    """The choices as functions of the states and time."""

    grids: Mapping[str, Array]
    trees: Mapping[str, Expr]
    stepping: Stepping
    """That of the model for which it was found."""
    until: float | None


class RuleFinder(Analysis):
    """An analysis that the key ``policy`` may name."""

    @abstractmethod
    def rule(self, system: System, table: Columns | None) -> Rule:
        """From its result; while a study is checked there is none, and any rule of the same form will do."""


def rule_trees(
    grids: Mapping[str, Array],
    choices: Sequence[Choice],
    table: Columns,
    times: Array | None,
    jumps: NDArray[np.bool_],
) -> dict[str, Expr]:
    """Along straight lines between the nodes and beyond them, within the bounds.

    A choice among options, and any in a cell that ``jumps``, is that of the nearest node. ``times`` are those of the
    steps and of the horizon.
    """
    mesh = Mesh(list(grids.values()))
    first, shares = ZERO, list[Expr]()
    for (key, axis), stride in zip(grids.items(), mesh.strides, strict=True):
        position = lookup(LookupTable(tuple(axis.tolist()), _counting(len(axis)), "extrapolate"), name(key))
        cell = minimum(maximum(apply("floor", position), 0), len(axis) - 2)
        first, shares = first + stride * cell, [*shares, position - cell]
    if times is not None:
        steps = (TIME - times[0]) / (times[1] - times[0])
        first += mesh.size * minimum(apply("floor", steps + ON_STEP), len(times) - 2)
    nearest = [share >= 0.5 for share in shares]
    if jumps.any():
        is_jump = _read(jumps.astype(np.float64), first, [(0, ONE)])
        shares = [where(is_jump, *pair) for pair in zip(nearest, shares, strict=True)]
    trees: dict[str, Expr] = {}
    for choice in choices:
        column = np.asarray(table[choice.key], dtype=np.float64)
        corners = mesh.corners(shares if choice.options is None else nearest)
        value = _read(np.nan_to_num(column), first, corners)
        if np.isnan(column).any():
            known = _read(np.isfinite(column).astype(np.float64), first, corners)
            value = required(
                known > 0, value / known, f"the policy has no value of {choice.key} for this state"
            )
        if times is not None:
            value = required(
                (steps >= -ON_STEP) & (steps <= len(times) - 1 + ON_STEP),
                value,
                f"the policy holds only from time {times[0]:g} to {times[-1]:g}",
            )
        low, high = replace_nodes([choice.low, choice.high], {name(key): tree for key, tree in trees.items()})
        trees[choice.key] = maximum(minimum(value, high), low)
    return trees


def _counting(count: int) -> tuple[float, ...]:
    return tuple(map(float, range(count)))


def _read(column: Array, first: Expr, corners: Sequence[tuple[int, Expr]]) -> Expr:
    table = LookupTable(_counting(len(column)), tuple(column.tolist()), "hold")
    return add_up(weight * lookup(table, first + offset) for offset, weight in corners)


@dataclass(kw_only=True, eq=False)
class _Following(Blueprint):
    plain: Blueprint
    rule: Rule
    moving: Mapping[str, Expr]
    """The parameters that change with the choices."""

    def lower(self, stepping: Stepping, values: Mapping[str, float]) -> Model:
        model, trees, period = (
            self.plain.lower(stepping, values),
            dict(self.rule.trees),
            self.rule.stepping.dt,
        )
        gone = {key: tree for key, tree in model.parameters.items() if key in trees or key in self.moving}
        written = inline_definitions(gone)  # the initial state comes before the first choice
        parameters, initial = (
            {key: replace_nodes([tree], written)[0] for key, tree in part.items() if key not in gone}
            for part in (model.parameters, model.initial)
        )
        if any(key in gone for event in model.events for key in names_in(*event.times)):
            raise StudyError(
                "the policy chooses the time of an event", "Use 'when' in the event.", key=("policy",)
            )
        equations, events = dict(model.equations), model.events
        if model.kind == "ode" and stepping.method != "auto" and period:
            # Each choice is a hidden state, which keeps its value from one step of the policy to the next.
            held = {f"$choice {key}": tree for key, tree in trees.items()}
            trees = dict(zip(trees, map(name, held), strict=True))
            initial, equations = (part | dict.fromkeys(held, ZERO) for part in (initial, equations))
            events += (Event("policy", (), number(period), number(model.start), None, tuple(held.items())),)
        return replace(
            model,
            parameters=parameters,
            initial=initial,
            variables={**model.variables, **self.moving, **trees},
            equations=equations,
            events=events,
            shown=tuple(dict.fromkeys([*model.shown, *trees])),
        )

    def step_multiples(self, stepping: Stepping) -> Mapping[str, float]:
        return self.plain.step_multiples(stepping)

    def remarks(self, stepping: Stepping) -> Mapping[str, Expr]:
        return self.plain.remarks(stepping)

    def warnings(self, summary: Mapping[str, float], stepping: Stepping) -> list[str]:
        return self.plain.warnings(summary, stepping)

    def cautions(self, stepping: Stepping, sample: Callable[[Sequence[Expr]], Sequence[Array]]) -> list[str]:
        notes, grids = self.plain.cautions(stepping, sample), self.rule.grids
        for (key, axis), seen in zip(grids.items(), sample([*map(name, grids)]), strict=True):
            beyond = np.nan_to_num(np.maximum(axis[0] - seen, seen - axis[-1]))
            if beyond.max() > _BEYOND * np.ptp(axis):
                notes.append(
                    f"A run reaches {key} = {seen[beyond.argmax()]:.4g}, beyond the policy's grid from {axis[0]:g} to "
                    f"{axis[-1]:g}. The rule is continued in a straight line there. Widen the policy's 'over'."
                )
        return notes


def following(blueprint: Blueprint, rule: Rule) -> Blueprint:
    """By default it is run by the method, in the steps and to the horizon for which the rule was found."""
    space = blueprint.namespace
    for key in rule.grids:
        space.elements(key, "state", "variable", "parameter")
    for key in rule.trees:
        space.elements(key, "parameter")
    moving = following_choices(blueprint.parameters, rule.trees)
    check_choosable(blueprint, [*rule.trees, *moving])
    gone: dict[str, Role] = dict.fromkeys([*rule.trees, *moving], "variable")
    defaults: dict[str, object] = {} if rule.until is None else {"until": rule.until}
    if blueprint.kind != "map" and rule.stepping.dt and blueprint.defaults.method != "gillespie":
        defaults |= {"method": rule.stepping.method, "dt": rule.stepping.dt}
    shared: dict[str, Any] = {field.name: getattr(blueprint, field.name) for field in fields(Blueprint)} | {
        "chosen": tuple(rule.trees),
        "namespace": replace(space, roles={**space.roles, **gone}),
        "parameters": {key: tree for key, tree in blueprint.parameters.items() if key not in gone},
        "defaults": blueprint.defaults.model_copy(update=defaults),
    }
    return _Following(**shared, plain=blueprint, rule=rule, moving=moving)


def check_choosable(blueprint: Blueprint, keys: Sequence[str]) -> None:
    for key in keys:
        if key in blueprint.structural or key in blueprint.namespace.sizes:
            raise StudyError(
                f"'{key}' sets the structure of the model, so it cannot change during a run",
                "Choose another parameter.",
            )


def check_horizon(system: System) -> None:
    """Refuse a run that outlasts the rule that it follows."""
    if not isinstance(system.blueprint, _Following) or (horizon := system.blueprint.rule.until) is None:
        return
    if system.until is not None and system.until > horizon:
        raise StudyError(
            f"the run ends at {system.until:g}, but the policy ends at {horizon:g}",
            "End the run earlier, or remove the policy's 'until' for a rule that holds for ever.",
            key=("until",),
        )


def horizon_notes(system: System, measures: Sequence[Expr]) -> list[str]:
    """A map's total includes the last row, which at the horizon is one step more than the policy has."""
    blueprint = system.blueprint
    if not isinstance(blueprint, _Following) or blueprint.kind != "map" or blueprint.rule.until is None:
        return []
    model, end = system.stepped, blueprint.rule.until
    totals = [
        own.args for own in walk(measures) if own.op in ("reading", "call") and own.value in ("total", "mean")
    ]
    reaching = [of for of, *times in totals if (times[1] is number(end) if times else system.until == end)]
    if set(model.inline(map(name, blueprint.chosen))).isdisjoint(walk(model.inline(reaching))):
        return []
    return [
        f"The policy's last choice is at time {end - 1:g}, but a total or a mean here also counts time {end:g}, where "
        f"that rule is repeated. To match the policy's value, write total(..., {model.start:g}, {end - 1:g})."
    ]
