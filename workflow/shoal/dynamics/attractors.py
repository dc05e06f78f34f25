"""The attractor that a start reaches: a run is taken past its switches in time, and handed to the ``finder``."""

from __future__ import annotations

import numpy as np

from shoal.dynamics import segments, tolerances, watching
from shoal.dynamics.delayed_rest import delayed_rests
from shoal.dynamics.finder import Finder, Lengths, dying_out
from shoal.dynamics.orbits import Orbits
from shoal.dynamics.pending import Pending
from shoal.dynamics.regimes import (
    DIVERGED,
    PERIODIC,
    Attractors,
)
from shoal.dynamics.seasons import long_run
from shoal.dynamics.segments import SCALE
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import maximum
from shoal.model.model import Model
from shoal.numerics.batches import rows, shared_row
from shoal.solvers.request import END, START, Values, select
from shoal.solvers.solve import LIKE, solve, states_in
from shoal.solvers.underflow import map_underflows

# Each stage of a forced run lasts at least this many periods. A forced epidemic may wander for sixty years.
_LEAST_PERIODS = {"map": 10, "ode": 100}


def find_attractors(
    model: Model, values: Values, cells: int, lengths: Lengths | None = None, *, exact: bool = True
) -> Attractors:
    """From the initial states among the values. Without ``exact``, a map's cycle may keep only six digits."""
    state, plan = states_in(model, values, cells), long_run(model)
    if model.lags:
        with np.errstate(all="ignore"):
            return delayed_rests(model, values, state)
    found = Attractors.blank(state, model.start)
    initial, given_values = state, values
    scale, size = tolerances.scales(shared_row(state)), len(model.states)
    values = {key: value for key, value in values.items() if key not in model.equations}
    values |= {SCALE: scale, LIKE: np.asarray(float(cells)), START.value: np.asarray(model.start)}
    alive = np.ones(cells, dtype=bool)
    if plan.switches:
        end = np.nan_to_num(
            evaluate(maximum(model.start, *plan.switches), values), nan=model.start, posinf=model.start
        )
        if model.kind == "map":
            end = model.start + (np.floor((end - model.start) / model.dt) + 2) * model.dt
        end = np.maximum(end, np.nextafter(model.start, np.inf))  # so that events at the start fire only once
        solution = solve(model, {**values, END.value: np.asarray(end)}, state, [])
        state, values[START.value] = solution.outputs["state"][:, :size], np.asarray(end)
        failed = np.flatnonzero(solution.outputs["failure"])
        alive[failed], found.unsettled[failed] = False, True
        found.last.low[failed] = found.last.high[failed] = state[failed]
    forced = plan.is_forced(values, cells)
    for own, group in ((plan.unforced, alive & ~forced), (plan.model, alive & forced)):
        if not len(chosen := np.flatnonzero(group)):
            continue
        given = dict(values) if len(chosen) == cells else select(values, chosen)
        if not own.is_autonomous:
            period = plan.forcing_period(given, len(chosen))
            given[watching.LEAST_TIME.value] = _LEAST_PERIODS[own.kind] * np.nan_to_num(period)
            given[watching.FORCING_PERIOD.value] = np.where(
                period > 0, period, own.dt if own.kind == "map" else np.nan
            )
        with np.errstate(all="ignore"):
            Finder(own, found, exact).search(
                Pending.start(chosen, given, rows(state, chosen)), lengths or Lengths()
            )
    if model.kind == "map":
        _mark_underflows(model, given_values, initial, found)
    return found


def _mark_underflows(model: Model, values: Values, initial: Array, found: Attractors) -> None:
    """An orbit that has ended on something that repels may have been put there by underflow."""
    if not len(cells := np.flatnonzero((found.regime <= PERIODIC) & (found.orbits.exponent > 0))):
        return
    end = found.time[cells] + found.steps[cells] * model.dt
    given = {**select(values, cells), END.value: end}
    for cell, why in map_underflows(model, given, initial[cells], found.orbits.point[cells]).items():
        found.underflows[int(cells[cell])] = why
    lost = np.array(list(found.underflows), dtype=np.intp)
    found.regime[lost], found.orbits[lost] = DIVERGED, Orbits.missing(1, len(model.states))


def after_transient(model: Model, values: Values, cells: int, duration: float) -> Orbits:
    """Where the orbits are after a time, with no search for a period: for equations that draw noise, say."""
    state = states_in(model, values, cells)
    segment = segments.run_ranges(
        model, {**values, watching.LEAST_TIME.value: np.asarray(duration)}, state, 0
    )
    point = np.where(
        dying_out(segment.range("early"), segment.range("late"), tolerances.scales(state)), 0.0, segment.state
    )
    return Orbits.of(np.where(segment.lost[:, None], np.nan, point))
