"""Profile likelihoods: each parameter is stepped away from its estimate, both ways, while the others are fitted again.

All half-profiles advance side by side. Steps are chosen by the height, the root of twice the rise in the negative
log-likelihood, which is nearly linear in the parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from shoal.analysis.fitting.coordinates import SAME_PLACE
from shoal.analysis.fitting.levenberg_marquardt import Surface, levenberg_marquardt
from shoal.expression.evaluate import Array

# A half-profile that has not ended after this many steps is given up.
_MOST_STEPS = 80
# A step that passes the threshold with more than this many times the rise that it aimed at is taken again.
_STEEPEST = 2.5
# It is then shortened to no less than the first share, or to the second if the model failed.
_LEAST_SHRINK, _SHRINK_ON_FAILURE = 0.03, 0.25
# A step is at most this many times the last, since a flat stretch says little about what follows.
_MOST_GROWTH = 4.0
# The first step and the later ones are at most the interval divided by these, so a flat profile has points too.
_FIRST_STEP_DIVISOR, _STEP_DIVISOR = 30, 8
# In coordinates: a shorter step cannot be resolved, and the first step is longer than that.
_SHORTEST_STEP, _SHORTEST_FIRST_STEP = 1e-12, 1e-11
# A failure of the model ends a half-profile once it is located this closely, in coordinates.
_FAILURE_TOLERANCE = 1e-6
# The rounds of each refit, which starts close to its optimum.
_REFIT_ROUNDS = 40
# A refit is a better optimum only if it gains this much log-likelihood, well above the tolerance of an exact one.
_BETTER = 1e-3
# Guards against division by zero, for a rise and for a curvature.
_LEAST_RISE, _TINY = 1e-9, 1e-300


class Pace(NamedTuple):
    rise: float
    """In height: what each step aims at."""
    height_tolerance: float
    """A point this close to the threshold is the end."""
    refit_tolerance: float


EXACT, ROUGH = Pace(0.4, 2e-4, 1e-7), Pace(1.5, np.inf, 0.03)


class Point(NamedTuple):
    place: Array
    height: float


@dataclass(eq=False)
class HalfProfile:
    """The profile on one side of an estimate."""

    axis: int
    side: int
    step: float
    inside: list[Point]
    """The points below the threshold, outwards."""
    outside: list[Point] = field(default_factory=list)
    """Those above it, inwards."""
    end: Literal["threshold", "bound", "failure"] | None = None
    """A failure is where the likelihood has no value, as when the model stops running."""

    def crossing(self, threshold: float) -> Array:
        """The place where the interval ends, as well as it is known."""
        near = self.inside[-1]
        if not self.outside:
            return near.place
        far = self.outside[-1]
        return near.place + (far.place - near.place) * (threshold - near.height) / (far.height - near.height)

    def starts(self, objective: Surface, threshold: float) -> Array:
        """Three guesses at the next point: with the others as they are, or carried on in two ways."""
        space, last = objective.coordinates, self.inside[-1].place
        if self.outside:
            target, other = self.crossing(threshold)[self.axis], self.outside[-1].place
        else:
            target = np.clip(
                last[self.axis] + self.side * self.step, space.low[self.axis], space.high[self.axis]
            )
            other = self.inside[max(len(self.inside) - 2, 0)].place
        guesses = [last]
        for here, there in ((last, other), (space.values(last), space.values(other))):
            aim = target if here is last else space.values(np.full(len(last), target))[self.axis]
            apart = there[self.axis] - here[self.axis]
            onwards = here + (there - here) * ((aim - here[self.axis]) / apart if apart else 0)
            guesses.append(space.moved(onwards, 0 * last) if here is last else space.places(onwards))
        starts = np.array(guesses)
        starts[:, self.axis] = target
        return starts

    def take(self, point: Point, objective: Surface, threshold: float, pace: Pace) -> None:
        low, high = objective.coordinates.low[self.axis], objective.coordinates.high[self.axis]
        last = self.inside[-1]
        rise, length = point.height - last.height, abs(point.place[self.axis] - last.place[self.axis])
        if not rise <= _STEEPEST * pace.rise and point.height > threshold:  # too far to trust the refit
            shrink = max(_LEAST_SHRINK, min(pace.rise / rise, 0.5), _SHRINK_ON_FAILURE * np.isinf(rise))
            self.outside, self.step = [], length * shrink
            if np.isinf(rise) and length < _FAILURE_TOLERANCE:
                self.end = "failure"
            elif length < _SHORTEST_STEP:
                self.end = "threshold"
            return
        (self.outside if point.height >= threshold else self.inside).append(point)
        self.step = min(
            length * min(_MOST_GROWTH, pace.rise / max(rise, _LEAST_RISE)), (high - low) / _STEP_DIVISOR
        )
        if self.outside:
            gap = abs(self.outside[-1].place[self.axis] - self.inside[-1].place[self.axis])
            if abs(point.height - threshold) < pace.height_tolerance or gap < _SHORTEST_STEP:
                self.end = "threshold"
        elif not low < point.place[self.axis] < high:
            self.end = "bound"


def trace_profiles(
    objective: Surface,
    optima: Array,
    values: Array,
    axes: Sequence[int],
    threshold: float,
    pace: Pace = EXACT,
) -> tuple[list[HalfProfile], Array | None]:
    """A lower and an upper half-profile for each axis, and a better place than the best if they come across one.

    Each sets out from the outermost of the optima below the threshold, so that the interval takes in them all.
    """
    space, best = objective.coordinates, values[0]
    points = [
        Point(place, float(np.sqrt(2 * (value - best)))) for place, value in zip(optima, values, strict=True)
    ]
    points = [point for point in points if point.height < threshold]
    curvature = np.diag(objective.linearised(optima[:1])[1][0])
    halves = []
    for axis in axes:
        for side in (-1, 1):
            outermost = points[int(np.argmax([side * point.place[axis] for point in points]))]
            if abs(outermost.place[axis] - points[0].place[axis]) < SAME_PLACE:
                outermost = points[0]
            step = min(
                pace.rise / np.sqrt(curvature[axis] + _TINY),
                (space.high - space.low)[axis] / _FIRST_STEP_DIVISOR,
            )
            halves.append(HalfProfile(axis, side, max(step, _SHORTEST_FIRST_STEP), [outermost]))
            if outermost.place[axis] == (space.low, space.high)[side > 0][axis]:
                halves[-1].end = "bound"
    better, lowest = None, best - _BETTER
    for _ in range(_MOST_STEPS):
        if not (going := [half for half in halves if half.end is None]):
            break
        guesses = np.array([half.starts(objective, threshold) for half in going])
        chosen = objective(guesses.reshape(-1, optima.shape[1])).reshape(len(going), -1).argmin(axis=1)
        held = np.eye(optima.shape[1], dtype=bool)[[half.axis for half in going]]
        places, found = levenberg_marquardt(
            objective, guesses[np.arange(len(going)), chosen], _REFIT_ROUNDS, pace.refit_tolerance, held
        )
        if found.min() < lowest:
            better, lowest = places[found.argmin()], found.min()
        for half, place, value in zip(going, places, found, strict=True):
            half.take(Point(place, float(np.sqrt(2 * max(value - best, 0)))), objective, threshold, pace)
    return halves, better
