"""DataFrames that stand for the data files of a study.

Every part of a study finds its files as ``folder / name``. A ``FolderWithFrames`` answers with a ``FramePath`` for
the names that it has frames for, so only the table reader needs to know of them.
"""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from shoal.data.sheets import Cell, Row, Sheet, text_cell
from shoal.errors import StudyError, shorten, suggest

if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())  # Path itself can be subclassed only from Python 3.12 on


class FramePath(_SystemPath):
    sheet: Sheet
    """The header on line 0, and then the frame's rows."""
    label: str
    """How a message names the frame."""
    row_names: list[str] | None
    """The frame's index, if that is text."""


class FolderWithFrames(_SystemPath):
    frames: Mapping[str, FramePath]

    def __truediv__(self, name: str | os.PathLike[str]) -> Any:
        return self.frames.get(os.path.normpath(name)) or Path(self, name)


def with_frames(folder: Path, data: object, named: Collection[str]) -> Path:
    """``folder``, with copies of the frames in ``data`` in place of the files that a study has ``named``."""
    import pandas as pd

    if not isinstance(data, Mapping):
        raise StudyError(
            f"'data' is a {type(data).__name__}",
            "Give each frame its file's name: data={'survey.csv': frame}.",
        )
    frames = {}
    for key, frame in data.items():
        name = os.fspath(key) if isinstance(key, os.PathLike) else str(key)
        label = f"data[{shorten(name)!r}]"
        if os.path.normpath(name) not in map(os.path.normpath, named):
            remedy = suggest(name, named) or "Write this name after 'data:' in a fit, or after 'file:'."
            raise StudyError("the study reads no data file of this name", remedy, file=label)
        if not isinstance(frame, pd.DataFrame):
            raise StudyError(f"this is a {type(frame).__name__}", "Give a pandas DataFrame.", file=label)
        if frame.columns.nlevels > 1:
            raise StudyError("the columns have several levels", "Give each column one name.", file=label)
        frames[os.path.normpath(name)] = path = FramePath(folder, name)
        path.sheet, path.label = _sheet_of(frame), label
        is_named = all(isinstance(row, str) for row in frame.index)
        path.row_names = list(map(text_cell, frame.index)) if is_named else None
    result = FolderWithFrames(folder)
    result.frames = frames
    return result


def _sheet_of(frame: Any) -> Sheet:
    """An index with a name counts as a column."""
    import pandas as pd

    def cell(value: Any) -> Cell:
        if isinstance(value, pd.Period):
            value = value.start_time
        if pd.isna(value) is True:
            return ""
        if isinstance(value, datetime):
            moment = value.astimezone(UTC) if value.tzinfo else value
            return datetime.combine(moment.date(), moment.time())
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day)
        if isinstance(value, Real | Decimal | np.bool_) and math.isfinite(value):
            return float(value)
        return text_cell(value)

    levels = [(name, i) for i, name in enumerate(frame.index.names) if name is not None and name not in frame]
    columns = [(name, frame.index.get_level_values(i)) for name, i in levels] + list(frame.items())
    rows = zip(*(map(cell, values.tolist()) for _, values in columns), strict=True)
    header = Row(0, [text_cell(name) for name, _ in columns])
    return Sheet([header, *(Row(line, list(cells)) for line, cells in enumerate(rows, 1))])
