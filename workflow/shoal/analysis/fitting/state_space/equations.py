"""A map with noise, rewritten as a function of its states and of standard normal draws."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from shoal.errors import StudyError
from shoal.expression.arrays import unrolled
from shoal.expression.derivative import tangent
from shoal.expression.special import normal_cdf
from shoal.expression.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    equal,
    name,
    names_in,
    replace_nodes,
    walk,
    where,
)
from shoal.model.model import Model, inline_definitions

LAST = name("$last time")
"""The time of a run's last data, after which its states stay as they are."""
# The work of a step grows with the cube of the number of states and draws.
_MOST_UNKNOWNS = 60


def initial_input(state: str) -> str:
    """The input that holds an initial value which is not random."""
    return f"$given {state}"


@dataclass(frozen=True, eq=False)
class Equations:
    """A run has a *stage* for each time, and one before them all, in which the draws make the initial state."""

    start: float
    states: Sequence[Expr]
    draws: Sequence[Expr]
    firsts: Sequence[Expr]
    steps: Sequence[Expr]
    observed: Sequence[Expr]
    shown: Mapping[str, Expr]
    """The model's states and variables, by name."""
    scales: Sequence[Expr]
    """The standard deviations of the draws of a step."""

    @property
    def unknowns(self) -> list[Expr]:
        """Of one stage."""
        return [*self.draws, *self.states]

    @cached_property
    def transition(self) -> list[Expr]:
        """The states of the next stage."""
        return [
            where(self.start > TIME, first, where(TIME < LAST, step, state))
            for first, step, state in zip(self.firsts, self.steps, self.states, strict=True)
        ]

    def gradients(self, trees: Sequence[Expr]) -> list[list[Expr]]:
        """By unknown and tree."""
        return [tangent(trees, {unknown.value: ONE}) for unknown in self.unknowns]

    @cached_property
    def _multiplied(self) -> set[Expr]:
        """The nodes that noise changes by a factor, and the states that they give."""
        found = set[Expr]()
        roots = [*self.steps, *self.observed, *self.shown.values()]
        noisy = dependents(roots, self.draws)
        for _ in self.states:
            for tree in walk(roots):
                if (tree.op == "exp" and tree in noisy) or (
                    tree.op in ("mul", "div", "max") and not found.isdisjoint(tree.args)
                ):
                    found.add(tree)
            if found >= (
                more := {x for x, step in zip(self.states, self.steps, strict=True) if step in found}
            ):
                break
            found |= more
        return found | {tree for tree in dependents(roots, found) if _is_product_with(tree, found)}

    def is_multiplied(self, tree: Expr) -> bool:
        """Whether a state or a tree is nearer to normal on a logarithmic scale."""
        return tree in self._multiplied

    def is_noisy_at_start(self, tree: Expr) -> bool:
        (first,) = replace_nodes([tree], dict(zip(self.states, self.firsts, strict=True)))
        return not set(self.draws).isdisjoint(walk([first]))


def _is_product_with(tree: Expr, factors: Collection[Expr]) -> bool:
    return any(part in factors for part in walk([tree], stop=lambda n: n.op not in ("mul", "div")))


def _uniforms(trees: Iterable[Expr]) -> dict[float, Expr]:
    """By its stream, the first of the two uniform numbers of each draw."""
    return {n.args[-1].value: n for n in walk(trees) if n.op == "random" and n.args[-1].value % 2 == 0}


def _radius(uniform: Expr) -> Expr:
    return apply("sqrt", -2 * apply("log", uniform))


def _as_functions_of(trees: Sequence[Expr], normals: Mapping[float, Expr]) -> list[Expr]:
    """The trees with a standard normal value in place of each draw's own. A uniform draw is its probability."""
    changes: dict[Expr, Expr] = {}
    for stream, uniform in _uniforms(trees).items():
        angle = apply("cos", 2 * math.pi * apply("random", *uniform.args[:-1], stream + 1))
        changes |= {_radius(uniform): normals[stream], angle: ONE, uniform: normal_cdf(normals[stream])}
    return replace_nodes(trees, changes)


def _check_kind(model: Model) -> None:
    if model.kind != "map" or model.stages:
        raise StudyError(
            "process noise is for maps, and this model runs in continuous time",
            "Write its steps as 'kind: map', with a draw such as lognormal(0, sd), or remove 'process_noise'.",
        )
    if model.events:
        raise StudyError(
            "a state-space fit cannot have 'events'",
            "Write them into the equations, as in if(time == 10, N/2, N).",
        )


def equations_of(model: Model, observed: Sequence[Expr], given: Collection[str]) -> Equations:
    """``observed`` are inlined. The initial values of the states that are ``given`` come from outside the model."""
    _check_kind(model)
    states, own = [*map(name, model.states)], [key for key in model.shown if not key.startswith("$")]
    count = len(states)
    trees = unrolled([*model.rates, *observed, *model.inline(map(name, own))])
    whole = inline_definitions({key: tree for key, tree in model.initial.items() if key not in given})
    inputs = {state: name(initial_input(state.value)) for state in states}
    firsts = [whole[state] if _uniforms([whole.get(state, state)]) else state for state in states]
    firsts = replace_nodes(unrolled(firsts), inputs)
    stepping, starting = _uniforms(trees[: count + len(observed)]), _uniforms(firsts)
    if not (stepping or starting):
        raise StudyError(
            "the model has no noise to integrate out",
            "Add a draw to an equation, as in N*lognormal(0, sd), and estimate its sd; or remove 'process_noise'.",
        )
    draws = [name(f"$draw {j}") for j in range(max(len(stepping), len(starting)))]
    if count + len(draws) > _MOST_UNKNOWNS:
        raise StudyError(
            f"a state-space fit takes at most {_MOST_UNKNOWNS} states and draws together",
            "Use fewer classes, or let them share a draw.",
        )
    normals, early = dict(zip(stepping, draws, strict=False)), dict(zip(starting, draws, strict=False))
    firsts = _as_functions_of(firsts, early)
    # A variable's draw that the initial state uses is the same in the first step, so a state carries it there.
    carried = {stream: name(f"$carried {stream}") for stream in starting if stream in stepping}
    normals |= {stream: where(equal(TIME, model.start), x, normals[stream]) for stream, x in carried.items()}
    # A draw that moves nothing that is fitted is held at its median.
    normals = dict.fromkeys(_uniforms(trees), ZERO) | normals
    radii = {_radius(uniform) for uniform in stepping.values()}
    scales = [n.args[0] for n in walk(trees) if n.op == "mul" and n.args[1] in radii]
    trees = _as_functions_of(trees, normals)
    for used, roots in ((stepping, trees[: count + len(observed)]), (starting, firsts)):
        for draw in draws[: len(used)]:
            if all(slope is ZERO for slope in tangent(roots, {draw.value: ONE})):
                raise StudyError(
                    "a draw acts only through a comparison or rounding, and such jumps cannot be integrated out",
                    "Fit a model whose noise changes the states smoothly, as N*lognormal(0, sd) does.",
                )
    shown = dict(zip(own, trees[count + len(observed) :], strict=True))
    return Equations(
        model.start,
        [*states, *carried.values()],
        draws,
        [*firsts, *(early[stream] for stream in carried)],
        [*trees[:count], *carried.values()],
        trees[count : count + len(observed)],
        {
            key: tree
            for key, tree in shown.items()
            if not any(w.startswith("$column") for w in names_in(tree))
        },
        scales,
    )
