"""A user's table, and its columns as numbers or times. What is ambiguous is refused, never guessed."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.data.dates import Calendar, are_seasons, parse_date, serial_dates
from shoal.data.frames import FramePath
from shoal.data.header import Header, data_rows, find_header, matches
from shoal.data.numbers import conventional_mark, implied_marks, is_ambiguous, is_empty, parse_number
from shoal.data.options import DecimalMark, TableOptions
from shoal.data.sheets import Cell, Row, Sheet, Unreadable, text_of, text_sheets
from shoal.data.workbooks import is_workbook, workbook_sheets
from shoal.errors import StudyError, listing, shorten, suggest, under
from shoal.files import read_bytes

_LIKELY_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    sheet: Sheet
    names: list[str]
    rows: list[Row]
    options: TableOptions

    def error(self, row: int, cause: str, remedy: str) -> StudyError:
        """A mistake in a row, which is counted from 0."""
        if isinstance(self.path, FramePath):
            return StudyError(cause, remedy, file=self._place(row))
        return StudyError(cause, remedy, file=str(self.path), line=self.rows[row].line)

    def _place(self, row: int) -> str:
        if isinstance(self.path, FramePath):
            return f"{self.path.label}.iloc[{row}]"
        return f"line {self.rows[row].line}"

    def repeats_merged_cells(self, name: str) -> bool:
        return any(
            (row.line, i) in self.sheet.repeated for i in matches(name, self.names) for row in self.rows
        )

    def has(self, name: str) -> bool:
        return bool(matches(name, self.names))

    def position(self, name: str) -> int:
        found = matches(name, self.names)
        if len(found) > 1:
            raise StudyError(
                f"{len(found)} columns of '{self.path.name}' answer to '{shorten(name)}': "
                + listing(self.names[i] for i in found),
                "Give them distinct names.",
            )
        if not found:
            garbled = self.sheet.code_page and not "".join(self.names).isascii()
            raise StudyError(
                f"'{self.path.name}' has no column '{shorten(name)}'",
                f"Its columns are: {listing(filter(None, self.names), 40)}."
                + " If letters there look wrong, add the file's 'encoding'." * bool(garbled),
            )
        return found[0]

    @property
    def codes_hint(self) -> str:
        """For a message about an empty cell, which a code for another column may have emptied."""
        hint = " The codes under 'missing' hold for every column: write 'missing: {COLUMN: [...]}' to give them to one."
        return hint * (isinstance(self.options.missing, tuple) and bool(self.options.missing))

    def _codes(self, name: str) -> tuple[str, ...] | None:
        """What ``missing`` says of a column."""
        missing = self.options.missing
        if not isinstance(missing, dict):
            return missing
        with under("missing"):
            by_position = {self.position(key): codes for key, codes in missing.items()}
        return by_position.get(self.position(name))

    def _cells(self, name: str) -> list[Cell]:
        """A column, with "" for every way to write an empty cell."""
        position, codes = self.position(name), self._codes(name) or ()
        numbers = {value for code in codes for value in list(parse_number(code).values())[:1]}

        def is_code(cell: Cell) -> bool:
            return bool(codes) and (cell in codes or not numbers.isdisjoint(parse_number(cell).values()))

        cells = [row.cells[position] for row in self.rows]
        for row, cell in enumerate(cells):
            if isinstance(cell, Unreadable):
                raise self.error(row, cell.cause, cell.remedy)
        return ["" if is_empty(cell) or is_code(cell) else cell for cell in cells]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column, with NaN for its empty cells."""
        cells = self._cells(name)
        values = [parse_number(cell) for cell in cells]
        mark = self._mark(name, cells, values)
        for row, (cell, found) in enumerate(zip(cells, values, strict=True)):
            if cell != "" and mark not in found:
                cause = f"the column '{name}' holds '{shorten(text_of(cell), 40)}', which is not a number"
                if found:
                    raise self.error(
                        row, f"{cause} with a decimal {mark}", "Use one decimal mark throughout."
                    )
                raise self.error(row, cause, _remedy_for(cell))
        column = np.array([found.get(mark, np.nan) for found in values], dtype=np.float64)
        below = np.flatnonzero(column < 0)
        if self._codes(name) is None and len(below) and np.isin(column[below], _LIKELY_CODES).all():
            raise self.error(
                below[0],
                f"the {column[below[0]]:g} in the column '{name}' looks like a code for a missing value",
                f"Add 'missing: [{column[below[0]]:g}]'; or, if it is a real value, 'missing: []'.",
            )
        return column

    def categories(self, name: str) -> tuple[list[str], list[str]]:
        """A column as text, and its distinct values: numbers in rising order, and names as they first appear."""
        cells = self._cells(name)
        if "" in cells:
            raise self.error(cells.index(""), f"the cell in the column '{name}' is empty", "Fill it in.")
        if not all(map(parse_number, cells)):
            texts = list(map(text_of, cells))
            return texts, list(dict.fromkeys(texts))
        numbers = self.numbers(name).tolist()
        return list(map(text_of, numbers)), list(map(text_of, sorted(set(numbers))))

    def row_names(self) -> list[str] | None:
        """The first column that has a heading or a value, unless it holds only numbers."""
        for position, heading in enumerate(self.names):
            cells = [row.cells[position] for row in self.rows]
            if not all(is_empty(cell) or parse_number(cell) for cell in cells):
                return list(map(text_of, cells))
            if heading or any(cell != "" for cell in cells):
                break
        return self.path.row_names if isinstance(self.path, FramePath) else None

    def labels(self, name: str) -> list[str | float]:
        """A column as numbers if it holds nothing else, and otherwise as text; "" where it is empty."""
        cells = self._cells(name)
        with suppress(StudyError):
            return ["" if np.isnan(value) else value for value in self.numbers(name).tolist()]
        return [text_of(cell) for cell in cells]

    @cached_property
    def _marks_elsewhere(self) -> list[DecimalMark]:
        return implied_marks(parse_number(cell) for row in self.rows for cell in row.cells)

    def _mark(self, name: str, cells: list[Cell], values: list[dict[DecimalMark, float]]) -> DecimalMark:
        """The key ``decimal``; else what the column shows, or the rest of the file, or its separator."""
        if self.options.decimal:
            return self.options.decimal
        ambiguous = next((row for row, found in enumerate(values) if is_ambiguous(found)), None)
        if (shown := implied_marks(values)) or ambiguous is None:
            return shown[0] if shown else "point"
        shown = self._marks_elsewhere
        conventional = conventional_mark(values, self.sheet.separator)
        mark = shown[0] if len(shown) == 1 else None if shown else conventional
        if mark is None:
            point, comma = values[ambiguous].values()
            raise self.error(
                ambiguous,
                f"'{cells[ambiguous]}' in the column '{name}' is ambiguous",
                f"Add 'decimal: point' if it means {point:g}, or 'decimal: comma' if it means {comma:g}.",
            )
        return mark

    def times(self, name: str, start: float) -> tuple[NDArray[np.float64], Calendar | None]:
        """A column of numbers or dates as times of a model, and for dates the calendar that was used."""
        cells = self._cells(name)
        filled = [row for row, cell in enumerate(cells) if cell != ""]
        if are_seasons([cells[row] for row in filled]):
            raise self.error(
                filled[0],
                f"'{cells[filled[0]]}' in the column '{name}' is a season of two years, not a time",
                "Write the one year that stands for each season.",
            )
        if filled and not parse_number(cells[filled[0]]) and any(parse_date(cells[row]) for row in filled):
            dates = self._dates(name, {row: cells[row] for row in filled})
        else:
            numbers = self.numbers(name)
            if not (dates := serial_dates(name, numbers[filled].tolist(), self.sheet.epoch) or []):
                return numbers, None
        calendar = Calendar.of(dates, start, self.options)
        times = np.full(len(cells), np.nan)
        times[filled] = [calendar.time(date) for date in dates]
        # One date in each year stands for that year, whichever day it is.
        if calendar.origin is None and len({date.year for date in dates}) == len(set(dates)):
            times[filled] = [date.year for date in dates]
        return times, calendar

    def _dates(self, name: str, cells: dict[int, Cell]) -> list[datetime]:
        found = {row: parse_date(cell) for row, cell in cells.items()}
        shown = next((order for dates in found.values() if len(dates) == 1 for order in dates), None)
        dotted = all("." in str(cell) for row, cell in cells.items() if len(set(found[row].values())) > 1)
        order = self.options.dates or shown or ("day_first" if dotted else None)
        for row, dates in found.items():
            cell = f"'{shorten(text_of(cells[row]), 40)}' in the column '{name}'"
            if not dates or (order and order not in dates):
                raise self.error(row, f"{cell} is not a date like the others", "Write dates as 2024-01-31.")
            if order is None and len(set(dates.values())) > 1:
                raise self.error(
                    row, f"the date {cell} is ambiguous", "Add 'dates: day_first' or 'dates: month_first'."
                )
        return [dates[order or "day_first"] for dates in found.values()]

    def points(
        self, xs: NDArray[np.float64], ys: NDArray[np.float64], x: str, y: str
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """One column as a function of another, with rising x. The names ``x`` and ``y`` are for messages."""
        first: dict[float, int] = {}
        for row in np.flatnonzero(~np.isnan(ys)).tolist():
            if np.isnan(xs[row]):
                raise self.error(
                    row,
                    f"'{y}' has a value, but '{x}' is empty",
                    f"Fill it in, or delete the row.{self.codes_hint}",
                )
            if ys[earlier := first.setdefault(float(xs[row]), row)] != ys[row]:
                raise self.error(
                    row,
                    f"'{x}' is the same as on {self._place(earlier)}, but '{y}' differs",
                    f"Keep one value of '{y}' for each '{x}'. If the rows of a fit are separate runs, add 'groups'.",
                )
        if not first:
            raise StudyError(f"the column '{y}' of '{self.path.name}' is empty", "Fill it in.")
        rising = tuple(sorted(first))
        return rising, tuple(float(ys[first[value]]) for value in rising)


def _remedy_for(cell: Cell) -> str:
    text = text_of(cell)
    if text.startswith("="):
        return "It is the text of a formula: put the formula's value in its place."
    if parse_date(cell):
        return "A spreadsheet may have turned it into a date: type the number again."
    if sum(map(text.count, "/-.")) == 2 and text[0].isdigit():
        return "If it is a date, write the year in full, as in 2024-01-31."
    return "Write a plain number, leave the cell empty, or list the text under 'missing'."


def read_table(path: Path, wanted: Sequence[str], options: TableOptions) -> Table:
    """The table in a file. The names that are ``wanted`` tell its header from a title, and find its sheet."""
    own = TableOptions.model_construct(**{key: getattr(options, key) for key in TableOptions.model_fields})
    if isinstance(path, FramePath):  # a frame has no title or totals to look for
        header, *rows = path.sheet.rows
        if not rows:
            raise StudyError("the frame has no rows", "Give it some.", file=path.label)
        return Table(path, path.sheet, [text_of(cell) for cell in header.cells], rows, own)
    layout = own.model_copy(update={"missing": None})  # codes by column could not be a key of the cache
    return replace(_read(path, read_bytes(path, limits.DATA_BYTES), tuple(wanted), layout), options=own)


@lru_cache(maxsize=16)
def _read(path: Path, data: bytes, wanted: tuple[str, ...], options: TableOptions) -> Table:
    try:
        choose = _best_sheet if is_workbook(data) else _best_text_sheet
        sheet, header = choose(data, wanted, options)
        if not sheet.rows:
            raise StudyError("the file is empty", "Save the table again, with a header and rows of data.")
        top = sheet.rows[header.position]
        if all(cell == "" or parse_number(cell) for cell in top.cells) and not header.score[0]:
            raise StudyError(
                "the table has no header", "Add a first row with the columns' names.", line=top.line
            )
        rows = data_rows(sheet, header.position) if header.score[0] else sheet.rows[header.position + 1 :]
        if not rows:
            raise StudyError("there are no rows of data below the header", "Add them.", line=top.line)
    except StudyError as error:
        error.file = str(path)
        raise
    table = Table(path, sheet, [text_of(cell) for cell in top.cells], rows, options)
    if not header.score[0]:
        table.position(wanted[0])
    return table


def _best_text_sheet(data: bytes, wanted: Sequence[str], options: TableOptions) -> tuple[Sheet, Header]:
    best: tuple[Sheet, Header] | None = None
    for sheet in text_sheets(data, options.encoding):
        header = find_header(sheet, wanted)
        if best is None or header.score > best[1].score:
            best = sheet, header
        if header.score[0] == len(wanted):
            break
    assert best is not None
    return best


def chosen_sheets(data: bytes, options: TableOptions) -> list[Sheet]:
    """The sheet of a workbook that the options name, or else all."""
    sheets = workbook_sheets(data)
    if options.sheet is not None:
        names = [str(sheet.name) for sheet in sheets]
        if not (sheets := [sheets[i] for i in matches(options.sheet, names)]):
            raise StudyError(f"there is no sheet '{shorten(options.sheet)}'", suggest(options.sheet, names))
    return sheets


def _best_sheet(data: bytes, wanted: Sequence[str], options: TableOptions) -> tuple[Sheet, Header]:
    found = [(sheet, find_header(sheet, wanted)) for sheet in chosen_sheets(data, options) or [Sheet([])]]
    best = max(found, key=lambda pair: (pair[1].score, bool(pair[0].rows)))
    tied = [sheet.name for sheet, header in found if header.score == best[1].score]
    if best[1].score[0] and len(tied) > 1:
        raise StudyError(f"several sheets have these columns: {listing(tied)}", "Name one with 'sheet'.")
    return best
