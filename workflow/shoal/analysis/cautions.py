"""Notes on terms and steps that do not do what their author is likely to mean."""

from __future__ import annotations

import math

import numpy as np

from shoal.dynamics.lags import lags_of
from shoal.errors import StudyError
from shoal.expression.derivative import tangent
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import ONE, TIME, ZERO, Expr, dependents, name, walk
from shoal.model.diffusion import term_of, with_real_roots
from shoal.model.model import Model
from shoal.numerics.eigenvalues import Spectrum, eigenvalues
from shoal.solvers.discrete import ON_STEP
from shoal.solvers.request import END, Values, select
from shoal.solvers.runs import record
from shoal.solvers.system import Changes, System

# The order of each fixed-step method, and the step times a real rate of decay beyond which it is unstable.
_METHODS = {"euler": (1, 2.0), "rk2": (2, 2.0), "rk4": (4, 2.785)}
# The Jacobian is examined at about this many points of the runs, in models of up to this many states.
_MOST_POINTS, _MOST_STATES = 400, 100
# A step is called unstable once it has magnified errors this many times: less passes unseen.
_MAGNIFIED = 10.0


def cautions(system: System, changes: Changes, cells: int, *, step_is_noted: bool) -> list[str]:
    """For a sample of the cells that an analysis runs."""
    model = system.stepped
    if model.kind == "ode":
        return [] if model.is_autonomous else _instant_terms(model.without_lags, system.values(changes))
    notes = _events_between_steps(model, system.values(changes)) if model.events else []
    notes += _roots_in_noise(system) if system.blueprint.noise else []
    return notes if step_is_noted else notes + _unstable_steps(system, changes, cells)


def _roots_in_noise(system: System) -> list[str]:
    model = system.model
    noisy = [state for state in model.states if term_of(state) in model.variables]
    terms = model.inline(name(term_of(state)) for state in noisy)
    return [
        f"The noise of {state} has a root. Where a step takes its argument below zero the root counts as zero, and "
        "a state whose noise vanishes at zero stops there. If runs often come near zero, check with a shorter dt."
        for state, term in zip(noisy, terms, strict=True)
        if with_real_roots(term, model.states) is not term
    ][:1]


def _instant_terms(model: Model, values: Values) -> list[str]:
    moving = dependents(model.rates, map(name, model.states))
    for key, rate in zip(model.states, model.rates, strict=True):
        if any(_is_instant(tree, values) for tree in walk([rate]) if tree not in moving):
            return [
                f"A term in the equation for {key} holds only for an instant, so it does nothing in an ODE. For a "
                "sudden change, write an event, as in 'events: {cull: {at: [3], set: {N: N - 2}}}'."
            ]
    return []


def _is_instant(tree: Expr, values: Values) -> bool:
    """Whether this tests for one value of something that moves with time, or is a pulse with no width."""
    if tree.op == "eq":
        return tangent([tree.args[0] - tree.args[1]], {TIME.value: ONE})[0] is not ZERO
    if tree.op != "and" or not all(TIME in test.args and len(test.args) == 2 for test in tree.args):
        return False
    first, last = (test.args[test.args[0] is TIME] for test in tree.args)
    timed = dependents([first, last], [TIME])
    return first not in timed and last not in timed and bool(np.all(evaluate(first - last, values) == 0))


def _events_between_steps(model: Model, values: Values) -> list[str]:
    notes = []
    for event in model.events:
        times = [*event.at, *([] if event.every is None else [event.first, model.start + event.every])]
        steps = [(evaluate(time, values) - model.start) / model.dt for time in times if time is not None]
        if any((np.abs(own - np.rint(own)) > ON_STEP).any() for own in steps):
            notes.append(
                f"The event '{event.name}' is due between two steps of {model.dt:g}, and fires at the later one."
            )
    return notes


def _unstable_steps(system: System, changes: Changes, cells: int) -> list[str]:
    """Whether a mode that decays quickly in the equations grows under the method."""
    model, smooth = system.stepped, system.model
    if smooth.kind != "ode" or system.until is None or not 0 < len(smooth.states) <= _MOST_STATES:
        return []
    if system.blueprint.structural or not set(smooth.states) <= set(model.states):
        return []
    if len(model.events) != len(smooth.events):  # a policy's choice, held over each step, is no fast mode
        return []
    steps = round((system.until - model.start) / model.dt)
    stride = math.ceil(steps * cells / _MOST_POINTS) or 1
    times = model.start + model.dt * np.arange(0, steps, stride)
    if not len(times):
        return []
    try:
        values = system.values({**changes, END.value: times[-1]})
        solution, rows = record(model, values, cells, (), [*map(name, smooth.states)], times)
    except StudyError:
        return []
    cell, row = np.nonzero(times <= solution.outputs["time"][:, None] + ON_STEP * model.dt)
    given: Values = {**select(system.values(changes, smooth), cell), TIME.value: np.asarray(times[row])}
    with np.errstate(all="ignore"):
        points = rows[:, cell, row].T
        if smooth.lags:  # only the present states can make a step unstable in this way
            rates = eigenvalues(lags_of(smooth).matrices(points, given)[:, 0])
        else:
            rates = eigenvalues(smooth.field.value_and_jacobian(points, given)[1])
        order, reach = _METHODS[system.stepping.method]
        too_fast = (rates.real < 0) & (np.abs(rates) * model.dt >= reach)
        growth = np.where(too_fast, np.log(_amplification(rates * model.dt, order)), 0).max(axis=1)
    if np.bincount(cell, np.maximum(growth, 0) * stride).max() <= math.log(_MAGNIFIED):
        return []
    first = np.flatnonzero(growth > 0)[row[growth > 0].argmin()]
    fastest = np.abs(rates[first][too_fast[first]]).max()
    return [
        f"A dt of {model.dt:g} is too long for {system.stepping.method}: from about time {times[row[first]]:g} the "
        "method is unstable, so swings or growth in the result come from the step and not from the equations. "
        f"Use a dt below {1 / fastest:.2g}, or 'method: auto'."
    ]


def _amplification(z: Spectrum, order: int) -> Array:
    """Of a mode in one step, where ``z`` is its rate times the step."""
    return np.asarray(np.abs(sum(z**k / math.factorial(k) for k in range(order + 1))))
