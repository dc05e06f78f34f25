"""The equilibrium that an ODE with delays reaches.

Such a run cannot be resumed, so each round starts it afresh and makes it longer. The tests of ``approach`` then decide,
from both ends of the range that the past has covered. What does not come to rest is not classified further.
"""

from __future__ import annotations

import numpy as np

from shoal.dynamics import approach, segments, watching
from shoal.dynamics.approach import Trend
from shoal.dynamics.fixed_points import INITIAL, FixedPointProblem
from shoal.dynamics.lags import lags_of
from shoal.dynamics.orbits import Orbits
from shoal.dynamics.regimes import DIVERGED, FIXED_POINT, QUASIPERIODIC, Attractors
from shoal.dynamics.seasons import long_run
from shoal.dynamics.segments import SCALE
from shoal.dynamics.tolerances import ARRIVED, FEW_STEPS, SHRINKING, scales
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import maximum
from shoal.model.model import Model
from shoal.numerics.newton import Mask
from shoal.solvers.request import START, Values, select
from shoal.solvers.solve import LIKE
from shoal.solvers.underflow import underflows_in

# The first run lasts this many of the longest delay, so that its late window holds more than one. Each further run
# is the second times as long.
_FIRST_DELAYS, _LONGER, _MOST_ROUNDS = 10, 4, 20
# A run is given up after the first number of steps if its swings are not dying down, and else after the second.
_PATIENT_STEPS, _MOST_STEPS = 20_000, 200_000


def delayed_rests(model: Model, values: Values, initial: Array) -> Attractors:
    """An orbit that keeps moving counts as ``QUASIPERIODIC``, whatever it is."""
    plan, lags, count = long_run(model), lags_of(model), len(initial)
    problem, found = (
        FixedPointProblem(plan.unforced, lags.laws(), lags),
        Attractors.blank(initial, model.start),
    )
    scale, peak = scales(initial), np.abs(initial)
    values = {**values, SCALE: scale, INITIAL: initial, watching.LARGEST.value: scale.sum(axis=1)}
    values |= {START.value: np.asarray(model.start), LIKE: np.asarray(float(count))}
    switched = np.nan_to_num(evaluate(maximum(model.start, *plan.switches), values) - model.start, posinf=0)
    turnover = 1 / segments.fastest_rate(plan.unforced, initial, values)
    duration = _FIRST_DELAYS * (switched + np.abs(lags.lengths(values)).max(axis=-1) + turnover)
    cells = np.flatnonzero(~plan.is_forced(values, count))
    for number in range(_MOST_ROUNDS):
        if not len(cells):
            break
        own = select({**values, watching.LEAST_TIME.value: duration * _LONGER**number}, cells)
        segment = segments.run_ranges(model, own, initial[cells], 0)
        early, late, lost = segment.range("early"), segment.range("late"), segment.lost
        peak[cells] = np.maximum(peak[cells], np.maximum(early.size, late.size))
        trend = Trend(found.last.only(cells) if number else early, early, late, peak[cells], segment.elapsed)
        steps, state = segment.solution.outputs["steps"], segment.state
        for whole, end in zip(found.last, late, strict=True):
            whole[cells] = np.where(lost[:, None], state, end)
        found.lowest[cells] = segment.lowest
        orbits = _bound_for(problem, own, trend, ~lost & (trend.rests | (not plan.model.events)), steps)
        for cell, why in underflows_in(model, segment.solution, own).items():
            found.underflows[int(cells[cell])], orbits.period[cell] = why, np.nan
        dies_down = (late.width < SHRINKING * early.width).any(axis=1) | trend.drifts
        rests = (
            orbits.periodic
            | (trend.rests & (steps > FEW_STEPS))
            | (trend.rests & (number == _MOST_ROUNDS - 1))
        )
        found.orbits[cells] = Orbits.of(np.where(lost[:, None], np.nan, state))
        found.orbits[cells[orbits.periodic]] = orbits[orbits.periodic]
        found.regime[cells[~lost]] = np.where(rests, FIXED_POINT, QUASIPERIODIC)[~lost]
        found.regime[cells[lost]] = DIVERGED
        found.unsettled[cells] = np.where(lost, segment.solution.outputs["failure"] != 0, dies_down)
        cells = cells[~(rests | lost) & (steps < np.where(dies_down, _MOST_STEPS, _PATIENT_STEPS))]
    return found


def _bound_for(problem: FixedPointProblem, values: Values, trend: Trend, where: Mask, steps: Array) -> Orbits:
    """Of the cells ``where``, the equilibria that both ends of the late range lead to."""
    found = Orbits.missing(*trend.late.low.shape)
    for is_long in (False, True):
        if (group := where & ((steps >= FEW_STEPS) == is_long)).any():
            own, part = select(values, group), trend.only(group)
            low, high = (approach.fixed_points(problem, own, end, part, is_long) for end in part.late)
            same = (np.abs(low.point - high.point) <= ARRIVED * np.abs(high.point)).all(axis=1)
            found[np.flatnonzero(group)[same]] = high[same]
    return found
