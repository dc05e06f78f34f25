"""Dates as people write them, and their places on a model's time axis."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from shoal.data.options import DateOrder, TableOptions, TimeUnit
from shoal.data.sheets import Cell

_MONTHS = (
    "jan",
    "feb",
    "mar",
    "apr",
    "may|maj|mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct|okt",
    "nov",
    "dec|des|dez",
)
_CLOCK = re.compile(r"(?:t|,? +)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))? ?([ap]m)?$")
_ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first")
_HOURS = {"hours": 1, "days": 24, "weeks": 168}
_DATE_HEADERS = re.compile(r"(?<![^\W_])(date|dato|datum|pvm|päivämäärä|kuupäev)(?![^\W_])", re.IGNORECASE)


def parse_date(cell: Cell) -> dict[DateOrder, datetime]:
    """The cell's date under each order of day and month with which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_ORDERS, cell) if isinstance(cell, datetime) else {}
    found = {}
    for order in _ORDERS:
        try:
            found[order] = _parse(cell, order)
        except (ValueError, OverflowError):
            continue
    return found


def _parse(text: str, order: DateOrder) -> datetime:
    if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*[0-9](Z|[-+][0-9:]+|\.[0-9]+)$", text):
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    text, since_midnight = text.casefold(), timedelta()
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        since_midnight = timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        text = text[: clock.start()]
    parts = re.split(r"[-/., ]+", text)
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    if not digits or len(parts) - len(digits) > 1:
        raise ValueError(text)
    named = [
        m for m, word in enumerate(_MONTHS, 1) for part in parts if part.isalpha() and re.match(word, part)
    ]
    if len(named) + len(digits) != len(parts):
        raise ValueError(text)
    if len(digits[0]) == 4 and (len(parts) == 3 or named or re.fullmatch("[0-9]{4}-[0-9]{2}", text)):
        year, month, day = [int(digits[0]), *named, *map(int, digits[1:]), 1][:3]
    elif len(parts) == 3 and len(digits[-1]) == 4:
        *others, year = map(int, digits)
        day, month = [*others, *named] if named or order == "day_first" else others[::-1]
    else:
        raise ValueError(text)
    return datetime(year, month, day) + since_midnight


def are_seasons(cells: Sequence[Cell]) -> bool:
    """Whether cells such as 2001-02 and 2002/2003 each span two years, although some could be months."""
    spans = [re.fullmatch("([0-9]{4})[-–/](?:[0-9]{2})?([0-9]{2})", str(cell)) for cell in cells]
    return len(set(cells)) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans)


def serial_dates(header: str, numbers: Sequence[float], epoch: datetime) -> list[datetime] | None:
    """Under a header that says "date": a spreadsheet's day numbers, or dates such as 20240131."""
    if not _DATE_HEADERS.search(header):
        return None
    if all(10_000 < number < 80_000 for number in numbers):
        return [epoch + timedelta(seconds=round(number * 86_400)) for number in numbers]
    try:
        return [datetime.fromisoformat(f"{number:.9g}") for number in numbers]
    except ValueError:
        return None


class Calendar(NamedTuple):
    """Puts ``origin`` at the time ``start``. With no origin, a date's time is its year and a fraction."""

    origin: datetime | None
    unit: TimeUnit
    start: float

    @classmethod
    def of(cls, dates: Sequence[datetime], start: float, options: TableOptions) -> Calendar:
        in_a_year = 1000 <= start < 3000
        unit = options.time_unit or ("years" if in_a_year else "days")
        if options.origin:
            return cls(datetime.fromisoformat(options.origin), unit, start)
        return cls(None if in_a_year and unit == "years" else min(dates), unit, start)

    def time(self, date: datetime) -> float:
        if self.origin is None:
            return _months(date) / 12
        if self.unit in _HOURS:
            return self.start + (date - self.origin) / timedelta(hours=_HOURS[self.unit])
        months = _months(date) - _months(self.origin)
        if date.day == self.origin.day or (_ends_month(date) and _ends_month(self.origin)):
            months = round(months)
        return self.start + (months / 12 if self.unit == "years" else months)

    def __str__(self) -> str:
        if self.origin is None:
            return "calendar years"
        origin = self.origin.isoformat(" ").removesuffix(" 00:00:00")
        return f"{self.unit}, with {origin} as time {self.start:g}"


def _days_in_month(date: datetime) -> int:
    return calendar.monthrange(date.year, date.month)[1]


def _ends_month(date: datetime) -> bool:
    return date.day == _days_in_month(date)


def _months(date: datetime) -> float:
    passed = date - datetime(date.year, date.month, 1)
    return 12 * date.year + date.month - 1 + passed / timedelta(days=_days_in_month(date))
