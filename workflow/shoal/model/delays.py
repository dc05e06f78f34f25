"""``delay(e, tau)``: from the node that binding leaves to what a run needs.

A map keeps the earlier values of ``e`` in hidden states. In an ODE the delay is moved down to the states in ``e``,
each of which becomes a ``delay`` node that the solver reads from its history.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

from shoal import limits
from shoal.errors import StudyError
from shoal.expression.evaluate import evaluate
from shoal.expression.functions import check_arguments
from shoal.expression.tree import (
    TIME,
    ZERO,
    Expr,
    equal,
    fold,
    is_finite,
    maximum,
    name,
    names_in,
    node,
    number,
    rebuild,
    replace_nodes,
    required,
    walk,
    where,
)
from shoal.model.model import Model
from shoal.model.namespace import Bind, Extension, Namespace

_WRITTEN = "written delay"
MEMORY = "$delay("
"""How the names of the states that hold a map's past begin."""
# A delay within this share of a step from a whole number of steps counts as that number.
_WHOLE_STEP = 1e-9


@dataclass
class DelayBinder:
    """The extension that binds ``delay`` in a model's own definitions, and passes all else to ``other``."""

    space: Namespace
    other: Extension | None
    times: list[Expr] = field(default_factory=list)
    """The length of each delay that it has bound."""

    def __call__(self, tree: Expr, bind: Bind) -> Expr | None:
        if tree.op != "call" or tree.value != "delay" or "delay" in self.space.lookups:
            return self.other(tree, bind) if self.other else None
        check_arguments("delay(e, tau)", len(tree.args), 2, 2)
        value, length = map(bind, tree.args)
        for used in names_in(length):
            if self.space.roles.get(used) not in ("parameter", "variable"):
                raise _not_constant("this delay", used)
        if not names_in(length) and not evaluate(length) >= 0:
            raise StudyError(f"a delay cannot be {evaluate(length):g}", "Give a time of 0 or more.")
        self.times.append(length)
        return node(_WRITTEN, (value, length, TIME))


def _not_constant(which: str, used: str) -> StudyError:
    return StudyError(
        f"the length of {which} depends on '{used.lstrip('$')}', which is no parameter",
        "Write delay(e, tau) with a number or an expression of parameters for tau.",
    )


def at_start(trees: Mapping[str, Expr]) -> dict[str, Expr]:
    """Initial values, in which a delay makes no difference."""
    return _changed(trees, lambda tree, args: args[0] if tree.op == _WRITTEN else rebuild(tree, args))


def _changed(trees: Mapping[str, Expr], rule: Callable[[Expr, list[Expr]], Expr]) -> dict[str, Expr]:
    return dict(zip(trees, fold(trees.values(), rule), strict=True))


def with_delays(model: Model, values: Mapping[str, float]) -> Model:
    """``values`` are those of the structural parameters, among which are a map's delays."""
    events = {f"the event {event.name}": event.trees for event in model.events}
    defined = {**model.variables, **model.equations, **model.updates}
    owners: dict[Expr, str] = {}
    for owner, trees in (
        {f"the equation for {key}": [tree] for key, tree in defined.items()} | events
    ).items():
        for tree in walk(trees):
            if tree.op == _WRITTEN:
                owners.setdefault(model.inline([tree.args[1]])[0], owner)
    for length, owner in owners.items():
        for used in names_in(length):
            if used not in (values if model.kind == "map" else model.parameters):
                raise _not_constant(f"the delay in {owner}", used)
    lowering = (_Chains if model.kind == "map" else _Lags)(model, values, owners)

    def lowered(trees: Collection[Expr]) -> list[Expr]:
        return fold(model.inline(trees), lowering.rule)

    variables, equations, updates = (
        dict(zip(part, lowered(part.values()), strict=True))
        for part in (model.variables, model.equations, model.updates)
    )
    return lowering.finished(
        replace(
            model,
            parameters=at_start(model.parameters),
            initial=at_start(model.initial),
            variables=variables,
            equations=equations,
            updates=updates,
            events=tuple(event.mapped(lowered) for event in model.events),
        )
    )


@dataclass
class _Lags:
    model: Model
    values: Mapping[str, float]
    owners: Mapping[Expr, str]
    """Where each length of a delay is first written."""

    def rule(self, tree: Expr, args: list[Expr]) -> Expr:
        if tree.op != _WRITTEN:
            return rebuild(tree, args)
        value, length, _ = args
        if length is ZERO:
            return value
        earlier = {TIME: maximum(TIME - length, self.model.start)}
        for leaf in walk([value]):
            if leaf.op == "delay":
                earlier[leaf] = self._lag(leaf.value, leaf.args[0] + length)
            elif leaf.op == "name" and leaf.value in self.model.initial:
                earlier[leaf] = self._lag(leaf.value, length)
        return replace_nodes([value], earlier)[0]

    def _lag(self, state: str, length: Expr) -> Expr:
        lag = node("delay", (length, TIME), state)
        return lag if length.op == "number" else where(equal(length, 0), name(state), lag)

    def finished(self, model: Model) -> Model:
        trees = [*model.variables.values(), *model.updates.values(), *model.trees]
        lengths = tuple(
            required((tau >= 0) & is_finite(tau), tau, f"the delay in {owner} is {{}}, and must be 0 or more")
            for tau, owner in self.owners.items()
            if not (tau.op == "number" and 0 <= tau.value < math.inf)
        )
        lags = tuple(tree for tree in walk(trees) if tree.op == "delay")
        return replace(model, lags=lags, requirements=(*model.requirements, *lengths))


@dataclass
class _Chains(_Lags):
    chains: dict[Expr, list[Expr]] = field(default_factory=dict)
    """For each delayed tree: itself, and the states that hold it one step ago, two steps ago, and so on."""

    def rule(self, tree: Expr, args: list[Expr]) -> Expr:
        if tree.op != _WRITTEN:
            return rebuild(tree, args)
        steps = float(evaluate(args[1], self.values))
        if math.isnan(steps):  # it waits for another analysis; the model can be checked, but not run
            return args[0] + math.nan
        limits.STATES.check(steps)
        if steps < 0 or abs(steps - round(steps)) > _WHOLE_STEP:
            raise StudyError(
                f"the delay in {self.owners[args[1]]} is {steps:g}",
                "In a map, give a whole number of steps, from 0 up.",
            )
        chain = self.chains.setdefault(args[0], [args[0]])
        label = self._label(args[0], tree.args[0])
        chain += [name(f"{MEMORY}{label}, {k})") for k in range(len(chain), round(steps) + 1)]
        return chain[round(steps)]

    @cached_property
    def _variables(self) -> dict[Expr, str]:
        return dict(zip(self.model.inline(self.model.variables.values()), self.model.variables, strict=True))

    def _label(self, value: Expr, inlined: Expr) -> str:
        """What messages and matrices call a delayed tree: its name, if it has one."""
        if inlined.op == "name":
            return str(inlined.value).lstrip("$")
        return self._variables.get(inlined, f"term {list(self.chains).index(value) + 1}")

    def finished(self, model: Model) -> Model:
        initial, equations = dict(model.initial), dict(model.equations)
        for chain in self.chains.values():
            (first,) = replace_nodes(chain[:1], {TIME: number(model.start)})
            for newer, older in pairwise(chain):
                initial[older.value], equations[older.value] = first, newer
        return replace(model, initial=initial, equations=equations)
