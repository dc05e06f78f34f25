"""The one loop: a stepper and its observers, joined in a program for the engine.

In each round, the jump and the events that are due fire. Observers then look at the current point and name the times
that the step must not pass. The stepper attempts a step, observers review it, and it is accepted or tried again.
"""

from __future__ import annotations

from contextlib import nullcontext
from functools import lru_cache
from typing import Any

from shoal.engine.program import Program, ProgramBuilder
from shoal.expression.requirements import violated
from shoal.expression.tree import ONE, ZERO, Expr, Operand, all_of, any_of, minimum, where
from shoal.model.model import Model
from shoal.solvers.events import fire_events
from shoal.solvers.history import History
from shoal.solvers.jumps import Jumps
from shoal.solvers.stepper import UNMET, Observer, Stepper


@lru_cache(maxsize=256)
def build_loop(
    model: Model, method: type[Stepper], observers: tuple[Observer, ...], **options: Any
) -> Program:
    """The outputs are ``failure``, ``time``, ``state``, ``steps``, the stepper's own, and ``NUMBER.KEY`` for each
    observer's. ``options`` are the stepper's."""
    builder = ProgramBuilder()
    history = History(builder, model, method) if model.lags else None
    if history:
        model, observers = history.resolved((model, observers))
    run = method(builder, model, observers, **options)
    if history:
        history.begin(run)
    jumps = Jumps(run) if model.jumps else None
    events, settled = fire_events(run)
    with nullcontext() if settled is ONE else builder.when(settled):
        seen = [observer.observe(run) for observer in observers]
    outputs = {f"{i}.{key}": tree for i, own in enumerate(seen) for key, tree in own.outputs.items()}
    needs_last_look = bool(model.events or model.requirements) or any(
        own.changes or own.stops or own.unmet is not ZERO for own in seen
    )
    parts = [
        run.observe(),
        *([history.observe(run)] if history else []),
        *([jumps.schedule()] if jumps else []),
    ]
    seen += parts
    unmet = any_of([run.now.of(violated(model.requirements)), *(own.unmet for own in seen)])
    ended = any_of([run.is_over, unmet, *(own.done for own in seen)])
    going, ended = all_of([settled, ~ended]), all_of([settled, ended])

    step = run.attempt([time for own in (events, *seen) for time in own.stops])
    reviews = [own.review(step) for own in seen if own.review]
    shares = [review.share for review in reviews if review.share is not ONE]
    accepted, moves = run.conclude(step, going, minimum(*shares) if shares else ONE)

    changes: dict[Expr, Operand] = {
        key: where(settled, value, key) for own in seen for key, value in own.changes.items()
    }
    for review in reviews:
        changes |= {
            key: where(accepted, value, changes.get(key, key)) for key, value in review.changes.items()
        }
    if unmet is not ZERO:
        moves = {**moves, run.failure: where(settled & unmet, UNMET, moves[run.failure])}
    stopped = builder.register(0)
    builder.assign(
        {
            **changes,
            **moves,
            stopped: any_of(
                [ended, *(accepted & review.done for review in reviews if review.done is not ZERO)]
            ),
        }
    )
    builder.assign(events.changes)
    done = stopped | run.failure
    outputs |= {"failure": run.failure, "time": run.now.time, "state": run.state, "steps": run.steps}
    outputs |= {key: tree for own in (*parts, events) for key, tree in own.outputs.items()}
    return builder.finish(done if needs_last_look else done | run.is_over, outputs)
