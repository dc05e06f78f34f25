"""The runs that refill a table in the browser. Their programs are those of ``solvers.loop``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.kinds.orbits import Orbits
from shoal.analysis.kinds.simulate import Simulate
from shoal.analysis.kinds.sweep import Sweep
from shoal.analysis.measures import READINGS, is_reading
from shoal.analysis.readings.trajectory import probe_for
from shoal.analysis.result import Columns
from shoal.engine.program import Program
from shoal.expression.arrays import stack
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import Expr, equal, name, names_in, number, replace_nodes, walk, where
from shoal.figures.context import Run
from shoal.figures.live.javascript import NotLive, Script, inputs_of
from shoal.figures.live.sliders import keys_of
from shoal.model.model import Model, initial_parameter, inline_definitions
from shoal.numerics import grids
from shoal.solvers.adaptive import BUDGET
from shoal.solvers.discrete import ON_STEP, FixedStepper, MapStepper
from shoal.solvers.dop853 import Dop853
from shoal.solvers.loop import build_loop
from shoal.solvers.observers import ROW_COUNT, ROW_STRIDE, Rows, observers_for
from shoal.solvers.request import END, START, Probe
from shoal.solvers.rosenbrock import Rosenbrock
from shoal.solvers.runs import end_to_cover
from shoal.solvers.stepper import OUT_OF_STEPS, Observer, initial_state
from shoal.solvers.switches import FIRST_STEP
from shoal.solvers.system import System

Recipe = dict[str, Any]
"""Plain data that tells the page's script what to do."""
_FAILURE, _TIME = name("$out failure"), name("$out time")


def slider_input(position: int) -> Expr:
    """It is NaN until the slider is moved."""
    return name(f"$slider {position}")


def inputs(
    system: System, model: Model, sliders: Sequence[str], swept: Sequence[str] = ()
) -> dict[Expr, Expr]:
    """Each parameter and initial value as a tree of the sliders and of ``$swept N``, which wins over a slider."""
    definitions = {**model.parameters, **model.initial}
    given = [*((word, slider_input(i)) for i, word in enumerate(sliders))]
    given += [(word, name(f"$swept {i}")) for i, word in enumerate(swept)]
    for word, value in given:
        for key in keys_of(system, word):
            key = initial_parameter(key) if initial_parameter(key) in model.parameters else key
            if key in system.blueprint.structural or key not in definitions:
                raise NotLive(f"'{word}' changes the structure of the model")
            definitions[key] = where(equal(value, value), value, definitions[key])
    whole = inline_definitions(definitions)
    if set(names_in(*whole.values())) & system.blueprint.structural - set(definitions):
        raise NotLive("the structure of the model is computed")
    settings = {key: value for key, value in system.values({}, model).items() if key not in definitions}
    fixed = {name(key): number(float(value)) for key, value in settings.items() if not value.ndim}
    return fixed | dict(zip(whole, replace_nodes(whole.values(), fixed), strict=True))


def computed_columns(run: Run, table: Columns) -> list[str]:
    """The columns of a main table that come from the model, and not from the grid."""
    settings = run.settings
    if isinstance(settings, Sweep):
        if settings.runs:
            raise NotLive("the browser takes no means over runs")
        return list(settings.measures)
    if not isinstance(settings, Simulate | Orbits):
        raise NotLive(f"the browser runs no '{settings.kind}' analysis")
    given = (*run.tags, "time")
    columns = settings.outline(run.system).columns[len(settings.over) :]
    return [column for column in columns if column not in given and column in table]


def check(run: Run, columns: Sequence[str], sliders: Sequence[str]) -> None:
    """Raises NotLive for what can be told without results."""
    if run.system.stepped.lags:
        raise NotLive("the browser keeps no history for a delay")
    inputs(run.system, run.system.stepped, sliders, list(getattr(run.settings, "over", ())))
    if isinstance(run.settings, Sweep):
        _probes(run.system.stepped, [run.settings.measures[column] for column in columns])


def recipe(
    script: Script,
    run: Run,
    table: Columns,
    rows: NDArray[np.intp],
    columns: Mapping[str, int],
    sliders: Sequence[str],
) -> Recipe:
    """For one case, whose ``rows`` in the table follow each other. ``columns`` has the places of those wanted."""
    settings, system, model = run.settings, run.system, run.system.stepped
    assert isinstance(settings, Simulate | Orbits | Sweep)
    known, cells = inputs(system, model, sliders, list(settings.over)), grids.cell_count(settings.over)
    found: Recipe = {"first": int(rows[0]), "cells": cells, "columns": list(columns.values())}
    found["swept"] = [
        [script.slot(name(f"$swept {i}")), values]
        for i, values in enumerate(grids.product(settings.over).values())
    ]
    if isinstance(settings, Sweep):
        return found | _measuring(script, system, [settings.measures[column] for column in columns], known)
    if isinstance(settings, Simulate):
        times: Array = table["time"][rows[: len(rows) // cells]].astype(np.float64)
    else:
        (_, times), *others = settings.schedules(system, grids.product(settings.over), cells)
        if others:
            raise NotLive("the period of the forcing differs between the points")
    return found | _recording(script, model, model.inline(map(name, columns)), times, known)


def _recording(
    script: Script, model: Model, trees: list[Expr], times: Array, known: dict[Expr, Expr]
) -> Recipe:
    """A time between two fixed steps lies at a fraction of the way from one recorded row to the next."""
    wanted = items = times
    if model.kind == "map":
        wanted = (times - model.start) / model.dt
        wanted = np.where(np.abs(wanted - np.rint(wanted)) <= ON_STEP, np.rint(wanted), wanted)
        items = np.union1d(np.floor(wanted), np.ceil(wanted))
    known = known | {END: number(end_to_cover(model, times[-1])), ROW_COUNT: number(len(items))}
    programs = _programs(model, (Rows(tuple(trees)),))
    places = np.interp(wanted, items, np.arange(len(items)))
    return _running(script, model, programs, known | {ROW_STRIDE: number(1)}, {}) | {
        "items": items,
        "places": places,
    }


def _probes(model: Model, measures: Sequence[Expr]) -> dict[Expr, Probe]:
    probes = {}
    for reading in filter(is_reading, walk(measures, stop=is_reading)):
        if READINGS[reading.value].family != "trajectory":
            raise NotLive(f"{reading.value}(...) is not read along one run")
        probes[reading] = probe = probe_for(model, reading)
        if set(names_in(probe.start, probe.stop)) - {END.value}:
            raise NotLive(f"the times of {reading.value}(...) depend on parameters")
    return probes


def _measuring(script: Script, system: System, measures: list[Expr], known: dict[Expr, Expr]) -> Recipe:
    model = system.stepped
    probes = _probes(model, measures)
    given = {END.value: np.nan if system.until is None else system.until}
    windows = [
        [float(evaluate(time, given)) for time in (probe.start, probe.stop)] for probe in probes.values()
    ]
    last = max([model.start, *(time for window in windows for time in window)])
    known = known | {END: number(end_to_cover(model, last) if system.until is None else system.until)}
    chosen = observers_for(list(probes.values()))
    observers = tuple(dict.fromkeys(observer for observer, _ in chosen))
    outputs = {name(f"$out {i}"): f"{observers.index(own)}.{key}" for i, (own, key) in enumerate(chosen)}
    values = {
        reading: _reading(model, reading.value, output, *window)
        for reading, output, window in zip(probes, outputs, windows, strict=True)
    }
    trees = replace_nodes(model.inline(replace_nodes(measures, values)), known)
    results = {name(f"$measure {i}"): tree for i, tree in enumerate(trees)}
    running = _running(script, model, _programs(model, observers), known, outputs) if probes else {}
    return running | {"measure": script.assign(results), "results": list(map(script.slot, results))}


def _reading(model: Model, word: str, probed: Expr, start: float, stop: float) -> Expr:
    if word == "mean" and model.kind == "map" and not model.stages:
        return probed / float(np.floor(stop - model.start) - np.ceil(start - model.start) + 1)
    return probed / (stop - start) if word == "mean" else -probed if word == "trough" else probed


def _programs(model: Model, observers: tuple[Observer, ...]) -> list[Program]:
    """Those among which the engine chooses. The first is the usual one."""
    if model.kind == "map":
        return [build_loop(model, FixedStepper if model.stages else MapStepper, observers, stride=1)]
    ways = [(method, sliding) for sliding in (False, True) for method in (Dop853, Rosenbrock)]
    return [build_loop(model, method, observers, sliding=sliding) for method, sliding in ways]


def _running(
    script: Script, model: Model, programs: list[Program], known: dict[Expr, Expr], outputs: dict[Expr, str]
) -> Recipe:
    known = known | {START: number(model.start), FIRST_STEP: 1e-3 * (known[END] - model.start)}
    needed = {variable for program in programs for variable in inputs_of(program)} - {BUDGET}
    if not all(name(state) in known for state in model.states) or needed - {*known, initial_state(model)}:
        raise NotLive("the browser cannot set up this model")
    known[initial_state(model)] = stack(known[name(state)] for state in model.states)
    kept = {_FAILURE: "failure", _TIME: "time", **outputs}
    setup = script.assign({variable: tree for variable, tree in known.items() if variable in needed})
    ways = [
        script.rounds(program, {to: program.outputs[key] for to, key in kept.items()}) for program in programs
    ]
    slots = {"budget": script.slot(BUDGET), "failure": script.slot(_FAILURE), "time": script.slot(_TIME)}
    return slots | {
        "setup": [setup, script.start(programs[0])],
        "ways": list(dict.fromkeys(ways)),
        "paused": OUT_OF_STEPS if model.kind == "ode" else None,
    }
