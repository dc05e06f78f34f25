"""Measures: expressions that give one number for a run.

A bound measure is a tree over parameters and *readings*, such as ``peak(N)``: nodes whose ``value`` is the
function's name and whose ``args`` are its bound arguments. Each family of readings is a module with

    def check(system, readings) -> None                      # raises StudyError
    def read(system, readings, changes, cells) -> Outcome    # one array for each reading
    def cautions(system, readings, changes, cells) -> list   # optional: notes for the result
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from shoal.analysis.means import Means, means_of, piloted_means
from shoal.errors import StudyError, under
from shoal.expression.evaluate import Array, Evaluator, evaluate
from shoal.expression.functions import RUN, check_arguments
from shoal.expression.requirements import unmet
from shoal.expression.tree import COMPARISONS, TIME, Expr, name, names_in, node, rebuild, replace_nodes, walk
from shoal.model.namespace import Bind, Namespace
from shoal.solvers.request import Outcome
from shoal.solvers.system import Changes, System


class Reading(NamedTuple):
    usage: str
    argument_counts: tuple[int, ...]
    family: str
    """A module of ``shoal.analysis.readings``."""


READINGS = {
    "final": Reading("final(e)", (1,), "trajectory"),
    "at": Reading("at(e, t)", (2,), "trajectory"),
    **{
        word: Reading(f"{word}(e) or {word}(e, t0, t1)", (1, 3), "trajectory")
        for word in ("mean", "total", "peak", "trough", "peak_time", "trough_time")
    },
    "first_time": Reading("first_time(condition)", (1,), "trajectory"),
    "steady": Reading("steady(e)", (1,), "steady"),
    "growth_rate": Reading("growth_rate()", (0,), "growth"),
    "rare_growth_rate": Reading("rare_growth_rate()", (0,), "growth"),
    "stochastic_growth_rate": Reading(
        "stochastic_growth_rate() or stochastic_growth_rate(accuracy)", (0, 1), "stochastic_growth"
    ),
    "lyapunov": Reading("lyapunov()", (0,), "lyapunov"),
    "slope": Reading("slope(measure, parameter) or slope(measure, parameter, value)", (2, 3), "slope"),
}
NOT_FINITE = "the measure is not a finite number"


def is_reading(tree: Expr) -> bool:
    return tree.op == "reading"


def bind_measure(tree: Expr, space: Namespace) -> Expr:
    def reading(call: Expr, bind: Bind) -> Expr | None:
        if call.op != "call" or call.value not in READINGS or call.value in space.lookups:
            return None
        usage, counts, _ = READINGS[call.value]
        if len(call.args) not in counts:
            check_arguments(usage, len(call.args), 1, 0)
        args = [bind(arg) for arg in call.args]
        if call.value != "slope" and any(map(is_reading, walk(args))):
            raise StudyError(
                f"{call.value}(...) holds another measure",
                "Compute the inner one in a 'values' analysis, and refer to it.",
            )
        return node("reading", args, call.value)

    return space.bind(tree, extension=reading, hints=list(READINGS))


def readings_in(measures: Sequence[Expr]) -> list[Expr]:
    return list(filter(is_reading, walk(measures, stop=is_reading)))


def is_estimated(reading: Expr) -> bool:
    """Whether a reading is a mean over runs of its own, to a stated accuracy."""
    return READINGS[reading.value].family == "stochastic_growth"


def _families(measures: Sequence[Expr]) -> dict[str, list[Expr]]:
    found: dict[str, list[Expr]] = {}
    for reading in readings_in(measures):
        found.setdefault(f"shoal.analysis.readings.{READINGS[reading.value].family}", []).append(reading)
    return found


def _around_readings(system: System, measures: Sequence[Expr], readings: Sequence[Expr]) -> list[Expr]:
    slots = {reading: name(f"$reading {i}") for i, reading in enumerate(readings)}
    return system.stepped.inline(replace_nodes(measures, slots))


def check_measure(system: System, measure: Expr) -> None:
    families = _families([measure])
    for used in names_in(*_around_readings(system, [measure], [r for f in families.values() for r in f])):
        if used in system.stepped.equations or used == TIME.value:
            word = next(
                (n for n in names_in(*walk([measure], stop=is_reading)) if n not in system.parameters), used
            )
            word = word.lstrip("$")
            raise StudyError(
                f"'{word}' changes during a run, but a measure is one number",
                f"Write final({word}), mean({word}, t0, t1), peak({word}) or steady({word}).",
            )
    for family, readings in families.items():
        import_module(family).check(system, readings)


def check_measures(system: System, measures: Mapping[Any, Expr]) -> None:
    for key, tree in measures.items():
        with under(key):
            check_measure(system, tree)


def cautions(system: System, measures: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    """The notes that the readings have for these cells."""
    return [
        note
        for family, readings in _families(measures).items()
        if hasattr(module := import_module(family), "cautions")
        for group, _, part, count in system.groups(changes, cells)
        if group is system
        for note in module.cautions(group, readings, part, count)
    ]


def measure(
    system: System, measures: Sequence[Expr], changes: Changes | None = None, cells: int = 1
) -> Outcome:
    """Each measure for each cell. Where one fails it is NaN, and the cell is among the failures.

    If the system has a sample of runs, each is their mean, unless the changes say which run a cell is.
    """
    if not is_mean(system, changes or {}):
        return _of_single_runs(system, measures, changes or {}, cells)
    values, _, failures = estimate(system, measures, changes or {}, cells)
    return Outcome(list(values), failures)


def is_mean(system: System, changes: Changes) -> bool:
    return system.sample is not None and RUN.value not in changes


def estimate(system: System, measures: Sequence[Expr], changes: Changes, cells: int) -> Means:
    """As ``measure``, with standard errors. That of a single run is 0."""
    work = partial(_of_single_runs, system, measures)
    if system.sample is not None and is_mean(system, changes):
        method = piloted_means if system.stepping.method == "gillespie" else means_of
        return method(work, len(measures), system.sample, changes, cells)
    values, failures, _ = work(changes, cells)
    shape = (len(measures), cells)
    return Means(np.reshape(values, shape), np.broadcast_to(0.0, shape), failures)


def sides_of(system: System, condition: Expr) -> tuple[list[Expr], Callable[[Sequence[Array]], Array]]:
    """The measures to take for a condition, and its truth from their values. With runs, it compares means."""
    sides: dict[Expr, Expr] = {}

    def with_slots(tree: Expr, *, compared: bool = False) -> Expr:
        if system.sample is None or compared or tree.op not in (*COMPARISONS, "and", "or", "not"):
            return sides.setdefault(tree, name(f"$side {len(sides)}"))
        return rebuild(tree, [with_slots(arg, compared=tree.op in COMPARISONS) for arg in tree.args])

    whole = with_slots(condition)

    def holds(values: Sequence[Array]) -> Array:
        truth = evaluate(whole, {slot.value: own for slot, own in zip(sides.values(), values, strict=True)})
        return np.where(np.isnan(values).any(axis=0), np.nan, truth)

    return list(sides), holds


def _of_single_runs(system: System, measures: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    def of_group(group: System, part: Changes, count: int) -> Outcome:
        values = group.values(part)
        readings: list[Expr] = []
        failures: dict[int, str] = {}
        for family, members in _families(measures).items():
            outcome = import_module(family).read(group, members, part, count)
            failures = outcome.failures | failures
            values |= {f"$reading {len(readings) + i}": column for i, column in enumerate(outcome.values)}
            readings += members
        trees = _around_readings(group, measures, readings)
        columns = [np.array(np.broadcast_to(column, (count,))) for column in Evaluator(trees)(values)]
        for tree, column in zip(trees, columns, strict=True):
            spoilt, never = ~np.isfinite(column), np.zeros(count, dtype=bool)
            failures = (broken := unmet([tree], values, count)) | failures
            spoilt[list(broken)] = True
            for i, reading in enumerate(readings):
                if (key := f"$reading {i}") in names_in(tree):
                    spoilt |= np.isnan(values[key])  # a comparison would turn a failed reading into a number
                    if reading.value == "first_time":
                        never |= np.isinf(values[key])
            if spoilt.any():
                column[spoilt] = np.nan
                failures = dict.fromkeys(np.flatnonzero(spoilt & ~never).tolist(), NOT_FINITE) | failures
        return Outcome(columns, failures)

    return system.by_group(of_group, changes, cells, len(measures))
