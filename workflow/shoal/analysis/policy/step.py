"""One step of a decision problem: the choices, the reward and the next state, as trees with no parameter left."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from shoal.analysis.policy.quadrature import Draw, name_draws, without_noise
from shoal.dynamics.dependence import states_behind
from shoal.errors import StudyError, listing
from shoal.expression.arrays import unrolled
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.functions import RUN, SEED
from shoal.expression.requirements import violated
from shoal.expression.tree import (
    TIME,
    ZERO,
    Expr,
    add_up,
    dependents,
    fold,
    minimum,
    name,
    names_in,
    number,
    rebuild,
    replace_nodes,
    where,
)
from shoal.model.model import inline_definitions
from shoal.solvers.system import System


class Choice(NamedTuple):
    """It lies between bounds, which may hold earlier choices, and is one of its ``options`` if it has any."""

    key: str
    low: Expr
    high: Expr
    options: Array | None = None


@dataclass(frozen=True)
class Step:
    """The trees hold the states, the choices, time and the names of the draws."""

    states: tuple[str, ...]
    choices: tuple[Choice, ...]
    reward: Expr
    following: tuple[Expr, ...]
    terminal: Expr
    lowest: Expr
    """The lowest value that a step without noise gives to any state that must not be negative."""
    draws: tuple[Draw, ...]

    @property
    def trees(self) -> list[Expr]:
        """All that a step evaluates, its bounds too."""
        bounds = (tree for choice in self.choices for tree in (choice.low, choice.high))
        return [self.reward, *self.following, *bounds, *(t for draw in self.draws for t in draw.arguments)]


def following_choices(parameters: Mapping[str, Expr], chosen: Collection[str]) -> dict[str, Expr]:
    """The other parameters that change with the chosen ones, each in terms of those."""
    whole = inline_definitions({key: tree for key, tree in parameters.items() if key not in chosen})
    moving = dependents(whole.values(), map(name, chosen))
    return {key.value: tree for key, tree in whole.items() if tree in moving}


def build_step(
    system: System,
    states: Sequence[str],
    choices: Sequence[Choice],
    reward: Expr,
    terminal: Expr,
    discount: float,
    non_negative: Collection[str],
) -> Step:
    """From trees as a study binds them. The reward of an ODE's step is its discounted mean over the step."""
    model, keys = system.stepped, [choice.key for choice in choices]
    if system.blueprint.delays:
        raise StudyError(
            "a policy cannot be found for a model with a delay",
            "Keep the earlier value in a state of its own.",
        )
    if model.events:
        raise StudyError(
            f"a policy cannot be found for a model with events, such as '{model.events[0].name}'",
            "Write the change into the equations, with if(...).",
        )
    reward, terminal, *bounds = model.inline(
        [reward, terminal, *(tree for choice in choices for tree in (choice.low, choice.high))]
    )
    passed = [name(key) for key in non_negative]
    if model.stages:
        reaches = [
            (stage.point.get(TIME, TIME).args or (ZERO,))[-1].value / model.dt for stage in model.stages
        ]
        terms = zip(model.stages, reaches, strict=True)
        reward = add_up(stage.weight * discount**reach * stage.of([reward])[0] for stage, reach in terms)
    rates = dict(zip(model.states, model.rates, strict=True))
    visited = [
        *(rates[key] for key in non_negative),
        *(tree for stage in model.stages[1:] for tree in stage.of(passed)),
    ]
    _check_states(states_behind(model, unrolled([reward, terminal, *bounds, *map(name, states)])), states)
    lowest = minimum(*visited) if visited else ZERO
    reward, terminal, *moves = map(_checked, [reward, terminal, *(rates[key] for key in states)])
    trees = _with_values(system, keys, [reward, terminal, lowest, *bounds, *moves])
    (reward, terminal, lowest, *rest), draws = name_draws(trees)
    own = [choice._replace(low=rest[2 * k], high=rest[2 * k + 1]) for k, choice in enumerate(choices)]
    following = tuple(rest[len(bounds) :])
    step = Step(
        tuple(states), tuple(own), reward, following, terminal, without_noise(lowest, draws), tuple(draws)
    )
    _check_names(step)
    return step


def _checked(tree: Expr) -> Expr:
    """NaN where a requirement is unmet, even inside a comparison. ``unmet`` can still say which."""
    return tree if (flag := violated([tree])) is ZERO else tree + where(flag, math.nan, 0)


def _check_states(needed: Sequence[str], states: Sequence[str]) -> None:
    missing = [key for key in needed if key not in states]
    if any(key.startswith("$") for key in missing):
        raise StudyError(
            "a policy cannot be found for a model with hidden states, such as the slats of a conveyor",
            "Write it with ordinary stocks.",
        )
    if missing:
        raise StudyError(
            f"the outcome also depends on {listing(missing)}",
            "Give each such state a grid here, up to three in all, or hold it still with 'freeze'.",
            key=("over",),
        )


def _with_values(system: System, chosen: Sequence[str], trees: Sequence[Expr]) -> list[Expr]:
    """With numbers for the parameters, and what follows from those computed, so that noise of size zero is gone."""
    model, values = system.stepped, system.values()
    moving = following_choices(system.blueprint.parameters, chosen)
    fixed = {
        name(key): number(float(values[key]))
        for key in model.parameters
        if key not in moving and key not in chosen
    }
    whole = unrolled(replace_nodes(replace_nodes(trees, {name(k): t for k, t in moving.items()}), fixed))
    noisy = dependents(whole, [SEED])

    def computed(tree: Expr, args: list[Expr]) -> Expr:
        if args and all(arg.op == "number" for arg in args):
            return number(float(evaluate(rebuild(tree, args))))
        return ZERO if tree.op == "mul" and tree in noisy and ZERO in args else rebuild(tree, args)

    return fold(whole, computed)


def _check_names(step: Step) -> None:
    keys, drawn = [choice.key for choice in step.choices], {draw.key for draw in step.draws}
    if not {SEED.value, RUN.value}.isdisjoint(names_in(*step.trees)):
        raise StudyError("a policy cannot take the expectation over one of this model's draws")
    for position, choice in enumerate(step.choices):
        used, key = set(names_in(choice.low, choice.high)), ("within", choice.key)
        if used & drawn:
            raise StudyError(
                "a bound depends on noise that is drawn after the choice is made",
                f"Bound it by a state, or let the model take min({choice.key}, ...).",
                key=key,
            )
        if later := [other for other in keys[position:] if other in used]:
            raise StudyError(
                f"a bound depends on the choice of {later[0]}",
                "Use states, and choices listed earlier.",
                key=key,
            )
    if not (drawn | {*keys}).isdisjoint(names_in(step.terminal)):
        raise StudyError(
            "the terminal value depends on a choice or on noise",
            "Use states and parameters.",
            key=("terminal",),
        )
    acting = names_in(step.reward, *step.following, *(t for draw in step.draws for t in draw.arguments))
    for choice in step.choices:
        if choice.key not in acting:
            raise StudyError(
                f"'{choice.key}' changes neither the reward nor the states",
                "Choose a parameter that the equations use.",
                key=("within" if choice.options is None else "among", choice.key),
            )
