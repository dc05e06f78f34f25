"""What `risk` and `ensemble` share: the runs and their draws, and the fan of their paths."""

from __future__ import annotations

import math
import zlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from shoal import limits
from shoal.analysis.base import end_of_run
from shoal.analysis.batch import Batched
from shoal.analysis.fields import Count, Positive, Quantities, Within
from shoal.analysis.means import PILOT_RUNS, PILOT_SHARE
from shoal.analysis.result import Columns
from shoal.errors import AnalysisError, StudyError, under
from shoal.expression.evaluate import OPERATIONS, Array
from shoal.expression.functions import RUN
from shoal.expression.tree import Expr, is_condition, name, names_in
from shoal.model.blueprint import Blueprint
from shoal.numerics import grids
from shoal.solvers.sample import Sample
from shoal.solvers.solve import LIKE
from shoal.solvers.system import Changes, System
from shoal.solvers.underflow import Underflow

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
MOST_PANELS = 12
_FAN_ROWS, _FAN_DEFAULTS = 200, 4
_MOST_ROWS = 10_000
# With a larger share of failed runs, the rest are no fair sample.
_MOST_FAILED = 0.01
# So many failures among so many first runs come once in 20,000 analyses that are within that share.
_HOPELESS, _MOST_TRIED = 6, 64
# By default an adaptive run is cut into at most this many intervals, enough to draw a smooth curve.
_DEFAULT_INTERVALS = 500


class RandomRuns(Batched):
    """The keys of the analyses in which each cell is one random run."""

    fan_columns: ClassVar[tuple[str, ...]] = tuple(QUANTILES)

    runs: Count = 10_000
    """The number of runs."""
    within: Within = {}
    """Parameters or initial values that each run draws once, evenly and independently, between bounds."""
    draws_from: str | None = None
    """A `fit` with `draws`. Each run takes one joint draw of its estimates, and of its last states if it has
    `process_noise`."""
    every: Positive | None = None
    """The time between rows: by default one step, or for the adaptive method about 1/500 of the run."""
    keep: Quantities = ()
    """The states and variables of the fan chart; by default those in the event or the measures."""

    @abstractmethod
    def watched(self) -> list[Expr]:
        """What is read from each run."""

    def system(self, blueprint: Blueprint) -> System:
        with under("runs"):
            limits.RUNS.check(self.runs)
        return replace(super().system(blueprint), sample=Sample(self.runs))

    def cell_count(self, system: System) -> int:
        return self.runs

    def changes(self, system: System, cells: range) -> dict[str, Array]:
        assert system.sample is not None
        changes = system.sample.changes(np.arange(cells.start, cells.stop))
        points = np.empty((len(cells), len(self.within)))
        for i, (key, (low, high)) in enumerate(self.within.items()):
            # No step has the time minus infinity, so these draws are independent of the model's noise.
            seed, time, stream = np.array([self.seed, -np.inf, zlib.crc32(key.encode())])
            with np.errstate(over="ignore"):
                shares = OPERATIONS["random"](seed, changes[RUN.value], time, stream)
            points[:, i] = low + (high - low) * shares
        points = system.blueprint.snapped(points, self.within, system.stepping)
        return changes | dict(zip(self.within, points.T, strict=True))

    def like_a_chunk(self) -> dict[str, Array]:
        """The change with which any part of the runs shares one kernel."""
        return {LIKE: np.asarray(min(self.runs, self.chunk))}

    def first_runs(self, system: System, count: int) -> dict[str, Array]:
        return self.changes(system, range(count)) | self.like_a_chunk()

    @abstractmethod
    def failures(self, system: System, changes: Changes, cells: int) -> Mapping[int, str]:
        """Why each of these runs that fails does so."""

    def parts(self, system: System, shard: int = 0, shards: int = 1) -> Iterator[Columns]:
        """A run that passes the limit on events takes long, so the first runs are tried before the rest."""
        failed: list[str] = []
        tried = min(self.runs // PILOT_SHARE, _MOST_TRIED) if system.stepped.jumps else 0
        for end in range(PILOT_RUNS, tried + 1, PILOT_RUNS):
            changes = self.changes(system, range(end - PILOT_RUNS, end)) | self.like_a_chunk()
            failed += [why for _, why in sorted(self.failures(system, changes, PILOT_RUNS).items())]
            if len(failed) >= _HOPELESS:
                raise AnalysisError(
                    f"{len(failed)} of the first {end} runs failed; in the first, {failed[0]}"
                )
        return super().parts(system, shard, shards)

    def check_failed(self, system: System, failed: int, cause: str) -> None:
        if failed > _MOST_FAILED * self.runs:
            remedy = "Keep the states in range, as with max(0, ...), or end the runs earlier."
            raise AnalysisError(cause, "" if system.stepped.jumps else remedy)

    def times(self, system: System) -> Array:
        model, end = system.stepped, end_of_run(system)
        if math.isnan(end + (self.every or 0) + model.dt + model.start) or end == model.start:
            return np.array([model.start])
        span = end - model.start
        every = grids.round_step(span, _DEFAULT_INTERVALS)
        if model.kind == "map":
            every = model.dt * max(grids.round_step(span / model.dt, _MOST_ROWS), 1)
        if span / (self.every or every) > _MOST_ROWS + 1:
            raise StudyError(f"this gives more than {_MOST_ROWS:,} rows", "Lengthen it.", key=("every",))
        return grids.by_step(model.start, end, self.every or every)

    def fan_times(self, system: System) -> Array:
        times = self.times(system)
        return np.union1d(times[:: -(-len(times) // (_FAN_ROWS + 1))], times[-1])

    def shown(self, system: System) -> Sequence[str]:
        """The names of the fan."""
        model, trees = system.stepped, self.watched()
        named = [
            key
            for key in names_in(*trees)
            if not (key in model.variables and is_condition(model.inline([name(key)])[0]))
        ]
        for candidates in (self.keep, named, names_in(*model.inline(trees)), model.states):
            if found := [key for key in candidates if key in model.shown]:
                return found if self.keep else found[:_FAN_DEFAULTS]
        return []

    def fan_outline(self, system: System) -> list[str]:
        return ["time", *(f"{word}.{key}" for key in self.shown(system) for word in self.fan_columns)]

    def fan_table(self, system: System, most: int) -> tuple[Columns, list[str], bool]:
        """Quantiles over time of the first runs, notes on them, and whether those runs are all alike."""
        times = self.fan_times(system)
        cells, fan, lost = range(min(self.runs, most)), {"time": times}, 0
        shown = self.shown(system)
        alike = bool(shown) and not self.within and self.runs > 1
        for first in range(0, len(shown), _FAN_DEFAULTS):
            keys = shown[first : first + _FAN_DEFAULTS]
            records, failures = system.trajectories(
                [*map(name, keys)], times, self.changes(system, cells), len(cells)
            )
            failures = {cell: why for cell, why in failures.items() if not isinstance(why, Underflow)}
            sound, lost = np.setdiff1d(cells, list(failures)), len(failures)
            for key, plane in zip(keys, records, strict=True):
                kept = plane[sound] if len(sound) else plane
                alike &= bool((kept == kept[0]).all())
                with np.errstate(invalid="ignore", over="ignore"):
                    levels = dict(
                        zip(QUANTILES, np.quantile(kept, [*QUANTILES.values()], axis=0), strict=True)
                    )
                    levels["mean"] = kept.mean(axis=0)
                fan |= {f"{word}.{key}": levels[word] for word in self.fan_columns}
        return fan, [f"The fan leaves out {lost:,} runs that failed before their end."] * bool(lost), alike

    def fan_figure(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        shown = self.shown(system)[:MOST_PANELS]
        apart = {"split": "case"} if 1 < len(self.cases) * len(shown) <= MOST_PANELS else {}
        fan = {
            "title": "The spread of the runs",
            "caption": "The line is the median. The dark band holds half of the runs, and the light one 90%.",
            "panels": [{"kind": "fan", "from": name, "y": key, **apart} for key in shown],
        }
        return {f"{name}-fan": fan} if shown else {}
