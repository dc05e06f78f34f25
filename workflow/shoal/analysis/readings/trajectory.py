"""Readings taken along a run: final, at, mean, total, first_time, and peak and trough with their times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from shoal import limits
from shoal.errors import StudyError
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.tree import TIME, Expr, is_condition, names_in, number
from shoal.model.model import Model
from shoal.solvers.request import END, Outcome, Probe, select
from shoal.solvers.runs import end_to_cover, run_model, whole_steps
from shoal.solvers.solve import check_runnable
from shoal.solvers.system import Changes, System

# A time may pass the end of the run by this share, which allows for rounding.
_END_TOLERANCE = 1e-12


def probe_for(model: Model, reading: Expr) -> Probe:
    tree, *times = model.inline(reading.args)
    if reading.value in ("final", "at"):
        return Probe("at", tree, *(times or [END]) * 2)
    if reading.value == "first_time":
        return Probe("first_time", tree, number(model.start), END)
    start, stop = times or (number(model.start), END)
    if reading.value in ("mean", "total"):
        return Probe("total", tree, start, stop)
    tree = -tree if reading.value.startswith("trough") else tree
    return Probe("peak_time" if reading.value.endswith("time") else "peak", tree, start, stop)


def _windows(model: Model, probes: Sequence[Probe], values: dict[str, Array]) -> list[tuple[Array, Array]]:
    """Each probe's times. A run with no ``until`` gets one in ``values``: the last time that is read."""
    times = Evaluator(time for probe in probes for time in (probe.start, probe.stop))(values)
    if np.isnan(values[END.value]).all():
        end = np.fmax.reduce(np.broadcast_arrays(model.start, *times))
        values[END.value] = np.asarray(end_to_cover(model, end))
    return list(zip(times[::2], times[1::2], strict=True))


def _faults(model: Model, word: str, start: Array, stop: Array, end: Array) -> list[tuple[Any, str, str]]:
    """Where a reading's times make no sense, each with a cause and a remedy."""
    slack = _END_TOLERANCE * np.abs(end)
    faults = [
        (start < model.start, f"reads before the start of the run, {model.start:g}", "Use a later time."),
        (stop > end + slack, "reads past the end of the run", "Raise 'until', or use an earlier time."),
        (start > stop, "has its times in the wrong order", "Put the earlier time first."),
    ]
    if model.kind == "map" and not model.stages:
        between = (
            (start - model.start) % 1 > 0
            if word == "at"
            else np.ceil(start - model.start) > stop - model.start
        )
        faults.append((between, "reads between two steps of a map", "Use whole steps."))
    elif word == "mean":
        faults.append((start == stop, "has no time to average over", "Use a longer window, or at(e, t)."))
    return [(where, f"{word}(...) {cause}", remedy) for where, cause, remedy in faults]


def check(system: System, readings: Sequence[Expr]) -> None:
    check_runnable(model := system.stepped)
    probes = [probe_for(model, reading) for reading in readings]
    for reading, probe in zip(readings, probes, strict=True):
        for used in names_in(probe.start, probe.stop):
            if used in model.equations or used == TIME.value:
                raise StudyError(
                    f"a time in {reading.value}(...) changes during the run", "Use numbers and parameters."
                )
        if probe.kind == "first_time" and not is_condition(probe.of):
            raise StudyError("first_time(...) needs a condition", "Write a comparison, such as N < 100.")
        if probe.stop is END and system.until is None:
            raise StudyError(f"{reading.value}(...) needs the time at which the run ends", "Add 'until'.")
    values = system.values()
    windows = _windows(model, probes, values)
    if model.kind == "map":
        whole_steps(model, values[END.value], "the end time")
    for reading, probe, window in zip(readings, probes, windows, strict=True):
        if set(names_in(probe.start, probe.stop)) <= {END.value}:  # other times may be swept
            for faulty, cause, remedy in _faults(model, reading.value, *window, values[END.value]):
                if faulty:
                    raise StudyError(cause, remedy)


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    model, values = system.stepped, system.values(changes)
    probes = [probe_for(model, reading) for reading in readings]
    windows = _windows(model, probes, values)
    end = values[END.value]
    failures: dict[int, str] = {}
    for reading, (start, stop) in zip(readings, windows, strict=True):
        endless = ~np.isfinite(start + stop) | (
            model.kind == "map" and stop - model.start > limits.STEPS.most * model.dt
        )
        for faulty, cause, _ in [
            *_faults(model, reading.value, start, stop, end),
            (endless, "a time is out of reach", ""),
        ]:
            if faulty.any():
                failures |= dict.fromkeys(np.flatnonzero(np.broadcast_to(faulty, (cells,))).tolist(), cause)
    if failures:
        sound = np.setdiff1d(np.arange(cells), list(failures))
        columns = [np.full(cells, np.nan) for _ in probes]
        if len(sound):
            outcome = read(system, readings, select(changes, sound), len(sound))
            failures |= {int(sound[cell]): why for cell, why in outcome.failures.items()}
            for column, part in zip(columns, outcome.values, strict=True):
                column[sound] = part
        return Outcome(columns, failures)
    columns, failures, _ = run_model(model, values, cells, probes)
    for i, (reading, (start, stop)) in enumerate(zip(readings, windows, strict=True)):
        if reading.value == "trough":
            columns[i] = 0.0 - columns[i]
        elif reading.value == "mean" and model.kind == "map" and not model.stages:
            columns[i] = columns[i] / (np.floor(stop - model.start) - np.ceil(start - model.start) + 1)
        elif reading.value == "mean":
            columns[i] = columns[i] / (stop - start)
    return Outcome(columns, failures)
