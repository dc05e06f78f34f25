"""The keys that settle how a table is read."""

from __future__ import annotations

from datetime import datetime
from typing import Literal

from pydantic import field_validator

from shoal.errors import shorten
from shoal.schema import Section, reject

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day_first", "month_first"]
TimeUnit = Literal["hours", "days", "weeks", "months", "years"]


class TableOptions(Section):
    """Needed only where a file is ambiguous, and then a message names the one to add."""

    sheet: str | None = None
    """The sheet of a workbook; by default the one that has the columns."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as `cp1257`."""
    decimal: DecimalMark | None = None
    """The decimal mark, where the file does not show whether 1.234 or 1,234 is above a thousand."""
    missing: tuple[str, ...] | dict[str, tuple[str, ...]] | None = None
    """Further codes for an empty cell: for all columns, as `[-999]`, or for some, as `{index: [0]}`."""
    dates: DateOrder | None = None
    """The order in dates such as 01/02/2024, where the file does not show it."""
    origin: str | None = None
    """The date of the model's start, as 2024-01-31; by default the earliest date in the file."""
    time_unit: TimeUnit | None = None
    """The model's unit of time, for dates: by default years if the model starts in a year, and else days."""

    @field_validator("missing", mode="before")
    @classmethod
    def _as_list(cls, raw: object) -> object:
        if isinstance(raw, dict):
            return {key: cls._as_list(codes) for key, codes in raw.items()}
        return [raw] if isinstance(raw, str | int | float) else raw

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"year".decode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise reject(f"unknown encoding '{shorten(encoding)}'", "Write one such as cp1252.") from None
        return encoding

    @field_validator("origin")
    @classmethod
    def _is_date(cls, origin: str | None) -> str | None:
        try:
            return origin and datetime.fromisoformat(origin).replace(tzinfo=None).isoformat()
        except ValueError:
            raise reject(f"'{shorten(origin)}' is not a date", "Write it as 2024-01-31.") from None
