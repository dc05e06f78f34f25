"""One curve of limit cycles: its steps, the ways in which it may end, and its extremes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shoal.dynamics.continuation.bifurcation_diagram import BifurcationDiagram
from shoal.dynamics.continuation.branch import Branch, Family, Point
from shoal.dynamics.continuation.cycle_events import events_between, goes_round_twice, turns
from shoal.dynamics.continuation.first_cycle import Hopf, reached_cycle
from shoal.dynamics.continuation.mesh import cut_anew, is_outgrown
from shoal.dynamics.continuation.shooting import Cycle, CycleBranch, has_jumps, precise
from shoal.dynamics.signs import REMEDY
from shoal.dynamics.tolerances import ARRIVED, CLOSE, NEARLY_RETURNED
from shoal.expression.evaluate import Array
from shoal.expression.tree import name, number
from shoal.numerics.eigenvalues import Spectrum
from shoal.solvers.observers import Peak
from shoal.solvers.request import END, describe_state
from shoal.solvers.solve import solve
from shoal.solvers.stepper import Window

_MOST_STEPS = 2000
# A branch has reached a Hopf point once its amplitude is this share of its largest, and the parameter and the period
# are within the second share. With no such point on the diagram, it goes on to the third share of its amplitude.
_SMALL, _AT_HOPF, _SHRUNK = 1e-2, 1e-3, 1e-5
# The parameter has stalled if, while the period grew by the first factor, it moved by less than the second share of
# its range on the branch, or the third if the branch cannot go on. Its limit is within the fourth times that move.
_LONGER, _STALLED, _NEARLY_STALLED, _BEYOND_LIMIT = 1.1, 1e-6, 1e-3, 10
# A state has died out if its peak is this share of what it was, and a multiplier's growth is below the second.
_DIED_OUT, _NEARLY_NEUTRAL = 1e-6, 1e-4
# Below the first, a state's derivatives underflow. Beyond the second times their sizes, cycles grow without end.
_DEEPEST, _ENDLESS = 1e-200, 1e9
# Cycles that are still neutral at this amplitude are not isolated. A stable one is then sought a step away.
_GROWN = 0.3
# A canard explosion is leapt once a cycle needs this many segments, and the parameter has stayed within the second
# share of its unit for the third number of steps. The leap is the fourth share of that unit.
_MANY_SEGMENTS, _CONSTANT, _CONSTANT_STEPS, _LEAP = 56, 1e-7, 20, 1e-5
_SPOILT = (
    "Some cycles magnify errors so much that a multiplier cannot be computed. No events are sought among them, "
    "and they are left out unless another multiplier shows that they are unstable."
)


class Row(NamedTuple):
    cycle: Cycle
    multipliers: Spectrum
    """The largest first."""
    stable: bool
    event: str = ""


class CycleCurve(NamedTuple):
    rows: list[Row]
    lowest: Array
    """By row and state."""
    highest: Array


def _extremes(family: Family, cycles: list[Cycle]) -> tuple[Array, Array]:
    """Those of the solution between the nodes, from one batch of all the segments. A single node is its own."""
    model, counts = family.system.model, np.array([len(cycle.durations) for cycle in cycles])
    nodes, runs = np.vstack([cycle.nodes for cycle in cycles]), np.repeat(counts > 1, counts)
    along = {family.parameter: np.repeat([cycle.value for cycle in cycles], counts)[runs]}
    ends = {END.value: model.start + np.concatenate([cycle.durations for cycle in cycles])[runs]}
    trees = [*(-name(state) for state in model.states), *map(name, model.states)]
    peaks = [Peak(Window(tree, number(model.start), END), timed=False) for tree in trees]
    solution = solve(model, {**precise(family.system.values(along, model)), **ends}, nodes[runs], peaks)
    heights = np.hstack([-nodes, nodes])
    heights[runs] = np.where(
        solution.outputs["failure"][:, None], np.nan, np.column_stack([solution.of(peak) for peak in peaks])
    )
    depth, height = np.hsplit(np.maximum.reduceat(heights, np.cumsum(counts) - counts), 2)
    return 0.0 - depth, height


class Follower:
    """One curve of cycles."""

    def __init__(self, diagram: BifurcationDiagram, hopfs: list[Hopf], earlier: list[Follower]) -> None:
        self.family, self.model, self.stocks = diagram.family, diagram.model, diagram.stocks
        self.notes, self.hopfs, self.earlier = diagram.notes, hopfs, earlier
        self.rows: list[Row] = []
        self.subject, self.ending = "The cycles", ""
        """How the curve ends, unless that is at a Hopf point or at an end of the interval."""
        self.reached: Hopf | None = None
        self.in_explosion = False
        self._passed: list[Cycle] = []
        """Also those that have no row."""
        self._largest, self._peak = 0.0, np.zeros(len(self.model.states))

    def _at(self, value: float) -> str:
        return f"{self.family.parameter} = {value:.6g}"

    def from_hopf(self, hopf: Hopf) -> None:
        self.subject = f"The cycles from the Hopf point at {self._at(hopf.value)}"
        if hopf.is_multiple:
            self.ending = (
                "are not followed: several pairs of eigenvalues cross there at once, as in a symmetric model"
            )
            return
        self.rows, first = [Row(hopf.cycle, hopf.multipliers, False)], hopf.first_cycle()
        self.ending = self._walk(*first) if first else "could not be started"
        if len(self.rows) == 1:
            self.rows = []
        elif self.rows and self.rows[0].cycle is hopf.cycle:  # it is as stable as the smallest cycles
            self.rows[0] = self.rows[0]._replace(stable=self.rows[1].stable)
        if self.in_explosion and self.rows and (other := self._partner(self._passed[-1].value)):
            other.leap_to(self.rows[-1])
            other.rows += self.rows[::-1]
            self.rows, self.ending, other.ending, other.in_explosion = [], "", "", False

    def from_an_end(self, parent: Branch) -> None:
        for value, sense in ((self.family.low, 1), (self.family.high, -1)):
            if first := reached_cycle(parent, value, sense):
                self.notes.append(
                    "There is no Hopf point inside the interval. The cycles are followed from the one that the "
                    f"initial state reaches at {self._at(value)}."
                )
                self.ending = self._walk(*first)
                return
        self.notes.append(
            "No limit cycle was found: there is no Hopf point inside the interval, and at neither end does the "
            "initial state reach a limit cycle."
        )

    def curve(self) -> CycleCurve:
        """The rows with their extremes, as far as no stock is negative."""
        lowest, highest = _extremes(self.family, [row.cycle for row in self.rows])
        end, negative = len(self.rows), self.stocks & (lowest < -ARRIVED * np.abs(highest))
        if negative.any():
            end, state = np.argwhere(negative)[0]
            where = self._at(self.rows[max(end - 1, 0)].cycle.value)
            self.ending = f"end at {where}: beyond it {self.model.states[state]} falls below zero. {REMEDY}"
        return CycleCurve(self.rows[:end], lowest[:end], highest[:end])

    def _enter(self, branch: CycleBranch, point: Point) -> None:
        """A cycle whose stability cannot be told is left out, as the very smallest may be."""
        if point.event or point.unstable or point.growth_rates.all():
            stable = point.stable and not point.event
            self.rows.append(Row(branch.cycle(point.place), point.eigenvalues, stable, point.event))
        self._passed.append(branch.cycle(point.place))
        if np.isnan(point.eigenvalues).any() and _SPOILT not in self.notes:
            self.notes.append(_SPOILT)

    def _walk(self, branch: CycleBranch, old: Point) -> str:
        """Enter the cycles from this one on, and give the ending."""
        low, high = self.family.low, self.family.high
        if not low <= old.place[-1] <= high:
            return ""
        for _ in range(_MOST_STEPS):
            cut = cut_anew(branch, old.place, old.tangent) if is_outgrown(branch, old) else (branch, old)
            if cut is None:
                return self._stuck(branch, old, ", where they are too sensitive to compute")
            branch, old = cut
            self._enter(branch, old)
            if (ending := self._ending(branch, old)) is not None:
                return ending
            if (new := next(branch.steps(old), None)) is None:
                cause = ". A jump in the equations may be the cause" * has_jumps(self.family)
                return self._stuck(branch, old, cause)
            events = list(events_between(branch, old, new))
            if goes_round_twice(branch, new) or (not events and turns(branch, old, new)):
                where = self._at(
                    old.place[-1]
                )  # from here the curve would only retrace cycles, or mirror them
                return f"end near {where}, where they join cycles of half their period, or symmetric ones"
            for event in events:
                if not low <= event.place[-1] <= high:
                    new = event
                    break
                self._enter(branch, event)
            if not low < new.place[-1] < high:
                end = min(max(new.place[-1], low), high)
                if last := new if end == new.place[-1] else branch.at_value(old, new, end):
                    self._enter(branch, last)
                return ""
            old = new
        return f"were left at {self._at(old.place[-1])}, after {_MOST_STEPS:,} steps"

    def _stuck(self, branch: CycleBranch, point: Point, cause: str) -> str:
        if ending := self._connection(branch, point, _NEARLY_STALLED):
            return ending
        if self._is_constant(branch):
            return self._explosion(branch, point)
        return f"could not be followed beyond {self._at(point.place[-1])}{cause}"

    def _ending(self, branch: CycleBranch, point: Point) -> str | None:
        """How the curve ends from this cycle, or None if it takes another step."""
        cycle, states = branch.cycle(point.place), self.model.states
        amplitude, sizes, at = branch.amplitude(cycle), np.abs(cycle.nodes).max(axis=0), self._at(cycle.value)
        self._largest, self._peak = max(self._largest, amplitude), np.maximum(self._peak, sizes)
        if len(self.rows) == 1 and not point.growth_rates.all():
            return self._degenerate(branch, cycle) if amplitude > _GROWN else None
        if (self.stocks & (cycle.nodes.min(axis=0) < -ARRIVED * sizes)).any():
            return ""  # the extremes show where
        if amplitude < _SMALL * self._largest:
            if hopf := next((hopf for hopf in self.hopfs if self._is_at(hopf, cycle)), None):
                self.reached = hopf
                self.rows.append(Row(hopf.cycle, hopf.multipliers, self.rows[-1].stable))
                return ""
            if amplitude < _SHRUNK * self._largest:
                return f"shrink onto an equilibrium at {at}, which is on no branch that was followed"
        lost = sizes < _DIED_OUT * self._peak
        if lost.any() and np.abs(point.growth_rates).min() < _NEARLY_NEUTRAL:
            return f"end at {at}, where {states[lost.argmax()]} dies out"
        if (deep := branch.logarithmic & (cycle.nodes.min(axis=0) < _DEEPEST)).any():
            return f"were left at {at}, where {states[deep.argmax()]} falls below {_DEEPEST:g}"
        if (sizes > _ENDLESS * branch.sizes).all():
            return f"seem to grow without end, and were left at {at}"
        if len(cycle.durations) > _MANY_SEGMENTS and self._is_constant(branch):
            return self._stuck(branch, point, "")
        return self._connection(branch, point, _STALLED)

    def _extent(self) -> float:
        return float(np.ptp([cycle.value for cycle in self._passed]))

    def _is_at(self, hopf: Hopf, cycle: Cycle) -> bool:
        away = np.abs(cycle.nodes.mean(axis=0) - hopf.state)
        return bool(
            abs(cycle.value - hopf.value) <= _AT_HOPF * self._extent()
            and abs(cycle.period / hopf.cycle.period - 1) <= _AT_HOPF
            and (away <= _SMALL * np.maximum(self._peak, hopf.branch.sizes)).all()
        )

    def _connection(self, branch: CycleBranch, point: Point, stalled: float) -> str | None:
        """The ending if the parameter has stalled, and the period grows because the cycle lingers at equilibria."""
        cycle, values = branch.cycle(point.place), []
        for earlier in reversed(self._passed):
            values.append(earlier.value)
            if earlier.period * _LONGER < cycle.period:
                break
        else:
            return None
        if np.ptp(values) > stalled * self._extent():
            return None
        # A saddle-node on the cycle exists only beyond the limit.
        beyond = self.family.values(cycle.value + _BEYOND_LIMIT * (cycle.value - values[-1]))
        rests, found, _ = branch.problem.solve(cycle.nodes, beyond, branch.sizes)
        reach = CLOSE * np.maximum(np.ptp(cycle.nodes, axis=0), NEARLY_RETURNED * branch.sizes)
        near = found & (np.abs(rests - cycle.nodes) <= reach).all(axis=1)
        gain = cycle.durations * branch.parts(point.tangent)[1]
        if not 0 < gain.sum() < 2 * gain[near | np.roll(near, -1)].sum():
            return None
        where = describe_state(self.model.states, rests[near][0].tolist())
        if (np.ptp(rests[near], axis=0) > 2 * reach).any():
            orbit = f"a heteroclinic loop, which joins several equilibria, one of them at {where}"
        else:
            orbit = f"a homoclinic orbit, which leaves the equilibrium at {where} and returns to it"
        return (
            f"end at {self._at(cycle.value)} in {orbit}. Their period grows without bound, and was followed "
            f"to {cycle.period:.6g}"
        )

    def _degenerate(self, branch: CycleBranch, cycle: Cycle) -> str:
        """At a Hopf point like that of van der Pol's equation, cycles of full size appear at once."""
        self.rows, step = [], (self.family.high - self.family.low) / branch.points
        neutral = "neither attract nor repel, so they are no limit cycles and are left out"
        for sense in (1, -1):
            if first := reached_cycle(branch, cycle.value + sense * step, sense, cycle.nodes[0]):
                self.notes.append(f"{self.subject} {neutral}. The stable cycles beside them are followed.")
                self.subject = "Those stable cycles"
                return self._walk(*first)
        return neutral

    def _is_constant(self, branch: CycleBranch) -> bool:
        values = [cycle.value for cycle in self._passed[-_CONSTANT_STEPS:]]
        return len(values) == _CONSTANT_STEPS and bool(np.ptp(values) < _CONSTANT * branch.units[-1])

    def _partner(self, value: float) -> Follower | None:
        """The curve that came to the same explosion from its other end."""
        for other in self.earlier:
            gap = abs(other._passed[-1].value - value) if other.in_explosion and other.rows else np.inf
            if gap < _LEAP * self.hopfs[0].branch.parameter_unit(value):
                return other
        return None

    def _explosion(self, branch: CycleBranch, point: Point) -> str:
        """Canards follow a repelling slow manifold, and may be too unstable for any number of segments.

        Small ones are left for the large, stable cycle beside them. Coming from that cycle, the curve ends.
        """
        cycle, unit = branch.cycle(point.place), branch.units[-1]
        before = next(own for own in self._passed if abs(own.value - cycle.value) < _LEAP * unit / 10)
        swing = np.ptp(cycle.nodes, axis=0)
        if (swing > np.ptp(before.nodes, axis=0)).all() and not self._partner(cycle.value):
            for sense in (1, -1):
                first = reached_cycle(branch, cycle.value + sense * _LEAP * unit, sense, cycle.nodes[0])
                if (
                    first
                    and (np.ptp((large := first[0].cycle(first[1].place)).nodes, axis=0) > swing / 2).all()
                ):
                    self.leap_to(Row(large, first[1].eigenvalues, True))
                    return self._walk(*first)
        self.in_explosion = True
        return f"end at {self._at(cycle.value)}, where they change size abruptly, as in a canard explosion"

    def leap_to(self, other: Row) -> None:
        """Note a gap in the curve. If stability changes within it, enter a fold of which only the value is known."""
        last = self.rows[-1]
        note = (
            f"At {self._at(last.cycle.value)} the cycles change size abruptly, in a canard explosion. Some of those "
            "in between are too sensitive to compute, and are left out."
        )
        if last.stable != other.stable:
            unknown = Cycle(last.cycle.nodes[:1] * np.nan, np.array([np.nan]), last.cycle.value)
            self.rows.append(Row(unknown, last.multipliers * np.nan, False, "fold"))
            note += " Among them is a fold, whose row has only that value."
        self.notes.append(note)
