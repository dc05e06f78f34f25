"""Firing a model's events in the loop, before observers see the point."""

from __future__ import annotations

import math

import numpy as np

from shoal.expression.arrays import constant, scatter, stack, total
from shoal.expression.functions import with_draws_numbered
from shoal.expression.requirements import violated
from shoal.expression.tree import ONE, ZERO, Expr, Operand, any_of, apply, maximum, number, where
from shoal.model.model import Event
from shoal.solvers.request import START
from shoal.solvers.stepper import ENDLESS_EVENTS, UNMET_IN_EVENT, Observation, Point, Stepper

# Events that fire this often while no time passes would never end.
_MOST_AT_ONCE = 1000
# Stands in for the tolerance in a run of no length at time zero.
_TINY = 1e-200


def fire_events(run: Stepper) -> tuple[Observation, Expr]:
    """Fire each event that is due, once, in the order written. Also gives whether none is left to fire."""
    if not run.model.events:
        return Observation(), ONE
    builder, here = run.builder, Point(run.now.time, run.state, run.now.frame)
    burst, since, last = builder.registers([0, START, -1])
    places, waiting, stops = {key: i for i, key in enumerate(run.model.states)}, [], []
    blocked = ZERO  # by an unmet requirement; the state then stays as it is, for the message
    for position, event in enumerate(run.model.events):
        trees = [tree for _, tree in event.changes]
        if event.when is None:
            # A run that goes on from an earlier one has had the events at its start.
            before = START + where(run.model.start < START, 1, -1) * (run.tolerance_in_time(START) + _TINY)
            fired, reached = (
                builder.register(_count(event, before)),
                here.time + run.tolerance_in_time(here.time),
            )
            due, marks = _count(event, reached) > fired, {fired: fired + 1}
            stops.append(_next_time(event, reached))
        else:
            holds = here.of(run.smooth(event.when)) & ONE
            held = builder.register(1)  # what is true at the start has not turned true
            builder.assign({held: held & holds})
            fired = builder.register(0)
            due, marks = holds & ~held, {held: ONE, fired: fired + 1}
        if run.model.kind == "ode" or run.model.stages:  # the time of a firing has rounding errors
            trees = with_draws_numbered(trees, fired)
        if violated(event.trees) is not ZERO:
            unmet = due & here.of(violated(trees)) | here.of(
                violated([ZERO if event.when is None else event.when])
            )
            builder.assign({last: where(unmet & ~blocked, position, last)})
            blocked = builder.copy(blocked | unmet)
        index = [places[key] for key, _ in event.changes]
        values = here.of(
            stack(
                maximum(tree, 0) if key in run.model.non_negative else tree
                for (key, _), tree in zip(event.changes, trees, strict=True)
            )
        )
        changed = constant(np.isin(np.arange(run.state.size), index))
        recent = here.time - since <= _MOST_AT_ONCE * run.instant(here.time)
        with builder.when(due if blocked is ZERO else due & ~blocked):
            new: dict[Expr, Operand] = (
                {run.state: where(changed, scatter(values, index, run.state.size), run.state)}
                if index
                else {}
            )
            builder.assign(
                {**new, **marks, burst: where(recent, burst + 1, 0), since: here.time, last: position}
            )
            if event.when is not None:
                builder.assign({held: holds})
        waiting.append(due)
    failure = where(burst > _MOST_AT_ONCE, ENDLESS_EVENTS, where(blocked, UNMET_IN_EVENT, run.failure))
    return Observation({"event": last}, {run.failure: failure}, stops), builder.copy(
        ~any_of([*waiting, blocked])
    )


def _count(event: Event, time: Expr) -> Expr:
    """How often a timed event is due up to a time."""
    if event.every is None or event.first is None:
        return total(stack(event.at) <= time, len(event.at))
    return where(
        event.every > ZERO,
        maximum(apply("floor", (time - event.first) / event.every) + 1, 0),
        where(time >= START, math.inf, 0),
    )


def _next_time(event: Event, time: Expr) -> Expr:
    if event.every is not None and event.first is not None:
        return event.first + _count(event, time) * event.every
    soonest = number(math.inf)
    for moment in event.at:
        soonest = where((moment > time) & (moment < soonest), moment, soonest)
    return soonest
