"""The reading ``lyapunov()``: the largest Lyapunov exponent, in natural logarithms per unit of time.

At a fixed point or on a cycle it comes from the multipliers. Otherwise a tangent vector is carried along a run.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from shoal import limits
from shoal.dynamics import watching
from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.dependence import restricted, states_behind
from shoal.dynamics.lags import check_no_lags
from shoal.dynamics.seasons import long_run
from shoal.dynamics.segments import run_with_tangent
from shoal.dynamics.tangents import LinearSystem, disturbance
from shoal.dynamics.tolerances import scales
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.functions import COUNTS
from shoal.expression.tree import Expr, walk
from shoal.model.model import Model
from shoal.solvers.failures import failures_in
from shoal.solvers.request import END, Outcome, Values, select
from shoal.solvers.runs import whole_steps
from shoal.solvers.solve import check_runnable, states_in
from shoal.solvers.switches import comparisons
from shoal.solvers.system import Changes, System
from shoal.solvers.underflow import map_underflows, underflows_in

# The length of a run with no ``until``, in steps; a forced one also covers so many periods of its forcing.
_MAP_STEPS, _FIXED_STEPS, _ADAPTIVE_STEPS, _FORCING_PERIODS = 50_000, 500_000, 70_000, 200
_DISCARDED = 0.1
_TOO_LONG = "; if the population grows without bound, give an 'until' before that time for its rate of growth"
# What stands for minus infinity at a superstable point: the precision of a double is lost in each step.
_SUPERSTABLE = -53 * math.log(2)


@lru_cache(maxsize=64)
def _tangent(model: Model) -> LinearSystem:
    """States that the tangent does not depend on are left out, so that a linear model may grow without bound."""
    whole = disturbance(model)
    if model.events:
        return whole
    needed = restricted(model, states_behind(model, whole.rates))
    return whole if needed is model else LinearSystem(needed, whole.keys, whole.rates)


def check(system: System, readings: Sequence[Expr]) -> None:
    model = system.stepped
    if not model.states:
        raise StudyError("the model has no states, so it has no exponent", "Add 'initial' and 'equations'.")
    if model.jumps or any(tree.op in COUNTS for tree in walk(model.trees)):
        raise StudyError(
            "whole individuals cannot be disturbed a little, so lyapunov() has no meaning for them",
            "Use 'method: auto'." if model.jumps else "Put its mean in place of each draw of a count.",
        )
    check_no_lags(model, "lyapunov()", "Use 'equilibria' for stability, or 'orbits' to see the long run.")
    check_runnable(model)
    if system.until is None:
        return
    steps = whole_steps(model, system.until, "the end time") if model.kind == "map" else np.inf
    if system.until <= model.start or steps < 1:
        raise StudyError("lyapunov() has no time to average over", "Raise 'until', or remove it.")


def _along_run(model: Model, values: Values, cells: int, steps: int, time: Array | float) -> Outcome:
    linear, inputs = _tangent(model), {**values, watching.LEAST_TIME.value: np.asarray(time)}
    state, scale = states_in(linear.model, values, cells), scales(states_in(model, values, cells))
    segment, exponents = run_with_tangent(linear, inputs, state, scale, steps, since=_DISCARDED)
    failures = failures_in(linear.model, segment.solution, values)
    failures = {cell: why + _TOO_LONG * ("blew up" in why and bool(steps)) for cell, why in failures.items()}
    if model.kind == "map" and linear.model.states:
        ends = {**values, END.value: segment.solution.outputs["time"]}
        failures = map_underflows(linear.model, ends, state, segment.state) | failures
    elif model.kind == "ode":
        failures = underflows_in(linear.model, segment.solution, values) | failures
    exponents[list(failures)] = np.nan
    return Outcome([exponents], failures)


def cautions(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    model = system.stepped
    note = (
        "An equation switches on a state. lyapunov() counts a jump there as flat, so it is off if the orbit keeps "
        "crossing one. A smooth rule, as with tanh, has no such error."
    )
    return [note] if model.kind == "ode" and comparisons(model, model.rates) else []


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    model, values = system.stepped, system.values(changes)
    if system.until is not None:
        return _along_run(model, values, cells, 0, system.until - model.start)
    exponents = np.full(cells, np.nan)
    if _tangent(model).model.states == model.states and not model.draws_noise:
        orbits = find_attractors(model, values, cells).orbits
        exponents[orbits.periodic] = orbits.exponent[orbits.periodic]
        exponents = np.maximum(exponents, _SUPERSTABLE / model.dt) if model.kind == "map" else exponents
    if not len(rest := np.flatnonzero(np.isnan(exponents))):
        return Outcome([exponents], {})
    steps = _ADAPTIVE_STEPS if model.kind == "ode" else _FIXED_STEPS if model.stages else _MAP_STEPS
    steps, values = min(steps, limits.STEPS.most // len(model.states)), select(values, rest)
    time = _FORCING_PERIODS * np.nan_to_num(long_run(model).forcing_period(values, len(rest)))
    (exponents[rest],), failures, _ = _along_run(model, values, len(rest), steps, time)
    return Outcome([exponents], {int(rest[cell]): why for cell, why in failures.items()})
