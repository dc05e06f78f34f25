"""Rows for the elements of indexed names, so that a figure or a table can run along an index or its mesh.

A result has a column for each of n[1], n[2], ... Where a formula has n[i], each row is repeated for each i.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.analysis.query import REDUCTIONS, word_of
from shoal.analysis.result import Columns, stack
from shoal.errors import StudyError, shorten
from shoal.expression import arrays
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import Expr, name, names_in, walk
from shoal.figures.context import Context, Run
from shoal.model.namespace import Dimension, Namespace, element

Positions = NDArray[np.intp]


class Reference(NamedTuple):
    """An index, or a name with subscripts. Each of those is a number, an index, or a column that names elements."""

    base: str
    subscripts: tuple[str | int, ...]

    @property
    def own(self) -> str:
        """The model's name, without a prefix such as ``stable.``."""
        return self.base.rpartition(".")[2]


@dataclass(frozen=True)
class Unfolding:
    context: Context
    analysis: str
    table: Columns
    formulas: Sequence[str]

    @property
    def _runs(self) -> Sequence[Run]:
        runs = self.context.source.runs(self.analysis, checking=self.context.checking)
        return runs[:1] if self.context.checking else runs

    @property
    def _space(self) -> Namespace:
        return self.context.source.runs(self.analysis, checking=True)[0].system.blueprint.namespace

    def _trees(self, formulas: Sequence[str]) -> Iterator[Expr]:
        for formula in formulas:
            with suppress(StudyError):  # it is reported where the formula is used
                yield from walk(
                    [name(formula) if formula in self.table else self.context.query.parse(formula)],
                    stop=lambda tree: tree.op == "index",
                )

    def references(self, formulas: Sequence[str] | None = None) -> dict[str, Reference]:
        """By the word that is written. Empty if the table needs no unfolding."""
        space, found = self._space, {}
        for tree in self._trees(self.formulas if formulas is None else formulas) if space.shapes else ():
            if tree.op not in ("name", "index") or (word := word_of(tree)) in self.table:
                continue
            prefix, _, own = tree.value.rpartition(".")
            if prefix.partition(".")[0] in self.context.query.analyses or not (
                own in space.shapes or tree.value in space.indices
            ):
                continue
            if tree.op == "name":
                found[word] = Reference(word, self._usual_indices(own) if own in space.shapes else ())
            elif any(arg.op != "number" for arg in tree.args):
                found[word] = Reference(tree.value, tuple(self._subscript(tree, arg) for arg in tree.args))
        return found

    def _usual_indices(self, base: str) -> tuple[str, ...]:
        """For a name that is written without subscripts: the indices that the other formulas have, if they fit."""
        trees = list(self._trees(self.formulas))
        written, found = (
            {n.value for tree in trees for n in (tree, *tree.args) if n.op == "name"},
            list[str](),
        )
        for position in range(len(self._space.shapes[base])):
            dimension = self._space.dimensions.get((base, position))
            if not (
                free := [index for index in (dimension.indices if dimension else ()) if index not in found]
            ):
                raise StudyError(
                    f"'{base}' has subscripts", f"Write one element, or indices, as in {base}[i]."
                )
            found.append(min(free, key=lambda index: index not in written))
        return tuple(found)

    def _subscript(self, tree: Expr, arg: Expr) -> str | int:
        wanted = len(self._space.shapes.get(tree.value.rpartition(".")[2], (1,)))
        if len(tree.args) != wanted:
            raise StudyError(
                f"'{tree.value}' has {wanted} subscript(s), not {len(tree.args)}", "Give one for each."
            )
        if arg.op == "number":
            return int(arg.value)
        if arg.op != "name" or not (arg.value in self._space.indices or arg.value in self.table):
            raise StudyError(
                f"a subscript of '{tree.value}' here must be a number or one of the model's indices",
                "Define anything else as a variable of the model.",
            )
        return str(arg.value)

    def _indices(self, references: Mapping[str, Reference]) -> list[str]:
        words = (word for base, subscripts in references.values() for word in subscripts or [base])
        return [
            w
            for w in dict.fromkeys(words)
            if isinstance(w, str) and w in self._space.indices and w not in self.table
        ]

    def _is_in_rows(self, reference: Reference) -> bool:
        return any(s in self.table for s in reference.subscripts) or any(
            column.startswith(f"{reference.base}[") for column in self.table
        )

    def loose(self, axes: Sequence[str]) -> list[str]:
        """The columns that tell rows apart, and that these formulas for the axes do not place."""
        along = {word: own for word, own in self.references(axes).items() if not self._is_in_rows(own)}
        placed, settings = self._indices(along), self._runs[0].settings
        keys = [
            "time",
            *(f"{prefix}{key}" for key in getattr(settings, "over", ()) for prefix in ("", "initial.")),
        ]
        used = {tree.value for tree in self._trees(axes) if tree.op == "name"}
        return [
            *(key for key in keys if placed and key not in used),
            *(index for index in self._indices(self.references()) if index not in placed),
        ]

    def unfolded(self, kept: Positions) -> Columns:
        """The rows that are ``kept``; or one for each run, if the formulas read nothing that differs between them."""
        references, tags = self.references(), self.context.tags(self.analysis)
        trees = list(self._trees(self.formulas))
        for call in (
            tree for tree in trees if tree.op == "call" and tree.value in REDUCTIONS and tree.args[1:]
        ):
            if call.args[-1].op == "name" and call.args[-1].value in self._indices(references):
                raise StudyError(
                    f"{call.value}(...) cannot run over an index here",
                    "Define it as a variable of the model.",
                )
        read = [
            word for tree in trees if tree.op in ("name", "index") and (word := word_of(tree)) in self.table
        ]
        by_row = not set(read) <= set(tags) or any(map(self._is_in_rows, references.values()))
        copied = [
            key for key in self.table if key in read or (not key.endswith("]") and (by_row or key in tags))
        ]
        parts = []
        for position, run in enumerate(self._runs):
            own = kept
            for tag, value in () if self.context.checking else run.tags.items():
                own = own[self.table[tag][own] == value]
            part = _Part(
                self, run, self._summary(position), own if by_row else own[:1], self._indices(references)
            )
            limits.ARRAY_ELEMENTS.check(math.prod(part.shape))
            columns = {key: part.spread(self.table[key][part.rows, None]) for key in copied}
            columns |= {index: part.spread(part.column(Reference(index, ()))) for index in part.points}
            parts.append(columns | {word: part.spread(part.column(own)) for word, own in references.items()})
        return stack(parts)

    def _summary(self, position: int) -> Mapping[str, Any]:
        if not self._runs[position].tags:
            return self.context.query.result(self.analysis).summary
        return {
            key: column[position]
            for key, column in self.context.query.table(f"{self.analysis}.cases").items()
        }


class _Part:
    """The rows of one run, as arrays by row and by point of the indices."""

    def __init__(
        self, whole: Unfolding, run: Run, summary: Mapping[str, Any], rows: Positions, indices: Sequence[str]
    ) -> None:
        self._table, self._run, self._summary, self.rows = whole.table, run, summary, rows
        self._space = run.system.blueprint.namespace
        sizes = [self._space.indices.get(index, 0) for index in indices]
        limits.ARRAY_ELEMENTS.check(math.prod(sizes))
        self.points = {
            index: own.reshape(1, -1) for index, own in zip(indices, np.indices(sizes), strict=True)
        }
        self.shape = (len(rows), math.prod(sizes))

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, self.shape).ravel()

    def column(self, reference: Reference) -> NDArray[Any]:
        space, (base, subscripts) = self._space, reference
        if base in space.indices:
            dimension, length = space.dimensions[base], space.indices[base]
            at = self._positions((subscripts or [base])[0], dimension)
            return np.append(_values_of(dimension, length), np.nan)[at]
        if not (shape := space.shapes.get(reference.own)) or len(shape) != len(subscripts):
            return np.array([[np.nan]])  # a case with another model
        flat, known = np.zeros((1, 1), dtype=np.intp), np.ones((1, 1), dtype=bool)
        for position, (subscript, length) in enumerate(zip(subscripts, shape, strict=True)):
            at = self._positions(subscript, space.dimensions.get((reference.own, position)))
            if at.max(initial=0) >= length or (isinstance(subscript, int) and subscript < 1):
                remedy = "Use an index of that size, or a number in that range."
                raise StudyError(f"subscript {position + 1} of '{base}' runs from 1 to {length}", remedy)
            flat, known = flat * length + np.maximum(at, 0), known & (at >= 0)
        values = self._elements(reference, shape)
        return np.where(known, np.take_along_axis(values, flat, axis=1), np.nan)

    def _positions(self, subscript: str | int, dimension: Dimension | None) -> Positions:
        """From 0, or -1 for a row that names no element along this dimension."""
        if isinstance(subscript, int):
            return np.array([[subscript - 1]])
        if subscript not in self._table:
            return np.asarray(self.points[subscript])
        cells, found = self._table[subscript][self.rows].tolist(), dict[object, int]()
        for cell in set(cells):
            if not isinstance(cell, str) and cell == cell:
                raise StudyError(
                    f"the column '{subscript}' names no elements", "Use one of the model's indices."
                )
            base, _, rest = str(cell).partition("[")
            for position, word in enumerate(rest.removesuffix("]").split(",")):
                if dimension and self._space.dimensions.get((base, position)) is dimension:
                    found.setdefault(cell, int(word) - 1)
        return np.array([found.get(cell, -1) for cell in cells], dtype=np.intp).reshape(-1, 1)

    def _elements(self, reference: Reference, shape: tuple[int, ...]) -> Array:
        """By row, or in one row for all: from the table, the summary, or else the model's constants."""
        space, base = self._space, reference.base
        if base in space.unnamed:
            return self._constant(base, space.unnamed[base](), math.prod(shape))
        keys = [element(base, point) for point in itertools.product(*(range(1, size + 1) for size in shape))]
        if not self._table.keys().isdisjoint(keys):
            empty = np.full(len(self.rows), np.nan)
            return np.column_stack(
                [self._table[key][self.rows] if key in self._table else empty for key in keys]
            )
        if not self._summary.keys().isdisjoint(keys):
            return np.array([[self._summary.get(key) for key in keys]], dtype=np.float64)
        if base != reference.own:
            raise StudyError(
                f"the result has no values called '{shorten(base)}[...]'", "See its summary and columns."
            )
        whole = arrays.stack(name(key) if key in space.roles else arrays.constant([np.nan]) for key in keys)
        return self._constant(base, whole, len(keys))

    def _constant(self, base: str, tree: Expr, size: int) -> Array:
        """With the values that the analysis found, or that it swept."""
        system, settings = self._run.system, self._run.settings
        roles, model, prefix = self._space.roles, system.model, f"{settings.offers}."
        varied = (*getattr(settings, "over", ()), *getattr(settings, "within", ()))
        changes = {key: self._table[key][self.rows] for key in varied if key in self._table}
        for key, value in self._summary.items():
            if key.startswith(prefix) and roles.get(own := key.removeprefix(prefix)) == "parameter":
                changes[own] = np.asarray(value, dtype=np.float64)
        (tree,) = model.inline([tree])
        if not set(names_in(tree)) <= set(model.parameters):
            raise StudyError(
                f"'{base}' changes during a run, and this table does not hold it",
                "Show a result that keeps it, such as a 'simulate'.",
            )
        values = evaluate(tree, system.values(changes, model))
        values = values.reshape(-1, tree.size or 1)
        return np.broadcast_to(values, (len(values), size))


def _values_of(dimension: Dimension, length: int) -> NDArray[Any]:
    """Its names, as numbers if they are years or the like; or else 1, 2, 3 and so on."""
    if dimension.names is None:
        return np.arange(1.0, length + 1)
    with suppress(ValueError):
        return np.array(dimension.names, dtype=np.float64)
    return np.array(dimension.names, dtype=object)
