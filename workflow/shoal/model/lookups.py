"""Lookups: functions given by points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from shoal.data.options import TableOptions
from shoal.errors import StudyError, under
from shoal.expression.tree import LookupTable

if TYPE_CHECKING:
    from shoal.data.dates import Calendar


@dataclass(frozen=True, kw_only=True)
class FileLookup(LookupTable):
    """A lookup that knows its file, and how its dates were counted, so that a fit can line its data up with it."""

    path: Path
    column: str
    calendar: Calendar | None


class LookupSpec(TableOptions):
    """A function given by points, listed here or read from a table."""

    x: list[float] | str
    """Rising numbers, or with `file` the name of a column of numbers or dates, in any order."""
    y: list[float] | str
    """One number for each x, or with `file` the name of a column. Rows where it is empty are left out."""
    file: str | None = None
    """A CSV, TSV or xlsx file, relative to the study."""
    shape: Literal["linear", "extrapolate", "hold"] = "linear"
    """Lines between the points and flat beyond them; lines that carry on; or each value held until the next."""

    def table(self, folder: Path, start: float = 0.0) -> LookupTable:
        """``start`` is the model's, from which dates are counted."""
        if self.file and isinstance(self.x, str) and isinstance(self.y, str):
            return self._read(folder / self.file, self.x, self.y, start)
        if isinstance(self.x, str) or isinstance(self.y, str) or self.file:
            raise StudyError("x and y must both be lists of numbers, or both columns of a 'file'")
        return checked_table(self.x, self.y, self.shape)

    def _read(self, path: Path, x: str, y: str, start: float) -> LookupTable:
        from shoal.data.table import read_table

        with under("file"):
            table = read_table(path, [x, y], self)
        with under("x"):
            xs, calendar = table.times(x, start)
        with under("y"):
            points = table.points(xs, table.numbers(y), x, y)
        return FileLookup(*points, self.shape, path=path, column=y, calendar=calendar)


def checked_table(
    x: Sequence[float], y: Sequence[float], shape: Literal["linear", "extrapolate", "hold"] = "linear"
) -> LookupTable:
    if len(x) != len(y) or not x:
        raise StudyError(f"the lookup has {len(x)} x values and {len(y)} y values", "Give one y for each x.")
    if not all(math.isfinite(value) for value in (*x, *y)):
        raise StudyError("the lookup holds a value that is not finite", "Give numbers only.")
    for position in range(1, len(x)):
        if x[position] <= x[position - 1]:
            raise StudyError(
                f"the lookup's x must rise, but {x[position]:g} follows {x[position - 1]:g}",
                "Sort the points by x and remove repeats.",
                key=("x", position),
            )
    return LookupTable(tuple(map(float, x)), tuple(map(float, y)), shape)
