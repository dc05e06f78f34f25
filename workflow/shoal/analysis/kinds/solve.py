"""Where a measure is zero."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal.analysis.base import Stage, check_columns
from shoal.analysis.batch import failure_notes, status_column
from shoal.analysis.fields import Measure, WithinOne
from shoal.analysis.means import CLEAR
from shoal.analysis.measures import (
    check_measure,
    check_measures,
    estimate,
    is_estimated,
    measure,
    readings_in,
)
from shoal.analysis.measuring import BAND_CAPTION, Measuring
from shoal.analysis.readings.stochastic_growth import is_near_zero
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.self_check import measure_notes, noise_notes
from shoal.errors import AnalysisError, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.numerics.roots import find_roots
from shoal.numerics.scan import scan_axis
from shoal.solvers.system import System

# With runs, each point costs far more, and a mean has no narrow dip.
_SCAN_OF_MEANS = 101


class Solve(Measuring):
    """Every root in an interval, its ends included. The table `profile` holds the scan that found them."""

    stage: ClassVar[Stage] = "optimise"

    zero: Measure
    """The measure that is to be zero."""
    within: WithinOne
    """One parameter or initial value, with the interval to search."""
    measures: dict[str, Measure] = {}
    """Further measures by name: columns with their values at each root, and summary keys for the lowest."""
    scan: int = Field(1001, ge=3, le=1_000_000)
    """The number of evenly spread points to scan; with `runs`, 101 by default."""

    def measured(self) -> list[Expr]:
        return [self.zero, *self.measures.values()]

    def check(self, system: System) -> None:
        with under("zero"):
            check_measure(system, self.zero)
        with under("measures"):
            check_measures(system, self.measures)
            check_columns([*self.measures, "root", "count"])
            check_columns([*self.measures, *self.within])
        check_columns([*self.within, "residual", "status"])

    def outline(self, system: System) -> Outline:
        profile = [*self.within, *self.with_errors(["residual"]), "status"]
        summary = [*self.with_errors(["root"]), "count", *self.with_errors(self.measures)]
        return Outline(self.with_errors([*self.within, *self.measures]), summary, {"profile": profile})

    def run(self, system: System) -> Result:
        ((key, (low, high)),) = self.within.items()

        def residual(points: Array) -> Array:
            return measure(system, [self.zero], {key: points}, len(points)).values[0]

        is_rough = any(map(is_estimated, readings_in([self.zero])))
        coarse = (self.runs or is_rough) and "scan" not in self.model_fields_set
        axis = scan_axis(low, high, _SCAN_OF_MEANS if coarse else self.scan)
        scanned, failures = self.columns(system, {"residual": self.zero}, {key: axis}, len(axis))
        values = scanned["residual"]
        if len(failures) == len(axis):
            raise AnalysisError(
                f"the measure has no value anywhere in the interval; at {key} = {low:g}, {failures[0]}",
                "Check the measure and the interval.",
            )
        profile = {key: axis, **scanned, "status": status_column(failures, len(axis))}
        roots, jumps, stretches = find_roots(residual, axis, values)
        if is_rough and len(jumps):
            is_root = is_near_zero(system, self.zero, {key: jumps}, len(jumps))
            roots, jumps = np.sort(np.r_[roots, jumps[is_root]]), jumps[~is_root]
        table: Columns = {key: roots}
        if self.runs and np.nan_to_num(scanned["se.residual"]).any():
            roots, errors, jumps = self._roots_of_mean(system, profile, roots, jumps)
            table = {key: roots, f"se.{key}": errors}
            stretches = [
                (a, b) for a, b in stretches if not np.interp((a + b) / 2, axis, scanned["se.residual"])
            ]
        elif self.runs:
            table[f"se.{key}"] = np.full(len(roots), 0.0 if self.runs > 1 else np.nan)
        table |= {name: np.empty(0) for name in self.with_errors(self.measures)}
        if len(roots) and self.measures:
            table |= self.columns(system, self.measures, {key: roots}, len(roots))[0]
        lowest = {name: column[0] if len(roots) else None for name, column in table.items()}
        # The measure is checked beside a root, since a root is often just where the outcome changes.
        beside = axis[np.unique(np.clip(np.searchsorted(axis, roots)[:, None] + [-2, 1], 0, len(axis) - 1))]
        notes = [
            *(f"The measure is zero all the way from {key} = {a:.6g} to {b:.6g}." for a, b in stretches[:5]),
            *(f"At {key} = {x:.6g} the measure jumps across zero, which is no root." for x in jumps[:5]),
            *failure_notes([profile]),
            *measure_notes(system, {"zero": self.zero}, {key: beside}, len(beside)),
            *measure_notes(system, self.measures, {key: roots}, len(roots)),
            *(noise_notes(system, "the root", self.zero, {key: roots[0]}) if len(roots) else []),
        ]
        if not len(roots) and not len(jumps):
            notes.insert(
                0,
                f"There is no root for {key} from {low:g} to {high:g}: the measure lies between "
                f"{np.nanmin(values):.6g} and {np.nanmax(values):.6g} there. Try a wider interval.",
            )
        root = dict(zip(self.with_errors(["root"]), map(lowest.pop, self.with_errors([key])), strict=True))
        summary = {**root, "count": len(roots), **lowest}
        return Result(table, summary, more={"profile": profile}, notes=notes)

    def _roots_of_mean(
        self, system: System, profile: Columns, roots: Array, jumps: Array
    ) -> tuple[Array, Array, Array]:
        """The roots, their standard errors, and the jumps that remain.

        The mean of counts or of a condition moves in small steps, so a jump within its error is a root. Roots are one
        unless the mean is clearly not zero between them.
        """
        (key,) = self.within
        points = np.concatenate([roots, jumps])
        (values,), (errors,), _ = estimate(system, [self.zero], {key: points}, len(points))
        is_root = (np.arange(len(points)) < len(roots)) | (np.abs(values) <= CLEAR * errors)
        order = np.flatnonzero(is_root)[np.argsort(points[is_root])]
        clear = np.abs(profile["residual"]) > CLEAR * profile["se.residual"]
        x, y = (np.r_[np.nan, profile[column][clear], np.nan] for column in (key, "residual"))
        gaps, firsts, counts = np.unique(
            np.searchsorted(x[1:-1], points[order]), return_index=True, return_counts=True
        )
        middles = order[firsts + counts // 2]
        slopes = np.where(y[gaps] * y[gaps + 1] < 0, np.diff(y)[gaps] / np.diff(x)[gaps], np.nan)
        return points[middles], errors[middles] / np.abs(slopes), points[~is_root]

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        (key,) = self.within
        profile = {"kind": "lines", "from": f"{name}.profile", "x": key, "y": "residual"}
        bands = [band | {"from": profile["from"], "x": key} for band in self.error_band("residual")]
        layers = [*bands, profile, {"kind": "points", "from": name, "x": key, "y": "0"}]
        return {name: {"layers": layers} | ({"caption": BAND_CAPTION} if bands else {})}


KIND = Solve
