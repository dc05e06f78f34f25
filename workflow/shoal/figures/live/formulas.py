"""A layer's expressions as code over columns. What no slider can change is computed here, once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.query import REDUCTIONS, word_of
from shoal.analysis.result import Columns, row_count
from shoal.expression import functions
from shoal.expression.tree import TIME, Expr, apply, maximum, name, number, rebuild, replace_nodes, walk
from shoal.figures.context import Context, Run
from shoal.figures.live import runs
from shoal.figures.live.javascript import NotLive, Script
from shoal.figures.live.runs import Recipe
from shoal.figures.live.sliders import keys_of
from shoal.figures.rows import Formula, Rows, is_text
from shoal.solvers.system import System

# A redraw reads every row, and more than this would take too long to follow a slider.
_MOST_ROWS = 200_000
_SAME = 1e-9
"""As in queries, ``==`` allows for this much rounding."""


def _is_named(tree: Expr) -> bool:
    return tree.op in ("name", "index")


def _is_leaf(tree: Expr) -> bool:
    return tree.op == "index" or (tree.op == "call" and tree.value in REDUCTIONS)


class Formulas:
    """The code and the columns of one figure. A column is data, or else is filled by runs."""

    def __init__(self, context: Context, sliders: Sequence[str]) -> None:
        self.script, self.sliders, self._context = Script(), sliders, context
        self.columns: list[NDArray[Any] | int] = []
        """For one that runs fill, its length."""
        self._places: dict[object, int] = {}
        self._wanted: dict[str, dict[str, int]] = {}
        self._reads: dict[Expr, tuple[int, int | None]] = {}
        """For each name that stands for a cell: its column, and its row unless that is the present one."""

    def moves(self, analysis: str) -> bool:
        """Whether a slider could change its result."""
        source = self._context.source
        systems = (
            run.system for a in (analysis, *source.needs(analysis)) for run in source.runs(a, checking=True)
        )
        return any(map(self.acts_on, systems))

    def acts_on(self, system: System) -> bool:
        return any(keys_of(system, word) for word in self.sliders)

    @property
    def held(self) -> bool:
        """Whether a run takes values from another analysis that the sliders would change."""
        return any(
            self.moves(need) for analysis in self._wanted for need in self._context.source.needs(analysis)
        )

    def data(self, values: NDArray[Any]) -> Expr:
        """A name that stands for the present row of these values."""
        if is_text(values):
            raise NotLive("it shows text")
        numbers = np.asarray(values, dtype=np.float64)
        return self._read(self._column(numbers.tobytes(), numbers), None)

    def code(self, tree: Expr) -> Recipe:
        """To compute a tree for one row: what to read into ``m``, the function to call, and where its result is."""
        result = name("$result")
        reads = [[self.script.slot(leaf), *self._reads[leaf]] for leaf in walk([tree]) if leaf in self._reads]
        return {
            "reads": reads,
            "call": self.script.assign({result: tree}),
            "result": self.script.slot(result),
        }

    def tree(self, formula: Formula, rows: Rows | None = None, source: str = "") -> Expr:
        """An expression over results and, with ``rows``, over the columns of the table ``source``."""
        query, table = self._context.query, {} if rows is None else rows.table
        whole = name(formula) if formula in table else query.parse(formula)
        live: dict[Expr, Expr] = {}

        def part(tree: Expr) -> Expr:
            if tree in live:
                return live[tree]
            value = np.asarray(query.evaluate(tree, table))
            if is_text(np.ravel(value)):
                raise NotLive("it shows or compares text that the sliders change")
            return self.data(value) if value.ndim else number(float(value))

        for tree in walk([whole], stop=_is_leaf):
            if _is_named(tree):
                if rows is not None and word_of(tree) in table:
                    found = self._own(word_of(tree), rows, source)
                else:
                    found = self.reference(tree)
                live |= {} if found is None else {tree: found}
            elif _is_leaf(tree):
                if any(self._is_live(inner, rows, source) for inner in walk([tree]) if _is_named(inner)):
                    raise NotLive(f"it uses {tree.value}(...)")
            elif any(arg in live for arg in tree.args):
                live[tree] = _operation(tree, [part(arg) for arg in tree.args])
        return part(whole)

    def is_fixed(self, formula: Formula, rows: Rows, source: str) -> bool:
        whole = name(formula) if formula in rows.table else self._context.query.parse(formula)
        return not any(self._is_live(tree, rows, source) for tree in walk([whole]) if _is_named(tree))

    def reference(self, tree: Expr) -> Expr | None:
        """A parameter or a final value of an analysis. None for what no slider changes, or is no reference."""
        analysis, _, key = word_of(tree).partition(".")
        if not key or analysis not in self._context.query.analyses or not self.moves(analysis):
            return None
        for run in self._runs(analysis):
            case = f"{run.tags['case']}." if "case" in run.tags else ""
            parameter = key.removeprefix("parameter.").removeprefix(case)
            if key.startswith("parameter.") and parameter in run.system.parameters:
                return runs.inputs(run.system, run.system.stepped, self.sliders)[name(parameter)]
            if key.startswith(f"{case}final.") and run.settings.kind == "simulate":
                table = self._context.query.table(analysis)
                column = self._computed(analysis, key.removeprefix(f"{case}final."), table)
                return self._read(column, int(_rows_of(run, table).max(initial=0)))
        raise NotLive(f"it uses {analysis}.{key}")

    def recipes(self) -> list[Recipe]:
        """The runs that fill the columns that were asked for."""
        found = []
        for analysis, wanted in self._wanted.items():
            table = self._context.query.table(analysis)
            for run in self._runs(analysis):
                own = {key: wanted[key] for key in runs.computed_columns(run, table) if key in wanted}
                if not len(rows := _rows_of(run, table)):
                    raise NotLive(f"a run of '{analysis}' has failed")
                found += [runs.recipe(self.script, run, table, rows, own, self.sliders)] if own else []
        return found

    def _runs(self, analysis: str) -> Sequence[Run]:
        return self._context.source.runs(analysis, checking=self._context.checking)

    def _is_live(self, tree: Expr, rows: Rows | None, source: str) -> bool:
        if rows is not None and word_of(tree) in rows.table:
            return self._own(word_of(tree), rows, source) is not None
        analysis, _, key = word_of(tree).partition(".")
        return bool(key) and analysis in self._context.query.analyses and self.moves(analysis)

    def _own(self, column: str, rows: Rows, source: str) -> Expr | None:
        """A column of the layer's own table; None if no slider changes it."""
        analysis, _, part = source.partition(".")
        if not self.moves(analysis):
            return None
        cases = self._runs(analysis)
        if part == "flow" and cases[0].settings.kind == "equilibria":
            return self._rate(column, rows)
        if part not in ("", "table"):
            raise NotLive(f"the browser does not compute the table '{source}'")
        if not any(column in runs.computed_columns(run, rows.table) for run in cases):
            return None
        return self._read(self._computed(analysis, column, rows.table), None)

    def _rate(self, column: str, rows: Rows) -> Expr | None:
        """The change of a state over a grid of the states."""
        cases = [
            run for run in self._runs(rows.analysis) if np.isin(rows.chosen, _rows_of(run, rows.table)).all()
        ]
        if not (cases or self._context.checking):
            raise NotLive("one layer shows the flows of several cases")
        system = (cases or self._runs(rows.analysis))[0].system
        model, state = system.model, column.removeprefix("change.")
        if state == column:
            return None
        known = runs.inputs(system, model, self.sliders) | {TIME: number(model.start)}
        known |= {name(key): self.data(rows.table[key]) for key in model.states}
        rate = model.rates[model.states.index(state)]
        return replace_nodes([rate - name(state) if model.kind == "map" else rate], known)[0]

    def _computed(self, analysis: str, column: str, table: Columns) -> int:
        if row_count(table) > _MOST_ROWS:
            raise NotLive(f"the table of '{analysis}' is too long")
        for run in self._runs(analysis):
            runs.check(run, [key for key in runs.computed_columns(run, table) if key == column], self.sliders)
        place = self._column((analysis, column), row_count(table))
        self._wanted.setdefault(analysis, {})[column] = place
        return place

    def _column(self, key: object, contents: NDArray[Any] | int) -> int:
        if key not in self._places:
            self._places[key] = len(self.columns)
            self.columns.append(contents)
        return self._places[key]

    def _read(self, column: int, row: int | None) -> Expr:
        leaf = name(f"$cell {column} {row}")
        self._reads[leaf] = (column, row)
        return leaf


def _rows_of(run: Run, table: Columns) -> NDArray[np.intp]:
    kept = np.ones(row_count(table), dtype=bool)
    for column, value in run.tags.items():
        kept &= table[column].astype(object) == value
    return np.flatnonzero(kept)


def _operation(tree: Expr, args: list[Expr]) -> Expr:
    if tree.op == "call":
        return functions.call(tree.value, args)
    if tree.op in ("eq", "ne"):
        a, b = args
        return apply("le" if tree.op == "eq" else "gt", abs(a - b), _SAME * maximum(abs(a), abs(b)))
    return rebuild(tree, args)
