"""The reading ``stochastic_growth_rate()``: the long-run mean log growth of a linear map with noise.

Independent runs are doubled in length until their mean is precise enough, and no longer drifts. States that do not
depend on the population, such as the weather, may follow any equations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.measures import is_estimated, measure, readings_in
from shoal.analysis.readings.growth import LINEAR, TESTED_SIZES, trial_state
from shoal.dynamics.dependence import states_behind
from shoal.dynamics.fixed_points import check_no_events
from shoal.dynamics.lags import check_no_lags
from shoal.dynamics.watching import Stretching
from shoal.errors import StudyError, listing
from shoal.expression.derivative import tangent
from shoal.expression.evaluate import Array
from shoal.expression.functions import RUN
from shoal.expression.tree import ONE, TIME, Expr, name, names_in, replace_nodes
from shoal.model.model import Model
from shoal.solvers.failures import failures_in
from shoal.solvers.request import END, START, Outcome, Values, select
from shoal.solvers.solve import LIKE, solve, states_in
from shoal.solvers.system import Changes, System

# The default accuracy, and the number of standard errors that must fit in it.
_ACCURACY, _STANDARD_ERRORS = 1e-3, 4
_RUNS, _FIRST_STEPS = 32, 512
# Runs are not lengthened once those of one cell have taken this many operations, which is some seconds.
_MOST_WORK = 4e10
# What a step costs besides its equations.
_WORK_OF_A_STEP = 300
# Linearity is tested at so many times when a study is checked, and in each cell.
_TIMES_CHECKED, _TIMES_FOR_A_CELL = 64, 2
# Of the states behind an equation that is not linear, this many are tried as the environment.
_MOST_TRIED = 16
_VALUES_AT_ONCE = 4_000_000
_NOT_LINEAR = "the model is not linear in the population"


class _Rates(NamedTuple):
    mean: Array
    error: Array
    steps: Array
    failures: dict[int, str]

    @classmethod
    def blank(cls, cells: int) -> _Rates:
        mean, error, steps = np.full((3, cells), np.nan)
        return cls(mean, error, steps, {})


def _curved(
    model: Model, values: Values, cells: int, scaled: NDArray[np.bool_], times: int
) -> NDArray[np.bool_]:
    """By cell and state: whether the equation is not a linear function of the ``scaled`` states, with no constant."""
    own = select(values, np.repeat(np.arange(cells), times))
    own[TIME.value] = model.start + model.dt * np.tile(np.arange(times, dtype=np.float64), cells)
    start, mix = states_in(model, own, cells * times), trial_state(len(model.states))

    def rates(state: Array) -> Array:
        return model.field(np.where(scaled, state, start), own)

    first, second = rates(mix), rates(mix[::-1] ** 2)
    terms = model.field.rounding_bound(np.where(scaled, 4 * mix, start), own)
    curved = np.zeros(first.shape, dtype=bool)
    with np.errstate(all="ignore"):
        for size in TESTED_SIZES:
            curved |= ~(
                np.abs(rates(size * (mix + mix[::-1] ** 2)) / size - first - second) <= LINEAR * terms
            )
    return np.asarray((curved & np.isfinite(first) & scaled).reshape(cells, times, -1).any(axis=1))


def _without_totals(model: Model) -> Model:
    """A running total, such as the catch so far, never falls, and would hide a decline."""
    rates = dict(zip(model.states, model.rates, strict=True))
    for key in [key for key in reversed(rates) if "[" not in key]:
        others = {other: tree for other, tree in rates.items() if other != key}
        is_total = len({*names_in(rates[key])} & {*others}) and tangent([rates[key]], {key: ONE})[0] is ONE
        if is_total and key not in names_in(*others.values()):
            rates = others
    return replace(model, equations=rates, variables={})


@lru_cache(maxsize=16)
def _arranged(system: System) -> tuple[Model, int]:
    """The model with the states of the environment first, and the number of the others."""
    model, values = _without_totals(system.stepped), system.values()
    scaled, blamed = np.ones(len(model.states), dtype=bool), None
    while len(curved := np.flatnonzero(_curved(model, values, 1, scaled, _TIMES_CHECKED)[0])):
        blamed = model.states[curved[0]]
        suspects = np.array(model.states)[
            scaled & np.isin(model.states, states_behind(model, [name(blamed)]))
        ]
        tried = sorted(suspects.tolist(), key=lambda key: "[" in key)[:_MOST_TRIED]
        scaled &= ~np.isin(model.states, min((states_behind(model, [name(key)]) for key in tried), key=len))
    if not scaled.any():
        raise StudyError(
            f"the equation for {blamed} is not linear in the states, or has a constant term"
            if blamed
            else "the model has no states, so it has no growth rate",
            "Take out density dependence, immigration and draws of whole individuals; or use lyapunov().",
        )
    order = np.argsort(scaled, kind="stable")
    equations = {model.states[k]: model.rates[k] for k in order}
    return replace(model, equations=equations, variables={}), int(scaled.sum())


def check(system: System, readings: Sequence[Expr]) -> None:
    if system.stepped.kind != "map":
        raise StudyError(
            "stochastic_growth_rate() needs a map, or an ODE in fixed steps",
            "Use growth_rate() or lyapunov().",
        )
    check_no_events(system.stepped)
    check_no_lags(
        system.stepped, "stochastic_growth_rate()", "Compare at(N, t) at two late times, over many runs."
    )
    for reading in readings:
        if reading.args and not (reading.args[0].op == "number" and reading.args[0].value > 0):
            raise StudyError(
                "the accuracy in stochastic_growth_rate(...) must be a number above zero",
                "Write one such as 1e-4.",
            )
    _arranged(system)


def _log_growth(
    model: Model, size: int, values: Values, state: Array, first: int, last: int
) -> tuple[Array, Array, dict[int, str]]:
    """Between two steps: the log of the factor by which the last ``size`` states grow, and the state at the end."""
    times = {START.value: model.start + first * model.dt, END.value: model.start + last * model.dt}
    inputs = {**values, **{key: np.asarray(time) for key, time in times.items()}}
    solution = solve(model, inputs, state, [stretching := Stretching(size)])
    end = solution.outputs["state"].reshape(len(state), -1)
    with np.errstate(all="ignore"):
        lengths = [np.log(np.abs(own[:, -size:]).sum(axis=1)) for own in (state, end)]
        growth = math.log(2) * solution.of(stretching, "doublings") + lengths[1] - lengths[0]
    died = dict.fromkeys(
        np.flatnonzero(~np.isfinite(growth)).tolist(),
        "the population dies out altogether, so its log growth has no mean",
    )
    return growth, end, died | failures_in(model, solution, inputs)


def _rates(model: Model, size: int, values: Values, cells: int, accuracy: float) -> _Rates:
    """The first quarter of each run is left out. A cell's length depends on that cell alone."""
    scaled, runs = np.arange(len(model.states)) >= len(model.states) - size, _RUNS if model.draws_noise else 2
    curved = _curved(model, values, cells, scaled, _TIMES_FOR_A_CELL).any(axis=1)
    found = _Rates.blank(cells)
    found.failures.update(dict.fromkeys(np.flatnonzero(curved).tolist(), _NOT_LINEAR))
    values = select(values, np.repeat(np.arange(cells), runs))
    values[RUN.value] = values[RUN.value] * runs + np.tile(np.arange(runs), cells)
    values[LIKE] = values.get(LIKE, np.asarray(cells)) * runs
    state = np.array(states_in(model, values, cells * runs))
    state[:, scaled] = trial_state(size)  # the initial state might lack the stages that breed
    going, before, first, last = np.flatnonzero(~curved), np.zeros((cells, runs)), 0, _FIRST_STEPS
    while len(going):
        rows = (going[:, None] * runs + np.arange(runs)).ravel()
        growth, state[rows], failures = _log_growth(
            model, size, select(values, rows), state[rows], first, last
        )
        found.failures.update({int(going[row // runs]): why for row, why in reversed(failures.items())})
        early, late = before[going], growth.reshape(-1, runs) / ((last - first) * model.dt)
        before[going], done = late, np.isin(going, list(found.failures))
        if first > _FIRST_STEPS:
            with np.errstate(all="ignore"):
                means, drifts = (early + 2 * late) / 3, late - early
                error, chance = (own.std(axis=1, ddof=1) / math.sqrt(runs) for own in (means, drifts))
                drift = np.abs(drifts.mean(axis=1))
                error = np.hypot(error, np.where(drift > _STANDARD_ERRORS * chance, drift, 0))
                found.mean[going], found.error[going], found.steps[going] = means.mean(axis=1), error, last
            done |= (_STANDARD_ERRORS * error <= accuracy) | (
                2 * last * _RUNS * (model.work + _WORK_OF_A_STEP) > _MOST_WORK
            )
        going, first, last = going[~done], last, 2 * last
    found.mean[list(found.failures)] = np.nan
    return found


def _of_reading(system: System, reading: Expr, changes: Changes, cells: int) -> _Rates:
    (model, size), values = _arranged(system), {LIKE: np.asarray(cells), **system.values(changes)}
    piece = max(_VALUES_AT_ONCE // (_RUNS * (len(model.parameters) + model.work + 1)), 1)
    whole = _Rates.blank(cells)
    for first in range(0, cells, piece):
        own = slice(first, first + piece)
        found = _rates(model, size, select(values, own), min(piece, cells - first), _accuracy(reading))
        whole.mean[own], whole.error[own], whole.steps[own] = found[:3]
        whole.failures.update({first + cell: why for cell, why in found.failures.items()})
    return whole


def _accuracy(reading: Expr) -> float:
    return float(reading.args[0].value) if reading.args else _ACCURACY


def is_near_zero(system: System, tree: Expr, changes: Changes, cells: int) -> NDArray[np.bool_]:
    """Whether a measure is zero to within the accuracy of the growth rates in it."""
    raised = {own: own + _accuracy(own) for own in readings_in([tree]) if is_estimated(own)}
    value, moved = measure(system, [tree, *replace_nodes([tree], raised)], changes, cells).values
    return np.abs(value) <= np.abs(moved - value)


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    found = [_of_reading(system, reading, changes, cells) for reading in readings]
    return Outcome(
        [own.mean for own in found], {cell: why for own in found for cell, why in own.failures.items()}
    )


def cautions(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    notes = []
    for reading in readings:
        found = _of_reading(system, reading, changes, cells)
        if len(sound := np.flatnonzero(~np.isnan(found.mean))):
            worst = sound[found.error[sound].argmax()]
            error, steps = found.error[worst], f"{found.steps[worst]:,.0f} steps"
            note = (
                f"stochastic_growth_rate() has a standard error of {'up to ' * (cells > 1)}{error:.2g}, from "
            )
            note += f"{_RUNS} runs of {steps}." if system.stepped.draws_noise else f"a run of {steps}."
            if _STANDARD_ERRORS * error > _accuracy(reading):
                note += f" Longer runs would take too long, so it is not good to {_accuracy(reading):g}."
            model, size = _arranged(system)
            if others := model.states[:-size]:
                population = listing(model.states[-size:], 3)
                note += f" It is the growth of {population}, with {listing(others, 3)} as the environment."
            notes += [note, *_step_notes(system, reading, select(changes, np.array([worst])), found, worst)]
    return notes


def _step_notes(system: System, reading: Expr, changes: Changes, found: _Rates, cell: int) -> list[str]:
    """For an ODE in fixed steps: whether half the step gives another rate in this cell."""
    if not (system.stepped.stages and (dt := system.stepping.dt)):
        return []
    half = _of_reading(replace(system, stepping=replace(system.stepping, dt=dt / 2)), reading, changes, 1)
    chance = _STANDARD_ERRORS * math.hypot(found.error[cell], half.error[0])
    if not abs(half.mean[0] - found.mean[cell]) > max(chance, _accuracy(reading)):
        return []
    return [
        f"A dt of {dt:g} biases stochastic_growth_rate(): half that step changes it from {found.mean[cell]:.4g} to "
        f"{half.mean[0]:.4g}. Its standard error does not include that. Shorten dt."
    ]
