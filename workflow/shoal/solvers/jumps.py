"""Gillespie's direct method ("Exact stochastic simulation of coupled chemical reactions"), as a part of the loop.

The time of the next jump is a stop for the stepper, and the jump is made there. Rates that change with time are
handled by thinning (Lewis and Shedler, "Simulation of nonhomogeneous Poisson processes by thinning"): jumps are
proposed at a rate that interval arithmetic proves high enough, and some are turned down. So both are exact.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence

from shoal.engine.program import ProgramBuilder
from shoal.expression.arrays import largest, stack
from shoal.expression.functions import stream_of, uniform
from shoal.expression.intervals import Interval, enclosures
from shoal.expression.special import positive_log
from shoal.expression.tree import ONE, TIME, ZERO, Expr, Operand, add_up, is_finite, maximum, names_in, where
from shoal.model.model import Model
from shoal.solvers.adaptive import BUDGET, SMALLEST, ContinuousStepper, larger, smaller
from shoal.solvers.request import START
from shoal.solvers.stepper import (
    OUT_OF_STEPS,
    Changes,
    Frame,
    Observation,
    Observer,
    Point,
    Review,
    Step,
    Stepper,
    Window,
    first_state,
)

_WAITING, _CHOOSING = stream_of("$waiting time"), stream_of("$next jump")
# A bound holds for about this many proposals: it is then tight, and seldom runs out before one.
_PROPOSALS = 4
# The range of a bound is at least this share of the time. So short a range is bounded by the rates at its start.
_SHORTEST_RANGE = 1e-14
_NO_JUMP = math.nan


class StillStepper(ContinuousStepper):
    """Goes straight to the next stop, which is exact if nothing that is integrated or watched reads the time."""

    def __init__(self, builder: ProgramBuilder, model: Model, observers: Sequence[Observer]) -> None:
        super().__init__(builder, model, observers)
        self.initial = first_state(model)
        self.state = builder.register(self.initial, len(model.states))
        self.position, self.steps = builder.registers([START, 0])
        self.now = Point(self.position, self.state, Frame(model, self.state.size))

    @staticmethod
    def suits(model: Model, observers: Sequence[Observer]) -> bool:
        watched = [event.when for event in model.events if event.when is not None]
        watched += [tree for own in observers for tree in (*own.conditions(), *(w.of for w in own.windows()))]
        return TIME.value not in names_in(*watched)

    def integral(self, window: Window) -> Observation:
        total, inside = (
            self.builder.register(0),
            (self.position >= window.start) & (self.position < window.stop),
        )

        def review(step: Step) -> Review:
            return Review({total: total + where(inside, step.size * self.now.of(window.of), 0)})

        return Observation({"total": total}, review=review)

    def observe(self) -> Observation:
        return Observation(stops=[time for own in self.observers for w in own.windows() for time in w[1:]])

    def attempt(self, stops: Sequence[Expr]) -> Step:
        stop = self.next_stop(dict.fromkeys(stops))
        return Step(Point(stop, self.state, self.now.frame), stop - self.position, ONE)

    def conclude(self, step: Step, going: Expr, share: Expr) -> tuple[Expr, Changes]:
        return going, {
            self.position: where(going, step.after.time, self.position),
            self.steps: self.steps + going,
            self.failure: where(going & (self.steps >= BUDGET), OUT_OF_STEPS, 0),
        }


class Jumps:
    """The constructor adds the statements that fire a due jump. ``schedule`` adds those that draw the next one."""

    def __init__(self, run: Stepper) -> None:
        self._run, builder, jumps = run, run.builder, run.model.jumps
        self._due, self._choice, self._count = builder.registers([START, _NO_JUMP, 0])
        self._here = Point(run.now.time, run.state, run.now.frame)
        self._rates = [jump.rate for jump in jumps]
        self._arrived = run.now.time >= self._due
        choice = where(self._arrived, self._choice, _NO_JUMP)
        passed = [choice >= self._here.of(level) for level in itertools.accumulate(self._rates, initial=ZERO)]
        changes = dict.fromkeys(run.model.states, ZERO)
        for jump, (reached, beyond) in zip(jumps, itertools.pairwise(passed), strict=True):
            for state, sign in jump.moves:
                changes[state] = (
                    changes[state] + (reached - beyond) if sign > 0 else changes[state] - (reached - beyond)
                )
        others = [ZERO] * (run.state.size - len(changes))
        builder.assign({run.state: run.state + stack([*changes.values(), *others])})
        self._before_events = builder.copy(run.state) if run.model.events else run.state

    def schedule(self) -> Observation:
        """Draw the next jump, after one was made or an event has changed the state."""
        time, builder = self._here.time, self._run.builder
        renewed, state = self._arrived, self._run.state
        if self._before_events is not state:
            renewed |= largest(abs(state - self._before_events))
        new: dict[Expr, Operand] = {self._count: self._count + 1}
        bound = self._here.of(add_up(self._rates))
        waiting, choosing = (uniform(stream, self._count) for stream in (_WAITING, _CHOOSING))
        if is_timed := TIME.value in names_in(*self._rates):
            span = builder.register(1)
            shortest = _SHORTEST_RANGE * abs(time) + SMALLEST
            bounds = enclosures(self._rates, Interval(TIME, TIME + span))
            highest = self._here.of(add_up(maximum(own.high, 0) for own in bounds))
            bound = where(span > shortest, highest, bound)
            new[span] = larger(shortest, smaller(2 * span, larger(span / 4, _PROPOSALS / bound)))
        wait, choice = -positive_log(waiting) / abs(bound), choosing * bound
        if is_timed:
            choice = where((wait < span) & is_finite(bound), choice, _NO_JUMP)
            wait = where(is_finite(bound), smaller(span, wait), 0)
        least = sys.float_info.epsilon * abs(time) + SMALLEST
        new |= {self._due: time + larger(least, wait), self._choice: choice}
        builder.assign({key: where(renewed, value, key) for key, value in new.items()})
        return Observation(stops=[self._due])
