"""What happens between two neighbouring limit cycles of a branch."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from shoal.dynamics.continuation.bifurcations import bracket
from shoal.dynamics.continuation.branch import Point
from shoal.dynamics.continuation.shooting import CycleBranch
from shoal.dynamics.tolerances import RETURNED
from shoal.numerics.eigenvalues import COMPLEX

_MOST_IN_A_STEP = 6
# The parameter clearly moves if it makes up more than this share of the tangent.
_MOVING = 1e-5
# One step cannot take a multiplier further than this from 1.
_NEAR_ONE = 0.9


def events_between(branch: CycleBranch, a: Point, b: Point) -> Iterator[Point]:
    """Each place where multipliers cross the unit circle. A step from or to a neutral cycle shows none."""
    for _ in range(_MOST_IN_A_STEP if a.growth_rates.all() and b.growth_rates.all() else 0):
        if branch.signature(a) == branch.signature(b):
            return
        low, high = bracket(branch, a, b)
        if low.unstable == high.unstable:  # a huge multiplier has changed its sign at once
            yield from (low._replace(event=event) for event in ("fold", "flip"))
            a = high
            continue
        first, last = sorted((low.unstable, high.unstable))
        share = float(low.growth_rates[first] / (low.growth_rates[first] - high.growth_rates[first]))
        critical = (low if low.unstable > high.unstable else high).eigenvalues[first:last]
        if (np.abs(critical.imag) > COMPLEX).all():
            event = "neimark_sacker"
        elif (critical.real < 0).all():
            event = "flip"
        else:
            event = "fold" if len(critical) == 1 and low.orientation == high.orientation else "branch"
        yield (branch.between(low, high, share) or low)._replace(event=event)
        a = high


def turns(branch: CycleBranch, a: Point, b: Point) -> bool:
    """Whether the parameter clearly turns back between two cycles that are not neutral."""
    moves = np.array([a.tangent[-1], b.tangent[-1]]) / branch.units[-1]
    return bool(
        moves.min() < -_MOVING < _MOVING < moves.max() and a.growth_rates.all() and b.growth_rates.all()
    )


def goes_round_twice(branch: CycleBranch, point: Point) -> bool:
    """Whether the orbit is back after half of its period, as it may be past a multiplier of 1."""
    if not (np.abs(point.eigenvalues - 1) < _NEAR_ONE).any():
        return False
    cycle = branch.cycle(point.place)
    starts = np.cumsum(cycle.durations) - cycle.durations
    i = np.searchsorted(starts, cycle.period / 2) - 1
    (halfway,) = branch.run(cycle.nodes[[i]], cycle.period / 2 - starts[[i]], cycle.value)
    gap = branch.coordinates(halfway) - branch.coordinates(cycle.nodes[0])
    return bool((np.abs(gap) < RETURNED * branch.widths).all())
