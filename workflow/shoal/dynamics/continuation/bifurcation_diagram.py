"""A bifurcation diagram: the branch of the attractor at the low end, those that take over from it, and any other
stable branch that a search finds."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.continuation.bifurcations import crossing_direction, doubling_direction, events_between
from shoal.dynamics.continuation.branch import Branch, Family, Point
from shoal.dynamics.continuation.search import passes_through, stable_places
from shoal.dynamics.continuation.start import find_start
from shoal.dynamics.fixed_points import problem_at
from shoal.dynamics.regimes import FIXED_POINT
from shoal.dynamics.signs import REMEDY, guess_notes, remembered, signed_states
from shoal.dynamics.tolerances import ARRIVED, NEUTRAL
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array
from shoal.numerics.newton import Mask
from shoal.solvers.request import describe_state

_MOST_CURVES, _MOST_STEPS = 60, 5000
# In units: points closer than this are one, and a new curve is tried at these distances from where it starts.
_SAME_POINT, _FIRST_STEPS = 1e-3, (3e-3, 1e-4, 3e-2)
_SAME_DIRECTION = 0.98
# Growth this small, as a share of the largest eigenvalue, means that a point is itself a bifurcation.
_AT_BIFURCATION = 1e-7
# The attractor that takes over there is looked for this share of the interval further on. It goes on from that
# point if its states are near, as a share of their sizes.
_BESIDE, _NEAR = 1e-4, 0.05
# A conserved total must hold at this many values of the parameter.
_VALUES_FOR_LAWS = 17
# A branch has no end once all its states are this many times their sizes.
_ENDLESS = 1e12
# In units: a located point is not exact, so it counts as the origin, or as a cycle of half the period, within this.
_NEARLY_SAME_POINT = 10 * _SAME_POINT
# A flip is bracketed by points this far to each side. They differ, so that the middle is not the flip itself.
_AROUND_FLIP = (-1.3 * _SAME_POINT, _SAME_POINT)
# An eigenvalue this close to neutral, as a share of the largest, means that the equilibrium is not isolated.
_IN_CONTINUUM = NEUTRAL / 10


@dataclass(eq=False)
class Curve:
    branch: Branch
    points: list[Point]
    successors: dict[int, Curve] = field(default_factory=dict)
    """The stable curve that takes over at a point, by the point's position."""


class BifurcationDiagram:
    def __init__(self, family: Family, period: int | None, points: int) -> None:
        self.family, self.model, self.resolution = family, family.system.model.without_lags, points
        self.curves: list[Curve] = []
        self.notes: list[str] = []
        along = family.system.values(
            {family.parameter: np.linspace(family.low, family.high, _VALUES_FOR_LAWS)}, self.model
        )
        varied = {key: along[key] for key in family.moving}
        self.problem = problem_at(family.system.model, family.values(family.low), varied)
        with np.errstate(all="ignore"):
            first = self._start(period)
            self.period = period or (first or self.curves[0]).branch.period
            self._waiting = deque([first] if first else [])
            self._follow_waiting()
            self._follow_disconnected()
        if self._waiting:
            self.notes.append(f"Only the first {_MOST_CURVES} curves were followed.")
        states = np.array([point.place[:-1] for curve in self.curves for point in curve.points])
        self.notes += guess_notes(
            family.system, self.model, self.problem.initial(family.values(family.low)), states
        )

    @property
    def stocks(self) -> Mask:
        """The states that have no meaning below zero."""
        return self._stocks_among(self._stocks)

    def _follow_waiting(self) -> None:
        while self._waiting and len(self.curves) < _MOST_CURVES:
            if not self._is_known(curve := self._waiting.popleft()):
                self.curves.append(curve)
                self._follow(curve)

    def _follow_disconnected(self) -> None:
        """Follow, both ways, each stable equilibrium that a search finds off the curves."""
        if self.period > 1:
            return
        peak = np.max([self._sizes, *(curve.branch.peak for curve in self.curves)], axis=0)
        for place in stable_places(self.problem, self.family, peak, self._stocks):
            branch = self._branch(1, place, self.curves[0].branch)
            if self._waiting or any(passes_through(curve.points, place, peak) for curve in self.curves):
                continue
            ends = [branch.describe(place, sense * np.eye(len(place))[-1]) for sense in (-1, 1)]
            if ends[0] is None or ends[1] is None or not ends[0].stable or self._in_continuum(ends[0]):
                continue
            self.notes.append(
                f"A search found another stable branch, through {self._where(place)}. It does not join the first "
                "in this interval, and other initial states reach it."
            )
            self.curves.append(back := Curve(branch, [ends[0]]))
            self._follow(back)
            # It is turned round to go on the other way, unless it has closed on itself.
            if not passes_through(back.points[2:], place, peak):
                back.points = [point._replace(tangent=-point.tangent) for point in reversed(back.points)]
                back.successors, back.branch = {}, self._branch(1, place, branch)
                self._follow(back)
            self._follow_waiting()

    def _branch(self, period: int, place: Array, parent: Branch | None = None) -> Branch:
        sizes = (
            self._sizes
            if parent is None
            else np.where(parent.peak > ARRIVED * self._sizes, parent.peak, self._sizes)
        )
        branch = Branch(self.family, self.problem, period, sizes, self.resolution)
        if parent is not None:
            branch.peak = parent.peak.copy()
        branch.rescale(place)
        return branch

    def _where(self, place: Array) -> str:
        state = describe_state(self.model.states, place[:-1].tolist())
        return f"{self.family.parameter} = {place[-1]:.6g}, where {state}"

    def _start(self, period: int | None) -> Curve | None:
        family, what = self.family, "equilibrium" if (period or 1) == 1 else f"cycle of period {period}"
        at, sense = f"{family.parameter} = {family.low:g}", 1
        start = find_start(self.problem, family.values(family.low), period)
        if start.state is None:
            obstacle, sense = start.obstacle, -1
            start = find_start(self.problem, family.values(family.high), period)
            if start.state is None:
                raise AnalysisError(
                    f"there is no {what} to start from at either end of the interval; at {at}, {obstacle}",
                    "Change the interval or the initial state.",
                )
            self.notes.append(f"At {at}, {obstacle}. The branch starts from the high end instead.")
        elif start.obstacle:
            self.notes.append(f"At {at}, {start.obstacle}. The branch starts from a nearby {what} instead.")
        place, self._sizes = np.append(start.state, family.low if sense > 0 else family.high), start.sizes
        branch, values = self._branch(start.period, place), family.values(place[-1])
        orbit = branch.orbit(place)
        self._stocks: Mask = (self.problem.initial(values)[0] >= 0) & (orbit >= 0).all(axis=0)
        point = branch.describe(place, sense * np.eye(len(place))[-1])
        if (
            point is not None
            and np.abs(point.growth_rates).min() > _AT_BIFURCATION * np.abs(point.eigenvalues).max()
        ):
            return Curve(branch, [point])
        # The end is itself a bifurcation, where the tangent is unknown.
        if (beside := self._beside(branch, place, sense)) is not None:
            return Curve(branch, [point, beside] if point and self._near(place, beside.place) else [beside])
        if point is None:
            raise AnalysisError(f"no branch leaves {self._where(place)}", "Start the interval elsewhere.")
        self.notes.append(
            f"The equilibrium at {self._where(place)}, is not isolated, so it has no one branch."
        )
        self.curves.append(Curve(branch, [point]))
        return None

    def _near(self, place: Array, other: Array) -> bool:
        return bool(np.all(np.abs(place - other)[:-1] <= _NEAR * self._sizes))

    def _beside(self, branch: Branch, place: Array, sense: float) -> Point | None:
        """The attractor a little further along the parameter, or else what Newton's method finds, if isolated."""
        value = place[-1] + sense * _BESIDE * (self.family.high - self.family.low)
        values, state = self.family.values(value), place[None, :-1]
        if branch.period == 1:
            reached = find_attractors(self.problem.run_as, values, 1)
            state = (
                reached.orbits.point
                if reached.regime[0] <= FIXED_POINT and reached.orbits.attracts[0]
                else state
            )
        (state,), (found,), _ = self.problem.solve(
            state, values, self._sizes, branch.period * (self.model.kind == "map")
        )
        if not found or not self.family.low < value < self.family.high:
            return None
        branch.rescale(place := np.append(state, value))
        point = branch.describe(place, sense * np.eye(len(place))[-1])
        return None if point is None or self._in_continuum(point) else point

    def _in_continuum(self, point: Point) -> bool:
        rates = np.abs(point.eigenvalues - (self.model.kind == "map"))
        return bool(rates.min() <= _IN_CONTINUUM * np.abs(point.eigenvalues).max())

    def _follow(self, curve: Curve) -> None:
        branch, points, family = curve.branch, curve.points, self.family
        old = points[-1]
        for count, new in enumerate(branch.steps(old)):
            if self._enter_events(curve, old, new):
                return
            if not family.low <= new.place[-1] <= family.high:
                end = min(max(new.place[-1], family.low), family.high)
                if points[-1].place[-1] != end and (last := branch.at_value(old, new, end)):
                    points.append(last)
                return
            points.append(new)
            if new.place[-1] in (family.low, family.high):
                return
            if count > _MOST_STEPS or (np.abs(new.place[:-1]) > _ENDLESS * self._sizes).all():
                self.notes.append(
                    f"The branch seems to have no end. It was left at {self._where(new.place)}."
                )
                return
            old = new
        self.notes.append(f"The branch could not be continued beyond {self._where(old.place)}.")

    def _enter_events(self, curve: Curve, old: Point, new: Point) -> bool:
        """Enter the events of one step, and queue the curves that leave them. Gives whether the curve ends."""
        branch, negative = (
            curve.branch,
            self._negative_states(curve.branch, new) & ~self._negative_states(curve.branch, old),
        )
        for event in events_between(branch, old, new):
            inside = np.clip(event.place[-1], self.family.low, self.family.high)
            if abs(inside - event.place[-1]) > _AT_BIFURCATION * branch.units[-1]:
                return False
            event.place[-1] = inside
            ends = event.event == "branch" and bool((negative & (event.place[:-1] == 0)).any())
            if event.event == "branch" and (shorter := self._collapse(branch, event)) is not None:
                self._enter(curve, shorter[1])
                self._branch_off(curve, shorter[0], shorter[1].tangent, only_stable=True)
                return True
            empty = not old.place[:-1].any() and old.unstable and event.event != "branch"
            if empty and (self.stocks | remembered(self.model)).all():
                continue  # oscillations about an empty state would be negative half the time
            if self._stocks_among(self._negative_states(branch, event) & negative).any():
                break
            fresh = self._enter(curve, event)
            if fresh and event.event == "branch" and (ends or not event.unstable):
                self._switch(curve, old, new, ends)
            if fresh and event.event == "flip" and self.period % (2 * branch.period) == 0:
                self._stocks = self.stocks
                doubled = self._branch(2 * branch.period, event.place, branch)
                self._branch_off(curve, doubled, doubling_direction(branch, event), sides=(1,))
            if ends or (event.event == "fold" and not fresh):  # it has come full circle
                return True
            if event.event == "fold" and (event.place[:-1] == 0)[negative].any():
                self._stocks = self._stocks & ~negative  # a state that folds at zero is not a stock
                negative = np.zeros_like(negative)
        return self._hits_zero(curve, old, new, negative)

    def _switch(self, curve: Curve, old: Point, new: Point, ends: bool) -> None:
        """Queue what crosses the curve at its last point, a branch point."""
        event, period = curve.points[-1], curve.branch.period
        other = self._branch(period, event.place, curve.branch)
        direction = crossing_direction(other, event, new.place - old.place)
        simple, position = (
            abs(new.unstable - old.unstable) <= 1 or period > 1 or not old.stable,
            len(curve.points) - 1,
        )
        crosses = (
            simple and direction is not None and self._branch_off(curve, other, direction, only_stable=ends)
        )
        if position in curve.successors or not old.stable:
            return
        # Several curves meet here, or a whole line of equilibria: the attractor shows what takes over.
        point = self._beside(other, event.place, np.sign(new.place[-1] - old.place[-1]))
        if (
            point is not None
            and point.stable
            and ((near := self._near(event.place, point.place)) or not crosses)
        ):
            origin = [event._replace(event="", tangent=point.tangent)] * near
            curve.successors[position] = Curve(other, [*origin, point])
            self._waiting.append(curve.successors[position])
        elif direction is not None and not simple:
            self._branch_off(curve, other, direction, only_stable=ends)

    def _negative_states(self, branch: Branch, point: Point) -> Mask:
        orbit = branch.orbit(point.place)
        return np.asarray(self._stocks & (orbit < -NEUTRAL * branch.units[:-1]).any(axis=0))

    def _stocks_among(self, negative: Mask) -> Mask:
        """Those of the states that have no meaning below zero."""
        return negative & ~signed_states(self.family.system, self.model) if negative.any() else negative

    def _hits_zero(self, curve: Curve, old: Point, new: Point, negative: Mask) -> bool:
        if not (stocks := self._stocks_among(negative)).any():
            self._stocks = self._stocks & ~negative
            return False
        branch, i = curve.branch, int(stocks.argmax())
        word = self.model.states[i].lstrip("$")
        if old.place[i] > 0 > new.place[i]:
            guess = old.place + (new.place - old.place) * old.place[i] / (old.place[i] - new.place[i])
            guess[i] = 0.0
            if branch.length(guess) < _NEARLY_SAME_POINT and branch.linearise(0 * guess)[0].is_solved:
                guess *= 0  # at the origin the rounding bound is zero, so the point must be exact
            if empty_point := branch.correct(guess, old.tangent, np.eye(len(guess))[i]):
                empty_point.place[i] = 0.0
                curve.points.append(empty_point)
        self.notes.append(
            f"The branch ends at {self._where(curve.points[-1].place)}: beyond it {word} is negative. {REMEDY}."
        )
        return True

    def _collapse(self, branch: Branch, event: Point) -> tuple[Branch, Point] | None:
        """Where a cycle shrinks onto one of half its period: that one's branch, and its flip."""
        period = branch.period
        orbit = branch.orbit(event.place)
        if (
            period % 2
            or (np.abs(orbit[period // 2] - orbit[0]) > _NEARLY_SAME_POINT * branch.units[:-1]).any()
        ):
            return None
        place = np.append((orbit[0] + orbit[period // 2]) / 2, event.place[-1])
        shorter = self._branch(period // 2, place, branch)
        heading = np.eye(len(place))[-1] * shorter.units
        a, b = (shorter.correct(place + side * heading, heading) for side in _AROUND_FLIP)
        flips = [found for found in events_between(shorter, a, b) if found.event == "flip"] if a and b else []
        return (shorter, flips[0]) if flips else None

    def _enter(self, curve: Curve, event: Point) -> bool:
        """An event that another curve has already met is listed once."""
        known = any(
            point.event == event.event and self._same(curve.branch, event.place, point.place)
            for other in self.curves
            for point in other.points
            if point.event
        )
        curve.points.append(event._replace(event="") if known else event)
        return not known

    def _same(self, branch: Branch, place: Array, other: Array) -> bool:
        orbit = branch.orbit(place)
        return any(branch.length(np.append(state, place[-1]) - other) < _SAME_POINT for state in orbit)

    def _branch_off(
        self,
        curve: Curve,
        branch: Branch,
        direction: Array,
        only_stable: bool = False,
        sides: tuple[int, ...] = (1, -1),
    ) -> bool:
        """Queue the halves of the curve through the last point in this direction. Gives whether there is one."""
        exists = False
        origin, forward = curve.points[-1], 1 if direction[np.flatnonzero(direction)[-1]] > 0 else -1
        for side in sides:
            heading = side * forward * direction / branch.length(direction)
            tried = (branch.correct(origin.place + reach * heading, heading) for reach in _FIRST_STEPS)
            point = next(filter(None, tried), None)
            if point is None or (abs(heading[-1]) < ARRIVED * branch.units[-1] and self._in_continuum(point)):
                continue
            exists = True
            if self._negative_states(branch, point).any() or (only_stable and not point.stable):
                continue
            if self.family.low < point.place[-1] < self.family.high:
                own = self._branch(branch.period, origin.place, branch)
                self._waiting.append(
                    successor := Curve(own, [origin._replace(event="", tangent=heading), point])
                )
                if point.stable:
                    curve.successors.setdefault(len(curve.points) - 1, successor)
        return exists

    def _is_known(self, curve: Curve) -> bool:
        """Whether an earlier curve has already come in along this one."""
        branch, (origin, *rest) = curve.branch, curve.points
        for other in self.curves if rest else []:
            if other.branch.period == branch.period:
                for i, point in enumerate(other.points):
                    if branch.length(point.place - origin.place) < _SAME_POINT:
                        ways = [
                            near.place - point.place
                            for near in other.points[max(i - 1, 0) : i + 2]
                            if near is not point
                        ]
                        if any(
                            branch.cosine(way, rest[0].place - origin.place) > _SAME_DIRECTION for way in ways
                        ):
                            return True
        return False

    def loss_of_stability(self) -> Point | None:
        """The first event, going up from a stable start, past which no followed curve is stable."""
        curve, visited = self.curves[0], []
        while curve not in visited and any(point.stable for point in curve.points[:2]):
            visited.append(curve)
            points = curve.points
            for i, point in enumerate(points):
                if point.event and not (i + 1 < len(points) and points[i + 1].stable):
                    if i not in curve.successors:
                        return point
                    curve = curve.successors[i]
                    break
        return None
