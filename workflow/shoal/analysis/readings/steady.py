"""The reading ``steady(e)``: an expression at the stable equilibrium that the initial state reaches."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from shoal.dynamics.dependence import restricted, states_behind
from shoal.dynamics.fixed_points import check_states, forced_state
from shoal.dynamics.lags import check_lags
from shoal.dynamics.seasons import after_switches, depends_on_time, long_run
from shoal.dynamics.signs import guess_notes, signed_states
from shoal.dynamics.sliding import while_sliding
from shoal.dynamics.steady_state import steady_states
from shoal.errors import StudyError
from shoal.expression.evaluate import Array, Evaluator, evaluate
from shoal.expression.tree import TIME, Expr, names_in
from shoal.model.model import Model
from shoal.solvers.request import Outcome
from shoal.solvers.rounding import without_rounding_below_zero
from shoal.solvers.solve import states_in
from shoal.solvers.system import Changes, System

# With more states, finding the steady state again is quicker than guessing which may be negative.
_QUICKLY_GUESSED = 20


@lru_cache(maxsize=256)
def _plan(model: Model, reading: Expr) -> tuple[Model, Evaluator]:
    """Only the states that matter need settle, so that a running total of the catch is no obstacle."""
    (tree,) = after_switches(model, model.without_lags.inline(reading.args))[0]
    part = restricted(model, states_behind(model, [tree]) or model.states)
    value = without_rounding_below_zero(while_sliding(long_run(part).unforced, tree), model, 0)
    return part, Evaluator([value, depends_on_time(model, [tree])])


def check(system: System, readings: Sequence[Expr]) -> None:
    values = system.values(model=system.model)
    for part, evaluator in (_plan(system.model, reading) for reading in readings):
        check_states(part, "equilibrium")
        check_lags(part, values)
        if any(
            event.every is not None or TIME.value in names_in(*event.trees)
            for event in long_run(part).model.events
        ):
            raise StudyError(
                "an event keeps changing the states, so the model has no steady state",
                "Use mean(e, t0, t1) over a long run, or 'regimes'.",
            )
        if long_run(part).is_forced(values).any():
            raise StudyError(
                f"the equation for {forced_state(long_run(part).model)} depends on time or draws noise, "
                "so it has no equilibrium",
                "Put a parameter in place of what varies, or use mean(e, t0, t1) over a long run.",
            )
        if evaluate(evaluator.roots[1], values):
            raise StudyError(
                "what steady(...) reads depends on time or draws noise", "Use states and parameters."
            )


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    values = system.values(changes, system.model)
    reached: dict[Model, Array] = {}
    outcome = Outcome([], {})
    for part, evaluator in (_plan(system.model, reading) for reading in readings):
        if part not in reached:
            reached[part], failures = steady_states(system, part, values, cells)
            outcome.failures.update(failures | outcome.failures)
        at = dict(zip(part.states, reached[part].T, strict=True))
        column, varies = evaluator({**values, **at, TIME.value: part.start})
        outcome.values.append(np.where(np.isnan(reached[part][:, 0]) | (varies != 0), np.nan, column))
    return outcome


def cautions(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    if system.blueprint.signed is not None or system.blueprint.kind not in ("map", "ode"):
        return []
    values, notes = system.values(changes, system.model), []
    for part in dict.fromkeys(_plan(system.model, reading)[0] for reading in readings):
        if len(part.states) <= _QUICKLY_GUESSED and not signed_states(system, long_run(part).unforced).any():
            continue
        points = steady_states(system, part, values, cells)[0]
        notes += guess_notes(system, long_run(part).unforced, states_in(part, values, cells), points)
    return notes
