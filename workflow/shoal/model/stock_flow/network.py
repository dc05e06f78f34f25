"""A bound stock-and-flow model, whether it was written in a study or imported."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from shoal import limits
from shoal.errors import StudyError
from shoal.expression.evaluate import evaluate
from shoal.expression.tree import Expr, name, names_in, replace_nodes
from shoal.model.model import Event, Stepping

# The step of the run, which lowering replaces by its value.
DT = name("$dt")
# A time within this fraction of a step from a whole number of steps counts as that number.
STEP_TOLERANCE = 1e-7


@dataclass
class Stock:
    initial: Expr
    inflows: list[str] = field(default_factory=list)
    outflows: list[str] = field(default_factory=list)
    """In the order in which they are served when there is not enough for all."""
    non_negative: bool = False


@dataclass
class ModelBuilder:
    """Collects the parts of a ``Model`` for one way of stepping."""

    stepping: Stepping
    dt: float
    """NaN while a study is being checked, if the step comes from another analysis."""
    values: Mapping[str, float]
    """The values of the structural parameters."""
    constants: Mapping[Expr, Expr]
    """Each variable that a size uses, in terms of parameters."""
    parameters: dict[str, Expr]
    variables: dict[str, Expr]
    at_start: dict[str, Expr]
    """What a variable means inside an initial value, where that differs."""
    initial: dict[str, Expr] = field(default_factory=dict)
    equations: dict[str, Expr] = field(default_factory=dict)
    updates: dict[str, Expr] = field(default_factory=dict)

    def size(self, tree: Expr) -> float:
        """The value of one of a component's ``sizes``."""
        return float(evaluate(replace_nodes([tree], self.constants)[0], {**self.values, DT.value: self.dt}))


class Component(ABC):
    """A part whose states depend on the step or on parameters, such as a conveyor."""

    needs_steps: ClassVar[bool] = True

    @property
    @abstractmethod
    def description(self) -> str:
        """How a message names it."""

    def sizes(self) -> Iterable[Expr]:
        """The constant trees that decide how many states it has."""
        return ()

    @abstractmethod
    def add_to(self, builder: ModelBuilder) -> None:
        """Add its states, and the variables that it defines."""


@dataclass(kw_only=True)
class Network:
    """Trees may use any name, and ``DT``. Inside an initial value, every name means its value at the start."""

    parameters: dict[str, Expr] = field(default_factory=dict)
    variables: dict[str, Expr] = field(default_factory=dict)
    """The variables that no component defines. A flow is here with its rate before any limit."""
    stocks: dict[str, Stock] = field(default_factory=dict)
    """All stocks, including the conveyors."""
    flows: list[str] = field(default_factory=list)
    one_way: set[str] = field(default_factory=set)
    """The flows that are zero where their rate is negative."""
    components: dict[str, Component] = field(default_factory=dict)
    """A conveyor is under its stock's name."""
    at_start: dict[str, Expr] = field(default_factory=dict)
    """What a variable means inside an initial value, where that differs."""
    shown: tuple[str, ...] = ()
    start: float = 0.0
    events: tuple[Event, ...] = ()
    noise: dict[str, Expr] = field(default_factory=dict)
    """The noise terms, by stock."""
    backflows_first: bool = False
    """Whether an emptying stock serves the inflows that run backwards before its outflows, as in Stella."""


def dependencies_of(trees: Iterable[Expr], definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """The definitions that the trees need, directly or not."""
    found: dict[str, Expr] = {}
    waiting = names_in(*trees)
    while waiting:
        if (key := waiting.pop()) in definitions and key not in found:
            found[key] = definitions[key]
            waiting += names_in(found[key])
    return found


def whole_steps(what: str, length: float, dt: float, least: int = 0) -> int:
    """The number of steps, and so of states, that a length of time takes."""
    steps = length / dt
    if steps < 0:
        raise StudyError(f"{what} is {length:g}", "It cannot be negative.")
    if steps > limits.STATES.most:
        raise StudyError(
            f"{what}, {length:g}, takes more than {limits.STATES.most:,} steps of {dt:g}", "Use a longer dt."
        )
    if abs(steps - round(steps)) > STEP_TOLERANCE or round(steps) < least:
        near = [f"{k * dt:g}" for k in (math.floor(steps), math.ceil(steps)) if k >= least]
        raise StudyError(
            f"{what}, {length:.10g}, is not a whole number of steps of {dt:g}",
            f"Make it {' or '.join(near)}, or choose a dt that divides it.",
        )
    return round(steps)


def base_name(key: str) -> str:
    """A plain name without its subscripts."""
    return key.rpartition("[")[0] or key if key.endswith("]") else key
