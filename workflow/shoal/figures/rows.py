"""The rows of a result table that a layer or a report's table shows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from shoal.analysis.query import truth
from shoal.analysis.result import Columns, row_count
from shoal.errors import StudyError, shorten, suggest, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import names_in
from shoal.figures.context import Context, Quantity
from shoal.figures.unfolding import Unfolding

Formula = str
"""An expression, in which plain names are the columns of a table. A number in the file is read as its text."""
Listed = BeforeValidator(lambda raw: raw if isinstance(raw, list) else [] if raw is None else [raw])
"""One item may stand for a list of it."""
Names = Annotated[list[str], Listed]


@dataclass(frozen=True)
class Rows:
    context: Context
    analysis: str
    table: Columns
    """The whole table. Expressions are evaluated on it, so they may use columns of an equally long one."""
    chosen: NDArray[np.intp]
    loose: Sequence[str] | None = None
    """If the table is unfolded along indices: the columns that tell its rows apart, and that no axis shows."""

    def __len__(self) -> int:
        return len(self.chosen)

    def get(self, key: str, formula: Formula) -> NDArray[Any]:
        """The value of a formula in each row. ``key`` is where it is written, for messages."""
        with under(key):
            return self.context.query.column(formula, self.table)[self.chosen]

    def verdicts(self, key: str | None, formula: Formula) -> NDArray[Any]:
        """As ``get``, but a condition or a text that is made from an empty cell is empty too."""
        with under(*filter(None, [key])):
            values = self.context.query.column(formula, self.table)[self.chosen]
        if formula in self.table or values.dtype.kind not in "bO":
            return values
        used = [word for word in names_in(self.context.query.parse(formula)) if word in self.table]
        empty = np.logical_or.reduce([self.table[word] != self.table[word] for word in used], initial=False)
        return np.where(empty[self.chosen], np.nan, values.astype(object)) if np.any(empty) else values

    def column(self, key: str, name: str) -> NDArray[Any]:
        """As ``get``, for what must be a column and no expression."""
        if name not in self.table:
            raise StudyError(f"unknown column '{shorten(name)}'", suggest(name, self.table), key=(key,))
        return self.table[name][self.chosen]

    def numbers(self, key: str, formula: Formula) -> Array:
        """As ``get``, for what cannot be text. What is not finite is NaN."""
        values = self.get(key, formula)
        if is_text(values):
            raise StudyError(f"'{shorten(formula)}' is text", "Give a column of numbers.", key=(key,))
        return positions(values)

    def only(self, kept: NDArray[np.intp]) -> Rows:
        """The rows at these positions among them."""
        return replace(self, chosen=self.chosen[kept])

    def quantity(self, formula: Formula) -> Quantity:
        named = formula in self.table or formula in self.context.labels
        return self.context.quantity(formula, self.analysis)._replace(named=named)

    def varying(self, columns: Sequence[str]) -> list[str]:
        """Those of the columns that the table has, and in which these rows differ."""
        return [c for c in columns if c in self.table and len(codes(self.table[c][self.chosen])[1]) > 1]

    def groups(self, key: str, formulas: Sequence[Formula]) -> Iterator[tuple[dict[str, Any], Rows]]:
        """The rows that share their values of some formulas, in the order of their first appearance."""
        columns = {formula: self.get(key, formula) for formula in formulas}
        if not columns or not len(self):
            yield {}, self
            return
        joint = np.zeros(len(self), dtype=np.intp)
        for column in columns.values():
            numbers, distinct = codes(column)
            joint = codes(joint * len(distinct) + numbers)[0]
        order = np.argsort(joint, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(joint[order])) + 1):
            values = {formula: column[members[:1]].tolist()[0] for formula, column in columns.items()}
            yield values, self.only(members)


def select(
    context: Context,
    reference: str,
    where: Formula | None,
    cases: Sequence[str],
    *,
    overview: bool = False,
    axes: Sequence[Formula] = (),
    formulas: Sequence[Formula] = (),
) -> Rows:
    """The rows of ``ANALYSIS`` or ``ANALYSIS.TABLE`` that meet a condition and belong to the panel.

    With ``overview`` and no condition, a huge grid gives only a coarser grid of its rows. The table is unfolded
    if the ``axes`` or the other ``formulas`` have indices.
    """
    with under("from"):
        table = context.query.table(reference, overview=overview and where is None)
    analysis = reference.partition(".")[0]
    kept = np.ones(row_count(table), dtype=bool)
    condition, loose = [] if where is None else [where], None
    unfolding = Unfolding(context, analysis, table, [*axes, *formulas, *condition])
    with under("where"):
        if where is not None and not unfolding.references(condition):
            kept &= truth(context.query.column(condition.pop(), table))
    if cases:
        known = [r.tags["case"] for r in context.source.runs(analysis, checking=True) if "case" in r.tags]
        for case in cases:
            if case not in known:
                remedy = suggest(case, known) or "Remove 'case'."
                raise StudyError(f"'{analysis}' has no case '{shorten(case)}'", remedy, key=("case",))
        kept &= np.logical_or.reduce([table["case"].astype(object) == case for case in cases])
    if unfolding.references():
        table, loose = unfolding.unfolded(np.flatnonzero(kept | context.checking)), unfolding.loose(axes)
        with under("where"):
            kept = truth(context.query.column((*condition, "1")[0], table)).copy()
    for column, value in context.selection.items():
        if column in table:
            cells = table[column].astype(object) if isinstance(value, str) else table[column]
            kept &= (cells == value) if value == value else (cells != cells)
    return Rows(context, analysis, table, np.flatnonzero(kept), loose)


def is_text(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "OU" and any(isinstance(value, str) for value in values.tolist())


def positions(values: NDArray[Any]) -> NDArray[Any]:
    """Values for an axis: all text, or all floats with NaN for what cannot be drawn."""
    if is_text(values):
        return np.array(
            [v if isinstance(v, str) else "" if v != v else f"{v:g}" for v in values], dtype=object
        )
    numbers = np.asarray(values, dtype=np.float64)
    return np.where(np.abs(numbers) < 1e300, numbers, np.nan)


def codes(values: NDArray[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """For each value its position among the distinct ones, and those, in the order of their first appearance."""
    if values.dtype == object:
        seen: dict[Any, int] = {}
        found = [seen.setdefault(v if v == v else np.nan, len(seen)) for v in values.tolist()]
        return np.array(found, dtype=np.intp), list(seen)
    distinct, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[inverse], distinct[order].tolist()
