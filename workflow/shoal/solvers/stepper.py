"""What the loop asks of a stepper, and the points and steps that it shows to observers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, NamedTuple, TypeAlias

from shoal.engine.program import ProgramBuilder
from shoal.expression.arrays import array_name, elements
from shoal.expression.tree import ONE, TIME, ZERO, Expr, Operand, name, replace_nodes
from shoal.model.model import Model
from shoal.model.stock_flow.individuals import snapped
from shoal.solvers.request import END

# Why a run ended early.
STUCK, OUT_OF_STEPS, ENDLESS_EVENTS, UNMET, OUT_OF_MEMORY, UNMET_IN_EVENT = 1, 2, 3, 4, 5, 6
Changes: TypeAlias = Mapping[Expr, Operand]
_NONE: Changes = MappingProxyType({})


def initial_state(model: Model) -> Expr:
    """The input that holds the state at the start."""
    return array_name("$state", len(model.states))


def first_state(model: Model) -> Expr:
    """That input, without the rounding errors of what must be whole individuals."""
    return snapped(initial_state(model)) if model.jumps else initial_state(model)


@dataclass(frozen=True)
class Point:
    """A time and a state, as trees of registers."""

    time: Expr
    state: Expr
    frame: Frame

    def of(self, tree: Expr) -> Expr:
        """A tree of the model's states, parameters and time, at this point."""
        return replace_nodes([self.frame.bound(tree)], {TIME: self.time, self.frame.state: self.state})[0]


class Frame:
    """The model's states as the first elements of one array."""

    def __init__(self, model: Model, size: int) -> None:
        self.state = array_name("$argument", size)
        self._places = dict(zip(map(name, model.states), elements(self.state, size), strict=False))

    def bound(self, tree: Expr) -> Expr:
        return replace_nodes([tree], self._places)[0]


class Window(NamedTuple):
    """A tree between two times that depend on parameters alone."""

    of: Expr
    start: Expr
    stop: Expr


class Step(NamedTuple):
    """An attempted step."""

    after: Point
    size: Expr
    sound: Expr
    """Whether it is finite, and within the tolerance."""


def hermite(before: Expr, after: Expr, first: Expr, last: Expr) -> list[Expr]:
    """The cubic interpolant of a step, from its two states and their slopes times its size."""
    rise = after - before
    return [before, rise, first - rise, 2 * rise - (first + last)]


class Review(NamedTuple):
    """What an observer makes of an attempted step."""

    changes: Changes = _NONE
    """Made if the step is accepted."""
    share: Expr = ONE
    """Below 1, the step is tried again at this share of its size. Only adaptive steppers heed it."""
    done: Expr = ZERO
    """Whether the run ends with this step, if it is accepted."""


class Observation(NamedTuple):
    """What an observer makes of the current point. After a rejected step it sees the same point again."""

    outputs: Mapping[str, Expr] = MappingProxyType({})
    changes: Changes = _NONE
    stops: Sequence[Expr] = ()
    """Times that an adaptive step must not pass. Those that are not ahead are ignored."""
    done: Expr = ZERO
    review: Callable[[Step], Review] | None = None
    unmet: Expr = ZERO
    """Whether what it reads here rests on an unmet requirement, which fails the run."""


class Observer(ABC):
    """Something to keep from a run. Subclasses are frozen dataclasses, so that equal requests share a program."""

    def windows(self) -> Sequence[Window]:
        """What it needs the integrals of, or the steps to follow."""
        return ()

    def conditions(self) -> Sequence[Expr]:
        """The trees whose switches must be located."""
        return ()

    def measured(self) -> Sequence[Expr]:
        """The trees whose requirements must hold wherever it reads them."""
        return [*(window.of for window in self.windows()), *self.conditions()]

    @abstractmethod
    def observe(self, run: Stepper) -> Observation: ...


class Stepper(ABC):
    """Takes a run from one point to the next. It owns the registers of the time and the state."""

    is_discrete: bool
    now: Point
    state: Expr
    """The register. It may be changed before a step is attempted."""
    initial: Expr
    """Its value at the start."""
    stride = 1
    """The number of steps from one point to the next."""
    position: Expr
    """Where the run is: the number of a fixed step, or else the time."""
    steps: Expr
    """The number taken in this run."""
    crossings = ZERO
    """The number of steps that crossed a located switch."""
    interpolant_terms: ClassVar[int] = 0

    def __init__(self, builder: ProgramBuilder, model: Model, observers: Sequence[Observer]) -> None:
        self.builder, self.model, self.observers = builder, model, observers
        self.failure = builder.register(0)

    @abstractmethod
    def position_of(self, time: Expr) -> Expr: ...

    @abstractmethod
    def tolerance_in_time(self, time: Expr) -> Expr:
        """What is this much later than a time is still at it."""

    def instant(self, time: Expr) -> Expr:
        """A length of time in which nothing can be resolved."""
        return ZERO

    @abstractmethod
    def integral(self, window: Window) -> Observation:
        """With the output ``total``: a map's sum, ends included, or else the integral."""

    def observe(self) -> Observation:
        """The stepper's own stops and outputs."""
        return Observation()

    def smooth(self, tree: Expr) -> Expr:
        """The tree as it goes on through the coming step, past any jump at its end."""
        return tree

    def shown(self, tree: Expr) -> Expr:
        """The tree as results show it."""
        return tree

    @property
    def smooth_rates(self) -> Sequence[Expr]:
        return self.model.rates

    @property
    def is_over(self) -> Expr:
        return self.position >= self.position_of(END)

    @abstractmethod
    def attempt(self, stops: Sequence[Expr]) -> Step: ...

    def interpolant(self, step: Step) -> list[Expr]:
        """The state during the step, for a model with delays: the coefficients of ``history.interpolated``."""
        raise NotImplementedError

    @abstractmethod
    def conclude(self, step: Step, going: Expr, share: Expr) -> tuple[Expr, Changes]:
        """Whether the step is accepted, and the new values of the stepper's registers."""
