"""The step-size controller that the adaptive methods share, with a time and a step size for each lane.

Steps end exactly on every switch and on every time that is read, so nothing is interpolated. The tolerance is
relative to each state however small, since a rare population may come back.
"""

from __future__ import annotations

import math
import sys
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from shoal.engine.program import ProgramBuilder
from shoal.expression.arrays import constant, element, largest, scatter, stack, total
from shoal.expression.derivative import ROUNDING, rounding_bound
from shoal.expression.tree import (
    TIME,
    ZERO,
    Expr,
    Operand,
    add_up,
    apply,
    equal,
    maximum,
    name,
    where,
)
from shoal.model.model import Model
from shoal.solvers.request import ATOL, END, RTOL, START
from shoal.solvers.rounding import with_ratios_first, without_rounding_below_zero
from shoal.solvers.stepper import (
    OUT_OF_STEPS,
    STUCK,
    Changes,
    Frame,
    Observation,
    Observer,
    Point,
    Step,
    Stepper,
    Window,
    first_state,
)
from shoal.solvers.switches import FIRST_STEP, Switches, resolution

BUDGET = name("$budget")
"""The input that limits the number of attempts."""
# A state that leaves zero has no size of its own yet. Until it has, it may err by this share of the largest state.
_FLOOR_AT_ZERO = 1e-50
# A state that underflows is held at the smallest double, and may err by a million times that while it declines.
SMALLEST = sys.float_info.min
_FLOOR_WHILE_HELD, _RTOL_WHILE_HELD = 1e6 * SMALLEST, 1e-6
# It is let go above the first size. If it is still below the second, it has grown there, and was not put there.
_RELEASED, _REGROWN = 1e-200, 1e-180
# A step shorter than this share of the time would not change the time.
_SHORTEST_STEP, _SHORTEST_AT_ZERO = 1e-15, 1e-200
# At the shortest step, an error up to this many tolerances is a jump in the equations, and not a blow-up.
_JUMP_ERROR = 1e5
# A state is put at zero once it would get there within this many of the shortest steps.
_ARRIVING = 1000
# A step that crosses a switch is accepted untested if it is this much shorter than the error control allows.
_NEGLIGIBLE_STEP = 1e-6


def weighted(weights: Mapping[int, float], terms: Sequence[Expr]) -> Expr:
    return add_up(weight * terms[k] for k, weight in weights.items())


def larger(a: Operand, b: Expr) -> Expr:
    """The larger, or ``a`` if ``b`` is NaN: one instruction, where ``maximum`` takes three."""
    return where(b > a, b, a)


def smaller(a: Operand, b: Expr) -> Expr:
    return where(b < a, b, a)


class ContinuousStepper(Stepper):
    """Its steps may end at any time."""

    is_discrete = False

    def position_of(self, time: Expr) -> Expr:
        return time

    def tolerance_in_time(self, time: Expr) -> Expr:
        return resolution(time)

    def instant(self, time: Expr) -> Expr:
        return resolution(time)

    def next_stop(self, stops: Iterable[Expr]) -> Expr:
        """The first of these times that lies ahead, or the end of the run."""
        stop = END
        for other in stops:
            stop = where(other > self.position, smaller(stop, other), stop)
        return stop


class AdaptiveStepper(ContinuousStepper):
    """The state has one more element for each window: its running integral.

    All subclasses have the same registers, so one can resume where another paused. The output ``regrown`` is the
    first state that came back after it had underflowed, counted from the last, or 0.
    """

    error_root: ClassVar[int]
    """The next step is about this root of the error shorter."""

    def __init__(
        self, builder: ProgramBuilder, model: Model, observers: Sequence[Observer], sliding: bool = False
    ) -> None:
        super().__init__(builder, model, observers)
        self._windows = list(dict.fromkeys(window for own in observers for window in own.windows()))
        count = len(model.states)
        size = max(count + len(self._windows), 1)
        self.initial = first = scatter(first_state(model), np.arange(count), size) if count else ZERO
        self.position = self.time = builder.register(START)
        self.state, self._floor, self._held = (builder.register(value, size) for value in (first, 0, 0))
        self._size, self._attempts, self.steps, self._regrown = builder.registers([FIRST_STEP, 0, 0, 0])
        self._scale = where(largest(abs(first)) > 0, largest(abs(first)), 1)
        self.frame = Frame(model, size)
        self._start = Point(self.time, self.state, self.frame)
        self.now = Point(
            self.time, where(self._held & (abs(self.state) <= _RELEASED), 0, self.state), self.frame
        )
        conditions = [tree for own in observers for tree in own.conditions()]
        conditions += [event.when for event in model.events if event.when is not None]
        trees = [*(window.of for window in self._windows), *conditions]
        self._switches = Switches(builder, model, trees, self._start, self._size, sliding)
        integrands = [
            where((self.time >= start) & (self.time < stop), self.smooth(tree), 0)
            for tree, start, stop in self._windows
        ]
        self.equations = self.frame.bound(with_ratios_first(stack([*self.smooth_rates, *integrands]), model))
        """The rates of the whole state, as a tree of ``TIME`` and ``frame.state``."""
        self.rates = builder.function(self.equations, [TIME, self.frame.state], inline=not model.lags)
        self.crossings = self._switches.crossings

    @abstractmethod
    def integrate(self, size: Expr) -> tuple[Expr, Expr]:
        """The state after a step, and the square of its error, which is below 1 if within the ``tolerance``."""

    def tolerance(self, new: Expr, duration: Expr) -> Expr:
        """The error allowed in each state, which takes in what rounding of the rates adds up to in ``duration``."""
        (terms,) = rounding_bound([self.equations], tight=True)
        noise = 4 * ROUNDING * duration * (self._start.of(terms) + SMALLEST)
        return ATOL + self._floor + RTOL * larger(abs(self.state), abs(new)) + noise

    def integral(self, window: Window) -> Observation:
        return Observation(
            {"total": element(self.state, len(self.model.states) + self._windows.index(window))}
        )

    def smooth(self, tree: Expr) -> Expr:
        return without_rounding_below_zero(self._switches.smooth(tree), self.model, self._scale)

    def shown(self, tree: Expr) -> Expr:
        return without_rounding_below_zero(self._switches.shown(tree), self.model, self._scale)

    @property
    def smooth_rates(self) -> Sequence[Expr]:
        return self._switches.rates

    def observe(self) -> Observation:
        own = self._switches.observe()
        edges = [time for window in self._windows for time in window[1:] if time is not END]
        stops = [*own.stops, *(time for time in dict.fromkeys(edges) if time.value != self.model.start)]
        outputs = {"size": self._size, "attempts": self._attempts, "regrown": self._regrown}
        return own._replace(outputs={**own.outputs, **outputs}, stops=stops)

    def _mind_small_states(self, shortest: Expr, least: Expr) -> None:
        """Set the floor of the tolerance for the states that are zero, or have underflowed. Most steps skip this."""
        state, floor, held, size = self.state, self._floor, self._held, abs(self.state)
        with self.builder.when(total((size < SMALLEST) | floor, state.size) | shortest):
            released = size > _RELEASED
            fell = (size < SMALLEST) & (size > 0) & ~floor  # one that rises from zero still has its floor
            sign = where(held, held, fell * where(state < 0, -1, 1)) * ~released
            numbers = np.maximum(len(self.model.states) - np.arange(state.size), 0)
            regrown = largest((held & released & (size < _REGROWN)) * constant(numbers))
            kept = where(sign & (sign * state < SMALLEST), sign * SMALLEST, state)
            self.builder.assign({state: kept, held: sign, self._regrown: larger(self._regrown, regrown)})
            rates = self.builder.copy(self.rates(self.time, state))
            grows = held * rates > 0
            # A state that reaches zero in a finite time, as under a harvest of sqrt(N), needs ever shorter steps.
            arrives = (
                shortest & (where(state < 0, -rates, rates) < 0) & (size <= _ARRIVING * least * abs(rates))
            )
            self.builder.assign({state: where(arrives & ~held, 0, state)})
            at_zero = where(shortest, RTOL * RTOL, _FLOOR_AT_ZERO) * self._scale
            free = where(equal(state, 0), at_zero, where(RTOL * size > floor, 0, floor))
            self.builder.assign(
                {floor: where(held, where(grows, _RTOL_WHILE_HELD * size, _FLOOR_WHILE_HELD), free)}
            )

    def attempt(self, stops: Sequence[Expr]) -> Step:
        time, least = self.time, _SHORTEST_STEP * abs(self.time) + _SHORTEST_AT_ZERO
        self._mind_small_states(self._size <= least, least)
        stop = self.next_stop(stops)
        self._wanted = larger(least, self._size)
        self._arrives = self._wanted >= stop - time
        size = self.builder.shared(where(self._arrives, stop - time, self._wanted))
        new, error = self.integrate(size)
        self._error = error + total(new - new, self.state.size)  # NaN if a value is not finite
        if self.model.non_negative:
            stocks = np.resize(False, self.state.size)
            stocks[: len(self.model.states)] = [key in self.model.non_negative for key in self.model.states]
            new = where(constant(stocks), maximum(new, 0), new)
        self._shortest = size <= least
        allowed = where(self._shortest, _JUMP_ERROR**2, 1)
        if self._switches.located:
            negligible = (size <= 4 * resolution(time)) & (size <= _NEGLIGIBLE_STEP * self._size)
            allowed = where(negligible, math.inf, allowed)
        after = Point(where(self._arrives, stop, time + size), self._switches.landed(new, size), self.frame)
        return Step(after, size, self._error <= allowed)

    def conclude(self, step: Step, going: Expr, share: Expr) -> tuple[Expr, Changes]:
        size = step.size * _step_factor(self._error, self.error_root)
        size = where(step.sound & self._arrives, larger(self._wanted, size), size)
        accepted = going & step.sound
        if share.op != "number":
            again = (share < 1) & ~self._shortest
            size, accepted = where(again, smaller(size, share * step.size), size), accepted & ~again
        spent = where(self._attempts >= BUDGET, OUT_OF_STEPS, 0)
        return accepted, {
            self.state: where(accepted, step.after.state, self.state),
            self.time: where(accepted, step.after.time, self.time),
            self.steps: self.steps + accepted,
            self._size: where(going, size, self._size),
            self._attempts: self._attempts + 1,
            self.failure: where(going, where(self._shortest & ~step.sound, STUCK, spent), 0),
        }


def _step_factor(squared_error: Expr, root: int) -> Expr:
    """About 0.9 over a root of the error, from 0.2 to 5, without the wait for a power."""
    bounded = larger(1e-4**root, smaller(10 ** (2.2 * root), squared_error))
    whole = apply("exponent", bounded)
    log2 = whole + bounded * apply("exp2i", -whole) - 0.96
    return 0.9 * (1 - log2 * (math.log(2) / (16 * root))) ** 4
