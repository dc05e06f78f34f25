"""The past of a run with delays, as a part of the loop.

Each accepted step leaves a segment, with the stepper's own interpolant of the delayed states, in a ring in the lane's
memory. Segments older than the longest delay are written over. A kink in the solution comes back after each delay,
a little smoother, and adaptive steps end on these times (Bellen and Zennaro, "Numerical Methods for Delay
Differential Equations").
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

from shoal.engine.program import MEMORY, ProgramBuilder, recall
from shoal.expression.arrays import element, largest, take
from shoal.expression.routines import Iteration, Routine, carried, iterate
from shoal.expression.tree import (
    ONE,
    ZERO,
    Expr,
    Operand,
    any_of,
    equal,
    fold,
    maximum,
    minimum,
    rebuild,
    where,
)
from shoal.model.model import Model
from shoal.solvers.adaptive import SMALLEST, larger, smaller
from shoal.solvers.request import ATOL, END, RTOL, START
from shoal.solvers.stepper import Observation, Observer, Review, Step, Stepper

# The fields of a segment. A second ring, of kinks, lies in the same places; both start with a time and a link.
_END, _NEXT, _START, _PACE, _KINK, _NEXT_KINK, _RETURNS, _COEFFICIENTS = range(8)
# A kink is followed until it is as smooth as the method's order, unless that would give more than so many times.
_MOST_RETURNS, _MOST_KINKS = 8, 500
# Two times count as the same if they differ by less than this multiple of the resolution, as sums of delays may.
_SAME_TIME = 10
# A step may be longer than a delay only if the delay is below this share of the run. It then extrapolates.
_SHORT_DELAY = 1e-3
# A step reads no more than about this many segments, so that its stages cannot miss a brief episode in the past.
_MOST_SEGMENTS_READ = 4
# The next step that extrapolates is longer or shorter by a factor that depends on this one's error, in tolerances.
_TINY_ERROR, _SMALL_ERROR = 0.01, 0.3
_MUCH_LONGER, _LONGER, _SHORTER, _MUCH_SHORTER = 1.5, 1.05, 0.9, 0.5


@Routine
def _seek(position: Expr, time: Expr, last: Expr) -> Iteration:
    """The first entry of a ring, from ``position`` to ``last``, whose time is not before ``time``."""
    (at,) = carried(1)
    return iterate({at: (position, recall(at + _NEXT))}, going=~equal(at, last) & (recall(at) < time))


@Routine
def _outside(share: Expr, is_last: Expr) -> Expr:
    """How far rounding has put a time outside its segment. As a routine it has no slope and no switch."""
    return minimum(share, 0) + where(is_last, 0, maximum(share - 1, 0))


def interpolated(coefficients: Sequence[Expr], share: Expr) -> Expr:
    """c0 + s (c1 + (1 - s)(c2 + s (c3 + ...))), at the share s of a step."""
    value = coefficients[-1]
    for k in reversed(range(len(coefficients) - 1)):
        value = coefficients[k] + (1 - share if k % 2 else share) * value
    return value


def segment_size(model: Model, method: type[Stepper]) -> int:
    return _COEFFICIENTS + method.interpolant_terms * len({lag.value for lag in model.lags})


class History:
    def __init__(self, builder: ProgramBuilder, model: Model, method: type[Stepper]) -> None:
        self._builder, self._terms, self._width = (
            builder,
            method.interpolant_terms,
            segment_size(model, method),
        )
        self._states = list(dict.fromkeys(lag.value for lag in model.lags))
        self._places = [model.states.index(state) for state in self._states]
        self._last, self._slack = builder.registers([0, 0])
        self._cursors = {
            length: builder.register(0) for length in dict.fromkeys(lag.args[0] for lag in model.lags)
        }
        """For each delay, the segment that the start of the step reads."""

    def _value(self, state: str, length: Expr, time: Expr) -> Expr:
        at = _seek(self._cursors[length], time - length - self._slack, self._last)
        share = (time - length - recall(at + _START)) * recall(at + _PACE)
        first = _COEFFICIENTS + self._terms * self._states.index(state)
        coefficients = [recall(at + (first + k)) for k in range(self._terms)]
        return interpolated(coefficients, share - _outside(share, equal(at, self._last)))

    def resolved(self, part: Any) -> Any:
        """A model or observers, or any part of them, with reads of the history in place of ``delay`` nodes."""

        def rule(tree: Expr, args: list[Expr]) -> Expr:
            return self._value(tree.value, *args) if tree.op == "delay" else rebuild(tree, args)

        if isinstance(part, Expr):
            return fold([part], rule)[0]
        if isinstance(part, dict):
            return {key: self.resolved(value) for key, value in part.items()}
        if isinstance(part, tuple):
            return getattr(part, "_make", tuple)(map(self.resolved, part))
        if isinstance(part, Model | Observer):
            fields = (own.name for own in dataclasses.fields(part) if own.name != "lags")  # type: ignore[arg-type]
            return dataclasses.replace(part, **{key: self.resolved(getattr(part, key)) for key in fields})  # type: ignore[type-var]
        return part

    def _after(self, position: Expr) -> Expr:
        return where(position + 2 * self._width > MEMORY, 0, position + self._width)

    def _write(self, at: Expr, start: Expr, end: Expr, pace: Expr, coefficients: Sequence[Expr]) -> None:
        self._builder.write(at, [end, self._after(at), start, pace])
        terms = [*coefficients, *[ZERO] * (self._terms - len(coefficients))]
        self._builder.write(at + _COEFFICIENTS, [element(term, k) for k in self._places for term in terms])

    def begin(self, run: Stepper) -> None:
        """At the top of a round. Before the start, each state has its initial value."""
        fresh = self._builder.register(1)
        with self._builder.when(fresh):
            self._write(where(fresh, 0, self._after(self._last)), START, START, ZERO, [run.initial])
            self._builder.assign({fresh: ZERO, self._slack: _SAME_TIME * run.tolerance_in_time(START)})

    def observe(self, run: Stepper) -> Observation:
        """The output ``overflowed`` says that the run ended because the ring was full."""
        builder, time, overflowed = self._builder, run.now.time, self._builder.register(0)
        kinks = None if run.is_discrete else _Kinks(run, list(self._cursors), self._slack)
        reach, shortest = (
            builder.register(0),
            minimum(*(where(tau > 0, tau, math.inf) for tau in self._cursors)),
        )
        longest = where(shortest < _SHORT_DELAY * (END - START), larger(shortest, reach), shortest)

        def review(step: Step) -> Review:
            coefficients = [builder.copy(term, run.state.size) for term in run.interpolant(step)]
            head, end = self._after(self._last), builder.copy(step.after.time)
            self._write(head, time, end, 1 / (end - time), coefficients)
            slack = _SAME_TIME * run.tolerance_in_time(maximum(abs(end), abs(START)))
            cursors = {at: _seek(at, end - length + slack, head) for length, at in self._cursors.items()}
            full = any_of(equal(self._after(head), at) for at in cursors.values())
            changes: dict[Expr, Operand] = {**cursors, self._last: head, self._slack: slack, overflowed: full}
            if kinks is None:
                return Review(changes, done=full)
            error = builder.copy(self._extrapolation_error(time, step.size, coefficients))
            changes[reach] = step.size * where(
                error < _TINY_ERROR, _MUCH_LONGER, where(error < _SMALL_ERROR, _LONGER, _SHORTER)
            )
            changes |= kinks.changes(step, coefficients, self._after)
            retry = smaller(_SHORTER, larger(_MUCH_SHORTER, shortest / step.size))
            return Review(changes, where(error <= 1, ONE, retry), full)

        stops = [] if kinks is None else [*kinks.stops, time + longest, *map(self._horizon, self._cursors)]
        return Observation({"overflowed": overflowed}, stops=stops, review=review)

    def _horizon(self, length: Expr) -> Expr:
        """The latest end of a step. It reads the middle of a segment there, which is well away from any kink."""
        at = self._cursors[length]
        for _ in range(_MOST_SEGMENTS_READ):
            at = where(equal(at, self._last), at, self._after(at))
        return where(equal(at, self._last), math.inf, (recall(at + _START) + recall(at + _END)) / 2 + length)

    def _extrapolation_error(self, time: Expr, size: Expr, coefficients: Sequence[Expr]) -> Expr:
        """Of what a step longer than a delay read at its end, in tolerances."""
        errors = []
        for length in self._cursors:
            for state, place in zip(self._states, self._places, strict=True):
                own = [element(term, place) for term in coefficients]
                gap = self._value(state, length, time + size) - interpolated(own, 1 - length / size)
                allowed = ATOL + SMALLEST + RTOL * larger(abs(own[0]), abs(own[0] + own[1]))
                errors.append(where((length > 0) & (size > length + self._slack), abs(gap) / allowed, 0))
        return maximum(*errors)


class _Kinks:
    """The times at which the solution was not smooth, each with the number of times that it is still to return."""

    def __init__(self, run: Stepper, lengths: Sequence[Expr], slack: Expr) -> None:
        self._run, builder = run, run.builder
        self._most = max(
            k for k in range(1, _MOST_RETURNS + 1) if k == 1 or math.comb(k + len(lengths), k) <= _MOST_KINKS
        )
        self._head, self._returns = builder.registers([_KINK, self._most])
        self._left = [builder.register(0, run.state.size) for _ in range(2)]
        """The state and its slope at the end of the last step."""
        self._crossings = builder.register(0)
        returns, moved, self.stops = self._returns, {}, list[Expr]()
        for length in lengths:
            at, passed = builder.register(_KINK), run.now.time - length + slack
            has_come = ~equal(at, self._head) & (recall(at) < passed)
            returns = larger(returns, where(has_come, recall(at + (_RETURNS - _KINK)) - 1, 0))
            moved[at] = _seek(at, passed, self._head)
            self.stops.append(where(equal(at, self._head), math.inf, recall(at) + length))
        builder.assign({**moved, self._returns: returns})

    def changes(
        self, step: Step, coefficients: Sequence[Expr], after: Callable[[Expr], Expr]
    ) -> dict[Expr, Operand]:
        """Enter the start of an accepted step if the state or its slope jumps there, or a switch was just crossed."""
        run, (state, rise, bend, twist, *_) = self._run, coefficients
        first, last = (rise + bend) / step.size, (rise - bend - twist) / step.size
        jump = abs(state - self._left[0]) + step.size * abs(first - self._left[1])
        count = range(len(run.model.states))
        jumps = largest(take(jump > ATOL + SMALLEST + RTOL * (abs(state) + abs(rise)), count))
        returns = where(jumps | (run.crossings > self._crossings), self._most, self._returns)
        following = after(self._head - _KINK) + _KINK
        run.builder.write(self._head, [run.now.time, following, returns])
        return {
            self._head: where(returns > 0, following, self._head),
            self._returns: 0,
            self._left[0]: state + rise,
            self._left[1]: last,
            self._crossings: run.crossings,
        }
