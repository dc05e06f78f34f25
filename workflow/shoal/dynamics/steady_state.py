"""The attractor as a steady state: a stable equilibrium at which no stock is negative, or the reason for none."""

from __future__ import annotations

import numpy as np

from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.finder import Lengths
from shoal.dynamics.fixed_points import problem_of
from shoal.dynamics.lags import UNRESOLVED
from shoal.dynamics.regimes import DIVERGED, FIXED_POINT, Attractors
from shoal.dynamics.seasons import long_run
from shoal.dynamics.segments import run_ranges
from shoal.dynamics.signs import REMEDY, signed_states
from shoal.dynamics.sliding import rests_on_a_switch
from shoal.dynamics.tolerances import ARRIVED, RETURNED
from shoal.expression.evaluate import Array
from shoal.model.model import Model
from shoal.solvers.request import Values, describe_state, select
from shoal.solvers.solve import states_in
from shoal.solvers.system import System

_MOVES = "the attractor is a cycle or chaos, not an equilibrium"
# A spell of chaos may end at an equilibrium, and an orbit that settles ends its transient early, so these are long.
PATIENT = {"map": Lengths(50_000), "ode": Lengths(20_000)}


def obstacles(model: Model, found: Attractors, initial: Array) -> dict[int, str]:
    """Why, for each cell that has not reached a stable equilibrium."""
    failed = np.flatnonzero((found.regime > FIXED_POINT) | ~found.orbits.attracts)
    return {cell: _why(model, found, cell, initial[cell]) for cell in failed.tolist()}


def underflow_notes(found: Attractors) -> list[str]:
    whys = [why for cell, why in sorted(found.underflows.items()) if found.regime[cell] > FIXED_POINT]
    return [f"Some verdicts rest on underflow, and say nothing of the model: {why}." for why in whys[:1]]


def _why(model: Model, found: Attractors, cell: int, initial: Array) -> str:
    words, point = [key.lstrip("$") for key in model.states], found.orbits.point[cell]
    low, high = found.last.low[cell], found.last.high[cell]
    if cell in found.underflows:
        return f"the orbit cycles through troughs too deep to follow: {found.underflows[cell]}"
    if found.regime[cell] == DIVERGED:
        if (negative := (initial >= 0) & (low < 0)).any():
            return (
                f"there is no steady state: {words[negative.argmax()]} falls below zero and does not settle"
            )
        size = np.maximum(-low, high)
        if found.unsettled[cell] and size.max() < np.abs(initial).max() / RETURNED:
            place = describe_state(model.states, low.tolist())
            return f"there is no steady state: the equations become undefined after {place}"
        return f"there is no steady state: {words[size.argmax()]} grows without bound"
    place = describe_state(model.states, point.tolist())
    if found.regime[cell] <= FIXED_POINT:
        doubt = f", or {UNRESOLVED}" * bool(model.lags)
        return f"the state rests at {place}, but that point is unstable or an equation switches there{doubt}"
    if found.unsettled[cell]:
        return f"no steady state is reached in the time allowed: the state is still changing at {place}"
    if not (high > low).any():
        return f"{_MOVES}: it passes {place} every {found.orbits.period[cell]:g} steps"
    with np.errstate(all="ignore"):
        swings = np.nan_to_num((high - low) / np.maximum(-low, high)) * [
            0.5 if key[0] == "$" else 1 for key in model.states
        ]
    main = int(swings.argmax())
    return f"{_MOVES}: {words[main]} keeps moving between {low[main]:.4g} and {high[main]:.4g}"


def steady_states(system: System, model: Model, values: Values, cells: int) -> tuple[Array, dict[int, str]]:
    """By cell and state, with NaN for the cells that failed. ``model`` is the system's own or a part of it."""
    found, initial = (
        find_attractors(model, values, cells, PATIENT[model.kind]),
        states_in(model, values, cells),
    )
    failures, points, plan = obstacles(model, found, initial), found.orbits.point, long_run(model)
    resting = np.array([cell for cell in failures if found.regime[cell] <= FIXED_POINT], dtype=np.intp)
    if len(resting) and not model.lags:
        held = rests_on_a_switch(
            problem_of(plan.unforced), select(values, resting), points[resting], initial[resting]
        )
        for cell in resting[held].tolist():
            del failures[cell]
    failures |= dict.fromkeys(
        np.flatnonzero(plan.is_forced(values, cells)).tolist(),
        "the equations depend on time, so there is no steady state",
    )
    with np.errstate(all="ignore"):
        under_quota = (initial > 0) & (problem_of(plan.unforced).rates(np.zeros(points.shape), values) < 0)
    lowest = np.fmin(found.lowest, points)
    if model.kind == "map" and len(
        at := np.flatnonzero(under_quota.any(axis=1))
    ):  # its transient was only sampled
        lowest[at] = np.fmin(
            lowest[at], run_ranges(model, select(values, at), initial[at], found.steps[at]).lowest
        )
    if (lowest < 0).any():
        words = [state.lstrip("$") for state in model.states]
        stocks = (initial >= 0) & ~signed_states(system, plan.unforced)
        for cell, i in np.argwhere((points < 0) & stocks).tolist():
            failures.setdefault(
                cell, f"{words[i]} settles at {points[cell, i]:.6g}, but a stock cannot be negative. {REMEDY}"
            )
        # A fixed quota that has taken a stock below zero has ended it, wherever the equations go from there.
        for cell, i in np.argwhere(stocks & under_quota & (lowest < -ARRIVED * initial)).tolist():
            remedy = f". {REMEDY}" if REMEDY in failures.get(cell, "") else ""
            failures[cell] = f"there is no steady state: {words[i]} falls below zero{remedy}"
    points[list(failures)] = np.nan
    return points, failures
