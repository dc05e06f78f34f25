"""Indexed parameters and initial values that are read from a file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from shoal import limits
from shoal.data.options import TableOptions
from shoal.errors import StudyError, listing, shorten, under
from shoal.expression.evaluate import Array

if TYPE_CHECKING:
    from shoal.data.table import Table

Names = tuple[str, ...] | None
"""Those of the stages, sites or the like along one axis, if they have any."""


@dataclass(frozen=True, eq=False)
class FileArray:
    values: Array
    names: tuple[Names, ...]
    paths: tuple[Path, ...]
    """Empty if other values have been set in place of the files', which leaves just the names."""


class ArraySpec(TableOptions):
    """The values of an indexed parameter or state, in a file. Without `column` the file is a matrix."""

    file: str = Field(min_length=1)
    """A CSV, TSV or xlsx file, relative to the study."""
    column: str | list[str] | None = None
    """The column that holds a list, in the order of the rows; or several, for a matrix."""
    by: str | list[str] = []
    """The columns that say which element each row gives, one for each subscript. Names keep the order in which
    they first appear, and numbers are sorted."""
    header: bool | None = None
    """Whether the first row of a matrix names its columns, where the file does not show it."""
    empty: float | None = Field(None, allow_inf_nan=False)
    """The value of an empty cell, or of an element that has no row. Without this key, either is an error."""

    def read(self, folder: Path) -> FileArray:
        path = folder / self.file
        with under("file"):
            values, names = self._columns(path) if self.column or self.by else self._matrix(path)
        return FileArray(values, tuple(map(_worth_showing, names)), (path,))

    def _numbers(self, table: Table, columns: Sequence[str]) -> Array:
        limits.ARRAY_ELEMENTS.check(len(table.rows) * len(columns))
        values = np.column_stack([table.numbers(column) for column in columns])
        if self.empty is None and np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0]
            remedy = "Fill it in, or add 'empty: 0' if empty cells are zeros."
            raise table.error(row, f"the cell in the column '{columns[column]}' is empty", remedy)
        return np.nan_to_num(values, nan=self.empty or 0.0)

    def _matrix(self, path: Path) -> tuple[Array, list[Sequence[str] | None]]:
        from shoal.data.matrices import read_matrix

        table, rows, columns = read_matrix(path, self, self.header)
        values = self._numbers(table, table.names)
        if 1 in values.shape:
            return values.ravel(), [rows if values.shape[1] == 1 else columns]
        if rows and columns:
            check_order(rows, columns, f"the rows and the columns of '{path.name}'")
        return values, [rows, columns]

    def _columns(self, path: Path) -> tuple[Array, list[Sequence[str] | None]]:
        from shoal.data.table import read_table

        by, columns = ([own] if isinstance(own, str) else own or [] for own in (self.by, self.column))
        table = read_table(path, [*columns, *by], self)
        if not columns:
            keys = [table.position(key) for key in by]
            columns = [name for i, name in enumerate(table.names) if name and i not in keys]
        if not columns:
            raise StudyError(f"'{path.name}' has no column besides those in 'by'", "Add the values.")
        values = self._numbers(table, columns)
        values, names = self._placed(table, by, values) if by else (values, [table.row_names()])
        return (values[..., 0], [*names]) if len(columns) == 1 else (values, [*names, columns])

    def _placed(
        self, table: Table, by: Sequence[str], rows: Array
    ) -> tuple[Array, list[Sequence[str] | None]]:
        """Each row where its keys say."""
        keys, levels = [], list[list[str]]()
        for column in by:
            cells, own = table.categories(column)
            # The stages that are left and those that are entered must count alike.
            levels.append(next((other for other in levels if set(other) == set(own)), own))
            keys.append(list(map({level: k for k, level in enumerate(levels[-1])}.get, cells)))
        limits.ARRAY_ELEMENTS.check(math.prod(map(len, levels)) * rows.shape[1])
        values = np.full((*map(len, levels), rows.shape[1]), np.nan)

        def words(point: Sequence[int]) -> str:
            return ", ".join(
                f"{key} = {shorten(own[k])}" for key, own, k in zip(by, levels, point, strict=False)
            )

        for row, point in enumerate(zip(*keys, strict=True)):
            if not np.isnan(values[point][0]):
                remedy = "Keep one, or add the column that tells them apart to 'by'."
                raise table.error(row, f"an earlier row also has {words(point)}", remedy)
            values[point] = rows[row]
        if self.empty is None and np.isnan(values).any():
            raise StudyError(
                f"'{table.path.name}' has no row with {words(np.argwhere(np.isnan(values))[0].tolist())}",
                "Add the row, or add 'empty: 0' if the elements without one are zeros.",
            )
        return np.nan_to_num(values, nan=self.empty or 0.0), [*levels]


def stacked(parts: Sequence[FileArray]) -> FileArray:
    """Files in a list, which gives the first subscript."""
    first = parts[0]
    for position, part in enumerate(parts):
        pair = f"'{first.paths[0].name}' and '{part.paths[0].name}'"
        with under(position):
            if part.values.shape != first.values.shape:
                shapes = f"{in_words(first.values.shape)} and {in_words(part.values.shape)}"
                raise StudyError(f"{pair} hold {shapes}", "Give all the files in a list one shape.")
            for ours, theirs in zip(first.names, part.names, strict=True):
                check_order(ours or (), theirs or (), pair)
    paths = tuple(path for part in parts for path in part.paths)
    return FileArray(np.stack([part.values for part in parts]), (None, *first.names), paths)


def in_words(shape: Sequence[int]) -> str:
    if len(shape) == 1:
        return f"a list of {shape[0]}"
    return f"a {' × '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def check_order(first: Sequence[str], second: Sequence[str], what: str) -> None:
    """Subscripts count places, so the same names in another order would pair the wrong stages."""
    ours, theirs = ([name.casefold() for name in names] for names in (first, second))
    if ours != theirs and sorted(ours) == sorted(theirs):
        raise StudyError(
            f"{what} have the same names in different orders: {listing(first, 6)}; and {listing(second, 6)}",
            "Put them in one order.",
        )


def _worth_showing(names: Sequence[str] | None) -> Names:
    """Names that only count, such as 0, 1, 2 or V1, V2, V3, would be taken for subscripts. Years would not."""
    if not names or not all(names) or len(set(names)) < len(names):
        return None
    counts = [re.fullmatch(r"[VX]?([0-9]{1,9})", name) for name in names]
    return None if all(counts) and min(int(m[1]) for m in counts if m) <= len(names) else tuple(names)
