"""One branch of equilibria or cycles as a curve in the space of the states and one parameter.

The method is Keller's pseudo-arclength continuation, as in Kuznetsov, "Elements of Applied Bifurcation Theory".
A place is the states followed by the parameter. Lengths and angles are taken after dividing by ``units``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shoal.dynamics.fixed_points import FixedPointProblem, growth
from shoal.dynamics.tolerances import ARRIVED, RETURNED
from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import Spectrum
from shoal.numerics.newton import Cells, Linear, newton, solve_linear
from shoal.solvers.request import Values
from shoal.solvers.system import System

# In units. No round number, so that steps do not land exactly on a bifurcation at a round value.
LONGEST_STEP = 0.0983
_SHORTEST_STEP = 1e-8
_CORRECTOR_STEPS = 9
# The relative step of a difference in the parameter, and the share of its interval that counts as near zero.
_DIFFERENCE, _NEAR_ZERO = 1e-6, 1e-3
# The cosine above which two directions are the same.
_PARALLEL = 0.9999
# Below this share of its unit, a number is what rounding has left of zero.
_ROUNDED = 1e-13
# A step is too long if the tangent turns by this angle, if the corrector moves by this share of it, or if a
# multiplier changes by this much.
_MOST_TURN, _MOST_CORRECTION, _MOST_MULTIPLIER_CHANGE = 0.2, 0.15, 0.3
# A state's unit is at least this share of its peak on the branch, so that steps do not shrink as it nears zero.
_LEAST_UNIT = 0.2
# With more states, lengths are means over the states, so that a finer mesh does not take more steps.
_FEW_STATES = 4
# Below this length, a step is short enough to see any event.
SHORT_STEP = 1e-4
# The first step is short, since the curvature is not known yet. A step that is too long is divided by the second.
_FIRST_STEP, _STEP_DIVISOR = LONGEST_STEP / 8, 3
# After a step that used less than these shares of the allowed error, the next step grows by these factors.
_VERY_EASY, _EASY = 0.1, 0.5
_FAST_GROWTH, _SLOW_GROWTH = 4, 1.6
# A corrector that moves further than the first has left the curve. A move below the second is rounding.
_DIVERGED, _ROUNDED_CORRECTION = 3 * LONGEST_STEP, 10 * _ROUNDED
# The parameter's unit is this many of the spacings asked for, so that the longest step is about one of them.
# It is at most the second number times the parameter's size, so that steps are shorter near zero.
_SPACINGS_PER_UNIT, _MOST_RELATIVE_UNIT = 10, 3
# A step this short may stop at the end of the interval even if an event lies there.
_STEP_ONTO_EVENT = 10 * SHORT_STEP
# Steps stall just before a kink. The new tangent is taken the first length past it, and followed for the second.
_PAST_KINK, _STEP_FROM_KINK = 10 * _SHORTEST_STEP, 300 * _SHORTEST_STEP


class Point(NamedTuple):
    place: Array
    tangent: Array
    eigenvalues: Spectrum
    """The fastest growing first."""
    growth_rates: Array
    """Their growth, which is zero for those that are neutral within rounding."""
    orientation: float
    """A sign that changes where the curve crosses another."""
    event: str = ""

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.growth_rates > 0))

    @property
    def stable(self) -> bool:
        return bool(self.growth_rates[0] < 0)


@dataclass(frozen=True)
class Family:
    """A model with one parameter that ranges over an interval."""

    system: System
    parameter: str
    low: float
    high: float

    @cached_property
    def _following(self) -> tuple[dict[str, Array], list[str], bool]:
        """The values at the low end, the names of those that follow the parameter, and whether only it changes."""
        values = self.system.values({self.parameter: [self.low, self.high]}, self.system.model)
        moving = [key for key, value in values.items() if value.ndim]
        return (
            self.system.values({self.parameter: self.low}, self.system.model),
            moving,
            moving == [self.parameter],
        )

    @property
    def moving(self) -> list[str]:
        return self._following[1]

    def values(self, value: float) -> Values:
        if self._following[2]:
            return {**self._following[0], self.parameter: np.asarray(value)}
        return self.system.values({self.parameter: value}, self.system.model)

    def with_rates(self, value: float) -> tuple[Values, dict[str, Array]]:
        """Also how fast each moving value changes with the parameter, which affects the steps but not the curve."""
        if self._following[2]:
            return self.values(value), {self.parameter: np.asarray(1.0)}
        reach = _DIFFERENCE * (abs(value) or _NEAR_ZERO * (self.high - self.low))
        below, above = value if self.low <= value < self.low + reach else value - reach, value + reach
        values = self.system.values({self.parameter: [below, value, above]}, self.system.model)
        rates = {key: (values[key][2] - values[key][0]) / (above - below) for key in self.moving}
        return values | {key: np.asarray(values[key][1]) for key in self.moving}, rates


class Branch:
    def __init__(
        self, family: Family, problem: FixedPointProblem, period: int, sizes: Array, points: int
    ) -> None:
        """``sizes`` stand in for those of states that have been zero so far."""
        self.family, self.problem, self.period, self.sizes, self.points = (
            family,
            problem,
            period,
            sizes,
            points,
        )
        self.model, self.step = problem.model, _FIRST_STEP
        self.has_multipliers = self.model.kind == "map"
        self.peak = np.zeros(problem.size)
        self.units = np.ones(problem.size + 1)

    def rescale(self, place: Array) -> None:
        states = np.abs(place[:-1])
        self.peak = np.maximum(self.peak, states)
        self.units[:-1] = np.where(
            self.peak > ARRIVED * self.sizes, np.maximum(states, _LEAST_UNIT * self.peak), self.sizes
        )
        self.units[:-1] *= math.sqrt(max(len(states) / _FEW_STATES, 1))
        self.units[-1] = self.parameter_unit(place[-1])

    def parameter_unit(self, value: float) -> float:
        span = self.family.high - self.family.low
        return min(
            _SPACINGS_PER_UNIT * span / self.points,
            _MOST_RELATIVE_UNIT * abs(value) + _MOST_RELATIVE_UNIT * _NEAR_ZERO * span,
        )

    def length(self, change: Array) -> float:
        return math.hypot(*(change / self.units).tolist())

    def cosine(self, a: Array, b: Array) -> float:
        return float((a / self.units) @ (b / self.units)) / (self.length(a) * self.length(b))

    def orbit(self, place: Array) -> Array:
        """The points of the cycle."""
        if self.period == 1:
            return place[None, :-1]
        return self.problem.orbit(place[:-1], self.family.values(place[-1]), self.period)

    def linearise(self, place: Array) -> tuple[Linear, Array]:
        """The equations, with a last column for the parameter, and the monodromy matrix."""
        values, rates = self.family.with_rates(place[-1])
        local, matrix = self.problem.linearise(
            place[None, :-1], values, self.period * (self.model.kind == "map"), rates
        )
        return Linear(*(part[0] for part in local)), matrix[0]

    def spectrum(self, place: Array, monodromy: Array) -> tuple[Spectrum, Array]:
        """The eigenvalues and their growth rates."""
        values = self.family.values(place[-1]) if self.problem.lags else {}
        (eigenvalues,) = self.problem.spectrum(place[None, :-1], values, monodromy[None])
        growth_rates = growth(self.model, eigenvalues)
        growth_rates[np.abs(growth_rates) <= _ROUNDED * np.abs(eigenvalues).max()] = 0.0
        return eigenvalues, growth_rates

    def signature(self, point: Point) -> tuple[int, bool]:
        """What changes at an event: the number of growing modes, or the sense in which the parameter moves."""
        return point.unstable, bool(point.tangent[-1] > 0)

    def correct(self, guess: Array, heading: Array, normal: Array | None = None) -> Point | None:
        """The curve's point in the plane through ``guess`` that is orthogonal to ``normal``, or to ``heading``."""
        across, seen = (heading if normal is None else normal) / self.units**2, []

        def linearise(places: Array, _: Cells) -> Linear:
            seen.append(self.linearise(places[0]))
            residual, jacobian, noise = seen[-1][0]
            gap = np.append(residual, across @ (places[0] - guess))
            return Linear(gap[None], np.vstack([jacobian, across])[None], np.append(noise, np.inf)[None])

        def restrict(old: Array, new: Array, local: Linear, _: Cells) -> Array:
            fed = (old == 0) & (local.residual != 0)
            new[:, :-1][((np.abs(new) <= _ROUNDED * self.units) & ~fed)[:, :-1]] = 0.0
            return new if self.length(new[0] - guess) < _DIVERGED else new * np.nan

        (place,), (found,), _ = newton(linearise, guess[None], self.units, _CORRECTOR_STEPS, restrict)
        return self.describe(place, heading, seen[-1]) if found else None

    def describe(
        self, place: Array, heading: Array, known: tuple[Linear, Array] | None = None
    ) -> Point | None:
        local, monodromy = known or self.linearise(place)
        if not np.isfinite(local.jacobian).all():
            return None
        matrix = np.vstack([local.jacobian, heading / self.units**2])
        tangent = solve_linear(matrix[None], np.eye(1, len(place), len(place) - 1), self.units[None])[0]
        if not self.length(tangent) > 0:
            return None
        tangent[np.abs(tangent / self.units) < _ROUNDED * self.length(tangent)] = 0.0
        eigenvalues, growth_rates = self.spectrum(place, monodromy)
        if np.isnan(growth_rates).any():
            return None
        order = np.argsort(-growth_rates, kind="stable")
        orientation = float(np.linalg.slogdet(matrix * self.units)[0])
        return Point(
            place, tangent / self.length(tangent), eigenvalues[order], growth_rates[order], orientation
        )

    def between(self, a: Point, b: Point, share: float) -> Point | None:
        """The point at a share of the way from one to its neighbour."""
        chord = b.place - a.place
        bends = [p.tangent * (self.length(chord) / self.length(p.tangent)) - chord for p in (a, b)]
        guess = a.place + share * chord + share * (1 - share) * ((1 - share) * bends[0] - share * bends[1])
        return self.correct(guess, chord)

    def at_value(self, a: Point, b: Point, value: float) -> Point | None:
        """The point between two neighbours at which the parameter has this value."""
        share = (value - a.place[-1]) / (b.place[-1] - a.place[-1])
        guess = (self.between(a, b, share) or b).place.copy()
        guess[-1] = value
        found = self.correct(guess, b.place - a.place, np.eye(len(guess))[-1])
        return found and found._replace(place=np.append(found.place[:-1], value))

    def steps(self, point: Point) -> Iterator[Point]:
        """The points that follow, for as long as the curve can be continued."""
        while True:
            self.rescale(point.place)
            heading = point.tangent / self.length(point.tangent)
            guess, new = self._try_step(point, heading, self.step)
            excess = np.inf if new is None else self._excess(point, new, guess)
            if excess > 1 and self.step > _SHORTEST_STEP:
                self.step /= _STEP_DIVISOR
                continue
            if excess > 1 and (new := self._pass_kink(point, heading)) is None:
                return
            assert new is not None
            factor = _FAST_GROWTH if excess < _VERY_EASY else _SLOW_GROWTH if excess < _EASY else 1
            self.step = min(self.step * factor, LONGEST_STEP)
            yield (point := new)

    def _try_step(self, point: Point, heading: Array, step: float) -> tuple[Array, Point | None]:
        """The equations may be undefined beyond the interval, so a step stops at its end, unless an event is there."""
        guess, end = point.place + step * heading, self.family.high if heading[-1] > 0 else self.family.low
        if (guess[-1] - end) * heading[-1] > 0 and end != point.place[-1]:
            short = point.place + (end - point.place[-1]) / heading[-1] * heading
            short[-1] = end
            if (new := self.correct(short, heading, np.eye(len(guess))[-1])) is not None:
                new.place[-1] = end
                if (
                    np.abs(new.growth_rates).min() >= RETURNED * np.abs(point.growth_rates).min()
                    or step < _STEP_ONTO_EVENT
                ):
                    return short, new
        return guess, self.correct(guess, heading)

    def bend(self, old: Point, new: Point, guess: Array) -> float:
        """Above 1 if the step was too long to be sure of staying on the curve."""
        turn = np.arccos(min(self.cosine(old.tangent, new.tangent), 1.0))
        allowed = _MOST_CORRECTION * self.length(guess - old.place) + _ROUNDED_CORRECTION
        return float(max(turn / _MOST_TURN, self.length(new.place - guess) / allowed))

    def _excess(self, old: Point, new: Point, guess: Array) -> float:
        """Above 1 if the step bends too much, or was too long to be sure of seeing every event."""
        excess = self.bend(old, new, guess)
        if self.has_multipliers and self.length(guess - old.place) > SHORT_STEP:
            change = np.abs(np.minimum(new.growth_rates, 1) - np.minimum(old.growth_rates, 1))
            known = ~np.isnan(old.eigenvalues + new.eigenvalues)
            excess = max(excess, change.max(where=known, initial=0) / _MOST_MULTIPLIER_CHANGE)
        return float(excess)

    def _pass_kink(self, point: Point, heading: Array) -> Point | None:
        """Past a kink in the equations, such as min or max makes, the curve sets off in a new direction."""
        beyond = point.place + _PAST_KINK * heading
        if (turned := self.describe(beyond, heading)) is None:
            return None
        for direction in (turned.tangent, -turned.tangent):
            new = self.correct(beyond + _STEP_FROM_KINK * direction, direction)
            if (
                new is not None
                and self.length(new.place - beyond) < SHORT_STEP
                and self.cosine(new.tangent, direction) > _PARALLEL > self.cosine(new.tangent, -heading)
            ):
                return new
        return None
