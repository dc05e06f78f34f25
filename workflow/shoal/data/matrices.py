"""Finding a matrix in a file: a block of numbers whose rows and columns may have names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from shoal import limits
from shoal.data.frames import FramePath
from shoal.data.header import data_rows
from shoal.data.numbers import is_empty, parse_number
from shoal.data.options import TableOptions
from shoal.data.sheets import Cell, Row, Sheet, text_of, text_sheets
from shoal.data.table import Table, chosen_sheets
from shoal.data.workbooks import is_workbook
from shoal.errors import StudyError, listing
from shoal.files import read_bytes

# The way to read a file is chosen from so many of its first rows and columns.
_SAMPLED = 60
# A shorter row or column may count up by one by chance.
_SHORTEST_COUNT = 3


class Matrix(NamedTuple):
    table: Table
    """The columns of numbers."""
    row_names: list[str] | None
    column_names: list[str] | None


def read_matrix(path: Path, options: TableOptions, has_header: bool | None) -> Matrix:
    """Unless ``has_header`` says, the file's first row is a header if it cannot be part of the matrix."""
    try:
        if isinstance(path, FramePath):
            sheet, (header, *rows) = path.sheet, path.sheet.rows
            found = _without_names(path, sheet, header.cells, rows, options)
            return found._replace(row_names=found.row_names or path.row_names)
        data = read_bytes(path, limits.DATA_BYTES)
        sheet = _best_sheet(data, options)
        return _without_names(path, sheet, *_header_and_rows(sheet, has_header), options)
    except StudyError as error:
        error.file = error.file or (path.label if isinstance(path, FramePath) else str(path))
        raise


def _is_word(cell: Cell) -> bool:
    return not (is_empty(cell) or parse_number(cell))


def _numbers(row: Row) -> int:
    return sum(bool(parse_number(cell)) for cell in row.cells[:_SAMPLED])


def _score(sheet: Sheet) -> int:
    """The numbers in it, less the words among them."""
    rows = [row for row in sheet.rows[:_SAMPLED] if _numbers(row)]
    return sum(max(_numbers(row) - sum(map(_is_word, row.cells[1:_SAMPLED])), 0) for row in rows)


def _best_sheet(data: bytes, options: TableOptions) -> Sheet:
    is_book = is_workbook(data)
    sheets = chosen_sheets(data, options) if is_book else text_sheets(data, options.encoding)
    scored = [(_score(sheet), sheet) for sheet in map(_trimmed, sheets)]
    most, best = max(scored, key=lambda pair: pair[0], default=(0, Sheet([])))
    if not most:
        raise StudyError("the file holds no numbers", "Save the matrix with one number in each cell.")
    if is_book and len(rivals := [sheet.name for score, sheet in scored if 2 * score > most]) > 1:
        raise StudyError(f"several sheets hold numbers: {listing(rivals)}", "Name one with 'sheet'.")
    return best


def _trimmed(sheet: Sheet) -> Sheet:
    """Without comments, and without the empty cells that end its rows."""
    rows = []
    for line, cells in sheet.rows:
        last = max(i for i, cell in enumerate(cells) if cell != "")
        if not re.match(r"#(\s|#|$)", text_of(cells[0])):
            rows.append(Row(line, cells[: last + 1]))
    return sheet._replace(rows=rows)


def _counts_up(cells: Sequence[Cell]) -> bool:
    """As ages or years do. The last may be a plus group."""
    values = [parse_number(text_of(cell).removesuffix("+")).get("point", 0.5) for cell in cells]
    return len(values) > 1 and values == [round(values[0]) + k for k in range(len(values))]


def _are_labels(cells: Sequence[Cell]) -> bool:
    """Numbers that count up, or rising years."""
    texts = list(map(text_of, cells))
    are_years = all(re.fullmatch(r"(18|19|20)[0-9]{2}", text) for text in texts) and texts == sorted(
        set(texts)
    )
    return _counts_up(cells) or (are_years and len(texts) > 1)


def _header_and_rows(sheet: Sheet, has_header: bool | None) -> tuple[list[Cell] | None, list[Row]]:
    counts = [_numbers(row) for row in sheet.rows[:_SAMPLED]]
    first = next(i for i, count in enumerate(counts) if 2 * count > max(counts))
    while first and counts[first - 1] and len(sheet.rows[first - 1].cells) > 2:  # a title may hold a number
        first -= 1
    width = max(len(row.cells) for row in sheet.rows[first:] if _numbers(row))
    top = Row(sheet.rows[first].line, [f"{k}" for k in range(width)])
    rows = data_rows(sheet._replace(rows=[top, *sheet.rows[first:]]), 0)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell != "") for row in rows)
    rows = [Row(line, cells[margin:]) for line, cells in rows]
    above = [row.cells[margin:] for row in sheet.rows[:first]]
    above = [cells for cells in above if not _are_units(cells)]
    if above and has_header is not False and len(above[-1]) >= width - margin - _has_words(rows):
        header = above[-1]
        return ["", *header] if len(header) < width - margin else header, rows  # as R writes row names
    if _begins_with_header(rows) if has_header is None else has_header:
        header = rows[0].cells
        return ["", *header[:-1]] if header[-1] == "" and _has_words(rows[1:]) else header, rows[1:]
    return None, rows


def _are_units(cells: Sequence[Cell]) -> bool:
    texts = [text_of(cell) for cell in cells if cell != ""]
    return all(text[0] in "([" for text in texts) or 2 * len(set(texts)) <= len(texts)


def _has_words(rows: Sequence[Row]) -> bool:
    """Whether the first column holds names. A single word among numbers is a slip."""
    return 2 * sum(_is_word(row.cells[0]) for row in rows) > len(rows)


def _begins_with_header(rows: Sequence[Row]) -> bool:
    """Whether the first row, which holds numbers, names the columns, as ages do."""
    (corner, *rest), below = rows[0].cells, rows[1:]
    labels = [row.cells[0] for row in below]
    if not below or _has_words(below):
        return bool(below) and (corner == "" or rest == labels or (len(rest) > 2 and _are_labels(rest)))
    if corner == "" or _is_word(corner):
        return (rest == labels and len(set(rest)) > 1) or _are_labels(rest) or any(map(_is_word, rest))
    if not _counts_up(rows[0].cells) or len(rows) == len(rows[0].cells):
        return False
    if len(below) == len(rows[0].cells):
        return True
    if len(below) >= _SHORTEST_COUNT <= len(rows[0].cells):
        raise StudyError(
            "the first row counts up by one, so it may hold either names or values",
            "Add 'header: true' if it names the columns, or else 'header: false'.",
            line=rows[0].line,
        )
    return False


def _without_names(
    path: Path, sheet: Sheet, header: list[Cell] | None, rows: list[Row], options: TableOptions
) -> Matrix:
    if not rows:
        raise StudyError("there are no rows of numbers", "Add them below the header.")
    rows = [Row(line, [*cells, *[""] * (len(header or ()) - len(cells))]) for line, cells in rows]
    labels, width = [row.cells[0] for row in rows], len(rows[0].cells)
    is_named = width > 1 and _has_words(rows)
    if header is not None and width > 1:
        is_named |= (
            header[0] == "" or header[1:] == labels or (_is_word(header[0]) and _are_labels(header[1:]))
        )
        is_named |= _counts_up(labels) and len(rows) != width and len(rows) >= min(_SHORTEST_COUNT, width - 1)
    names = None if header is None else [text_of(cell) for cell in header[is_named:]]
    usable = names if names and all(names) and len(set(names)) == len(names) else None
    keys = usable or [str(k + 1) for k in range(is_named, width)]
    table = Table(path, sheet, keys, [Row(line, cells[is_named:]) for line, cells in rows], options)
    return Matrix(table, list(map(text_of, labels)) if is_named else None, usable)
