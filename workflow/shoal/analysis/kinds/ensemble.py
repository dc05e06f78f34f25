"""The distribution of measures over many random runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal import limits
from shoal.analysis.base import check_columns, swept_columns
from shoal.analysis.batch import OK, status_column
from shoal.analysis.fields import Measure, Whole
from shoal.analysis.measures import NOT_FINITE, check_measures, measure
from shoal.analysis.random_runs import MOST_PANELS, QUANTILES, RandomRuns
from shoal.analysis.result import Columns, Outline, Result, runs_in
from shoal.analysis.self_check import measure_notes, sample_size
from shoal.analysis.step_bias import mean_bias_notes
from shoal.errors import under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.solvers.system import Changes, System

_LEVELS = ("median", "q05", "q95")
_STATISTICS = ("mean", "se", "sd", *_LEVELS, "count")


class Ensemble(RandomRuns):
    """Measures of many random runs, with a row for each run.

    For each measure the summary has `mean.NAME` with its standard error `se.NAME`, `sd.NAME`, `median.NAME`,
    `q05.NAME` and `q95.NAME`. They are those of the `count.NAME` runs in which it has a value. The table
    `statistics` has the same with a row for each measure. The table `fan` has
    the mean, the median and the 5, 25, 75 and 95% points over time, under the same prefixes.
    """

    listed: ClassVar[str | None] = "statistics"
    chunk: ClassVar[int] = 65_536
    fan_columns: ClassVar[tuple[str, ...]] = (*QUANTILES, "mean")

    measures: dict[str, Measure] = Field(min_length=1)
    """The columns to compute, by name. The mean of a condition is the share of runs in which it holds."""
    fan: Whole = 1000
    """How many of the first runs are repeated for the table `fan`, which needs `until`; 0 for no such table."""

    def measured(self) -> list[Expr]:
        return list(self.measures.values())

    def watched(self) -> list[Expr]:
        return self.measured()

    def _has_fan(self, system: System) -> bool:
        return self.fan > 0 and system.until is not None and bool(self.shown(system))

    def check(self, system: System) -> None:
        with under("measures"):
            check_columns(self.outline(system).columns)
            check_measures(system, self.measures)
        if self._has_fan(system):
            rows = len(self.fan_times(system))
            with under("fan"):
                limits.TABLE_VALUES.check(min(self.fan, self.runs) * rows * len(self.shown(system)))

    def outline(self, system: System) -> Outline:
        return Outline(
            ["run", *swept_columns(system, self.within), *self.measures, "status"],
            [*(f"{word}.{key}" for key in self.measures for word in _STATISTICS), "runs", "failed"],
            {"statistics": ["measure", *_STATISTICS]}
            | ({"fan": self.fan_outline(system)} if self._has_fan(system) else {}),
        )

    def row_grid(self) -> list[int]:
        return [self.runs]

    def failures(self, system: System, changes: Changes, cells: int) -> Mapping[int, str]:
        found = measure(system, self.measured(), changes, cells).failures
        return {cell: why for cell, why in found.items() if why != NOT_FINITE}

    def compute(self, system: System, cells: range) -> Columns:
        changes = self.changes(system, cells) | self.like_a_chunk()
        values, failures, _ = measure(system, self.measured(), changes, len(cells))
        return {
            "run": np.arange(cells.start, cells.stop) + 1,
            **dict(
                zip(swept_columns(system, self.within), map(changes.__getitem__, self.within), strict=True)
            ),
            **dict(zip(self.measures, values, strict=True)),
            "status": status_column(failures, len(cells)),
        }

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        failed, why = _failures(parts)
        cause = f"{failed:,} of {self.runs:,} runs failed; in the first, {why}"
        self.check_failed(system, failed, cause)
        notes = [f"{cause}. The summary leaves them out, which may bias it."] * bool(failed)
        summary: dict[str, float] = {}
        for key in self.measures:  # one column at a time, to bound memory
            found = _statistics(np.concatenate([_present(part[key]) for part in parts]))
            summary |= {f"{word}.{key}": found[word] for word in _STATISTICS}
            if (count := found["count"]) < self.runs - failed:
                notes.append(
                    f"'{key}' has no value in {self.runs - count:,} of {self.runs:,} runs, as when a first_time does "
                    "not come before the end."
                    + f" Its mean and other statistics are those of the other {count:,} runs only."
                    * bool(count)
                )
        if all(summary[f"sd.{key}"] == 0 for key in self.measures):
            notes.append(
                "Every measure is the same in all runs. If that is not expected, add noise to the model, or "
                "uncertain parameters with 'within'."
            )
        statistics = {word: [summary[f"{word}.{key}"] for key in self.measures] for word in _STATISTICS}
        more: dict[str, Mapping[str, Any]] = {"statistics": {"measure": list(self.measures), **statistics}}
        if self._has_fan(system):
            more["fan"], remarks, _ = self.fan_table(system, self.fan)
            notes += remarks
        cells = sample_size(self.runs)
        notes += measure_notes(system, self.measures, self.first_runs(system, cells), cells)
        notes += mean_bias_notes(system, self.measures, partial(self.first_runs, system))
        return Result(parts, summary | {"runs": self.runs, "failed": failed}, more=more, notes=notes)

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        panels = [{"kind": "histogram", "from": name, "x": key} for key in [*self.measures][:MOST_PANELS]]
        histograms = {
            "y_label": "Share of runs",
            "y_range": [0, None],
            "panels": panels,
        }
        return {name: histograms, **(self.fan_figure(name, system) if self._has_fan(system) else {})}


def _failures(parts: Sequence[Columns]) -> tuple[int, str]:
    """The number of runs that failed, and why the first did. A measure such as 0/0 is only empty."""
    failed, first = 0, ""
    for part in parts:
        for why, length in zip(*runs_in(part["status"]), strict=True):
            if why not in (OK, NOT_FINITE):
                failed, first = failed + int(length), first or why
    return failed, first


def _present(values: Array) -> Array:
    return values[~np.isnan(values)]


def _statistics(values: Array) -> dict[str, float]:
    """It reorders the values."""
    if not (count := len(values)):
        return dict.fromkeys(_STATISTICS, math.nan) | {"count": 0}
    alike, size = values.min() == values.max(), max(-values.min(), values.max())
    scale = math.ldexp(1, math.frexp(size)[1] - 1)  # a power of two, so that squares cannot overflow
    mean = values[0] if alike else (values / scale).mean() * scale
    sd = math.nan if count == 1 else 0.0 if alike else (values / scale).std(ddof=1) * scale
    levels = np.quantile(values, [QUANTILES[word] for word in _LEVELS], overwrite_input=True)
    moments = {"mean": mean, "se": sd / math.sqrt(count), "sd": sd, "count": count}
    return moments | dict(zip(_LEVELS, levels, strict=True))


KIND = Ensemble
