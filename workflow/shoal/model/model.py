"""The one neutral model form, which is all that the engine and the analyses read."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple
from weakref import WeakValueDictionary

from shoal import limits
from shoal.errors import StudyError
from shoal.expression import arrays
from shoal.expression.tree import (
    COMPARISONS,
    TIME,
    Expr,
    add_up,
    apply,
    dependents,
    fold,
    maximum,
    name,
    names_in,
    node,
    rebuild,
    replace_nodes,
    walk,
    where,
)
from shoal.expression.vector_field import VectorField

Method = Literal["auto", "euler", "rk2", "rk4", "gillespie"]
Feed = Literal["conservative", "last_stage"]
# Times that differ by this share are one, which allows for rounding.
_SAME_TIME = 1e-12


@dataclass(frozen=True)
class Stepping:
    """How a model is to be run, as far as that changes its equations."""

    method: Method = "auto"
    dt: float | None = None
    feed: Feed = "conservative"
    freeze: tuple[str, ...] = ()
    ledger: bool = False
    """Whether to add the hidden states that the blueprint's ``remarks`` read."""
    tabulated: bool = False
    """Whether the ``shown`` names are read only as the columns of a table, and not inside a measure."""
    halved: bool = False
    """Whether ``dt`` is half of another run's, whose noise this run is to share."""

    @property
    def is_fixed(self) -> bool:
        return self.method not in ("auto", "gillespie")


class Stage(NamedTuple):
    """One evaluation inside a fixed step: its weight, and the time and states at which it is made."""

    weight: float
    point: Mapping[Expr, Expr]
    # At a step's end, switches in time are read just before it, since a jump there belongs to the next step.
    switch_time: Expr | None = None

    def of(self, trees: Iterable[Expr]) -> list[Expr]:
        roots, point = list(trees), dict(self.point)
        still = {n: n for n in walk(roots) if n.op == "held"}
        if self.switch_time is not None:
            stateful = dependents(roots, (key for key in point if key is not TIME))
            switches = [n for n in walk(roots) if n not in stateful and jumps(n)]
            point.update(
                zip(switches, replace_nodes(switches, {TIME: self.switch_time, **still}), strict=True)
            )
        return replace_nodes(roots, point | still)


def jumps(tree: Expr) -> bool:
    return tree.op in (*COMPARISONS, "floor") or (tree.op == "lookup" and tree.value.shape == "hold")


class Event(NamedTuple):
    """New values for some states: at the times ``at``, ``every`` so often from ``first``, or ``when`` a condition
    turns true."""

    name: str
    at: tuple[Expr, ...]
    every: Expr | None
    first: Expr | None
    when: Expr | None
    changes: tuple[tuple[str, Expr], ...]

    @property
    def trees(self) -> list[Expr]:
        """Those that are evaluated during a run."""
        return [*(tree for _, tree in self.changes), *([] if self.when is None else [self.when])]

    @property
    def times(self) -> list[Expr]:
        return [*self.at, *(time for time in (self.first, self.every) if time is not None)]

    def mapped(self, change: Callable[[list[Expr]], list[Expr]]) -> Event:
        """With its ``trees`` changed."""
        new = change(self.trees)
        changes = tuple((key, tree) for (key, _), tree in zip(self.changes, new, strict=False))
        return self._replace(changes=changes, when=None if self.when is None else new[-1])

    def after(self, time: float) -> Event:
        """Without its firings up to a time."""
        passed = time + _SAME_TIME * max(abs(time), 1)
        first = self.first
        if first is not None and self.every is not None:
            first += self.every * maximum(apply("floor", (passed - first) / self.every) + 1, 0)
        return self._replace(at=tuple(where(at > passed, at, time - 1) for at in self.at), first=first)

    def among(self, states: Collection[str]) -> Event:
        return self._replace(changes=tuple(change for change in self.changes if change[0] in states))


class Jump(NamedTuple):
    """A flow that moves one individual at a time."""

    name: str
    rate: Expr
    moves: tuple[tuple[str, int], ...]
    """The states that it changes, each with 1 or -1."""


@dataclass(frozen=True, eq=False)
class Model:
    """Bound trees over plain names. Names that start with ``$`` are the package's own and never shown.

    ``parameters`` and ``initial`` may use each other, where a state's name means its initial value.
    ``equations`` give a map's next values or an ODE's derivatives. An ODE that is to be run in fixed steps
    may also have ``updates``: states that hold still during a step and take a new value at its end.
    """

    kind: Literal["map", "ode"]
    parameters: Mapping[str, Expr]
    initial: Mapping[str, Expr]
    variables: Mapping[str, Expr]
    equations: Mapping[str, Expr]
    shown: tuple[str, ...]
    """The columns of a trajectory."""
    start: float = 0.0
    updates: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    non_negative: frozenset[str] = frozenset()
    """States whose undershoot of zero, by rounding or within the tolerance, the method removes."""
    belts: frozenset[str] = frozenset()
    """The variables that are stocks, each the sum of hidden states."""
    dt: float = 1.0
    stages: tuple[Stage, ...] = ()
    """Present on a map that stands for an ODE in fixed steps."""
    events: tuple[Event, ...] = ()
    """In the order in which they fire at one time. ``System`` inlines their trees, and the next two."""
    jumps: tuple[Jump, ...] = ()
    """Under ``gillespie``, they alone move the states, whose equations are zero."""
    requirements: tuple[Expr, ...] = ()
    """Trees made by ``required``, which must hold at every point of a run."""
    diffusion: tuple[str, ...] = ()
    """The states of an ODE that have a noise term, among the variables. ``discretise`` makes them draws."""
    lags: tuple[Expr, ...] = ()
    """The ``delay`` nodes of an ODE. Each has a state as its ``value``, and the delay and the time as its ``args``."""
    slopes: tuple[tuple[Expr, ...], ...] = ()
    """With lags and fixed steps of high order: the rates of the ODE's states at the first stage, and at the last."""

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.equations)

    @cached_property
    def _inlined(self) -> dict[Expr, Expr]:
        return inline_definitions(self.variables)

    def inline(self, trees: Iterable[Expr]) -> list[Expr]:
        """The trees in terms of states, parameters and time alone."""
        return replace_nodes(trees, self._inlined)

    @cached_property
    def rates(self) -> tuple[Expr, ...]:
        """The equations, inlined, in the order of ``states``."""
        return tuple(self.inline(self.equations.values()))

    @cached_property
    def dynamics(self) -> Model:
        """The equations alone. Models that differ only in their values share it, and so their programs."""
        stages = tuple((stage.weight, stage.switch_time, *stage.point.items()) for stage in self.stages)
        key = (
            self.kind,
            self.states,
            self.rates,
            self.start,
            self.dt,
            self.non_negative,
            stages,
            self.events,
            self.jumps,
            self.requirements,
            self.diffusion,
            self.lags,
        )
        bare = replace(
            self,
            parameters={},
            initial={},
            variables={},
            equations=dict(zip(self.states, self.rates, strict=True)),
        )
        return _DYNAMICS.setdefault(key, bare)

    @cached_property
    def field(self) -> VectorField:
        return VectorField(self.rates, self.states) if self.dynamics is self else self.dynamics.field

    @cached_property
    def work(self) -> int:
        """The number of operations in one evaluation of the rates."""
        return arrays.work(self.rates)

    @cached_property
    def is_autonomous(self) -> bool:
        if self.lags:
            return self.without_lags.is_autonomous
        timed = TIME.value in names_in(*self.trees) or any(event.when is None for event in self.events)
        return not (timed or self.jumps)

    @cached_property
    def without_lags(self) -> Model:
        """With each delayed state read at the present time, which leaves the equilibria as they are."""
        if not self.lags:
            return self
        variables, equations = (
            dict(zip(part, present(part.values()), strict=True)) for part in (self.variables, self.equations)
        )
        events = tuple(event.mapped(present) for event in self.events)
        return replace(self, variables=variables, equations=equations, events=events, lags=(), slopes=())

    @property
    def trees(self) -> list[Expr]:
        """All that a run evaluates: the rates, those of the jumps, and the trees and times of the events."""
        events = (tree for event in self.events for tree in (*event.trees, *event.times))
        return [*self.rates, *(jump.rate for jump in self.jumps), *events]

    @cached_property
    def draws_noise(self) -> bool:
        return bool(self.jumps or self.diffusion) or any(tree.op == "random" for tree in walk(self.trees))

    def resumed(self, time: float) -> Model:
        """The same model from a later start, with initial values that follow the events of that time."""
        return dataclasses.replace(self, start=time, events=tuple(event.after(time) for event in self.events))

    def unrolled(self) -> Model:
        """The same model without arrays, for work that must tell every element's terms apart."""
        parts = {key: getattr(self, key) for key in ("parameters", "initial", "variables", "equations")}
        if not (
            operations := arrays.work(
                (tree for part in parts.values() for tree in part.values()), arrays_only=True
            )
        ):
            return self
        limits.MODEL_TERMS.check(operations)
        plain: dict[str, Any] = {
            key: dict(zip(part, arrays.unrolled(part.values()), strict=True)) for key, part in parts.items()
        }
        return replace(self, **plain)

    def over_step(self, tree: Expr) -> Expr:
        """The integral of an inlined tree over one fixed step, by the model's method."""
        return self.dt * add_up(stage.weight * stage.of([tree])[0] for stage in self.stages)

    def with_fixed(self, keys: frozenset[str]) -> Model:
        """With these parameters written into the equations, as variables are."""
        if not keys:
            return self
        fixed = {key: tree for key, tree in self.parameters.items() if key in keys}
        others, whole = {k: v for k, v in self.parameters.items() if k not in keys}, inline_definitions(fixed)
        parameters, initial = (
            dict(zip(part, replace_nodes(part.values(), whole), strict=True))
            for part in (others, self.initial)
        )
        return replace(self, parameters=parameters, initial=initial, variables={**fixed, **self.variables})

    def frozen(self, states: Iterable[str]) -> Model:
        """The model with these states held at their initial values, as parameters."""
        still = {state: self.initial[state] for state in states if state in self.initial}
        if not still:
            return self

        def rest(trees: Mapping[str, Expr]) -> dict[str, Expr]:
            return {key: tree for key, tree in trees.items() if key not in still}

        return replace(
            self,
            parameters={**self.parameters, **still},
            initial=rest(self.initial),
            equations=rest(self.equations),
            updates=rest(self.updates),
            diffusion=tuple(key for key in self.diffusion if key not in still),
            events=tuple(event.among({*self.equations} - {*still}) for event in self.events),
        )


_DYNAMICS: WeakValueDictionary[tuple[object, ...], Model] = WeakValueDictionary()


def present(trees: Iterable[Expr]) -> list[Expr]:
    """With each delayed state read at the present time."""
    return fold(trees, lambda tree, args: name(tree.value) if tree.op == "delay" else rebuild(tree, args))


def integral(tree: Expr) -> Expr:
    """For ``updates`` and variables: the integral of ``tree`` over the step about to be taken."""
    return node("integral", (tree,))


def last_stage(tree: Expr) -> Expr:
    """For ``updates`` and variables: ``tree`` at the last stage of the step about to be taken."""
    return node("last_stage", (tree,))


def held(tree: Expr) -> Expr:
    """For a model in fixed steps: ``tree`` at the start of the step, whatever the stage."""
    return node("held", (tree,))


def initial_parameter(key: str) -> str:
    """The parameter through which a variable is swept: a belt's initial value, or a constant flow's rate."""
    return f"$initial {key}"


def _through_definitions(definitions: Mapping[str, Expr]) -> Iterator[Expr]:
    """Each node once, after its arguments, and each defined name after its definition."""
    seen: set[Expr] = set()
    open_names: dict[str, None] = {}
    waiting = [(name(key), False) for key in reversed(list(definitions))]
    while waiting:
        tree, ready = waiting.pop()
        is_defined = tree.op == "name" and tree.value in definitions
        if ready:
            if is_defined:
                del open_names[tree.value]
            seen.add(tree)
            yield tree
        elif is_defined and tree.value in open_names:
            circle = [*itertools.dropwhile(tree.value.__ne__, open_names), tree.value]
            shown = circle if len(circle) < 12 else [*circle[:10], "…", circle[-1]]
            raise StudyError(
                f"circular definition: {' → '.join(shown)}",
                "Define one of these without the others.",
                key=(circle[0],),
            )
        elif tree not in seen:
            if is_defined:
                open_names[tree.value] = None
            below = (definitions[tree.value],) if is_defined else tree.args[::-1]
            waiting += [(tree, True), *((arg, False) for arg in below)]


def in_order(definitions: Mapping[str, Expr]) -> list[str]:
    """The names, each after those it uses. A circle is a StudyError whose key is one of its names."""
    return [n.value for n in _through_definitions(definitions) if n.op == "name" and n.value in definitions]


def inline_definitions(definitions: Mapping[str, Expr]) -> dict[Expr, Expr]:
    """Each name's tree with all the other definitions substituted into it."""
    done: dict[Expr, Expr] = {}
    for tree in _through_definitions(definitions):
        is_defined = tree.op == "name" and tree.value in definitions
        done[tree] = (
            done[definitions[tree.value]] if is_defined else rebuild(tree, [done[arg] for arg in tree.args])
        )
    return {name(key): done[name(key)] for key in definitions}
