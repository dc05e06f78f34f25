"""Equilibria and cycles followed along one parameter."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal.analysis.base import Analysis, check_columns
from shoal.analysis.fields import Count, WithinOne
from shoal.analysis.result import Columns, Outline, Result, as_columns, stack
from shoal.analysis.shown import shown_at, shown_names
from shoal.dynamics.conservation import running_total_notes
from shoal.dynamics.continuation.bifurcation_diagram import BifurcationDiagram, Curve
from shoal.dynamics.continuation.bifurcations import EVENTS
from shoal.dynamics.continuation.branch import Family
from shoal.dynamics.continuation.cycle_curve import CycleCurve
from shoal.dynamics.continuation.cycles import check_cycles, follow_cycles
from shoal.dynamics.fixed_points import check_autonomous, dominance
from shoal.dynamics.lags import check_lags
from shoal.dynamics.tolerances import LONGEST_PERIOD
from shoal.errors import StudyError, under
from shoal.solvers.system import System

# Those of the limit cycles' events that the summary has.
_CYCLE_EVENTS = ("fold", "flip")


class Continuation(Analysis):
    """How the attractor at the low end changes with a parameter, and the branches that take over from it.

    The column `curve` numbers them. The table `events` has the bifurcations alone, and `orbit` has every point of
    each cycle. The summary has `first.EVENT` and `count.EVENT`; `stable_until` and `lost_by`, the first event past
    which no branch is stable; and `end`, where the first curve ends. With `cycles`, there are also the tables
    `cycles` and `multipliers`, and the summary counts the events `cycle_fold` and `cycle_flip`.
    """

    listed: ClassVar[str | None] = "events"

    within: WithinOne
    """The parameter to vary, with its interval."""
    period: Count | None = None
    """For a map, the period of the cycle to follow; by default that of the attractor at the low end. A shorter
    cycle is followed through its doublings up to this period."""
    points: int = Field(100, ge=10, le=2000)
    """The least number of steps across the interval. Two events that undo each other within a step are missed."""
    cycles: bool = False
    """For an ODE, also follow the limit cycles that are born at each Hopf point."""

    def check(self, system: System) -> None:
        model, (key,) = system.model, self.within
        check_autonomous(model)
        check_lags(model, system.values({key: self.within[key]}, model))
        if self.cycles:
            with under("cycles"):
                check_cycles(system)
                check_columns([key, "period"])
        if key in system.blueprint.structural:
            raise StudyError(
                f"'{key}' changes the structure of the model, so it cannot vary smoothly",
                "Use a sweep of steady(...).",
                key=("within", key),
            )
        if key in shown_names(model):
            raise StudyError(
                f"'{key}' is a state", "Name a parameter, or freeze the state.", key=("within", key)
            )
        if (self.period or 1) > 1 and system.blueprint.kind != "map":
            raise StudyError(
                "only a map's cycles are chosen by their period",
                "Remove 'period'. For an ODE's limit cycles, add 'cycles: true'.",
                key=("period",),
            )
        if (self.period or 1) > LONGEST_PERIOD:
            raise StudyError(
                f"the period is {self.period}", f"Give at most {LONGEST_PERIOD}.", key=("period",)
            )
        check_columns([*self.within, *shown_names(model), "stable", "event"])

    def _columns(self, system: System, *own: str) -> list[str]:
        """Where a user's name is one of our further columns, the user's wins."""
        return list(dict.fromkeys([*self.within, *shown_names(system.model), "stable", "event", *own]))

    def outline(self, system: System) -> Outline:
        columns = self._columns(system, "leading", "period", "curve")
        events = [*EVENTS, *(f"cycle_{event}" for event in _CYCLE_EVENTS if self.cycles)]
        summary = [
            *(f"{key}.{event}" for key in ("first", "count") for event in events),
            "stable_until",
            "lost_by",
            "end",
        ]
        more = {"events": columns, "orbit": list(dict.fromkeys([*columns, "phase"]))}
        if self.cycles:
            more |= {name: list(table) for name, table in self._cycle_tables(system, []).items()}
        return Outline(columns, summary, more)

    def _cycle_tables(self, system: System, curves: list[CycleCurve]) -> dict[str, Columns]:
        (key,), states, rows = (
            self.within,
            system.model.states,
            [row for curve in curves for row in curve.rows],
        )
        values = np.array([row.cycle.value for row in rows])
        numbers = np.repeat(np.arange(len(curves)) + 1, [len(curve.rows) for curve in curves])
        cycles: dict[str, Any] = {
            key: values,
            "period": [row.cycle.period for row in rows],
            "stable": np.array([row.stable for row in rows], dtype=bool),
            "event": np.array([row.event for row in rows], dtype=object),
        }
        for state in shown_names(system.model):
            for end in ("lowest", "highest"):
                own = (getattr(curve, end)[:, states.index(state)] for curve in curves)
                cycles[f"{end}.{state}"] = np.concatenate([[], *own])
        cycles |= {"leading": [abs(row.multipliers[0]) for row in rows], "curve": numbers}
        found = np.array([multiplier for row in rows for multiplier in row.multipliers], dtype=complex)
        of = np.repeat(np.arange(len(rows)), [len(row.multipliers) for row in rows])
        multipliers = {key: values[of], "curve": numbers[of], "cycle": of + 1}
        multipliers |= {"real": found.real, "imaginary": found.imag + 0.0, "modulus": np.abs(found)}
        return {
            "cycles": as_columns(cycles | {key: values}),
            "multipliers": as_columns(multipliers | {key: values[of]}),
        }

    def _orbit(self, system: System, curve: Curve, number: int) -> list[Columns]:
        """A table for each phase of the cycle."""
        (key,), model, count = self.within, system.model.without_lags, len(curve.points)
        places, branch = np.array([point.place for point in curve.points]), curve.branch
        values = system.values({key: places[:, -1]}, model)
        neutral = float(model.kind == "map" and not model.stages)
        ours = {
            "stable": [point.stable for point in curve.points],
            "event": [point.event for point in curve.points],
            "leading": [
                neutral
                if point.event and not point.growth_rates[0]
                else dominance(model, point.eigenvalues).max()
                for point in curve.points
            ],
            "period": [branch.period] * count,
            "curve": [number] * count,
        }
        tables = []
        for phase, states in enumerate(branch.problem.orbit(places[:, :-1], values, branch.period), start=1):
            theirs = {key: places[:, -1], **shown_at(model, states, values)}
            tables.append(as_columns(theirs | ours | {"phase": [phase] * count} | theirs))
        return tables

    def run(self, system: System) -> Result:
        ((key, (low, high)),) = self.within.items()
        diagram = BifurcationDiagram(Family(system, key, low, high), self.period, self.points)
        orbits = [self._orbit(system, curve, number) for number, curve in enumerate(diagram.curves, start=1)]
        table = stack([{name: phases[0][name] for name in self.outline(system).columns} for phases in orbits])
        at = {event: table[key][table["event"] == event] for event in EVENTS}
        cycles = self._cycle_tables(system, follow_cycles(diagram)) if self.cycles else {}
        for event in _CYCLE_EVENTS if cycles else ():
            at[f"cycle_{event}"] = cycles["cycles"][key][cycles["cycles"]["event"] == event]
        loss = diagram.loss_of_stability()
        summary = {
            **{f"first.{event}": next(iter(at[event]), None) for event in at},
            **{f"count.{event}": len(at[event]) for event in at},
            "stable_until": loss and loss.place[-1],
            "lost_by": loss.event if loss else "none",
            "end": diagram.curves[0].points[-1].place[-1],
        }
        if self.period and all(curve.branch.period != self.period for curve in diagram.curves):
            diagram.notes.append(f"The branch meets no cycle of period {self.period} in this interval.")
        diagram.notes += running_total_notes(diagram.model, diagram.problem.laws)
        events = {name: column[table["event"] != ""] for name, column in table.items()}
        orbit = stack([phase for phases in orbits for phase in phases])
        return Result(table, summary, more={"events": events, "orbit": orbit, **cycles}, notes=diagram.notes)

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        (key,) = self.within
        panels: list[dict[str, Any]] = []
        for state in shown_names(system.model)[:6]:
            layer = {"kind": "bifurcation", "from": f"{name}.orbit", "x": key, "y": state}
            panels.append({"layers": [layer, layer | {"from": f"{name}.cycles"}]} if self.cycles else layer)
        return {name: panels[0] if len(panels) == 1 else {"panels": panels}}


KIND = Continuation
