"""Mistakes in a fit's rows: values that the errors cannot give, and times that the model cannot reach."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.analysis.fitting.likelihood import Points, is_fractional
from shoal.analysis.fitting.settings import FitSettings
from shoal.data.dates import Calendar
from shoal.data.table import Table
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, Expr, walk
from shoal.model.lookups import FileLookup
from shoal.model.model import Model
from shoal.solvers.discrete import ON_STEP

# Data that begin this late, and this many times their own span after 0, are probably years that need a 'start'.
_LATE_TIME, _LATE_SPANS = 1000, 3
# A column may stand for treatments if it has each of its values in this many rows, on average.
_ROWS_PER_LEVEL = 3


def _levels(values: ArrayLike) -> int:
    """The number of a column's values if it may stand for treatments, and else zero."""
    count = len(np.unique(values))
    return count * (1 < count <= np.size(values) / _ROWS_PER_LEVEL)


def treatment_notes(column: str, values: ArrayLike) -> list[str]:
    """For a column that drives the one run of data without groups."""
    note = (
        f"'{column}' is read as one series that switches between its {_levels(values)} values as time passes. "
        "If the rows come from separate runs, add 'groups'."
    )
    return [note] * bool(_levels(values))


def file_lookups(trees: Iterable[Expr]) -> list[FileLookup]:
    """Those that are read at the time itself."""
    calls = [n for n in walk(trees) if n.op == "lookup" and n.args[0] is TIME]
    return [n.value for n in calls if isinstance(n.value, FileLookup)]


class RowChecks(NamedTuple):
    """The arrays that the methods take have an entry for each of ``rows``."""

    settings: FitSettings
    model: Model
    table: Table
    calendar: Calendar | None
    rows: NDArray[np.intp]

    def _refuse(self, faulty: NDArray[np.bool_], values: Array, cause: str, remedy: str) -> None:
        """``{}`` in the cause is the first faulty value."""
        for i in np.flatnonzero(faulty)[:1]:
            before, _, after = cause.rpartition("{}")
            shown = "empty" if np.isnan(values[i]) else f"{values[i]:g}" if values[i] else "zero"
            raise self.table.error(self.rows[i], before + shown + after, remedy)

    def sizes(self, key: str, text: str, observed: Array, values: Array) -> None:
        """Of the trials, weights or standard errors, as ``key`` says."""
        wrong = ~np.isnan(observed) & (~(values > 0) | (key == "trials") & is_fractional(values))
        kind = "whole numbers" if key == "trials" else "values"
        cause = f"'{text}' is {{}} here, but '{key}' needs {kind} above zero"
        self._refuse(wrong, values, cause, "Correct it, or leave the observation empty.")

    def values(self, data: Array, sizes: Array) -> None:
        keys = list(self.settings.observe)
        for model in self.settings.error_models():
            for i in model.series:
                if np.isnan(data[i]).all() and not np.isnan(self.settings.until or 0):
                    raise StudyError(
                        f"the column '{keys[i]}' has no usable values",
                        "Fill it in, with the columns that its expression reads, or stop observing it.",
                        key=("observe", keys[i]),
                    )
                impossible, allowed = model.impossible(Points(data[i], sizes[i]))
                cause = f"'{keys[i]}' is {{}} here, but {model.errors} errors need {allowed}"
                remedy = "Leave the cell empty if it is missing, or choose other 'errors'."
                self._refuse(impossible, data[i], cause, remedy)

    def times(self, times: Array) -> None:
        model = self.model
        first, remedy = self.rows[times.argmin()], f"Give the model 'start: {times.min():g}'"
        if times.min() < model.start:
            cause = f"the time {times.min():g} is before the model's start, {model.start:g}"
            raise self.table.error(first, cause, f"{remedy}, or delete the row.")
        if model.start == 0 and times.min() >= max(_LATE_TIME, _LATE_SPANS * np.ptp(times)):
            cause = f"the data begin at time {times.min():g}, long after the model's start, 0"
            raise self.table.error(first, cause, f"{remedy}, or the time at which its initial values hold.")
        if model.kind != "map" or model.stages:
            return
        self._whole_steps(times)
        gap = np.diff(np.unique(times)).min(initial=np.inf)
        if self.calendar and self.calendar.origin and not self.settings.time_unit and 1 < gap < np.inf:
            raise StudyError(
                f"the dates are {gap:g} days or more apart, so the length of the map's step is not clear",
                "Add 'time_unit' with days, weeks, months or years.",
                key=("time",),
            )

    def _whole_steps(self, times: Array) -> None:
        steps, start = times - self.model.start, self.model.start
        between = np.abs(steps - np.rint(steps)) > ON_STEP
        cause = "the time {} lies between two steps of the map"
        self._refuse(between, times, cause, f"Use whole steps from the start, {start:g}.")

    def window(self, moments: Sequence[Array]) -> None:
        """The times of one ``at``, ``total`` or ``mean``, with NaN in the rows that do not use it."""
        start = self.model.start
        cause = f"this row reads the model at time {{}}, before its start, {start:g}"
        self._refuse(
            moments[0] < start, moments[0], cause, "Start the model earlier, or leave the cell empty."
        )
        cause = "the interval of this row ends at time {}, before it begins"
        self._refuse(moments[-1] < moments[0], moments[-1], cause, "Put the earlier time first.")
        for moment in moments if self.model.kind == "map" and not self.model.stages else ():
            self._whole_steps(moment)

    def lookups(self, trees: Iterable[Expr], times: Array) -> list[str]:
        """Notes on where lookups fill in for data, or may mix up separate runs."""
        notes, driving = [], file_lookups(trees)
        starting = [n.value for n in walk(self.model.initial.values()) if isinstance(n.value, FileLookup)]
        for table in dict.fromkeys([*driving, *starting]) if not self.settings.groups else ():
            if table.path != self.table.path or table.column in self.settings.observe:
                continue
            if table not in driving and _levels(table.y):
                raise StudyError(
                    f"'{table.column}' sets an initial value, but has {_levels(table.y)} values in the data",
                    f"If the rows are separate runs, add 'groups: {table.column}', or name their own column.",
                )
            notes += treatment_notes(table.column, table.y) * bool(self.model.states)
        for table in driving:
            if self.calendar and table.calendar and table.calendar != self.calendar:
                raise StudyError(
                    f"dates are counted in {self.calendar}, but those of a lookup in {table.calendar}",
                    "Give the fit and the lookup the same 'origin' and 'time_unit'.",
                    key=("time",),
                )
            if len(times) and (
                times.min() < table.x[0] or times.max() > table.x[-1] + (self.model.kind == "map")
            ):
                notes.append(
                    f"The data reach beyond the lookup from '{table.path.name}', "
                    f"which covers the times from {table.x[0]:g} to {table.x[-1]:g} only."
                )
            gaps = times[(times < times.max(initial=-np.inf)) & ~np.isin(times, table.x)]
            if table.path == self.table.path and len(gaps):
                notes.append(
                    f"A lookup bridges empty cells of the data, the first at time {gaps.min():g}, in the column "
                    f"'{table.column}'.{self.table.codes_hint}"
                )
        return notes
