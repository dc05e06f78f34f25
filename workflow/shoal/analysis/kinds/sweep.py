"""Measures over a grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from shoal.analysis.base import check_columns
from shoal.analysis.batch import Batched, failure_notes, status_column
from shoal.analysis.fields import Measure, Over
from shoal.analysis.measures import check_measures
from shoal.analysis.measuring import BAND_CAPTION, Measuring
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.self_check import grid_sample, measure_notes
from shoal.errors import under
from shoal.expression.tree import Expr
from shoal.numerics import grids
from shoal.solvers.system import System


class Sweep(Batched, Measuring):
    """Measures at every point of a grid. A point that fails is labelled, and the rest are finished."""

    over: Over
    """Parameters, or states for their initial values, with grids. Their product is swept."""
    measures: dict[str, Measure] = Field(min_length=1)
    """The columns to compute, by name."""

    def measured(self) -> list[Expr]:
        return list(self.measures.values())

    def check(self, system: System) -> None:
        self.check_runs(self.cell_count(system))
        with under("measures"):
            check_columns(self.outline(system).columns)
            check_measures(system, self.measures)

    def outline(self, system: System) -> Outline:
        return Outline([*self.over, *self.with_errors(self.measures), "status"])

    def cell_count(self, system: System) -> int:
        return grids.cell_count(self.over)

    def row_grid(self) -> list[int]:
        return [len(grid) for grid in self.over.values()]

    def compute(self, system: System, cells: range) -> Columns:
        points = grids.product(self.over, cells)
        columns, failures = self.columns(system, self.measures, points, len(cells))
        return {**points, **columns, "status": status_column(failures, len(cells))}

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        notes = measure_notes(system, self.measures, *grid_sample(self.over, self.chunk))
        return Result(parts, notes=failure_notes(parts) + notes)

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        axes = sorted(self.over, key=lambda key: len(self.over[key]) == 1)
        x, *others = [key for key in axes if len(self.over[key]) > 1] or axes[:1]
        panels: list[dict[str, Any]]
        if len(others) == 1 and len(self.over[others[0]]) > 6:
            panels = [
                {"kind": "heatmap", "from": name, "x": x, "y": others[0], "colour": key}
                for key in self.measures
            ]
        else:
            by: dict[str, Any] = {"by": others} if others else {}
            panels = [{"kind": "lines", "from": name, "x": x, "y": key, **by} for key in self.measures]
            if self.runs:
                panels = [
                    {
                        "from": name,
                        "x": x,
                        **by,
                        "layers": [*self.error_band(key), {"kind": "lines", "y": key}],
                    }
                    for key in self.measures
                ]
                return {name: {"caption": BAND_CAPTION, "panels": panels}}
        return {name: panels[0] if len(panels) == 1 else {"panels": panels}}


KIND = Sweep
