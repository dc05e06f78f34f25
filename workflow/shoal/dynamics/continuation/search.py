"""Looking for stable equilibria that the followed curves may have missed."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from shoal.dynamics.continuation.branch import Family, Point
from shoal.dynamics.fixed_points import FixedPointProblem, growth
from shoal.dynamics.tolerances import NEUTRAL, RETURNED
from shoal.expression.evaluate import Array
from shoal.numerics.newton import Mask
from shoal.solvers.request import select

# Newton's method starts from this many states at each of this many values of the parameter, in this many steps.
_STARTS, _VALUES, _STEPS = 96, 15, 40
# A large model gets fewer starts, so that the entries of their Jacobians stay below this.
_MOST_ENTRIES = 600_000
# The starts lie between these powers of ten times the largest size that each state has had on the curves.
_DECADES = (-3, 2)
_SHARE_ABSENT = 0.15
# In units: an equilibrium this close to a curve is on it.
_ON_CURVE = 1e-3
# Within a step, a state may turn back by this share of the largest change in any.
_BENT = 0.5


def stable_places(problem: FixedPointProblem, family: Family, sizes: Array, stocks: Mask) -> list[Array]:
    """Distinct stable equilibria at which no stock is negative, each with the parameter's value last."""
    starts = min(_STARTS, max(_MOST_ENTRIES // (_VALUES * problem.size**2), 2))
    along = (family.low + (family.high - family.low) * (np.arange(_VALUES) + 0.5) / _VALUES).repeat(starts)
    values = family.system.values({family.parameter: along}, problem.model)
    random, shape = np.random.default_rng(0), (len(along), problem.size)
    # Half of the starts are of one scale in all states, as a whole population that is large or small is.
    decades = np.where(
        np.arange(len(along))[:, None] % 2,
        random.uniform(*_DECADES, shape),
        random.uniform(*_DECADES, (len(along), 1)),
    )
    absent = random.random(shape) < _SHARE_ABSENT * (np.arange(len(along))[:, None] % 2)
    guesses = sizes * 10**decades * ~absent * np.where(stocks, 1, random.choice([-1, 1], shape))
    points, found, _ = problem.solve(guesses, values, sizes, problem.resting_period, _STEPS)
    cells = np.flatnonzero(found & ((points >= 0) | ~stocks).all(axis=1))
    places = np.c_[points, along]
    keys = np.c_[along, np.rint(points / sizes / RETURNED)][cells]
    cells = cells[np.unique(keys, axis=0, return_index=True)[1]]
    spectra = problem.spectrum(points[cells], select(values, cells))
    stable = growth(problem.model, spectra).max(axis=1) < -NEUTRAL * np.abs(spectra).max(axis=1)
    return list(places[cells[stable]])


def passes_through(points: Sequence[Point], place: Array, sizes: Array) -> bool:
    """Whether the curve through these points has this equilibrium."""
    for old, new in pairwise(points):
        if (old.place[-1] - place[-1]) * (new.place[-1] - place[-1]) > 0:
            continue
        # Between two points a curve is all but straight, so the place must lie about as near to both.
        gaps = [
            np.abs(a - b)[:-1] for a, b in ((place, old.place), (place, new.place), (old.place, new.place))
        ]
        size = np.maximum(np.abs(place[:-1]), sizes)
        if (
            np.maximum(gaps[0], gaps[1]) <= gaps[2] + _BENT * (gaps[2] / size).max() * size + _ON_CURVE * size
        ).all():
            return True
    return False
