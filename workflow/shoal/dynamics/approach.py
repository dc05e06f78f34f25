"""Whether an orbit is bound to end at a fixed point or a cycle.

Each test gives the orbits that it is sure of, and leaves the others missing. Newton's method proposes a fixed
point, which is taken only if it does not repel, and

- the orbit has arrived; or
- it is near, and the equations are as good as linear over the rest of the way; or
- it creeps towards the point along one slow direction, as it does near an extinction threshold; or
- its swings are dying down, close to the point or else at just the rate that the eigenvalues give.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from shoal.dynamics import watching
from shoal.dynamics.fixed_points import FixedPointProblem, growth
from shoal.dynamics.orbits import Orbits, from_spectrum, refine
from shoal.dynamics.segments import SCALE, Range, first_return
from shoal.dynamics.tangents import disturbance, monodromy
from shoal.dynamics.tolerances import (
    ARRIVED,
    CLOSE,
    FADING,
    LINEAR,
    NEARLY_RETURNED,
    NEUTRAL,
    RETURNED,
    SHRINKING,
    VANISHED,
)
from shoal.expression.derivative import ROUNDING
from shoal.expression.evaluate import Array
from shoal.model.model import Model
from shoal.numerics.batches import put_rows, rows
from shoal.numerics.eigenvalues import Spectrum, spectral_radius
from shoal.numerics.newton import Mask
from shoal.solvers.request import Values, select

EXACT_RETURN = 1e-8
"""An orbit that comes back this closely is on a cycle, stable or not, unless it is by chance."""
# Below this share of its scale, a state that has not vanished may be rounding that flickers round zero.
_FLICKER = 1e-12
# In a linear approach, the squared distance must be below this times the damping: the more weakly an oscillation is
# damped, the closer a cycle round the point may lie.
_INSIDE_ANY_CYCLE = 1e-4
_FEW_SAMPLES = 10
# A slow mode acts alone if all others decay this many times as fast.
_SEPARATED = 5
# Ranges that differ by less than this share of their width are the same.
_SAME_RANGE = 0.05


class Trend(NamedTuple):
    """The ranges of the states in an earlier window, and at both ends of the last segment."""

    before: Range
    early: Range
    late: Range
    peak: Array
    duration: Array

    def only(self, where: Mask) -> Trend:
        if where.all():
            return self
        at = np.flatnonzero(where)
        return Trend(
            self.before.only(at),
            self.early.only(at),
            self.late.only(at),
            rows(self.peak, at),
            self.duration[at],
        )

    @property
    def rests(self) -> Mask:
        whole = np.maximum(self.early.high, self.late.high) - np.minimum(self.early.low, self.late.low)
        return np.asarray((whole <= ARRIVED * self.late.size).all(axis=1))

    @property
    def shrinks(self) -> Mask:
        return np.asarray(
            (self.late.width <= SHRINKING * self.before.width + ARRIVED * self.peak).all(axis=1)
        )

    @property
    def swells(self) -> Mask:
        return np.asarray(
            (SHRINKING * self.late.size > self.before.size).all(axis=1, where=self.late.size > 0)
        )

    @property
    def growth(self) -> Array:
        """The logarithm of the factor by which a state grew in the last segment, at most."""
        return np.asarray(np.fmax.reduce(np.log(self.late.size / self.early.size), axis=1))

    @property
    def _left_range(self) -> Mask:
        gap = np.maximum(self.late.low - self.early.high, self.early.low - self.late.high)
        return gap > ARRIVED * self.late.size

    @property
    def drifts(self) -> Mask:
        """Whether some state has left its earlier range."""
        return np.asarray(self._left_range.any(axis=1))

    @property
    def moves_on(self) -> Mask:
        """The same for the states that are not dying out."""
        return np.asarray((self._left_range & ~self.fades).any(axis=1))

    @property
    def swings_evenly(self) -> Mask:
        """Whether the orbit swings as widely as it did, but for states that are dying out."""
        change = np.abs(self.late.width - self.early.width)
        swings = (self.late.width > RETURNED * self.late.size).any(axis=1, where=~self.fades)
        return swings & np.asarray(
            ((change <= _SAME_RANGE * self.late.width + ARRIVED * self.peak) | self.fades).all(axis=1)
        )

    @property
    def fades(self) -> Mask:
        """By cell and state."""
        return (self.late.size < SHRINKING * self.early.size) & (self.late.size < FADING * self.peak)

    @property
    def vanished(self) -> Mask:
        """By cell and state."""
        return self.late.size < VANISHED * self.peak

    @property
    def rises(self) -> Mask:
        """By cell and state."""
        return (self.late.size > (1 + ARRIVED) * self.early.size) & (self.early.size >= self.before.size)

    @property
    def keeps_pace(self) -> Mask:
        """By cell and state: whether growth has not all but stopped since the earlier window."""
        return self.late.size - self.early.size > _SAME_RANGE * (self.early.size - self.before.size)


def is_close(points: Array, others: Array, slack: Array) -> Mask:
    return np.asarray((np.abs(points - others) <= CLOSE * np.abs(points) + slack).all(axis=1))


def is_well_sampled(model: Model, values: Values, state: Array, late: Range) -> Mask:
    """Whether a map's next steps lie near its sampled range. Strides may see only an arc of a closed curve."""
    inside, reach = np.ones(len(state), dtype=bool), _SAME_RANGE * late.width
    step = np.abs(model.field(state, values) - state)
    reach = reach + np.where(step <= late.width / _FEW_SAMPLES, _FEW_SAMPLES * step, 0)  # a drift goes on
    for _ in range(_FEW_SAMPLES):
        state = model.field(state, values)
        inside &= ((state >= late.low - reach) & (state <= late.high + reach)).all(axis=1)
    return inside


def recurring_cycles(model: Model, values: Values, state: Array, tolerance: float, stride: int) -> Orbits:
    """For orbits of a map that have recurred within the tolerance, after a stride or else a period.

    Their cycles are given as they were reached.
    """
    sizes, flickers = np.abs(state), np.False_
    if (small := sizes < _FLICKER * values[SCALE]).any():
        state = np.where(sizes < VANISHED * values[SCALE], 0.0, state)
        flickers = (small & (state != 0)).any(axis=1)
    period = np.ones(len(state))
    image, matrix, log_scale = monodromy(disturbance(model), state, period, values)
    near = np.abs(image - state) <= RETURNED * sizes + values[watching.slack(0).value]
    if len(moving := np.flatnonzero(~near.all(axis=1))):  # most rest, and need no run
        own, start, matrix = select(values, moving), rows(state, moving), np.require(matrix, requirements="W")
        period[moving] = first_return(model, own, start, RETURNED)[0]
        _, longer, log_scale[moving] = monodromy(disturbance(model), start, np.fmax(period[moving], 1), own)
        put_rows(matrix, moving, longer)
    per_step = (logarithm := np.log(spectral_radius(matrix)) + log_scale) / period
    # An orbit that is drawn in slowly may recur while it is still too far off for its period to be told.
    sure = ~flickers & (-np.expm1(per_step * np.maximum(period, stride)) > 2 * tolerance / RETURNED)
    return Orbits(state, np.where(sure, period, np.nan), np.exp(logarithm), per_step / model.dt, sure)


def fixed_points(
    problem: FixedPointProblem, values: Values, state: Array, trend: Trend, is_long: bool
) -> Orbits:
    """With ``is_long``, the segment held enough swings to show whether they die down."""
    (_, early, late, peak, _), orbits = trend, Orbits.missing(*state.shape)
    emptied = np.where(np.abs(state) <= VANISHED * peak, 0.0, state)
    if (gone := (emptied != state).any(axis=1)).any():
        gone[gone] = problem.linearise(emptied[gone], select(values, gone))[0].is_solved
    # A state that keeps its sign is zero only if Newton's method takes it far below where it is now.
    sizes = np.where((late.low > 0) | (late.high < 0), np.minimum(peak, np.abs(state) / RETURNED), peak)
    points, found, first = problem.solve(np.where(gone[:, None], emptied, state), values, sizes)
    way = np.abs(state - points)
    found &= ((points != 0) | (late.size <= early.size) | (way <= VANISHED * peak) | (late.low < 0)).all(
        axis=1
    )
    linear: Any = (np.abs(first - points) <= LINEAR * way + RETURNED * np.abs(points) + _FLICKER * peak).all(
        axis=1
    )
    found &= (way <= CLOSE * np.maximum(peak, np.abs(points))).all(axis=1) | (linear & is_long)
    if found.any():
        own, points, trend = select(values, found), points[found] + 0.0, trend.only(found)
        local, matrix = problem.linearise(points, own)
        spectrum = problem.spectrum(
            points, own, matrix, absent := (trend.early.size == 0) & (trend.late.size == 0)
        )
        turnover = np.where(
            np.abs(points) > RETURNED * trend.peak, local.noise / ROUNDING / np.abs(points), 0
        ).max(axis=1)
        sure = _is_bound_for(
            problem, own, state[found], points, spectrum, turnover, trend, linear[found], is_long
        )
        whole = problem.spectrum(points, own, matrix) if absent.any() else spectrum
        exact = from_spectrum(problem, points, np.full(len(points), float(problem.resting_period)), whole)
        orbits[np.flatnonzero(found)[sure]] = replace(exact, attracts=sure)[sure]
    return orbits


def _is_bound_for(
    problem: FixedPointProblem,
    values: Values,
    state: Array,
    points: Array,
    spectrum: Spectrum,
    turnover: Array,
    trend: Trend,
    linear: Mask,
    is_long: bool,
) -> Mask:
    model, (_, early, late, peak, duration), way = problem.model, trend, np.abs(state - points)
    distance = np.where(way > 0, way / np.where(points != 0, np.abs(points), peak), 0).max(axis=1)
    rises, rates = growth(model, spectrum), np.abs(spectrum - problem.resting_period)
    neutral = NEUTRAL * (np.ones(len(state)) if model.kind == "map" else np.fmax(rates.max(axis=1), turnover))
    damping = np.where(rises < -neutral[:, None], -rises / rates, 0).min(axis=1)
    sure = (distance <= ARRIVED) | (linear & (distance**2 <= _INSIDE_ANY_CYCLE * damping))
    if is_long:
        decay = np.log(early.width.sum(axis=1) / late.width.sum(axis=1)) / ((1 - watching.WINDOW) * duration)
        as_predicted = np.abs(decay * model.dt / -rises.max(axis=1) - 1) < LINEAR
        sure |= (trend.shrinks & (distance < CLOSE)) | (linear & as_predicted)
    possible = rises.max(axis=1) <= neutral
    if (rest := possible & ~sure & trend.drifts & (way <= CLOSE * peak).all(axis=1)).any():
        sure[rest] = _creeps(
            problem, select(values, rest), state[rest], points[rest], spectrum[rest], trend.only(rest)
        )
    return np.asarray(sure & possible)


def _creeps(
    problem: FixedPointProblem, values: Values, state: Array, points: Array, there: Spectrum, trend: Trend
) -> Mask:
    """Whether one real mode is all that is left, at both ends of the way, and it carries the orbit along."""
    here = problem.spectrum(state, values, absent=trend.late.size == 0)
    main = np.nan_to_num(np.abs(points - state) / trend.peak).argmax(axis=1)[:, None]
    pace = np.take_along_axis(problem.rates(state, values) / (points - state), main, axis=1)[:, 0]
    creeps = (pace > 0) & (growth(problem.model, here).max(axis=1) < 0)
    for spectrum in (here, there):
        rates = np.abs(spectrum - problem.resting_period)
        slowest = rates.argmin(axis=1)[:, None] == np.arange(rates.shape[1])
        others = np.where(slowest, np.inf, -growth(problem.model, spectrum)).min(axis=1)
        creeps &= others > _SEPARATED * np.maximum(pace, rates.min(axis=1))
    return np.asarray(creeps)


def _slack(late: Range, tolerance: float) -> Array:
    """A state that passes through zero is measured by its range."""
    if not (late.low < 0).any():
        return np.zeros((1, late.low.shape[1]))
    return np.where((late.low < 0) & (late.high > 0), tolerance * late.width, 0)


def _has_section(values: Values, cells: int) -> Mask:
    """All but the cells of an ODE whose forcing never repeats."""
    return np.asarray(np.isfinite(np.broadcast_to(values.get(watching.FORCING_PERIOD.value, 1.0), cells)))


def cycles(problem: FixedPointProblem, values: Values, state: Array, trend: Trend, steps: int) -> Orbits:
    """Stable cycles close to the orbits. A near return gives the period to try, and a closer one a multiple of it."""
    model, orbits = problem.model, Orbits.missing(*state.shape)
    state = np.where(trend.vanished | trend.fades & (trend.late.size < RETURNED * trend.peak), 0.0, state)
    left, tried = np.flatnonzero(_has_section(values, len(state))), np.zeros(len(state))
    for tolerance in (NEARLY_RETURNED, 10 * RETURNED):
        if not len(left):
            break
        own = select(
            {**values, watching.slack(0).value: VANISHED * values[SCALE] + _slack(trend.late, tolerance)},
            left,
        )
        period = first_return(model, own, state[left], tolerance, steps)[0]
        fresh = period > (1 + NEARLY_RETURNED) * tried[left]
        if not len(left := left[fresh]):
            break
        tried[left], own = period[fresh], select(own, fresh)
        found = refine(problem, Orbits.of(state[left], period[fresh]), own)
        slack = own[watching.slack(0).value] * (CLOSE / tolerance) + ARRIVED * trend.peak[left]
        near = (
            np.abs(found.point - state[left])
            <= CLOSE * trend.late.width[left] + slack + RETURNED * np.abs(found.point)
        ).all(axis=1)
        # A state that was tried as zero must not be able to come back.
        invaded = (found.point == 0).any(axis=1, where=trend.late.size[left] > 0) & (found.multiplier > 1)
        sure = found.attracts & near & ~invaded & is_close(state[left], found.point, slack)
        orbits[left[sure]] = found[sure]
        left = left[~sure]
    return orbits


def exact_returns(model: Model, values: Values, state: Array, trend: Trend, where: Mask, steps: int) -> Array:
    """For the cells ``where``, the period after which each orbit is back where it is, stable or not; or NaN."""
    period, tolerance = np.full(len(state), np.nan), EXACT_RETURN if model.kind == "map" else RETURNED
    if model.kind == "ode" or not model.is_autonomous:
        period[rests := where & trend.rests] = model.kind == "map"
        where = where & ~rests & _has_section(values, len(state))
    if where.any():
        own = {**values, watching.slack(0).value: _slack(trend.late, tolerance)}
        own, state = (own, state) if where.all() else (select(own, where), rows(state, where))
        period[where] = first_return(model, own, state, tolerance, steps)[0]
    return period
