"""Running a model for its probes and rows, and saying why a cell failed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shoal import limits
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.model.model import Model
from shoal.solvers.discrete import ON_STEP
from shoal.solvers.failures import failures_in
from shoal.solvers.observers import ROW_COUNT, ROW_STRIDE, Rows, observers_for
from shoal.solvers.request import END, Outcome, Probe, Values
from shoal.solvers.solve import MOST_STEPS, Solution, solve, states_in
from shoal.solvers.stepper import Observer
from shoal.solvers.stiffness import stiff_from_start
from shoal.solvers.underflow import underflows_in


def run_model(
    model: Model,
    values: Values,
    cells: int,
    probes: Sequence[Probe] = (),
    recorded: Sequence[Expr] = (),
    times: ArrayLike = (),
) -> Outcome:
    """Run from the model's start to ``values["$end"]``.

    ``values`` come from ``System.values``, the trees are inlined, and ``times`` rise. A run that failed by
    ``Underflow`` keeps its rows.
    """
    chosen = observers_for(probes)
    solution, records = record(model, values, cells, [observer for observer, _ in chosen], recorded, times)
    columns, failures = [solution.of(*own).copy() for own in chosen], failures_in(model, solution, values)
    if failures:
        records[:, list(failures)] = np.nan
    if failures := underflows_in(model, solution, values) | failures:
        for column in columns:
            column[list(failures)] = np.nan
    return Outcome(columns, failures, records)


def record(
    model: Model,
    values: Values,
    cells: int,
    observers: Sequence[Observer],
    recorded: Sequence[Expr],
    times: ArrayLike,
    most_steps: int = MOST_STEPS,
    like: int = 0,
) -> tuple[Solution, Array]:
    """A run, and its rows by tree, cell and time."""
    wanted = np.asarray(times, dtype=np.float64)
    if model.kind == "map":
        whole_steps(model, values[END.value], "the end time")
        wanted = (wanted - model.start) / model.dt
        wanted = np.where(np.abs(wanted - np.rint(wanted)) <= ON_STEP, np.rint(wanted), wanted)
    rows = np.union1d(np.floor(wanted), np.ceil(wanted)) if model.kind == "map" else np.unique(wanted)
    stride = rows[1] if len(rows) > 1 else 1.0
    evenly = model.kind == "map" and np.array_equal(
        rows, stride * np.arange(len(rows))
    )  # which spares a look-up
    observers = [*observers, *[Rows(tuple(recorded), evenly)] * bool(recorded)]
    inputs = {**values, ROW_COUNT.value: np.asarray(len(rows)), ROW_STRIDE.value: np.asarray(stride)}
    state = states_in(model, values, cells)
    inputs = stiff_from_start(model, values, state) | inputs
    solution = solve(model, inputs, state, observers, items=rows, most_steps=most_steps, like=like)
    return solution, _at_times(model, solution.records, rows, wanted)


def end_to_cover(model: Model, time: Any) -> Any:
    """The end of the shortest run that reaches a time."""
    if model.kind == "ode":
        return time
    return model.start + np.ceil((time - model.start) / model.dt - ON_STEP) * model.dt


def _at_times(model: Model, records: Array, rows: Array, wanted: Array) -> Array:
    if np.array_equal(rows, wanted):
        return records
    if model.kind == "ode":
        return records[:, :, np.searchsorted(rows, wanted)]
    before, after = (records[:, :, np.searchsorted(rows, side(wanted))] for side in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(wanted % 1 == 0, before, before + (after - before) * (wanted % 1))


def whole_steps(model: Model, times: ArrayLike, what: str) -> Array:
    """The number of steps to each time, which must be whole."""
    steps = (np.asarray(times, dtype=np.float64) - model.start) / model.dt
    nearest = np.rint(steps)
    if np.any(off := np.abs(steps - nearest) > ON_STEP):
        time = np.asarray(times)[off].flat[0]
        raise StudyError(
            f"{what} {time:g} is not a whole number of steps of {model.dt:g} after the start, {model.start:g}",
            f"Use {model.start + nearest[off].flat[0] * model.dt:g}{', or change dt' if model.stages else ''}.",
        )
    limits.STEPS.check(np.max(np.nan_to_num(nearest), initial=0))
    return nearest
