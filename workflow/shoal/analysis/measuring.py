"""Analyses that take measures, which may be means over random runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from shoal import limits
from shoal.analysis.base import Analysis
from shoal.analysis.fields import Count
from shoal.analysis.measures import estimate
from shoal.analysis.result import Columns
from shoal.errors import under
from shoal.expression.tree import Expr
from shoal.model.blueprint import Blueprint
from shoal.solvers.sample import Sample
from shoal.solvers.system import Changes, System

BAND_CAPTION = "A band reaches two standard errors to each side of the mean."


class Measuring(Analysis):
    """The keys of the analyses that take measures."""

    runs: Count | None = None
    """Each measure is the mean of so many random runs, with the same draws at every point, and `se.NAME` is its
    standard error. The mean of a condition is the share of runs in which it holds."""
    draws_from: str | None = None
    """A `fit` with `draws`. Each run takes one joint draw of its estimates, and of its last states if it has
    `process_noise`. By default `runs` is then the number of draws."""

    def system(self, blueprint: Blueprint) -> System:
        system = super().system(blueprint)
        if self.runs is None:
            return system
        self.check_runs(1)
        return replace(system, sample=Sample(self.runs))

    def check_runs(self, points: int) -> None:
        if self.runs:
            with under("runs"):
                limits.RUNS.check(self.runs * points)

    def with_errors(self, names: Iterable[str]) -> list[str]:
        """The columns of these measures, each followed by that of its standard error if it is a mean."""
        return [prefix + key for key in names for prefix in (("", "se.") if self.runs else ("",))]

    def columns(
        self, system: System, measures: Mapping[str, Expr], changes: Changes, cells: int
    ) -> tuple[Columns, dict[int, str]]:
        """The columns that ``with_errors`` names, and the cells that failed."""
        values, errors, failures = estimate(system, list(measures.values()), changes, cells)
        columns = [column for pair in zip(values, errors, strict=True) for column in pair]
        return dict(zip(self.with_errors(measures), columns if self.runs else values, strict=True)), failures

    def error_band(self, key: str) -> list[dict[str, Any]]:
        """The layer for the standard error of a column, if it has one."""
        band = {"kind": "band", "low": f"{key} - 2*se.{key}", "high": f"{key} + 2*se.{key}", "label": ""}
        return [band] if self.runs and key.isidentifier() else []
