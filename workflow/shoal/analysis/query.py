"""Expressions over results, as references between analyses, claims, figures and chapters use them.

    optimum.best.F                       a summary value
    optimum.parameter.K                  a parameter as the analysis ran with it
    run.N    pip.singular.class          a column of the main table, or of a further one
    pick(run.N, time == 20)              a reduction; inside it, plain names are columns of the same table
    if(run.final.N > 0, 'yes', 'no')     text stands in single quotes

``==`` allows for rounding. An empty cell makes a reduction empty, unless the condition leaves it out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.result import (
    MAIN,
    Columns,
    LazyParts,
    Result,
    Scalar,
    columns_of,
    parameters_of,
    parts_of,
    row_count,
)
from shoal.errors import AnalysisError, StudyError, shorten, suggest
from shoal.expression import functions
from shoal.expression.evaluate import OPERATIONS, evaluate
from shoal.expression.tree import Expr, fold, name, node, number, rebuild, walk
from shoal.model.declarations import parse_scalar
from shoal.model.namespace import Namespace, element

# Each takes one column (at_lowest and at_highest: a second to rank by), then an optional condition on the rows.
REDUCTIONS: dict[str, Callable[..., Any]] = {
    "lowest": np.min,
    "highest": np.max,
    "sum": np.sum,
    "mean": np.mean,
    "count": np.count_nonzero,
    "any": np.any,
    "all": np.all,
    "first": lambda x: x[0],
    "last": lambda x: x[-1],
    "pick": lambda x: x[0],
    "at_lowest": lambda x, by: np.nan if np.isnan(by).any() else x[np.argmin(by)],
    "at_highest": lambda x, by: np.nan if np.isnan(by).any() else x[np.argmax(by)],
}
_FUNCTIONS = [word for word in functions.FUNCTIONS if word not in ("step", "pulse")]
# Numbers that differ by less than this share are equal, so that == allows for rounding.
_EQUAL_RTOL = 1e-9


class Query:
    """``fetch`` gives an analysis's result. While ``checking``, results are blank and only names are tested.

    ``unnamed`` gives an element of an analysis's parameter that is too large for its result to list. ``of_case`` may
    give a summary value from one case alone, which saves running the others.
    """

    def __init__(
        self,
        analyses: Collection[str],
        fetch: Callable[[str], Result],
        *,
        checking: bool = False,
        forcing: Callable[[Mapping[str, float]], Query] | None = None,
        unnamed: Callable[[str, str], float | None] = lambda analysis, key: None,
        of_case: Callable[[str, str], Scalar | None] = lambda analysis, key: None,
    ) -> None:
        self.analyses, self.checking, self._fetch = list(analyses), checking, fetch
        self._forcing, self._unnamed, self._of_case = forcing, unnamed, of_case
        self.used: dict[str, None] = {}
        """The analyses read so far."""

    def forcing(self, changes: Mapping[str, float]) -> Query:
        """A query of the same analyses, run afresh with these values in place of any that they set."""
        assert self._forcing is not None
        return self._forcing(changes)

    def parse(self, source: object) -> Expr:
        return parse_scalar(source, self.analyses)

    def result(self, analysis: str) -> Result:
        if analysis not in self.analyses:
            raise StudyError(f"there is no analysis '{shorten(analysis)}'", suggest(analysis, self.analyses))
        self.used[analysis] = None
        return self._fetch(analysis)

    def table(self, reference: str, *, overview: bool = False) -> Columns:
        """The table ``ANALYSIS`` or ``ANALYSIS.TABLE``. An ``overview`` of a huge grid has only some of its rows."""
        analysis, _, table = reference.partition(".")
        result = self.result(analysis)
        if (table or MAIN) not in parts_of(result):
            raise StudyError(
                f"'{analysis}' has no table '{shorten(table)}'", suggest(table, parts_of(result))
            )
        parts = parts_of(result)[table or MAIN]
        coarser = parts.overview() if overview and isinstance(parts, LazyParts) else None
        return coarser or columns_of(result, table or MAIN)

    def value(self, source: object) -> Scalar:
        """One number, truth value or text. What has no value is NaN."""
        found = np.asarray(self.evaluate(self.parse(source)))
        if found.ndim:
            raise _many_rows(source)
        value: Scalar = found.item()
        return value

    def column(self, source: object, rows: Columns) -> NDArray[Any]:
        """One value for each row of a table, whose columns go by their plain names."""
        if isinstance(source, str) and source in rows:
            return rows[source]
        found = np.asarray(self.evaluate(self.parse(source), rows))
        if found.ndim and len(found) != row_count(rows):
            raise _unequal_lengths()
        return np.broadcast_to(found.astype(object) if found.dtype.kind == "U" else found, (row_count(rows),))

    def evaluate(self, tree: Expr, rows: Columns | None = None) -> Any:
        done: dict[Expr, Any] = {}
        for current in walk([tree], stop=lambda n: n.op == "index" or _is_reduction(n)):
            if current.op in ("number", "text"):
                done[current] = current.value
            elif current.op in ("name", "index"):
                done[current] = self._named(word_of(current), rows or {})
            elif _is_reduction(current):
                done[current] = self._reduce(current, rows)
            else:
                done[current] = _operate(current, [done[arg] for arg in current.args])
        return done[tree]

    def resolved(self, tree: Expr, space: Namespace | None = None) -> Expr:
        """The tree with every reference to a result replaced by its value. Other names are left to ``space``."""

        def replace(current: Expr, args: list[Expr]) -> Expr:
            current = rebuild(current, args)
            if self._is_reference(current):
                value, table = self._locate(word_of(current))
                return current if table is not None else self._constant(value, word_of(current))
            if _is_reduction(current) and self._table_in(current) is not None:
                return self._constant(self.evaluate(current), f"{current.value}(...)")
            return current

        (whole,) = fold([tree], replace)
        for current in walk([whole]):
            if self._is_reference(current):
                raise _many_rows(word_of(current))
            dotted = current.op == "name" and "." in current.value
            if dotted and space is not None and space.canonical(current.value) not in space.roles:
                self.result(current.value.split(".")[0])
        return whole

    def _constant(self, value: Any, source: str) -> Expr:
        if isinstance(value, str):
            return node("text", (), value)
        if not (self.checking or np.isfinite(value)):
            raise AnalysisError(f"{source} has no value", "See the notes of the analysis that it comes from.")
        return number(np.nan if self.checking else value)

    def _is_reference(self, tree: Expr) -> bool:
        return (
            tree.op in ("name", "index") and "." in tree.value and tree.value.split(".")[0] in self.analyses
        )

    def _named(self, word: str, rows: Columns) -> Any:
        if word in rows:
            return rows[word]
        if "." in word and (not rows or word.split(".")[0] in self.analyses):
            return self._locate(word)[0]
        if word == "pi":
            return np.pi
        if word in self.analyses and not rows:
            raise StudyError(f"'{word}' is a whole analysis", f"Name a value of it, as in {word}.KEY.")
        remedy = (
            suggest(word, rows) if rows else "Write ANALYSIS.KEY for a result, and text in single quotes."
        )
        raise StudyError(f"unknown {'column' if rows else 'name'} '{shorten(word)}'", remedy)

    def _locate(self, word: str) -> tuple[Any, Columns | None]:
        """The value of ``ANALYSIS.KEY``, and its table if it is a column."""
        analysis, _, key = word.partition(".")
        if not self.checking and (alone := self._of_case(analysis, key)) is not None:
            self.used[analysis] = None
            return alone, None
        result = self.result(analysis)
        parameters = parameters_of(result) if key.startswith("parameter.") else {}
        for values, own in ((result.summary, key), (parameters, key.removeprefix("parameter."))):
            if own in values:
                return np.nan if values[own] is None else values[own], None
        known = list(result.summary)
        for table in parts_of(result):
            columns = columns_of(result, table)
            names = {column if table == MAIN else f"{table}.{column}": column for column in columns}
            if key in names or (table == MAIN and key.removeprefix(f"{MAIN}.") in names):
                return columns[names.get(key, key.removeprefix(f"{MAIN}."))], columns
            known += names
        if (
            key.startswith("parameter.")
            and (value := self._unnamed(analysis, key.removeprefix("parameter."))) is not None
        ):
            return value, None
        known = [*(f"parameter.{own}" for own in parameters_of(result)), *known]
        raise StudyError(f"the analysis '{analysis}' has no result '{shorten(key)}'", suggest(key, known))

    def _table_in(self, tree: Expr) -> Columns | None:
        for current in walk([tree]):
            if self._is_reference(current) and (table := self._locate(word_of(current))[1]) is not None:
                return table
        return None

    def _reduce(self, call: Expr, rows: Columns | None) -> Any:
        word = call.value
        count = 2 if word.startswith("at_") else 1
        usage = f"{word}(column{', column to rank by' * (count - 1)}, optional condition)"
        functions.check_arguments(usage, len(call.args), count, count + 1)
        table = self._table_in(call) or rows
        if table is None:
            raise StudyError(f"{word}(...) is given no column", f"Write {word}(ANALYSIS.COLUMN).")
        args = [np.asarray(self.evaluate(arg, table)) for arg in call.args]
        if self.checking:
            return np.nan
        if any(arg.ndim and len(arg) != row_count(table) for arg in args):
            raise _unequal_lengths()
        columns = [np.broadcast_to(arg, (row_count(table),)) for arg in args]
        if len(columns) > count:
            kept = truth(columns.pop())
            columns = [column[kept] for column in columns]
        if word in ("count", "any", "all"):
            columns = [truth(columns[0])]
        elif word not in ("first", "last", "pick"):
            columns[-1] = _numbers(columns[-1])
        if not len(columns[0]) and word not in ("count", "sum", "any"):
            raise AnalysisError(f"{word}(...) finds no row", "Check its condition against the table.")
        if word == "pick" and len(columns[0]) > 1 and not _same(columns[0], columns[0][0]).all():
            raise AnalysisError(f"pick(...) finds {len(columns[0])} rows", "Narrow its condition to one row.")
        return REDUCTIONS[word](*columns)


def truth(values: Any) -> NDArray[np.bool_]:
    """Where a condition holds. It does not hold in an empty cell."""
    numbers = _numbers(values)
    holds: NDArray[np.bool_] = (numbers != 0) & ~np.isnan(numbers)
    return holds


def _is_reduction(tree: Expr) -> bool:
    return tree.op == "call" and tree.value in REDUCTIONS


def word_of(tree: Expr) -> str:
    return element(tree.value, [f"{arg.value:g}" if arg.op == "number" else arg.value for arg in tree.args])


def _many_rows(source: object) -> StudyError:
    return StudyError(
        f"'{shorten(source)}' is a column, where one value is needed",
        "Reduce it, as in last(...), highest(...) or pick(..., condition).",
    )


def _unequal_lengths() -> StudyError:
    return StudyError(
        "columns of different lengths are combined", "Use columns of one table, or reduce one first."
    )


def _is_text(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "OU"


def _numbers(values: Any) -> NDArray[np.float64]:
    if _is_text(values) and (text := [v for v in np.ravel(values).tolist() if isinstance(v, str)]):
        raise StudyError(f"the text '{shorten(text[0])}' is used as a number", "Compare text with == or !=.")
    return np.asarray(values, dtype=np.float64)


def _same(a: Any, b: Any) -> NDArray[np.bool_]:
    if _is_text(a) or _is_text(b):
        return np.asarray(np.asarray(a, dtype=object) == np.asarray(b, dtype=object))
    return np.isclose(_numbers(a), _numbers(b), rtol=_EQUAL_RTOL, atol=0)


def _operate(tree: Expr, args: Sequence[Any]) -> Any:
    if len({np.shape(arg) for arg in args} - {()}) > 1:
        raise _unequal_lengths()
    if tree.op in ("eq", "ne"):
        return _known(_same(*args) == (tree.op == "eq"), args)
    if tree.op == "call" and tree.value == "if" and len(args) == 3:
        a, b = (np.asarray(arg, dtype=object if _is_text(arg) else None) for arg in args[1:])
        return _known(np.where(truth(args[0]), a, b), args[:1])
    numbers = [_numbers(arg) for arg in args]
    if tree.op != "call":
        with np.errstate(all="ignore"):
            value = OPERATIONS[tree.op](*numbers)
        return (
            _known(value != 0, numbers) if tree.op in ("lt", "le", "gt", "ge", "and", "or", "not") else value
        )
    if tree.value not in _FUNCTIONS:
        raise StudyError(
            f"unknown function '{shorten(tree.value)}'", suggest(tree.value, [*REDUCTIONS, *_FUNCTIONS])
        )
    slots = {f"${i}": value for i, value in enumerate(numbers)}
    return evaluate(functions.call(tree.value, [name(slot) for slot in slots]), slots)


def _known(answer: Any, inputs: Sequence[Any]) -> Any:
    """A test of a single missing value has no answer, so that a claim cannot hold by default."""
    missing = not np.ndim(answer) and any(not _is_text(value) and np.isnan(value) for value in inputs)
    return np.nan if missing else answer
