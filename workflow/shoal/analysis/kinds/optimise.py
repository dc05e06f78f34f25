"""The best values of parameters."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal.analysis.base import Stage, check_columns
from shoal.analysis.batch import OK, status_column
from shoal.analysis.fields import Measure, Within
from shoal.analysis.means import CLEAR
from shoal.analysis.measures import check_measure, check_measures, sides_of
from shoal.analysis.measuring import BAND_CAPTION, Measuring
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.self_check import measure_notes, noise_notes
from shoal.errors import AnalysisError, StudyError, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr, all_of
from shoal.numerics.optimum import Box, default_scan, refine, scan_box, separate
from shoal.solvers.system import System

EXCLUDED = "a condition of 'subject_to' does not hold"
# A scan that finds a constant objective is made this many times finer, since it may have missed a narrow peak.
_CLOSER = 32
# With runs, the default scan has this many times fewer points: each costs far more, and a mean has no narrow peak.
_COARSER = 10
# The objective's range is measured from this quantile of the scan, so that one very low value does not inflate it.
_RANGE_QUANTILE = 0.05
# Values that differ by this share are equal but for rounding. They form a plateau if they span this share of the box.
_TIE, _NARROWEST_PLATEAU = 1e-12, 1e-3


class Optimise(Measuring):
    """The best values, from a scan whose peaks are refined. The table `optima` lists the best and its rivals."""

    stage: ClassVar[Stage] = "optimise"
    offers: ClassVar[str | None] = "best"

    maximise: Measure | None = None
    """The measure to make as large as possible."""
    minimise: Measure | None = None
    """The measure to make as small as possible."""
    within: Within
    """The parameters or initial values to choose, with their bounds."""
    subject_to: list[Measure] = []
    """Conditions that must hold, such as `trough(N) >= 100`. With `runs`, each side of a comparison is a mean, so
    `(trough(N) < 100) <= 0.05` allows a fall below 100 in 5% of the runs."""
    measures: dict[str, Measure] = {}
    """Further measures by name: columns of the profile, and summary keys with their values at the optimum."""
    scan: int | None = Field(None, ge=9, le=1_000_000)
    """The number of evenly spread points to scan: by default 2001 for one parameter, and up to 10 000;
    with `runs`, a tenth of that."""

    @property
    def _objective(self) -> Expr:
        objective = self.minimise if self.maximise is None else self.maximise
        if objective is None or (self.maximise is not None and self.minimise is not None):
            raise StudyError("an optimisation needs one objective", "Give either 'maximise' or 'minimise'.")
        return objective

    def measured(self) -> list[Expr]:
        return [self._objective, *self.subject_to, *self.measures.values()]

    def check(self, system: System) -> None:
        objective = self._objective
        with under("minimise" if self.maximise is None else "maximise"):
            check_measure(system, objective)
        with under("subject_to"):
            check_measures(system, dict(enumerate(self.subject_to)))
        with under("measures"):
            check_measures(system, self.measures)
        check_columns([*self.outline(system).columns, "on_bound", "rivals"])

    def outline(self, system: System) -> Outline:
        objective, measures = self.with_errors(["objective"]), self.with_errors(self.measures)
        summary = [*objective, *(f"best.{key}" for key in self.within), *measures, "on_bound", "rivals"]
        columns = [*self.within, *objective, *measures]
        return Outline([*columns, "status"], summary, {"optima": columns})

    def _allowed(self, system: System, points: Array) -> Array:
        """The nearest points at which the model can run: a transit time, for one, is a whole number of steps."""
        return system.blueprint.snapped(points, self.within, system.stepping)

    def _table(self, system: System, points: Array, extra: dict[str, Expr]) -> Columns:
        changes = dict(zip(self.within, self._allowed(system, points).T, strict=True))
        sides, holds = sides_of(system, all_of(self.subject_to))
        compared = {f"$side {i}": side for i, side in enumerate(sides)}
        measures = {"objective": self._objective, **extra}
        columns, failures = self.columns(system, measures | compared, changes, len(points))
        allowed = holds([columns[key] for key in compared])
        failures = dict.fromkeys(np.flatnonzero(allowed == 0).tolist(), EXCLUDED) | failures
        for key in self.with_errors(["objective"]):
            columns[key] = np.where(np.abs(allowed) > 0, columns[key], np.nan)
        return {
            **changes,
            **{key: columns[key] for key in self.with_errors(measures)},
            "status": status_column(failures, len(points)),
        }

    def run(self, system: System) -> Result:
        sign = -1.0 if self.maximise is None else 1.0
        box, random = Box(*np.array(list(self.within.values())).T), np.random.default_rng(self.seed)

        def height(points: Array) -> Array:
            return sign * self._table(system, points, {})["objective"]

        scan = scan_box(box, self.scan or default_scan(box) // (_COARSER if self.runs else 1), random)
        profile = self._table(system, scan.points, self.measures)
        level = len(np.unique(profile["objective"])) <= 2 and profile["status"][0] in (OK, EXCLUDED)
        if self.scan is None and level:  # look more closely
            scan = scan_box(box, _CLOSER * len(scan.points), random)
            profile = self._table(system, scan.points, self.measures)
        values = sign * profile["objective"]
        if np.isnan(values).all():
            raise AnalysisError(
                f"the objective has no value at any of {len(values):,} points; at the first, {profile['status'][0]}",
                "Check the measure, the conditions and the bounds.",
            )
        points, heights = refine(height, box, scan, values, random, rough=bool(self.runs))
        points = self._allowed(system, points)
        value_range = heights[0] - np.nanquantile(values, _RANGE_QUANTILE)
        # The mean of counts or of a condition is jagged, and a dip within its error parts no rivals.
        noise = (
            CLEAR * np.nan_to_num(self._table(system, points[:1], {})["se.objective"][0]) if self.runs else 0
        )
        apart = separate(height, points, heights, value_range, noise)
        optima = self._table(system, points[apart], self.measures)
        del optima["status"]
        best = dict(zip(self.within, points[0].tolist(), strict=True))
        bound = [key for key, value in best.items() if value in self.within[key]]
        summary = {
            **{key: optima[key][0] for key in self.with_errors(["objective"])},
            **{f"best.{key}": value for key, value in best.items()},
            **{key: optima[key][0] for key in self.with_errors(self.measures)},
            "on_bound": bool(bound),
            "rivals": len(optima["objective"]) - 1,
        }
        ties = values >= heights[0] - _TIE * max(abs(heights[0]), value_range)
        as_good = box.shares(self._allowed(system, scan.points[ties]))
        notes = [
            *(
                f"The optimum is on a bound, {key} = {best[key]:g}"
                + ("." if best[key] == 0 else ": a wider interval may hold a better one.")
                for key in bound
            ),
            *self._rival_notes(optima),
            *self._plateau_notes(box, as_good, len(optima["objective"])),
            *_failure_notes(profile),
            *measure_notes(system, {"objective": self._objective, **self.measures}, best, 1),
            *noise_notes(system, "the optimum", self._objective, best),
        ]
        return Result(profile, summary, more={"optima": optima}, notes=notes)

    def _rival_notes(self, optima: Columns) -> list[str]:
        count, values = len(optima["objective"]) - 1, optima["objective"]
        if not count:
            return []
        place = ", ".join(f"{key} = {optima[key][1]:.6g}" for key in self.within)
        rivals = "a rival" if count == 1 else f"at least {count} rivals"
        return [
            f"The optimum has {rivals}: another local optimum, at {place}, "
            f"gives {values[1]:.6g} against {values[0]:.6g}."
        ]

    def _plateau_notes(self, box: Box, level: Array, optima: int) -> list[str]:
        if len(level) <= optima + 2 or np.ptp(level, axis=0).max() < _NARROWEST_PLATEAU:
            return []
        ends = zip(self.within, box.at(level.min(axis=0)), box.at(level.max(axis=0)), strict=True)
        spans = " and ".join(f"{key} from {low:.4g} to {high:.4g}" for key, low, high in ends)
        return [f"The optimum is not unique: points with {spans} are as good."]

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        names = list(self.within)
        best = {"kind": "points", "from": f"{name}.optima"}
        if len(names) == 2:
            axes = {"x": names[0], "y": names[1]}
            return {
                name: {
                    "layers": [{"kind": "heatmap", "from": name, **axes, "colour": "objective"}, best | axes]
                }
            }
        profile = {"kind": "lines" if len(names) == 1 else "points", "from": name}
        panels = [
            {"layers": [layer | {"x": key, "y": "objective"} for layer in (profile, best)]} for key in names
        ]
        if self.runs and len(names) == 1:
            (band,) = self.error_band("objective")
            layers = [band | {"from": name, "x": names[0]}, *panels[0]["layers"]]
            return {name: {"caption": BAND_CAPTION, "layers": layers}}
        return {name: panels[0] if len(panels) == 1 else {"panels": panels}}


def _failure_notes(profile: Columns) -> list[str]:
    status = profile["status"]
    failed = status[np.isnan(profile["objective"]) & (status != EXCLUDED)]
    if not len(failed):
        return []
    return [
        f"The objective has no value at {len(failed):,} of {len(status):,} scanned points. At the first, {failed[0]}."
    ]


KIND = Optimise
