"""The cases of an analysis, and the joining of their results."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shoal.analysis.base import Analysis, check_columns
from shoal.analysis.batch import OK
from shoal.analysis.result import (
    MAIN,
    Columns,
    Result,
    as_columns,
    columns_of,
    from_parts,
    parts_of,
    row_count,
    stack,
)
from shoal.errors import AnalysisError
from shoal.expression.evaluate import evaluate
from shoal.model.definitions import stored_arrays
from shoal.model.namespace import element
from shoal.solvers.system import System

CASES = "cases"


@dataclass(frozen=True, eq=False)
class Case:
    """One run of an analysis: its only one, one of its ``cases``, or one point of ``for_each``."""

    settings: Analysis
    system: System
    model: str | None
    label: str | None
    point: Mapping[str, float]

    @property
    def tags(self) -> dict[str, Any]:
        """The columns that tell its rows from those of the other cases."""
        return {**({} if self.label is None else {"case": self.label}), **self.point}

    @property
    def prefix(self) -> str:
        return "" if self.label is None else f"{self.label}."

    def __str__(self) -> str:
        return ", ".join(
            [*filter(None, [self.label]), *(f"{key} = {value:g}" for key, value in self.point.items())]
        )


def join(cases: Sequence[Case], outcomes: Sequence[Result | AnalysisError]) -> Result:
    parameters = _parameters(cases)
    first = outcomes[0]
    if not cases[0].tags and isinstance(first, Result):
        return from_parts(parts_of(first), first.summary, first.notes, parameters)
    tables: dict[str, list[Columns]] = {}
    summary: dict[str, Any] = {}
    notes: dict[str, list[Case]] = {}
    rows = []
    for case, outcome in zip(cases, outcomes, strict=True):
        status = OK
        if isinstance(outcome, AnalysisError):
            status, outcome = outcome.cause, _blank(case, rows=0)
        rows.append({**case.tags, **outcome.summary, "status": status})
        for table in parts_of(outcome):
            columns = columns_of(outcome, table)
            tags = {
                key: np.repeat(tag, row_count(columns))
                for key, tag in as_columns({k: [v] for k, v in case.tags.items()}).items()
            }
            tables.setdefault(table, []).append(tags | columns)
        if not case.point:
            summary |= {case.prefix + key: value for key, value in outcome.summary.items()}
        for note in outcome.notes:
            notes.setdefault(note, []).append(case)
    failed = [(case, o) for case, o in zip(cases, outcomes, strict=True) if isinstance(o, AnalysisError)]
    if len(failed) == len(cases):
        raise failed[0][1]
    lines = [
        note
        if len(of) == len(cases)
        else f"{'; '.join(map(str, of[:4]))}{' and others' * (len(of) > 4)}: {note}"
        for note, of in notes.items()
    ]
    if failed:
        (case, error), what = failed[0], "points" if cases[0].point else "cases"
        lines.insert(0, f"{len(failed)} of {len(cases)} {what} failed. At {case}, {error.cause}.")
    keys = [*dict.fromkeys(key for row in rows for key in row if key != "status"), "status"]
    tables[CASES] = [as_columns({key: [row.get(key) for row in rows] for key in keys})]
    return from_parts(
        {table: [stack(parts)] for table, parts in tables.items()}, summary, lines[:20], parameters
    )


def _parameters(
    cases: Sequence[Case], of: Callable[[System], dict[str, float]] = lambda system: system.parameters
) -> dict[str, float]:
    """Under its plain name what all cases share, and under ``CASE.NAME`` what a case's points share."""
    shared: dict[str, dict[str, float]] = {}
    for case in cases:
        own = of(case.system)
        for prefix in dict.fromkeys(("", case.prefix)):
            kept = shared.get(prefix)
            shared[prefix] = own if kept is None else {k: x for k, x in kept.items() if own.get(k) == x}
    return {prefix + key: value for prefix, values in shared.items() for key, value in values.items()}


def stored_parameters(cases: Sequence[Case]) -> dict[str, float]:
    """With the elements of large arrays, which a result in memory does not list."""

    def with_arrays(system: System) -> dict[str, float]:
        space, found = system.blueprint.namespace, dict(system.parameters)
        for base in stored_arrays(space, system.blueprint.declarations):
            shape = space.shapes[base]
            values = np.broadcast_to(evaluate(space.unnamed[base](), system.parameters), math.prod(shape))
            points = itertools.product(*(range(1, length + 1) for length in shape))
            found |= zip((element(base, point) for point in points), values.tolist(), strict=True)
        return found

    return _parameters(cases, with_arrays)


def _blank(case: Case, rows: int) -> Result:
    outline = case.settings.outline(case.system)
    tables = {MAIN: outline.columns, **outline.more}
    for columns in (*tables.values(), outline.summary):
        check_columns([*case.tags, *dict.fromkeys(columns)])
    empty = {
        table: {column: np.full(rows, np.nan) for column in columns} for table, columns in tables.items()
    }
    return Result(empty.pop(MAIN), dict.fromkeys(outline.summary), more=empty)


def blank_result(cases: Sequence[Case]) -> Result:
    """A result with every name that the real one may have, and no values."""
    joined = join(cases, [_blank(case, rows=1) for case in cases])
    tables = {
        table: [{column: np.full(1, np.nan) for column in columns_of(joined, table)}]
        for table in parts_of(joined)
    }
    names = [prefix + key for case in cases for prefix in ("", case.prefix) for key in case.system.parameters]
    return from_parts(tables, joined.summary, (), dict.fromkeys(names))
