"""A branch of an ODE's limit cycles, by multiple shooting.

A cycle is cut at nodes into segments, which all run at once. Each segment must end at the next node. Its duration is
an unknown too, and a node may move only across the flow, so nodes keep their places on the cycle however its timing
changes. A place is the nodes' coordinates, the logarithms of the durations, and the parameter. A state that cannot
reach zero has its logarithm as its coordinate, so it keeps its digits in a deep trough.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from shoal.dynamics.continuation.branch import Branch, Family, Point
from shoal.expression.derivative import ROUNDING
from shoal.expression.evaluate import Array
from shoal.expression.tree import walk
from shoal.model.model import jumps
from shoal.numerics.eigenvalues import Spectrum, product_eigenvalues
from shoal.numerics.newton import Linear
from shoal.solvers.request import ATOL, RTOL, Values
from shoal.solvers.system import DEFAULT_RTOL

# Integration cannot tell a multiplier from one of modulus 1 if their logarithms differ by less than this.
_NEUTRAL = 1e-7
# A state that hardly swings is measured as if it swung by this share of what the liveliest does, each by its size.
_LEAST_WIDTH = 0.05
# The unit of the logarithm of a duration.
_DURATION_UNIT = 2.0
# Where the parameter makes up less than this share of the tangent, the cycle's shape changes node by node, and the
# tangent turns all the time. A step may then bend by the second times as much.
_STEEP, _STEEP_LEEWAY = 1e-6, 3.5
# What the steps of one segment add up to: their error in tolerances, and their rounding in roundings of the state.
_SEGMENT_ERROR, _SEGMENT_ROUNDINGS = 5, 30
# A segment has crossed a jump in the equations if its matrix misses the flow at its end by this share.
_MISSED_FLOW = 1e-5
# A multiplier is spoilt if the first error, far above that of the segments' matrices, changes its logarithm by the
# second. That does not matter while it stays below the third.
_TRIED_ERROR, _SPOILT, _SMALL_MULTIPLIER = 1e-8, 0.1, 1e-2


class Cycle(NamedTuple):
    nodes: Array
    """By segment and state."""
    durations: Array
    value: float
    """That of the parameter."""

    @property
    def period(self) -> float:
        return float(self.durations.sum())


class Segments(NamedTuple):
    """How the runs from the nodes end. All is in coordinates, divided by the branch's ``widths``."""

    gap: Array
    """From the next node to the end."""
    noise: Array
    matrix: Array
    """The derivatives of the end by the start."""
    by_parameter: Array
    flow: Array
    """At the end, where a stiff run has settled, as it may not have at a guessed node."""
    totals: Array
    """By segment, conserved total and state: the gradient at the end."""

    def across(self) -> Array:
        """The matrices for disturbances across the flow that keep the totals. Their product has the multipliers."""
        fixed = np.concatenate([self.totals, self.flow[:, None]], axis=1).swapaxes(1, 2)
        basis = np.linalg.qr(fixed, mode="complete")[0][..., fixed.shape[2] :]
        return np.asarray(basis.swapaxes(1, 2) @ self.matrix @ np.roll(basis, 1, axis=0))


def _sure_multipliers(factors: Array) -> Spectrum:
    """Where a disturbance grows hugely and shrinks again, it magnifies errors. Trying a larger error shows that."""
    found, sizes = product_eigenvalues(factors), np.abs(factors).max(axis=(1, 2), keepdims=True)
    if factors.shape[1] == 1 or np.maximum(sizes, 1).prod() * _TRIED_ERROR < _SMALL_MULTIPLIER:
        return found
    found = found[np.argsort(np.abs(found))]
    errors = _TRIED_ERROR * sizes * np.random.default_rng(0).uniform(-1, 1, factors.shape)
    own, tried = np.abs(found), np.sort(np.abs(product_eigenvalues(factors + errors)))
    spoilt = (np.abs(np.log(tried / own)) > _SPOILT) & (np.maximum(own, tried) > _SMALL_MULTIPLIER)
    return np.where(spoilt, np.nan, found)


def precise(values: Values) -> Values:
    """Multipliers and folds need at least the default precision."""
    return {**values, RTOL.value: np.minimum(values[RTOL.value], DEFAULT_RTOL), ATOL.value: np.zeros(())}


def has_jumps(family: Family) -> bool:
    return any(map(jumps, walk(family.system.model.rates)))


class CycleBranch(Branch):
    """The branch near one cycle, whose number of nodes and choice of coordinates it keeps."""

    def __init__(self, parent: Branch, cycle: Cycle) -> None:
        super().__init__(parent.family, parent.problem, 1, parent.sizes, parent.points)
        self.has_multipliers, self.step, self.first = True, parent.step, cycle
        self.logarithmic = self.stays_positive(cycle)
        self.widths = self.widths_of(cycle)
        self._last: tuple[bytes, Segments] | None = None
        self._may_jump = has_jumps(self.family)
        self.rescale(self.place(cycle))

    def stays_positive(self, cycle: Cycle) -> Array:
        """Whether each state is above zero, and would not fall at any node if it were zero."""
        count, size = cycle.nodes.shape
        emptied = (cycle.nodes[:, None] * (1 - np.eye(size))).reshape(-1, size)
        rates = self.model.field(emptied, self.family.values(cycle.value)).reshape(count, size, size)
        return np.asarray(((cycle.nodes > 0) & ~(rates.diagonal(0, 1, 2) < 0)).all(axis=0))

    def coordinates(self, states: Array) -> Array:
        return np.where(self.logarithmic, np.log(states), states)

    def slopes(self, states: Array) -> Array:
        """The derivatives of the states by their coordinates."""
        return np.where(self.logarithmic, states, 1.0)

    def amplitude(self, cycle: Cycle) -> float:
        """The widest swing of a state, as a share of its size."""
        swings = np.ptp(self.coordinates(cycle.nodes), axis=0)
        return float((swings / np.where(self.logarithmic, 1.0, self.sizes)).max())

    def widths_of(self, cycle: Cycle) -> Array:
        """A state that is dying out gets wider as it falls behind the others, so that steps keep pace with it."""
        fall = np.where(self.logarithmic, np.maximum(np.log(self.sizes / cycle.nodes.max(axis=0)), 0), 0)
        least = np.where(self.logarithmic, _LEAST_WIDTH + fall - fall.min(), _LEAST_WIDTH * self.sizes)
        swings = np.ptp(self.coordinates(cycle.nodes), axis=0)
        return np.asarray(np.maximum(swings, least * min(self.amplitude(cycle), 1.0)))

    def place(self, cycle: Cycle) -> Array:
        return np.concatenate([self.coordinates(cycle.nodes).ravel(), np.log(cycle.durations), [cycle.value]])

    def parts(self, place: Array) -> tuple[Array, Array]:
        """What a place or a tangent has for the nodes, and for the durations."""
        nodes = self.first.nodes
        return place[: nodes.size].reshape(nodes.shape), place[nodes.size : -1]

    def cycle(self, place: Array) -> Cycle:
        nodes, durations = self.parts(place)
        return Cycle(np.where(self.logarithmic, np.exp(nodes), nodes), np.exp(durations), float(place[-1]))

    def heading(self, cycle: Cycle, moves: Array, parameter_move: float) -> Array:
        """The direction in which the nodes' states and the parameter move so."""
        own = moves / self.slopes(cycle.nodes)
        direction = np.concatenate([own.ravel(), np.zeros(len(own)), [parameter_move]])
        return direction / self.length(direction)

    def rescale(self, place: Array) -> None:
        """Lengths are means over the nodes, and shares of the cycle's own width, so no step leaps over a Hopf point."""
        cycle = self.cycle(place)
        self.units = np.concatenate(
            [
                np.tile(self.widths_of(cycle) * math.sqrt(cycle.nodes.size), len(cycle.nodes)),
                np.full(len(cycle.nodes), _DURATION_UNIT * math.sqrt(len(cycle.nodes))),
                [self.parameter_unit(place[-1])],
            ]
        )

    def bend(self, old: Point, new: Point, guess: Array) -> float:
        steep = max(abs(old.tangent[-1]), abs(new.tangent[-1])) < _STEEP * self.units[-1]
        return super().bend(old, new, guess) / (_STEEP_LEEWAY if steep else 1)

    def run(self, states: Array, durations: Array, value: float) -> Array:
        """Where these states are after their durations, by the kernel that the segments use."""
        values, rates = self.family.with_rates(value)
        return self.problem.advance(states, precise(values), durations, rates)[0]

    def segments(self, place: Array) -> Segments:
        if self._last is None or self._last[0] != place.tobytes():
            self._last = place.tobytes(), self._shoot(self.cycle(place))
        return self._last[1]

    def _shoot(self, cycle: Cycle) -> Segments:
        values, rates = self.family.with_rates(cycle.value)
        values, weights = precise(values), self.problem.laws.weights
        ends, jacobian = self.problem.advance(cycle.nodes, values, cycle.durations, rates)
        before, after = (self.slopes(states) * self.widths for states in (cycle.nodes, ends))
        matrix = jacobian[..., :-1] * (before[:, None] / after[..., None])
        at = self.coordinates(cycle.nodes)
        gap = (self.coordinates(ends) - np.roll(at, -1, axis=0)) / self.widths
        by_parameter, totals = jacobian[..., -1] / after, weights * after[:, None]
        rounding = _SEGMENT_ROUNDINGS * ROUNDING * (np.abs(at).max(axis=0) + self.logarithmic) / self.widths
        error = (
            _SEGMENT_ERROR * values[RTOL.value] / np.where(self.logarithmic, np.maximum(self.widths, 1), 1)
        )
        noise = error + rounding + np.abs(matrix) @ (error + rounding)
        if len(weights) and np.isfinite(totals).all():
            # Each end is moved back to the totals of the initial state, which singles out one of the cycles.
            lengths = np.linalg.norm(totals, axis=2)
            totals = totals / lengths[..., None]
            inverse = np.linalg.pinv(totals)
            back, kept = inverse / lengths[:, None], np.eye(len(self.widths)) - inverse @ totals
            gap = gap - np.einsum("sik,sk->si", back, (ends - self.problem.initial(values)) @ weights.T)
            drift = weights @ [rates.get(state, 0.0) for state in self.model.states]
            matrix, by_parameter = kept @ matrix, np.einsum("sij,sj->si", kept, by_parameter) + back @ drift
            noise = noise + np.einsum("sij,sj->si", np.abs(inverse @ totals), noise)
        return Segments(gap, noise, matrix, by_parameter, self.model.field(ends, values) / after, totals)

    def linearise(self, place: Array) -> tuple[Linear, Array]:
        """The gaps; then for each node an equation that is always met, and keeps it from sliding along the flow."""
        runs, (count, size) = self.segments(place), self.first.nodes.shape
        own, following = np.arange(count), np.roll(np.arange(count), -1)
        by_nodes, sliding = np.zeros((count, size, count, size)), np.zeros((count, count, size))
        by_nodes[own, :, own], by_nodes[own, :, following] = runs.matrix, -np.eye(size)
        sliding[following, following] = runs.flow / np.abs(runs.flow).max(axis=1, keepdims=True)
        by_durations = np.zeros((count, size, count))
        by_durations[own, :, own] = runs.flow * np.exp(self.parts(place)[1])[:, None]
        gaps, jacobian = count * size, np.zeros((len(place) - 1, len(place)))
        jacobian[:gaps, :gaps] = (by_nodes / self.widths).reshape(gaps, gaps)
        jacobian[:gaps, gaps:-1] = by_durations.reshape(gaps, count)
        jacobian[:gaps, -1] = runs.by_parameter.ravel()
        jacobian[gaps:, :gaps] = (sliding / self.widths).reshape(count, gaps)
        met = np.zeros(count)
        return Linear(np.append(runs.gap, met), jacobian, np.append(runs.noise, met)), runs.matrix

    def spectrum(self, place: Array, monodromy: Array) -> tuple[Spectrum, Array]:
        """The Floquet multipliers, without the 1 along the cycle. Their growth rates lie between -1 and 1.

        One that integration error may have spoilt is NaN, with the growth rate 0.
        """
        runs = self.segments(place)
        multipliers = _sure_multipliers(runs.across())
        logs = np.where(np.isnan(multipliers), 0.0, np.log(np.abs(multipliers)))
        if self._may_jump:
            start = np.roll(runs.flow, 1, axis=0)[..., None]
            missed = np.abs((runs.matrix @ start)[..., 0] - runs.flow).max(axis=1)
            if (missed > _MISSED_FLOW * (np.abs(runs.matrix) @ np.abs(start)).max(axis=(1, 2))).any():
                logs *= np.nan
        return multipliers, np.where(np.abs(logs) < _NEUTRAL, 0.0, np.tanh(logs / 2))

    def signature(self, point: Point) -> tuple[int, bool]:
        """A fold shows as one more or one fewer multiplier above 1. Rounding may hide the parameter's turn."""
        return point.unstable, bool(np.count_nonzero(point.eigenvalues[: point.unstable].real > 0) % 2)
