"""Bifurcations between two neighbouring points of a branch, and the branches that meet there."""

from __future__ import annotations

import numpy as np

from shoal.dynamics.continuation.branch import SHORT_STEP, Branch, Point
from shoal.dynamics.tolerances import RETURNED
from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import COMPLEX

EVENTS = ("fold", "branch", "hopf", "flip", "neimark_sacker")
# A bracket is split at this share. It is not a round number, so that a split does not land exactly on a bifurcation.
_SPLIT = 0.4871
_MOST_IN_A_STEP = 20
# Growth is straight if it departs from a line by less than this share. An event is then interpolated in a bracket of
# the first length, in units, and otherwise in one of the second.
_STRAIGHT, _STRAIGHT_BRACKET, _NARROWEST_BRACKET = 1e-3, 2e-5, 1e-10
# In units: a Jacobian this far from a branch point gives the scale of the rows that vanish at that point.
_SCALING_DISTANCE = 100 * SHORT_STEP
# A one-sided difference is centred this many steps from zero, so that both of its points are above zero.
_ONE_SIDED_OFFSET = 1.01


def events_between(branch: Branch, a: Point, b: Point) -> list[Point]:
    """Each place where the number of growing modes changes or the curve turns back, in order.

    Counting modes sees two eigenvalues that cross together, as in a symmetric model, which a determinant misses.
    """
    found: list[Point] = []
    while branch.signature(a) != branch.signature(b) and len(found) < _MOST_IN_A_STEP:
        low, high = bracket(branch, a, b)
        event = _event(branch, low, high, a.orientation != b.orientation)
        if (
            found
            and branch.length(event.place - found[-1].place) < SHORT_STEP
            and "branch" in (event.event, found[-1].event)
        ):
            found[-1] = found[-1] if found[-1].event == "branch" else event
        else:
            found.append(event)
        a = high
    return found


def bracket(branch: Branch, low: Point, high: Point) -> tuple[Point, Point]:
    """Bisect to the first change until linear interpolation suffices: at a branch point, Newton's method would fail.

    Near two eigenvalues that collide, growth is far from straight, and that takes longer.
    """
    straight = True
    while branch.length(high.place - low.place) > (_STRAIGHT_BRACKET if straight else _NARROWEST_BRACKET):
        if (middle := branch.between(low, high, _SPLIT)) is None:
            break
        if branch.signature(low)[1] == branch.signature(high)[1]:
            before, at, after = (
                point.growth_rates[min(low.unstable, high.unstable)] for point in (low, middle, high)
            )
            straight = abs(before + _SPLIT * (after - before) - at) <= _STRAIGHT * abs(after - before)
        low, high = (middle, high) if branch.signature(middle) == branch.signature(low) else (low, middle)
    return low, high


def _event(branch: Branch, a: Point, b: Point, crosses: bool) -> Point:
    turns = branch.signature(a)[1] != branch.signature(b)[1]
    first, last = sorted((a.unstable, b.unstable))
    before, after = (
        (a.tangent[-1], b.tangent[-1]) if turns else (a.growth_rates[first], b.growth_rates[first])
    )
    share = float(np.clip(before / (before - after), 0, 1))
    place = a.place + share * (b.place - a.place)
    critical = (a if a.unstable > b.unstable else b).eigenvalues[first:last]
    is_map = branch.model.kind == "map"
    real = critical[np.abs(critical.imag) <= COMPLEX * np.abs(a.eigenvalues).max()].real
    if turns:
        event = "branch" if first == last or (crosses and a.orientation != b.orientation) else "fold"
    elif not len(real):
        event = "neimark_sacker" if is_map and not branch.model.stages else "hopf"
    else:
        event = "flip" if is_map and (real < 0).all() else "branch"
    if event != "branch" and (exact := branch.between(a, b, share)):
        place = exact.place
    # A stock that changes sign here is zero, whatever rounding has left of it.
    place[:-1][(np.abs(place) < _STRAIGHT * np.abs(b.place - a.place))[:-1]] = 0.0
    growth_rates = a.growth_rates + share * (b.growth_rates - a.growth_rates)
    growth_rates[first:last] = 0.0
    there = branch.describe(place, a.tangent) or a
    return a._replace(place=place, eigenvalues=there.eigenvalues, growth_rates=growth_rates, event=event)


def crossing_direction(branch: Branch, point: Point, along: Array) -> Array | None:
    """The tangent of the other curve through a branch point, from the second derivatives there."""
    jacobian = branch.linearise(point.place)[0].jacobian * branch.units
    own = along / branch.units / branch.length(along)
    nearby = branch.linearise(point.place - _SCALING_DISTANCE * own * branch.units)[0].jacobian * branch.units
    rows = np.maximum(np.abs(jacobian), np.abs(nearby)).max(axis=1, keepdims=True)
    rows[~(rows > 0)] = 1.0
    if not np.isfinite(jacobian).all():
        return None
    left, _, right = np.linalg.svd(np.vstack([jacobian / rows, own]))
    other, weights = right[-1], left[:-1, -1] / rows[:, 0]
    reach = SHORT_STEP * other * branch.units
    # Below zero a stock's equations may have a kink, so there the difference is one-sided.
    emptied = other[:-1][point.place[:-1] == 0].sum()
    centre = point.place + reach * (_ONE_SIDED_OFFSET * np.sign(emptied) if abs(emptied) > RETURNED else 0)
    ahead, behind = (branch.linearise(centre + side * reach)[0].jacobian for side in (1, -1))
    curvature = weights @ (ahead - behind) * branch.units
    direction = 2 * (curvature @ own) * other - (curvature @ other) * own
    if not np.linalg.norm(direction) > 0:
        direction = other
    direction[np.abs(direction) < RETURNED * np.abs(direction).max()] = 0.0
    unit: Array = direction / np.linalg.norm(direction) * branch.units
    return unit


def doubling_direction(branch: Branch, point: Point) -> Array:
    """The direction in which the cycle of twice the period leaves a flip."""
    eigenvalues, vectors = np.linalg.eig(branch.linearise(point.place)[1])
    direction = np.append(vectors[:, np.abs(eigenvalues + 1).argmin()].real, 0.0)
    return direction / branch.length(direction)
