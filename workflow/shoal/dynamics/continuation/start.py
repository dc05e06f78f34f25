"""Where a branch starts: at the attractor of the initial state, or failing that at an equilibrium near it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.fixed_points import FixedPointProblem
from shoal.dynamics.steady_state import PATIENT, obstacles
from shoal.dynamics.tolerances import LONGEST_PERIOD, RETURNED, UNBOUNDED, scales
from shoal.expression.evaluate import Array
from shoal.solvers.request import Values


class Start(NamedTuple):
    state: Array | None
    period: int
    sizes: Array
    """A size for each state, above zero."""
    obstacle: str
    """Why this is not the attractor, if it is not."""


def _sizes(*states: Array) -> Array:
    return scales(np.abs(states).max(axis=0))


def find_start(problem: FixedPointProblem, values: Values, period: int | None) -> Start:
    """``period`` is that of the cycles wanted; the attractor may have one that divides it."""
    model, (initial,) = problem.model, problem.initial(values)
    found = find_attractors(problem.run_as, values, 1, PATIENT[model.kind])
    (state,), (own,), (low,), (high,) = found.orbits.point, found.orbits.period, *found.last
    if not (obstacle := obstacles(model, found, initial[None]).get(0)):
        return Start(state, 1, _sizes(state, initial), "")
    guesses, sizes = np.array([(low + high) / 2, state, high, initial]), _sizes(initial)
    if model.kind == "map" and not model.stages:
        orbit = problem.orbit(state, values, LONGEST_PERIOD + 1)
        if own > 1 and (period or own) % own == 0:
            return Start(state, int(own), _sizes(initial, *orbit), "")
        guesses = np.vstack([orbit.mean(axis=0), guesses, orbit])
    period = period or 1
    points, solved, _ = problem.solve(guesses, values, sizes, period * (model.kind == "map"))
    passes_zero = (low < 0) & (high > 0) & (low > -np.sqrt(UNBOUNDED) * sizes)
    solved &= ((points >= 0) | (initial < 0) | passes_zero).all(axis=1)
    solved &= (
        (np.abs(problem.orbit(points, values, period)[1:] - points) > RETURNED * sizes)
        .any(axis=2)
        .all(axis=0)
    )
    if not solved.any():
        return Start(None, period, sizes, obstacle)
    point = points[np.argmax(solved * (1 + (points != 0).sum(axis=1)))]
    return Start(point, period, _sizes(point, initial), obstacle)
