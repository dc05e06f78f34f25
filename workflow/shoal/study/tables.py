"""The tables that a study declares for its report."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from shoal.analysis.profiles import long_names
from shoal.analysis.prose import is_computed, show
from shoal.analysis.result import Scalar
from shoal.errors import AnalysisError, StudyError, listing, under
from shoal.figures.context import Context, exact, is_short
from shoal.figures.layer import Formulas
from shoal.figures.rows import Formula, Names, Rows, codes, is_text, select
from shoal.schema import Section

NO_VALUE = "–"
MOST_SHOWN = 400
_MOST_ACROSS = 60
_MOST_CASES = 8
_ENDS: dict[str, Callable[[list[float]], Any]] = {"lowest": np.min, "highest": np.max}
_FORMATTED = re.compile(r"(?s)(.*?)\s*\|\s*([^\s|']*)\s*")


class TableSpec(Section):
    """A table of the report: the rows of a result, or rows that are written out."""

    title: str = ""
    """Its name in the report. Like the caption and the headings, it may hold `{{ }}`."""
    caption: str = ""
    """What follows the title."""
    source: str | None = Field(None, alias="from")
    """The table to show: `ANALYSIS`, or `ANALYSIS.TABLE` for a further one."""
    where: Formula | None = None
    """A condition on the rows."""
    case: Names = []
    """The case to show, or several; by default all."""
    columns: Formulas | None = None
    """Columns or expressions in a list, or `{heading: expression}`; by default all. Each may end in `| .3f`.
    With `rows`, the list of headings."""
    sort: Names = []
    """Columns or expressions by which the rows rise."""
    across: Names = []
    """Columns, such as `case`, whose values stand side by side, each with its own copy of `columns`."""
    by: Names = []
    """With `across`, the columns that identify a row, such as `time`."""
    rows: list[list[str | None]] = []
    """Rows written out: a label, then expressions over results. A cell with `{{ }}` is text; `null` is blank."""
    format: str | None = None
    """For the numbers that have no format of their own, such as `.3f`; by default four significant digits."""
    labels: dict[str, str] = {}
    """Words for columns, cases and other categories, in place of the model's labels."""


@dataclass
class Column:
    heading: str
    values: list[Scalar]
    """At full precision."""
    shown: list[str]
    """The first rows, for a reader."""

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, str | bool) and value != "" for value in self.values[:MOST_SHOWN])


def tabulate(spec: TableSpec, context: Context) -> list[Column]:
    """Raises StudyError for a mistake. A value that the results cannot give is left empty."""
    context = replace(context, labels=spec.labels)
    with under("format"):
        show(0.0, spec.format)
    if (spec.source is None) == (not spec.rows):
        raise StudyError("a table needs one source of rows", "Give either 'from' or 'rows'.")
    if spec.by and not spec.across:
        raise StudyError(
            "'by' goes with 'across'", "Add 'across', or list these under 'columns'.", key=("by",)
        )
    if spec.source is None:
        return _inlined(spec, context)
    written = [_FORMATTED.sub(r"\1", cell) for cell in (spec.columns or {}).values()]
    formulas = [*written, *spec.sort, *spec.across, *spec.by]
    try:
        rows = select(context, spec.source, spec.where, spec.case, formulas=formulas)
        for formula in reversed(spec.sort):
            keys = rows.get("sort", formula)
            rows = rows.only(np.argsort(keys.astype(str) if is_text(keys) else keys, kind="stable"))
    except AnalysisError:
        rows = select(context, spec.source, "0", spec.case, formulas=formulas)
    rest = [name for name in rows.table if name not in (*spec.across, *spec.by)]
    if "status" in rest and all(value == "ok" for value in rows.column("from", "status").tolist()):
        rest.remove("status")
    wanted = spec.columns or {name: name for name in rest}
    if spec.across:
        return _pivoted(spec, rows, wanted)
    return [_column(rows, heading, formula, spec.format) for heading, formula in wanted.items()]


def _split(cell: str, default: str | None) -> tuple[str, str | None]:
    """An expression, and its format."""
    found = _FORMATTED.fullmatch(cell)
    if found:
        show(0.0, found[2])
    return (found[1], found[2]) if found else (cell, default)


def _column(rows: Rows, heading: str, cell: str, default: str | None) -> Column:
    with under("columns", heading):
        formula, style = (cell, default) if cell in rows.table else _split(cell, default)
        words = str(rows.quantity(formula)) if heading == cell else rows.context.text(heading)
        try:
            values = rows.verdicts(None, formula).tolist()
        except AnalysisError:
            values = [math.nan] * len(rows)
    return Column(words, values, _shown(rows.context, values[:MOST_SHOWN], style))


def _shown(context: Context, values: list[Any], style: str | None) -> list[str]:
    """Without a format, short numbers such as those of a grid keep all their digits."""
    short = style is None and all(map(is_short, values))
    return [exact(v) if short and _is_finite(v) else _cell(context, v, style) for v in values]


def _is_finite(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value)


def _cell(context: Context, value: Scalar, style: str | None) -> str:
    if isinstance(value, str):
        return context.text(context.labels[value]) if value in context.labels else value
    if isinstance(value, float) and math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value is None or value != value:
        return NO_VALUE
    return show(value, None if isinstance(value, bool) else style)


def _pivoted(spec: TableSpec, rows: Rows, wanted: dict[str, str]) -> list[Column]:
    for key in ("by", "across"):
        for name in getattr(spec, key):
            rows.column(key, name)
    lines = [members for _, members in rows.groups("by", spec.by) if len(members)]
    line_of = {int(row): line for line, members in enumerate(lines) for row in members.chosen}
    firsts = replace(rows, chosen=np.array([members.chosen[0] for members in lines], dtype=np.intp))
    columns = [_column(firsts, formula, formula, None) for formula in spec.by]
    groups = list(rows.groups("across", spec.across))
    if len(groups) > _MOST_ACROSS:
        raise StudyError(
            f"{len(groups):,} values would stand side by side", "Choose some with 'where'.", key=("across",)
        )
    for values, members in groups:
        places = np.array([line_of[int(row)] for row in members.chosen], dtype=np.intp)
        if len(codes(places)[1]) < len(places):
            raise StudyError(
                "several rows fall in one cell", "Add a column to 'by', or narrow 'where'.", key=("by",)
            )
        group = rows.context.group(values, rows.analysis)
        for heading, cell in wanted.items():
            found = _column(members, heading, cell, spec.format)
            by_line = dict(zip(places.tolist(), found.values, strict=True))
            spread = [by_line.get(line, math.nan) for line in range(len(lines))]
            words = ", ".join(filter(None, [found.heading * (len(wanted) > 1 or not group), group]))
            style = spec.format if cell in rows.table else _split(cell, spec.format)[1]
            columns.append(Column(words, spread, _shown(rows.context, spread[:MOST_SHOWN], style)))
    return columns


def _inlined(spec: TableSpec, context: Context) -> list[Column]:
    for key in ("where", "case", "sort", "across"):
        if getattr(spec, key):
            raise StudyError(f"'{key}' goes with 'from'", "Remove it.", key=(key,))
    if spec.columns is None:
        raise StudyError(
            "the key 'columns' is missing", "Add a list of headings, one for each cell of a row."
        )
    with under("columns"):
        columns = [Column(context.text(heading), [], []) for heading in spec.columns]
    for line, row in enumerate(spec.rows):
        if len(row) != len(columns):
            raise StudyError(
                f"this row has {len(row)} cells, but there are {len(columns)} different headings",
                "Write null for a blank, and put a cell with a comma in quotes.",
                key=("rows", line),
            )
        for position, (column, cell) in enumerate(zip(columns, row, strict=True)):
            with under("rows", line, position):
                value, style = _value(context, cell, spec.format, as_text=position == 0)
            column.values.append(value)
            column.shown.append(_cell(context, value, style))
    return columns


def _value(
    context: Context, cell: str | None, default: str | None, *, as_text: bool
) -> tuple[Scalar, str | None]:
    if not cell or as_text or is_computed(cell):
        return context.text(cell or ""), None
    formula, style = _split(cell, default)
    try:
        return context.query.value(formula), style
    except AnalysisError:
        return math.nan, style


def _occurred(names: list[str], runs: list[list[Any]]) -> list[int]:
    """The positions of the summary keys, less the count and first place of each event that no run met."""
    absent = {
        name.removeprefix("first.")
        for at, name in enumerate(names)
        if name.startswith("first.") and all(run[at] is None or run[at] != run[at] for run in runs)
    }
    idle = {f"{prefix}.{event}" for prefix in ("first", "count") for event in absent}
    return [at for at, name in enumerate(names) if name not in idle] or list(range(len(names)))


def summarised(summary: Mapping[str, Any]) -> dict[str, Any]:
    """With the lowest and the highest value in place of the elements of a long name."""
    long, found = long_names(summary), dict[str, Any]()
    groups: dict[str, list[float]] = {base: [] for base in long}
    for key, value in summary.items():
        if (base := key.partition("[")[0]) in long:
            groups[base].append(value if isinstance(value, int | float) else math.nan)
            found |= dict.fromkeys(f"{base}: {end} of {long[base]:,}" for end in _ENDS)
        else:
            found[key] = value
    for base, values in groups.items():
        found |= {f"{base}: {end} of {long[base]:,}": float(pick(values)) for end, pick in _ENDS.items()}
    return found


def summary_words(context: Context, analysis: str, key: str) -> str:
    """The words and unit for a key of a ``summarised`` summary."""
    own, colon, end = key.partition(": ")
    return f"{context.quantity(own, analysis)}{colon}{end}"


def brief_table(source: str, columns: Collection[str]) -> dict[str, Any]:
    """The keys of a default table, which leaves out the columns of long names."""
    if not (long := long_names(columns)):
        return {"from": source}
    kept = [column for column in columns if column.partition("[")[0] not in long]
    caption = f"The {sum(long.values()):,} columns of {listing(long)} are in the result's file."
    return {"from": source, "columns": kept, "caption": caption} if kept else {"from": source}


def summary_columns(analysis: str, context: Context, listed: str | None = None) -> list[Column]:
    """The summary of an analysis, one row for each key and one column for each case.

    It leaves out what the ``listed`` table shows: a key such as ``lower.K`` is a column and a row of that table.
    """
    result = context.query.result(analysis)
    tags = context.tags(analysis)
    if not tags:
        names, runs = list(result.summary), {"value": list(result.summary.values())}
    else:
        rows = select(context, f"{analysis}.cases", None, ())
        if len(rows) > _MOST_CASES:
            return tabulate(TableSpec.model_validate(brief_table(f"{analysis}.cases", rows.table)), context)
        names = [name for name in rows.table if name not in tags]
        if all(status == "ok" for status in rows.column("from", "status")):
            names.remove("status")
        runs = {
            context.group(values, analysis): [members.column("from", name).tolist()[0] for name in names]
            for values, members in rows.groups("from", tags)
        }
    table = context.query.table(listed) if listed else {}
    table = {key: column for key, column in table.items() if key not in tags}
    firsts = set(map(str, next(iter(table.values()))[:MOST_SHOWN].tolist())) if table else set()
    repeated = {name for name in names if (cut := name.partition("."))[0] in table and cut[2] in firsts}
    kept = [at for at in _occurred(names, list(runs.values())) if names[at] not in repeated]
    names, runs = [names[at] for at in kept], {key: [run[at] for at in kept] for key, run in runs.items()}
    shorter = {key: summarised(dict(zip(names, run, strict=True))) for key, run in runs.items()}
    names, runs = (
        list(summarised(dict.fromkeys(names))),
        {k: list(run.values()) for k, run in shorter.items()},
    )
    words = [summary_words(context, analysis, name) for name in names[:MOST_SHOWN]]
    return [
        Column("quantity", list(names), words),
        *(Column(k, v, [_cell(context, x, None) for x in v[:MOST_SHOWN]]) for k, v in runs.items()),
    ]
