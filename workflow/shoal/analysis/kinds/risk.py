"""The probability of an event, from many runs with noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import WithJsonSchema

from shoal.analysis.batch import OK, status_column
from shoal.analysis.fields import read_with
from shoal.analysis.measures import READINGS
from shoal.analysis.random_runs import RandomRuns
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.scope import Scope
from shoal.analysis.self_check import repeats, sample_size
from shoal.analysis.step_bias import bias_notes
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr, is_condition, walk
from shoal.solvers.discrete import ON_STEP
from shoal.solvers.request import END, Outcome, Probe
from shoal.solvers.runs import run_model
from shoal.solvers.system import Changes, System

_FAN_RUNS = 10_000
_NORMAL_QUANTILE = 1.959963984540054


def _event(raw: object, scope: Scope) -> Expr:
    for call in walk([scope.parse(raw)]):
        if (
            call.op == "call"
            and call.value in READINGS
            and call.value not in scope.blueprint.namespace.lookups
        ):
            raise StudyError(
                f"an event is tested at every step, so it cannot hold {call.value}(...)",
                "Write a condition such as N < 100, or N < 100 and time >= 50.",
            )
    return scope.formula(raw)


class Risk(RandomRuns):
    """The share of runs in which an event has happened by each time, with Wilson's 95% interval.

    The table `fan` has the median and the 5, 25, 75 and 95% points of the runs, as `median.NAME`, `q05.NAME`.
    """

    takes_steps: ClassVar[bool] = True

    event: Annotated[Expr, read_with(_event), WithJsonSchema({"title": "condition", "type": "string"})]
    """A condition on the states, variables and time, such as `N < 100`."""

    def watched(self) -> list[Expr]:
        return [self.event]

    def check(self, system: System) -> None:
        self.times(system)
        if not is_condition(system.stepped.inline([self.event])[0]):
            raise StudyError(
                "the event is not a condition", "Write a comparison, such as N < 100.", key=("event",)
            )

    def outline(self, system: System) -> Outline:
        columns = ["probability", "lower", "upper"]
        return Outline(["time", *columns], [*columns, "runs", "failed"], {"fan": self.fan_outline(system)})

    def _first_times(self, system: System, changes: Changes, cells: int) -> Outcome:
        """Infinite where the event does not happen. A run stops at it, so a later failure does not matter."""
        probe = Probe("first_time", system.stepped.inline([self.event])[0], END, END)
        return run_model(system.stepped, system.values(changes), cells, [probe])

    def failures(self, system: System, changes: Changes, cells: int) -> Mapping[int, str]:
        return system.by_group(self._first_times, changes, cells, 1).failures

    def _happens(self, system: System, changes: Changes, cells: int) -> list[Array]:
        (first,) = system.by_group(self._first_times, changes, cells, 1).values
        return [np.where(np.isnan(first), np.nan, np.isfinite(first))]

    def compute(self, system: System, cells: range) -> Columns:
        """Counts only, so that memory does not grow with the number of runs."""
        times = self.times(system)
        (first,), failures, _ = system.by_group(self._first_times, self.changes(system, cells), len(cells), 1)
        rows = np.searchsorted(
            times, first[np.isfinite(first)] - ON_STEP * system.stepped.dt * (system.stepped.kind == "map")
        )
        return {
            "events": np.bincount(rows, minlength=len(times)),
            "failed": np.array([len(failures)]),
            "status": status_column({0: failures[min(failures)]} if failures else {}, 1),
        }

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        times, notes = self.times(system), []
        events, failed, why = np.zeros(len(times), dtype=np.int64), 0, OK
        for part in parts:
            events, failed = events + part["events"], failed + int(part["failed"][0])
            why = part["status"][0] if why == OK else why
        cause = f"{failed:,} of {self.runs:,} runs failed before the event could happen; in the first, {why}"
        self.check_failed(system, failed, cause)
        if failed:
            notes.append(f"{cause}. They count as no event in 'probability', and as events in 'upper'.")
        events = np.cumsum(events)
        table = {
            "probability": events / self.runs,
            "lower": _wilson(events, self.runs, -1),
            "upper": _wilson(events + failed, self.runs, 1),
        }
        summary = {key: column[-1] for key, column in table.items()} | {"runs": self.runs, "failed": failed}
        fan, remarks, alike = self.fan_table(system, _FAN_RUNS)
        remarks += bias_notes(system, ["the probability"], self._happens, partial(self.first_runs, system))
        if alike:
            remarks.append(
                "All runs of the fan are alike. Add noise to the model, or uncertain parameters with 'within'."
            )
        return Result(
            {"time": times, **table}, summary, more={"fan": fan}, notes=notes + remarks + self._doubts(system)
        )

    def _doubts(self, system: System) -> list[str]:
        """Whether the first runs end alike when they are repeated more strictly."""
        cells = sample_size(self.runs)
        changes = self.first_runs(system, cells)
        if not (others := repeats(system, changes)):
            return []
        first, *again = (
            np.isfinite(system.by_group(self._first_times, own, cells, 1).values[0])
            for own in (changes, *others)
        )
        if not (changed := np.count_nonzero((np.array(again) != first).any(axis=0))):
            return []
        return [
            f"Of {cells} runs that were repeated more strictly, {changed} ended otherwise, so the probability may be "
            "off by that share. Lower 'rtol'. If that does not help, the runs are chaotic, and the errors even out."
        ]

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        chance = {
            "title": "The probability that the event has happened",
            "caption": "The band is the 95% interval that the number of runs allows.",
            "from": name,
            "x": "time",
            "y_label": "Probability",
            "y_range": [0, None],
            "layers": [
                {"kind": "band", "low": "lower", "high": "upper", "label": ""},
                {"kind": "lines", "y": "probability"},
            ],
        }
        return {name: chance, **self.fan_figure(name, system)}


def _wilson(events: NDArray[np.int64], runs: int, side: int) -> Array:
    z = _NORMAL_QUANTILE
    end = (events + z * z / 2 + side * z * np.sqrt(events * (runs - events) / runs + z * z / 4)) / (
        runs + z * z
    )
    return np.where(events == (0 if side < 0 else runs), events / runs, end)


KIND = Risk
